import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.criteria.das.runs import fibre
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.scene import FixedSource, Vehicle
from wayside_lab.plots.das import Waterfall
from wayside_lab.plots.plot import plot_for

TRAIN = Vehicle(at_s=6, speed_kmh=72, length_m=150)


def drawn(criterion, settings, **scene):
    stream, blocks = fibre(45, vehicles=[TRAIN], dead=[(120, 129)], **scene)
    engine = Engine(criterion, settings, stream)
    plot, figure = plot_for(engine.criterion), Figure()
    for block in blocks:
        plot.see(block, engine.feed(block))
    plot.end(engine.end())
    plot.draw(figure)
    return figure.axes


def value_at(axis, time_s, at_m):
    [image] = axis.images
    (_, end_s, low_m, high_m), values = image.get_extent(), image.get_array().filled(np.nan)
    return values[int((at_m - low_m) / (high_m - low_m) * len(values)), int(time_s / end_s * values.shape[1])]


def test_tracks_and_alarms_lie_over_their_sound():
    axis = drawn(DasTrains, {}, sources=[FixedSource(at_m=1000, from_s=20.1)])[0]
    head, tail, alarm = (line.get_xydata() for line in axis.lines)
    assert head[:, 1] == pytest.approx(TRAIN.head_m(head[:, 0]), abs=20)
    assert tail[-1, 1] == pytest.approx(TRAIN.head_m(tail[-1, 0]) - 150, abs=20)
    assert alarm[0, 1] == pytest.approx(1000, abs=15)
    assert [text.get_text() for text in axis.texts] == ["1", "impact"]
    assert value_at(axis, 30, TRAIN.head_m(30) - 75) > 20 > 3 > value_at(axis, 30, 800)
    assert np.isnan(value_at(axis, 30, 1250))


def test_flatness_is_drawn_over_power():
    flatness, power = drawn(DasFlatness, {"band_hz": (35, 250)})[:2]
    under_m = TRAIN.head_m(30) - 75
    assert value_at(flatness, 30, under_m) > value_at(flatness, 30, 800)
    assert value_at(power, 30, under_m) > 20 > 3 > value_at(power, 30, 800)


def test_a_long_waterfall_stays_small_and_keeps_a_short_sound_in_its_place():
    waterfall, axis = Waterfall(0.5), Figure().subplots()
    for index in range(10_000):
        waterfall.add(index / 2, np.where((np.arange(4000) == 3000) & (index == 1234), np.float32(30), np.float32(0)))
    waterfall.draw(axis, (0, 4000), "dB", None)
    assert axis.images[0].get_array().size <= 2400 * 1200
    assert value_at(axis, 617, 3001) == 30
