"""Modules that have moved stay importable under their old paths, as the same objects."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "wayside.barrier_codes": "wayside.families.barrier.codes",
    "wayside.barrier_geometry": "wayside.families.barrier.geometry",
    "wayside.broker": "wayside.protocol.broker",
    "wayside.capture": "wayside.captures.header",
    "wayside.capture_codec": "wayside.captures.codec",
    "wayside.capture_file": "wayside.captures.file",
    "wayside.capture_labels": "wayside.captures.labels",
    "wayside.capture_spans": "wayside.captures.spans",
    "wayside.capture_table": "wayside.captures.table",
    "wayside.capture_views": "wayside.captures.views",
    "wayside.capture_wire": "wayside.protocol.capture_wire",
    "wayside.desired": "wayside.protocol.desired",
    "wayside.durable": "wayside.output.durable",
    "wayside.fibre": "wayside.families.das.geometry",
    "wayside.identity": "wayside.protocol.identity",
    "wayside.identity_client": "wayside.protocol.identity_client",
    "wayside.release": "wayside.protocol.release",
    "wayside.signing": "wayside.protocol.signing",
    "wayside.text": "wayside.output.text",
    "wayside.topics": "wayside.protocol.topics",
    "wayside.track_circuit": "wayside.families.track_circuit.systems",
    "wayside.urls": "wayside.protocol.urls",
    "wayside.wire": "wayside.protocol.wire",
    "wayside_agent.backtest": "wayside_lab.backtest",
    "wayside_agent.backtest.bounds": "wayside_lab.backtest.bounds",
    "wayside_agent.backtest.contest": "wayside_lab.backtest.contest",
    "wayside_agent.backtest.corpus": "wayside_lab.backtest.corpus",
    "wayside_agent.backtest.detection": "wayside_lab.backtest.detection",
    "wayside_agent.backtest.page": "wayside_lab.backtest.page",
    "wayside_agent.backtest.replay": "wayside_lab.backtest.replay",
    "wayside_agent.backtest.scoring": "wayside_lab.backtest.scoring",
    "wayside_agent.backtest.summary": "wayside_lab.backtest.summary",
    "wayside_agent.backtest.workers": "wayside_lab.backtest.workers",
    "wayside_agent.commands.analyse": "wayside_lab.commands.analyse",
    "wayside_agent.commands.backtest": "wayside_lab.commands.backtest",
    "wayside_agent.commands.barrier": "wayside_lab.commands.barrier",
    "wayside_agent.commands.criterion": "wayside_lab.commands.criterion",
    "wayside_agent.commands.das": "wayside_lab.commands.das",
    "wayside_agent.commands.map": "wayside_lab.commands.map",
    "wayside_agent.commands.onboard": "wayside_lab.commands.onboard",
    "wayside_agent.commands.pack": "wayside_lab.commands.pack",
    "wayside_agent.commands.propose": "wayside_lab.commands.propose",
    "wayside_agent.commands.simulate": "wayside_lab.commands.simulate",
    "wayside_agent.contract": "wayside_lab.contract",
    "wayside_agent.contract.compare": "wayside_lab.contract.compare",
    "wayside_agent.contract.damage": "wayside_lab.contract.damage",
    "wayside_agent.contract.memory": "wayside_lab.contract.memory",
    "wayside_agent.contract.results": "wayside_lab.contract.results",
    "wayside_agent.contract.streaming": "wayside_lab.contract.streaming",
    "wayside_agent.contract.subject": "wayside_lab.contract.subject",
    "wayside_agent.fibre_survey": "wayside_lab.calibration.fibre",
    "wayside_agent.onboard_calibration": "wayside_lab.calibration.onboard",
    "wayside_agent.onboard_learning": "wayside_lab.calibration.switch_templates",
    "wayside_agent.plots": "wayside_lab.plots",
    "wayside_agent.plots.barrier": "wayside_lab.plots.barrier",
    "wayside_agent.plots.das": "wayside_lab.plots.das",
    "wayside_agent.plots.onboard": "wayside_lab.plots.onboard",
    "wayside_agent.plots.plot": "wayside_lab.plots.plot",
    "wayside_agent.plots.track_circuit": "wayside_lab.plots.track_circuit",
    "wayside_agent.propose": "wayside_lab.propose",
    "wayside_agent.propose.band_ratio": "wayside_lab.propose.band_ratio",
    "wayside_agent.propose.measuring": "wayside_lab.propose.measuring",
    "wayside_agent.propose.search": "wayside_lab.propose.search",
    "wayside_agent.propose.writing": "wayside_lab.propose.writing",
    "wayside_agent.reports": "wayside_lab.printing",
    "wayside_agent.sandboxed": "wayside_lab.backtest.sandboxed",
    "wayside_agent.scaffold": "wayside_lab.scaffold",
    "wayside_agent.scaffold.starter": "wayside_lab.scaffold.starter",
    "wayside_agent.scaffold.writing": "wayside_lab.scaffold.writing",
    "wayside_agent.updates.building": "wayside_lab.releases.building",
    "wayside_criteria.das.calibration": "wayside_lab.calibration._passages",
    "wayside_deploy.commands.release": "wayside_lab.commands.release",
    "wayside_supervisor.alarms.api": "wayside_supervisor.api.alarms",
    "wayside_supervisor.alarms.feature": "wayside_supervisor.judging.feature",
    "wayside_supervisor.alarms.maintenance_api": "wayside_supervisor.api.maintenance",
    "wayside_supervisor.alarms.service": "wayside_supervisor.judging.service",
    "wayside_supervisor.audit": "wayside_supervisor.accounts.audit",
    "wayside_supervisor.auth": "wayside_supervisor.accounts.auth",
    "wayside_supervisor.backtests": "wayside_supervisor.rollouts.backtests",
    "wayside_supervisor.bodies": "wayside_supervisor.api.bodies",
    "wayside_supervisor.client": "wayside.protocol.client",
    "wayside_supervisor.commands.terminal": "wayside.output.terminal",
    "wayside_supervisor.db": "wayside_supervisor.storage.db",
    "wayside_supervisor.events": "wayside_supervisor.storage.events",
    "wayside_supervisor.fleet": "wayside_supervisor.site.fleet",
    "wayside_supervisor.inbox": "wayside_supervisor.messaging.inbox",
    "wayside_supervisor.layout": "wayside_supervisor.site.layout",
    "wayside_supervisor.link": "wayside_supervisor.messaging.link",
    "wayside_supervisor.quota": "wayside_supervisor.messaging.quota",
    "wayside_supervisor.read_ahead": "wayside_supervisor.messaging.read_ahead",
    "wayside_supervisor.records": "wayside_supervisor.storage.records",
    "wayside_supervisor.tally": "wayside_supervisor.messaging.tally",
    "wayside_supervisor.users": "wayside_supervisor.accounts.users",
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import gives whatever is in sys.modules afterwards, so the moved module keeps its own name and spec.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """It goes first, or a moved package's modules would be found in its new folder and run a second time."""
    sys.meta_path.insert(0, _Finder())
