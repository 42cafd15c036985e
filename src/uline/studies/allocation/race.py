"""Ranking staffings of one line by simulating them on the same random numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.model import Line
from uline.numerics.arrays import Array
from uline.runtime import progress
from uline.solvers import selection
from uline.solvers.base import Figure

INDIFFERENCE = 2e-4  # relative; a smaller gain in the cycle time does not count as one
_HEATS = 5
_BATCHES = 32
_FIRST_BATCH = 1024  # products in a batch of the first heat. Fewer would cost as much, in setting up each line
_GROWTH = 5  # from heat to heat
_SURE = 3.4  # standard errors; Student's t for a chance of 1 in 1,000, on one side
_FEWEST_KEPT = 4


class RaceOutcome(NamedTuple):
    """The place of the fastest line, and whether every other was shown to be no faster."""

    winner: int
    decided: bool


def race(lines: Sequence[Line], work: float, seed: int, needed: float | None = None) -> RaceOutcome:
    """Run heats, each longer than the last, and drop the lines that cannot beat the leader. A tie goes to the first.

    The differences from the leader are paired batch by batch, so that the draws' own noise cancels. Where the
    `work` does not pay for all that are left, only the best go on. If all clearly miss the cycle time that is
    `needed`, their order does not matter, and the race ends. The draws of `seed` itself are left unused,
    so that they can judge the winner afresh.
    """
    running, decided, leader = list(range(len(lines))), True, 0
    solver = selection.provider(Figure.PAIRED_RUNS, lines[0])
    per_batch = work / _HEATS / (_BATCHES * solver.work_per_product(lines[0]))  # products, over all lines of a heat
    for heat in range(_HEATS):
        batch = max(min(_FIRST_BATCH * _GROWTH**heat, int(per_batch / len(running))), _FIRST_BATCH)
        rows: list[Array] = []
        for place in running:
            progress.report("Ranking plans", (heat + len(rows) / len(running)) / _HEATS)
            rows.append(solver.paired_runs(lines[place], _BATCHES * batch, seed + 1 + heat))
        times = np.array(rows)
        means = times.mean(axis=1)
        slack = INDIFFERENCE * means.min()
        best = int((means <= means.min() + slack / 4).argmax())
        leader = running[best]
        open_ = _least_mean(times - times[best]) < -slack
        if needed is not None and _least_mean(times)[best] > needed:
            open_ &= _least_mean(times) <= needed
        rivals = [running[at] for at in np.argsort(means, kind="stable") if open_[at]]
        if not rivals:
            return RaceOutcome(leader, decided)
        room = max(len(lines) // 3 ** (heat + 1), _FEWEST_KEPT, int(per_batch / (_GROWTH * batch)))
        decided &= len(rivals) <= room
        running = sorted([leader, *rivals[:room]])
    return RaceOutcome(leader, False)


def _least_mean(rows: Array) -> Array:
    """What the mean of each row is surely above."""
    return rows.mean(axis=1) - _SURE * rows.std(axis=1, ddof=1) / np.sqrt(rows.shape[1])
