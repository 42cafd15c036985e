"""Atoms that survive in a line where some of the worker's times have a density.

A machine's *overrun* is its processing time less the time for which it has run when the worker arrives. The wait is
its positive part. A density anywhere in the lap smooths each age, and still the overrun may have atoms. Let the worker
wait for machine j, and go on to machine k with no density on the way. Whatever else varies cancels, and

    overrun of k  =  its last wait + (I_k + S_k) - (I_j + S_j).

A smooth lattice blurs such an atom at every level. That spoils the wait's distribution. If the atom is near 0, it
spoils the mean as well, and if it is at 0, the slopes have two sides. `scout` finds them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uline.model import Station
from uline.solvers.lowrank import scout
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import OVERRUNS


def tour_of(stations: Sequence[Station]) -> ShiftedTour:
    """The tour, with what is known of its overruns. One with a heavy atom near 0 gets points on its atoms."""
    tour = ShiftedTour.of(stations)
    has_atoms = np.array([[not time.is_continuous for time in visit] for visit in tour.visits]).any(axis=0)
    if not has_atoms.all() or not tour.awaited or tour.is_atomic:
        return tour

    smoothing = max((time.law.sd for time in tour.worker_times if time.is_continuous), default=0.0)
    near = min(smoothing, tour.at_means) * OVERRUNS.near_tie
    grain = OVERRUNS.grain * tour.at_means
    jumps, ties, is_nearly_tied = [], 0.0, False
    for overruns in scout.overruns(tour, OVERRUNS.laps, OVERRUNS.copies):
        grains, counts = np.unique(np.rint(overruns / grain), return_counts=True)
        chances = np.where(counts > 1, counts, 0) / len(overruns)
        upper = chances + OVERRUNS.deviations * np.sqrt(chances / len(overruns))
        jumps.append(float(upper[grains > 0].max(initial=0)))
        ties += float(upper[grains == 0].sum())
        is_nearly_tied |= chances[np.abs(grains) * grain <= near].max(initial=0) > OVERRUNS.heavy
    if is_nearly_tied and any(time.has_atoms() for time in tour.awaited):
        tour = ShiftedTour.of(stations, is_sharp=True)
    return replace(tour, wait_atoms=tuple(jumps), chance_of_ties=ties)
