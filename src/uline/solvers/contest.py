"""Trying solvers in turn, since an offer is a forecast and may be far out. `selection` says who takes part."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from uline.errors import LimitError
from uline.solvers.base import Request, Solver

T = TypeVar("T")

HOPELESS_BUDGET = 20.0  # spent on the best answer when no method expects to reach the tolerance
_LEAST_TURN = 10.0  # a method is never cut short before this much work
_LEAST_TENTATIVE_TURN = 0.5  # likewise for one whose work is unknown, and which has nothing to show if it is cut short
_TENTATIVE_FACTOR = 4.0  # times what the next method needs: such a one is exact, so worth more than the tolerance shows
_LEAST_LEFT = 0.25  # of the budget, for the next method, however much the last one spent
_REACH_SLACK = 3.0  # a reach is rounded up to a power of ten, so it overstates the error by about √10


class Candidate(NamedTuple):
    """A method that takes the line, the tolerance that it expects to reach within the budget, and the work."""

    reach: float
    work: float
    solver: Solver
    is_tentative: bool = False  # see `Offer`


class Trial(NamedTuple, Generic[T]):
    """What a method found, the relative errors that it reached and aimed at, and the work that it spent."""

    solver: Solver
    found: T
    error: float
    tol: float
    work: float = 0.0


def contest(
    rank: Callable[[Request, Sequence[Solver]], list[Candidate]],
    attempt: Callable[[Solver, Request], Trial[T]],
    request: Request,
    solvers: Sequence[Solver],
) -> Trial[T]:
    """Try the most promising method, and while the answer falls short, any other that promises better.

    A method gets no more work than the next one needs, so a poor forecast about doubles the time at worst.
    If the others then fall short too, it has a second turn with the work that is left.
    """
    remaining = list(solvers)
    cut_short: dict[Solver, float] = {}
    failures: list[str] = []
    best: Trial[T] | None = None
    while remaining:
        try:
            (reach, _, solver, is_tentative), *rivals = rank(request, remaining)
        except LimitError:
            if best or failures:
                break
            raise
        if best and reach > _REACH_SLACK * best.error:
            break
        remaining.remove(solver)
        if reach > request.tol and len(solvers) > 1:
            request = replace(request, budget=min(request.budget, HOPELESS_BUDGET))
        needed = min((rival.work for rival in rivals if rival.reach <= request.tol), default=math.inf)
        fair = max(_TENTATIVE_FACTOR * needed, _LEAST_TENTATIVE_TURN) if is_tentative else max(needed, _LEAST_TURN)
        turn = min(request.budget, fair)
        if turn < request.budget:
            cut_short[solver] = turn
        try:
            trial = attempt(solver, replace(request, budget=turn))
        except (LimitError, MemoryError) as error:
            failures.append(f"the method {solver.name} gave up: {str(error).rstrip('.') or 'it ran out of memory'}")
            if not is_tentative:  # more work would not help it
                cut_short.pop(solver, None)
            continue
        if best is None or trial.error < best.error:
            best = trial
        if trial.error <= trial.tol:
            return best
        request = replace(request, budget=max(request.budget - trial.work, _LEAST_LEFT * request.budget))
    trials = [best] if best else []
    if again := [solver for solver, turn in cut_short.items() if turn < request.budget]:
        with suppress(LimitError):
            trials.append(contest(rank, attempt, request, again))
    if not trials:
        raise LimitError("; ".join(failures) + ".")
    return min(trials, key=lambda trial: trial.error)
