"""The solver for any closed line whose times are all made of exponential phases."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import ClassVar

from uline.model import Line
from uline.model.features import (
    ANY_STAFFING,
    CAROUSEL,
    FULL_HAND_OVERS,
    OPEN_ZONES,
    OVERTAKING,
    PERIODIC,
    ROUTES,
    SEQUENCE,
)
from uline.numerics.distributions import Accuracy
from uline.runtime import memory
from uline.solvers.base import WORK_CEILING, Correlations, Figure, Offer, Request, Slopes, Solution, Solver
from uline.solvers.ctmc.cost import expected_work
from uline.solvers.ctmc.size import (
    MOST_STATES,
    MOST_STEPS,
    beyond_memory,
    beyond_steps,
    expected_size,
    iterations_for,
    products_in_a_round,
)


class CtmcSolver(Solver):
    """The continuous-time Markov chain of the line's token net, with Odoni's bounds as the proof."""

    name = "ctmc"
    default_tol = 1e-10
    # In open zones the states would have no end, and with overtaking the tokens no order.
    accepts = (ANY_STAFFING - {OPEN_ZONES, OVERTAKING}) | {ROUTES, FULL_HAND_OVERS, SEQUENCE, PERIODIC}
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "bounded",
        Figure.WAITS: "estimated",
        Figure.WAIT_CAUSES: "estimated",
        Figure.LEAD_TIME: "estimated",
        Figure.SD: "bounded",
        Figure.SLOPES: "estimated",
        Figure.CORRELATIONS: "estimated",
        Figure.FRACTION: "exact",
    }

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """The chain times only whole rounds, which may make several products. A carousel has no `lead_time` here."""
        left_out = {Figure.SD: products_in_a_round(line) > 1, Figure.LEAD_TIME: CAROUSEL.is_in(line)}
        return {figure: accuracy for figure, accuracy in self.provides.items() if not left_out.get(figure)}

    def _offer(self, line: Line, tol: float) -> Offer:
        size = expected_size(line)
        if size.states > MOST_STATES or not memory.fits(size.bytes):
            return Offer(refusal=beyond_memory(size))
        if size.steps > MOST_STEPS:
            return Offer(refusal=beyond_steps(size.steps))
        work = expected_work(size, tol, iterations_for(line))
        return Offer(work if work <= WORK_CEILING else math.inf)

    def solve(self, line: Line, request: Request) -> Solution:
        from uline.solvers.ctmc.steady import steady_state

        return steady_state(line, request, self.provides_for(line).keys())

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        from uline.solvers.ctmc.slopes import with_slopes

        return with_slopes(line, request, self.provides_for(line).keys())

    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        from uline.solvers.ctmc.correlations import correlations

        return correlations(line, lags, request)

    def fraction(self, line: Line) -> Fraction:
        from uline.solvers.rational.phase_type import fraction

        return fraction(line)
