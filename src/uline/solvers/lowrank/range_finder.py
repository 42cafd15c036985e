"""A sum of trains as one train of low rank. Nearly all of the method's time goes here.

This is "randomize-then-orthogonalize" (see Al Daas et al., Adaptive Randomized Tensor Train Rounding using Khatri-Rao
Products, arXiv:2511.03598), with a train as the sketch, and with one change. At a bond, the tensor is a matrix

    X = p qᵀ + C,        with p and q the marginal laws of the two sides, and C their covariance.

Only C is approximated. So rounding loses no mass, and leaves the law of every single machine as it is.

At one place, let S be a term's core, Ω the sketch's, and Y the result's. Two sweeps find the result:

    from the right    W[a, c]     = Σ S[a, j, b] W'[b, d] Ω[c, j, d]      the term's contraction with the sketch
    from the left     U[b, j, c]  = Σ S[a, j, b] V[a, c]                  the term in the result's basis so far
                      Y[:, :, e]  spans the rows d of Σ_terms Σ W'[b, d] U[b, j, c]
                      V'[b, e]    = Σ U[b, j, c] Y*[c, j, e]              with Y* the dual basis of Y

A prime marks the bond to the right. The letter j stands for a function; a and b are the term's ranks, c and d those of
the sketch, or c and e those of the result. Each line is one or two small matrix products. S is made when it is needed
and never stored, so a term stays in the cache. Only Y needs all terms, and the rest is shared among a `team`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.small_matrices import add_multiple, copy, inner, matrix, multiply, orthonormalise
from uline.runtime import team
from uline.runtime.jit import kernel, routine
from uline.runtime.threads import cores
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.parameters import ROUNDING
from uline.solvers.lowrank.train import EMPTY, Packed, Train, TrainSum, empty_packed

_RANKS_FIRST, _REVERSED = (0, 2, 1), (2, 1, 0)  # orders of a core's axes: [a, b, j] and [b, j, a]


class _Terms(NamedTuple):
    """A sum and a sketch, with their axes in the order in which the products read them."""

    shapes: Indices  # of a term's cores, as [place, (a, j, b)]
    cores: Packed  # [a, b, function]
    matrices: Packed  # [term, function before, j]
    sketch: Packed  # [d, j, c]
    contractions: Packed  # W at the left of each place, and at the right end, as [term, a, c]


class _Room(NamedTuple):
    """Where the sweep from the left keeps its matrices. Each has a row long enough for any place."""

    coefficients: Array  # [term]: V[a, c]
    unfolded: Array  # [term]: U[b, j, c]
    sketched: Array  # [term]: its part of Y's range, [d, j, c]
    basis: Array  # Y[e, j, c]
    dual: Array  # Y*[j, c, e]
    law: Packed  # if there is one, its cores as [b, j, a]
    moments: Array  # its own U[b, j, c]
    under_law: Array  # and its V[a, c]


def rounded(terms: TrainSum, sketch: Train, law: Train = EMPTY) -> Train:
    """One train of mass 1, with the sketch's ranks, close to the sum. The sketch's first row must sum out its side.

    If the sum is a function, the ranks may be raised by those of a `law`, whose own range is then added at each bond.
    That keeps the function's mean exact under this law, and under any change of one of its cores.
    """
    count, laid_out = len(terms.weights), _laid_out(terms, sketch)
    result, room, products = _with_room(laid_out, np.ascontiguousarray(terms.weights), law.packed)
    members = max(min(cores(), count, products // ROUNDING.products_a_thread), 1)
    scratch = np.empty((members, 2, len(room.basis)))
    team.run_team(partial(_round, laid_out, result, room, scratch), count, members)
    return Train(result)


def contractions(terms: TrainSum, other: Train) -> Array:
    """[term, left rank]: the inner product of each term with a train, before the term's weights are applied."""
    laid_out = _laid_out(terms, other)
    widest = max(laid_out.shapes[:, 0].max(), other.ranks.max(initial=1))
    scratch = np.empty((2, widest**2 * other.sizes.max()))
    for term in range(len(terms.weights)):
        _contract(laid_out, term, 0, scratch)
    return Train(laid_out.contractions)[0][:, :, 0]


def _laid_out(terms: TrainSum, sketch: Train) -> _Terms:
    shapes = terms.shapes
    bonds = np.ones((len(shapes) + 1, 3), np.intp)
    bonds[:, 0], bonds[:-1, 1], bonds[:-1, 2] = len(terms.weights), shapes[:, 0], sketch.packed.shapes[:, 0]
    contractions = empty_packed(bonds)
    contractions.entries[-len(terms.weights) :] = 1  # at the right end
    ranks_first = _permuted(terms.cores.packed, _RANKS_FIRST)
    reversed_sketch = _permuted(sketch.astype(float).packed, _REVERSED)
    return _Terms(shapes, ranks_first, terms.matrices.packed, reversed_sketch, contractions)


@kernel
def _permuted(train: Packed, axes: tuple[int, int, int]) -> Packed:
    """Each core transposed, as by ``core.transpose(axes)``."""
    shapes = np.empty(train.shapes.shape, np.intp)
    for place in range(len(shapes)):
        for axis in range(3):
            shapes[place, axis] = train.shapes[place, axes[axis]]
    out = empty_packed(shapes)
    for place in range(len(shapes)):
        strides = train.shapes[place, 1] * train.shapes[place, 2], train.shapes[place, 2], 1
        outer, middle, last = strides[axes[0]], strides[axes[1]], strides[axes[2]]
        rows = matrix(out.entries, out.starts[place], shapes[place, 0] * shapes[place, 1], shapes[place, 2])
        for x in range(shapes[place, 0]):
            for y in range(shapes[place, 1]):
                line = matrix(train.entries, train.starts[place] + x * outer + y * middle, shapes[place, 2], last)
                for z in range(shapes[place, 2]):
                    rows[x * shapes[place, 1] + y, z] = line[z, 0]
    return out


@kernel
def _with_room(terms: _Terms, weights: Array, law: Packed) -> tuple[Packed, _Room, int]:
    """Room for the result and for the sweep, which starts from the weights; and the terms' entries times the ranks."""
    count, places = len(weights), len(terms.shapes)
    shapes, longest, products, c = np.empty((places, 3), np.intp), 0, 0, 1
    for place in range(places):
        a, j, b = terms.shapes[place]
        d, _, c_of_sketch = terms.sketch.shapes[place]
        wanted = d + (law.shapes[place, 2] if len(law.starts) and place < places - 1 else 0)
        e = min(wanted, c * j)  # no more rows can be independent
        shapes[place, 0], shapes[place, 1], shapes[place, 2] = c, j, e
        left, right = max(a, max(c, c_of_sketch)), max(b, wanted)
        longest = max(longest, left * max(j * right, c))  # any core, or V
        products += count * a * j * b * e
        c = e

    coefficients, unfolded, sketched = (
        np.empty((count, longest)),
        np.empty((count, longest)),
        np.empty((count, longest)),
    )
    basis, dual, moments, under_law = np.empty(longest), np.empty(longest), np.empty(longest), np.empty(longest)
    copy(weights, coefficients)
    under_law[0] = 1
    room = _Room(coefficients, unfolded, sketched, basis, dual, _permuted(law, _REVERSED), moments, under_law)
    return empty_packed(shapes), room, products


@kernel(_nrt=False)
def _round(terms: _Terms, result: Packed, room: _Room, scratch: Array, board: team.Board, member: int) -> None:
    """Stage 0 is the sweep from the right. Each further stage gives one core of the result."""
    for stage in range(len(terms.shapes) + 1):
        team.begin_stage(board, member, stage)
        for turn in range(len(room.unfolded)):
            term = team.own_task(board, member, turn)
            if team.claim(board, stage, term):
                if stage:
                    _unfold(terms, term, stage - 1, result.shapes, room, scratch[member])
                else:
                    _contract(terms, term, 1, scratch[member])
                team.finish(board)
        if member == team.LEADER:
            team.end_stage(board, stage)
            if stage:
                _next_core(terms, stage - 1, result, room)


@kernel(inline="always")  # a `routine` cannot return a view
def _core(terms: _Terms, term: int, place: int, scratch: Array) -> Array:
    """S, as the matrix [a, (b, j)]."""
    a, j, b = terms.shapes[place]
    if not len(terms.matrices.starts):
        return matrix(terms.cores.entries, terms.cores.starts[place] + term * a * b * j, a, b * j)
    i = terms.matrices.shapes[place, 1]
    shared = matrix(terms.cores.entries, terms.cores.starts[place], a * b, i)
    ageing = matrix(terms.matrices.entries, terms.matrices.starts[place] + term * i * j, i, j)
    multiply(shared, ageing, matrix(scratch, 0, a * b, j))
    return matrix(scratch, 0, a, b * j)


@kernel(inline="always")
def _contraction(terms: _Terms, term: int, bond: int) -> Array:
    """W."""
    _, a, c = terms.contractions.shapes[bond]
    return matrix(terms.contractions.entries, terms.contractions.starts[bond] + term * a * c, a, c)


@kernel(_nrt=False)
def _contract(terms: _Terms, term: int, first: int, scratch: Array) -> None:
    """A term's W, from the right end to the place `first`."""
    for place in range(len(terms.shapes) - 1, first - 1, -1):
        b = terms.shapes[place, 2]
        d, j, c = terms.sketch.shapes[place]
        sketch = matrix(terms.sketch.entries, terms.sketch.starts[place], d, j * c)
        multiply(_contraction(terms, term, place + 1), sketch, matrix(scratch[0], 0, b, j * c))
        core = _core(terms, term, place, scratch[1])
        multiply(core, matrix(scratch[0], 0, b * j, c), _contraction(terms, term, place))


@routine(forceinline=False)
def _unfold(terms: _Terms, term: int, place: int, result_shapes: Indices, room: _Room, scratch: Array) -> None:
    """A term's V at the bond before this place; then its U, and its part of Y's range."""
    a, j, b = terms.shapes[place]
    c, d = result_shapes[place, 0], terms.sketch.shapes[place, 0]
    coefficients, unfolded = matrix(room.coefficients[term], 0, a, c), room.unfolded[term]
    if place:
        length = result_shapes[place - 1, 0] * result_shapes[place - 1, 1]
        multiply(matrix(unfolded, 0, a, length), matrix(room.dual, 0, length, c), coefficients)
    multiply(_core(terms, term, place, scratch).T, coefficients, matrix(unfolded, 0, b * j, c))
    contraction = _contraction(terms, term, place + 1)
    multiply(contraction.T, matrix(unfolded, 0, b, j * c), matrix(room.sketched[term], 0, d, j * c))


@routine(forceinline=False)
def _next_core(terms: _Terms, place: int, result: Packed, room: _Room) -> None:
    """Y and Y*. Y's first row is the law p. The others are orthonormal, have no mass, and span C times the sketch."""
    c, j, e = result.shapes[place]
    law, length, from_sketch = room.law, j * c, min(terms.sketch.shapes[place, 0], e)
    for entry in range(from_sketch * length):
        room.basis[entry] = room.sketched[0, entry]
    for term in range(1, len(room.sketched)):
        for entry in range(from_sketch * length):
            room.basis[entry] += room.sketched[term, entry]

    basis = matrix(room.basis, 0, e, length)
    per_mass = 1 / basis[0, 0]
    for column in range(length):
        basis[0, column] *= per_mass
    basis[0, 0] = 1
    for row in range(1, from_sketch):
        add_multiple(basis, row, -basis[row, 0], 0)
    if len(law.starts):
        _add_range_of_law(law, place, basis[from_sketch:], room)
    orthonormalise(basis[1:])

    core, dual = matrix(result.entries, result.starts[place], c * j, e), matrix(room.dual, 0, length, e)
    for function in range(j):
        for left in range(c):
            for row in range(e):
                column = function * c + left
                core[left * j + function, row] = dual[column, row] = basis[row, column]
    if len(law.starts):
        b = law.shapes[place, 0]
        multiply(matrix(room.moments, 0, b, length), dual, matrix(room.under_law, 0, b, e))

    # The dual basis: first the mass, then each row centred under p.
    for row in range(1, e):
        dual[0, row] = -inner(basis, row, 0)
    for column in range(1, length):
        dual[column, 0] = 0


@routine
def _add_range_of_law(law: Packed, place: int, rows: Array, room: _Room) -> None:
    """Set the rows to the law's own U, without its mass."""
    b, j, a = law.shapes[place]
    length = rows.shape[1]
    core, under_law = matrix(law.entries, law.starts[place], b * j, a), matrix(room.under_law, 0, a, length // j)
    multiply(core, under_law, matrix(room.moments, 0, b * j, length // j))
    for row in range(len(rows)):
        rows[row, 0] = 0
        for column in range(1, length):
            rows[row, column] = room.moments[row * length + column]
