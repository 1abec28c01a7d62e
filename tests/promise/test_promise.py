"""A program written against any release keeps working."""

import subprocess
import sys
from pkgutil import resolve_name

import pytest

from tests.boxes import ROOT
from tests.promise import surface

RELEASES = sorted((ROOT / "tests/fixtures/promise").glob("*.txt"))


def promised(kind):
    return [line for file in RELEASES for line in file.read_text().splitlines() if line.startswith(f"{kind} ")]


def broken_calls(old, new):
    """How a call that suited the old parameters could fail with the new."""

    def bare(parameter):
        return parameter.strip(":=")

    def positional(parameters):
        return [bare(one) for one in parameters if one[0] not in ":*"]

    faults, now = [], {bare(one): one for one in new}
    if positional(new)[: len(positional(old))] != positional(old):
        faults.append("the order changed")
    for one in old:
        if bare(one) not in now:
            faults.append(f"{bare(one)} is gone")
        elif one.endswith("=") and not now[bare(one)].endswith("="):
            faults.append(f"{bare(one)} lost its default")
    added = (one for name, one in now.items() if name not in map(bare, old))
    return faults + [f"{bare(one)} is new and required" for one in added if one[0] != "*" and not one.endswith("=")]


def faults_of(line):
    _, reference, *old = line.split()
    try:
        value = resolve_name(reference if ":" in reference else f"{reference}:")
    except (ImportError, AttributeError) as error:
        return [f"{reference}: {error}"]
    return [f"{reference}: {fault}" for fault in broken_calls(old, surface.parameters(value))]


def test_every_module_name_and_argument_is_still_there():
    lines = promised("python")
    assert len(lines) > 3000
    assert not [fault for line in lines for fault in faults_of(line)]


@pytest.mark.parametrize("kind", surface.PARTS)
def test_every_command_route_topic_and_setting_is_still_there(kind):
    assert promised(kind)
    assert not set(promised(kind)) - set(surface.PARTS[kind]())


@pytest.mark.parametrize(
    "line",
    [
        "python wayside.gone",
        "python wayside.block:Gone",
        "python wayside.block:Block.cut self start stop step=",
        "python wayside.block:Block.cut self stop start",
        "python wayside.block:Block.cut self start stop=",
        "python wayside.block:Block.cut self start",
    ],
)
def test_a_break_is_noticed(line):
    assert faults_of(line)


def test_what_moved_is_the_same_object_under_its_old_path():
    from wayside._aliases import MOVED

    for old, new in MOVED.items():
        assert resolve_name(f"{old}:") is resolve_name(f"{new}:")
        assert resolve_name(f"{new}:").__spec__.name == new


@pytest.mark.parametrize(
    "statement",
    [
        "from wayside import wire, topics",
        "import wayside.capture_file; wayside.capture_file.Capture",
        "from wayside_agent.backtest.contest import backtest",
        "from wayside_supervisor.client import Client",
        "import wayside_deploy.commands.release",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(statement):
    done = subprocess.run([sys.executable, "-c", statement], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
