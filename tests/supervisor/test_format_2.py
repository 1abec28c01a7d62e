"""Databases of format 2, and what criteria had learnt then. Every later version must open them: never remake them."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from tests.supervisor.trial import trial_desk
from wayside import Stream
from wayside_agent.engine import Engine
from wayside_agent.json_values import to_json
from wayside_agent.loading import load_criterion
from wayside_supervisor.features import FEATURES

FIXTURES = Path(__file__).parents[1] / "fixtures/format-2"
LEARNT = json.loads((FIXTURES / "learnt.json").read_text())


def test_databases_of_format_2_open_with_all_that_they_hold(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "state", tmp_path / "state")
    monkeypatch.setattr(trial_desk, "FEATURES", FEATURES)
    with closing(trial_desk.TrialDesk(tmp_path, trial_desk.layout("T1", "T2"))) as desk:
        clean, lost = desk.passages()
        assert [(one["circuit"], one["lost_s"], one["verdict"]) for one in (clean, lost)] == [
            ("T1", 0, None),
            ("T1", 8, "real"),
        ]
        assert trial_desk.said(lost)["detector 1.0.0"] == "found"
        assert ("Loss of shunt", "T1") in [(alarm["title"], alarm["place"]) for alarm in desk.alarms()]
        assert [row["fields"] for row in desk.get("series", kind="level")] == [{"rms_mv": 700}]
        assert [box["name"] for box in desk.get("boxes")] == ["b1"]


@pytest.mark.parametrize("name", LEARNT)
def test_what_a_criterion_had_learnt_is_taken_back(name):
    saved = LEARNT[name]
    stream = Stream(saved["rate_hz"], saved["channels"], "track_circuit", tuple(saved["full_scale"]))
    loaded, fresh = (
        json.loads(to_json(Engine(load_criterion(name), {}, stream, state).save_state()))
        for state in (saved["state"], None)
    )
    assert loaded == saved["state"] != fresh
