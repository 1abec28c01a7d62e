"""A supervisor's events, series, captures and passages as pandas DataFrames."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import orjson
import pandas as pd

from wayside.output.terminal import parse_time_ns
from wayside.protocol import client

Moment = datetime | str | None
"""A datetime, an ISO 8601 time, or an age such as `7d`. One with no zone is UTC."""

_RECORD_COLUMNS = ("time", "box", "source", "channel", "criterion", "version", "kind", "shadow", "clock")
_CAPTURES_AT_ONCE = 1000
_PLACES = ("circuit", "box", "line")
_OF_PASSAGES = (*_PLACES, "lost", "disputed", "verdict", "lone_alarms", "candidate", "incumbent", "outcome")
_PASSAGE_COLUMNS = ("id", "circuit", "box", "channel", "start", "duration_s", "max_mv", "lost_s", "found_by", "verdict")


class Client(client.Client):
    """`Client(url, token)`; the token defaults to WAYSIDE_TOKEN. Each method reads the whole range, page by page.

    `since` is included and `until` is not. Rows are in order of time, and times are UTC.
    """

    page_size = 10_000

    def events(
        self,
        kind: str | None = None,
        *,
        since: Moment = None,
        until: Moment = None,
        shadow: bool | Literal["any"] = False,
        **filters: str | int | None,
    ) -> pd.DataFrame:
        """A row for each event, and a column for each field. Filters: box, source, channel, criterion, version."""
        return self._records("/api/events", since, until, filters, kind=kind, shadow=shadow)

    def series(
        self,
        kind: str,
        *,
        since: Moment = None,
        until: Moment = None,
        shadow: bool | Literal["any"] = False,
        **filters: str | int | None,
    ) -> pd.DataFrame:
        """As `events`, for routine records such as `level`."""
        return self._records("/api/series", since, until, filters, kind=kind, shadow=shadow)

    def captures(
        self,
        *,
        since: Moment = None,
        until: Moment = None,
        box: str | None = None,
        source: str | None = None,
        signal: str | None = None,
        label: str | None = None,
    ) -> pd.DataFrame:
        """A row for each capture that overlaps the range. `save_capture` fetches the samples of one."""
        since_ns, until_ns = moment_ns("since", since), moment_ns("until", until)
        filters: dict[str, Any] = {"box": box, "source": source, "signal": signal, "label": label}
        filters |= {"from_ms": since_ns and since_ns / 1e6, "to_ms": until_ns and until_ns / 1e6}
        entries: dict[str, dict[str, Any]] = {}
        offset, size = 0, min(self.page_size, _CAPTURES_AT_ONCE)
        while found := self.get("/api/captures", limit=size, offset=offset, **filters):
            # A capture that arrives meanwhile moves the others down, so one may come twice.
            entries |= {entry["id"]: entry for entry in found}
            offset += len(found)
        frame = frame_of(entries.values(), ("id", "start_ms", "duration_s", "box", "source", "signal"))
        frame.insert(1, "start", pd.to_datetime(frame.pop("start_ms"), unit="ms", utc=True))
        return frame.sort_values("start", kind="stable", ignore_index=True)

    def passages(self, *, since: Moment = None, until: Moment = None, **filters: Any) -> pd.DataFrame:
        """A row for each train on each circuit, and a column `NAME@VERSION[:shadow]` for each criterion.

        Filters: circuit (or a list), box, line, lost, disputed, verdict, lone_alarms, candidate, incumbent, outcome.
        """
        frames, rest = [], b""
        for piece in self.stream("/api/passages.jsonl", **_period(since, until), **_known(filters, _OF_PASSAGES)):
            *lines, rest = (rest + piece).split(b"\n")
            frames += [pd.DataFrame([_with_opinions(orjson.loads(line)) for line in lines])] if lines else []
        frame = pd.concat(frames, ignore_index=True) if frames else frame_of([], _PASSAGE_COLUMNS)
        return frame.assign(start=pd.to_datetime(frame["start"], utc=True))

    def verdict(self, passage: int, verdict: Literal["real", "false", "unsure"] | None, note: str = "") -> None:
        """Say whether the shunt was really lost. None takes a verdict back."""
        self.post(f"/api/passages/{int(passage)}/verdict", {"verdict": verdict, "note": note})

    def compare(
        self,
        candidate: str,
        incumbent: str | None = None,
        *,
        since: Moment = None,
        until: Moment = None,
        **filters: Any,
    ) -> pd.DataFrame:
        """For each circuit, the passages on which both found a loss, one of them only, or neither."""
        wanted = {"candidate": candidate, "incumbent": incumbent, **_period(since, until), **_known(filters, _PLACES)}
        (found,) = self.get("/api/trial/comparisons", **wanted)
        return frame_of(found["circuits"], ("circuit", "both", "candidate_only", "incumbent_only", "neither"))

    def report(
        self, out: Path | str | None = None, *, since: Moment = None, until: Moment = None, **filters: Any
    ) -> dict[str, Any] | None:
        """Write the report as HTML or, with no file, give its figures. Filters: circuit, box, line, criterion."""
        wanted = {**_period(since, until), **_known(filters, (*_PLACES, "criterion"))}
        if out is None:
            return dict(self.get("/api/report", format="json", **wanted))
        self.download("/api/report", Path(out), **wanted)
        return None

    def join(self, name: str, table: pd.DataFrame | Path | str, within_s: float | None = None) -> None:
        """Join a table to the passages. It needs a column `time`, and may have `end` and `circuit`, `box` or `line`."""
        is_frame = isinstance(table, pd.DataFrame)
        data = (
            table.to_csv(index=bool(table.index.name)).encode()
            if isinstance(table, pd.DataFrame)
            else Path(table).read_bytes()
        )
        given = {"file": "the table" if is_frame else str(table)} | ({"within_s": str(within_s)} if within_s else {})
        self.post(f"/api/joins/{client.segment(name)}", content=data, params=given)

    def save_capture(self, id: str, folder: Path | str = ".") -> Path:
        """Download a capture into a folder, for `read`, `run` or `back_test`."""
        path = Path(folder) / f"{client.segment(id)}.capture"
        self.download(f"/api/captures/{client.segment(id)}/file", path)
        return path

    def _records(
        self, path: str, since: Moment, until: Moment, filters: Mapping[str, object], **more: object
    ) -> pd.DataFrame:
        if unknown := set(filters) - {"box", "source", "channel", "criterion", "version"}:
            raise TypeError(f"there is no filter {min(unknown)!r}. Use box, source, channel, criterion or version.")
        span = {"since_ns": moment_ns("since", since), "until_ns": moment_ns("until", until)}
        frames = [
            frame_of(map(_flat, found[::-1] if path == "/api/events" else found), _RECORD_COLUMNS)
            for found in self.pages(path, limit=self.page_size, **span, **filters, **more)
        ]
        frame = pd.concat(frames[::-1], ignore_index=True)
        return frame.assign(
            time=pd.to_datetime(frame["time"], unit="ns", utc=True), channel=frame["channel"].astype("Int64")
        )


def moment_ns(name: str, moment: Moment) -> int | None:
    if isinstance(moment, datetime):
        return pd.Timestamp(moment).value
    return parse_time_ns(name, moment)


def _period(since: Moment, until: Moment) -> dict[str, int]:
    times_ns = {"since_ms": moment_ns("since", since), "until_ms": moment_ns("until", until)}
    return {name: time_ns // 10**6 for name, time_ns in times_ns.items() if time_ns is not None}


def _known(filters: Mapping[str, Any], names: tuple[str, ...]) -> Mapping[str, Any]:
    if unknown := set(filters) - set(names):
        raise TypeError(f"there is no filter {min(unknown)!r}. Use {', '.join(names)}.")
    return filters


def _with_opinions(row: dict[str, Any]) -> dict[str, Any]:
    said = row.pop("criteria")
    return row | {f"{one['criterion']}@{one['version']}{':shadow' * one['shadow']}": one["said"] for one in said}


def frame_of(rows: Iterable[Mapping[str, Any]], first: Iterable[str]) -> pd.DataFrame:
    """The columns `first` lead, and are there even with no rows."""
    frame = pd.DataFrame(list(rows))
    return frame.reindex(columns=list(dict.fromkeys([*first, *frame.columns])))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A field with the name of one of the record's own columns becomes `field_NAME`."""
    own = {name: record["time_ns" if name == "time" else name] for name in _RECORD_COLUMNS}
    return own | {f"field_{name}" if name in own else name: value for name, value in record["fields"].items()}
