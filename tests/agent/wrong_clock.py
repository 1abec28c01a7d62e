"""`wayside agent` on a clock that is wrong by the seconds in a file: a test may not set the system's."""

import logging
import sys
from pathlib import Path

from wayside_agent.clock import SystemClock
from wayside_agent.commands.agent import run_box


class WrongClock(SystemClock):
    def offset_ns(self):
        return super().offset_ns() + int(Path(sys.argv[2]).read_text()) * 10**9

    def is_synced(self):
        return False


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)
    run_box(Path(sys.argv[1]), system_clock=WrongClock())
