"""The solver for one worker and any laws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from uline.model import Line, Station
from uline.model.features import ROUTES, TIME_FACTOR
from uline.numerics.distributions import Accuracy
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.lowrank.cost import expected_work
from uline.solvers.routes import on_any_route

if TYPE_CHECKING:
    from uline.solvers.lowrank.offsets import ShiftedTour

MOST_MACHINES = 150  # a level's tables grow with K², and beyond this its first laps outlast any budget


@dataclass(frozen=True)
class LowRankSolver(Solver):
    """The joint law of the machines' ages as a tensor train, refined level by level.

    Attributes
    ----------
    if_constant
        Answers in its place where no time varies, since there is then no law to approximate.
    """

    name = "lowrank"
    default_tol = 1e-7
    accepts = frozenset({TIME_FACTOR, ROUTES})
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "estimated",
        Figure.WAITS: "estimated",
        Figure.SD: "estimated",
        Figure.START_UP: "estimated",
        Figure.SLOPES: "estimated",
    }

    if_constant: Solver

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        return self._provides_through(self.if_constant, line) if line.is_constant else self.provides

    @on_any_route
    def _offer(self, line: Line, tol: float) -> Offer:
        if len(line) > MOST_MACHINES:
            return Offer(refusal=f"it takes at most {MOST_MACHINES} machines, and the line has {len(line):,}")
        if line.is_constant:
            return self.if_constant.offer(line, tol)
        return Offer(work=expected_work(_stations(line), tol))

    @on_any_route
    def solve(self, line: Line, request: Request) -> Solution:
        from uline.solvers.lowrank import dominance

        if line.is_constant:
            return self.if_constant.solve(line, request)
        return dominance.solution(_stations(line), request, _long_run)

    @on_any_route
    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        from uline.solvers.lowrank import decoupled, startup

        if line.is_constant:
            return self.if_constant.transient(line, cycles, request)
        if cycles == 1 or (tour := _coupled_tour(_stations(line))) is None:
            return decoupled.first_laps(_stations(line), cycles, request)
        with one_blas_thread():
            return startup.first_laps(tour, cycles, request)

    @on_any_route
    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        from uline.solvers.lowrank import decoupled, slopes

        if line.is_constant:
            return self.if_constant.sensitivity(line, request)
        if (tour := _coupled_tour(_stations(line))) is None:
            solution, gradient = decoupled.solution(_stations(line), request), decoupled.gradient(_stations(line))
        else:
            with one_blas_thread():
                solution, gradient = slopes.with_gradient(tour, request)
        walk_to, processing, operation = gradient.slopes.T
        found = Slopes("estimated", processing, operation, np.roll(walk_to, -1), gradient.error)
        return solution, found.before_time_factor(line.factors[0])


def _stations(line: Line) -> tuple[Station, ...]:
    assert line.single_tour is not None, "a line with several workers or machines side by side is not accepted"
    return line.single_tour


def _long_run(stations: Sequence[Station], request: Request) -> Solution:
    from uline.solvers.lowrank import decoupled, steady

    if (tour := _coupled_tour(stations)) is None:
        return decoupled.solution(stations, request)
    with one_blas_thread():
        return steady.long_run(tour, request)


def _coupled_tour(stations: Sequence[Station]) -> "ShiftedTour | None":
    """The tour, unless it needs no train: where it has one machine, or none that is ever waited for."""
    from uline.solvers.lowrank.overruns import tour_of

    if len(stations) == 1:
        return None
    tour = tour_of(stations)
    return tour if tour.awaited else None
