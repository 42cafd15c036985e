"""The ingredients give the bounds back."""

import numpy as np
import pytest
from cases import case
from scipy import integrate

import uline
from uline import Constant, Difference, Empirical, Exponential, Line, Machine, Mixture, Separate


def test_the_upper_bound_follows_from_y():
    found = uline.bounds(case("unequal-4")["line"])
    parts, times = found.ingredients, np.linspace(0, 200, 4001)
    tail = 1 - np.prod([y.cdf(times) for y in parts.y], axis=0)
    assert parts.laps[0].mean + integrate.simpson(tail, x=times) == pytest.approx(found.upper_independent, rel=1e-7)
    assert parts.laps[0].mean + parts.expected_max(parts.y) == pytest.approx(found.upper_independent, rel=1e-8)


@pytest.mark.parametrize("name", ["unequal-4", "carousel-4-by-2", "cell-stopwatch"])
def test_the_lower_bound_follows_from_h_and_x(name):
    line = case(name)["line"]
    found = uline.bounds(line)
    parts, tour = found.ingredients, sum(operation.mean + walk.mean for _, operation, walk in line.stations)
    assert [h.excess(x) for h, x in zip(parts.h, parts.x, strict=True)] == pytest.approx(parts.waits, abs=1e-6)
    assert tour + sum(parts.waits) == pytest.approx(line.workers * found.lower, rel=1e-8)


def test_a_difference_of_exponentials():
    h = uline.bounds(Line([Machine(Exponential(3), Exponential(1), 0)] * 2)).ingredients.h[0]
    times = np.array([-1e9, -7.1, -0.3, 0.4, 5.0, 1e9])
    above, below = np.exp(-np.abs(times) / 3), np.exp(-np.abs(times))
    assert h.sf(times) == pytest.approx(np.where(times > 0, 0.75 * above, 1 - 0.25 * below), abs=1e-7)
    assert h.excess(times[:-1]) == pytest.approx(
        np.where(times > 0, 2.25 * above, 2 - times + below / 4)[:-1], abs=1e-7
    )
    assert (h.mean, h.var, h.cdf(np.inf), h.cdf(-np.inf)) == (2, 10, 1, 0)
    assert h.sample(100_000, 0).mean() == pytest.approx(2, abs=0.05)


def test_atoms_stay_atoms():
    y = uline.bounds(Line([Machine(Empirical([1.1, 2.3, 5]), 1, 0.3)])).ingredients.y[0]
    assert y.cdf([0.79, 0.8, 1.99, 2, 4.7]) == pytest.approx([0, 1 / 3, 1 / 3, 2 / 3, 1])
    assert y.excess(1.0) == pytest.approx((1 + 3.7) / 3)


@pytest.mark.parametrize(
    ("plus", "minus", "atom"),
    [([0.07], [0.01], 0.06), ([0.1, 0.2], [], 0.3), ([0.1, 0.2], [0.3], 0), ([1000.07], [1000.01], 0.06)],
)
def test_a_constant_difference_has_reached_its_decimal(plus, minus, atom):
    law = Difference(tuple(map(Constant, plus)), tuple(map(Constant, minus)))
    assert law.mean > atom  # as rounded
    assert law.cdf([atom - 1e-9, atom]).tolist() == [0, 1]


@pytest.mark.parametrize("third", [0.5, np.pi, 123456.78], ids=["on a grid", "on none", "on too fine a grid"])
def test_an_atom_of_readings_is_not_split(third):
    law = Difference((Empirical([0.07, 0.2, third]),), (Empirical([0.01, 0.14]),))  # 0.06 arises in two ways
    assert law.cdf([0.06 - 1e-8, 0.06, 0.19 - 1e-8, 0.19]) == pytest.approx([1 / 6, 3 / 6, 3 / 6, 4 / 6], abs=1e-14)


@pytest.mark.parametrize("readings", [[0.07], [0.07, 0.2], [0.07, 0.2, np.pi]])
@pytest.mark.parametrize("taken", [[0.01], [0.01, 0.02, np.e / 100]])
def test_an_atom_beside_a_density_is_not_split(readings, taken):
    added = Mixture([Empirical(readings), uline.Gamma(2, cv=0.3)], [3, 1])
    times = np.array([0.06 - 1e-8, 0.06, 0.19, 1.234, 2.5])
    truth = np.mean([added.cdf(times + time + 1e-12) for time in taken], axis=0)
    assert Difference((added,), (Empirical(taken),)).cdf(times) == pytest.approx(truth, abs=1e-7)


def test_a_machine_alone_in_its_zone_has_no_h():
    parts = uline.bounds(Line([Machine(Exponential(3), 1, 1)] * 3, Separate([[1, 3], [2]]))).ingredients
    assert parts.tours == ((0, 2), (1,)) and (parts.h[1], parts.x[1], parts.waits[1]) == (None, None, None)
    assert [y.mean for y in parts.y] == [0, 2, 0]
