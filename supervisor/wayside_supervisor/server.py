"""A supervisor together with its HTTP server."""

import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import uvicorn

from wayside.errors import InputError, WaysideError
from wayside_supervisor.app import build_app
from wayside_supervisor.config import Config, Http
from wayside_supervisor.core import Supervisor

IDLE_S = 120
"""A request is lost if the server closes an idle connection just as the client reuses it, so the client must give up
first. httpx does after 5 s, which is also uvicorn's default, and Go's proxies after 90 s."""


class Server:
    """It serves from entering the context until leaving it. It needs neither the broker nor InfluxDB to be up."""

    def __init__(self, config: Config, now_ns: Callable[[], int] = time.time_ns) -> None:
        http = config.http
        check_certificate(http)
        with ExitStack() as stack:
            self._socket = stack.enter_context(_listen(http))
            host = f"[{http.host}]" if ":" in http.host else http.host
            self.url = f"{'https' if http.cert_file else 'http'}://{host}:{self._socket.getsockname()[1]}"
            self.supervisor = Supervisor(config, now_ns)
            stack.callback(self.supervisor.stop)
            self.app = build_app(self.supervisor)
            self._resources = stack.pop_all()
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(
                self.app,
                ssl_certfile=http.cert_file,
                ssl_keyfile=http.key_file,
                log_config=None,
                log_level="warning",
                # A login link's code is in its URL.
                access_log=False,
                server_header=False,
                forwarded_allow_ips=http.trusted_proxies,
                ws="none",
                timeout_keep_alive=IDLE_S,
                timeout_graceful_shutdown=2,
            )
        )
        self._thread = threading.Thread(target=self._uvicorn.run, args=([self._socket],), name="http", daemon=True)

    def __enter__(self) -> Self:
        self.supervisor.start()
        self._thread.start()
        while not self._uvicorn.started:
            self._thread.join(0.01)
            if not self._thread.is_alive():
                self._resources.close()
                raise WaysideError("the HTTP server did not start; the log has the cause")
        return self

    def __exit__(self, *_: object) -> None:
        self._uvicorn.should_exit = True
        self._thread.join(10)
        self._resources.close()


def check_certificate(http: Http) -> None:
    if http.cert_file:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(http.cert_file, http.key_file, password="")
        except OSError as error:
            raise InputError(f"http.cert_file {http.cert_file} with key_file {http.key_file}: {error}") from None


def _listen(http: Http) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
        listener = socket.create_server((http.host, http.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"cannot listen on {http.host} port {http.port}: {error.strerror}. Check [http].") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
