"""Multilevel refinement by nested iteration: each level starts from the one before, and their changes give the error.

With d₀, d₁, d₂ the last changes of the answer from level to level, newest first, and ρ the rate that `spacing` trusts,

    error = 3 / (1 - ρ) × max(d₀, ρ d₁, ρ² d₂)  +  what the iteration left  +  what both of the last levels drop.

It is infinite before the third level, never below what roundoff leaves, and widened if the answer leaves the
elementary bounds. The same loop serves the stationary law and the start-up.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import Array
from uline.numerics.extrapolation import error_per_change, trusted_change
from uline.runtime import memory
from uline.solvers.base import USEFUL_ERROR, Request
from uline.solvers.lowrank import cost
from uline.solvers.lowrank.atom_spacing import AtomSpacing
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import LATTICE, LEVELS, REFINEMENT, ROUNDING, SLOPES
from uline.solvers.lowrank.spacing import Spacing

Detail = TypeVar("Detail")
Figures = TypeVar("Figures")


class Target(NamedTuple):
    """What is asked of one level."""

    iteration_error: float  # that its own iteration may leave
    final_error: float  # that is wanted of the last level
    budget: float


class SolvedLevel(NamedTuple, Generic[Detail]):
    """What one level found."""

    model: ReducedModel
    waits: Array  # [lap, machine], for the laps whose error is judged: one for the stationary law
    own_error: float  # of those laps' times, as far as the level can tell by itself
    dropped: float  # the greatest singular value that rounding left out
    rank: int  # the greatest of its trains
    work: float  # beyond building the model
    detail: Detail  # whatever else the caller keeps

    @property
    def times(self) -> Array:
        """The mean length of each lap."""
        return self.model.tour.busy_time + self.waits.sum(1)


class Refinement(NamedTuple, Generic[Detail]):
    """The best level, and the one before it if there is one."""

    fine: SolvedLevel[Detail]
    coarse: SolvedLevel[Detail] | None
    error: float  # of the laps' times
    error_per_change: float  # turns the difference of any figure between the two levels into its error
    work: float
    shortfall: str | None  # what stopped the refinement short of the tolerance


LevelSolver = Callable[[ReducedModel, SolvedLevel[Detail] | None, Target], SolvedLevel[Detail]]


def refinements(
    tour: ShiftedTour, request: Request, solve: LevelSolver[Detail], for_slopes: bool = False
) -> Iterator[Refinement[Detail]]:
    """Call ``solve(model, the level before, target)`` at one level after another, until the error is small enough.

    That is the first result, and there always is one. Further ones are finer still, for as long as levels are cheap.
    """
    spacing = AtomSpacing(tour, for_slopes) if tour.is_atomic else Spacing(tour)
    floor = REFINEMENT.finest * tour.at_means
    final_error = max(request.tol, REFINEMENT.finest) * tour.at_means
    best: Refinement[Detail] | None = None
    coarse: SolvedLevel[Detail] | None = None
    changes: list[float] = []
    work = level_work = 0.0
    growth = cost.ATOMIC_GROWTH if tour.is_atomic else cost.USUAL_GROWTH  # of the work from one level to the next
    share = 1 / SLOPES.work_factor if for_slopes and tour.is_atomic else 1  # slopes' own work is not counted here
    budget, is_answered = share * request.budget, False

    def next_is_affordable() -> bool:
        return work + growth * level_work <= budget

    shortfall = "the finest level was reached"
    for number in range(LEVELS.count):
        level = Level.at(number, len(tour), spacing.schedule)
        if number and not next_is_affordable():
            shortfall = "the budget of work was spent"
            break
        if (mesh := spacing.mesh(level, LATTICE.most_points)) is None:
            shortfall = f"its times are too sharp for a lattice of {LATTICE.most_points} points"
            break
        if not memory.fits(_memory(len(tour), mesh.lattice.size, level, coarse)):
            shortfall = "a finer level would not fit in memory"
            break

        model = ReducedModel(tour, mesh, level, for_slopes, coarse.waits[-1] if coarse else None)
        iteration_error = max(
            REFINEMENT.share_of_wanted * final_error,
            REFINEMENT.share_of_expected * _expected_error(tour, number, changes),
        )
        fine = _solved(solve, model, coarse, Target(iteration_error, final_error, budget - work - model.work))
        work_before, level_work = level_work, model.work + (fine.work if fine else level_work)
        growth = max(level_work / work_before, cost.LEAST_GROWTH) if work_before else growth
        work += level_work
        if fine is None:  # the next level starts afresh
            coarse, changes = None, []
            continue

        error = math.inf
        if coarse:
            changes.append(_distance(fine, coarse))
            error = remaining_error(changes, spacing.rate) + fine.own_error + floor
            error += _dropped_by_both(fine, coarse)
            error += REFINEMENT.outside_factor * _outside_bounds(tour, fine.times, error)
        # An earlier level stays the best only while it has the smaller error, and this one does not contradict it.
        latest = Refinement(fine, coarse, error, error_per_change(spacing.rate), work, None)
        if best is None or error <= best.error or _distance(fine, best.fine) > best.error:
            best = latest

        # The first three levels are the likeliest to agree by chance.
        doubtful = len(changes) == 2 and (level_work < REFINEMENT.cheap_level or len(tour) > REFINEMENT.long_line)
        if error <= request.tol * fine.times.max() and not (doubtful and next_is_affordable()):
            yield latest
            budget, is_answered = min(budget, share * REFINEMENT.polishing_work), True
            final_error = max(REFINEMENT.expected_ratio * min(final_error, error), floor)
        elif error <= REFINEMENT.at_finest * floor:
            shortfall = "rounding allows no more digits"
            break
        coarse = fine
    if best is None:
        raise LimitError(f"the method lowrank has no answer for this line: {shortfall}.")
    if not is_answered:
        yield best._replace(work=work, shortfall=shortfall)


def polished(
    results: Iterator[Refinement[Detail]],
    figures_of: Callable[[Refinement[Detail]], Figures],
    roughness: Callable[[Figures], float],
) -> Figures:
    """The figures of the first result at which they are of use, or have ceased to gain.

    Where ages have atoms, the cycle time has many digits long before a probability or a slope has two.
    """
    seen: list[float] = []
    for result in results:
        figures = figures_of(result)
        seen.append(roughness(figures))
        gains = len(seen) < 3 or seen[-1] < REFINEMENT.polishing_gain * seen[-3]
        if seen[-1] <= USEFUL_ERROR or not gains:
            break
    return figures


def remaining_error(changes: Sequence[float], rate: float) -> float:
    """The error left after these changes from level to level, if it falls by the factor `rate` with each."""
    if len(changes) < 2:
        return math.inf
    return error_per_change(rate) * trusted_change(changes[-REFINEMENT.changes_judged :], rate)


@contextmanager
def unless_unstable() -> Iterator[None]:
    """Leave the block quietly if its laps diverge. Projected steps are not positive, so on a coarse level they can."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        yield


def stagnant(dropped: float, before: float) -> float:
    """A dropped singular value counts in full if it has not fallen, and by a power of its fall otherwise."""
    return dropped * (dropped / before) ** REFINEMENT.fall_power if dropped < before else dropped


def _expected_error(tour: ShiftedTour, number: int, changes: Sequence[float]) -> float:
    """Roughly, of the level that is about to be solved."""
    if len(changes) < 2:
        return REFINEMENT.first_expected * REFINEMENT.expected_ratio**number * tour.at_means
    return trusted_change(changes[-2:], REFINEMENT.expected_ratio)


def _solved(
    solve: LevelSolver[Detail], model: ReducedModel, coarse: SolvedLevel[Detail] | None, target: Target
) -> SolvedLevel[Detail] | None:
    """None where the level's laps diverge."""
    with unless_unstable():
        found = solve(model, coarse, target)
        if np.isfinite(found.times).all():
            return found
    return None


def _distance(one: SolvedLevel[Detail], other: SolvedLevel[Detail]) -> float:
    return float(np.abs(one.times - other.times).max())


def _dropped_by_both(fine: SolvedLevel[Detail], coarse: SolvedLevel[Detail]) -> float:
    """What the change between two levels cannot show, since both leave it out: tails, ranks and basis functions."""
    model = fine.model
    if model.tour.has_points_on_atoms:  # singular values then come in bunches, and a fall tells nothing of the next
        ranks, bases = fine.dropped, REFINEMENT.dropped_atom_factor * model.dropped
    else:
        ranks = stagnant(fine.dropped, coarse.dropped)
        bases = REFINEMENT.dropped_basis_factor * stagnant(model.dropped, coarse.model.dropped)
    return model.level.tail * model.tour.at_means + model.scale * (REFINEMENT.dropped_rank_factor * ranks + bases)


def _outside_bounds(tour: ShiftedTour, times: Array, error: float) -> float:
    """By how much the times leave the range of any lap, from no waits to the most, if by more than their error."""
    below, above = tour.busy_time - times, times - tour.busy_time - tour.most_waits.sum()
    excess = float(np.max(np.maximum(below, above)))
    return excess if excess > error else 0.0


def _memory(machines: int, points: int, level: Level, coarse: SolvedLevel[Detail] | None) -> float:
    """The bytes that a level needs, judging by the one before it."""
    before = None
    if coarse:
        steps = coarse.model.steps
        functions = math.sqrt(np.mean([np.mean(step.ageing.sizes**2) for step in steps]))
        before = max(len(step.terms) for step in steps), functions, coarse.rank
    return cost.memory_of_level(machines, points, level.most_rank + ROUNDING.oversampling, before)
