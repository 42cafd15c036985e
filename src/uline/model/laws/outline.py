"""Where a law lies, as far as must be known before it is tabulated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array

Function = Callable[[Array], Array]

_CHANCES = np.array([1 - 1e-6, 0.999, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-3, 1e-6])  # above the seeds
_OCTAVES = 100.0  # either side of 1, that are searched: from 1e-30 to 1e30, as for any time
_BISECTIONS = 40  # which leave a time open to 1e-10. The narrowest law of a line file has a cv of 1e-6
_SCANNED = 4096  # times at which a density is tried, at each of three magnifications


class Outline(NamedTuple):
    """The least and the greatest time, and what else is known beforehand.

    Attributes
    ----------
    seeds
        Some times that show where the mass lies, such as quantiles.
    kinks
        Times at which the density is known not to be smooth. Others are found.
    offset
        The law's formula adds this to a time, or takes it away, and so rounds as if times were greater by it.
    """

    low: float
    high: float
    seeds: Array
    kinks: Array = np.empty(0)
    offset: float = 0.0

    @property
    def middle(self) -> float:
        """A time in the bulk."""
        inside = self.seeds[(self.seeds > self.low) & (self.seeds < self.high)]
        return float(np.median(inside)) if len(inside) else min(2 * self.low or 1.0, (self.low + self.high) / 2)

    @property
    def spread(self) -> float:
        """The width of the bulk."""
        return float(np.ptp(np.percentile(self.seeds, [25, 75]))) or self.middle


def seeds_by_survival(sf: Function, low: float, high: float, chances: Array = _CHANCES) -> Array:
    """Rough quantiles, by bisection on log(t - low). A value that is no number counts as one far out.

    It looks no further out than it must, since a formula that integrates numerically may fail there.
    """
    top, last = 0.0, min(_OCTAVES, math.log2(high - low))
    while top < last and sf(np.array([low + 2**top]))[0] > chances.min():
        top += 1
    before, past = np.full(len(chances), -_OCTAVES), np.full(len(chances), min(top, last))
    for _ in range(_BISECTIONS):
        middles = (before + past) / 2
        is_before = sf(low + 2**middles) > chances
        before, past = np.where(is_before, middles, before), np.where(is_before, past, middles)
    return low + 2**before


def seeds_by_density(pdf: Function, low: float, high: float) -> Array:
    """Rough quantiles, by the midpoint rule in log(t - low). Each scan is of the range that the last one found."""
    first, last = -_OCTAVES, min(_OCTAVES, math.log2(high - low))
    for _ in range(3):
        edges = np.linspace(first, last, _SCANNED + 1)
        distances = 2 ** ((edges[:-1] + edges[1:]) / 2)
        above = np.cumsum((np.nan_to_num(pdf(low + distances), posinf=0) * distances)[::-1])[::-1]
        cells = np.maximum(np.searchsorted(-above, -_CHANCES * above[0]) - 1, 0)
        first, last = edges[max(cells[0] - 1, 0)], edges[min(cells[-1] + 2, _SCANNED)]
    return low + distances[cells]
