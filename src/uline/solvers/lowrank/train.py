"""Tensor trains, sums of them, and the rounding of such a sum back to low rank.

A train is a list of *cores* G_k[left rank, function, right rank], which stands for the tensor

    X[i_1, ..., i_d] = G_1[:, i_1, :] @ ... @ G_d[:, i_d, :].

A *bond* lies between two cores. Function 0 of every core is the constant 1, so taking it sums that machine out.
In a sum of trains, the terms' cores are *stacked*: there is one array [left rank, term, function, right rank] for
each machine.

Rounding is "randomize-then-orthogonalize" (see Al Daas et al., Adaptive Randomized Tensor Train Rounding using
Khatri-Rao Products, arXiv:2511.03598), here with a train as the sketch, and with one change. At a bond, the tensor
is a matrix

    X = p qᵀ + C,        with p and q the marginal laws of the two sides, and C their covariance.

Only C is approximated. So rounding loses no mass, and leaves the law of every single machine as it is.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from uline.numerics.arrays import Array
from uline.solvers.lowrank.parameters import ROUNDING

Train = list[Array]


def summed_out(train: Train) -> list[Array]:
    """For each bond from the left end to the right end, the vector that sums out all machines to its right."""
    vectors = [np.ones(1)]
    for core in reversed(train):
        vectors.append(core[:, 0] @ vectors[-1])
    return vectors[::-1]


def marginals(train: Train) -> Array:
    """The state of each machine alone, end to end, for a mass of 1."""
    left, states = np.ones(1), []
    for core, right in zip(train, summed_out(train)[1:], strict=True):
        states.append(left @ (core @ right))
        left = left @ core[:, 0]
    mass = left[0]
    return np.concatenate(states) / mass


def mode_products(matrices: Array, core: Array) -> Array:
    """A core times each of `matrices` [term, function after, function before], as one stack."""
    count, after, before = matrices.shape
    left_rank, _, right_rank = core.shape
    if matrices.size < ROUNDING.cached_entries and right_rank > 1:
        return (matrices.reshape(-1, before) @ core).reshape(left_rank, count, after, right_rank)
    product = core.transpose(0, 2, 1).reshape(-1, before) @ matrices.reshape(-1, before).T  # reads the matrices once
    return np.ascontiguousarray(product.reshape(left_rank, right_rank, count, after).transpose(0, 2, 3, 1))


def stacked(trains: Sequence[Train]) -> list[Array]:
    """The stacks of a sum of these trains, padded with zeros to the same ranks."""
    stacks = []
    for cores in zip(*trains, strict=True):
        left, size, right = np.max([core.shape for core in cores], axis=0)
        stack = np.zeros((left, len(cores), size, right))
        for index, core in enumerate(cores):
            stack[: core.shape[0], index, :, : core.shape[2]] = core
        stacks.append(stack)
    return stacks


def contractions(stacks: Sequence[Array], other: Train) -> list[Array]:
    """The right partial contractions of each term with a train: for each bond, [term, its rank, the other's rank]."""
    count = stacks[0].shape[1]
    found = [np.ones((count, 1, 1))]
    for stack, core in zip(reversed(stacks), reversed(other), strict=True):
        left, _, size, right = stack.shape
        unfolded = core.reshape(-1, core.shape[2]).astype(float, copy=False)
        carried = (unfolded @ found[-1].mT).reshape(count, len(core), size * right)
        found.append(stack.reshape(left, count, size * right).transpose(1, 0, 2) @ carried.mT)
    return found[::-1]


def rounded(weights: Array, stacks: Sequence[Array], sketch: Train, law: Train | None = None) -> Train:
    """One train, with the sketch's ranks, close to  Σ_q weights[q] @ stacks[0][:, q] @ stacks[1][:, q] @ ...

    From left to right, each core is a basis for the range of the sum times the sketch. The terms are projected on it,
    and their coefficients are carried on to the next core. The sketch's first row must sum out its side.
    A result of several cores is scaled to mass 1.

    If the sum is a function, the ranks may be raised by those of a `law`, whose own range is then added at each bond.
    That keeps the function's mean exact under this law, and under any change of one of its cores.
    """
    sketched = contractions(stacks[1:], sketch[1:]) if len(stacks) > 1 else None
    carried = weights[:, None, :]  # [term, rank of the result, rank of the term]
    train, under_law = [], np.ones((1, 1))  # [rank of the result, rank of the law]
    for index, stack in enumerate(stacks):
        left, count, size, right = stack.shape
        rank = carried.shape[1]
        unfolded = carried @ stack.reshape(left, count, size * right).transpose(1, 0, 2)
        unfolded = unfolded.reshape(count, rank * size, right)
        if sketched is None:  # a single core has no bond to round
            core = unfolded.sum(0)
        else:
            columns = (unfolded @ sketched[index]).sum(0)
            if law is None or index == len(stacks) - 1:
                core = _marginal_and_range(columns)
            else:
                moments = np.tensordot(under_law, law[index], 1).reshape(rank * size, -1)
                core = _marginal_and_range(np.c_[columns, np.r_[0 * moments[:1], moments[1:]]])
                under_law = core.T @ moments
            carried = _dual_rows(core.T) @ unfolded
        train.append(core.reshape(rank, size, -1))
    return train


def _marginal_and_range(sketched: Array) -> Array:
    """From X times the sketch: the column p, then orthonormal columns of no mass that span C times the sketch."""
    core = sketched[:, : len(sketched)] / sketched[0, 0]
    if core.shape[1] > 1:
        covariance = core[1:, 1:] - core[1:, :1] * core[0, 1:]
        factors, reflectors, _, _ = lapack.dgeqrf(covariance)  # QR, without the checks that cost as much at this size
        core[0, 1:] = 0
        core[1:, 1:] = lapack.dorgqr(factors, reflectors)[0]
    return core


def _dual_rows(rows: Array) -> Array:
    """The dual basis of a law p and orthonormal rows of no mass: first the mass, then each row centred under p."""
    dual = rows.copy()
    dual[:, 0] = -(rows @ rows[0])
    dual[0] = 0
    dual[0, 0] = 1
    return dual


def truncated(train: Train, cut: float, most_rank: int) -> tuple[Train, float]:
    """A result of `rounded` without the singular values of C below `cut`, and the greatest one that was dropped.

    This is the truncation sweep of TT-rounding, from right to left. Each core to the left is [p, Q], with Q
    orthonormal and of no mass, and the singular values are those of C in this oblique basis.
    """
    train, dropped = [*train[:-1], train[-1] / train[-1][0, 0, 0]], 0.0
    for index in range(len(train) - 1, 0, -1):
        left, size, right = train[index].shape
        unfolded = train[index].reshape(left, size * right)  # row 0 is q, and the others hold C
        right_vectors, values, left_rows = np.linalg.svd(unfolded[1:, 1:].T, full_matrices=False)
        keep = min(most_rank - 1, int((values > cut).sum()))
        dropped = max(dropped, values[keep:].max(initial=0))

        core = np.zeros((keep + 1, size * right))
        core[0] = unfolded[0]
        core[1:, 1:] = right_vectors[:, :keep].T
        factor = np.eye(left, keep + 1)
        factor[1:, 1:] = left_rows[:keep].T * values[:keep]
        train[index] = core.reshape(-1, size, right)
        train[index - 1] = train[index - 1] @ factor
    return train, float(dropped)


def sketch_of(train: Train) -> Train:
    """The sketch that suits trains near this truncated one: its dual. It only finds a range, so singles will do."""
    return [_dual_rows(core.reshape(len(core), -1)).reshape(core.shape).astype(np.float32) for core in train]


def widened(sketch: Train | None, sizes: Sequence[int], ranks: Sequence[int], noise: Array) -> Train:
    """A sketch with these sizes of bases and inner ranks: the given one, and further rows cut from `noise`.

    The new rows pass through function 0 nearly unchanged, so that far machines count as much as near ones.
    """
    bonds = [1, *ranks, 1]
    for index in range(len(sizes) - 1, 0, -1):  # no rank is of use beyond the dimension to its right
        bonds[index] = min(bonds[index], sizes[index] * bonds[index + 1])
    cores = []
    for index, size in enumerate(sizes):
        left, right = bonds[index : index + 2]
        entries = left * size * right
        start = index * ROUNDING.noise_stride % (len(noise) - entries)
        core = noise[start : start + entries].reshape(left, size, right) * ROUNDING.noise_size
        core[:, :, 1:] *= ROUNDING.noise_size / np.sqrt(right)
        core[:, 0] = core[:, 0] * ROUNDING.noise_on_mass + np.eye(left, right)

        given = np.eye(1, size)[:, :, None] if sketch is None else sketch[index][:left, :, :right]
        core[: len(given)] = 0
        core[: len(given), :, : given.shape[2]] = given
        cores.append(core)
    return cores
