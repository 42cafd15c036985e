"""Each time's generator in a basis in which it is triangular.

Let Q be the generator of a time's phases, with phase 0. Phases that lead to each other form a *class*. With the classes
in order, Q is block triangular, and the complex Schur form of each diagonal block gives

    Q = U S Uᴴ,        U unitary,  S lower triangular.

U mixes phases only within a class, so it is sparse, and leaves phase 0 alone. The factors of a watched token, whose
axis lacks that phase, are therefore the same without their first row and column. Unlike a basis of eigenvectors, U
stays well conditioned where rates coincide.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import schur
from scipy.sparse.csgraph import connected_components

from uline.numerics.arrays import Array
from uline.solvers.ctmc.phases import Entries, Phases, Rows, stacked
from uline.solvers.ctmc.tables import Table


class SchurForms(NamedTuple):
    """The matrices Q = U S Uᴴ of all *kinds* of axes: each time has one for a free token, and next one for a watched.

    Those with a row for each phase are indexed by `firsts` + the entry of the axis.
    """

    kinds: Table  # [place]: that of its free tokens
    firsts: Table  # [kind], and one more
    is_rotated: NDArray[np.bool_]  # [kind]: whether U is not the identity
    moves: Rows  # Q, off its diagonal
    rates: Array  # minus the diagonal of Q
    into: Rows  # Uᴴ
    lower: Rows  # S, below its diagonal
    poles: NDArray[np.complex128]  # minus the diagonal of S
    back: Rows  # U


class _Form(NamedTuple):
    """The same for one kind. An identity is held without entries."""

    moves: Entries
    rates: Array
    into: Entries
    lower: Entries
    poles: NDArray[Any]
    back: Entries

    def watched(self) -> "_Form":
        """Without phase 0."""

        def cut(matrix: Entries) -> Entries:
            kept = (matrix.rows > 0) & (matrix.columns > 0)
            return Entries(matrix.size - 1, matrix.rows[kept] - 1, matrix.columns[kept] - 1, matrix.values[kept])

        return _Form(cut(self.moves), self.rates[1:], cut(self.into), cut(self.lower), self.poles[1:], cut(self.back))

    def transposed(self) -> "_Form":
        """Qᵀ = Ū Sᵀ Uᵀ, with the phases in reverse. That makes Sᵀ lower triangular, so one kernel serves for both."""

        def flip(matrix: Entries) -> Entries:
            last = matrix.size - 1
            return Entries(matrix.size, last - matrix.columns, last - matrix.rows, matrix.values)

        rates, poles = self.rates[::-1], self.poles[::-1]
        return _Form(flip(self.moves), rates, flip(self.back), flip(self.lower), poles, flip(self.into))


def factors(phases: Sequence[Phases]) -> tuple[SchurForms, SchurForms]:
    """For the places with these phases: the factors of Q, and those of Qᵀ."""
    distinct = {id(each): each for each in phases}
    kind_of = {key: 2 * number for number, key in enumerate(distinct)}
    kinds = np.array([kind_of[id(each)] for each in phases])
    free = [_form(each.moves) for each in distinct.values()]
    forms = [form for own in free for form in (own, own.watched())]
    return _tables(kinds, forms), _tables(kinds, [form.transposed() for form in forms])


def _tables(kinds: Table, forms: list[_Form]) -> SchurForms:
    return SchurForms(
        kinds=kinds,
        firsts=np.cumsum([0, *(form.moves.size for form in forms)]),
        is_rotated=np.array([len(form.back.values) > 0 for form in forms]),
        moves=stacked([form.moves for form in forms]),
        rates=np.concatenate([form.rates for form in forms]),
        into=stacked([form.into for form in forms], complex),
        lower=stacked([form.lower for form in forms], complex),
        poles=np.concatenate([form.poles for form in forms]).astype(complex),
        back=stacked([form.back for form in forms], complex),
    )


def _form(moves: Entries) -> _Form:
    rates = np.bincount(moves.rows, moves.values, moves.size).astype(float)
    if np.all(moves.columns < moves.rows):
        identity = Entries(moves.size, moves.rows[:0], moves.columns[:0], moves.values[:0])
        return _Form(moves, rates, identity, moves, rates, identity)
    generator = np.diag(-rates)
    generator[moves.rows, moves.columns] = moves.values
    basis = _schur_vectors(generator)
    thin = sparse.csr_array(basis)
    triangle = thin.conj().T @ generator @ thin  # what lies above its diagonal is rounding
    into, lower, back = map(Entries.of, (basis.conj().T, np.tril(triangle, -1), basis))
    return _Form(moves, rates, into, lower, -triangle.diagonal(), back)


def _schur_vectors(generator: Array) -> NDArray[np.complex128]:
    """U. Its columns come class by class, each after all that it leads to."""
    _, labels = connected_components(sparse.csr_array(generator != 0), connection="strong")
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for source, target in labels[np.argwhere(generator)].tolist():
        if source != target:
            sorter.add(source, target)
    vectors, column = np.zeros(generator.shape, complex), 0
    for label in sorter.static_order():  # phase 0 is first: every other phase leads to it
        members = np.flatnonzero(labels == label)
        _, upper_vectors = schur(generator[np.ix_(members, members)], output="complex")
        vectors[members, column : column + len(members)] = upper_vectors[:, ::-1]  # reversed, for a lower triangle
        column += len(members)
    return vectors
