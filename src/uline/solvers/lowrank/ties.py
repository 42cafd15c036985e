"""Machines that tie, or nearly tie, as the bottleneck.

Their shares of the waiting settle far more slowly than their sum W. A machine falls behind or catches up only through
its idle time D, and one event moves its share by at most all of W. So it forgets where it started after about

    W / E min(D, W)        laps.

E D = c - E I - E S is known. But a jam elsewhere adds hours to it and still counts as one event, so it is clipped.
"""

import math

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import FIGURES


def laps_to_settle(tour: ShiftedTour, cycle_time: float) -> float:
    """Those of the bottleneck's closest rival, or 0 if it has none."""
    waiting, idle = cycle_time - tour.busy_time, float(_rivals_idle(tour, cycle_time, 0.0).min())
    return waiting / max(idle, waiting / FIGURES.most_laps_to_settle) if waiting > 0 else 0.0


def shares_in_doubt(tour: ShiftedTour, cycle_time: float, error: float) -> Array:
    """For each machine, the share of all waiting that may belong to another, given the cycle time's error.

    Where the idle time is not far above that error, the lattice's numerical diffusion decides which machine is waited
    for, and levels can agree on shares that are wrong.
    """
    return error / np.maximum(FIGURES.tie_margin * _rivals_idle(tour, cycle_time, error), error)


def _rivals_idle(tour: ShiftedTour, cycle_time: float, error: float) -> Array:
    """The least that E min(D, W) may be. The bottleneck gets its closest rival's, and one never waited for infinity."""
    # An *outlier* is a time that exceeds its mean by a whole cycle. It leaves every other machine idle for W or more.
    laws = [[time.law for time in visit] for visit in tour.visits]
    chances = np.array([[law.sf(law.mean + cycle_time) for law in own] for own in laws])
    excesses = np.array([[law.excess(law.mean + cycle_time) for law in own] for own in laws]) + cycle_time * chances

    def of_others(values: Array) -> Array:
        """The sum over all times but a machine's own processing and operation."""
        return values.sum() - values[:, 1:].sum(1)

    idle = cycle_time - error - np.array([processing.mean + operation.mean for _, processing, operation in laws])
    through_outliers = (cycle_time - tour.busy_time) * -np.expm1(-of_others(chances))
    idle = np.maximum(idle - of_others(excesses), 0) + through_outliers
    idle[tour.most_waits == 0] = math.inf
    idle[idle.argmin()] = np.partition(idle, 1)[1]
    return idle
