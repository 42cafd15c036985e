"""Which solver answers: for the cycle time, for every further figure, and for every study.

The choice rests on what solvers declare and offer. Nothing here, and nothing above this layer, knows one by name.
The layers above get the names of `ranking` and `output` from here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from uline.errors import InputError, LimitError
from uline.model import Line, checks, features
from uline.numerics.distributions import Distribution
from uline.solvers import ceilings
from uline.solvers.base import AtMeans, Figure, Laps, Request, Slopes, Solution, Solver
from uline.solvers.contest import Candidate, Trial, contest
from uline.solvers.methods import SOLVERS
from uline.solvers.output import OutputFigures
from uline.solvers.ranking import candidates, providers, simulator

Vet = Callable[[Solution], Solution]  # sees each solution, and may change its error

ROUGH_SLOPES = 0.05  # an absolute error beyond which slopes, which mostly lie from 0 to 1, rank nothing

_LAPS_PER_SOLVE, _FEWEST_LAPS = 20, 4  # roughly; they turn an offer for a solve into one for some laps
_FURTHER_BUDGET = 2.0  # for a figure that another method supplies, so that reading one never takes long
_FURTHER_TOL = 1e-6  # where a deterministic method cannot reach this, simulation serves as well
_ROUGHLY = Request(tol=1e-10, budget=0.3)  # enough to see how far a stock wanders
_SIMULATED_TOL = 2e-4  # about what that budget buys: three digits of a probability


class Answer(NamedTuple):
    """A solution, and the solver that found it."""

    solver: Solver
    solution: Solution


def _as_it_is(solution: Solution) -> Solution:
    return solution


def method_names() -> list[str]:
    """What users may pass as `method`, besides "auto"."""
    return [solver.name for solver in SOLVERS]


def named(method: str) -> Solver:
    """The solver of this name."""
    for solver in SOLVERS:
        if solver.name == method:
            return solver
    raise InputError(f"the method {method!r} is unknown. Choose from: auto, {', '.join(method_names())}.")


def allowed(method: str, figure: Figure) -> list[Solver]:
    """The solvers that a user's `method` admits for a figure."""
    able = providers(figure)
    if method == "auto":
        return able
    if named(method) not in able:
        raise InputError(f"only the methods {', '.join(solver.name for solver in able)} give {figure.value}.")
    return [named(method)]


def provider(figure: Figure, line: Line) -> Solver:
    """The first solver that declares the figure and accepts the line's features."""
    able = providers(figure)
    causes = [features.refusal(line, solver.accepts) for solver in able]
    if all(causes):
        raise LimitError(f"no method gives {figure.value} for this line: {causes[-1]}.")
    return able[causes.index(None)]


def least_work(line: Line, tol: float, solvers: Sequence[Solver]) -> float:
    """The lowest of these solvers' offers. Infinite where none expects to reach `tol`, or knows its work."""
    offers = [solver.offer(line, tol) for solver in solvers]
    return min((offer.work for offer in offers if not (offer.refusal or offer.is_tentative)), default=math.inf)


def best_answer(line: Line, request: Request, solvers: Sequence[Solver] = SOLVERS, vet: Vet = _as_it_is) -> Answer:
    """The best solution that a `contest` among these solvers finds."""
    solved = _stand_in(line)
    solver, solution = _winner(solved, request, solvers, vet)
    return Answer(solver, solution if solved is line else ceilings.with_all_places(line, solved, solution))


def _winner(line: Line, request: Request, solvers: Sequence[Solver], vet: Vet) -> Answer:
    def attempt(solver: Solver, asked: Request) -> Trial[Solution]:
        found = vet(solver.solve(line, asked))
        return Trial(solver, found, found.error / found.cycle_time, asked.tol, found.work)

    best = contest(partial(candidates, line), attempt, request, solvers)
    return Answer(best.solver, best.found)


def _roughly(line: Line) -> Solution:
    return _winner(line, _ROUGHLY, SOLVERS, _as_it_is).solution


def _stand_in(line: Line) -> Line:
    """The line to solve for its long run; see `ceilings`. It is found once, and kept on the line."""
    if "_stand_in" not in vars(line):
        found = ceilings.stand_in(line, _roughly)
        checks.settle(line, _stand_in=None if found is line else found)
    return vars(line)["_stand_in"] or line


def best_slopes(
    line: Line, request: Request, solvers: Sequence[Solver], vet: Vet, *, own_tol: bool, wants_useful: bool
) -> Trial[tuple[Solution, Slopes]]:
    """The best solution with slopes.

    With `own_tol`, each solver aims at its default tolerance. With `wants_useful`, rough slopes count as falling short,
    however good the cycle time is.
    """
    solved = _stand_in(line)

    def attempt(solver: Solver, asked: Request) -> Trial[tuple[Solution, Slopes]]:
        if own_tol:
            asked = replace(asked, tol=solver.default_tol)
        solution, slopes = solver.sensitivity(solved, asked)
        solution = vet(solution)
        if solved is not line:
            if not ceilings.is_faithful(line, solved, solution):
                slopes = replace(slopes, error=slopes.error + max(1.0, *line.factors))  # either side may be the slower
            solution = ceilings.with_all_places(line, solved, solution)
        error = solution.error / solution.cycle_time
        if wants_useful and slopes.error > ROUGH_SLOPES:
            error += slopes.error
        return Trial(solver, (solution, slopes), error, asked.tol, solution.work)

    return contest(partial(candidates, solved), attempt, request, solvers)


def best_start_up(line: Line, cycles: int, request: Request, solvers: Sequence[Solver], own_tol: bool) -> Trial[Laps]:
    """The best first cycles. With `own_tol`, each solver aims at its default tolerance."""
    line = ceilings.narrowed(line, cycles)  # no more places can be filled in so many cycles

    def attempt(solver: Solver, asked: Request) -> Trial[Laps]:
        if own_tol:
            asked = replace(asked, tol=solver.default_tol)
        laps = solver.transient(line, cycles, asked)
        longest = laps.cycle_time.max() or at_means(line).cycle_time  # a first lap without handwork takes no time
        return Trial(solver, laps, laps.error / longest, asked.tol)

    return contest(partial(_start_up_candidates, line, cycles), attempt, request, solvers)


def affordable_start_up(line: Line, cycles: int, request: Request, solvers: Sequence[Solver]) -> Laps:
    """The first cycles by the most promising solver that knows its work. Raises `LimitError` if none will do."""
    for reach, _, solver, is_tentative in _start_up_candidates(line, cycles, request, solvers):
        if reach < 1 and not is_tentative:
            return solver.transient(line, cycles, replace(request, tol=reach))
    raise LimitError("it would take too long for a line of this size.")


def _start_up_candidates(line: Line, cycles: int, request: Request, solvers: Sequence[Solver]) -> list[Candidate]:
    solves = max(cycles, _FEWEST_LAPS) / _LAPS_PER_SOLVE
    found = candidates(line, replace(request, budget=request.budget / solves), solvers)
    return [candidate._replace(work=candidate.work * solves) for candidate in found]


def at_means(line: Line) -> AtMeans:
    """The usual calculation."""
    return provider(Figure.AT_MEANS, line).at_means(line)


def settles_at(line: Line) -> int | None:
    """The cycle from which the waits keep to their final pattern, where some solver can tell."""
    if line.is_deterministic and _stand_in(line) is not line:  # it may take as many cycles as there are places
        return None
    return next((solver.settles_at(line) for solver in _takers(Figure.SETTLING, line)), None)


def shift_output(line: Line, seed: int) -> Distribution:
    """The distribution of a shift's output, from the first solver that can give it."""
    request = Request(_SIMULATED_TOL, _FURTHER_BUDGET / 2, seed)
    failure = LimitError(f"no method gives {Figure.SHIFT_OUTPUT.value} for this line.")
    solved = _stand_in(line)
    is_known = solved is line or ceilings.is_faithful(line, solved, _roughly(solved))
    for solver in _takers(Figure.SHIFT_OUTPUT, solved):
        try:
            output = solver.shift_output(solved, request)
            return output if is_known else ceilings.unknown(output)
        except LimitError as error:
            failure = error
    raise failure


def _takers(figure: Figure, line: Line) -> Iterator[Solver]:
    return (solver for solver in providers(figure) if not solver.offer(line, solver.default_tol).refusal)


class Answers:
    """The first answer for a line, and the further ones that its other figures need. Each is computed once.

    A figure comes from the first of these that gives it and does not leave it rough, in whatever order the figures are
    read. If all leave it rough, it comes from the least rough.

    1. the solver of the cycle time, if it declares the figure;
    2. another deterministic one that declares it: any that has to be tried, and then the quickest;
    3. simulation.
    """

    def __init__(self, line: Line, request: Request, first: Answer) -> None:
        self.line, self.request, self.first = line, request, first
        self._known: list[tuple[Request, Answer]] = []

    @cached_property
    def output(self) -> OutputFigures:
        """The figures that have a solver's method to themselves: the gaps' correlations, and the time in the line."""
        solved = _stand_in(self.line)
        fit = ceilings.StandInFit() if solved is self.line else ceilings.fit(self.line, solved, _roughly(solved))
        return OutputFigures(self.line, solved, fit, self.request, *self.first)

    def holding(self, figure: Figure) -> Answer:
        """An answer whose solution holds the figure."""
        # Whoever asked for few digits, or for simulation, expects figures to match.
        if self.first.solution.accuracy == "statistical" and self.first.solution.holds(figure):
            return self.first
        answers = []
        try:
            for answer in self._answers(figure):
                if answer.solution.roughness(figure) <= self.request.good_enough:
                    return answer
                answers.append(answer)
        except LimitError:  # not even simulation takes the line
            if not any(answer.solution.holds(figure) for answer in answers):
                raise
        return min(answers, key=lambda answer: answer.solution.roughness(figure))

    def _answers(self, figure: Figure) -> Iterator[Answer]:
        yield self.first
        for solver, request in self._sources(figure):
            with suppress(LimitError):
                yield self._from(solver, request, figure)
        request = Request(_SIMULATED_TOL, _FURTHER_BUDGET, self.request.seed, frozenset({Figure.SD, Figure.GAP}))
        yield self._from(simulator(), request, figure)

    def _sources(self, figure: Figure) -> Iterator[tuple[Solver, Request]]:
        """The solvers to try between the first answer and simulation, and what to ask of each."""
        wanted = frozenset({figure, Figure.WAITS, Figure.SD} | ({Figure.GAP} if self.line.takt else set()))
        if figure in self.first.solver.provides_for(self.line) and figure not in self.request.figures:
            yield self.first.solver, replace(self.request, figures=wanted)
        modest = Request(min(self.request.tol, _FURTHER_TOL), _FURTHER_BUDGET, self.request.seed, wanted)
        others = [solver for solver in providers(figure, at_least="estimated") if solver != self.first.solver]
        try:
            ranked = candidates(_stand_in(self.line), modest, others)
        except LimitError:
            return
        for reach, _, solver, is_tentative in ranked:
            if reach <= _FURTHER_TOL:
                yield solver, modest
            if not is_tentative:
                return

    def _from(self, solver: Solver, request: Request, figure: Figure) -> Answer:
        """This solver's answer: a known one if it holds the figure or was asked for it in vain, or else a new one."""
        for asked, answer in self._known:
            is_same = answer.solver == solver and replace(asked, figures=request.figures) == request
            if is_same and (answer.solution.holds(figure) or figure in asked.figures):
                return answer
        answer = best_answer(self.line, request, [solver])
        self._known.append((request, answer))
        return answer
