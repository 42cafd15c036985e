"""One step of the chain as explicit matrices, by SciPy alone.

The states of some machines are all their combinations of phases left, in C order with the machines in the line's
order. A row of the matrix is found by following its state through the step.

Few states need be followed. Only the machine ahead bears on how long a step takes, and an Erlang machine's phases are
all alike. So the other Erlang machines are taken as just started: the joint law of how many of their phases end gives
the rows for all their counts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from uline.numerics.arrays import Array
from uline.runtime.progress import report
from uline.solvers.chain.form import StepTimes
from uline.solvers.chain.tour import Machines, PhaseTour
from uline.solvers.sparse.cost import followed
from uline.solvers.sparse.running import Running, phases_left

_BLOCK = 1 << 20  # entries of a block of columns


class StepMatrices(NamedTuple):
    """From the states as one operation ends."""

    transition: Any  # a CSR array, to the states as the next operation ends
    walk: Array  # from each count of phases that the next machine can have then, to its count when the worker arrives
    ahead: Any  # each state's row in `walk`
    defect: float  # the most that solves with cycles have added to a row's error, summed over the row

    def arrival(self, state: Array) -> Array:
        """The chances of the phases that the worker finds left at the next machine."""
        return np.bincount(self.ahead, state, len(self.walk)) @ self.walk


def step_matrices(tour: PhaseTour, left: int, times: StepTimes) -> StepMatrices:
    """From the end of the operation at machine `left` to the end of that at the next."""
    report(f"Building the matrices of {tour.states_in_words()}", left / len(tour))
    reached = (left + 1) % len(tour)
    before, after = (tuple(k for k in tour.running if k != stage) for stage in (left, reached))
    in_full = followed(tour, left)
    chances, arrivals, defect = _follow(tour, left, in_full, after, times)

    def stride(machine: int, machines: Machines) -> int:
        return tour.size(tuple(k for k in machines if k > machine))

    starts = phases_left(tour, in_full)
    rows, columns = starts @ np.array([stride(k, before) for k in in_full], int), np.zeros(len(starts), int)
    for machine in after:  # `chances` has an axis for the pairs (row, column) so far, and one for each machine to come
        chances = chances.reshape(len(rows), tour.phases[machine] + 1, -1)
        if machine == left or machine in in_full:
            was, now = np.zeros(chances.shape[1], int), np.arange(chances.shape[1])
        else:
            was, now = np.tril_indices(chances.shape[1])
            ended = np.concatenate([np.cumsum(chances, axis=1), chances], axis=1)[:, ::-1]  # exactly, then at least
            chances = ended[:, np.where(now > 0, was - now, chances.shape[1] + was)]
        rows = np.add.outer(rows, was * stride(machine, before)).ravel()
        columns = np.add.outer(columns, now * stride(machine, after)).ravel()
    indices = rows.astype(np.int32), columns.astype(np.int32)
    transition = sparse.csr_array((chances.ravel(), indices), shape=(tour.size(before), tour.size(after)))
    transition.eliminate_zeros()
    transition.sum_duplicates()

    # The next machine runs by itself during the walk, so any one start for each of its counts gives its arrival.
    counts = tour.phases[reached] + 1 if reached in in_full else 1
    walk = arrivals[np.arange(counts) * stride(reached, in_full)]
    return StepMatrices(transition, walk, np.arange(tour.size(before)) // stride(reached, before) % counts, defect)


def _follow(
    tour: PhaseTour, left: int, in_full: Machines, after: Machines, times: StepTimes
) -> tuple[Array, Array, float]:
    """The chances of the states `after`, and of the phases on arrival, with a row for each state of the machines
    `in_full`. All others have just started. Also the `defect`."""
    reached = (left + 1) % len(tour)
    walking, operating = Running(tour, tuple(sorted({*tour.running, reached}))), Running(tour, after)
    start_chances, own_column = np.ones(walking.size), np.zeros(walking.size, int)
    for machine in walking.machines:
        if machine in in_full:
            own_column = own_column * (tour.phases[machine] + 1) + walking.left_at(machine)
        else:
            start_chances *= tour.runs[machine].start[::-1][walking.left_at(machine)]
    states = np.arange(walking.size)
    starts = sparse.csc_array((start_chances, (states, own_column)))
    marginal = sparse.csr_array((np.ones(walking.size), (walking.left_at(reached), states)))

    chances, arrivals, defect = [], [], 0.0
    count = tour.size(in_full)
    for block in np.array_split(np.arange(count), min(count, math.ceil(count * walking.size / _BLOCK))):
        walking.defect = operating.defect = 0.0
        columns = walking.aged(starts[:, block].toarray(order="C"), times.walk)
        arrivals.append((marginal @ columns).T)
        chances.append(operating.aged(walking.waited(columns, reached), times.operation).T)
        defect = max(defect, walking.defect + operating.defect)
    return np.maximum(np.concatenate(chances), 0), np.concatenate(arrivals), defect
