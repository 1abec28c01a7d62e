"""The circuits that have passages. A circuit is its input on a box, so its history outlasts a change of its name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from wayside import InputError
from wayside.settings import nearest
from wayside_supervisor.site import layout as site
from wayside_supervisor.storage.db import Database


@dataclass(frozen=True)
class Circuit:
    id: int
    box: str
    source: str
    """Empty while the layout does not name it and the box has not been heard."""
    channel: int
    name: str
    line: str


class Circuits:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._placed: list[tuple[site.Line, site.Circuit]] = []
        self._placed_on: dict[str, list[tuple[site.Line, site.Circuit]]] = {}
        self._with_fibre_on: dict[str, list[site.Line]] = {}
        self.reload()

    def reload(self) -> None:
        self.by_id = {row["id"]: Circuit(**row) for row in self._db.rows("SELECT * FROM circuits")}
        self._by_input = {(one.box, one.source, one.channel): one for one in self.by_id.values()}
        self._on_source: dict[tuple[str, str], list[Circuit]] = {}
        for one in self.by_id.values():
            self._on_source.setdefault((one.box, one.source), []).append(one)

    def adopt(self, layout: site.Layout) -> None:
        """Take the layout's names. A circuit that it no longer has keeps its last one."""
        self._placed = [(line, circuit) for line in layout.line for circuit in line.circuit]
        placed_on: dict[str, list[tuple[site.Line, site.Circuit]]] = {}
        for line, own in self._placed:
            placed_on.setdefault(own.box, []).append((line, own))
        self._placed_on = placed_on
        self._with_fibre_on = {}
        for line in layout.line:
            for box in {fibre.box for fibre in line.fibre}:
                self._with_fibre_on.setdefault(box, []).append(line)
        for known in list(self.by_id.values()):
            if placed := self.placed(known):
                self._save(replace(known, name=placed[1].name, line=placed[0].name))
            elif not known.source:
                self._db.execute("DELETE FROM circuits WHERE id = ?", [known.id])
        self.reload()
        taken = {placed[1].name for known in self.by_id.values() if (placed := self.placed(known))}
        for line, own in self._placed:
            if own.name not in taken:
                self._save(Circuit(0, own.box, own.source or "", own.channel, own.name, line.name))
        self.reload()

    def placed(self, circuit: Circuit) -> tuple[site.Line, site.Circuit] | None:
        for line, own in self._placed_on.get(circuit.box, ()):
            if own.channel == circuit.channel and own.is_on(circuit.box, circuit.source):
                return line, own
        return None

    def beside_fibre(self, box: str, source: str) -> list[tuple[site.Fibre, site.Circuit, Circuit]]:
        lines = self._with_fibre_on.get(box, ())
        fibres = {
            own.name: (f, own) for line in lines for f in line.fibre if f.is_on(box, source) for own in line.circuit
        }
        return [(*fibres[one.name], one) for one in self.by_id.values() if one.name in fibres]

    def of_input(self, box: str, source: str, channel: int) -> Circuit:
        """The circuit on that input, which is made if it is new."""
        if (box, source, channel) not in self._by_input:
            unheard = self._by_input.get((box, "", channel))
            new = Circuit(unheard.id if unheard else 0, box, source, channel, f"{box}/{source}/{channel}", "")
            placed = self.placed(new)
            new = self._save(replace(new, name=placed[1].name, line=placed[0].name) if placed else new)
            # Reading all the circuits again for each new one would hold the database for minutes on a large site.
            self._by_input[box, source, channel] = new
            self._on_source.setdefault((box, source), []).append(new)
            if unheard:
                del self._by_input[box, "", channel]
                self._on_source[box, ""].remove(unheard)
                self.by_id[new.id] = new
            else:
                self.by_id = {**self.by_id, new.id: new}  # Another thread may be going through the old one.
        return self._by_input[box, source, channel]

    def on_source(self, box: str, source: str) -> list[Circuit]:
        return list(self._on_source.get((box, source), ()))

    def select(self, names: Sequence[str] = (), box: str | None = None, line: str | None = None) -> list[Circuit]:
        """Those that match all that is given. A name that matches nothing is an error, and not an empty report."""
        chosen = list(self.by_id.values())
        for what, wanted in (("name", names), ("box", [box] if box else []), ("line", [line] if line else [])):
            known = {getattr(one, what) for one in self.by_id.values()}
            for name in sorted(set(wanted) - known):
                missing = f"circuit {name!r}" if what == "name" else f"circuit on the {what} {name!r}"
                raise InputError(f"there is no {missing}. {nearest(name, known - {''})}")
            chosen = [one for one in chosen if not wanted or getattr(one, what) in wanted]
        return chosen

    def _save(self, circuit: Circuit) -> Circuit:
        row = {**vars(circuit), "id": circuit.id or None}
        cursor = self._db.execute("REPLACE INTO circuits VALUES (:id, :box, :source, :channel, :name, :line)", row)
        return replace(circuit, id=cursor.lastrowid or 0)
