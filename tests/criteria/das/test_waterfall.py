import numpy as np

from tests.criteria.das.runs import simulate
from wayside_criteria.das.cells import Profile
from wayside_criteria.das.waterfall import WaterfallRow
from wayside_drivers.das.scene import Vehicle


def profile(level_db, blind):
    level_db = np.array(level_db, np.float32)
    return Profile(level_db, level_db, level_db > 3, np.array(blind, bool), np.zeros(0), np.zeros(0))


def test_a_column_is_the_loudest_of_its_cells_since_the_last_row():
    row, blind = WaterfallRow(8, 4), [0, 0, 0, 0, 0, 1, 1, 1]
    row.add(profile([-2, 2.9, 31, 0, 0, 0, 0, 0], blind))
    row.add(profile([0, 0, 0, 9, 90, 0, 0, 0], blind))
    assert row.take() == "0af-"
    row.add(profile([0] * 8, blind))
    assert row.take() == "000-"


def test_80_km_stay_within_the_budget_and_show_a_short_train():
    train = Vehicle(at_s=5, at_m=60_000, length_m=60, changes=[{"at_s": 2, "to_kmh": 72, "rate_mps2": 50}], speed_kmh=0)
    rows = simulate(8, vehicles=[train], channels=8000).of("waterfall")
    assert [(len(row["levels"]), row["step_s"]) for row in rows] == [(256, 2)] * 4
    loud = [column for column, digit in enumerate(rows[-1]["levels"]) if digit > "5"]
    assert loud
    assert set(loud) <= {191, 192}
