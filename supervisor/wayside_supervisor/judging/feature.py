"""Alarms as a feature of the supervisor."""

import threading
from functools import partial

from fastapi import FastAPI

from wayside_supervisor import _vitals
from wayside_supervisor.alarms.actions import Actions
from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.export import export_changes
from wayside_supervisor.alarms.maintenance import Windows
from wayside_supervisor.alarms.notifications import Notifier
from wayside_supervisor.alarms.store import AlarmStore
from wayside_supervisor.api import alarms, maintenance
from wayside_supervisor.core import Supervisor
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.site.layout import read_layout

_IDLE_S = 0.5
_PAUSE_S = 0.1
"""The least time between passes, so that a busy fleet's events are taken in bulk."""


def install(supervisor: Supervisor, app: FastAPI) -> None:
    config, settings = supervisor.config, supervisor.config.alarms

    def now_s() -> float:
        return supervisor.now_ns() / 1e9

    store = AlarmStore(supervisor.db)
    notifier = app.state.notifier = Notifier(store, settings, now_s, config.http.public_url)
    annunciator = Annunciator(store, Windows(supervisor.db), settings, now_s, notifier.queue)
    layout = read_layout(config.layout)
    service = app.state.alarms = AlarmService(
        annunciator, supervisor.events, supervisor.series, supervisor.fleet, layout
    )
    app.state.on_layout = []  # Each is called with a layout that has been read again, before the alarms follow it.
    actions = Actions(annunciator, supervisor.audit)
    app.include_router(alarms.router(service, actions, notifier))
    app.include_router(maintenance.router(service, actions, supervisor.fleet))

    _vitals.install(supervisor, app)

    news = threading.Event()

    def judge() -> None:
        news.wait(_IDLE_S)
        news.clear()
        if service.run_once():
            news.set()

    supervisor.events.on_new(news.set)
    supervisor.every(_PAUSE_S, judge)
    supervisor.every(0.5, lambda: service.feed.ask())
    supervisor.every(1, partial(export_changes, store, supervisor.series))
    supervisor.every(3600, lambda: store.expire(now_s() - settings.keep_days * 86400))
    for recipient in settings.notify:
        supervisor.every(0.5, partial(notifier.deliver, recipient.name))
