"""Truncating a rounded train, and making the next sketch from it."""

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.small_matrices import copy, inner, matrix, multiply, orthonormalise
from uline.runtime.jit import kernel
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.parameters import ROUNDING
from uline.solvers.lowrank.train import Packed, Train, empty_packed


def truncated(train: Train, cut: float, most_rank: int) -> tuple[Train, float]:
    """A result of `rounded` without the singular values of C below `cut`, and the greatest one that was dropped.

    This is the truncation sweep of TT-rounding, from right to left. Each core to the left is [p, Q], with Q
    orthonormal and of no mass, and the singular values are those of C in this oblique basis.
    """
    entries, starts, shapes = train.packed
    shrinking = Packed(entries.copy(), starts, shapes.copy())
    dropped = _truncate(shrinking, cut, most_rank)
    return Train(shrinking), dropped


@kernel
def _truncate(train: Packed, cut: float, most_rank: int) -> float:
    """In place. A core keeps its start, and leaves a gap behind it."""
    dropped = 0.0
    for place in range(len(train.starts) - 1, 0, -1):
        left, size, right = train.shapes[place]
        length, start = size * right, train.starts[place]
        if left == 1:
            continue

        # Row 0 of the core is q, and the others hold C. With C = L B for orthonormal rows B, only L needs an SVD.
        covariance = matrix(train.entries, start + length, left - 1, length)
        basis, transposed = np.empty((left - 1, length)), np.empty((length, left - 1))
        copy(covariance, basis)
        for row in range(left - 1):
            basis[row, 0] = 0
        orthonormalise(basis)
        copy(basis.T, transposed)
        triangle = np.empty((left - 1, left - 1))
        multiply(covariance, transposed, triangle)
        left_vectors, values, right_rows = np.linalg.svd(triangle)
        keep = 0
        while keep < min(most_rank, left) - 1 and values[keep] > cut:
            keep += 1
        if keep < left - 1:
            dropped = max(dropped, values[keep])

        # The core keeps q and the right singular vectors. The core before it takes the left ones, times their values.
        kept, factor = np.empty((keep, left - 1)), np.zeros((left, keep + 1))
        factor[0, 0] = 1
        for rank in range(keep):
            for row in range(left - 1):
                kept[rank, row] = right_rows[rank, row]
                factor[row + 1, rank + 1] = left_vectors[row, rank] * values[rank]
        multiply(kept, basis, covariance[:keep])
        height, start_before = train.shapes[place - 1, 0] * train.shapes[place - 1, 1], train.starts[place - 1]
        before = np.empty((height, keep + 1))
        multiply(matrix(train.entries, start_before, height, left), factor, before)
        copy(before, matrix(train.entries, start_before, height, keep + 1))
        train.shapes[place, 0] = train.shapes[place - 1, 2] = keep + 1
    return dropped


def sketch_of(train: Train) -> Train:
    """The sketch that suits trains near this truncated one: its dual. It only finds a range, so singles will do."""
    dual = empty_packed(train.packed.shapes)
    _dual(train.packed, dual)
    return Train(dual).astype(np.float32)


@kernel(_nrt=False)
def _dual(train: Packed, out: Packed) -> None:
    """A core's rows are a law q and orthonormal rows of no mass. Dual to them are the mass, and each row centred."""
    for place in range(len(train.starts)):
        left, size, right = train.shapes[place]
        rows = matrix(train.entries, train.starts[place], left, size * right)
        dual = matrix(out.entries, out.starts[place], left, size * right)
        copy(rows, dual)
        for row in range(1, left):
            dual[row, 0] = -inner(rows, row, 0)
        for column in range(size * right):
            dual[0, column] = column == 0


def widened(sketch: Train | None, sizes: Indices, ranks: Indices, noise: Array) -> Train:
    """A sketch with these sizes of bases and inner ranks: the given one, and further rows cut from `noise`."""
    bonds = [1, *ranks.tolist(), 1]
    for index in range(len(sizes) - 1, 0, -1):  # no rank is of use beyond the dimension to its right
        bonds[index] = min(bonds[index], sizes[index] * bonds[index + 1])
    wide = empty_packed(np.array([bonds[:-1], sizes, bonds[1:]], order="F").T)
    if sketch is None:  # its only row sums out every machine
        sketch = Train(Packed(np.ones(1), np.zeros(len(sizes), np.intp), np.ones((len(sizes), 3), np.intp)))
    starts = np.arange(len(sizes)) * ROUNDING.noise_stride % (len(noise) - wide.shapes.prod(1))
    random_cores = Packed(noise, starts, wide.shapes)
    _widen(sketch.astype(float).packed, random_cores, ROUNDING.noise_size, ROUNDING.noise_on_mass, wide)
    return Train(wide)


@kernel(_nrt=False)
def _widen(given: Packed, noise: Packed, noise_size: float, noise_on_mass: float, out: Packed) -> None:
    """The new rows pass through function 0 nearly unchanged, so that far machines count as much as near ones."""
    for place in range(len(out.starts)):
        left, size, right = out.shapes[place]
        given_left, given_size, given_right = given.shapes[place]
        old = matrix(given.entries, given.starts[place], given_left * given_size, given_right)
        random = matrix(noise.entries, noise.starts[place], left * size, right)
        core = matrix(out.entries, out.starts[place], left * size, right)
        onward = noise_size / np.sqrt(right)  # on the entries that lead to a further random row
        for a in range(left):
            for function in range(size):
                row = a * size + function
                if a < given_left:
                    for b in range(right):
                        is_given = function < given_size and b < given_right
                        core[row, b] = old[a * given_size + function, b] if is_given else 0.0
                    continue
                scale = noise_size if function else noise_size * noise_on_mass
                for b in range(right):
                    core[row, b] = random[row, b] * scale * (onward if b else 1.0) + (function == 0 and a == b)
