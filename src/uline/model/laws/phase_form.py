"""A law in phase-type form: the time until a finite Markov chain leaves its phases.

With the initial vector α and the sub-generator T,  P(time > t) = α exp(T t) 1.  Nothing here subtracts, so that rates
which are many powers of ten apart keep their digits.
"""

import math
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.model.laws.base import Branch
from uline.numerics.arrays import Array, flushed

MOST_PHASES = 1000  # the sub-generator is dense, and then takes 8 MB

_BLOCK = 1 << 21  # entries of the matrices that are eliminated together
_MOST_PATHS = 4096  # with distinct rates, that are listed as branches. As in a `Sum`
_FIRST_STEP = 2.0**-6  # in mean stays in the fastest phase. A shorter step trades terms of the series for squarings
_TERMS = 15  # of the series for that step. The next has a chance of 6e-40
_FLUSHED = 1e-150  # a lesser chance is taken as 0, so that no product of two underflows


class PhaseTypeForm(NamedTuple):
    """α and T, held as chances and rates that are never negative, so that a rare event keeps all its digits."""

    initial: Array  # α [phase]
    moves: Array  # [from, to]: T, with zeros on its diagonal
    exits: Array  # t = -T 1 [phase]: the rate at which the time ends
    at_zero: float = 0.0  # 1 - α 1: the chance that the time is 0

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.initial)

    @property
    def generator(self) -> Array:
        """The sub-generator T."""
        return self.moves - np.diag(self.moves.sum(axis=1) + self.exits)


def reached(moves: Array, sources: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The phases to which some path leads from one of the sources."""
    found, latest = sources.copy(), sources
    while latest.any():
        latest = moves[latest].any(axis=0) & ~found
        found |= latest
    return found


def resolvent(form: PhaseTypeForm, thetas: NDArray[Any], right: Array) -> NDArray[Any]:
    """x = (θ I - T)⁻¹ b for each θ, as [phase, θ]."""
    blocks = np.array_split(thetas, min(len(thetas), 1 + len(thetas) * form.order**2 // _BLOCK) or 1)
    return np.concatenate([_eliminated(form, block, right) for block in blocks], axis=1)


def _eliminated(form: PhaseTypeForm, thetas: NDArray[Any], right: Array) -> NDArray[Any]:
    """Gaussian elimination as in the GTH algorithm: a pivot is the sum of the rates that leave its phase."""
    leaks = form.exits[:, None] + thetas  # θ acts as one more way out
    moves = np.repeat(form.moves[:, :, None].astype(leaks.dtype), len(thetas), axis=2)
    values, pivots = right[:, None] + 0 * leaks, np.empty_like(leaks)
    is_move, onward = form.moves > 0, []
    for phase in range(form.order):
        sources, targets = (
            phase + 1 + np.flatnonzero(each[phase + 1 :]) for each in (is_move.T[phase], is_move[phase])
        )
        pivots[phase] = leaks[phase] + moves[phase, targets].sum(axis=0)
        shares = moves[sources, phase] / pivots[phase]
        moves[np.ix_(sources, targets)] += shares[:, None] * moves[phase, targets]
        is_move[np.ix_(sources, targets)] = True
        leaks[sources] += shares * leaks[phase]
        values[sources] += shares * values[phase]
        onward.append(targets)
    for phase, targets in reversed(list(enumerate(onward))):
        values[phase] = (values[phase] + np.sum(moves[phase, targets] * values[targets], axis=0)) / pivots[phase]
    return values


def paths(form: PhaseTypeForm, rates: Array) -> tuple[Branch, ...] | None:
    """The ways through the phases, which have these total rates. None if there is a cycle, or there are too many."""
    earlier = {phase: np.flatnonzero(form.moves[:, phase]).tolist() for phase in range(form.order)}
    try:
        order = list(TopologicalSorter(earlier).static_order())
    except CycleError:
        return None
    end, listed = form.order, 0
    arriving: list[defaultdict[Any, float]] = [defaultdict(float) for _ in range(end + 1)]  # chances, by rates passed
    for phase, chance in enumerate([*form.initial.tolist(), form.at_zero]):
        if chance:
            arriving[phase][frozenset()] = chance
    for phase in order:
        rate, onward = float(rates[phase]), np.r_[form.moves[phase], form.exits[phase]]
        if (listed := listed + len(arriving[phase]) * int(np.count_nonzero(onward))) > _MOST_PATHS:
            return None
        for passed, chance in arriving[phase].items():
            counts = frozenset((Counter(dict(passed)) + Counter([rate])).items())
            for target in np.flatnonzero(onward):
                arriving[target][counts] += chance * float(onward[target] / onward.sum())
    whole = math.fsum(arriving[end].values())
    in_order = list(dict.fromkeys(rates[order].tolist()))  # as they are passed, so that branches begin alike
    return tuple(
        Branch(chance / whole, tuple((counts[rate], rate) for rate in in_order if rate in counts))
        for counts, chance in zip(map(dict, arriving[end]), arriving[end].values(), strict=True)
    )


class Density:
    """f(t) = α exp(T t) t, at any times, by scaling and squaring.

    A time is a whole number of steps h, and a rest. The rest, and the matrix P of one step, come from uniformization:
    exp(Q s) = Σ_n e^(-λs) (λs)ⁿ / n! Uⁿ, with U = I + Q / λ and Q the generator with the absorbing state. The binary
    digits of the number choose among P, P², P⁴, ... Each square's rows are scaled to add up to 1 again. Without that, a
    slow phase's chance of staying, 1 - 1e-12 say, would hand its rounding on to every later power.
    """

    def __init__(self, form: PhaseTypeForm) -> None:
        totals = form.moves.sum(axis=1) + form.exits
        self._rate, self._exits = float(totals.max()), np.r_[form.exits, 0.0]
        jump = np.diag(np.r_[1 - totals / self._rate, 1.0])  # U
        jump[:-1] += np.c_[form.moves, form.exits] / self._rate

        powers, step, after_jumps = np.eye(len(jump)), np.zeros(jump.shape), []
        for chance in _poisson(np.array([_FIRST_STEP]))[0]:
            after_jumps.append(form.initial @ powers[:-1])
            step += chance * powers
            powers = flushed(powers @ jump, _FLUSHED)
        self._after_jumps = np.array(after_jumps)  # α Uⁿ
        self._squares = [step]

    def __call__(self, times: Array) -> Array:
        steps, rests = np.divmod(times * self._rate / _FIRST_STEP, 1)
        states, level = _poisson(rests * _FIRST_STEP) @ self._after_jumps, 0
        while steps.any():
            steps, is_taken = np.floor(steps / 2), steps % 2 == 1
            states[is_taken] = flushed(states[is_taken] @ self._square(level), _FLUSHED)
            level += 1
        return states @ self._exits

    def _square(self, level: int) -> Array:
        """P to the power 2^level."""
        while len(self._squares) <= level:
            last = self._squares[-1]
            square = flushed(last @ last, _FLUSHED) if last[:, :-1].any() else last
            self._squares.append(square if square is last else square / square.sum(axis=1, keepdims=True))
        return self._squares[level]


def _poisson(means: Array) -> Array:
    """[mean, n]: e^-a aⁿ / n!."""
    return np.cumprod(np.c_[np.exp(-means), means[:, None] / np.arange(1, _TERMS)], axis=1, dtype=float)
