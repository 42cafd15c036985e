"""The distribution of the wait at a machine.

Let Z = a + R be the time for which the machine has run when the worker arrives. Its law is that of the head's age
convolved with the walk's, and it is independent of I. So

    P(W > w) = E P(I > Z + w),        E W² = ∫ 2 w P(W > w) dw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.distributions import Accuracy, Discrete, Distribution
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank.fixed_point import FixedPoint
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.offsets import ShiftedTime
from uline.solvers.lowrank.parameters import FIGURES, LATTICE, OFFSETS
from uline.solvers.lowrank.refinement import Refinement, SolvedLevel


@dataclass(frozen=True, eq=False)
class InterpolatedSurvival:
    """P(W > w) by its values on a lattice, where it is smooth."""

    lattice: Lattice
    values: Array

    def __call__(self, times: Array) -> Array:
        return self.lattice.at(times) @ self.values


@dataclass(frozen=True, eq=False)
class SummedSurvival:
    """P(W > w) as a sum over the values of Z, which keeps its jumps."""

    processing: ShiftedTime
    run_time: Rule  # the law of Z

    def __call__(self, times: Array) -> Array:
        return self.processing.sf_past_jumps(times[:, None] + self.run_time.nodes) @ self.run_time.weights


@dataclass(frozen=True, repr=False, eq=False)
class Wait(Distribution):
    """The wait at one machine. Its chances are right to an absolute error, so far tails mean nothing."""

    first_moment: float
    second_moment: float
    survival: Callable[[Array], Array]
    error: float = 1.0
    offset: float | None = None  # where `survival` keeps its jumps: the time from which a processing time counts
    accuracy: Accuracy = "estimated"

    def mean(self) -> float:
        return self.first_moment

    def var(self) -> float:
        return max(self.second_moment - self.first_moment**2, 0.0)

    def _sf(self, times: Array) -> Array:
        return np.clip(self.survival(times), 0, 1)

    def _isf(self, tails: Array) -> Array:
        """The search ends a hair before a jump, since `sf_past_jumps` counts that as at it. This goes back on to it."""
        times = super()._isf(tails)
        return times if self.offset is None else times + (times > 0) * OFFSETS.past_jump * (times + self.offset)


def sharing(total: float, waits: Array, most_waits: Array) -> Array:
    """These waits, moved in proportion towards 0 or towards their upper bounds until they add up to the total.

    Their sum is known better than any of them, since what one machine's lacks another's has too much.
    """
    excess = waits.sum() - total
    room = waits if excess > 0 else most_waits - waits
    return waits - room * min(abs(excess) / (room.sum() or 1), 1) * np.sign(excess)


def wait_distributions(levels: Refinement[FixedPoint], means: Array, in_doubt: Array) -> tuple[Distribution, ...]:
    """The waits at the fine level. `in_doubt` is each machine's share of the waiting that ties leave unsettled.

    An error is 1 where the levels give none. Otherwise it is the greatest change from the coarse level, and what that
    cannot show: jumps that both blur, and what the iteration and the ties leave.
    """
    fine, coarse, model = levels.fine, levels.coarse, levels.fine.model
    rougher = _waits(coarse, means) if coarse and math.isfinite(levels.error) else None
    per_change = FIGURES.atomic_change_factor if model.tour.has_points_on_atoms else levels.error_per_change
    unsettled = (fine.detail.wait_error + levels.error) / model.scale + in_doubt
    found: list[Distribution] = []
    for machine, wait in enumerate(_waits(fine, means)):
        if not model.tour.most_waits[machine]:
            found.append(Discrete((0.0,)))
        elif rougher is None:
            found.append(wait)
        else:
            probes = _probes(model.lattice.points, model.tour.visits[machine].processing)
            chances = wait.survival(probes)
            change = np.abs(chances - rougher[machine].survival(probes)).max()
            outside = max(-chances.min(), chances.max() - 1, 0)
            error = per_change * change + outside + FIGURES.blur_factor * model.blurs[machine] + unsettled[machine]
            # Waiting that belongs to another machine may be spread thin, over all of this one's waits.
            error += abs(chances[0]) * min(in_doubt[machine] * means.sum() / (means[machine] or math.inf), 1)
            found.append(replace(wait, error=float(error) if error < FIGURES.most_trusted else 1.0))
    return tuple(found)


def _probes(points: Array, processing: ShiftedTime) -> Array:
    """Waits at which to compare two levels: on, between and just before the points, and a heavy atom less each."""
    times = np.r_[points, (points[1:] + points[:-1]) / 2, points[1:] * (1 - FIGURES.before_point)]
    values, chances = processing.atoms
    heaviest = values[np.argsort(chances)[-1:]]
    return np.r_[times, np.subtract.outer(heaviest, times).ravel().clip(0)]


def _waits(level: SolvedLevel[FixedPoint], means: Array) -> list[Wait]:
    model, lattice = level.model, level.model.lattice
    kept_lattice = lattice.without_tables()
    times, weights = lattice.panels()
    square_weights = (2 * times * weights) @ lattice.at(times)  # ∫ 2 w ℓ_j(w) dw
    waits = []
    for machine, state in enumerate(level.detail.states):
        processing, arrival = model.tour.visits[machine].processing, model.arrivals[machine]
        run_time = state @ model.steps[machine].basis.dual @ lattice.convolving(arrival.walk)
        survival: Callable[[Array], Array]
        if model.tour.has_points_on_atoms:
            survival = SummedSurvival(processing, Rule(lattice.points, run_time))
            values, chances = processing.law.quadrature(lattice.points + processing.offset, LATTICE.moment_order)
            left_to_run = np.maximum(values - processing.offset - lattice.points[:, None], 0)
            square = run_time @ left_to_run**2 @ chances
        else:
            survival = InterpolatedSurvival(kept_lattice, run_time @ lattice.at_sums(arrival.survival))
            square = square_weights @ survival.values + model.builder.square_beyond(processing)
        offset = processing.offset if model.tour.has_points_on_atoms else None
        waits.append(Wait(float(means[machine]), float(square), survival, offset=offset))
    return waits
