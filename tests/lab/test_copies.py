import shutil
from pathlib import Path

import pytest

import wayside_criteria
from tests.commands import wayside
from wayside import InputError
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_lab.contract import Subject
from wayside_lab.plots.plot import Plot, plot_for
from wayside_lab.scaffold.copying import copy_built_in


def build(folder):
    wayside("release", "keygen", "--out", folder.parent / "key")
    return wayside("release", "build", folder, "--key", folder.parent / "key", "--out", folder.parent / "a.release")


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_copy_imports_no_installed_criterion_and_gives_the_same_results_and_plot(tmp_path, name):
    copy_built_in(tmp_path / "mine", "mine", name)
    assert not [file for file in (tmp_path / "mine").rglob("*.py") if "from wayside_criteria" in file.read_text()]
    copy, original = (Subject.on_example(load_criterion(use)) for use in (tmp_path / "mine", name))
    assert copy.criterion.name == "mine"
    engine = copy.engine()
    plot, results = plot_for(engine.criterion), []
    for block in copy.cut([copy.recording]):
        results += (new := engine.feed(block))
        plot.see(block, new)
    results += engine.end()
    assert [(one.kind, one.sample) for one in results] == [(one.kind, one.sample) for one in original.clean_results]
    assert type(plot) is type(plot_for(original.engine().criterion)) is not Plot
    plot.save(tmp_path / "plot.png")


def test_a_copy_runs_its_own_code_and_builds_with_no_warning(tmp_path):
    assert wayside("criterion", "new", "mine", "--from", "das-trains", cwd=tmp_path).returncode == 0
    done = build(tmp_path / "mine")
    assert (done.returncode, done.stderr) == (0, "")
    (tmp_path / "mine/tracker.py").write_text("raise RuntimeError('my tracker')\n")
    with pytest.raises(InputError, match="my tracker"):
        load_criterion(tmp_path / "mine")


def test_building_a_plain_copy_warns_that_its_modules_are_not_the_ones_that_run(tmp_path):
    folder = shutil.copytree(Path(wayside_criteria.__file__).parent / "das", tmp_path / "das")
    (folder / "__init__.py").unlink()
    (folder / "trains.py").rename(folder / "criterion.py")
    done = build(folder)
    assert done.returncode == 0
    assert "the installed wayside_criteria.das.tracker, so changes to this release's tracker.py" in done.stderr


def test_an_unknown_built_in_is_named(tmp_path):
    done = wayside("criterion", "new", "mine", "--from", "das-train", cwd=tmp_path)
    assert (done.returncode, "Did you mean 'das-trains'" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
