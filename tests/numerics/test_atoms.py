"""A time that equals an atom but for rounding has reached it, and one that is truly short of it has not."""

from fractions import Fraction

import numpy as np
import pytest

from uline.numerics.atoms import chance_above, count_reached, rounding_of_sum
from uline.numerics.quadrature import Rule


@pytest.mark.parametrize("unit", [2.0**-200, 1, 2.0**200])
@pytest.mark.parametrize(("atom", "time"), [(0.1 + 0.2, 0.3), (0.07 - 0.01, 0.06), (0.1 - 0.3, -0.2)])
def test_a_rounded_atom_is_reached_in_any_unit(atom, time, unit):
    assert atom > time
    times = np.array([time - 1e-11, time, time + 1e-11])
    assert count_reached(unit * np.array([atom]), unit * times).tolist() == [0, 1, 1]


def test_a_small_difference_of_long_times_needs_their_rounding():
    atom, times = np.array([1000.2 - 1000.1 - 0.1]), np.array([-1e-10, 0.0])
    assert count_reached(atom, times).tolist() == [0, 0]
    assert count_reached(atom, times, rounding_of_sum([1000.2, 1000.1, 0.1])).tolist() == [0, 1]


@pytest.mark.parametrize("terms", [2, 5, 200])
def test_the_rounding_of_a_sum_covers_typed_decimals(terms):
    rng = np.random.default_rng(terms)
    for cents in rng.integers(-(10**6), 10**6, (200, terms)):
        minutes = cents / 100 / 60
        off = Fraction(np.cumsum(minutes)[-1]) - Fraction(int(cents.sum()), 6000)
        assert abs(off) <= rounding_of_sum(np.abs(minutes))


def test_the_chance_above_keeps_a_tiny_tail():
    atoms = Rule(np.array([0.1 + 0.2, 1, 9]), np.array([0.75, 0.25, 1e-30]))
    assert chance_above(atoms, np.array([-np.inf, 0, 0.3, 1, 9, np.inf])).tolist() == [1, 1, 0.25, 1e-30, 0, 0]


def test_without_atoms_nothing_is_above():
    assert chance_above(Rule(np.empty(0), np.empty(0)), np.array([0.0, 1])).tolist() == [0, 0]
