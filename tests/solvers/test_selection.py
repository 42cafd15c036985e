"""The choice among solvers, with stand-ins whose offers and answers are known; and the source of each figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from typing import ClassVar

import pytest
from cases import case
from methods import lowrank

import uline
from uline.solvers import selection
from uline.solvers.base import Figure, Offer, Request, Solution, Solver


@dataclass(frozen=True)
class StandIn(Solver):
    name: str
    work: Callable
    answer: Callable
    accepts = frozenset()
    provides: ClassVar = {Figure.CYCLE_TIME: "estimated"}

    def _offer(self, line, tol):
        return Offer(self.work(tol))

    def solve(self, line, request):
        return self.answer(request)


def stand_in(name, work, error):
    def answer(request):
        if error is None:
            raise uline.LimitError("no memory")
        return Solution("estimated", 1.0, error, (), ())

    return StandIn(name, work, answer)


def choose(tol, *solvers):
    return selection.best_answer(uline.family(2, 1), Request(tol, 10), solvers).solver.name


def sampling(tol):
    return 1e-8 / tol**2


def test_the_quickest_that_reaches_the_tolerance_wins():
    solvers = stand_in("exact", lambda tol: 2, 1e-12), stand_in("rough", sampling, 1e-3)
    assert (choose(1e-3, *solvers), choose(1e-6, *solvers)) == ("rough", "exact")


def test_where_none_reaches_it_the_nearest_wins():
    near = stand_in("near", lambda tol: 1 if tol >= 1e-7 else math.inf, 1e-7)
    assert choose(1e-10, stand_in("rough", sampling, 1e-4), near) == "near"


@pytest.mark.parametrize(("error", "winner"), [(None, "rough"), (0.1, "rough"), (1e-6, "hopeful")])
def test_a_broken_promise_falls_back_only_on_something_better(error, winner):
    assert choose(1e-8, stand_in("hopeful", lambda tol: 1, error), stand_in("rough", sampling, 1e-4)) == winner


@pytest.mark.parametrize(
    ("first_needs", "second_needs", "turns", "winner"),
    [
        (15, 20, [("first", 20)], "first"),
        (500, 20, [("first", 20), ("second", 580)], "second"),
        (100, 1000, [("first", 20), ("second", 580), ("first", 145)], "first"),
    ],
)
def test_a_poor_forecast_costs_no_more_than_the_next_method(first_needs, second_needs, turns, winner):
    taken = []

    def needing(name, forecast, work):
        def answer(request):
            taken.append((name, request.budget))
            error = request.tol if work <= request.budget else 0.1
            return Solution("estimated", 1.0, error, (), (), work=min(work, request.budget))

        return StandIn(name, lambda tol: forecast, answer)

    solvers = needing("first", 12, first_needs), needing("second", 20, second_needs)
    answer = selection.best_answer(uline.family(2, 1), Request(1e-4, 600), solvers)
    assert (answer.solver.name, answer.solution.error, taken) == (winner, 1e-4, turns)


@pytest.mark.long
@pytest.mark.parametrize(
    ("study", "arguments", "error"), [("sensitivity", (), "slope_error"), ("transient", (4,), "error")]
)
def test_studies_fall_back_as_solve_does(monkeypatch, study, arguments, error):
    """A line that is too hard for `lowrank` within the budget is mimicked by leaving it no budget."""
    line, real = case("cell-gamma")["line"], getattr(type(lowrank), study)
    monkeypatch.setattr(type(lowrank), study, lambda *given: real(*given[:-1], replace(given[-1], budget=0)))
    found = getattr(uline, study)(line, *arguments)
    assert found.method == "simulation"
    assert getattr(found, error) < getattr(getattr(uline, study)(line, *arguments, "lowrank"), error) / 10


def test_a_method_that_lacks_a_figure_is_refused_with_those_that_have_it():
    with pytest.raises(uline.InputError, match=r"only the methods .*chain, .*simulation give start-up"):
        uline.transient(uline.family(2, 1), 3, method="sparse")


def test_the_sd_of_a_carousel_is_the_chain_s_own():
    result = uline.solve(replace(uline.family(4, 2), staffing=uline.Carousel(2)))
    assert result.gap.accuracy == "statistical"  # a simulation is at hand, and has an sd too
    assert result.cycle_time_sd == pytest.approx(3.2847018, abs=5e-8)
    assert result.to_dict()["accuracy_of"]["cycle_time_sd"] == {
        "accuracy": "bounded",
        "error": pytest.approx(0, abs=1e-9),
    }


def test_the_sd_is_simulated_where_the_solver_declares_none_for_the_line():
    result = uline.solve(replace(uline.family(2, 1), staffing=uline.Carousel(2, [1, 1.5])))
    assert (result.method, result.to_dict()["accuracy_of"]["cycle_time_sd"]["accuracy"]) == ("ctmc", "statistical")


@pytest.mark.parametrize("method", ["chain", "lowrank", "ctmc", "simulation"])
def test_no_figure_depends_on_the_order_in_which_they_are_read(method):
    readers = (lambda found: found.cycle_time_sd, lambda found: found.gap.sf(3), lambda found: found.waits[0].sf(1))
    seen = set()
    for order in list(permutations(readers))[::2]:
        result = uline.solve(uline.family(2, 2), method, 1e-3)
        figures = {read: read(result) for read in order}
        seen.add(tuple(map(figures.get, readers)))
    assert len(seen) == 1


def test_simulation_must_be_much_quicker_to_be_preferred():
    def method(tol, machines):
        line = uline.Line([uline.Machine(uline.Lognormal(50, cv=0.2), uline.Lognormal(6, cv=0.3), 1)] * machines)
        return selection.candidates(line, Request(tol), selection.SOLVERS)[0].solver.name

    assert (method(1e-5, 8), method(1e-3, 60)) == ("lowrank", "simulation")
