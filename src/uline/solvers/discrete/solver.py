"""The solver for lines whose times all take finitely many values."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

from uline.errors import LimitError
from uline.model import Line
from uline.model.features import ANY_STAFFING, CAROUSEL, FULL_HAND_OVERS, OPEN_ZONES, PERIODIC, ROUTES, SEQUENCE
from uline.model.laws import Constant
from uline.numerics.distributions import Accuracy, Distribution
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Correlations, Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.offer import offer_by_size, refusal_of_laws
from uline.solvers.discrete.parameters import SLOPES

_SPREAD = frozenset({Figure.SD, Figure.GAP})


@dataclass(frozen=True)
class DiscreteSolver(Solver):
    """The Markov chain of the times that remain, in ticks of a common unit, with an enclosure of its law as the proof.

    Attributes
    ----------
    if_constant
        Answers in its place where no time is random, and gives the slopes where no random time is ever critical.
    """

    name = "discrete"
    default_tol = 1e-9
    # The states of open zones would have no end.
    accepts = (ANY_STAFFING - {OPEN_ZONES}) | {ROUTES, FULL_HAND_OVERS, SEQUENCE, PERIODIC}
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "bounded",
        Figure.WAITS: "bounded",
        Figure.WAIT_CAUSES: "bounded",
        Figure.LEAD_TIME: "bounded",
        Figure.SD: "bounded",
        Figure.GAP: "bounded",
        Figure.START_UP: "bounded",
        Figure.SLOPES: "bounded",
        Figure.CORRELATIONS: "bounded",
        Figure.TIME_IN_LINE: "bounded",
        Figure.FRACTION: "exact",
    }

    if_constant: Solver

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """No lead time of a carousel; nor gaps, if its last machines stand side by side: products may then overtake."""
        if line.is_deterministic:
            return self._provides_through(self.if_constant, line)
        if not CAROUSEL.is_in(line):
            return self.provides
        left_out = {Figure.LEAD_TIME, *(_SPREAD if line.machines[-1].count > 1 else ())}
        return {figure: accuracy for figure, accuracy in self.provides.items() if figure not in left_out}

    def _offer(self, line: Line, tol: float) -> Offer:
        if cause := refusal_of_laws(line):
            return Offer(refusal=cause)
        return self.if_constant.offer(line, tol) if line.is_deterministic else offer_by_size(line)

    def solve(self, line: Line, request: Request) -> Solution:
        if line.is_deterministic:
            return self.if_constant.solve(line, request)
        from uline.solvers.discrete import steady
        from uline.solvers.discrete.period import Period

        period, account = Period(line), Account(request.budget)
        with one_blas_thread():
            return steady.solution(period, steady.settle(period, account), self._within(line, request), account)

    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        if line.is_deterministic:
            return self.if_constant.transient(line, cycles, request)
        from uline.solvers.discrete.period import Period
        from uline.solvers.discrete.startup import first_cycles

        return first_cycles(Period(line), cycles, request)

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        if line.is_deterministic:
            return self.if_constant.sensitivity(line, request)
        from uline.solvers.discrete import slopes, steady
        from uline.solvers.discrete.period import Period

        period, account = Period(line, keep_ties=True), Account(request.budget)
        with one_blas_thread():
            found = steady.settle(period, account)
            solution = steady.solution(period, found, self._within(line, request), account)
            brackets, share = slopes.slope_brackets(period, found, account)
        result = slopes.middles(brackets)

        # Circuits of constant times that tie stay critical side by side for ever, so their tracing is never sure.
        # But if the random draws have at most this share of any critical path, and the cycle time is that at the
        # means, all the rest of the path lies on those circuits. Their slopes then hold, to within that share.
        if result.error > SLOPES.aim_at_ties and share <= SLOPES.aim:
            with suppress(LimitError):
                if not self.if_constant.offer(fixed := _without_chance(line), request.tol).refusal:
                    at_means, constant = self.if_constant.sensitivity(fixed, request)
                    if solution.cycle_time - at_means.cycle_time <= solution.error:
                        result = replace(constant, accuracy="bounded", error=constant.error + share)
        return replace(solution, work=account.spent), result

    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        """Where products may overtake, it has the variance rate alone."""
        if line.is_deterministic:
            return self.if_constant.correlations(line, lags, request)
        if lags and Figure.GAP not in self.provides_for(line):
            raise LimitError("its products may overtake each other, so its chain does not hold the gaps.")
        from uline.solvers.discrete import steady
        from uline.solvers.discrete.correlations import correlations
        from uline.solvers.discrete.period import Period

        period, account = Period(line), Account(request.budget)
        with one_blas_thread():
            return correlations(period, steady.settle(period, account), lags, account)

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        if line.is_deterministic:
            return self.if_constant.time_in_line(line, request)
        from uline.solvers.discrete import steady
        from uline.solvers.discrete.period import Period
        from uline.solvers.discrete.time_in_line import time_in_line

        period, account = Period(line), Account(request.budget)
        with one_blas_thread():
            return time_in_line(period, steady.settle(period, account), account)

    def fraction(self, line: Line) -> Fraction:
        if line.is_deterministic:
            return self.if_constant.fraction(line)
        from uline.solvers.rational import finite

        return finite.fraction(line)

    def _within(self, line: Line, request: Request) -> Request:
        """Without the figures that this line does not have."""
        return replace(request, figures=request.figures & self.provides_for(line).keys())


def _without_chance(line: Line) -> Line:
    """With every law fixed at its mean. Unlike `Line.at_means`, it keeps the sequence and the periodic work."""
    machines = [machine.mapped(lambda time: Constant(time.mean)) for machine in line.machines]
    return replace(line, machines=machines, layout=line.layout and replace(line.layout, cv=0.0))
