"""The engineer's desk: running criteria on recordings, scoring them, and building releases.

The names here are the API for notebooks. Each is imported on first use, because every command imports this package.

- `read(paths)`: `Samples`: `samples` (time × channels, NaN in gaps), `rate_hz`, `start`, `time_s`, `names`, `units`,
  `gaps` and `side`. NumPy takes it as the array.
- `run(criterion, recording, settings)`: a `Run`, with `results`, `kinds`, `frame(kind)` and `plot(path)`.
- `results(criterion, recording, kind, settings)`: a DataFrame: `t`, `time` in UTC if the start is known, `kind`,
  `criterion`, `channel`, and a column for each field.
- `plot(criterion, recording, settings, path)`: the matplotlib figure that `analyse --plot` draws.
- `back_test(criterion, recordings, settings, labels=...)`: a DataFrame with a row of scores for each candidate and
  the incumbent.

Every call takes the options `channel`, `rate_hz`, `full_scale_v`, `spacing_m`, `timezone`, `start`, `relay_channels`
and `columns`. Bad input raises `wayside.InputError`, and warnings go to Python's `logging`.

`back_test` also takes `incumbent`, `incumbent_settings`, `sweep={"drop_mv": [120, 160]}`, `label`, `against`,
`detects` and `tolerance_s`. Its `labels` are a table's path, a DataFrame, or rows such as `("occupied", 6, 12)`.
Captures need none.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wayside_lab._back_test import back_test
    from wayside_lab._client import Client
    from wayside_lab._runs import Run, plot, results, run
    from wayside_lab._samples import Samples, read

__all__ = ["Client", "Run", "Samples", "back_test", "plot", "read", "results", "run"]

_HOMES = {
    "Client": "_client",
    "back_test": "_back_test",
    **dict.fromkeys(("Run", "plot", "results", "run"), "_runs"),
    **dict.fromkeys(("Samples", "read"), "_samples"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
