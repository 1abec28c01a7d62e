import numpy as np
import pytest

from tests.criteria.barrier.runs import simulated
from wayside_drivers.barrier.scene import fog_loss_db
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings


@pytest.mark.parametrize(
    ("visibility_m", "db_per_km"), [(60_000, 0.1412), (10_000, 0.9653), (1000, 13.178), (50, 309.6)]
)
def test_the_fog_formula(visibility_m, db_per_km):
    assert fog_loss_db(np.array([visibility_m]), 1000)[0] == pytest.approx(db_per_km, rel=1e-3)


@pytest.mark.parametrize(
    ("across_m", "lower", "upper"), [(0.3, [10, 11], [6, 7]), (7, [9, 10], [7, 8]), (13.7, [8, 9], [8, 9])]
)
def test_the_beams_that_a_cube_cuts(across_m, lower, upper):
    _, block = simulated(0.01, objects=[{"along_m": 2.125, "across_m": across_m}], outer_emitters=True, snr_db=40)
    peaks = block.samples[0].reshape(5, 16)[:3]
    assert [np.flatnonzero(row < 100).tolist() for row in peaks] == [lower, [8, 9], upper]


@pytest.mark.parametrize(("output", "size"), [("peaks", 77), ("samples", 5000)])
def test_the_signal_does_not_depend_on_the_size_of_the_blocks(output, size):
    def first(size, count):
        simulator = BarrierSimulator(SimulatorSettings(receivers=4, output=output, sky=[{"flicker": 0.1, "sun": 3}]))
        simulator.open()
        blocks = simulator.blocks(size)
        return np.concatenate([next(blocks).samples for _ in range(count)])

    assert np.array_equal(first(size, 4), first(4 * size, 1))
