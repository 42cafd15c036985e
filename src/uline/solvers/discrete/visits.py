"""The mean number of visits to each state before a taboo set is reached, with a proven error in every entry.

Let Q be a lap's matrix with the taboo states' columns set to 0. From the law b, the visits u solve

    u = b + u Q.

The inverse of I - Q has no negative entry. So if ũ leaves the residual r = b + ũ Q - ũ, and a vector e satisfies

    e - e Q ≥ |r|        in every entry,

then |u - ũ| ≤ e in every entry. Such an e is found by one more solve, and the inequality is then checked with the
roundoff counted. How ũ and e were found has no bearing on the proof. It holds alike for the *backward* system
h = b + Q h, whose solution is the mean sum of b up to the taboo set.

A rare event that decides where the waiting ends up makes I - Q nearly singular. Elimination is not slowed by that.
An iteration is, but the check then fails: it cannot stop early on a law that only looks settled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime import progress
from uline.solvers.discrete import cost
from uline.solvers.discrete.chain import StagedChain
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.parameters import SOLVE

_MARGIN = 1.5  # e is solved for this multiple of |r|, so that its own solve need only be rough
_RESIDUAL_ROUNDOFFS = 2  # the sum and the difference that form a residual from a lap
_UNDERFLOW = 1e-290  # covers chances that are too small for a float


class Enclosure(NamedTuple):
    """A vector, and a bound on the error of each of its entries."""

    values: Array
    errors: Array


class TabooSystem:
    """I - Q, on the states of a chain's first stage. If it `is_backward`, Q stands for its transpose throughout."""

    def __init__(
        self, chain: StagedChain, taboo: NDArray[np.bool_], account: Account, is_backward: bool = False
    ) -> None:
        self.chain, self.taboo, self.account, self._is_backward = chain, taboo, account, is_backward
        self._roundoff = (chain.back_roundoff if is_backward else chain.roundoff) + _RESIDUAL_ROUNDOFFS * ROUNDOFF
        self._recycled: list[Any] = []
        self._inverse = self._factored(exactly=True) if chain.size <= SOLVE.direct_states else None

    def enclosure(self, source: Array, visits: Array) -> Enclosure:
        """Refine an approximation of the visits from this law, and bound its error, or raise `LimitError`."""
        for refinement in range(SOLVE.refinements + 1):
            visits = np.maximum(visits, 0)
            image = source + self._lap(visits)
            residual, roundoff = image - visits, self._roundoff * np.maximum(image, visits)
            excess = np.abs(residual).sum() / roundoff.sum()
            if excess <= 1 or refinement == SOLVE.refinements:
                break
            visits = visits + self.solve(residual, max(SOLVE.gain, 1 / (10 * excess)))
        return Enclosure(visits, self.bound(np.abs(residual) + roundoff))

    def bound(self, residual: Array) -> Array:
        """An e with e - e Q ≥ this bound on a residual. Raises `LimitError` if none is found."""
        least = residual + _UNDERFLOW
        wanted = _MARGIN * least + SOLVE.floor_share * least.mean()
        errors, missing = np.zeros_like(least), wanted
        for _ in range(SOLVE.refinements):
            gain = (wanted - least).min() / np.linalg.norm(missing)
            errors = np.maximum(errors + self.solve(missing, max(SOLVE.gain, gain / 2)), 0)
            image = self._lap(errors)
            if np.all(errors - image - self._roundoff * np.maximum(image, errors) >= least):
                return errors
            missing = wanted - (errors - image)
        raise LimitError("it settles so slowly that no error could be proven.")

    def solve(self, right_side: Array, gain: float = SOLVE.gain) -> Array:
        """An x with x - x Q near `right_side`: by elimination, or by GCROT until the residual has fallen by `gain`."""
        if self._inverse and self.chain.size <= SOLVE.direct_states:
            return self._inverse(right_side)
        shape, scale = (len(right_side),) * 2, np.linalg.norm(right_side)
        operator = linalg.LinearOperator(shape, lambda vector: vector - self._lap(vector), dtype=float)
        found = None
        while True:
            found, unfinished = linalg.gcrotmk(
                operator,
                right_side / scale,
                found,
                rtol=gain,
                maxiter=SOLVE.patient_laps // SOLVE.krylov_depth,
                M=self._inverse and linalg.LinearOperator(shape, self._inverse, dtype=float),
                m=SOLVE.krylov_depth,
                k=SOLVE.recycled,
                CU=self._recycled,
            )
            if not unfinished:
                return found * scale
            if self._inverse is None and self.chain.size <= SOLVE.most_factored:
                self._inverse = self._factored(exactly=False)

    def _lap(self, law: Array) -> Array:
        """law @ Q."""
        progress.report("solving the chain")
        self.account.spent += self.chain.lap_work + cost.TIMINGS.flow * SOLVE.krylov_depth * len(law)
        if self.account.left < 0:
            raise LimitError(f"its {self.chain.size:,} states had not settled when the work allowed was spent.")
        if self._is_backward:
            return self.chain.back(np.where(self.taboo, 0.0, law))
        return np.where(self.taboo, 0.0, self.chain.lap(law))

    def _factored(self, exactly: bool) -> Callable[[Array], Array]:
        """(I - Q)⁻¹ from LU factors on the states of all stages, which are far sparser than a lap's matrix."""
        size, first = self.chain.size, len(self.taboo)
        open_ = np.ones(size)
        open_[:first] = ~self.taboo
        matrix = self.chain.matrix()
        matrix.data *= open_[matrix.indices]
        system = (sparse.eye_array(size, format="csr") - matrix).T
        try:
            if exactly:
                factors = linalg.splu(system)
            else:
                factors = linalg.spilu(system, drop_tol=0, fill_factor=SOLVE.fill_factor)
        except RuntimeError as error:  # a pivot of 0
            raise LimitError("an event that decides its long run is too rare for floating-point numbers.") from error
        self.account.spent += cost.TIMINGS.factored * factors.nnz

        def inverse(right_side: Array) -> Array:
            self.account.spent += cost.TIMINGS.flow * factors.nnz
            return factors.solve(np.r_[right_side, np.zeros(size - first)], "T" if self._is_backward else "N")[:first]

        return inverse
