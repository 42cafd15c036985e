"""The parts of the low-rank solver, each against something plain."""

from functools import reduce

import numpy as np
import pytest
from cases import case

from uline.model import Line, Machine
from uline.model.laws import Constant, Empirical, Exponential, Gamma, Mixture, Uniform
from uline.solvers.lowrank.arrivals import ArrivalBuilder, AtomicArrivalBuilder
from uline.solvers.lowrank.atom_spacing import AtomSpacing
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour, Visit
from uline.solvers.lowrank.refinement import remaining_error

EVEN = Lattice(np.arange(120) * 0.25, 10)
GRADED = Lattice(np.r_[0, np.cumsum(0.1 * 1.1 ** np.arange(50))], 10)


@pytest.mark.parametrize("lattice", [EVEN, GRADED])
def test_interpolation_and_its_slopes(lattice):
    times, values = np.linspace(0.013, 20, 300), np.exp(-lattice.points / 3)
    assert lattice.at(times) @ values == pytest.approx(np.exp(-times / 3), abs=1e-9)
    assert lattice.derivatives_at(times) @ values == pytest.approx(-np.exp(-times / 3) / 3, abs=1e-7)


@pytest.mark.parametrize("lattice", [EVEN, GRADED])
def test_laws_add_up(lattice):
    laws = Gamma(2, cv=0.4), Empirical([0.3, 1.7]), Uniform(0, 1)
    row = reduce(np.matmul, [lattice.convolving(lattice.row(law, 0.0)) for law in laws])[0]
    assert row @ np.exp(-lattice.points / 2) == pytest.approx(np.prod([law.laplace(0.5) for law in laws]), abs=1e-8)


def test_a_projected_step_integrates_smooth_densities_rightly():
    age = Gamma(10, cv=0.1)
    assert EVEN.row(age, 0.0) @ EVEN.survival(Constant(10.37), 0.0) == pytest.approx(age.cdf(10.37), abs=1e-7)


@pytest.mark.parametrize("aligned", [False, True])
def test_an_arrival_is_the_plain_double_integral(aligned):
    walk, processing, operation = Uniform(0.2, 1.3), Gamma(8, cv=0.2), Exponential(1)
    arrival = ArrivalBuilder(EVEN, aligned).arrival(
        Visit(*(ShiftedTime(law, 0.0) for law in (walk, processing, operation)))
    )
    at = 28
    walks, chances = walk.quadrature()
    rules = [processing.quadrature([time + EVEN.points[at]]) for time in walks]
    starts = [
        (np.maximum(rule.nodes - EVEN.points[at], time), rule.weights) for time, rule in zip(walks, rules, strict=True)
    ]

    def mean(function):
        return chances @ [weights @ function(times) for times, weights in starts]

    assert arrival.wait[at] == pytest.approx(mean(lambda times: times) - walk.mean, abs=1e-7)
    discount = mean(lambda times: np.exp(-times / 2)) * operation.laplace(0.5)
    assert arrival.step[at] @ np.exp(-EVEN.points / 2) == pytest.approx(discount, abs=1e-7)


@pytest.mark.parametrize(
    ("line", "unit", "is_atomic"),
    [
        (case("cell-jams-constant-worker")["line"], 2, False),
        (case("cell-one-random-operation")["line"], 1, False),
        (case("cell-constant-machines")["line"], None, False),  # smoothed by the operations
        (Line([Machine(Empirical([7.3, 9.1]), 3.2, 1), Machine(6.1, 3, 1)]), None, True),  # no density at all
        (Line([Machine(Empirical([7, 7 + np.pi]), 3, 1), Machine(Gamma(6, cv=0.2), 3, 1)]), None, True),  # no unit
        (Line([Machine(Mixture([Gamma(7, cv=0.2), 3600], [0.999, 0.001]), 3, 1)] * 2), None, False),  # a light atom
    ],
)
def test_the_lattice_has_points_on_the_atoms_where_nothing_smooths(line, unit, is_atomic):
    tour = ShiftedTour.of(line.single_tour)
    assert (tour.unit, tour.is_atomic) == (pytest.approx(unit), is_atomic)


def test_an_atomic_arrival_is_the_plain_sum_over_all_values():
    laws = Empirical([0, 0.5, 1.25], [1, 2, 1]), Empirical([1.5, 3.1, 900], [5, 4, 1]), Empirical([0, 0.3])
    lattice = Lattice(np.array([0, 0.25, 0.5, 1, 1.25, 2.2, 3.1, 3.4, 901, 902]), 2, tapered=True)
    arrival = AtomicArrivalBuilder(lattice).arrival(Visit(*(ShiftedTime(law, 0.0) for law in laws)))
    (walks, of_walks), (runs, of_runs), _ = (law.pieces.atoms for law in laws)
    chances = np.outer(of_walks, of_runs)
    for at, age in enumerate(lattice.points[:-3]):
        starts = np.maximum.outer(walks, runs - age)
        assert arrival.wait[at] == pytest.approx(np.sum(chances * starts) - laws[0].mean)
        assert arrival.chance[at] == pytest.approx(np.sum(chances * (starts > walks[:, None])))  # 1.5 - 1 ties with 0.5
        assert arrival.square[at] == pytest.approx(np.sum(chances * starts**2) - of_walks @ walks**2)
        assert arrival.step[at] @ lattice.points == pytest.approx(np.sum(chances * starts) + laws[2].mean, rel=1e-6)
        assert arrival.step[at].sum() == pytest.approx(1) and arrival.step[at].min() >= 0


def test_a_jam_takes_no_points_from_the_ordinary_times():
    def ordinary_points(jam):
        line = Line([Machine(Empirical([9.37, 11.02, jam], [500, 500, 1]), 3.1, 1), Machine(9.81, 2.6, 1)])
        spacing = AtomSpacing(ShiftedTour.of(line.single_tour), for_slopes=False)
        points = spacing.mesh(Level.at(2, 2, spacing.schedule), 800).lattice.points
        return points[points < 10]

    for jam in (100, 1e6):
        for step in (9.37 - 4.6, 11.02 - 4.6, 9.81 - 5.1):  # a machine's time, less the soonest return to it
            assert np.abs(ordinary_points(jam) - step).min() < 1e-12


def test_two_levels_that_agree_by_chance_do_not_end_the_refinement():
    assert remaining_error([0.0], 0.2) == np.inf
    assert remaining_error([1e-3, 0.0], 0.2) > 2e-4
    assert remaining_error([1e-3, 0.0, 0.0], 0.2) > 4e-5
