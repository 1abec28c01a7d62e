"""The codes' properties, in whole numbers and at every lag."""

import itertools

import numpy as np
import pytest

from wayside import InputError
from wayside.families.barrier.codes import CODE_LENGTHS, code_of, code_set, complementary_set, drive


def summed_correlation(first, second):
    return sum(np.correlate(a, b, "full") for a, b in zip(first.astype(int), second.astype(int), strict=True))


@pytest.mark.parametrize("length", CODE_LENGTHS)
@pytest.mark.parametrize("seed", [0, 1, 3, 27])
def test_four_seeds_a_quarter_apart_give_mutually_orthogonal_complementary_sets(length, seed):
    sets = [complementary_set(length, seed + quarter * length // 4) for quarter in range(4)]
    assert all(one.shape == (4, length) and set(one.flat) == {-1, 1} for one in sets)
    for first, second in itertools.combinations_with_replacement(range(4), 2):
        expected = np.zeros(2 * length - 1, dtype=int)
        expected[length - 1] = 4 * length * (first == second)
        assert np.array_equal(summed_correlation(sets[first], sets[second]), expected)


@pytest.mark.parametrize("length", CODE_LENGTHS)
def test_each_symbol_is_one_pulse_in_its_own_slot(length):
    for code in range(4):
        slots = drive(code, length).astype(int).reshape(length, 4, 2)
        assert (slots.sum(axis=2) == 1).all()
        assert np.array_equal((slots[..., 0] - slots[..., 1]).T, code_set(code, length))


@pytest.mark.parametrize("length", [64, 256, 1024])
def test_a_sample_of_error_in_timing_lets_no_code_into_another(length):
    for first, second in itertools.permutations(range(4), 2):
        reference = 2 * drive(second, length).astype(int) - 1
        assert [np.roll(drive(first, length), lag) @ reference for lag in (-1, 0, 1)] == [0, 0, 0]


@pytest.mark.parametrize("offset", range(1, 20))
def test_a_receivers_three_emitters_differ(offset):
    for receiver in range(-5, 100):
        assert {code_of(receiver + step, offset) for step in (-offset, 0, offset)} == {0, 1, 2}


def test_other_lengths_are_refused():
    with pytest.raises(InputError, match="16, 64, 256, 1024"):
        drive(0, 128)
