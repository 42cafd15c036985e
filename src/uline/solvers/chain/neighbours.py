"""The sparsity pattern of a Kronecker sum Q_1 ⊕ ... ⊕ Q_d, as tables of neighbours in CSR layout.

A tensor is flat, in C order. Along each axis, mass moves only to higher indices. The axes are split in two,
Q = Q_rows ⊕ Q_entries, and each part has its own small table. A *row* is the block of the last few axes, so a neighbour
on one of the first axes is a whole row.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.processing import Phases

_SHORTEST_ROW = 8  # a vector's width
_LONGEST = 16  # times the wanted length of a row, beyond which a shorter one is better: it stays in the cache
SLICE = 3e7  # entries that a kernel passes over before it returns to Python, where Ctrl-C is seen


class Neighbours(NamedTuple):
    """The entries of one axis or of several. The neighbours of entry i are n = first[i], ..., first[i + 1] - 1.

    The nearest neighbour comes last, since forward substitution has it ready last.
    """

    first: Tensor
    back: Tensor  # how far back neighbour n lies
    inflow: Array  # the rate at which mass comes from it
    rate: Array  # at which mass leaves entry i

    @property
    def size(self) -> int:
        return len(self.rate)

    @classmethod
    def of(cls, axes: Sequence["Neighbours"]) -> "Neighbours":
        """Of the Kronecker sum of these."""
        return reduce(lambda slow, fast: cls(*_kronecker_sum(*slow, *fast)), axes) if axes else _NO_AXIS

    @classmethod
    def of_machine(cls, phases: Phases, *, busy: bool, back: bool) -> "Neighbours":
        """One machine's axis. With `busy` it lacks the state done.

        With `back` it is that of the transposed generator, counted by the phases left, which is triangular the same
        way round.
        """
        return cls(*_axis(*phases.moves, phases.count, busy, back))


_NO_AXIS = Neighbours(np.zeros(2, np.int64), np.empty(0, np.int64), np.empty(0), np.zeros(1))


def first_of_row(axes: Sequence[Neighbours], wanted: int) -> int:
    """The axis with which a row starts, for rows of at least `wanted` entries but not of many times that."""
    cut = len(axes) - 1
    while cut and (row := math.prod(axis.size for axis in axes[cut:])) < wanted:
        if row >= _SHORTEST_ROW and row * axes[cut - 1].size > _LONGEST * wanted:
            break
        cut -= 1
    return cut


@kernel
def _axis(
    sources: Tensor, targets: Tensor, rates: Array, done: int, busy: bool, back: bool
) -> tuple[Tensor, Tensor, Array, Array]:
    """The arrays of a `Neighbours`, by a counting sort of moves that are ordered by source and then by target."""
    size = done if busy else done + 1
    first, leaving = np.zeros(size + 2, np.int64), np.zeros(size, np.float64)
    for move in range(len(rates)):
        own = size - 1 - sources[move] if back else sources[move]
        leaving[own] += rates[move]
        if targets[move] < size:
            first[2 + (own if back else targets[move])] += 1
    for entry in range(size):
        first[entry + 2] += first[entry + 1]
    distance, inflow = np.empty(first[-1], np.int64), np.empty(first[-1], np.float64)
    for place in range(len(rates)):
        move = len(rates) - 1 - place if back else place
        if targets[move] < size:
            entry = size - 1 - sources[move] if back else targets[move]
            distance[first[entry + 1]], inflow[first[entry + 1]] = targets[move] - sources[move], rates[move]
            first[entry + 1] += 1  # from where this entry's neighbours start to where they end
    return first[:-1], distance, inflow, leaving


@kernel
def _kronecker_sum(
    slow_first: Tensor,
    slow_back: Tensor,
    slow_inflow: Array,
    slow_rate: Array,
    fast_first: Tensor,
    fast_back: Tensor,
    fast_inflow: Array,
    fast_rate: Array,
) -> tuple[Tensor, Tensor, Array, Array]:
    """The arrays of a `Neighbours` whose entries are the pairs (i, j), with j the faster to change."""
    stride = len(fast_rate)
    count, neighbours = len(slow_rate) * stride, len(slow_back) * stride + len(slow_rate) * len(fast_back)
    first, rate = np.empty(count + 1, np.int64), np.empty(count, np.float64)
    back, inflow = np.empty(neighbours, np.int64), np.empty(neighbours, np.float64)
    first[0] = n = 0
    for i in range(len(slow_rate)):
        for j in range(stride):
            for own in range(slow_first[i], slow_first[i + 1]):
                back[n], inflow[n] = slow_back[own] * stride, slow_inflow[own]
                n += 1
            for own in range(fast_first[j], fast_first[j + 1]):
                back[n], inflow[n] = fast_back[own], fast_inflow[own]
                n += 1
            first[i * stride + j + 1], rate[i * stride + j] = n, slow_rate[i] + fast_rate[j]
    return first, back, inflow, rate
