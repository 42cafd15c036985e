"""One machine's processing time as the chain sees it: a Markov chain on m phases and the state *done*.

The phases are numbered from 0, and done is m. Without cycles every move leads to a higher number, so the generator is
upper triangular. An Erlang time is the case in which phase i leads to i + 1 alone, at one rate.

What the worker finds on arrival is counted the other way round, as the *phases left*: m less the number.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.model import Law
from uline.model.laws.phase_form import PhaseTypeForm, resolvent
from uline.model.laws.phase_type import phase_type_form
from uline.numerics.arrays import Array
from uline.solvers.chain.reduction import reduced


class Moves(NamedTuple):
    """The entries of a generator off its diagonal."""

    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    rates: Array


class Phases(ABC):
    """The phases of a processing time.

    Attributes
    ----------
    count
        m. It is 0 for a machine without processing.
    rate
        The greatest rate at which a phase ends.
    starts, exits
        The (state, chance) in which a run begins, and the (phase, rate) of the moves that end it.
    longest_mean, greatest_sd, most_jumps
        Of the rest of a run, over all phases: its mean, its standard deviation, and its mean number of moves.
    degree
        The most moves into or out of a state, which counts the roundoffs at an entry.
    density
        The moves for each state, which counts the work.
    bands
        The different distances that the moves have.
    """

    count: int
    rate: float
    starts: tuple[tuple[int, float], ...]
    exits: tuple[tuple[int, float], ...]
    longest_mean: float
    greatest_sd: float
    most_jumps: float
    degree: int = 1
    density: float = 1.0
    bands: int = 1
    has_cycles: bool = False

    @property
    @abstractmethod
    def moves(self) -> Moves:
        """All of them, those to done included, ordered by source and then by target."""

    @property
    @abstractmethod
    def moments_left(self) -> tuple[Array, Array]:
        """The mean and the variance of the rest of a run, by the phases left."""

    @abstractmethod
    def time_scales(self, score: float) -> list[tuple[float, float]]:
        """Pairs (end, rate). At time t, exp(Qt) varies no faster than the sum of the rates whose end is after t.

        After the last end, the machine is busy with a chance of at most exp(-score² / 2), from whatever phase.
        """

    @abstractmethod
    def busy_after(self, jumps: NDArray[np.int64], total_rate: float) -> Array:
        """A bound on the chance of being busy, from whatever phase, after so many jumps of a uniformization."""

    @cached_property
    def outflow(self) -> Array:
        """The rate at which each state is left: the generator's diagonal, negated."""
        return np.bincount(self.moves.sources, self.moves.rates, self.count + 1).astype(float)

    @cached_property
    def diagonals(self) -> list[tuple[int, Array]]:
        """The moves by their distance d: the rates from each state i to i + d, for all i for which that is one."""
        sources, targets, rates = self.moves
        distances, diagonals = targets - sources, []
        for distance in np.unique(distances).tolist():
            own = distances == distance
            diagonal = np.zeros(self.count + 1 - abs(distance))
            diagonal[np.minimum(sources, targets)[own]] = rates[own]
            diagonals.append((distance, diagonal))
        return diagonals

    @property
    def classes(self) -> NDArray[np.int64]:
        """For each state, a number that it shares with those on a cycle with it. The numbers never fall."""
        return np.arange(self.count + 1)

    @property
    def start(self) -> Array:
        """`starts` as the chances of all states."""
        chances = np.zeros(self.count + 1)
        for state, chance in self.starts:
            chances[state] = chance
        return chances

    @property
    def generator(self) -> Array:
        """Q as a dense matrix, with done as its last state."""
        generator = np.diag(-self.outflow)
        generator[self.moves.sources, self.moves.targets] = self.moves.rates
        return generator


def erlang_horizon(phases: float, score: float) -> float:
    """So many phases of rate 1 outlast this time with a chance of at most exp(-score² / 2): Bernstein's inequality."""
    return phases + score * math.sqrt(phases) + score**2 / 2


class ErlangPhases(Phases):
    """Phases in a row. They may be millions, so no array is made until it is asked for."""

    def __init__(self, count: int, rate: float) -> None:
        self.count, self.rate = count, rate
        self.starts = ((0, 1.0),)
        self.exits = ((self.count - 1, self.rate),) if self.count else ()
        self.longest_mean = self.count / self.rate if self.count else 0.0
        self.greatest_sd = math.sqrt(self.count) / self.rate if self.count else 0.0
        self.most_jumps = self.count

    @cached_property
    def moves(self) -> Moves:
        states = np.arange(self.count + 1)
        return Moves(states[:-1], states[1:], np.full(self.count, self.rate))

    @cached_property
    def moments_left(self) -> tuple[Array, Array]:
        means = np.arange(self.count + 1) / (self.rate or 1.0)
        return means, means / (self.rate or 1.0)

    def time_scales(self, score: float) -> list[tuple[float, float]]:
        return [(erlang_horizon(self.count, score) / self.rate, self.rate)]

    def busy_after(self, jumps: NDArray[np.int64], total_rate: float) -> Array:
        """The binomial chance that fewer than m of the jumps were its own."""
        from scipy import special

        return special.bdtr(np.minimum(self.count - 1, jumps), jumps, min(self.rate / total_rate, 1))


class GeneralPhases(Phases):
    """Any other phase-type law, with the sub-generator T.

    From each phase, the rest of a run has the mean w = (-T)⁻¹ 1 and the second moment 2 (-T)⁻¹ w. Since
    T w = -1 ≤ -w / max w, the chance of being busy after the time t is at most (max w / min w) exp(-t / max w).
    """

    def __init__(self, form: PhaseTypeForm) -> None:
        self.form, self._classes = reduced(form)
        initial, moves, exits, at_zero = self.form
        self.count = self.form.order
        self.starts = tuple((state, chance) for state, chance in enumerate([*initial.tolist(), at_zero]) if chance)
        self.exits = tuple((phase, rate) for phase, rate in enumerate(exits.tolist()) if rate)
        self.has_cycles = bool(np.tril(moves).any())

        rates = np.c_[moves, exits]
        sources, targets = np.nonzero(rates)
        self._moves = Moves(sources, targets, rates[sources, targets])
        self.rate = float(self.outflow.max())
        self.density = max(len(sources) / (self.count + 1), 1.0)
        self.bands = len(set((targets - sources).tolist()))
        # One more, for the rounding of the weights and rates that made the form.
        self.degree = 1 + int(max(np.bincount(sources).max(), np.bincount(targets).max(), len(self.starts)))

        def until_done(rewards: Array) -> Array:
            return resolvent(self.form, np.zeros(1), rewards)[:, 0]

        self._means = until_done(np.ones(self.count))
        self._variances = 2 * until_done(self._means) - self._means**2
        self.longest_mean, self.greatest_sd = float(self._means.max()), math.sqrt(self._variances.max())
        self.most_jumps = float(until_done(self.outflow[:-1]).max())

    @property
    def moves(self) -> Moves:
        return self._moves

    @property
    def classes(self) -> NDArray[np.int64]:
        return np.r_[self._classes, self.count]

    @cached_property
    def moments_left(self) -> tuple[Array, Array]:
        return np.r_[0, self._means[::-1]], np.r_[0, self._variances[::-1]]

    def time_scales(self, score: float) -> list[tuple[float, float]]:
        """Without cycles, all phases of at least some rate are over within the horizon of an Erlang of that rate."""
        horizon = self.longest_mean * (score**2 / 2 + math.log(self.longest_mean / self._means.min()))
        if self.has_cycles:
            return [(horizon, self.rate)]
        rates = np.unique(self.outflow)  # from 0, which is that of done
        ends = np.minimum(erlang_horizon(self.count, score) / rates[1:], horizon)
        return list(zip(ends.tolist(), np.diff(rates).tolist(), strict=True))

    def busy_after(self, jumps: NDArray[np.int64], total_rate: float) -> Array:
        a_jump = max(1 - 1 / (total_rate * self.longest_mean), 0.0)
        return np.minimum(self.longest_mean / self._means.min() * a_jump**jumps, 1.0)


def phases_of(law: Law) -> Phases | None:
    """None where the law is not of phase type. Raises `LimitError` where it has too many phases."""
    if (erlang := law.erlang()) is not None:
        return ErlangPhases(*erlang)
    return _general_phases(law)


@lru_cache(maxsize=64)  # each offer asks anew
def _general_phases(law: Law) -> GeneralPhases | None:
    form = phase_type_form(law)
    return None if form is None else GeneralPhases(form)
