"""Every method that takes a line gives it the same output process, within their errors."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import uline
from uline import Carousel, Empirical, Erlang, Exponential, Line, Machine, Mixture, Separate
from uline.solvers.base import Figure, Request
from uline.solvers.selection import providers

LAGS = 4
STATISTICAL = 2.5  # times its error, by which a simulated figure may be off
ERLANGS = [Machine(Erlang(2, mean), Exponential(1), Exponential(0.5)) for mean in (5, 3, 4)]
JAMMING = Machine(Mixture([Exponential(3), Exponential(300)], [999, 1]), Exponential(1), 0)
CHANGING = replace(ERLANGS[0], changeover=Exponential(6))
MARKOV, READINGS = {"chain", "sparse", "ctmc"}, {"chain", "sparse", "discrete"}

LINES = {  # each with the exact methods that take it
    "one worker": (Line(ERLANGS), MARKOV),
    "route": (Line(ERLANGS, Separate([[2, 1, 3]], time_factor=[1.5])), MARKOV),
    "jams": (Line([JAMMING, ERLANGS[1]]), MARKOV),
    "handwork": (Line([Machine(0, Empirical([1, 2, 6]), Empirical([1, 3]))] * 2), READINGS),
    "carousel": (Line(ERLANGS, Carousel(2)), {"ctmc"}),
    "full hand-overs": (Line(ERLANGS[:2], Separate([[1], [2]], max_wip=3)), {"ctmc"}),
    "sequence": (Line([CHANGING, ERLANGS[1]], mix={"sequence": ["A", "A", "B"]}), {"ctmc"}),
}


def takers(figure, line):
    able = [solver for solver in providers(figure) if not solver.offer(line, 1e-9).refusal]
    return [solver for solver in able if figure in solver.provides_for(line)]


def request_for(solver):
    return Request(2e-3, 0.2) if solver.name == "simulation" else Request(1e-10)


def slack(found):
    return STATISTICAL if found.accuracy == "statistical" else 1


def test_one_machine_has_the_variance_of_its_lap():
    """For exponential I and R, max(I, R) is their minimum, and then what is left of the other."""
    line = Line([Machine(Exponential(3), Erlang(2, 2), Exponential(1))])
    rest = Mixture([Exponential(3), Exponential(1)], [3, 1])
    truth = 2 + (3 / 4) ** 2 + rest.var
    assert {solver.name for solver in takers(Figure.CORRELATIONS, line)} == MARKOV | {"simulation"}
    for solver in takers(Figure.CORRELATIONS, line):
        found = solver.correlations(line, 0, request_for(solver))
        assert abs(found.variance_rate - truth) <= slack(found) * found.variance_rate_error + math.ulp(truth)
        assert found.variance_rate_error < (0.5 if found.accuracy == "statistical" else 1e-6)


@pytest.mark.parametrize("name", LINES)
def test_the_variance_rate_and_the_autocovariances_agree(name):
    line, exact = LINES[name]
    found = {one.name: one.correlations(line, LAGS, request_for(one)) for one in takers(Figure.CORRELATIONS, line)}
    assert set(found) == exact | {"simulation"}
    for one, other in combinations(found.values(), 2):
        allowed = slack(one) * one.variance_rate_error + slack(other) * other.variance_rate_error
        assert abs(one.variance_rate - other.variance_rate) <= allowed < 0.5 * one.variance_rate
        allowed = slack(one) * one.autocovariance_errors + slack(other) * other.autocovariance_errors
        assert np.all(np.abs(one.autocovariances - other.autocovariances) <= allowed)


@pytest.mark.parametrize("name", ["one worker", "jams"])
def test_the_time_in_the_line_agrees(name):
    line, _ = LINES[name]
    found = {one.name: one.time_in_line(line, request_for(one)) for one in takers(Figure.TIME_IN_LINE, line)}
    assert set(found) == {"chain", "sparse", "simulation"}
    times = uline.solve(line).lead_time * np.linspace(0.51, 1.6, 7)
    for one, other in combinations(found.values(), 2):
        allowed = slack(one) * one.error + slack(other) * other.error
        assert np.abs(one.sf(times) - other.sf(times)).max() <= allowed < 0.05
