"""The passes over the states where some time has general phases, so that a block is not triangular as it stands.

Within a block the tokens' phases move independently, so its generator is the Kronecker sum Q = Q₁ ⊕ ... ⊕ Q_d. A pass
needs, for each block, the solution of  -Q x = b.

That is found directly, as in the method of Bartels and Stewart: change each axis to the basis of `schur`, substitute,
and change back. So the work depends neither on how stiff the rates are nor on how often a cycle is run through.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.ctmc.blocks import IS_WATCHED, PLACE, Blocks
from uline.solvers.ctmc.kernels import MOST_AXES, is_instant, pull_instant, pull_links, push_instant, push_links
from uline.solvers.ctmc.phases import Rows
from uline.solvers.ctmc.schur import SchurForms
from uline.solvers.ctmc.tables import Table

Complex = NDArray[np.complex128]

_FUSED = {"contract"}


class Axes(NamedTuple):
    """Those of a block that have more than one entry, the innermost first."""

    kinds: Table  # see `SchurForms`
    sizes: Table
    strides: Table
    lone_rate: float  # at which the times of the other axes end


@kernel
def backward(
    blocks: Blocks,
    factors: SchurForms,
    rounding: float,
    first: int,
    stop: int,
    reward: float,
    carry: float,
    values: Array,
) -> float:
    """As `kernels.backward`. Returns a bound on the defects in these blocks, which judges the solves after the fact.

    The *defect* of a state is |r(s) + Σ rate (v(next) - v(s))| / Σ rate, with the rates as they were given.
    That sum is itself off by at most the share `rounding` of its terms' absolute values.
    """
    defect = 0.0
    for block in range(stop - 1, first - 1, -1):
        if is_instant(blocks, block):
            pull_instant(blocks, block, values)
            continue
        axes, low = _axes(blocks, factors, block), blocks.offsets[block]
        own = values[low : blocks.offsets[block + 1]]
        drift, gross = np.empty(len(own)), np.empty(len(own))
        for s in range(len(own)):
            own[s] = drift[s] = reward + carry * own[s]
            gross[s] = abs(drift[s])
        pull_links(blocks, block, values)
        _solve(factors, axes, own)

        for a, kind in enumerate(axes.kinds):
            _add_drift(factors.moves, factors.firsts[kind], axes.sizes[a], axes.strides[a], own, drift, gross)
        for n in range(blocks.first_links[block], blocks.first_links[block + 1]):
            source, target = blocks.links[n, 0], blocks.links[n, 1]
            term = blocks.weights[n] * (values[target] - values[source])
            drift[source - low] += term
            gross[source - low] += abs(term)
        leaving = _diagonal(factors.rates, factors.firsts, axes, len(own))
        for s in range(len(own)):
            defect = max(defect, (abs(drift[s]) + rounding * gross[s]) / leaving[s])
    return defect


@kernel
def forward(blocks: Blocks, transposed: SchurForms, first: int, stop: int, flows: Array) -> None:
    """As `kernels.forward`. The transposed factors number the phases in reverse, and so the states of a block too."""
    for block in range(first, stop):
        if is_instant(blocks, block):
            push_instant(blocks, block, flows)
            continue
        last = blocks.offsets[block + 1] - 1
        own = np.empty(last + 1 - blocks.offsets[block])
        for s in range(len(own)):
            own[s] = flows[last - s]
        _solve(transposed, _axes(blocks, transposed, block), own)
        for s in range(len(own)):
            flows[last - s] = own[s]
        push_links(blocks, block, flows)


@kernel
def _axes(blocks: Blocks, factors: SchurForms, block: int) -> Axes:
    table, count, stride, lone_rate = np.empty((3, MOST_AXES), np.int64), 0, 1, 0.0
    for axis in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
        kind = factors.kinds[blocks.axes[axis, PLACE]] + blocks.axes[axis, IS_WATCHED]
        size = factors.firsts[kind + 1] - factors.firsts[kind]
        if size == 1:
            lone_rate += factors.rates[factors.firsts[kind]]
        else:
            table[0, count], table[1, count], table[2, count] = kind, size, stride
            count, stride = count + 1, stride * size
    return Axes(table[0, :count], table[1, :count], table[2, :count], lone_rate)


@kernel
def _solve(factors: SchurForms, axes: Axes, given: Array) -> None:
    """From b to x, in place. The imaginary part of x is rounding."""
    vector, spare = np.empty(len(given), np.complex128), np.empty(len(given), np.complex128)
    for s in range(len(given)):
        vector[s] = given[s]
    vector, spare = _rotate(factors.into, factors, axes, vector, spare)
    _substitute(factors, axes, vector, spare)
    vector, spare = _rotate(factors.back, factors, axes, vector, spare)
    for s in range(len(given)):
        given[s] = vector[s].real


@kernel
def _rotate(basis: Rows, factors: SchurForms, axes: Axes, vector: Complex, spare: Complex) -> tuple[Complex, Complex]:
    """(B₁ ⊗ ... ⊗ B_d) `vector`, an axis at a time. Returns the array that holds it, and the other one."""
    for a, kind in enumerate(axes.kinds):
        if factors.is_rotated[kind]:
            spare.fill(0)
            _add_along(basis, factors.firsts[kind], axes.sizes[a], axes.strides[a], vector, spare)
            vector, spare = spare, vector
    return vector, spare


@kernel(fastmath=_FUSED)
def _substitute(factors: SchurForms, axes: Axes, vector: Complex, sums: Complex) -> None:
    """Forward substitution in S₁ ⊕ ... ⊕ S_d, from b to x in place.

    When the digit of an axis goes up, all that its new slice needs from earlier slices is known, and is added at once.
    """
    starts, shifts, entries = factors.lower
    poles = _diagonal(factors.poles, factors.firsts, axes, len(vector))
    digits = np.zeros(MOST_AXES, np.int64)
    sums.fill(0)
    for s in range(len(vector)):
        if s:
            a = 0
            while digits[a] + 1 == axes.sizes[a]:
                digits[a], a = 0, a + 1
            digits[a] += 1
            row, stride = factors.firsts[axes.kinds[a]] + digits[a], axes.strides[a]
            for n in range(starts[row], starts[row + 1]):
                entry, far = entries[n], s + shifts[n] * stride
                for j in range(stride):
                    sums[np.uint64(s + j)] += entry * vector[np.uint64(far + j)]
        pole = poles[s]
        vector[s] = (vector[s] + sums[s]) * (pole.conjugate() * (1 / (pole.real**2 + pole.imag**2)))


@kernel
def _add_drift(moves: Rows, first: int, size: int, stride: int, values: Array, drift: Array, gross: Array) -> None:
    """Add rate (v(next) - v(s)) to `drift`, and its absolute value to `gross`, for each move along one axis."""
    starts, shifts, rates = moves
    for base in range(0, len(values), size * stride):
        for phase in range(size):
            near = base + phase * stride
            for n in range(starts[np.uint64(first + phase)], starts[np.uint64(first + phase + 1)]):
                rate, far = rates[np.uint64(n)], near + shifts[np.uint64(n)] * stride
                for j in range(stride):
                    term = rate * (values[np.uint64(far + j)] - values[np.uint64(near + j)])
                    drift[np.uint64(near + j)] += term
                    gross[np.uint64(near + j)] += abs(term)


@kernel(fastmath=_FUSED)
def _add_along(matrix: Rows, first: int, size: int, stride: int, source: Complex, target: Complex) -> None:
    """`target` += (I ⊗ M ⊗ I) `source`, where M has `size` rows from `first`. The numbers may be real or complex."""
    starts, shifts, entries = matrix
    for base in range(0, len(source), size * stride):
        for phase in range(size):
            near = base + phase * stride
            for n in range(starts[np.uint64(first + phase)], starts[np.uint64(first + phase + 1)]):
                entry, far = entries[np.uint64(n)], near + shifts[np.uint64(n)] * stride
                for j in range(stride):
                    target[np.uint64(near + j)] += entry * source[np.uint64(far + j)]


@kernel
def _diagonal(diagonals: Complex, firsts: Table, axes: Axes, volume: int) -> Complex:
    """The Kronecker sum of the axes' diagonals. They may be real or complex."""
    total = np.empty(volume, diagonals.dtype)
    total[0] = axes.lone_rate
    for a, kind in enumerate(axes.kinds):
        stride = axes.strides[a]
        for phase in range(axes.sizes[a] - 1, -1, -1):
            own = diagonals[firsts[kind] + phase]
            for j in range(stride):
                total[np.uint64(phase * stride + j)] = total[np.uint64(j)] + own
    return total
