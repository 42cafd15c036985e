"""A run for one figure of the output process: it settles as any other, and then goes on for that figure's sake."""

import math
from collections.abc import Callable
from typing import TypeVar

from uline.model import Line
from uline.solvers.base import Request
from uline.solvers.simulation.parameters import GREATEST_GROWTH, OVERSHOOT, PILOT_TOL, REPLICATES
from uline.solvers.simulation.record import NewWatcher
from uline.solvers.simulation.run import Run

T = TypeVar("T")

AIM_IN_TOLS = (
    10.0  # the error aimed at, in units of the tolerance: absolute of a chance or a correlation, else relative
)
_LEAST_LEFT = 0.5  # of the budget, for the figure itself, however long the line has taken to settle


def pilot(line: Line, request: Request, watcher: NewWatcher | None = None) -> Run:
    """A settled run, whose witnesses each have such a watcher."""
    return Run(line, Request(PILOT_TOL, request.budget, request.seed), watcher)


def work_left(run: Run) -> float:
    """For the figure."""
    return max(run.request.budget - run.work, _LEAST_LEFT * run.request.budget)


def watched(run: Run, least: int, work_a_product: float, look: Callable[[], tuple[T, float]]) -> T:
    """Lengthen the witnesses' records, to at least so many products a copy, while the budget lasts.

    `look` gives the figure, and its error over the aim. `work_a_product` is what the watchers take.
    """
    first, products = run.witnesses[0], run.program.products
    work = REPLICATES * (first.work_per_round + work_a_product * first.population.copies * products)
    most = first.rounds + work_left(run) / work
    run.lengthen_witnesses(math.ceil(least / products))
    while True:
        figure, excess = look()
        rounds = min(first.rounds * min((OVERSHOOT * excess) ** 2, GREATEST_GROWTH), most)
        if excess <= 1 or not run.lengthen_witnesses(rounds):
            return figure
