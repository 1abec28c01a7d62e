import numpy as np
import pytest

from tests.criteria.onboard.runs import STRAIGHT, drive, gyro_run, records
from wayside import Gap, InputError
from wayside.track_map import Network, Start, load_map
from wayside_criteria.onboard.matcher import Matcher
from wayside_criteria.onboard.switch_tables import Reading

RUN = {"switches": {"W1": "left", "W3": "right"}, "speeds": [(0, 72), (36, 72)]}


@pytest.fixture(scope="module")
def run():
    return drive(rate_hz=2000, gyro={"bias_dps": 0.3}, **RUN)


def locate(run, kind="location", items=None, **settings):
    return records("train-location", run[0].stream, items or run[1], kind, **{"map": "sample", **settings})


def errors_m(simulator, found):
    """How far each sure record is from the true place."""
    route, sure = simulator.journey.route, [one for one in found if one["confidence"] > 0.95]
    points = [route.network.lines[one["track"]].point(one["offset_m"]) for one in sure]
    return np.abs(points - route.points(simulator.journey.at([one["t"] for one in sure])[0]))


@pytest.mark.parametrize(("use", "within_m"), [("eddy_current", 2), ("all", 2), ("gyro", 4)])
def test_follows_the_route_with_either_sensor_or_both(run, use, within_m):
    found = locate(run, start="west", use=use)
    assert list(dict.fromkeys(one["track"] for one in found if one["confidence"] > 0.95)) == [
        "west",
        "loop",
        "bridge",
        "spur",
    ]
    assert errors_m(run[0], found).max() < within_m


def test_each_switch_resets_the_drift(run):
    start = {"track": "west", "offset_m": 12, "error_m": 10}
    errors = errors_m(run[0], locate(run, start=start, use="eddy_current", sensor_gap_m=0.209))
    assert errors[0] > 10
    assert errors[-1] < 2


def test_with_no_start_it_says_so_until_the_switches_tell(run):
    found, states = locate(run), locate(run, "fix")
    assert found[0] == {"t": found[0]["t"], "confidence": 0}
    assert [states[0]["state"], states[-1]["state"]] == ["unknown", "known"]
    assert found[-1]["track"] == "spur"
    assert errors_m(run[0], found).max() < 2


def test_a_switch_passed_in_a_gap_leaves_the_track_open(run):
    block = run[1]
    items = [block.cut(0, 12_000), Gap(12_000, "unplugged"), block.cut(21_000, len(block))]
    found = locate(run, items=items, start="west", use="eddy_current")
    assert all(one["confidence"] < 0.7 for one in found if 11 < one["t"] < 17)
    assert (found[-1]["track"], found[-1]["confidence"]) == ("spur", pytest.approx(1, abs=0.03))


def test_on_a_line_that_the_map_lacks_it_claims_no_track(run):
    short = {"geographic": False, "tracks": [{"id": "stub", "points": [[0, 0], [100, 0]]}]}
    assert "track" not in locate(run, map=short, start="stub")[-1]


def test_a_misread_switch_is_corrected_by_the_switches_after_it():
    def ladder(name, north_m, toes_m):
        """A line with trailing switches at those places."""
        ends_m = [100, *toes_m, 900]
        tracks, switches = [], []
        for index in range(len(ends_m) - 1):
            points = [[ends_m[index], north_m if index else 0], [ends_m[index + 1], north_m]]
            tracks.append({"id": f"{name}{index}", "points": points})
        for index, toe_m in enumerate(toes_m, start=1):
            tracks.append({"id": f"{name}-spur{index}", "points": [[toe_m - 30, 2 * north_m], [toe_m, north_m]]})
            ends = {"left": [f"{name}{index - 1}", "end"], "right": [f"{name}-spur{index}", "end"]}
            switches.append({"id": f"{name}W{index}", "toe": [f"{name}{index}", "start"], **ends})
        return tracks, switches

    (north, on_north), (south, on_south) = ladder("n", 4, [200, 300, 400]), ladder("s", -4, [200, 340, 470])
    first = {"id": "W", "toe": ["in", "end"], "left": ["n0", "start"], "right": ["s0", "start"]}
    tracks = [{"id": "in", "points": [[0, 0], [100, 0]]}, *north, *south]
    track_map = type(load_map("sample"))(geographic=False, tracks=tracks, switches=[first, *on_north, *on_south])
    matcher, believed = Matcher(Network(track_map), Start(track="in"), 1.0, 10.0), []
    matcher.expect_readings(75)
    matcher.advance(30, 0.003)
    for approach, set_to in [("facing", "right"), *[("trailing", "left")] * 3]:
        for _ in range(20):
            matcher.advance(5, 0.003)
        matcher.see_switch(Reading(0.0, approach, set_to), ago_m=30)
        believed.append(matcher.fix().leg.line.track.id)
    assert believed == ["s0", "s1", "n2", "n3"]


def test_a_gyro_alone_needs_a_start():
    with pytest.raises(InputError, match="give the setting start"):
        locate(drive(signal="gyro", **RUN))


@pytest.mark.parametrize(("swing_deg", "least", "most"), [(0, 0.99, 0.9999), (2, 0, 0.1)])
def test_headings_that_fit_the_only_track_badly_lower_the_confidence(swing_deg, least, most):
    stream, block = gyro_run([(0, 72), (40, 72)], lambda at_m: np.radians(swing_deg) / 20 * np.cos(at_m / 20))
    found = records("train-location", stream, block, "location", map=STRAIGHT, start="line")
    assert least <= min(one["confidence"] for one in found[10:]) <= max(one["confidence"] for one in found[10:]) <= most


def test_a_steady_curve_that_passes_for_a_bias_leaves_some_doubt():
    stream, block = gyro_run([(0, 72), (30, 72)], lambda at_m: 0 * at_m + 1 / 1000)
    assert records("train-location", stream, block, "location", map=STRAIGHT, start="line")[-1]["confidence"] < 0.98


def test_a_switch_that_the_map_lacks_lowers_the_confidence_for_a_while():
    matcher = Matcher(Network(type(load_map("sample"))(**STRAIGHT)), Start(track="line"), 1.0, 10.0)
    matcher.advance(100, 0.003)
    matcher.see_switch(Reading(0.0, "facing", "left"), ago_m=30)
    at_once = matcher.fix().confidence
    matcher.advance(1000, 0.003)
    assert at_once < 0.9 < 0.95 < matcher.fix().confidence


def test_one_misread_is_likelier_than_a_switch_that_went_wholly_unseen():
    """W is read as right. The next switch fits either branch, but on the right another lies before it."""
    points = {"in": [[0, 0], [100, 0]], "n0": [[100, 0], [300, 4]], "s0": [[100, 0], [200, -4]]}
    points |= {"s1": [[200, -4], [300, -4]], "n1": [[300, 4], [900, 4]], "s2": [[300, -4], [900, -4]]}
    switches = [{"id": "W", "toe": ["in", "end"], "left": ["n0", "start"], "right": ["s0", "start"]}]
    for before, after in (("n0", "n1"), ("s0", "s1"), ("s1", "s2")):
        x, y = points[after][0]
        points[f"spur-{after}"] = [[x - 30, 2 * y], [x, y]]
        ends = {"toe": [after, "start"], "left": [before, "end"], "right": [f"spur-{after}", "end"]}
        switches.append({"id": f"W-{after}", **ends})
    tracks = [{"id": name, "points": line} for name, line in points.items()]
    network = Network(type(load_map("sample"))(geographic=False, tracks=tracks, switches=switches))
    matcher = Matcher(network, Start(track="in"), 1.0, 10.0)
    matcher.expect_readings(75)
    for run_m, reading in ((130, Reading(0.0, "facing", "right")), (200, Reading(0.0, "trailing", "left"))):
        for _ in range(run_m // 5):
            matcher.advance(5, 0.003)
        matcher.see_switch(reading, ago_m=30)
    assert matcher.switch_read() == "W-n1"
