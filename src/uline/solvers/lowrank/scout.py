"""A short simulation that tells which values the ages and the steps take, where these have atoms.

It only places the lattice's points. No figure comes from it, and its seed is fixed.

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
    """What the copies met, each array as [lap, copy]."""

    run_times: list[Array]  # for each machine, how long it had run when the worker arrived
    others: list[Array]  # every other value that a step reads or writes: ages, and the step's time and its parts
    weights: Array  # [copy]: what a value counts for. They add up to 1 over all laps

    def rule(self, values: list[Array]) -> Rule:
        """These values in one flat list, with their weights."""
        nodes = np.array(values)
        return Rule(nodes.ravel(), np.broadcast_to(self.weights, nodes.shape).ravel())


def scouted(tour: ShiftedTour, laps: int, copies: int) -> Sighting:
    """Follow an even number of copies of the line from start-up."""
    rng = np.random.default_rng(laps)
    draws = np.array([[_draws(time, laps, copies, rng) for time in visit] for visit in tour.visits])
    count = len(tour)
    ages = np.full((count, copies), np.inf)  # at start-up every machine has finished
    ages_met, starts = np.empty((count, laps, count, copies)), np.empty((count, laps, copies))
    for lap, machine in np.ndindex(laps, count):
        walk, processing, operation = draws[machine, :, lap]
        ages_met[machine, lap] = ages
        starts[machine, lap] = np.maximum(walk, processing - ages[machine])
        ages += starts[machine, lap] + operation
        ages[machine] = 0

    walks, operations = draws[:, 0], draws[:, 2]
    run_times = [ages_met[machine, :, machine] + walks[machine] for machine in range(count)]
    # Beyond the longest processing time, all ages are alike.
    mattering = np.where(ages_met <= tour.last_ages[:, None], ages_met, np.inf)
    others = [*mattering.transpose(0, 2, 1, 3).reshape(-1, laps, copies), *walks, *operations, *starts]
    weights = np.repeat([1 - ATOMS.tempered_share, ATOMS.tempered_share], copies // 2) / (laps * copies // 2)
    return Sighting(run_times, [*others, *(starts + operations)], weights)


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
