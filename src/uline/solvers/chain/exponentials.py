"""exp(Qt) for one machine's generator Q and many times t, from positive terms alone.

For Erlang phases it is a Toeplitz matrix of Poisson chances. For any others it is found by scaling and squaring.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.chain.parameters import ROUNDOFF_COUNTS
from uline.solvers.chain.poisson import poisson, poisson_error
from uline.solvers.chain.processing import ErlangPhases, Phases

_TERMS = 30  # of the series for a time with at most one jump on average. It leaves out less than 1 / 30! = 4e-33
_LEFT_OUT = 1 / math.factorial(_TERMS)


class Exponentials(ABC):
    """The transition matrices of one machine over some times. Their last state is done."""

    @abstractmethod
    def matrix(self, node: int) -> Array:
        """For one of the times: [state before, state after]."""

    @abstractmethod
    def from_start(self) -> Array:
        """[time, state]: the chances for a run that began at time 0."""

    @abstractmethod
    def done(self) -> Array:
        """[time, state before]: the chance of being done."""


def exponentials(phases: Phases, times: Array) -> Exponentials:
    """For this machine and these times."""
    return _Toeplitz(phases, times) if isinstance(phases, ErlangPhases) else _Squared(phases, times)


def row_error(phases: Phases, mean_time: float) -> float:
    """What rounding can add to a row of such a matrix, summed over the row, for a time with this mean.

    Without cycles, a squaring leaves the diagonal exact, and so adds δ to the relative error of an entry for each move
    on the longest path to it. With cycles it may double the error.
    """
    jumps = phases.rate * mean_time
    if isinstance(phases, ErlangPhases):
        return poisson_error(jumps, phases.count)
    a_product = (phases.count + 1 + ROUNDOFF_COUNTS.least_an_entry) * ROUNDOFF  # δ
    series = (_TERMS + 2 * phases.degree) * ROUNDOFF
    steps = 1 + 2 * jumps  # 2 ** squarings, on average, is at most this
    if phases.has_cycles:
        return steps * (series + a_product + _LEFT_OUT)
    return phases.count * (series + math.log2(steps) * a_product) + steps * _LEFT_OUT


class _Toeplitz(Exponentials):
    def __init__(self, phases: ErlangPhases, times: Array) -> None:
        self._count = phases.count
        self._exactly, self._at_least = poisson(phases.rate * times, phases.count)

    def matrix(self, node: int) -> Array:
        """Upper triangular, and its last column takes the whole tail."""
        count = self._count
        padded = np.concatenate([np.zeros(count), self._exactly[node]])
        # A view in which each row starts one entry earlier. scipy.linalg.toeplitz takes several times as long.
        matrix = np.ndarray((count + 1, count + 1), float, padded, offset=8 * count, strides=(-8, 8)).copy()
        matrix[:, -1] = self._at_least[node, ::-1]
        return matrix

    def from_start(self) -> Array:
        return np.concatenate([self._exactly[:, :-1], self._at_least[:, -1:]], axis=1)

    def done(self) -> Array:
        return self._at_least[:, ::-1]


class _Squared(Exponentials):
    """exp(Qt) = exp(Qτ)^(2^s), where τ = t / 2^s has μτ ≤ 1, and exp(Qτ) = Σ_n Poisson(μτ; n) (I + Q / μ)^n.

    Without cycles the diagonal is exp(q_ii τ). Setting it so after each squaring, as Al-Mohy and Higham do, keeps the
    digits of a slow phase beside a fast one.
    """

    def __init__(self, phases: Phases, times: Array) -> None:
        self._start, states = phases.start, np.arange(phases.count + 1)
        squarings = np.maximum(np.frexp(phases.rate * times)[1], 0)
        elapsed = np.ldexp(times, -squarings)

        jump = np.abs(np.eye(len(states)) + phases.generator / phases.rate)
        powers = [np.eye(len(states))]
        for _ in range(_TERMS):
            powers.append(powers[-1] @ jump)
        self._matrices = np.tensordot(poisson(phases.rate * elapsed, _TERMS)[0], powers, 1)

        for squaring in range(squarings.max(initial=0)):
            nodes = np.flatnonzero(squarings > squaring)
            halves = self._matrices[nodes]
            squares = halves @ halves
            elapsed[nodes] *= 2
            if phases.has_cycles:
                squares /= squares.sum(axis=2, keepdims=True)
            else:
                squares[:, states, states] = np.exp(-np.outer(elapsed[nodes], phases.outflow))
            self._matrices[nodes] = squares

    def matrix(self, node: int) -> Array:
        return self._matrices[node]

    def from_start(self) -> Array:
        return self._start @ self._matrices

    def done(self) -> Array:
        return self._matrices[:, :, -1]
