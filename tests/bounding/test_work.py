"""Bounds end on any line, and stay bounds when their work runs out."""

import math
import tracemalloc
from itertools import product

import numpy as np
import pytest
from awkward import awkward_line
from cases import case

import uline
from uline import Empirical, Erlang, Exponential, Gamma, Line, Lognormal, Machine, Mixture, Separate, Sum
from uline.bounding import lattice, maximum, quick_interval, root, work
from uline.bounding.direct import DirectBounds
from uline.bounding.moments import Moments
from uline.solvers import selection


def long_tailed(mean):
    return Mixture([Exponential(mean), Exponential(25 * mean)], [5, 1])


# The first machine's operation is so long-tailed that the lattice cuts off more than the fourth machine's idle time.
LONG_TAILS = Line(
    [
        Machine(Exponential(1.3463763958541173), long_tailed(1.287489466043128), Erlang(2, 1.3317437994659038)),
        Machine(long_tailed(0.30444111308874666), long_tailed(0.47149099723873544), Exponential(1.0274059831050906)),
        Machine(long_tailed(0.07132917096545133), long_tailed(0.09326563918876951), Exponential(1.028618416617519)),
        Machine(Erlang(2, 7.723972689105387), long_tailed(0.36865551324671053), 0),
    ],
    Separate([[1, 4], [2, 3]], 1),
)


def limit_calls(monkeypatch, owner, name, most):
    """Fail, rather than run on, once a function has been called so often."""
    function, calls = getattr(owner, name), iter(range(most))

    def counted(*arguments):
        assert next(calls, None) is not None, f"{name} was called more than {most} times"
        return function(*arguments)

    monkeypatch.setattr(owner, name, counted)


def test_the_root_is_found_where_the_lattice_has_no_slope(monkeypatch):
    limit_calls(monkeypatch, root._Idle, "inverse", 400)
    lower = DirectBounds(LONG_TAILS).lower
    assert lower.error < 1e-7 * lower.value
    assert max(machine.processing.mean for machine in LONG_TAILS.machines) < lower.value
    assert lower.value < uline.solve(LONG_TAILS, "ctmc", 1e-4).cycle_time


def test_halving_alone_finds_the_same_root(monkeypatch):
    quick = DirectBounds(LONG_TAILS).lower
    monkeypatch.setattr(root, "_NEWTON_STEPS", 0)
    assert DirectBounds(LONG_TAILS).lower.value == pytest.approx(quick.value, abs=quick.error)


@pytest.mark.parametrize("seed", range(7, 300, 17))
def test_awkward_lines_take_little_work_and_their_bounds_do_not_cross(seed, monkeypatch):
    limit_calls(monkeypatch, root._Idle, "inverse", 2000)
    limit_calls(monkeypatch, lattice.SumLattice, "at", 300)
    found = uline.bounds(awkward_line(seed, most_machines=4))
    assert found.best_lower <= found.best_upper < math.inf


@pytest.mark.parametrize("ceiling", [0, 40_000, 120_000])
@pytest.mark.parametrize("name", ["unequal-4", "cell-stopwatch", "carousel-4-by-2", "separate-4-wip-0", "F(8,1)"])
def test_a_bound_that_runs_out_is_wider_and_its_error_says_by_how_much(name, ceiling, monkeypatch):
    line, truth = case(name)["line"], case(name)["cycle_time"]
    fine = {bound.name: bound for bound in uline.bounds(line).all}
    monkeypatch.setattr(work, "CEILING", ceiling)
    found = uline.bounds(line)
    assert ceiling or found.error > 0.01 * truth
    assert found.best_lower <= truth <= found.best_upper
    assert (found.upper is None) == ("upper" in found.missing)
    for bound in found.all:
        if bound.name in fine:
            assert abs(bound.value - fine[bound.name].value) <= bound.error + fine[bound.name].error, bound.name
    low, high = quick_interval(line)
    assert 0 < low <= truth <= high


def test_a_long_tour_keeps_its_processing_times_in_the_fallback(monkeypatch):
    line = uline.family(40, 3)
    fine = DirectBounds(line).upper_independent
    monkeypatch.setattr(work, "CEILING", 600_000)
    rough = DirectBounds(line).upper_independent
    assert 1e-3 * fine.value < rough.error < 0.1 * fine.value
    assert abs(rough.value - fine.value) <= rough.error


@pytest.mark.parametrize("values", [(0, 1), (1, 1.5, 40), (0, 9, 10)])
@pytest.mark.parametrize(("sums", "terms"), [(1, 1), (2, 3), (7, 1)])
def test_the_moments_bound_the_greatest_deviation(values, sums, terms):
    law = Empirical(values)
    moments = Moments.of([[law] * terms] * sums)
    deviations = (
        np.reshape(list(product(values, repeat=sums * terms)), (-1, sums, terms)).sum(axis=2) - terms * law.mean
    )
    assert np.maximum(deviations, 0).max(axis=1).mean() <= moments.overshoot
    assert np.maximum(-deviations, 0).max(axis=1).mean() <= moments.undershoot


@pytest.mark.parametrize("law", [Exponential(1), Empirical([0, 30]), Mixture([Gamma(1, cv=1e-6), 30], [1, 1])])
def test_a_lattice_is_refused_before_it_is_allocated(law):
    sums = lattice.SumLattice([([law], [])], (100, 100), False, work.Work())
    tracemalloc.start()
    try:
        with pytest.raises(uline.LimitError, match="too large"):
            sums.at(1e-6)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_sums_of_too_many_terms_are_refused_unread():
    lap = (Exponential(1),) * 16_000
    with pytest.raises(uline.LimitError, match="work"):
        maximum.maximum_on_lattice([((Exponential(2000),), lap)] * 1000, 2000)


def test_readings_with_too_many_combinations_still_have_bounds():
    readings = Empirical(np.random.default_rng(0).uniform(8, 12, 2500))
    line = Line([Machine(Mixture([Sum([readings, readings]), 100], [50, 1]), Gamma(3, cv=0.2), 1)] * 3)
    found = uline.bounds(line)
    assert found.best_lower < uline.simulate(line, 0.01).cycle_time < found.best_upper
    assert "work" in found.missing["upper"]


def test_the_error_covers_the_far_tail_of_a_very_long_jam():
    jam = Mixture([3, Lognormal(800_000, cv=1)], [1, 6e-8])
    upper = DirectBounds(Line([Machine(jam, 1, Empirical([4, 5])), Machine(0, Gamma(2, cv=0.01), 0)])).upper_independent
    assert abs(upper.value - (7.5 + jam.excess(6.5))) <= upper.error < 1e-5


@pytest.mark.parametrize("call", ["least_work", "best_answer", "affordable_start_up"])
@pytest.mark.parametrize("staffing", [None, Separate([[1, 4], [2, 3]])])
def test_a_solver_that_gives_up_costs_only_the_extra_bounds(call, staffing, monkeypatch):
    def give_up(*_):
        raise uline.LimitError("too large")

    line = Line([Machine(Erlang(2, mean), 0.7, Exponential(0.3)) for mean in (4, 3, 4, 5)], staffing)
    before = {bound.name: bound.value for bound in uline.bounds(line).all}
    monkeypatch.setattr(selection, call, give_up)
    after = {bound.name: bound.value for bound in uline.bounds(line).all}
    assert before.keys() - after.keys() <= {"upper_best_start", "slowest_zone"} & before.keys()
    assert after == pytest.approx({name: before[name] for name in after}, rel=1e-6)
