import numpy as np

from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.location import sightings
from wayside_criteria.barrier.obstacles import Obstacles
from wayside_criteria.barrier.settings import BarrierSettings

SETTINGS = BarrierSettings()


def looks(*patterns):
    return [fields["active"] for fields in records(*patterns)]


def records(*patterns):
    """The fields of each record, when each pattern lasts a second: X is cut, ? unknown, . lit."""
    obstacles, told = Obstacles(SETTINGS, release_s=0.1), []
    for step, pattern in enumerate(np.repeat(patterns, 10)):
        beams = np.array([list(row) for row in pattern.split()])
        lit, dark, ones, none = beams == ".", beams == "X", np.ones(beams.shape), np.zeros(beams.shape, dtype=bool)
        view = View(lit, dark, ones, ones, ones, ones, ones[0], none[0], none[0], none[0], 1.0)
        found = sightings(dark, lit, none, none, SETTINGS)
        told += obstacles.update(found, view, step / 10, lambda cut: 0.0)
    return told


CUBE = "....XX.. ...XX... ..XX...."
HALF_BLIND = "....X?.. ...?X... ..X?...."
CLEAR = "........ ........ ........"


def test_an_alarm_outlasts_a_time_in_which_only_single_beams_can_be_judged():
    partly = "....XX.. ...?X... ..X?...."
    assert looks(CUBE, partly, HALF_BLIND, CUBE) == [True]


def test_it_ends_when_its_beams_are_seen_lit():
    assert looks(CUBE, HALF_BLIND, CLEAR) == [True, False]


def test_a_record_says_which_beams_are_cut():
    (fields,) = records(CUBE)
    assert (fields["cut_from"], fields["cut"]) == (2, "4631")
