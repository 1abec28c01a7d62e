"""Carrying a circuit's alarms and maintenance windows over to its new name in the layout."""

import logging

import orjson

from wayside_supervisor.site.layout import Layout
from wayside_supervisor.storage.db import Database

log = logging.getLogger(__name__)

_PLACES = "SELECT DISTINCT place, line, box, source, channel FROM alarms WHERE family = 'circuit' AND channel NOT NULL"
_AT_PLACE = "SELECT id, tag FROM alarms WHERE place = ? AND line = ? AND box = ? AND source = ? AND channel = ?"


def rename_alarms(db: Database, layout: Layout) -> None:
    """An alarm's input on its box tells which circuit it is of. Two circuits may also swap their names."""
    placed = [(line, circuit) for line in layout.line for circuit in line.circuit]
    with db.transaction():
        moves = [
            (old, line, circuit, db.rows(_AT_PLACE, tuple(old)))
            for old in db.rows(_PLACES)
            for line, circuit in placed
            if circuit.channel == old["channel"] and circuit.is_on(old["box"], old["source"] or circuit.source or "")
            if (old["place"], old["line"]) != (circuit.name, line.name)
        ]
        for old, line, circuit, alarms in moves:
            log.info("the alarms of %r are now those of %r, on %r", old["place"], circuit.name, line.name)
            for id, tag in alarms:
                new = {"id": id, "place": circuit.name, "line": line.name, "at_m": circuit.from_m}
                new["tag"] = orjson.dumps([orjson.loads(tag)[0], circuit.name]).decode()
                db.execute(
                    "UPDATE alarms SET tag = :tag, place = :place, line = :line, chainage_m = :at_m WHERE id = :id", new
                )
                db.execute(
                    "UPDATE alarm_evidence SET tag = :tag, place = :place, "
                    "scope = iif(scope LIKE 'line %', 'line ' || :line, scope) WHERE alarm = :id",
                    new,
                )


def rename_windows(db: Database, names: dict[str, str]) -> None:
    """`names` gives the new name for each old one."""
    for id, name in db.rows("SELECT id, name FROM maintenance WHERE scope = 'sensor'"):
        if names.get(name, name) != name:
            db.execute("UPDATE maintenance SET name = ? WHERE id = ?", [names[name], id])
