"""Which solvers can give a figure, and in which order their offers put them."""

import math
from collections.abc import Sequence

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.distributions import ACCURACIES, Accuracy
from uline.runtime.options import option
from uline.solvers.base import Figure, Request, Solver
from uline.solvers.contest import HOPELESS_BUDGET, Candidate
from uline.solvers.methods import SOLVERS

_INSTANT = 0.03  # an offer this low is taken at once: the earlier methods give more, and asking the others has its cost
_STATISTICAL_WEIGHT = 5.0  # of a simulation's work: at one error of the cycle time, its other figures are far rougher
_MOST_DIGITS, _FEWEST_DIGITS = 14, 2  # between which a method is asked what it can reach


def providers(figure: Figure, at_least: Accuracy = "statistical") -> list[Solver]:
    """The solvers that declare the figure with this accuracy or a stronger one."""
    good_enough = ACCURACIES[: ACCURACIES.index(at_least) + 1]
    return [solver for solver in SOLVERS if solver.provides.get(figure) in good_enough]


def simulator() -> Solver:
    """The solver whose cycle time is statistical. It is the last resort for every figure."""
    return next(solver for solver in SOLVERS if solver.provides[Figure.CYCLE_TIME] == "statistical")


def candidates(line: Line, request: Request, solvers: Sequence[Solver]) -> list[Candidate]:
    """The solvers that take the line: first those that reach the tolerance soonest, then those that come nearest.

    One whose offer is tentative leads, since only a try shows its work.
    """
    found, refusals, doubtful = [], [], []
    for solver in solvers:
        offer = solver.offer(line, request.tol)
        if offer.refusal:
            refusals.append(f"the method {solver.name} cannot take this line: {offer.refusal.rstrip('.')}")
        if not offer.refusal and offer.work <= request.budget:
            found.append(Candidate(request.tol, offer.work, solver, offer.is_tentative))
            if offer.work <= _INSTANT and not offer.is_tentative:
                break
        else:
            doubtful.append((solver, offer.refusal))
    if not found:
        found = [near for solver, refusal in doubtful if (near := _nearest(line, request, solver, refusal))]
    if not found:
        advice = f" Leave out {option('method')}, and one is chosen that can." if len(solvers) == 1 else ""
        raise LimitError("; ".join(refusals) + "." + advice)
    return sorted(found, key=lambda one: (one.reach, not one.is_tentative, _weighted_work(one), one.solver.name))


def _weighted_work(candidate: Candidate) -> float:
    is_statistical = candidate.solver.provides[Figure.CYCLE_TIME] == "statistical"
    return candidate.work * (_STATISTICAL_WEIGHT if is_statistical else 1)


def _nearest(line: Line, request: Request, solver: Solver, refusal: str | None) -> Candidate | None:
    """Loosen the tolerance, a digit at a time, until the solver expects to reach it."""
    most_digits = min(_MOST_DIGITS, math.ceil(-math.log10(request.tol)) - 1)
    work = math.inf
    for digits in range(most_digits, _FEWEST_DIGITS - 1, -1):
        offer = solver.offer(line, 10.0**-digits)
        if not offer.refusal and offer.work <= min(request.budget, HOPELESS_BUDGET):
            return Candidate(10.0**-digits, offer.work, solver)
        refusal, work = refusal and offer.refusal, offer.work
    return None if refusal else Candidate(1.0, work, solver)
