import numpy as np

from tests.criteria.das.runs import simulate
from wayside.protocol.wire import Batch, Series, encode
from wayside_criteria.das.cells import Profile
from wayside_criteria.das.trains import DasTrains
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


def test_the_noisiest_row_fits_the_budget_in_a_message_of_its_own():
    row = WaterfallRow(8000, DasTrains.Settings().waterfall_columns)
    row.add(profile(np.repeat(np.random.default_rng(0).uniform(0, 48, 250), 32), [0] * 8000))
    fields = {"from_m": [12345.6], "to_m": [92345.6], "step_s": [2.0], "common_pulses": [0.0], "levels": [row.take()]}
    series = Series(
        kind="waterfall", criterion="das-trains", version="1.0.0", source="fibre", steps_ns=[0], fields=fields
    )
    batch = Batch(
        boot="0123456789abcdef", sequence=1, start_ns=1_800_000_000_123_456_789, clock="synced", series=[series]
    )
    assert len(set(fields["levels"][0])) == 16
    assert len(encode(batch)) <= 512


def test_80_km_fit_256_columns_which_show_a_short_train():
    train = Vehicle(at_s=5, at_m=60_000, length_m=60, changes=[{"at_s": 2, "to_kmh": 72, "rate_mps2": 50}], speed_kmh=0)
    rows = simulate(8, vehicles=[train], channels=8000).of("waterfall")
    assert [(len(row["levels"]), row["step_s"]) for row in rows] == [(256, 2)] * 4
    loud = [column for column, digit in enumerate(rows[-1]["levels"]) if digit > "5"]
    assert loud
    assert set(loud) <= {191, 192}
