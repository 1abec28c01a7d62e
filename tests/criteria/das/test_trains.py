import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.criteria.das.runs import Run, fibre, simulate
from wayside import Block, InputError, Stream
from wayside_criteria.das.births import Birth
from wayside_criteria.das.cells import Cells
from wayside_criteria.das.endings import Fates
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.track import Track
from wayside_drivers.das.scene import SpeedChange, Vehicle
from wayside_drivers.files.recording import Recording

UP = Vehicle(at_s=8, speed_kmh=90, length_m=150)


def assert_follows(run, train, vehicle, within_m=20):
    assert np.quantile(run.head_errors_m(train, vehicle), 0.95) < within_m
    assert np.diff(run.column(train, "t")).max() <= 1 + 1e-9
    [passage] = run.of("train", train=train)
    assert passage["length_m"] == pytest.approx(vehicle.length_m, abs=20)
    if not vehicle.changes:
        assert passage["speed_kmh"] == pytest.approx(vehicle.speed_kmh, abs=2)


def test_a_train_is_followed_from_entering_to_leaving():
    run = simulate(85, vehicles=[UP])
    assert_follows(run, 1, UP)
    positions = run.of("position")
    assert positions[0]["t"] < 8 + 9
    assert positions[-1]["tail_m"] > 1440
    assert not positions[0]["whole"]
    assert positions[0]["length_sigma_m"] > 100 > 10 > positions[-1]["length_sigma_m"]
    assert [passage["ended"] for passage in run.of("train")] == ["left"]
    assert run.alarms() == []


@pytest.mark.parametrize(
    ("rate_hz", "spacing_m", "channels", "speed_kmh"), [(2500, 10, 80, 250), (250, 1, 600, 50), (1000, 25, 60, 100)]
)
def test_the_defaults_adapt_to_rate_and_spacing(rate_hz, spacing_m, channels, speed_kmh):
    train = Vehicle(at_s=6, at_m=channels * spacing_m, speed_kmh=-speed_kmh, length_m=200)
    duration_s = 6 + channels * spacing_m / speed_kmh * 3.6
    run = simulate(duration_s, vehicles=[train], rate_hz=rate_hz, spacing_m=spacing_m, channels=channels)
    assert len(run.of("train")) == 1
    assert_follows(run, 1, train, within_m=25)


@pytest.mark.parametrize(("level_db", "skirt_m", "uneven_db"), [(8, 1, 0), (20, 15, 0), (45, 10, 0), (25, 5, 15)])
def test_a_train_from_another_model(level_db, skirt_m, uneven_db):
    """A box of band-limited noise with exponential skirts, in white noise: nothing of our simulator."""
    rng = np.random.default_rng(level_db)
    behind_m = 20 * (np.arange(60_000)[:, None] / 1000 - 5) - np.arange(120) * 8.0
    envelope = np.exp(-np.maximum(np.abs(behind_m - 60) - 60, 0) / skirt_m) * 10 ** (level_db / 20)
    envelope *= 10 ** (rng.uniform(-0.5, 0.5, 120) * uneven_db / 20)
    sound = sosfilt(butter(4, [150, 300], "band", fs=1000, output="sos"), rng.standard_normal(envelope.shape), axis=0)
    samples = (sound * envelope / sound.std() + rng.standard_normal(envelope.shape)) * 10 ** rng.uniform(0, 1.5, 120)
    run = Run(Stream(1000, 120, spacing_m=8), [Block(samples, 1000)])
    assert len(run.of("train")) == 1
    assert_follows(run, 1, Vehicle(at_s=5, speed_kmh=72, length_m=120))
    assert run.of("position")[0]["t"] < 16
    assert run.alarms() == []


def test_crossing_trains_keep_their_numbers():
    down = Vehicle(at_s=14, at_m=1490, speed_kmh=-70, length_m=250, offset_m=8.5)
    run = simulate(110, vehicles=[UP, down])
    assert len(run.of("train")) == 2
    assert_follows(run, 1, UP)
    assert_follows(run, 2, down)
    assert run.alarms() == []


@pytest.mark.parametrize("slow_offset_m", [4, 8.5])
def test_overtaking_trains_keep_their_numbers(slow_offset_m):
    slow = Vehicle(at_s=6, speed_kmh=50, length_m=200, offset_m=slow_offset_m)
    fast = Vehicle(at_s=40, speed_kmh=110, length_m=100, offset_m=12.5 - slow_offset_m)
    run = simulate(165, vehicles=[slow, fast], channels=200)
    assert len(run.of("train")) == 2
    assert_follows(run, 1, slow)
    assert_follows(run, 2, fast, within_m=30)
    assert run.alarms() == []


@pytest.mark.parametrize(("rate_mps2", "onwards_kmh"), [(0.5, 70), (1.0, 70), (50, 70), (0.8, -60)])
def test_a_stopped_train_is_still_there_and_restarts_as_itself(rate_mps2, onwards_kmh):
    changes = [SpeedChange(at_s=30, to_kmh=0, rate_mps2=rate_mps2), SpeedChange(at_s=110, to_kmh=onwards_kmh)]
    train = Vehicle(at_s=5, speed_kmh=72, length_m=120, changes=changes)
    run = simulate(155, vehicles=[train])
    assert len(run.of("train")) == 1
    standing = [one for one in run.of("position") if 85 < one["t"] < 110]
    assert len(standing) == 25
    assert {(one["motion"], one["speed_kmh"]) for one in standing} == {("stopped", 0)}
    assert standing[0]["head_m"] == pytest.approx(train.head_m(100), abs=25)
    assert run.of("position")[-1]["speed_kmh"] == pytest.approx(onwards_kmh, abs=4)
    assert run.of("position")[-1]["length_m"] == pytest.approx(120, abs=20)
    assert run.alarms() == []


def test_a_train_crosses_dead_fibre_which_is_reported():
    run = simulate(85, vehicles=[UP], dead=[(60, 95)])
    assert len(run.of("train")) == 1
    assert_follows(run, 1, UP)
    assert "coasting" in run.column(1, "motion")
    state = run.of("fibre")[-1]
    assert (state["state"], state["blind_m"], state["dead_channels"]) == ("degraded", [595, 955], 36)
    assert run.of("waterfall")[-1]["levels"] == "0" * 60 + "-" * 36 + "0" * 54
    assert run.alarms() == []


def test_a_train_crosses_fibre_that_has_noise_but_hears_nothing():
    stream, blocks = fibre(85, vehicles=[UP])
    samples = np.concatenate([block.samples for block in blocks])
    samples[:, 60:90] = np.concatenate([block.samples for block in fibre(85)[1]])[:, 60:90]
    run = Run(stream, [Block(samples, 500)])
    assert len(run.of("train")) == 1
    assert_follows(run, 1, UP, within_m=40)
    assert run.alarms() == []


def test_a_train_that_is_there_at_the_start():
    train = Vehicle(at_s=0, at_m=400, speed_kmh=72, length_m=200)
    run = simulate(70, vehicles=[train])
    assert len(run.of("train")) == 1
    assert_follows(run, 1, train)
    assert run.alarms() == []


def test_a_train_keeps_its_number_over_a_gap():
    stream, blocks = fibre(85, vehicles=[UP])
    run = Run(stream, [block for block in blocks if not 30 <= block.first_sample / 500 < 40])
    assert len(run.of("train")) == 1
    assert run.head_errors_m(1, UP).max() < 20
    assert [(one["state"], round(one["t"])) for one in run.of("fibre")[2:]] == [("unknown", 30), ("ok", 40)]


def test_slack_and_a_reversed_cable_are_undone_by_tie_points():
    train = Vehicle(at_s=6, at_m=3600, speed_kmh=90, length_m=150)
    geometry = [(0, 5000), (60, 4400), (70, 4400), (149, 3610)]
    run = simulate(75, {"geometry": geometry}, vehicles=[train], from_m=5000, reversed=True, slack=[(60, 70)])
    assert len(run.of("train")) == 1
    assert_follows(run, 1, train)


def test_unknown_slack_does_not_split_a_train():
    run = simulate(85, vehicles=[UP], slack=[(60, 68)])
    assert len(run.of("train")) == 1
    assert run.alarms() == []


def test_cars_are_not_trains():
    cars = [
        Vehicle(kind="car", at_s=at_s, at_m=at_m, speed_kmh=speed_kmh, length_m=5, offset_m=7, level_db=level_db)
        for at_s, at_m, speed_kmh, level_db in [(5, 0, 60, 20), (12, 1490, -80, 30), (25, 0, 50, 14)]
    ]
    run = simulate(80, vehicles=cars)
    assert run.of("position") == run.of("train") == run.alarms() == []
    assert {round(one["speed_kmh"], -1) for one in run.of("vehicle")} >= {60, -80}


def test_two_lorries_that_are_louder_than_a_faint_train_are_no_train():
    lorry = {"kind": "car", "speed_kmh": 72, "length_m": 10, "offset_m": 6}
    lorries = [Vehicle(at_s=at_s, level_db=level_db, **lorry) for at_s, level_db in ((5, 31), (8.4, 27))]
    run = simulate(40, vehicles=lorries, channels=80)
    assert (run.of("train"), bool(run.of("vehicle"))) == ([], True)


def test_two_cars_in_step_are_no_train_but_a_train_as_short_and_faint_is():
    cars = [Vehicle(kind="car", at_s=at_s, length_m=8, offset_m=7, level_db=db) for at_s, db in ((5, 25), (7.4, 22))]
    assert simulate(55, vehicles=cars, channels=100).of("train") == []
    train = Vehicle(at_s=5, length_m=70, offset_m=7, level_db=24)
    assert len(simulate(55, vehicles=[train], channels=100).of("train")) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_tram_among_cars_on_a_short_fibre(seed):
    rng = np.random.default_rng(seed)
    cars = [
        Vehicle(kind="car", at_s=at_s, at_m=260, speed_kmh=-rng.uniform(45, 70), length_m=4, level_db=20)
        for at_s in np.cumsum(rng.uniform(2, 7, 14))
    ]
    tram = Vehicle(at_s=45, speed_kmh=45, length_m=40, level_db=35)
    run = simulate(80, vehicles=[*cars, tram], channels=52, spacing_m=5, seed=seed)
    assert [one["speed_kmh"] for one in run.of("train")] == [pytest.approx(45, abs=5)]


def test_the_real_vendor_files_give_no_train_and_no_alarm(shared_data):
    paths = [path for path in (shared_data / "das").iterdir() if path.name != "LICENSE"]
    assert len(paths) >= 6
    for path in paths:
        recording = Recording(Recording.Settings(paths=[path]))
        kinds = {one["kind"] for one in Run(recording.open(), recording.blocks(1000)).records}
        assert {"fibre"} <= kinds <= {"fibre", "waterfall"}, path.name


def test_numbers_go_on_after_a_restart():
    first = simulate(25, vehicles=[UP])
    assert Run(*fibre(25, vehicles=[UP]), state=first.engine.save_state()).of("train")[0]["train"] == 2


@pytest.mark.parametrize(
    ("stream", "settings", "cause"),
    [
        (Stream(1000, 50), {}, "--spacing"),
        (Stream(1000, 1, spacing_m=5), {}, "3 channels or more"),
        (Stream(50, 50, spacing_m=5), {}, "50 Hz is too low"),
        (Stream(1000, 50, spacing_m=5), {"geometry": [(0, 0), (80, 400)]}, "channels 0 to 49"),
        (Stream(1000, 50, spacing_m=5), {"geometry": [(0, 0), (40, 200)], "from_m": 3}, "not both"),
        (Stream(1000, 50, spacing_m=5), {}, "too short"),
    ],
)
def test_what_cannot_be_tracked_is_refused_with_its_cause(stream, settings, cause):
    with pytest.raises(InputError, match=cause):
        Run(stream, [Block(np.ones((100, stream.channels)), stream.rate_hz)], **settings)


def test_a_railcar_is_a_sighting_and_a_car_is_none():
    railcar = Vehicle(at_s=5, speed_kmh=60, length_m=26, level_db=29)
    car = Vehicle(kind="car", at_s=5, at_m=990, speed_kmh=-60, length_m=4, offset_m=5, level_db=22)
    run = simulate(28, vehicles=[railcar, car], channels=100)
    assert run.of("position") == []
    assert {one["sighting"] for one in run.of("sighting")} == {1}
    assert max(abs(one["head_m"] - railcar.head_m(one["t"])) for one in run.of("sighting")[1:]) < 15
    assert simulate(28, {"sightings": False}, vehicles=[railcar], channels=100).of("sighting") == []


def test_a_faint_train_keeps_the_number_of_its_sightings():
    train, wary = Vehicle(at_s=5, length_m=70, offset_m=7, level_db=24), {"tuning": {"train_score": 3.5}}
    run = simulate(55, wary, vehicles=[train], channels=100)
    assert run.of("sighting")[0]["t"] < run.of("position")[0]["t"]
    assert {one["sighting"] for one in run.of("sighting") + run.of("position")} == {1}


@pytest.mark.parametrize(("car_kmh", "car_db", "out_s"), [(98, 17, 0), (110, 27, 2)])
def test_a_car_that_draws_ahead_of_a_train_in_dead_fibre_is_neither_it_nor_another(car_kmh, car_db, out_s):
    train = Vehicle(at_s=5, speed_kmh=87, length_m=250, offset_m=8.5, level_db=28)
    at_s = 5 + 700 / 87 * 3.6 + out_s - 1.5
    car = Vehicle(kind="car", at_s=at_s, at_m=700, speed_kmh=car_kmh, length_m=10, offset_m=6, level_db=car_db)
    run = simulate(80, vehicles=[train, car], dead=[(70, 76)])
    assert len(run.of("train")) == 1
    assert np.median(run.head_errors_m(1, train)[-20:]) < 20


def test_a_common_pulse_does_not_stop_a_train_that_another_has_hidden():
    slow = Vehicle(at_s=5, speed_kmh=48, length_m=90, offset_m=8.5, level_db=29)
    fast = Vehicle(at_s=20, at_m=1490, speed_kmh=-111, length_m=163, level_db=34)
    run = simulate(70, vehicles=[slow, fast], pulses_s=[55.2, 56.7, 58.2])
    assert run.of("position", motion="stopped") == []
    assert len(run.of("train")) == 2


def test_a_lorry_that_is_louder_than_a_light_unit_is_no_train():
    lorry = Vehicle(kind="lorry", at_s=5, speed_kmh=80, length_m=18, offset_m=6, level_db=38)
    unit = Vehicle(at_s=20, speed_kmh=70, length_m=48, level_db=24)
    [train] = simulate(80, vehicles=[lorry, unit], channels=120).of("train")
    assert train["speed_kmh"] == pytest.approx(70, abs=2)


def test_a_loud_lorry_that_overtakes_a_train_does_not_take_its_track_or_part_it():
    train = Vehicle(at_s=5, speed_kmh=55, length_m=72, offset_m=8.5, level_db=30)
    lorry = Vehicle(kind="lorry", at_s=5 + 700 / 55 * 3.6, at_m=700, speed_kmh=72, length_m=16, offset_m=6, level_db=35)
    run = simulate(100, vehicles=[train, lorry], coupling_db=0)
    assert (len(run.of("train")), run.alarms()) == (1, [])
    assert run.head_errors_m(1, train)[-10:].max() < 20


def test_tuning_moves_the_line_between_trains_and_the_rest():
    stream, blocks = fibre(35, vehicles=[Vehicle(at_s=5, length_m=60)], channels=70)
    blocks = list(blocks)
    assert len(Run(stream, blocks).of("train")) == 1
    for tuning in ({"train_score": 9}, {"fastest_kmh": 40}, {"active_sigmas": 1e6, "train_db": 90}):
        assert Run(stream, blocks, tuning=tuning).of("train") == []
    with pytest.raises(InputError, match=r"train_scor.*train_score"):
        Run(stream, blocks, tuning={"train_scor": 9})


@pytest.mark.parametrize(("heard_m", "ending"), [(25, "lost"), (70, None)])
def test_a_trains_track_that_has_long_heard_only_a_car_is_ended(heard_m, ending):
    cells = Cells(np.arange(400) * 10.0)
    track, fates = Track(1, 0, 0, 10, 0.5), Fates(cells, 45, 60)
    track.restart(Birth(1, 20, [(0, Extent(Edge(930, 30, 0, False), Edge(1000, 30, 0, False)))]))
    track.train = 1
    track.lengths_m.extend([70] * 100)
    track.sizes.extend([(heard_m, 30)] * 30)
    assert fates.step(track, cells.unjudged()) == ending
