"""A short simulation that tells which values the ages and the steps take, where these have atoms.

It places the lattice's points. Run again with the same draws and every value moved to a point, it also shows what the
lattice does to the waits. No figure comes from it, and its seed is fixed.

A jam of one in a million would never be met, though it decides the long run of a line whose machines tie. So half of
the copies of the line draw with *tempered* chances, p^0.25 in place of p, and count for less.
"""

from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour
from uline.solvers.lowrank.parameters import ATOMS


class Sighting(NamedTuple):
    """What the copies met."""

    values: Rule  # every age, every step's time and its parts. The weights of each of these add up to 1
    waits: Array  # [machine, draw], of the copies with the true chances


def scouted(tour: ShiftedTour, laps: int, copies: int, points: Array | None = None) -> Sighting:
    """Follow an even number of copies of the line from start-up: exactly, or on a lattice with these `points`."""
    rng, count = np.random.default_rng(laps), len(tour)
    draws = np.array([[_draws(time, laps, copies, rng) for time in visit] for visit in tour.visits])
    walks, processings, operations = draws.transpose(1, 0, 2, 3)  # each [machine, lap, copy]

    def placed(times: Array) -> Array:
        return times if points is None else _moved_to_points(times, points, rng)

    ages = np.full((count, copies), np.inf)  # at start-up every machine has finished
    ages_met, starts = np.empty((count, laps, copies, count)), np.empty_like(walks)
    placed_operations = placed(operations)
    for lap, machine in np.ndindex(laps, count):
        ages_met[machine, lap] = ages.T
        starts[machine, lap] = np.maximum(walks[machine, lap], processings[machine, lap] - ages[machine])
        step = placed(placed(starts[machine, lap]) + placed_operations[machine, lap])
        ages = placed(ages + step)
        ages[machine] = 0

    run_times = placed(np.einsum("klck->klc", ages_met) + placed(walks))
    waits = np.maximum(processings - run_times, 0)[:, :, : copies // 2].reshape(count, -1)
    mattering = np.where(ages_met <= tour.last_ages, ages_met, np.inf)  # beyond a machine's last, all ages are alike
    of_steps = [run_times, walks, operations, starts, starts + operations]
    values = np.concatenate([*mattering.transpose(3, 0, 1, 2), *of_steps])
    weights = np.repeat([1 - ATOMS.tempered_share, ATOMS.tempered_share], copies // 2) / (laps * copies // 2)
    return Sighting(Rule(values.ravel(), np.broadcast_to(weights, values.shape).ravel()), waits)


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
    return np.maximum(lows[panels] + widths[panels] * rng.random(panels.shape) - time.offset, 0)
