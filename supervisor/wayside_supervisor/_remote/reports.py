"""Asking boxes to show themselves. A request waits until its box answers, and the latest answer is kept."""

from pydantic import BaseModel

from wayside.protocol import wire
from wayside.protocol._remote import Report
from wayside_supervisor.core import Supervisor


class ReportView(BaseModel):
    box: str
    waiting: bool
    """A newer one has been asked for."""
    received_ns: int | None = None
    report: Report | None = None


class Reports:
    def __init__(self, supervisor: Supervisor) -> None:
        self._db, self._now_ns = supervisor.db, supervisor.now_ns
        self.asked: dict[str, int] = dict(map(tuple, self._db.rows("SELECT box, asked FROM box_reports WHERE asked")))

    def ask(self, box: str) -> None:
        with self._db.transaction():
            self.asked[box] = max(self._now_ns() // 1000, self.asked.get(box, 0) + 1)
            sql = "INSERT INTO box_reports (box, asked) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET asked = ?2"
            self._db.execute(sql, [box, self.asked[box]])

    def take(self, box: str, payload: bytes) -> None:
        report = wire.decode(Report, payload)
        with self._db.transaction():
            if self.asked.get(box) == report.number:
                row = [box, report.model_dump_json(), self._now_ns()]
                self._db.execute("REPLACE INTO box_reports VALUES (?, 0, ?, ?)", row)
                del self.asked[box]

    def view(self, box: str) -> ReportView:
        row = self._db.one("SELECT * FROM box_reports WHERE box = ?", [box])
        if row is None:
            return ReportView(box=box, waiting=False)
        report = row["report"] and Report.model_validate_json(row["report"])
        return ReportView(box=box, waiting=bool(row["asked"]), received_ns=row["received_ns"], report=report)
