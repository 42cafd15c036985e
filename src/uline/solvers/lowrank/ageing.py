"""The functions of a basis at a later age, φ(a + t), by interpolation on the lattice."""

import math

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.small_matrices import matrix, multiply
from uline.runtime.jit import kernel, routine
from uline.solvers.lowrank.lattice import Indices

Sums = tuple[Indices, Indices, Array]  # `Lattice.sums`


@routine(forceinline=False, fastmath={"contract"})
def _shift(sums: Sums, functions: Array, point: int, factor: float, out: Array, first_column: int) -> None:
    """Set the columns of `out` from the given one on to factor × φ(a + t), as [age, function], with t this point."""
    starts, columns, values = sums
    ages, size = functions.shape
    for age in range(ages):
        shifted = matrix(out, age * out.shape[1] + first_column, 1, size)
        for function in range(size):
            shifted[0, function] = 0
        for entry in range(starts[point * ages + age], starts[point * ages + age + 1]):
            cardinal, given = factor * values[entry], matrix(functions, columns[entry] * size, 1, size)
            for function in range(size):
                shifted[0, function] += cardinal * given[0, function]


@kernel
def snapshots(sums: Sums, functions: Array, points: Indices, weights: Array) -> Array:
    """√weight × φ(a + t) for each of these points t, as [age, (point, function)]."""
    ages, size = functions.shape
    shifted = np.empty((ages, len(points) * size))
    for index in range(len(points)):
        _shift(sums, functions, points[index], math.sqrt(weights[index]), shifted, index * size)
    return shifted


@kernel
def means(sums: Sums, functions: Array, points: Indices, law: Array) -> Array:
    """E φ(a + t) under a law of the age, as [point, function]."""
    starts, columns, values = sums
    ages, size = functions.shape
    later_laws, found = np.zeros((len(points), ages)), np.empty((len(points), size))
    for index in range(len(points)):
        for age in range(ages):
            row = points[index] * ages + age
            for entry in range(starts[row], starts[row + 1]):
                later_laws[index, columns[entry]] += law[age] * values[entry]
    multiply(later_laws, functions, found)
    return found


@kernel
def project(sums: Sums, functions: Array, terms: Indices, dual: Array, out: Array) -> None:
    """Set out[term, i, j] to the coefficient i of φ_j(a + t), in the basis that has this dual."""
    shifted = np.empty(functions.shape)
    for term in range(len(terms)):
        _shift(sums, functions, terms[term], 1.0, shifted, 0)
        multiply(dual, shifted, out[term])
