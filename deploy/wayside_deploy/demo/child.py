"""The demo's child processes: its broker, or a `wayside` command. Each ends when the demo does, however that ends."""

import asyncio
import logging
import signal
import sys

from wayside.cli import main
from wayside_agent.channel import die_with_parent


async def _broker(port: int) -> None:
    from amqtt.broker import Broker

    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}, "plugins": anonymous}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    die_with_parent()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.argv[1] == "broker":
        logging.basicConfig(level=logging.ERROR)
        asyncio.run(_broker(int(sys.argv[2])))
    else:
        main()
