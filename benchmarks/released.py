"""The criteria of the first release, taken from git, to be timed in turn with today's on the same blocks."""

import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from wayside import Block, Criterion, Stream
from wayside.family import signal_named

COMMIT = "50ad74d"


def criterion(today: type[Criterion]) -> type[Criterion]:
    """The class of the same name in that commit. It runs in today's engine."""
    archive = subprocess.run(["git", "archive", COMMIT, "criteria"], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs commit {COMMIT} in the checkout: {archive.stderr.decode().strip()}")
    ours = _take_modules()
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
        sys.path.insert(0, f"{folder}/criteria")
        try:
            module = importlib.import_module(today.__module__)
        finally:
            sys.path.pop(0)
            _take_modules()
            sys.modules.update(ours)
    assert module.__file__.startswith(folder)
    return getattr(module, today.__name__)


def _take_modules() -> dict:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == "wayside_criteria"}


def as_a_box_cuts(block: Block, stream: Stream) -> list[Block]:
    size = round(signal_named(stream.signal).block_s * stream.rate_hz)
    return [block.cut(start, start + size) for start in range(0, len(block), size)]


def in_turn(ways: Mapping[str, Callable[[], object]], times: dict[str, list[float]]) -> None:
    """Adds the processor time of each way. Another goes first each time, so none gains by a warm cache."""
    names = list(ways)
    first = len(times.get(names[0], ())) % len(names)
    for name in names[first:] + names[:first]:
        start = time.process_time()
        ways[name]()
        times.setdefault(name, []).append(time.process_time() - start)
