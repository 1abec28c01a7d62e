import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.commands import analyse, wayside
from tests.criteria.barrier.runs import cube, holds, raised, simulated
from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier
from wayside_lab.plots.plot import plot_for


def test_emitted_drives_make_a_recording_that_analyse_reads(tmp_path):
    drives = []
    for emitter in range(4):
        assert wayside("barrier", "emit", "--emitter", emitter, "--out", tmp_path / "drive").returncode == 0
        drives.append(np.load(tmp_path / "drive"))
    assert all(one.shape == (2048,) and set(one) == {0, 1} for one in drives)
    times, light = np.arange(60 * 2048) / 400_000, cube(0.36, 7.0, 0.1)
    samples = np.random.default_rng(0).normal(900, 30, (len(times), 4))
    for emitter, receiver in np.ndindex(4, 4):
        if abs(emitter - receiver) in (0, 2):
            samples[:, receiver] += 50 * np.tile(drives[emitter], 60) * light(times, emitter, receiver)
    np.save(tmp_path / "site.npy", samples.astype(np.int16))
    found = analyse(tmp_path / "site.npy", "--criterion", "ir-barrier", "--rate", 400_000, "--plot", tmp_path / "p.png")
    (alarm,) = raised(found)
    assert holds(alarm, 0.36, 7.0)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--out", "no/such.npy"], "no/such.npy"), (["--out", "x", "--code-length", 7], "not 7")]
)
def test_emit_explains_bad_input(tmp_path, arguments, message):
    done = wayside("barrier", "emit", "--emitter", -2, *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_plot_shows_the_object_rather_than_the_train_and_keeps_names_as_text(tmp_path):
    stream, block = simulated(
        5, objects=[{"along_m": 1.9, "across_m": 6, "at_s": 4}], timetable={"runs": [{"at_s": 1, "length_m": 30}]}
    )
    engine = Engine(IrBarrier, {"zones": [{"name": r"$\up$", "from_m": 5, "to_m": 9}]}, stream)
    plot = plot_for(engine.criterion)
    plot.see(block, engine.feed(block))
    plot.draw(figure := Figure())
    figure.savefig(tmp_path / "plot.png")
    above, trace = figure.axes
    assert {lines.get_label(): len(lines.get_segments()) for lines in above.collections} == {"lit": 38, "cut": 6}
    assert above.patches[-1].get_bbox().contains(1.9, 6)
    peak, _, threshold = (line.get_ydata() for line in trace.lines)
    assert peak[0] > threshold[0]
    assert peak[-1] < threshold[-1]
