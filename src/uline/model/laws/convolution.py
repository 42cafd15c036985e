"""The sum of two continuous times, tabulated to rounding."""

import numpy as np
from numpy.polynomial import chebyshev

from uline.model.laws.continuous import Continuous
from uline.model.laws.tabulated import Panelled
from uline.numerics.arrays import EPSILON, Array

_POINTS = chebyshev.chebpts1(16)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_MOST_HALVINGS = 60
FLOOR = 1e-18  # the absolute error of the table far out, since each term's panels end at a chance of 1e-19


class Convolution(Panelled):
    """Holds the survival function as a Chebyshev series on each panel. Panels are halved until the series settle."""

    def __init__(self, first: Continuous, second: Continuous) -> None:
        self._terms = first, second
        self.mean = first.mean + second.mean
        super().__init__(*self._tabulate())

    def kinks(self) -> Array:
        return np.unique(np.add.outer(*(term.kinks() for term in self._terms)))

    def _integrate(self, times: Array) -> Array:
        """P(X + Y > t) = E P(Y > t - X), on panels that follow both laws."""
        first, second = self._terms
        own = np.broadcast_to(first.edges, (len(times), len(first.edges)))
        cuts = np.clip(times[:, None] - second.edges, first.edges[0], first.edges[-1])
        nodes, weights = first.on_panels(np.sort(np.c_[own, cuts]), 14)
        return np.sum(weights * second.sf(times[:, None] - nodes), axis=1)

    def _tabulate(self) -> tuple[Array, Array]:
        first, second = self._terms
        lows, highs = self._ends(np.array([1e-18, 1e-9, 1e-3, 0.3]))
        low, high = first.edges[0] + second.edges[0], first.edges[-1] + second.edges[-1]
        marks = np.unique(np.clip(np.r_[low, lows[2:], self.kinks(), highs, high], low, high))
        starts, ends, spread = marks[:-1], marks[1:], highs[2] - lows[2]
        kept_starts, kept_series = [], []
        for halvings in range(_MOST_HALVINGS, -1, -1):
            widths = ends - starts
            times = starts[:, None] + widths[:, None] * (_POINTS + 1) / 2
            values = np.array([self._integrate(row) for row in times])
            series, fall = values @ _FIT.T, np.ptp(values, axis=1)
            noise = 50 * EPSILON * (values.max(axis=1) + fall * ends / widths) + FLOOR
            slight = fall * widths < EPSILON * min(spread, self.mean)
            settled = (np.abs(series[:, -2:]).max(axis=1) <= noise) | slight | (halvings == 0)
            kept_starts.append(starts[settled])
            kept_series.append(series[settled])
            if settled.all():
                break
            middles = (starts + widths / 2)[~settled]
            starts, ends = np.r_[starts[~settled], middles], np.r_[middles, ends[~settled]]
        starts = np.concatenate(kept_starts)
        return np.r_[np.sort(starts), high], np.concatenate(kept_series)[np.argsort(starts)].T

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        (low, high), (other_low, other_high) = (term._ends(tails / 2) for term in self._terms)
        return low + other_low, high + other_high
