"""A change of variables that takes out the part of every step that never varies.

Let r_k and s_k be the least values of the walks and operations, but for a chance of 1e-11, and
L = Σ(r_k + s_k). The shifted times

    R_k - r_k,        S_k - s_k,        I_k - (L - s_k)

give the same waits, since L - s_k is the least time in which the worker can be back at machine k. Ages then start
at 0, a constant worker takes no time at all, and a machine whose shifted time is never positive drops out.

A *kink* is a time at which a survival function is not smooth: an atom, or an end or corner of a density. Where the
worker's times have a density, convolution with it smooths the law of the ages. Where none has, ages have atoms that
meet the kinks, and the lattice must have points on both. It is *aligned* if its spacing divides a common unit of all
the kinks. Where there is no such unit, or no density at all, it is *atomic*: its points are the atoms themselves.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from uline.model import Station
from uline.model.laws import Constant, Law
from uline.numerics.arrays import Array
from uline.numerics.common_unit import common_unit
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank.parameters import OFFSETS


class ShiftedTime(NamedTuple):
    """The time X - offset, where X has this law."""

    law: Law
    offset: float

    @property
    def mean(self) -> float:
        return self.law.mean - self.offset

    @property
    def atoms(self) -> Rule:
        """The values that have chances of their own, ascending."""
        values, chances = self.law.pieces.atoms
        return Rule(values - self.offset, chances)

    @property
    def is_continuous(self) -> bool:
        """Whether no value at all has a chance of its own."""
        return not len(self.law.pieces.atoms.nodes)

    def kinks(self) -> Array:
        """The positive kinks."""
        kinks = self.law.kinks() - self.offset
        return kinks[kinks > OFFSETS.same_time * self.offset]

    def has_atoms(self) -> bool:
        """Whether some positive value has a chance of its own."""
        return bool(np.any(self.law.pieces.atoms.nodes > self.offset * (1 + OFFSETS.same_time)))

    def sf_past_jumps(self, times: Array) -> Array:
        """P(X - offset > t), where a t that is at a jump but for roundoff counts as at it."""
        return self.law.sf((times + self.offset) * (1 + OFFSETS.past_jump))

    def scaled(self, factor: float) -> "ShiftedTime":
        """factor × (X - offset)."""
        return ShiftedTime(self.law.scaled(factor), factor * self.offset)

    def stretched(self, extra: float) -> "ShiftedTime":
        """This time with a mean greater by `extra`: of the same shape, or constant if it was 0."""
        law = self.law.scaled(1 + extra / self.law.mean) if self.law.mean else Constant(extra)
        return ShiftedTime(law, self.offset)

    def delayed(self, extra: float) -> "ShiftedTime":
        """This time plus a constant."""
        return ShiftedTime(self.law, self.offset - extra)


class Visit(NamedTuple):
    """The times of one step: the walk to a machine, that machine's processing, and the operation there."""

    walk: ShiftedTime
    processing: ShiftedTime
    operation: ShiftedTime


@dataclass(frozen=True)
class ShiftedTour:
    """The visits in order, and what decides their lattice.

    Attributes
    ----------
    unit
        If given, all kinks that matter lie on its multiples, and the lattice is aligned.
    is_sharp
        Whether jumps count as unsmoothed, even if every age is smooth.
    wait_atoms, chance_of_ties
        Each machine's likeliest positive wait, as a chance; and the chances, summed, that a machine finishes just as
        the worker arrives. `overruns` finds them, and sets `is_sharp`.
    """

    visits: tuple[Visit, ...]
    unit: float | None = None
    is_sharp: bool = False
    wait_atoms: tuple[float, ...] | float = 0.0
    chance_of_ties: float = 0.0

    @classmethod
    def of(cls, stations: Sequence[Station], is_sharp: bool = False) -> "ShiftedTour":
        """The tour of these stations, aligned where that is needed and possible."""
        unaligned = cls(_visits(stations, _least), is_sharp=is_sharp)
        if not unaligned.has_unsmoothed_jumps or unaligned.is_discrete:
            return unaligned
        unit = _unit_of_kinks(cls(_visits(stations, _first_kink)), unaligned)
        return unaligned if unit is None else cls(_visits(stations, partial(_whole_units, unit)), unit, is_sharp)

    def __len__(self) -> int:
        return len(self.visits)

    @property
    def is_aligned(self) -> bool:
        """Whether the lattice is to have a point on every kink."""
        return self.unit is not None

    @cached_property
    def is_atomic(self) -> bool:
        """Whether the lattice is to consist of the atoms. Light ones beside a density are better left blurred."""
        if self.is_aligned or not self.has_unsmoothed_jumps:
            return False
        return any(time.atoms.weights.sum() > OFFSETS.mostly_atoms for time in self.awaited)

    @property
    def has_points_on_atoms(self) -> bool:
        """Whether jumps are summed as they are, and not projected on smooth functions."""
        return self.is_aligned or self.is_atomic

    @cached_property
    def worker_times(self) -> list[ShiftedTime]:
        """Every walk and operation."""
        return [time for visit in self.visits for time in (visit.walk, visit.operation)]

    @cached_property
    def busy_time(self) -> float:
        """The mean length of a lap without waits, Σ(E S + E R)."""
        return math.fsum(time.law.mean for time in self.worker_times)

    @cached_property
    def at_means(self) -> float:
        """The cycle time with every time at its mean: a lower bound, and the unit of relative errors."""
        machines = (visit.processing.law.mean + visit.operation.law.mean for visit in self.visits)
        return max(self.busy_time, *machines)

    @cached_property
    def last_ages(self) -> Array:
        """For each machine, the age by which it has finished, but for a negligible chance."""
        times = (visit.processing for visit in self.visits)
        return np.array([max(time.law.span(OFFSETS.negligible_wait)[1] - time.offset, 0.0) for time in times])

    @cached_property
    def most_waits(self) -> Array:
        """Upper bounds on the mean waits, E max(I - offset, 0): those of a worker who is always back soonest."""
        waits = np.array([float(visit.processing.law.excess(visit.processing.offset)) for visit in self.visits])
        return np.where(waits > OFFSETS.negligible_wait * self.at_means, waits, 0.0)

    @cached_property
    def awaited(self) -> list[ShiftedTime]:
        """The processing times for which the worker may have to wait."""
        return [visit.processing for visit, wait in zip(self.visits, self.most_waits, strict=True) if wait]

    @cached_property
    def has_unsmoothed_jumps(self) -> bool:
        """Whether some machine has atoms both in its processing time and in the time until the worker is back."""
        if self.is_sharp:
            return True
        if any(visit.walk.is_continuous for visit in self.visits):
            return False
        smoothing = [k for k, visit in enumerate(self.visits) if visit.operation.is_continuous]
        # A machine's own operation ends before it starts, and so does not smooth its age.
        return any(visit.processing.has_atoms() and smoothing in ([], [k]) for k, visit in enumerate(self.visits))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether no time that matters has a continuous part."""
        return not any(time.law.pieces.parts for time in (*self.awaited, *self.worker_times))


def _visits(stations: Sequence[Station], offset_of: Callable[[Law], float]) -> tuple[Visit, ...]:
    walks_to = [stations[index - 1].walk for index in range(len(stations))]
    walks = [ShiftedTime(walk, offset_of(walk)) for walk in walks_to]
    operations = [ShiftedTime(station.operation, offset_of(station.operation)) for station in stations]
    least_lap = math.fsum(time.offset for time in walks + operations)
    return tuple(
        Visit(walk, ShiftedTime(station.processing, least_lap - operation.offset), operation)
        for station, walk, operation in zip(stations, walks, operations, strict=True)
    )


def _least(law: Law) -> float:
    return law.span(OFFSETS.never)[0]


def _first_kink(law: Law) -> float:
    return min(float(law.kinks()[0]), _least(law))


def _whole_units(unit: float, law: Law) -> float:
    """The greatest offset up to the least value that is the first kink plus whole units. It keeps kinks aligned."""
    first_kink = _first_kink(law)
    return first_kink + unit * math.floor((_least(law) - first_kink) / unit)


def _unit_of_kinks(from_kinks: ShiftedTour, from_least: ShiftedTour) -> float | None:
    """The greatest time of which the kinks that matter are multiples, if few enough of it span them.

    Both tours are the same line. `from_least` has the greatest offsets, and so tells which kinks matter: those that
    are still positive. `from_kinks` is shifted by kinks alone, and so tells where they lie against each other.
    """
    kinks, reach = [], 0.0
    for visit, shifted in zip(from_kinks.visits, from_least.visits, strict=True):
        every, mattering = visit.processing.kinks(), shifted.processing.kinks()
        kinks.append(every[len(every) - len(mattering) :])
        reach = max(reach, mattering.max(initial=0))
    if reach > OFFSETS.most_aligned_cycles * from_least.at_means:
        return None
    longest = max(own.max(initial=0) for own in kinks)
    kinks += [time.kinks()[time.kinks() < longest] for time in from_kinks.worker_times]
    return common_unit(np.concatenate(kinks), int(OFFSETS.most_units * longest / reach))
