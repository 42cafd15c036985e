"""Proper orthogonal decomposition: the leading singular functions of snapshots F[age, m] in L²(w).

There are far more snapshots than functions that matter. So the SVD is taken of a short factor of their Gram matrix,

    F Fᵀ ≈ Lᵀ L        by pivoted Cholesky,        L diag(√w) = M diag(σ) Uᵀ.

The functions are Mᵀ L, which have the norms σ, and their duals are diag(1 / σ) Uᵀ diag(√w).

A Gram matrix resolves only half the digits. So finer functions are found in *rounds*, each from what those so far leave
of the snapshots. The constant comes first, and so the first round has the snapshots less their means.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.small_matrices import add_multiple, copy, inner, multiply
from uline.runtime.jit import kernel
from uline.solvers.lowrank.parameters import BASES

_NO_GRAM = np.empty((0, 0))


class Modes(NamedTuple):
    """The constant, and the singular functions found so far."""

    functions: Array  # [function, age]
    dual: Array  # [function, age]
    values: Array  # the norm σ of each function


def decomposition(snapshots: Array, weights: Array, cut: float, expected: int) -> tuple[Modes, float]:
    """The functions with σ above the cut, and the next σ. The snapshots are overwritten.

    `expected` is about their number. If that is small, only the rows of the Gram matrix that are needed are formed.
    """
    modes = Modes(np.ones((1, len(weights))), weights[None], np.ones(1))
    snapshots -= weights @ snapshots
    while True:
        gram = snapshots @ snapshots.T if expected > BASES.whole_gram * len(weights) else _NO_GRAM
        factor, left_over = _cholesky(snapshots, gram, weights, BASES.factor_margin * cut, BASES.factor_floor)
        if not len(factor):
            return modes, left_over
        known = len(modes.values)
        *arrays, dropped, is_last = _extended(*modes, factor, weights, cut, BASES.gram_floor, BASES.gram_round)
        modes = Modes(*arrays)
        if is_last:
            return modes, dropped or left_over
        snapshots -= modes.functions[known:].T @ (modes.dual[known:] @ snapshots)


@kernel
def _cholesky(snapshots: Array, gram: Array, weights: Array, cut: float, floor: float) -> tuple[Array, float]:
    """L, and the norm that it leaves of the snapshots. That is below the cut, or `floor` times their whole norm."""
    ages = len(snapshots)
    factor, squares = np.empty((ages, ages)), np.empty(ages)  # the squares are what is left of each age's row
    for age in range(ages):
        squares[age] = weights[age] * inner(snapshots, age, age)
    count, least = 0, cut * cut
    while True:
        pivot, left_over = 0, 0.0
        for age in range(ages):
            left_over += max(squares[age], 0.0)
            if squares[age] > squares[pivot]:
                pivot = age
        least = max(least, floor * floor * left_over)
        if not left_over > least:
            return factor[:count], math.sqrt(left_over)

        for age in range(ages):
            factor[count, age] = gram[pivot, age] if len(gram) else inner(snapshots, pivot, age)
        for row in range(count):
            add_multiple(factor, count, -factor[row, pivot], row)
        per_root = math.sqrt(weights[pivot] / squares[pivot])
        for age in range(ages):
            factor[count, age] *= per_root
            squares[age] -= weights[age] * factor[count, age] * factor[count, age]
        squares[pivot] = 0
        count += 1


@kernel
def _extended(
    functions: Array, dual: Array, values: Array, factor: Array, weights: Array, cut: float, floor: float, share: float
) -> tuple[Array, Array, Array, float, bool]:
    """The modes with those of one more round; the next σ, if the factor has one; and whether the cut is reached.

    It is not if it lies below `floor` times the round's greatest σ. The round then ends at the given `share` of that.
    """
    (count, ages), known = factor.shape, len(values)
    weighted = np.empty((count, ages))
    for row in range(count):
        for age in range(ages):
            weighted[row, age] = factor[row, age] * math.sqrt(weights[age])
    mixing, found, left_rows = np.linalg.svd(weighted, False)
    is_last, keep = cut >= floor * found[0], 0
    while keep < count and found[keep] > (cut if is_last else share * found[0]):
        keep += 1

    size = known + keep
    all_functions, all_dual, all_values = np.empty((size, ages)), np.empty((size, ages)), np.empty(size)
    kept_mixing = np.empty((keep, count))
    copy(mixing.T[:keep], kept_mixing)
    multiply(kept_mixing, factor, all_functions[known:])
    copy(functions, all_functions)
    copy(dual, all_dual)
    for old in range(known):
        all_values[old] = values[old]
    for new in range(known, size):
        all_values[new] = found[new - known]
        for age in range(ages):
            all_dual[new, age] = left_rows[new - known, age] * math.sqrt(weights[age]) / all_values[new]
        # It is orthogonal to the old functions but for roundoff, which the division by a small σ has magnified.
        for old in range(known):
            overlap = 0.0
            for age in range(ages):
                overlap += all_dual[new, age] * functions[old, age]
            add_multiple(all_dual, new, -overlap, old)
    return all_functions, all_dual, all_values, found[keep] if keep < count else 0.0, is_last
