"""The solver for lines whose times all take finitely many values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from uline.model import Line
from uline.model.features import ANY_STAFFING, CAROUSEL, OPEN_ZONES, UNEQUAL_WORKERS
from uline.model.laws import Law, Mixture, Sum
from uline.numerics.distributions import Accuracy
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.discrete import cost
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.parameters import SIZE, SLOPES

_STEPS_A_VISIT = 3
_SPREAD = frozenset({Figure.SD, Figure.GAP})


@dataclass(frozen=True)
class DiscreteSolver(Solver):
    """The Markov chain of the times that remain, in ticks of a common unit, with an enclosure of its law as the proof.

    Attributes
    ----------
    if_constant
        Answers in its place where no time varies, and gives the slopes where no time that varies is ever critical.
    """

    name = "discrete"
    default_tol = 1e-9
    accepts = ANY_STAFFING - {OPEN_ZONES}  # states would have no end
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "bounded",
        Figure.WAITS: "bounded",
        Figure.WAIT_CAUSES: "bounded",
        Figure.SD: "bounded",
        Figure.GAP: "bounded",
        Figure.START_UP: "bounded",
        Figure.SLOPES: "bounded",
    }

    if_constant: Solver

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """No gaps where carousel workers unload the last machines side by side: products may then overtake."""
        if line.is_constant:
            return self.if_constant.provides
        if CAROUSEL.is_in(line) and line.machines[-1].count > 1:
            return {figure: accuracy for figure, accuracy in self.provides.items() if figure not in _SPREAD}
        return self.provides

    def _offer(self, line: Line, tol: float) -> Offer:
        for name, station in zip(line.names, line.stations, strict=True):
            for kind, time in zip(station._fields, station, strict=True):
                if _has_density(time):
                    return Offer(refusal=f'the {kind} time of "{name}" is not a constant or a list of readings')
        if line.is_constant:
            return self.if_constant.offer(line, tol)
        counts = [machine.count for machine in line.machines]
        unrolled = CAROUSEL.is_in(line) and UNEQUAL_WORKERS.is_in(line)
        if CAROUSEL.is_in(line) and not unrolled and math.gcd(line.workers, *counts) > 1:
            return Offer(refusal="some of its workers never share a machine, and so drift apart without end")
        tokens = sum(counts) * (1 + CAROUSEL.is_in(line)) + sum(line.hand_overs.values()) + line.workers
        steps = _STEPS_A_VISIT * len(line) * (line.workers if unrolled else 1)
        if tokens > SIZE.most_tokens or steps * tokens**2 > SIZE.most_entries:
            return Offer(refusal=f"a state would hold {tokens:,} times, which is too many to list")
        return Offer(cost.least_work(steps), is_tentative=True)

    def solve(self, line: Line, request: Request) -> Solution:
        if line.is_constant:
            return self.if_constant.solve(line, request)
        from uline.solvers.discrete import steady
        from uline.solvers.discrete.steps import Round

        round_, account = Round(line), Account(request.budget)
        with one_blas_thread():
            return steady.solution(round_, steady.settle(round_, account), self._within(line, request), account)

    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        if line.is_constant:
            return self.if_constant.transient(line, cycles, request)
        from uline.solvers.discrete.startup import first_cycles
        from uline.solvers.discrete.steps import Round

        return first_cycles(Round(line), cycles, request)

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        if line.is_constant:
            return self.if_constant.sensitivity(line, request)
        from uline.solvers.discrete import slopes, steady
        from uline.solvers.discrete.steps import Round

        round_, account = Round(line, keep_ties=True), Account(request.budget)
        with one_blas_thread():
            found = steady.settle(round_, account)
            solution = steady.solution(round_, found, self._within(line, request), account)
            brackets = slopes.slope_brackets(round_, found, account)
        result = slopes.middles(brackets)

        # Circuits of constant times that tie stay critical side by side for ever, so their tracing is never sure.
        # But if the times that vary have at most this share of any critical path, and the cycle time is that at the
        # means, all the rest of the path lies on those circuits. Their slopes then hold, to within that share.
        varies = np.array([[not time.is_constant for time in station] for station in line.stations]).T
        if result.error > SLOPES.aim_at_ties and (share := brackets[..., varies].max()) <= SLOPES.aim:
            at_means, constant = self.if_constant.sensitivity(line.at_means(), request)
            if solution.cycle_time - at_means.cycle_time <= solution.error:
                result = replace(constant, accuracy="bounded", error=float(share))
        return replace(solution, work=account.spent), result

    def _within(self, line: Line, request: Request) -> Request:
        """Without the figures that this line does not have."""
        return replace(request, figures=request.figures & self.provides_for(line).keys())


def _has_density(law: Law) -> bool:
    """Found from its parts, since taking a sum apart may take long."""
    return any(map(_has_density, law.parts)) if isinstance(law, Mixture | Sum) else bool(law.pieces.parts)
