"""The law of a wait that is a passage through a Markov chain, from the time spent in its states.

Let T be the sub-generator of the states in which the worker waits, and t = -T 1. If waits begin by the law α, a visit
spends the mean times x = α (-T)⁻¹ in those states. So

    P(W > w) = α exp(T w) 1 = x exp(T w) t,        E W = x 1,        E W² = 2 x (-T)⁻¹ 1.

The stationary law gives x directly, and α is never needed. No term is negative, so far tails keep their digits.

A wait in two parts passes through *silent* states in between, whose time does not count. They are eliminated: with N
the inverse of minus their own block of the generator, T = T_ww + T_ws N T_sw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from uline.errors import LimitError
from uline.model.laws.phase_form import Density, PhaseTypeForm, resolvent
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.ctmc import cost

_FEW_STATES = 48  # up to so many, squaring the matrix is quicker than any uniformization
_MOST_STATES = 400  # that are squared where uniformization is too long: a quantile then takes a few tenths of a second
_MOST_JUMPS = 2**14  # of a uniformization. It keeps 8 bytes for each, and sums them all for each chance
_FARTHEST = 1e-25  # of the chance of waiting, where that series ends: a tail of 1e-15 keeps ten digits
_BLOCK = 1 << 20  # entries of a temporary matrix


class Passage(NamedTuple):
    """The chain of a wait. Its moves lead to a state, or to -1 where the wait is over."""

    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    rates: Array
    times: Array  # [state]: x
    is_silent: NDArray[np.bool_]


@dataclass(frozen=True, repr=False, eq=False)
class SquaredWait(Distribution):
    """A wait with few states, held as x, T and t. exp(T w) comes from scaling and squaring, however stiff T is."""

    times: Array
    moves: sparse.csr_array  # T, off its diagonal
    exits: Array
    error: float
    accuracy: Accuracy = "estimated"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def _form(self) -> PhaseTypeForm:
        """Scaled so that x adds up to 1. Its density is then P(W > w) / E W."""
        return PhaseTypeForm(self.times / self.mean(), self.moves.toarray(), self.exits)

    @cached_property
    def _density(self) -> Density:
        return Density(self._form)

    @cached_property
    def _mean_square(self) -> float:
        left = resolvent(self._form, np.zeros(1), np.ones(len(self.times)))[:, 0]
        return 2 * float(self.times @ left)

    def mean(self) -> float:
        return float(self.times.sum())

    def var(self) -> float:
        return max(self._mean_square - self.mean() ** 2, 0.0)

    def _sf(self, times: Array) -> Array:
        return np.minimum(self.mean() * self._density(times), 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class UniformizedWait(Distribution):
    """A wait that outlasts n jumps of a Poisson process of this `rate` Λ with the chance a_n = x (I + T / Λ)ⁿ t.

    P(W > w) = Σ_n a_n e^(-Λw) (Λw)ⁿ / n!
    """

    chances: Array
    rate: float
    error: float
    accuracy: Accuracy = "estimated"

    def mean(self) -> float:
        return float(self.chances.sum()) / self.rate

    def var(self) -> float:
        mean_square = 2 * float(self.chances @ np.arange(1, len(self.chances) + 1)) / self.rate**2
        return max(mean_square - self.mean() ** 2, 0.0)

    def _sf(self, times: Array) -> Array:
        jumps = np.arange(len(self.chances))
        log_factorials, tails = special.gammaln(jumps + 1), []
        for means in np.array_split(self.rate * times[:, None], 1 + len(times) * len(jumps) // _BLOCK):
            logarithms = np.log(np.maximum(means, np.finfo(float).tiny))
            tails.append(np.exp(jumps * logarithms - means - log_factorials) @ self.chances)
        return np.minimum(np.concatenate(tails), 1.0)


def distribution(passage: Passage, error: float, spend: Callable[[float], None]) -> Distribution:
    """The wait's law, whose chances are off by `error` because x is. Raises `LimitError` if it is too large and stiff.

    `spend` is told all work before it is done, and may raise that too.
    """
    if not passage.times.any():
        return UniformizedWait(np.zeros(1), 1.0, error)
    chain = _Censored(passage)
    if len(chain.times) > _FEW_STATES and (chances := chain.uniformized(spend)) is not None:
        rounding = ROUNDOFF * len(chances) * math.log(len(chances) + 1)  # of the exponent of a Poisson chance
        return UniformizedWait(chances, chain.rate, error + rounding)
    if len(chain.times) > _MOST_STATES:
        raise LimitError("the rates of a wait are too far apart for its many states.")
    spend(len(chain.times) * cost.work_of_jump(chain.entries))
    onward = chain.onward(np.eye(len(chain.times))).T
    return SquaredWait(chain.times, sparse.csr_array(onward[:, :-1]), onward[:, -1].copy(), error)


class _Censored:
    """The states in which the worker waits, as far as they can be reached from those that have time in x."""

    def __init__(self, passage: Passage) -> None:
        size = len(passage.times)
        seeds = np.flatnonzero(passage.times)

        # The end of the wait becomes one more state. It leads back to the seeds, so that one search finds all.
        sources = np.append(passage.sources, np.full(len(seeds), size))
        targets = np.append(passage.targets % (size + 1), seeds)
        moves = sparse.csr_array((np.append(passage.rates, np.ones(len(seeds))), (sources, targets)), (size + 1,) * 2)
        reached = np.sort(breadth_first_order(moves, size, return_predecessors=False)[1:])
        waiting, silent = reached[~passage.is_silent[reached]], reached[passage.is_silent[reached]]
        leaving, counted = np.bincount(passage.sources, passage.rates, size), np.append(waiting, size)

        self.times, self._leaving = passage.times[waiting], leaving[waiting]
        self.rate = float(self._leaving.max())
        from_waiting = moves[waiting]
        self._direct = from_waiting[:, counted].T.tocsr()
        self.entries, self._solve = from_waiting.nnz, None
        if len(silent):
            # Strong components are found in an order in which the block is triangular, so its factors hardly fill in.
            _, components = connected_components(moves[silent][:, silent], connection="strong")
            silent = silent[np.argsort(components, kind="stable")]
            from_silent = moves[silent]
            self._into, self._out = from_waiting[:, silent].T.tocsr(), from_silent[:, counted].T.tocsr()
            block = (sparse.diags_array(leaving[silent]) - from_silent[:, silent]).T.tocsc()
            factors = splu(block, permc_spec="NATURAL", diag_pivot_thresh=0.0)
            self.entries, self._solve = self.entries + from_silent.nnz + factors.nnz, factors.solve

    def onward(self, mass: Array) -> Array:
        """The flows from this mass, or each column of it, into the other waiting states and lastly into the end."""
        flows = self._direct @ mass
        return flows + self._out @ self._solve(self._into @ mass) if self._solve else flows

    def uniformized(self, spend: Callable[[float], None]) -> Array | None:
        """a_n, until all that follow add up to next to nothing. None if that takes too many."""
        if self._leaving.min() / self.rate * _MOST_JUMPS < -math.log(_FARTHEST):  # the slowest state alone lasts longer
            return None
        mass, chances = self.times, []
        staying, work = 1 - self._leaving / self.rate, cost.work_of_jump(self.entries)
        for _ in range(_MOST_JUMPS):
            spend(work)
            flows = self.onward(mass)
            chances.append(flows[-1])
            mass = staying * mass + flows[:-1] / self.rate
            if self.rate * mass.sum() <= _FARTHEST * chances[0]:
                return np.array(chances)
        return None
