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
        self.reload()

    def reload(self) -> None:
        self.by_id = {row["id"]: Circuit(**row) for row in self._db.rows("SELECT * FROM circuits")}
        self._by_input = {(one.box, one.source, one.channel): one for one in self.by_id.values()}

    def adopt(self, layout: site.Layout) -> None:
        """Take the layout's names. A circuit that it no longer has keeps its last one."""
        self._placed = [(line, circuit) for line in layout.line for circuit in line.circuit]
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
        for line, own in self._placed:
            if own.channel == circuit.channel and own.is_on(circuit.box, circuit.source):
                return line, own
        return None

    def beside_fibre(self, box: str, source: str) -> list[tuple[site.Fibre, site.Circuit, Circuit]]:
        fibres = {own.name: (f, own) for line, own in self._placed for f in line.fibre if f.is_on(box, source)}
        return [(*fibres[one.name], one) for one in self.by_id.values() if one.name in fibres]

    def of_input(self, box: str, source: str, channel: int) -> Circuit:
        """The circuit on that input, which is made if it is new."""
        if (box, source, channel) not in self._by_input:
            unheard = self._by_input.get((box, "", channel))
            new = Circuit(unheard.id if unheard else 0, box, source, channel, f"{box}/{source}/{channel}", "")
            placed = self.placed(new)
            self._save(replace(new, name=placed[1].name, line=placed[0].name) if placed else new)
            self.reload()
        return self._by_input[box, source, channel]

    def on_source(self, box: str, source: str) -> list[Circuit]:
        return [one for one in self.by_id.values() if (one.box, one.source) == (box, source)]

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

    def _save(self, circuit: Circuit) -> None:
        row = {**vars(circuit), "id": circuit.id or None}
        self._db.execute("REPLACE INTO circuits VALUES (:id, :box, :source, :channel, :name, :line)", row)
