"""Spreading captures over this machine's cores, or over a Dask cluster.

Code and captures are sent along. Dask's workers need the same Wayside, and any file that a setting names.
"""

import multiprocessing
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from wayside import InputError, WaysideError
from wayside_criteria.registry import BUILT_IN
from wayside_lab.backtest.replay import Entrant, Outcome, replay

T = TypeVar("T")
_CONNECT_S = 10


def on_cores(work: Callable[[Path], T], paths: Sequence[Path], jobs: int | None = None) -> Iterator[T]:
    """`work` of each path, in order, from `jobs` processes; by default one for each core that we may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = min(jobs or cores, len(paths))
    if jobs <= 1:
        with threadpool_limits(1):
            yield from map(work, paths)
        return
    # Not fork: a progress bar's thread may hold a lock.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _use_one_thread)
    try:
        yield from pool.map(work, paths)
    except BrokenProcessPool:
        raise WaysideError("a worker died, for lack of memory or in a criterion. Try again with --jobs 1.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def replay_all(
    paths: Sequence[Path], entrants: Sequence[Entrant], jobs: int | None = None, scheduler: str | None = None
) -> Iterator[list[Outcome]]:
    """For each capture in order, the outcome of each entrant."""
    if scheduler is None:
        return on_cores(partial(replay, entrants=entrants), paths, jobs)
    return _on_cluster(paths, entrants, scheduler)


def _use_one_thread() -> None:
    threadpool_limits(1)


def _on_cluster(paths: Sequence[Path], entrants: Sequence[Entrant], scheduler: str) -> Iterator[list[Outcome]]:
    """Captures and code travel with each task, so the workers need Wayside but no shared disk."""
    from distributed import Client, KilledWorker

    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error})") from None
    code = {entrant.source: _code_of(Path(entrant.source)) for entrant in entrants if entrant.source not in BUILT_IN}
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_S)
        except TimeoutError:
            raise InputError(f"--scheduler {scheduler}: the cluster has no workers") from None
        in_flight: deque[Any] = deque()
        most_in_flight = 2 * sum(client.nthreads().values())
        try:
            for path in paths:
                content = client.scatter(path.read_bytes(), hash=False)
                in_flight.append(client.submit(_replay_parcel, path.name, content, entrants, code, pure=False))
                if len(in_flight) >= most_in_flight:
                    yield in_flight.popleft().result()
            while in_flight:
                yield in_flight.popleft().result()
        except KilledWorker as error:
            raise WaysideError(f"the cluster's workers died on a capture: {error}") from None


def _code_of(path: Path) -> dict[str, bytes]:
    """A criterion's files, by their paths under its own name."""
    path = path.resolve()
    files = [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]
    return {
        str(file.relative_to(path.parent)): file.read_bytes()
        for file in files
        if not any(part.startswith((".", "__pycache__")) for part in file.relative_to(path).parts)
    }


def _replay_parcel(
    name: str, content: bytes, entrants: Sequence[Entrant], code: dict[str, dict[str, bytes]]
) -> list[Outcome]:
    with tempfile.TemporaryDirectory(prefix="wayside-") as folder:
        sources = {}
        for index, (source, files) in enumerate(code.items()):
            for relative, data in files.items():
                file = Path(folder, str(index), relative)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(data)
                sources[source] = str(Path(folder, str(index), Path(relative).parts[0]))
        Path(folder, name).write_bytes(content)
        return replay(
            Path(folder, name), [replace(one, source=sources.get(one.source, one.source)) for one in entrants]
        )
