"""The trial as a feature of the supervisor. It is installed after captures, rollouts, states and alarms."""

import threading
import time
from functools import partial

from fastapi import FastAPI

from wayside_supervisor._trial import passage_routes, policy, trial_routes
from wayside_supervisor._trial.join_sources import copy_all_readings
from wayside_supervisor._trial.joins import Joins
from wayside_supervisor._trial.listing import Listing
from wayside_supervisor._trial.points import export_points
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.verdicts import Verdicts
from wayside_supervisor.api import bodies
from wayside_supervisor.core import Supervisor

_EVERY_S = 0.5
_YIELD_S = 0.02
"""The pause between the transactions of a backlog, in which alarms and ingest get the database."""
_LARGEST_TABLE_BYTES = 32 * 1024 * 1024


def install(supervisor: Supervisor, app: FastAPI) -> None:
    state, series = app.state, supervisor.series
    service = state.passages = PassageService(supervisor.db, supervisor.events, state.alarms.layout)
    state.on_layout.append(service.adopt)
    listing = Listing(service, Joins(supervisor.db))
    alarms = state.alarms.annunciator.store
    verdicts = Verdicts(service, alarms, state.captures, supervisor.audit, lambda: supervisor.now_ns() / 1e9)
    state.rollouts.check_events = partial(policy.check_events, service, supervisor.config.rollouts)
    state.rollouts.events_of = partial(policy.events_of, service)
    bodies.allow_upload(app, "/api/joins/", _LARGEST_TABLE_BYTES)
    app.include_router(passage_routes.router(service, listing, verdicts, state.captures, state.capture_requests))
    app.include_router(trial_routes.router(supervisor, service, listing, state.captures, state.hearing.spans))
    stopping = threading.Event()

    def catch_up() -> None:
        while service.run_once() and not stopping.is_set():
            time.sleep(_YIELD_S)

    supervisor.on_stop(stopping.set)
    supervisor.every(_EVERY_S, catch_up)
    supervisor.every(1, partial(export_points, service, series))
    supervisor.every(60, partial(copy_all_readings, listing.joins, series, service.circuits))
