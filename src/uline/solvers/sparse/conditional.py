"""The law of some machines' states, given the phases that one more machine, the one *ahead*, had left at the outset.

Such laws are an array Z[a, state, column], with a for the phases left. With the generator Q of the machine ahead and
the `flow` F of the others, time acts backward on the first axis and forward on the second:

    L Z = Q Z + Z F'

So one array holds the answer for every a. A resolvent (s - L)⁻¹ is a Sylvester equation. Q is block triangular, and the
equation is solved by substitution, a class of phases at a time, as by Bartels and Stewart. L itself is never built.
"""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from uline.numerics.arrays import Array
from uline.solvers.chain.ageing import Ageing, KroneckerProducts, Resolvents, Uniformization
from uline.solvers.chain.processing import Phases
from uline.solvers.sparse.running import BlockFactors, Running, generator_of


class ConditionalLaws:
    """Walks, operations and the wait, on the laws of the `others` given the phases left of the machine `ahead`.

    Attributes
    ----------
    defect
        Where there are cycles, a bound on what the solves so far have added to the error of a law, in the 1-norm.
    """

    def __init__(self, ahead: Phases, others: Running) -> None:
        self.ahead, self.others = ahead, others
        self.generator = generator_of(ahead)
        self.defect = 0.0
        self._factors: dict[tuple[float, bytes], BlockFactors] = {}

    def after_wait(self, columns: Array) -> Array:
        """The laws once the machine ahead has finished: Z[0] is the columns, and L Z = 0 wherever it is busy."""
        laws = np.zeros((self.ahead.count + 1, *columns.shape))
        laws[0] = columns
        return self._solved(0.0, laws, first=1)

    def aged(self, laws: Array, ageing: Ageing) -> Array:
        """E exp(L T) Z, for a walk or an operation T."""
        if isinstance(ageing, Resolvents):
            for phases, rate in ageing.erlangs:
                for _ in range(phases):
                    laws = self._solved(rate, rate * laws)
            return laws
        return self._series(laws, ageing) if isinstance(ageing, Uniformization) else self._products(laws, ageing)

    def _series(self, laws: Array, series: Uniformization) -> Array:
        """Σ_n w_n (I + L / Λ)^n Z, by Horner's rule. I + L / Λ is split in two parts without a negative entry."""
        own_share = self.ahead.rate / series.rate
        own_jump = abs(own_share * sparse.eye_array(len(laws)) + self.generator / series.rate)
        others_jump = abs((1 - own_share) * sparse.eye_array(self.others.size) + self.others.flow / series.rate)
        total = np.zeros_like(laws)
        for weight in series.weights[::-1]:
            total = _on_both_axes(own_jump, others_jump, total) + weight * laws
        return total

    def _products(self, laws: Array, products: KroneckerProducts) -> Array:
        """Σ_i w_i exp(L t_i) Z, with one matrix on each machine's axis."""
        tour, machines = self.others.tour, self.others.machines

        def by_phases_left(run: Phases, node: int) -> Array:
            return products.over(run).matrix(node)[::-1, ::-1]

        total = np.zeros_like(laws)
        for node, weight in enumerate(products.weights):
            aged = laws
            if self.ahead.count:
                aged = by_phases_left(self.ahead, node).copy() @ aged.reshape(len(laws), -1)
            for axis, machine in enumerate(machines):
                matrix = by_phases_left(tour.runs[machine], node).copy()
                aged = aged.reshape(len(laws) * tour.size(machines[:axis]), len(matrix), -1)
                aged = aged[:, :, 0] @ matrix if aged.shape[2] == 1 else matrix.T @ aged  # one product beats many
            total += weight * aged.reshape(laws.shape)
        return total

    def _solved(self, shift: float, given: Array, first: int = 0) -> Array:
        """Z with (shift - L) Z = `given` from a = `first` on, and Z = `given` before."""
        laws = given.copy()
        rows = laws.reshape(len(laws), -1)
        for members, block, earlier, rates in self._classes[first:]:
            rows[members] += rates @ rows[earlier]
            stacked = laws[members].reshape(-1, laws.shape[2])
            stacked[:] = self._factorised(shift, block).solve(stacked)
        if self.others.tour.has_cycles and first < len(laws):
            self.defect += self._error(shift, given, laws, first)
        return laws

    def _error(self, shift: float, given: Array, laws: Array, first: int) -> float:
        """A bound from the residual R. Since exp(F t) keeps mass, the error at a is at most ((s - Q)⁻¹ ‖R‖₁)[a]."""
        residual = given - shift * laws + _on_both_axes(self.generator, self.others.flow, laws)
        norms = np.abs(residual[first:]).sum(axis=1)
        own = sparse.csr_array(shift * sparse.eye_array(len(laws)) - self.generator)[first:, first:]
        return float(BlockFactors(own, -self.ahead.classes[::-1][first:]).solve(norms).max())

    @cached_property
    def _classes(self) -> list[tuple[slice, Array, Any, Array]]:
        """From done upward: a class's phases, its block of Q, the earlier phases to which it leads, and those rates."""
        classes = []
        changes = 1 + np.flatnonzero(np.diff(self.ahead.classes[::-1]))
        for start, stop in pairwise([0, *changes.tolist(), self.ahead.count + 1]):
            rows = self.generator[start:stop].toarray()
            earlier = np.flatnonzero(rows[:, :start].any(axis=0))
            classes.append((slice(start, stop), rows[:, start:stop].copy(), earlier, rows[:, earlier]))
        return classes

    def _factorised(self, shift: float, block: Array) -> BlockFactors:
        """Of s - L on one class. Classes that are alike, as an Erlang time's phases are, share them."""
        if (key := (shift, block.tobytes())) not in self._factors:
            matrix = sparse.kronsum(-self.others.flow, sparse.csr_array(shift * np.eye(len(block)) - block))
            self._factors[key] = BlockFactors(matrix, np.tile(self.others.blocks, len(block)))
        return self._factors[key]


def _on_both_axes(own: Any, others: Any, laws: Array) -> Array:
    """own Z + Z others'."""
    phases, states, columns = laws.shape
    by_own = (own @ laws.reshape(phases, -1)).reshape(laws.shape)
    by_others = (others @ laws.swapaxes(0, 1).reshape(states, -1)).reshape(states, phases, columns)
    return by_own + by_others.swapaxes(0, 1)
