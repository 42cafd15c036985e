"""The Markov chains judge the other methods. So each of their own errors must hold, at loose tolerances too."""

import math
from functools import cache

import numpy as np
import pytest
from methods import GAP, SD, chain, ctmc, sparse
from scipy import stats

from uline.model import Constant, Erlang, Exponential, Gamma, Line, Lognormal, Machine, Mixture
from uline.solvers.base import Request

TOLS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-11)


def jamming(usual, length, chance):
    return Mixture([usual, Exponential(length)], [1 - chance, chance])


def near_tie(phases, means, operation):
    return Line([Machine(Erlang(m, mean), Erlang(2, operation), 0) for m, mean in zip(phases, means, strict=True)])


def with_jam(length, chance):
    first = Machine(Erlang(12, 30), Erlang(2, 3), jamming(Exponential(1), length, chance))
    return Line([first, Machine(Erlang(9, 28), Erlang(2, 5), 0), Machine(Erlang(5, 25), Exponential(4), 0)])


def lognormal_rule(mean, cv):
    """The trapezoid rule over the normal score, which converges geometrically."""
    sigma, scores = math.sqrt(math.log1p(cv**2)), np.arange(-12 * 32, 12 * 32) / 32
    return mean * np.exp(sigma * scores - sigma**2 / 2), stats.norm.pdf(scores) / 32


def slopes_of(found):
    return np.array([found.processing, found.operation, found.walk])


LINES = {  # that all three methods take
    "a near tie": near_tie((30, 30), (100, 99), 1),
    "a narrow near tie": near_tie((400, 250), (99.9, 100), 1),
    "three in a near tie": near_tie((12, 16, 10), (100, 99, 100), 2),
    "a narrow gap": near_tie((300, 20), (100, 55), 0.1),
    "jams of 10 cycles": with_jam(400, 1e-2),
    "jams of 100,000 cycles": with_jam(4e6, 1e-7),
    "busy sets": Line([Machine(Exponential(mean), Exponential(0.3), 0) for mean in (9, 0.2, 10, 8, 10, 3)]),
}

JUDGED = [
    pytest.param(solver, judge, name, id=f"{solver.name}, {name}")
    for solver, judge in [(chain, ctmc), (sparse, ctmc), (ctmc, chain)]
    for name in LINES
    if solver is not sparse or "narrow" not in name  # whose matrices take seconds to build
]


@cache
def settled(solver, name):
    return solver.solve(LINES[name], Request(1e-12, figures=SD))


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize(("solver", "judge", "name"), JUDGED)
def test_the_sd_is_within_its_error_of_another_method_s(solver, judge, name, tol):
    found, truth = solver.solve(LINES[name], Request(tol, figures=SD)), settled(judge, name)
    assert truth.sd_error < 1e-5 * truth.cycle_time_sd
    assert abs(found.cycle_time_sd - truth.cycle_time_sd) <= found.sd_error + truth.sd_error


@pytest.mark.parametrize("solver", [chain, sparse])
@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize(("walk", "operation"), [(0.5, 1), (3, 1e6), (20, 0.1), (30, 1e4), (700, 1)])
def test_a_small_sd_is_within_its_error_of_the_closed_form(solver, tol, walk, operation):
    """The gap is a constant plus a wait that is exponential with the chance p, so its variance is p (2 - p)."""
    found = solver.solve(Line([Machine(Exponential(1), operation, walk)]), Request(tol, figures=SD))
    chance = math.exp(-walk)
    assert abs(found.cycle_time_sd - math.sqrt(chance * (2 - chance))) <= found.sd_error < 1e-7 * (walk + operation)


@pytest.mark.parametrize("solver", [chain, sparse])
@pytest.mark.parametrize("cv", [0.01, 1, 10])
def test_the_sd_of_a_heavy_tailed_walk_is_within_its_error_of_an_integral(solver, cv):
    """The gap is 1 + max(I, R), and E max(I, r)^n is known for an exponential I."""
    found = solver.solve(Line([Machine(Exponential(1), 1, Lognormal(2, cv=cv))]), Request(1e-11, figures=SD))
    walks, weights = lognormal_rule(2, cv)
    first = 2 + weights @ np.exp(-walks)
    second = 4 * (1 + cv**2) + weights @ (2 * (1 + walks) * np.exp(-walks))
    assert abs(found.cycle_time_sd - math.sqrt(second - first**2)) <= found.sd_error < 1e-9


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize(("length", "chance"), [(100, 1e-2), (1e6, 1e-6), (1e6, 1e-10)])
def test_the_sd_of_a_machine_s_jams_is_within_its_error_of_the_closed_form(length, chance, tol):
    processing = jamming(Erlang(50, 10), length, chance)
    found = ctmc.solve(Line([Machine(processing, Exponential(1), 0)]), Request(tol, figures=SD))
    assert abs(found.cycle_time_sd - math.sqrt(processing.var + 1)) <= found.sd_error


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize("phases", [100, 400])
@pytest.mark.parametrize("solver", [chain, ctmc], ids=lambda solver: solver.name)
def test_twin_machines_share_the_waiting_equally(solver, phases, tol):
    """From start-up the first machine has all of it, and hands it over only by diffusion."""
    line = near_tie((phases, phases), (100, 100), 1)
    found, cycle = solver.solve(line, Request(tol)), chain.solve(line, Request(1e-11))
    for wait, error in zip(found.mean_waits, found.wait_errors, strict=True):
        assert abs(wait - (cycle.cycle_time - 2) / 2) <= error + cycle.error / 2
    if found.waits:
        first, second, times = *found.waits, np.linspace(0, 120, 25)
        assert np.abs(first.sf(times) - second.sf(times)).max() <= first.error + second.error


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize(("solver", "judge", "name"), JUDGED)
def test_the_mean_waits_are_within_their_errors_of_another_method_s(solver, judge, name, tol):
    found, truth = solver.solve(LINES[name], Request(tol)), settled(judge, name)
    assert max(truth.wait_errors) < 1e-8 * truth.cycle_time
    assert abs(found.cycle_time - truth.cycle_time) <= found.error + truth.error
    assert np.all(abs(np.subtract(found.mean_waits, truth.mean_waits)) <= np.add(found.wait_errors, truth.wait_errors))


@pytest.mark.parametrize("tol", TOLS[:-1])
@pytest.mark.parametrize("name", LINES)
def test_the_waits_laws_and_the_slopes_are_within_their_errors_of_the_settled_ones(name, tol):
    (found, slopes), (truth, true_slopes) = (chain.sensitivity(LINES[name], Request(at)) for at in (tol, 1e-12))
    times = np.linspace(0, truth.cycle_time, 25)
    for wait, true in zip(found.waits, truth.waits, strict=True):
        assert np.abs(wait.sf(times) - true.sf(times)).max() <= wait.error + true.error
    assert np.abs(slopes_of(slopes) - slopes_of(true_slopes)).max() <= slopes.error + true_slopes.error


@pytest.mark.parametrize("name", LINES)
def test_start_up_ends_at_another_method_s_cycle_time(name):
    laps, truth = chain.transient(LINES[name], 1500, Request(1e-2)), settled(ctmc, name)
    assert abs(laps.cycle_time[-1] - truth.cycle_time) <= laps.error + truth.error < 1e-8 * truth.cycle_time


@pytest.mark.long
@pytest.mark.parametrize("jam", [Exponential(3e2), Exponential(3e6), Constant(3e4), Lognormal(3e3, cv=0.05)], ids=repr)
@pytest.mark.parametrize("usual", [Constant(20), Gamma(20, cv=0.2)], ids=repr)
def test_the_gap_with_a_jamming_walk_is_within_its_error_of_the_closed_form(jam, usual):
    chance = 1 / jam.mean
    processing, walk = Erlang(4, 25), Mixture([usual, jam], [1 - chance, chance])
    gap = chain.solve(Line([Machine(processing, 2, walk)]), Request(1e-4, budget=0.2, figures=GAP)).gap
    times = np.geomspace(0.1, 100 * jam.mean, 2000)
    assert np.abs(gap.cdf(times + 2) - processing.cdf(times) * walk.cdf(times)).max() <= gap.error


@pytest.mark.parametrize("cv", [0.01, 1, 10, 100])
def test_the_slopes_of_a_heavy_tailed_walk_are_within_their_error_of_an_integral(cv):
    """c = 1 + E R + E exp(-R) for an exponential I of mean 1. Stretching R or I gives the two slopes."""
    _, slopes = chain.sensitivity(Line([Machine(Exponential(1), 1, Lognormal(2, cv=cv))]), Request(1e-11))
    walks, weights = lognormal_rule(2, cv)
    truth = [weights @ ((1 + walks) * np.exp(-walks)), 1, 1 - weights @ (walks * np.exp(-walks)) / 2]
    assert np.abs(slopes_of(slopes).ravel() - truth).max() <= slopes.error
