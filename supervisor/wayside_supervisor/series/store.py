"""What ingest and the API ask of a series store."""

from collections.abc import Sequence
from typing import Protocol

from wayside.errors import WaysideError
from wayside_supervisor.storage.records import Record, Refusal, Selection, Table


class StoreUnavailableError(WaysideError):
    """The store did not answer, or failed in a way that is not the records' fault. The same call may work later."""


class Store(Protocol):
    writers: int
    """How many threads may usefully write at once."""

    def write(self, tables: Sequence[Table], events: bool = False) -> list[Refusal]:
        """On return every record is durable, but for those refused. Writing a record twice stores it once."""

    def query(self, selection: Selection) -> list[Record]:
        """The newest `selection.limit` records of one kind, oldest first."""

    def kinds(self, box: str) -> list[str]: ...

    def prepare(self) -> None:
        """Create whatever is missing."""

    def maintain(self) -> None:
        """Expire and summarise. The main process calls this now and then."""

    def close(self) -> None: ...
