"""Running released code on recordings, in the same sandbox as on a box."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from wayside import Block, Gap, Result, Stream
from wayside.errors import CriterionError
from wayside_agent.acquisition.ring import Ring
from wayside_agent.channel import Channel, describe_exit
from wayside_agent.config import Limits
from wayside_agent.workers.budget import Budget
from wayside_agent.workers.protocol import Answer, Version, read_answer, start_order
from wayside_agent.workers.zygote import Zygote

_CHANNEL_GROUPS = 64


class SandboxedEngine:
    """Like `Engine`, as a context manager. Results come as they are stored: with scalar fields only.

    A crash, a hang or a passed limit raises CriterionError. One Zygote can serve many of these, one thread at a time.
    """

    def __init__(self, zygote: Zygote, version: Version, stream: Stream, limits: Limits | None = None) -> None:
        self.name, self.stream = version.name, stream
        self._zygote, self._limits = zygote, limits or Limits()
        self._ring = Ring.create(stream, max(8, int(min(stream.rate_hz, 2**22 / stream.channels))))
        self._position = 0
        self._scratch = tempfile.mkdtemp(prefix="wayside-scratch-")
        self._pid, connection = zygote.fork()
        self._channel = Channel(connection)
        self._budget = Budget(self._limits, self._pid, Path(self._scratch))
        connection.settimeout(3 * self._limits.hang_s)
        descriptor = self._ring.open_read_only()
        try:
            order = start_order(version, self._ring, self._limits, self._scratch, None, _CHANNEL_GROUPS)
            self.series = frozenset(self._ask(order, "ready", [descriptor]).series)
        except BaseException:
            self.close()
            raise
        finally:
            os.close(descriptor)

    def feed(self, item: Block | Gap) -> list[Result]:
        if isinstance(item, Gap):
            return self._results({"do": "gap", "first": item.first_sample, "cause": item.cause}, 0)
        results = []
        for start in range(0, len(item), self._ring.capacity):
            part = item.cut(start, start + self._ring.capacity)
            self._ring.write(self._position, part)
            order = {"do": "block", "position": self._position, "count": len(part), "first": part.first_sample}
            results += self._results(order, len(part))
            self._position += len(part)
        return results

    def end(self) -> list[Result]:
        return self._results({"do": "end"}, 0)

    def run(self, items: Iterable[Block | Gap]) -> Iterator[Result]:
        for item in items:
            yield from self.feed(item)
        yield from self.end()

    def close(self) -> None:
        self._zygote.end(self._pid)
        self._channel.close()
        self._ring.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _results(self, order: dict[str, Any], count: int) -> list[Result]:
        rows = self._ask(order, "rows").rows
        self._budget.charge(len(rows), count / self.stream.rate_hz)
        self._budget.check()
        return [Result(*row) for row in rows]

    def _ask(self, order: dict[str, Any], expected: str, descriptors: list[int] | None = None) -> Answer:
        try:
            self._channel.send(order, descriptors or ())
            return read_answer(self._channel.receive_bytes(), (expected,))
        except TimeoutError:
            raise CriterionError("it hung") from None
        except (EOFError, OSError):
            raise CriterionError(f"its process {describe_exit(self._zygote.end(self._pid))}") from None
