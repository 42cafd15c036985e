"""Survival functions as their values at the Chebyshev points of panels, and how those panels are refined."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from uline.errors import LimitError
from uline.model.laws.interrupted_counts import TAIL
from uline.model.laws.tabulated import Tabulated
from uline.numerics.arrays import EPSILON, Array
from uline.numerics.atoms import SAME_TIME

# The points include a panel's ends. So no fall of a survival function can hide between panels, and a panel hears
# from the one before it however short a repair is.
POINTS = chebyshev.chebpts2(17)
FIT = np.linalg.inv(chebyshev.chebvander(POINTS, len(POINTS) - 1))  # from values to coefficients

_NOISE = 50 * EPSILON  # relative: what rounding alone may leave in a series' last coefficients
_FAR_OFF = 1e5  # times the tolerance. Halving a panel gains up to 2¹⁶, so one this far off is quartered
_MOST_PANELS = 1500  # a tooth of a comb takes about ten, and fifty failures a run make 130 teeth
_MOST_WORK = 6e9  # multiplications in products with a matrix, or their like in time: several seconds


class Budget:
    """Counts the work on one law, so that whether it is refused does not depend on the computer's load."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self, work: float) -> None:
        """Call this before the work is done."""
        self._left -= work
        if self._left < 0:
            raise LimitError("its repairs add up in too many ways. Round their readings, or simulate.")


class Panels:
    """Panels between ascending `marks`. A function is its values at `times`, as [panel, point].

    `scale` is a time by which the law varies. An error in a mean is judged against it. `floor` is the absolute error
    of the survival functions that it is made from, below which no refinement can go.
    """

    def __init__(self, marks: Array, scale: float, floor: float) -> None:
        self.marks = marks[np.diff(marks, prepend=-np.inf) > SAME_TIME * marks]
        self.widths, self._scale, self._floor = np.diff(self.marks), scale, floor
        if len(self.widths) > _MOST_PANELS:
            raise LimitError(f"it needs over {_MOST_PANELS:,} panels. Round the readings of its repairs, or simulate.")
        self.times = self.marks[:-1, None] + self.widths[:, None] * (POINTS + 1) / 2
        self.times[:, -1] = self.marks[1:]

    def __len__(self) -> int:
        return len(self.widths)

    def misfits(self, values: Array, mass: float) -> Array:
        """For each panel, the last coefficients of a function U over their tolerance. U is part of a law of this mass.

        The tolerance is ε √(mass × U): rounding in the bulk, and still four digits where U is 1e-20 of the mass. A
        convolution keeps that bound, since E √U(t - R) ≤ √(E U(t - R)).
        """
        first, last = np.abs(values[:, 0]), np.abs(values[:, -1])
        fall = np.abs(first - last)
        wanted = np.sqrt(mass * (last + TAIL * mass))
        of_rounding = first + fall * self.marks[1:] / self.widths  # of the values, and of the times
        errors = np.abs(values @ FIT[-2:].T).max(axis=1)
        is_slight = fall * self.widths < EPSILON * self._scale * wanted  # ends the halving towards a singular density
        return np.where(is_slight, 0.0, errors / (_NOISE * (wanted + of_rounding) + self._floor * mass))

    def refined(self, misfits: Array, more: Array) -> "Panels | None":
        """With each panel that misfits split, and `more` marks. None if nothing changes."""
        starts, widths = self.marks[:-1, None], self.widths[:, None]
        halves, quarters = (starts + widths / 2)[misfits > 1], (starts + widths * [0.25, 0.75])[misfits > _FAR_OFF]
        marks = np.unique(np.r_[self.marks, halves.ravel(), quarters.ravel(), more])
        finer = Panels(marks, self._scale, self._floor)
        return finer if len(finer) > len(self) else None

    def law(self, values: Array, least: float, kinks: Array) -> Tabulated:
        """The law whose survival function is proportional to these values, and that has no time below `least`."""
        chances = values / values[0, 0]
        first = int(np.searchsorted(self.marks, least * (1 + SAME_TIME), "right")) - 1
        end = int(np.flatnonzero(chances[:, 0] > TAIL)[-1]) + 1
        marks = self.marks[first : end + 1]
        return Tabulated(marks, FIT @ chances[first:end].T, kinks[kinks <= marks[-1] * (1 + SAME_TIME)])


def graded(start: float, first: float, last: float) -> Array:
    """Marks after `first`, up to `last`, whose distances from `start` at most double from one to the next."""
    count = math.ceil(math.log2((last - start) / (first - start))) if last > first else 0
    return start + np.geomspace(first - start, last - start, count + 1)[1:]
