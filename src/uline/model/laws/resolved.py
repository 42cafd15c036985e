"""A law that is known only through a table of its density, with a power law for whatever lies beyond the table."""

import hashlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from uline.model.laws.continuous import GROWTH, TAILS
from uline.model.laws.tabulated import Panelled
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.quadrature import legendre
from uline.numerics.roots import falling_inverse

_LOW_CHANCE = 1e-3  # below it, 1 - chance would lose digits, and a lower quantile is found from the cdf
_LOST_MEAN = 1e-17  # of the mean: what a quadrature rule may lose on one panel, or beyond its last
_TRIAL_ORDER = 12  # of Gauss-Legendre. Where it integrates the density, order 16 has eight degrees to spare
_TRIAL_ERROR = 1e-14  # relative, of a panel's mass by that rule
_CELLS = 32  # to a panel, for sampling. About one draw in fifty then reads the density
_MARGIN = 2.0**-44  # relative, before the lowest quantile: where a density is infinite, its last digits hold mass
_CLEAR_OF_AN_END = 0.1  # of the way from an end of the range to the mean. Nearer quantiles would only add panels


def tidied(moment: float) -> float:
    """The short decimal that a table's moment is, but for rounding, if there is one: 1.5 for 1.5000000000000004."""
    short = float(f"{moment:.12g}")
    return short if abs(short - moment) <= 16 * ROUNDOFF * moment else moment


class PowerTail(NamedTuple):
    """P(T > t) = chance × (t / e)^-power, beyond the end e of a table. The power is above 2."""

    chance: float = 0.0
    power: float = 3.0


class Resolved(Panelled):
    """The density is Σ_k density[k, p] T_k(u) on the panel p between two `marks`. With the tail, it integrates to 1.

    `sf` is summed from the top and the cdf from the bottom, so that both keep their digits where they are small.
    """

    def __init__(self, marks: Array, density: Array, kinks: Array, tail: PowerTail) -> None:
        self._density, self._kinks, self._tail = density, kinks, tail
        self._spans: dict[float, tuple[float, float]] = {}
        self._original: tuple[Resolved, float] | None = None  # of which this is a multiple
        half_widths = np.diff(marks) / 2
        above = -chebyshev.chebint(density, lbnd=1) * half_widths
        self._below = chebyshev.chebint(density, lbnd=-1) * half_widths
        masses = self._below.sum(axis=0)
        above[0] += np.cumsum(np.r_[tail.chance, masses[:0:-1]])[::-1]
        self._below[0] += np.cumsum(np.r_[0.0, masses[:-1]])
        super().__init__(marks, above)
        self._areas[0] += self._tail_excess(marks[-1])
        self.mean = float(marks[0] + self._excess(marks[:1])[0])

    def scaled(self, factor: float) -> "Resolved":
        """The law of `factor` times this time."""
        marks = self._marks * factor
        shrink = np.diff(self._marks) / np.diff(marks)  # 1 / factor, but a narrow panel keeps its mass as it is rounded
        law = Resolved(marks, self._density * shrink, self._kinks * factor, self._tail)
        law.edges = self.edges * factor
        law._original = self, factor
        return law

    def span(self, tail: float = 1e-16) -> tuple[float, float]:
        """Remembered, for all multiples of the time alike: the methods ask for the same few again and again."""
        if self._original:
            law, factor = self._original
            low, high = law.span(tail)
            return low * factor, high * factor
        if tail not in self._spans:
            self._spans[tail] = super().span(tail)
        return self._spans[tail]

    @cached_property
    def digest(self) -> str:
        """The same for equal tables, and in every process."""
        columns = (self._marks, self._density, self._kinks, np.array(self._tail))
        return hashlib.blake2b(b"".join(column.tobytes() for column in columns), digest_size=16).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return Resolved, (self._marks, self._density, self._kinks, self._tail)

    @cached_property
    def var(self) -> float:
        """Σ ∫ (t - m)² f(t) dt over the panels, and E[(T - m)²; T > e] from the tail's moments s a e^k / (a - k)."""
        points, shares = legendre(len(self._density))
        widths = np.diff(self._marks)[:, None]
        deviations = self._marks[:-1, None] - self.mean + widths * points
        inside = np.sum(deviations**2 * chebyshev.chebval(2 * points - 1, self._density) * widths * shares)
        (chance, power), end = self._tail, self._marks[-1]
        first, second = (chance * power * end**order / (power - order) for order in (1, 2))
        return float(inside + second - 2 * self.mean * first + self.mean**2 * chance)

    @property
    def support(self) -> tuple[float, float]:
        return float(self._marks[0]), math.inf if self._tail.chance else float(self._marks[-1])

    def kinks(self) -> Array:
        return self._kinks

    def brackets(self) -> Array:
        return self._marks

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """By rejection under a staircase. A point that lies under a lower staircase too needs no look at the density.

        The tail beyond the table is left out. Its chance is far below any that a generator can resolve.
        """
        generator, (starts, widths, floors, ceilings, through) = np.random.default_rng(rng), self._staircase
        times, open_places = np.empty(size), np.arange(size)
        while count := len(open_places):
            cells = np.searchsorted(through, through[-1] * generator.random(count))
            times[open_places] = tried = starts[cells] + widths[cells] * generator.random(count)
            heights = ceilings[cells] * generator.random(count)
            unsure = np.flatnonzero(heights > floors[cells])
            open_places = open_places[unsure[heights[unsure] > self._pdf(tried[unsure])]]
        return times

    @cached_property
    def _staircase(self) -> tuple[Array, ...]:
        """Cells, with bounds on the density and the area up to each. A chord over h is off by at most h² |f''| / 8."""
        places = np.linspace(-1, 1, _CELLS + 1)
        values = chebyshev.chebval(places, self._density)
        slack = (2 / _CELLS) ** 2 / 8 * np.abs(chebyshev.chebder(self._density, 2)).sum(axis=0)[:, None]
        floors = np.minimum(values[:, :-1], values[:, 1:]) - slack
        ceilings = np.maximum(np.maximum(values[:, :-1], values[:, 1:]) + slack, 0)
        widths = np.repeat(np.diff(self._marks) / _CELLS, _CELLS)
        starts = np.repeat(self._marks[:-1], _CELLS) + widths * np.tile(np.arange(_CELLS), len(values))
        return starts, widths, floors.ravel(), ceilings.ravel(), np.cumsum(widths * ceilings.ravel())

    def _tail_sf(self, times: Array) -> Array:
        return self._tail.chance * (times / self._marks[-1]) ** -self._tail.power

    def _tail_excess(self, times: Array) -> Array:
        return self._tail_sf(times) * times / (self._tail.power - 1)

    def _either(self, series: Array, of_tail: Callable[[Array], Array], times: Array) -> Array:
        is_beyond = times >= self._marks[-1]
        values = np.empty(len(times))
        values[~is_beyond], values[is_beyond] = self._read(series, times[~is_beyond]), of_tail(times[is_beyond])
        return values

    def _pdf(self, times: Array) -> Array:
        return self._either(self._density, lambda far: self._tail.power * self._tail_sf(far) / far, times)

    def _sf(self, times: Array) -> Array:
        return np.minimum(self._either(self._series, self._tail_sf, times), 1)

    def _excess(self, times: Array) -> Array:
        return self._either(self._areas, self._tail_excess, times)

    def _cdf(self, times: Array) -> Array:
        return self._either(self._below, np.ones_like, np.maximum(times, self._marks[0]))

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        above, times = chances if upper else 1 - chances, np.empty(len(chances))
        is_low, is_beyond = (chances < _LOW_CHANCE) & (not upper), above < self._tail.chance
        is_usual = ~(is_low | is_beyond)
        times[is_beyond] = self._marks[-1] * (self._tail.chance / above[is_beyond]) ** (1 / self._tail.power)
        if is_usual.any():
            times[is_usual] = falling_inverse(self.sf, self.pdf, above[is_usual], self._marks)
        if is_low.any():
            times[is_low] = self._lower_quantiles(chances[is_low])
        return times

    def _lower_quantiles(self, chances: Array) -> Array:
        """P(T < t) = P(1 / T > 1 / t), so they are the reciprocals of upper quantiles of 1 / T."""
        grid = 1 / np.maximum(self._marks, ROUNDOFF * self._marks[1])[::-1]
        rates = falling_inverse(lambda at: self._cdf(1 / at), lambda at: self.pdf(1 / at) / at**2, chances, grid)
        return np.where(chances <= self._cdf(1 / grid[-1:]), self._marks[0], np.maximum(1 / rates, self._marks[0]))

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        tails = np.maximum(tails, np.finfo(float).tiny)
        return self._quantiles(tails, upper=False), self._quantiles(tails, upper=True)

    def _panels(self) -> Array:
        """Far fewer than the table's. Split the first ones, at the table's marks, until Gauss's rule is right."""
        edges, (points, shares) = self._first_edges(), legendre(_TRIAL_ORDER)
        while True:
            widths, above = np.diff(edges), self.sf(edges)
            masses, densities = -np.diff(above), self.pdf(edges[:-1, None] + widths[:, None] * points)
            errors = np.abs(densities @ shares * widths - masses)
            of_rounding = 8 * ROUNDOFF * (above[:-1] + edges[1:] * np.ptp(densities, axis=1))
            misfits = (errors > _TRIAL_ERROR * masses + of_rounding) & (errors * widths > _LOST_MEAN * self.mean)
            firsts, ends = np.searchsorted(self._marks, edges[:-1], "right"), np.searchsorted(self._marks, edges[1:])
            middles = ((firsts + ends) // 2)[misfits & (ends > firsts)]
            if not len(middles):
                return edges
            edges = np.union1d(edges, self._marks[middles])

    def _first_edges(self) -> Array:
        """The kinks, the mean and some quantiles. A heavy tail is followed until the mean that it loses is rounding."""
        (low, high), (lows, highs) = self.support, self._ends(TAILS)
        is_clear = lows - low > _CLEAR_OF_AN_END * (self.mean - low)
        start = max(lows[0] * (1 - _MARGIN), low) if is_clear[0] else low
        end = high if high in self._kinks else highs[0]
        while self.excess(end) > _LOST_MEAN * self.mean:
            end *= GROWTH
        if high in self._kinks:
            highs = highs[high - highs > _CLEAR_OF_AN_END * (high - self.mean)]
        upper = np.unique(np.r_[self.mean, highs[highs > self.mean], end])
        counts = np.ceil(np.log(upper[1:] / upper[:-1]) / math.log(GROWTH)).astype(int)
        steps = [a * (b / a) ** (np.arange(n) / n) for a, b, n in zip(upper[:-1], upper[1:], counts, strict=True)]
        return np.unique(np.clip(np.concatenate([[start, end], self._kinks, lows[is_clear], *steps]), start, end))
