"""Tensor trains, and sums of them.

A train is a sequence of *cores* G_k[left rank, function, right rank], which stands for the tensor

    X[i_1, ..., i_d] = G_1[:, i_1, :] @ ... @ G_d[:, i_d, :].

A *bond* lies between two cores. Function 0 of every core is the constant 1, so taking it sums that machine out.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple, overload

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.lowrank.lattice import Indices


class Packed(NamedTuple):
    """Arrays of three axes in one buffer, as kernels take them."""

    entries: Array
    starts: Indices  # [array]
    shapes: Indices  # [array, axis]


@kernel
def empty_packed(shapes: Indices) -> Packed:
    """Room for arrays of these shapes."""
    starts, end = np.empty(len(shapes), np.intp), 0
    for index in range(len(shapes)):
        starts[index] = end
        end += shapes[index, 0] * shapes[index, 1] * shapes[index, 2]
    return Packed(np.empty(end), starts, shapes)


class Train(Sequence[Array]):
    """Cores, or any other arrays of three axes, that lie in one buffer. An item or a slice is a view."""

    def __init__(self, packed: Packed) -> None:
        self.packed = packed

    @classmethod
    def of(cls, cores: Iterable[Array]) -> "Train":
        """A copy of these cores."""
        cores = list(cores)
        starts = [0, *accumulate(core.size for core in cores)][:-1]
        shapes = np.array([core.shape for core in cores], np.intp).reshape(-1, 3)
        return cls(Packed(np.concatenate([[], *cores], axis=None), np.array(starts, np.intp), shapes))

    @property
    def sizes(self) -> Indices:
        """The number of functions of each core."""
        return self.packed.shapes[:, 1]

    @property
    def ranks(self) -> Indices:
        """Those of the bonds between the cores."""
        return self.packed.shapes[1:, 0]

    def followed_by(self, core: Array) -> "Train":
        """This train with one more core."""
        entries, starts, shapes = self.packed
        starts, shapes = np.concatenate([starts, [len(entries)]]), np.concatenate([shapes, [core.shape]])
        return Train(Packed(np.concatenate([entries, core.ravel()]), starts, shapes))

    def astype(self, dtype: type) -> "Train":
        """The same in another precision."""
        return Train(self.packed._replace(entries=self.packed.entries.astype(dtype, copy=False)))

    def __len__(self) -> int:
        return len(self.packed.starts)

    def __iter__(self) -> Iterator[Array]:
        entries, starts, shapes = self.packed
        for start, (left, size, right) in zip(starts.tolist(), shapes.tolist(), strict=True):
            yield entries[start : start + left * size * right].reshape(left, size, right)

    @overload
    def __getitem__(self, index: int) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> "Train": ...
    def __getitem__(self, index: int | slice) -> "Array | Train":
        entries, starts, shapes = self.packed
        if isinstance(index, slice):
            return Train(Packed(entries, starts[index], shapes[index]))
        left, size, right = shapes[index].tolist()
        return entries[starts[index] :][: left * size * right].reshape(left, size, right)


EMPTY = Train.of([])


class TrainSum(NamedTuple):
    """Σ_q weights[q] @ S_0[q] @ S_1[q] @ ...: one train for each *term* q. Its cores come in one of two ways.

    With `matrices` A, all terms are made from the same cores G:  S_p[q][:, j, :] = Σ_i A_p[q, i, j] G_p[:, i, :].
    Without, each term has its own, and ``cores[p]`` holds them one below the other.
    """

    weights: Array  # [term, left rank of the first core]
    cores: Train
    matrices: Train = EMPTY

    @classmethod
    def of(cls, weights: Array, trains: Sequence[Train]) -> "TrainSum":
        """Σ_q weights[q] trains[q]. The trains are padded with zeros to the same ranks."""
        shapes = np.max([train.packed.shapes for train in trains], axis=0)
        cores = Train(empty_packed(shapes * [len(trains), 1, 1]))
        cores.packed.entries[:] = 0
        stacks = [stack.reshape(len(trains), *shape) for stack, shape in zip(cores, shapes.tolist(), strict=True)]
        for term, train in enumerate(trains):
            for stack, core in zip(stacks, train, strict=True):
                stack[term, : len(core), :, : core.shape[2]] = core
        return cls(weights[:, None], cores)

    @property
    def shapes(self) -> Indices:
        """[place, axis]: the shapes of a term's cores."""
        shapes = self.cores.packed.shapes.copy()
        if len(self.matrices):
            shapes[:, 1] = self.matrices.packed.shapes[:, 2]
        else:
            shapes[:, 0] //= len(self.weights)
        return shapes


def summed_out(train: Train) -> list[Array]:
    """For each bond from the left end to the right end, the vector that sums out all machines to its right."""
    vectors = [np.ones(1)]
    for core in reversed(list(train)):
        vectors.append(core[:, 0] @ vectors[-1])
    return vectors[::-1]


def masses(train: Train) -> Array:
    """The first of the vectors of `summed_out`, quickly."""
    return _masses(train.packed)


@kernel
def _masses(train: Packed) -> Array:
    vector = np.ones(1)
    for place in range(len(train.starts) - 1, -1, -1):
        left, size, right = train.shapes[place]
        before = np.zeros(left)
        for a in range(left):
            for b in range(right):
                before[a] += train.entries[train.starts[place] + a * size * right + b] * vector[b]
        vector = before
    return vector


def marginals(train: Train) -> Array:
    """The state of each machine alone, end to end, for a mass of 1."""
    left, states = np.ones(1), []
    for core, right in zip(train, summed_out(train)[1:], strict=True):
        states.append(left @ (core @ right))
        left = left @ core[:, 0]
    mass = left[0]
    return np.concatenate(states) / mass
