"""The study's cases at an ordinary size, on seeds of their own."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.study_onboard import infrabel, odometry, paper, throat
from wayside.track_map import Network, load_map


def test_the_plain_detectors_figures_are_the_papers():
    for what, measured, theory, papers, unit in paper.plain_figures(3000, seed=5000):
        assert theory == pytest.approx(papers, rel=0.02), what
        assert paper.apart_db(measured, papers, unit) < 1, what


@pytest.mark.parametrize(("detector", "papers_db", "loss_db"), [("ideal", 46.5, 0), ("sign", 46.0, 0.5)])
def test_the_matched_filter_reaches_its_theory(detector, papers_db, loss_db):
    measured_db = paper.simulated_db(50, detector, runs=250, seed=5000)
    assert measured_db == pytest.approx(paper.theory_db(50) - loss_db, abs=0.5)
    assert measured_db == pytest.approx(papers_db, abs=1)


@pytest.mark.parametrize(("train", "diverted"), [(29304, [False, True]), (28876, [False, False])])
def test_the_two_real_trains(shared_data, train, diverted):
    network = Network(load_map(shared_data / "infrabel" / infrabel.NETWORK))
    turnouts, in_time, located = infrabel.follow(shared_data / "infrabel", train, network, seed=5000)
    assert [fields["diverted"] for fields in turnouts] == diverted
    assert in_time
    assert located


@pytest.mark.parametrize("kmh", [5, 108, 200])
@pytest.mark.parametrize(("one_sensor", "limit"), [(False, 0.005), (True, 0.02)])
def test_speed(kmh, one_sensor, limit):
    assert np.abs(odometry.speed_errors(kmh, 5000 + kmh, one_sensor)).max() <= limit


def test_distance_over_ten_kilometres():
    run_m, wrong_m = odometry.distance_error(5000)
    assert run_m > 10_000
    assert abs(wrong_m) < 0.001 * run_m


def test_routes_through_helsinki(shared_data):
    track_map = load_map(shared_data / "osm" / "Helsinki.osm.pbf")
    network, counts = Network(track_map), Counter()
    for seed in range(5000, 5006):
        trip = throat.drive(throat.scenario_for(track_map, network, seed))
        counts.update(throat.score(trip))
        counts.update(throat.misread(trip, network, np.random.default_rng(seed)))
    assert counts["right"] == counts["switches"] > 35
    assert counts["spurious"] == 0
    assert counts["ends_right"] == counts["ends"] > 3
    assert counts["tellable_recovered"] == counts["tellable"] > 3
