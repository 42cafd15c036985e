"""Which solver gives the output process: the variance rate, the gaps' autocovariances, and the time in the line.

A figure comes from the first of these that gives it and does not leave it rough. If all leave it rough, it comes from
the least rough.

1. the solver of the cycle time, if it declares the figure;
2. the other deterministic ones that declare it, and can solve the line with modest work;
3. simulation, which alone is asked if it gave the cycle time.

What is asked of each depends on the figure alone, so no figure depends on the order in which they are read.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from uline.errors import LimitError
from uline.model import Line
from uline.model.staffing import MOST_WIP
from uline.numerics.distributions import Distribution, Shifted
from uline.solvers.base import LEAST_SD, Correlations, Figure, Request, Solution, Solver
from uline.solvers.ceilings import StandInFit
from uline.solvers.ranking import candidates, providers, simulator

T = TypeVar("T")

_MODEST_BUDGET = 2.0  # of a deterministic solver, so that reading a figure never takes long
_SOLVES = 2.0  # that such a figure takes: the long-run law again, and a Poisson equation
_DETERMINISTIC_TOL = 1e-6  # where another deterministic method cannot reach this, simulation serves as well
_LEAST_VARIANCE = LEAST_SD**2  # of c²: a smaller variance rate is held to the error of one of this size
_NO_VARIANCE = 1e-12  # of c²: a variance below this and below its own error is none

# What is asked of simulation. The variance rate is in every JSON, and so gets the least.
_FOR_VARIANCE_RATE = Request(tol=1e-3, budget=0.3)
_FOR_THE_OTHERS = Request(tol=2e-4, budget=1.0)
_SIMULATED_SHARE = (
    0.05  # of the cycle time's work, if that is more: for long lines, and so that a finer `tol` buys more
)


class OutputFigures:
    """The output process of a line whose cycle time this `solver` has found. Each figure is computed once.

    `solved` is the line or its stand-in, which has this `fit`: see `ceilings`.
    """

    def __init__(
        self, line: Line, solved: Line, fit: StandInFit, request: Request, solver: Solver, solution: Solution
    ) -> None:
        self._line, self._solved, self._fit = line, solved, fit
        self._request, self._solver, self._solution = request, solver, solution
        self._by_lags: dict[int, Correlations] = {}

    @cached_property
    def variance_rate(self) -> Correlations | None:
        """Without autocovariances. None where no method has an honest answer."""
        least = _LEAST_VARIANCE * self._solution.cycle_time**2

        def roughness(found: Correlations) -> float:
            return found.variance_rate_error / max(found.variance_rate, least)

        try:
            return self._correlations(0, _FOR_VARIANCE_RATE, roughness)
        except LimitError:
            return None

    def autocovariances(self, lags: int) -> Correlations:
        """Up to this lag. Raises `LimitError` where no method has an honest answer."""

        def roughness(found: Correlations) -> float:
            if self.is_without_variance(found):
                return 0.0
            errors = found.autocovariance_errors
            return float(errors.max() / max(found.autocovariances[0], errors[0]))

        if lags not in self._by_lags:
            self._by_lags[lags] = self._correlations(lags, _FOR_THE_OTHERS, roughness)
        return self._by_lags[lags]

    def is_without_variance(self, found: Correlations) -> bool:
        """Whether the gap never varies, as far as these autocovariances show."""
        least = min(found.autocovariance_errors[0], _NO_VARIANCE * self._solution.cycle_time**2)
        return bool(found.autocovariances[0] <= least)

    def time_in_line(self) -> Distribution:
        """Of a line whose stock is bounded. Raises `LimitError` where no method has an honest answer.

        Each filled place that a stand-in lacks adds a gap to a piece's time. That is a mere shift only if all gaps are
        alike. Otherwise the line itself is solved, unless its places are beyond any method.
        """
        is_faithful, filled = self._fit
        has_even_gaps = self._line.is_constant and self._solution.cycle_time_sd == 0
        is_right = is_faithful and (not filled or has_even_gaps)
        if not is_right and max(self._line.ceilings.values()) <= MOST_WIP:
            return self._time_in(self._line)
        found = self._time_in(self._solved)
        if is_right and not filled:
            return found
        return Shifted(found, filled * self._solution.cycle_time, found.accuracy, found.error if is_right else 1.0)

    def _time_in(self, line: Line) -> Distribution:
        sources = self._sources(Figure.TIME_IN_LINE, line, _FOR_THE_OTHERS)
        return self._best(sources, lambda solver, request: solver.time_in_line(line, request), lambda one: one.error)

    def _correlations(self, lags: int, simulated: Request, roughness: Callable[[Correlations], float]) -> Correlations:
        if not self._fit.is_faithful:
            raise LimitError("the stock at a hand-over wanders over so many places that no method can follow it.")
        sources = self._sources(Figure.CORRELATIONS, self._solved, simulated)
        return self._best(sources, lambda solver, request: solver.correlations(self._solved, lags, request), roughness)

    def _best(
        self,
        sources: Iterator[tuple[Solver, Request]],
        ask: Callable[[Solver, Request], T],
        roughness: Callable[[T], float],
    ) -> T:
        answers, failure = [], "no method gives this figure for this line."
        for solver, request in sources:
            try:
                answers.append(ask(solver, request))
            except (LimitError, MemoryError) as error:
                failure = str(error) or "there is not enough memory for this figure."
                continue
            if roughness(answers[-1]) <= self._request.good_enough:
                return answers[-1]
        if not answers:
            raise LimitError(failure)
        return min(answers, key=roughness)

    def _sources(self, figure: Figure, line: Line, simulated: Request) -> Iterator[tuple[Solver, Request]]:
        """The solvers to try in turn, and what to ask of each."""
        first, tol, seed, work = self._solver, self._request.tol, self._request.seed, self._solution.work
        simulated = Request(simulated.tol, max(simulated.budget, _SIMULATED_SHARE * work), seed)
        if self._solution.accuracy == "statistical":
            simulated = replace(simulated, tol=min(simulated.tol, tol))
        else:
            if figure in first.provides_for(line) and not first.offer(line, tol).refusal:
                yield first, Request(tol, max(_MODEST_BUDGET, _SOLVES * work), seed)
            modest = Request(min(tol, _DETERMINISTIC_TOL), _MODEST_BUDGET, seed)
            yield from ((solver, modest) for solver in self._others(figure, line, modest))
        if figure in simulator().provides_for(line):
            yield simulator(), simulated

    def _others(self, figure: Figure, line: Line, request: Request) -> list[Solver]:
        """The deterministic ones besides the first: any that has to be tried, and then the quickest."""
        able = [one for one in providers(figure, "estimated") if one != self._solver]
        able = [one for one in able if figure in one.provides_for(line)]
        try:
            ranked = candidates(line, replace(request, budget=request.budget / _SOLVES), able)
        except LimitError:
            return []
        near = [candidate for candidate in ranked if candidate.reach <= _DETERMINISTIC_TOL]
        tried = [one.solver for one in near if one.is_tentative]
        return tried + [one.solver for one in near if not one.is_tentative][:1]
