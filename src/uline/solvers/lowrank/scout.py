"""A short simulation that tells which values the ages and the steps take, where these have atoms.

It places the lattice's points. Run again with the same draws and every value moved to a point, it also shows what the
lattice does to the waits. No figure comes from it, and its seed is fixed.

A jam of one in a million would never be met, though it decides the long run of a line whose machines tie. So half of
the copies of the line draw with *tempered* chances, p^0.25 in place of p, and count for less.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour
from uline.solvers.lowrank.parameters import ATOMS


class SampledStep(NamedTuple):
    """One step of all copies. Each time is an array [copy]."""

    ages: Array  # [machine, copy], before the step
    walk: Array
    run_time: Array  # for which the machine has run when the worker arrives
    processing: Array
    start: Array  # of the operation
    operation: Array


def values_met(tour: ShiftedTour, laps: int, copies: int) -> Rule:
    """Every age, and every step's time and its parts. Over all laps, the weights of any one of these add up to 1."""
    rows = []
    for step in _steps(tour, laps, copies, None):
        rows.append(np.where(step.ages <= tour.last_ages[:, None], step.ages, np.inf))  # greater ones are all alike
        rows.append(np.array([step.walk, step.run_time, step.start, step.operation, step.start + step.operation]))
    values = np.concatenate(rows)
    weights = np.repeat([1 - ATOMS.tempered_share, ATOMS.tempered_share], copies // 2) / (laps * copies // 2)
    return Rule(values.ravel(), np.tile(weights, len(values)))


def overruns(tour: ShiftedTour, laps: int, copies: int, points: Array | None = None) -> Array:
    """[machine, draw]: the wait, or if negative the idle time, after the first lap and with the true chances.

    With `points`, the draws are the same and the line runs on that lattice.
    """
    times = np.array([step.processing - step.run_time for step in _steps(tour, laps, copies, points)])
    return times.reshape(laps, len(tour), copies)[1:, :, : copies // 2].transpose(1, 0, 2).reshape(len(tour), -1)


def _steps(tour: ShiftedTour, laps: int, copies: int, points: Array | None) -> Iterator[SampledStep]:
    """Follow an even number of copies of the line from start-up."""
    rng = np.random.default_rng(laps)
    draws = np.array([[_draws(time, laps, copies, rng) for time in visit] for visit in tour.visits])

    def placed(times: Array) -> Array:
        return times if points is None else _moved_to_points(times, points, rng)

    ages = np.full((len(tour), copies), np.inf)  # every machine has finished
    for lap, machine in np.ndindex(laps, len(tour)):
        walk, processing, operation = draws[machine, :, lap]
        start = np.maximum(walk, processing - ages[machine])
        yield SampledStep(ages, walk, placed(ages[machine] + placed(walk)), processing, start, operation)
        ages = placed(ages + placed(placed(start) + placed(operation)))
        ages[machine] = 0


def _moved_to_points(times: Array, points: Array, rng: np.random.Generator) -> Array:
    """Each time to the point below or above it, with the chances that keep its mean. That is linear interpolation."""
    places = np.interp(times, points, np.arange(len(points)))
    return points[np.minimum(places + rng.random(times.shape), len(points) - 1).astype(np.intp)]


def _draws(time: ShiftedTime, laps: int, copies: int, rng: np.random.Generator) -> Array:
    """[lap, copy]: the first half of the copies by the true chances, and the second by tempered ones.

    A density is taken as even on each of its panels, and an atom as a panel of no width.
    """
    (values, weights), parts = time.law.pieces
    lows = np.concatenate([values, *(shift + body.edges[:-1] for _, shift, body in parts)])
    widths = np.concatenate([0 * values, *(np.diff(body.edges) for _, _, body in parts)])
    chances = np.concatenate([weights, *(weight * np.abs(np.diff(body.sf(body.edges))) for weight, _, body in parts)])
    both = chances, chances**ATOMS.tempering
    panels = np.hstack([rng.choice(len(own), (laps, copies // 2), p=own / own.sum()) for own in both])
    return lows[panels] + widths[panels] * rng.random(panels.shape) - time.offset
