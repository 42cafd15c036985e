"""The Markov chains judge the other methods. So each of their own errors must hold, at loose tolerances too."""

import math
from functools import cache

import numpy as np
import pytest
from methods import SD, chain, ctmc, sparse
from scipy import stats

from uline.model import Erlang, Exponential, Line, Lognormal, Machine, Mixture
from uline.solvers.base import Request

TOLS = (1e-2, 1e-4, 1e-6, 1e-11)


def jamming(usual, length, chance):
    return Mixture([usual, Exponential(length)], [1 - chance, chance])


def near_tie(phases, means, operation):
    return Line([Machine(Erlang(m, mean), Erlang(2, operation), 0) for m, mean in zip(phases, means, strict=True)])


def with_jam(length, chance):
    first = Machine(Erlang(12, 30), Erlang(2, 3), jamming(Exponential(1), length, chance))
    return Line([first, Machine(Erlang(9, 28), Erlang(2, 5), 0), Machine(Erlang(5, 25), Exponential(4), 0)])


LINES = {  # that all three methods take
    "a near tie": near_tie((30, 30), (100, 99), 1),
    "three in a near tie": near_tie((12, 16, 10), (100, 99, 100), 2),
    "a narrow gap": near_tie((300, 20), (100, 55), 0.1),
    "jams of 10 cycles": with_jam(400, 1e-2),
    "jams of 100,000 cycles": with_jam(4e6, 1e-7),
    "busy sets": Line([Machine(Exponential(mean), Exponential(0.3), 0) for mean in (9, 0.2, 10, 8, 10, 3)]),
}


@cache
def settled(solver, name):
    return solver.solve(LINES[name], Request(1e-12, figures=SD))


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize(("solver", "judge"), [(chain, ctmc), (sparse, ctmc), (ctmc, chain)], ids=lambda s: s.name)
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
    sigma, scores = math.sqrt(math.log1p(cv**2)), np.arange(-12 * 32, 12 * 32) / 32
    walks = 2 * np.exp(sigma * scores - sigma**2 / 2)
    weights = stats.norm.pdf(scores) / 32  # the trapezoid rule, which converges geometrically here
    first = 2 + weights @ np.exp(-walks)
    second = 4 * (1 + cv**2) + weights @ (2 * (1 + walks) * np.exp(-walks))
    assert abs(found.cycle_time_sd - math.sqrt(second - first**2)) <= found.sd_error < 1e-9


@pytest.mark.parametrize("tol", TOLS)
@pytest.mark.parametrize(("length", "chance"), [(100, 1e-2), (1e6, 1e-6), (1e6, 1e-10)])
def test_the_sd_of_a_machine_s_jams_is_within_its_error_of_the_closed_form(length, chance, tol):
    processing = jamming(Erlang(50, 10), length, chance)
    found = ctmc.solve(Line([Machine(processing, Exponential(1), 0)]), Request(tol, figures=SD))
    assert abs(found.cycle_time_sd - math.sqrt(processing.var + 1)) <= found.sd_error
