"""The common unit of a line's times, so that all arithmetic on them is in whole numbers and ties are true ties.

Times are read as the decimals that they were written as. Where that takes many digits, as after a division by 3600,
their greatest common divisor is looked for. Where there is none, they are *rounded* to about 14 digits, on a tick that
still divides the usual fractions. Waits that then differ by a few ticks count as equal.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.errors import LimitError
from uline.model.laws import Law
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.common_unit import common_unit

Ticks = NDArray[np.int64]

_DECIMALS = 10  # of the sum of the longest times, that a rounded tick divides,
_USUAL_DIVISORS = 9 * 7 * 11 * 13  # even after a division by these. A token is some hundreds of such sums, and fits
_HAIR = 64  # ticks: more than the roundings of the times in one wait add up to
_TYPED_DIGITS = 11  # with more, decimals fit any value by chance
_MOST_DIVISIONS = 10**6  # of the longest time by a unit that is not decimal: continued fractions find no more
_ORDINARY = 100  # times the median of the laws' least positive values: any longer time is a jam
_COARSEST = 1e-7  # of that median: rounding to a longer tick could make or break ties between readings
_SLIPS = 16  # roundoffs by which a sum of decimals, or one times a factor, may miss the decimal that it stands for


class Unit(NamedTuple):
    """The length of a tick, and whether some time is not a whole number of them."""

    length: Fraction
    is_rounded: bool = False

    @classmethod
    def of(cls, laws: Iterable[Law]) -> "Unit":
        """The coarsest decimal unit of all the values of these laws, or failing that another."""
        atoms = [law.pieces.atoms.nodes for law in laws]
        values = np.concatenate(atoms)
        magnitude = math.ceil(math.log10(math.fsum(nodes[-1] for nodes in atoms)))
        for digits in range(1, _TYPED_DIGITS + 1):
            if (unit := cls(Fraction(10) ** (magnitude - digits)))._fits(values):
                return unit

        # A jam may be too many units long for their number to be found. Ties are among the ordinary times, so those
        # set the unit, and it is divided by ten until the jams fit as well.
        typical = np.median([nodes[nodes > 0][0] for nodes in atoms if nodes[-1]])
        ordinary = values[values <= _ORDINARY * typical]
        finest = Fraction(10) ** (magnitude - _DECIMALS) / _USUAL_DIVISORS
        if divisor := common_unit(values, _MOST_DIVISIONS) or common_unit(ordinary, _MOST_DIVISIONS):
            unit = cls(Fraction(divisor))
            while unit.length >= finest:
                if unit._fits(values):
                    return unit
                unit = cls(unit.length / 10)
        if finest > _COARSEST * typical:
            raise LimitError("its longest and its shortest times are too far apart for a common unit.")
        return cls(unit.length * 10 if divisor and divisor >= finest else finest, is_rounded=True)

    @property
    def hair(self) -> float:
        """The time within which two waits or gaps count as equal."""
        return _HAIR * float(self.length) * self.is_rounded

    def ticks(self, times: Array) -> Ticks:
        """The nearest whole numbers of ticks."""
        return np.rint(times / float(self.length)).astype(np.int64)

    def times(self, ticks: Ticks | Array) -> Array:
        """The lengths of so many ticks. Dividing by a power of ten gives the very float that the decimal would."""
        lengths = np.asarray(ticks, float)
        return lengths / float(1 / self.length) if self.length.numerator == 1 else lengths * float(self.length)

    def atoms(self, law: Law) -> tuple[Ticks, Array]:
        """A law's distinct values in ticks, ascending, and their chances."""
        values, chances = law.pieces.atoms
        ticks, which = np.unique(self.ticks(values), return_inverse=True)
        return ticks, np.bincount(which, chances).astype(float)

    def miss(self, law: Law) -> float:
        """The mean distance by which a draw is moved to fall on a tick."""
        values, chances = law.pieces.atoms
        return float(chances @ self._misses(values))

    def _fits(self, values: Array) -> bool:
        return bool(np.all(self._misses(values) <= _SLIPS * ROUNDOFF * values))

    def _misses(self, values: Array) -> Array:
        return np.abs(self.times(self.ticks(values)) - values)
