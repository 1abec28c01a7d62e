"""Replaying and discarding what was set aside."""

from typing import Annotated

from fastapi import FastAPI, HTTPException, Path

from wayside.settings import Strict
from wayside_supervisor.accounts import auth
from wayside_supervisor.core import Supervisor
from wayside_supervisor.ingest._replay import Outcome, Replay

_Id = Annotated[int, Path(ge=0, lt=2**63)]


class _Choice(Strict):
    box: str | None = None
    criterion: str | None = None


def install(supervisor: Supervisor, app: FastAPI) -> None:
    set_aside, audit = supervisor.ingest.set_aside, supervisor.audit
    replay = Replay(supervisor.db, supervisor.ingest, supervisor.events, supervisor.now_ns)
    supervisor.every(1, replay.heal)

    @app.post("/api/set-aside/replay")
    def replay_all(who: auth.Operator, choice: _Choice | None = None) -> Outcome:
        """Offer the entries of a box or a criterion, or all, to the stores again. Those still refused stay."""
        wanted = (choice or _Choice()).model_dump()
        outcome = replay.replay([entry.id for entry in set_aside.entries(**wanted, limit=-1)])
        audit.record(who, "replay set aside", "", **wanted, replayed=outcome.replayed, left=outcome.left)
        return outcome

    @app.post("/api/set-aside/{id}/replay")
    def replay_one(id: _Id, who: auth.Operator) -> Outcome:
        outcome = replay.replay([id])
        if not outcome.replayed + outcome.left:
            raise HTTPException(404, f"nothing is set aside under the id {id}")
        audit.record(who, "replay set aside", str(id), replayed=outcome.replayed)
        return outcome

    @app.delete("/api/set-aside/{id}", status_code=204)
    def discard(id: _Id, who: auth.Admin) -> None:
        if not set_aside.discard(id):
            raise HTTPException(404, f"nothing is set aside under the id {id}")
        audit.record(who, "discard set aside", str(id))
