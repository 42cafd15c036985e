"""One step of the chain as explicit matrices, by SciPy alone.

The states of some machines are all their combinations of phases left, in C order with the machines in the line's
order. A row of the matrix is found by following its state through the step.

Few states need be followed. Only the machine ahead bears on how long a step takes, and `conditional` follows all its
phases at once. An Erlang machine's phases are all alike, so the other Erlang machines are taken as just started: the
joint law of how many of their phases end gives the rows for all their counts.

The others age through the walk, the wait and the operation. Ageings commute, so they are applied in reverse order,
which is the one that the backward equation of the machine ahead needs.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from uline.numerics.arrays import Array
from uline.runtime.progress import report
from uline.solvers.chain.ageing import KroneckerProducts
from uline.solvers.chain.form import StepTimes
from uline.solvers.chain.processing import ErlangPhases
from uline.solvers.chain.tour import Machines, PhaseTour
from uline.solvers.sparse.conditional import ConditionalLaws
from uline.solvers.sparse.cost import followed
from uline.solvers.sparse.running import Running, phases_left

_BLOCK = 1 << 20  # entries of a block of columns
_NO_MACHINE = ErlangPhases(0, 0.0)


class StepMatrix(NamedTuple):
    """From the states as one operation ends."""

    matrix: Any
    defect: float  # the most that a row's error, summed over the row, exceeds what the form's own times allow for


def arrival_matrix(tour: PhaseTour, left: int, times: StepTimes) -> StepMatrix:
    """From the phases that the next machine has left as the operation at `left` ends, to those as the worker arrives.

    It is dense. A machine that is alone has always just started, and so has a single row.
    """
    run = tour.runs[(left + 1) % len(tour)]
    if len(tour) == 1 and isinstance(times.walk, KroneckerProducts):
        return StepMatrix((times.walk.weights @ times.walk.over(run).from_start())[None, ::-1], 0.0)
    if len(tour) == 1:  # its one law is aged forward
        forward = ConditionalLaws(_NO_MACHINE, Running(tour, tour.running))
        return StepMatrix(forward.aged(run.start[None, ::-1, None], times.walk)[0].T, forward.defect)
    backward = ConditionalLaws(run, Running(tour, ()))
    return StepMatrix(backward.aged(np.eye(run.count + 1)[:, None], times.walk)[:, 0], backward.defect)


def transition_matrix(tour: PhaseTour, left: int, times: StepTimes) -> StepMatrix:
    """From the end of the operation at machine `left` to the end of that at the next, as a CSR array."""
    if len(tour) == 1:  # it has one state
        return StepMatrix(sparse.csr_array([[1.0]]), 0.0)
    report(f"Building the matrices of {tour.states_in_words()}", left / len(tour))
    reached = (left + 1) % len(tour)
    before, after = (tuple(k for k in tour.running if k != stage) for stage in (left, reached))
    in_full = followed(tour, left)
    chances, defect = _follow(tour, reached, in_full, after, times)
    if reached in before:
        in_full = (reached, *in_full)
    else:  # it never runs
        chances = np.tensordot(tour.runs[reached].start[::-1], chances, 1)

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
    return StepMatrix(transition, defect)


def _follow(tour: PhaseTour, reached: int, in_full: Machines, after: Machines, times: StepTimes) -> tuple[Array, float]:
    """The chances of the states `after`, for each count of phases left at the machine `reached` and each state of the
    machines `in_full`. All others have just started. Also the `defect`."""
    others = Running(tour, after)
    start_chances, own_column = np.ones(others.size), np.zeros(others.size, int)
    for machine in after:
        if machine in in_full:
            own_column = own_column * (tour.phases[machine] + 1) + others.left_at(machine)
        else:
            start_chances *= tour.runs[machine].start[::-1][others.left_at(machine)]
    starts = sparse.csc_array((start_chances, (np.arange(others.size), own_column)))
    operating, walking = ConditionalLaws(_NO_MACHINE, others), ConditionalLaws(tour.runs[reached], others)

    count, defect = tour.size(in_full), 0.0
    chances = np.empty((tour.phases[reached] + 1, count, others.size))
    for block in np.array_split(np.arange(count), min(count, math.ceil(chances.size / _BLOCK))):
        operating.defect = walking.defect = 0.0
        (operated,) = operating.aged(starts[:, block].toarray(order="C")[None], times.operation)
        laws = walking.aged(walking.after_wait(operated), times.walk)
        chances[:, block] = np.maximum(laws, 0).swapaxes(1, 2)
        defect = max(defect, operating.defect + walking.defect)
    return chances, defect
