import json
import subprocess
import sys
from pkgutil import resolve_name

import pytest

from tests.commands import wayside
from wayside import Priority
from wayside.family import families
from wayside_supervisor.alarms.conditions import condition_of

PLUGIN = """
from wayside import Family, Signal
FAMILY = Family("wind", (Signal("wind"),), criteria={"track-circuit": "nowhere:Usurper"}, dashboard="wind:board")
def board():
    return {"uid": "wind", "title": "Wind"}
"""


@pytest.mark.parametrize("family", families(), ids=lambda family: family.name)
def test_every_reference_of_a_family_leads_somewhere(family):
    assert all(resolve_name(reference).name == name for name, reference in family.criteria.items())
    others = [*family.drivers.values(), family.plot, family.dashboard, *(one.example for one in family.signals)]
    assert all(callable(resolve_name(reference)) for reference in others)


def test_reading_the_families_imports_none_of_their_code():
    program = "import sys, wayside.family as f; f.families(); print([m for m in sys.modules if 'wayside_' in m])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    ("signal", "title"), [("barrier", "Barrier degraded"), ("track_circuit", "Degraded"), ("wind", "Degraded")]
)
def test_a_title_belongs_to_its_familys_signals(signal, title):
    assert condition_of("degraded", signal=signal).title == title


def test_an_alarm_whose_signal_is_not_known_keeps_its_priority():
    assert condition_of("train_parted").priority == Priority.CRITICAL


def test_a_plug_in_adds_a_dashboard_and_a_broken_or_clashing_one_harms_nothing(tmp_path):
    (tmp_path / "wind.py").write_text(PLUGIN)
    info = tmp_path / "wind-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: wind\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[wayside.families]\nwind = wind:FAMILY\nbroken = nowhere:FAMILY\n")
    env = {"PYTHONPATH": str(tmp_path)}
    done = wayside("criterion", "list", "track-circuit", "--json", env=env)
    assert json.loads(done.stdout)[0]["signal"] == "track_circuit"
    assert "the sensor family broken (nowhere:FAMILY) is left out" in done.stderr
    program = "from wayside_dashboards.catalogue import dashboards; print(dashboards('http://127.0.0.1')[-1]['title'])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=env).stdout == "Wind\n"


def test_a_signal_with_no_family_can_be_scaffolded_checked_and_released(tmp_path):
    done = wayside("criterion", "new", "gusts", "--signal", "wind", cwd=tmp_path)
    assert (done.returncode, "taken as your own" in done.stderr) == (0, True)
    done = wayside("criterion", "check", "gusts", "--only", "results", "--only", "gaps", cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    wayside("release", "keygen", "--out", "key", cwd=tmp_path)
    assert wayside("release", "build", "gusts", "--key", "key", "--out", "a.release", cwd=tmp_path).returncode == 0
