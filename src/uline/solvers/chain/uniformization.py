"""Uniformization on a tensor of phases: the sum over n of w_n x U^n, where U = I + Q / Λ.

In the notation of `resolvent`, (y U)(i) = (1 - r(i) / Λ) y(i) + Σ_j q(j, i) y(j) / Λ. Horner's rule takes one such
product a term. Its entries do not depend on each other, so plain loops along a row vectorise.
"""

from collections.abc import Sequence

import numpy as np
from numba import uint64 as uint

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.chain.ageing import Tensor, Uniformization
from uline.solvers.chain.neighbours import SLICE, Neighbours, first_of_row

_ROW = 200  # the least entries of a row, so that the vector loops along it are long


class UniformizedSum:
    """Sums series on tensors with these axes, uniformized at this rate."""

    def __init__(self, axes: Sequence[Neighbours], rate: float) -> None:
        axes = [axis._replace(inflow=axis.inflow / rate, rate=axis.rate / rate) for axis in axes]
        cut = first_of_row(axes, _ROW)
        row = Neighbours.of(axes[cut:])
        # Within a row, the generator is held by its diagonals.
        strides = np.flatnonzero(np.bincount(row.back))
        inflows = np.zeros((len(strides), row.size))
        entries = np.repeat(np.arange(row.size), row.first[1:] - row.first[:-1])
        inflows[np.searchsorted(strides, row.back), entries] = row.inflow
        self._tables = (*Neighbours.of(axes[:cut]), strides, inflows, row.rate)

    def apply(self, tensor: Tensor, series: Uniformization) -> Tensor:
        """The sum, as a new tensor."""
        weights = series.weights[::-1].astype(tensor.dtype)
        total, terms = weights[0] * tensor, max(1, int(SLICE / len(tensor)))
        for start in range(1, len(weights), terms):
            _horner(total, tensor, weights[start : start + terms], *self._tables)
        return total


@kernel(fastmath={"contract"})
def _horner(
    y: Tensor,
    x: Tensor,
    weights: Tensor,
    row_first: Tensor,
    row_back: Tensor,
    row_inflow: Array,
    row_rate: Array,
    strides: Tensor,
    inflows: Array,
    rate: Array,
) -> None:
    """y ← y U + w x for each weight w. The rows go in descending order, so their neighbours still hold the old y."""
    length = uint(len(rate))
    old = np.empty(len(rate), y.dtype)
    for weight in weights:
        for row in range(len(row_rate) - 1, -1, -1):
            start, stay = uint(row) * length, 1 - row_rate[row]
            for i in range(length):
                old[i] = y[start + i]
                y[start + i] = abs(stay - rate[i]) * old[i] + weight * x[start + i]  # never below 0 by rounding
            for j in range(len(strides)):
                stride = uint(strides[j])
                for i in range(length - stride):
                    y[start + stride + i] += inflows[j, stride + i] * old[i]
            for n in range(row_first[row], row_first[row + 1]):
                source, inflow = start - uint(row_back[n]) * length, row_inflow[n]
                for i in range(length):
                    y[start + i] += inflow * y[source + i]
