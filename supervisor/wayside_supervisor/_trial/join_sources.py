"""Where joined rows come from: a user's table, or a sensor's records in the series store."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from wayside import InputError
from wayside.protocol import wire
from wayside.protocol.topics import BOX_PATTERN
from wayside.settings import Strict, nearest
from wayside.tables import Text, Time, parse_table
from wayside.tables.cells import BLANKS, Cells
from wayside.tables.columns import Wanted
from wayside.tables.layout import decode, find_layout
from wayside.tables.numbers import parse_numbers
from wayside_supervisor._trial.circuits import Circuits
from wayside_supervisor._trial.joins import EVERYWHERE, Joined, Joins, Row
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.storage.records import Selection

log = logging.getLogger(__name__)

_MOST_COLUMNS = 64
_KEYS = (
    Time("time", ("start", "from", "timestamp", "datetime", "date_time", "utc", "date")),
    Time("end", ("until", "end_time"), required=False, blanks=True),
    Text("circuit", ("track_circuit",), required=False, blanks=True),
    Text("box", required=False, blanks=True),
    Text("line", required=False, blanks=True),
)
_UNIX_TIMES_S = (1e9, 9e9)
_NAMES_A_THING = re.compile(r"(^|[\W_])(id|no|nr|number|code|headcode|train|unit|class|set)$", re.IGNORECASE)
_READ_AGAIN_S = 3600.0
_RECORDS_A_QUERY = 10_000
_THINNED_TO_S = 60


class Sensor(Strict):
    """A field of a routine record, and the circuits to which it applies: by default, all."""

    box: str = Field(pattern=BOX_PATTERN)
    kind: wire.Name
    field: wire.Name
    source: wire.Label | None = None
    channel: int | None = Field(None, ge=0, lt=2**31)
    circuits: list[str] = Field(default_factory=list, max_length=1000)
    line: str | None = None


def read_rows(
    data: bytes, names: Mapping[str, str], circuits: Circuits, source: str
) -> tuple[dict[str, str], list[Row]]:
    """The types of a table's own columns, and its rows. A row with no place applies to every circuit."""
    try:
        wanted = Wanted(_KEYS, names)
        layout = find_layout(decode(data)[0], wanted)
        keys = {found.index for found in wanted.find(layout.header)}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    others = [name for index, name in enumerate(layout.header) if index not in keys and name]
    if not 0 < len(others) <= _MOST_COLUMNS or len(set(others)) < len(others):
        raise InputError(f"{source}: beside time and place, it needs 1 to {_MOST_COLUMNS} columns with different names")
    table = parse_table(data, _KEYS, names, source)
    own = parse_table(data, [*_KEYS, *(Text(name, blanks=True) for name in others)], names, source).texts
    columns, cells = {}, {}
    for name in others:
        try:
            columns[name], cells[name] = _typed(Cells(name, own[name], table.lines), layout.delimiter)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    rows: dict[tuple[str, float], Row] = {}
    places: dict[tuple[str, ...], list[str]] = {}
    for index, time_s in enumerate(table.numbers["time"].tolist()):
        end_s = float(table.numbers["end"][index]) if "end" in table.numbers else math.nan
        if "time" not in table.dated and not _UNIX_TIMES_S[0] < time_s < _UNIX_TIMES_S[1]:
            raise table.fault(index, "its time has no date. Write it as 2026-03-14T09:26:53Z.")
        if end_s < time_s:
            raise table.fault(index, "it ends before it starts")
        place = tuple(table.texts[key][index] if key in table.texts else "" for key in ("circuit", "box", "line"))
        try:
            places[place] = places.get(place) or _places(circuits, *place)
        except InputError as error:
            raise table.fault(index, str(error)) from None
        values = {name: cells[name][index] for name in others if cells[name][index] is not None}
        for one in places[place]:
            row: Row = one, time_s, None if math.isnan(end_s) else end_s, values
            if rows.setdefault((one, time_s), row) != row:
                raise table.fault(index, "an earlier line has the same time and place, but other values")
    return columns, list(rows.values())


def _places(circuits: Circuits, name: str, box: str, line: str) -> list[str]:
    """A circuit is kept by its id, so that its rows outlast a change of its name."""
    if name:
        return [f"circuit {one.id}" for one in circuits.select([name])]
    circuits.select(box=box or None, line=line or None)
    return [f"box {box}" if box else f"line {line}" if line else EVERYWHERE]


def _typed(cells: Cells, delimiter: str) -> tuple[str, list[Any]]:
    """A train's number is a name, and so is anything with a leading zero."""
    texts = [None if text.lower() in BLANKS - {"none"} else text for text in cells.texts]
    if not _NAMES_A_THING.search(cells.header) and not any(re.match(r"0\d", text or "") for text in texts):
        try:
            values = parse_numbers(cells, None, delimiter).tolist()
        except InputError as error:
            # One slip must not turn a column of measurements into names.
            given = [text for text in texts if text]
            if 2 * sum(bool(re.fullmatch(r"[-+−]?[\d., ]+", text)) for text in given) >= len(given):
                raise InputError(f"{error}. If the column holds names, end its header in _id.") from None
        else:
            return "number", [value if math.isfinite(value) else None for value in values]
    return "text", list(texts)


def copy_readings(joins: Joins, table: Joined, series: Store, circuits: Circuits) -> None:
    """One reading a minute is copied, so that it outlasts the series store's retention as the passages do."""
    sensor = Sensor.model_validate(table.sensor)
    # A circuit keeps the readings that it has been given, whatever it is called now.
    sql = "SELECT place, max(time_s) FROM joined_rows WHERE joined = ? GROUP BY place"
    newest_s: dict[str, float] = dict(map(tuple, joins.db.rows(sql, [table.id])))
    places = list(newest_s) or [
        place for name in sensor.circuits or [""] for place in _places(circuits, name, "", sensor.line or "")
    ]
    since_ns = round((max(newest_s.values()) - _READ_AGAIN_S) * 1e9) if newest_s else None
    where = sensor.model_dump(include={"box", "kind", "source", "channel"})
    selection = Selection(**where, since_ns=since_ns, limit=_RECORDS_A_QUERY)
    readings: dict[float, float | str] = {}
    while records := series.query(selection):
        for record in reversed(records):
            if (value := record.fields.get(sensor.field)) is not None:
                minute_s = round(record.time_ns / 1e9 / _THINNED_TO_S) * float(_THINNED_TO_S)
                readings.setdefault(minute_s, str(value).lower() if isinstance(value, bool) else value)
        selection = replace(selection, until_ns=records[0].time_ns)
    if readings:
        kind = "number" if all(isinstance(value, float) for value in readings.values()) else "text"
        rows: list[Row] = [
            (one, at_s, None, {sensor.field: value}) for one in places for at_s, value in readings.items()
        ]
        with joins.db.transaction():
            if table.id in {one.id for one in joins.tables()}:
                joins.add(table.name, {sensor.field: kind}, rows, None, table.sensor)


def copy_all_readings(joins: Joins, series: Store, circuits: Circuits) -> None:
    for table in (one for one in joins.tables() if one.sensor):
        try:
            copy_readings(joins, table, series, circuits)
        except (StoreUnavailableError, InputError) as error:
            log.warning("the readings of %r must wait: %s", table.name, error)


def require_readings(sensor: Sensor, series: Store) -> None:
    """A slip in a name would otherwise give an empty column for months."""
    records = series.query(Selection(**sensor.model_dump(include={"box", "kind", "source", "channel"}), limit=100))
    if not records:
        raise InputError(
            f"{sensor.box} has sent no such {sensor.kind!r} record. {nearest(sensor.kind, series.kinds(sensor.box))}"
        )
    own = [record for record in records if sensor.field in record.fields]
    if not own:
        raise InputError(f"{sensor.kind!r} has no field {sensor.field!r}. {nearest(sensor.field, records[-1].fields)}")
    if len({(record.source, record.channel) for record in own}) > 1:
        raise InputError(f"{sensor.box} sends {sensor.kind!r} from several sources or channels: name one")
