"""What laws with a density share: the ends of their range, panels and quadrature."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import LimitError
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule, legendre
from uline.numerics.roots import falling_inverse

TAILS = np.array([math.erfc(score / math.sqrt(2)) / 2 for score in np.arange(9, 0, -1.5)])  # from 1e-19 to 0.07
_BRACKET_TAILS = np.r_[1e-300, 1e-100, 1e-40, np.geomspace(1e-20, 1e-3, 12), 0.01, 0.03, 0.1, 0.2, 0.35, 0.49]
GROWTH = 3.0  # the most that a panel's end may be of its start, since densities are often singular at 0
_MOST_WAVES = 100_000  # panels that a Laplace transform may take
_BLOCK = 1 << 21  # entries of a temporary matrix


class Continuous(ABC):
    """A law with a density. A subclass gives its formulas for times strictly inside `support`."""

    mean: float

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest time."""
        return 0.0, math.inf

    @abstractmethod
    def _pdf(self, times: Array) -> Array: ...

    @abstractmethod
    def _sf(self, times: Array) -> Array: ...

    @abstractmethod
    def _excess(self, times: Array) -> Array: ...

    @abstractmethod
    def _ends(self, tails: Array) -> tuple[Array, Array]:
        """Times with at most these chances below them, and times with at most these chances above them."""

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        """The times with these chances above them if `upper`, and otherwise below. The chances lie inside (0, 1).

        A subclass with a formula overrides this.
        """
        return falling_inverse(self.sf, self.pdf, chances if upper else 1 - chances, self.brackets())

    def brackets(self) -> Array:
        """Ascending times that reach beyond every quantile, with little curvature of log `sf` between neighbours."""
        return np.unique(np.clip(np.r_[self.kinks(), self.mean, *self._ends(_BRACKET_TAILS)], *self.support))

    def _anywhere(self, formula: Callable[[Array], Array], times: Array, below: ArrayLike) -> Any:
        low, high = self.support
        values = np.where(times <= low, below, np.where(times >= high, 0.0, np.nan))
        inside = (times > low) & (times < high)
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            values[inside] = np.maximum(formula(times[inside]), 0)
        return values[()]

    def pdf(self, time: ArrayLike) -> Any:
        """The density."""
        return self._anywhere(self._pdf, np.asarray(time, float), 0.0)

    def sf(self, time: ArrayLike) -> Any:
        """P(T > time)."""
        return self._anywhere(self._sf, np.asarray(time, float), 1.0)

    def excess(self, time: ArrayLike) -> Any:
        """E max(T - time, 0), for any real `time`."""
        times = np.asarray(time, float)
        return self._anywhere(self._excess, times, self.mean - times)

    def span(self, tail: float = 1e-16) -> tuple[float, float]:
        """Two times, with a chance of at most `tail` below the first, and at most `tail` above the second."""
        low, high = self._ends(np.array([tail]))
        return float(low[0]), float(high[0])

    def kinks(self) -> Array:
        """The times, ascending, at which `sf` is not smooth."""
        return np.array([end for end in self.support if end < math.inf])

    @cached_property
    def edges(self) -> Array:
        """The ends of panels on each of which the density is nearly a polynomial, or has too little mass to matter."""
        return self._panels()

    def _panels(self) -> Array:
        lows, highs = self._ends(TAILS)
        floor = 1e-17 * self.mean / TAILS  # below this, mass times distance is lost in rounding
        start = lows[0] if lows[0] > 0.01 * self.mean else float(np.min(np.maximum(lows, floor)))
        marks = np.unique(np.r_[start, np.maximum(np.r_[lows, self.mean, highs], start)])
        counts = np.ceil(np.log(marks[1:] / marks[:-1]) / math.log(GROWTH)).astype(int)
        steps = [a * (b / a) ** (np.arange(n) / n) for a, b, n in zip(marks[:-1], marks[1:], counts, strict=True)]
        return np.unique(np.concatenate([[0.0] if start > lows[0] else [], *steps, marks[-1:]]))

    def on_panels(self, edges: Array, order: int) -> Rule:
        """Gauss-Legendre on the panels along the last axis of `edges`, each scaled to its exact mass."""
        points, shares = legendre(order)
        nodes = edges[..., :-1, None] + np.diff(edges)[..., None] * points
        weights = (self.pdf(nodes) + 1e-280) * shares
        masses = np.maximum(-np.diff(self.sf(edges)), 0)
        weights = weights / weights.sum(-1, keepdims=True) * masses[..., None]
        return Rule(nodes.reshape(*edges.shape[:-1], -1), weights.reshape(*edges.shape[:-1], -1))

    def quadrature(self, breaks: ArrayLike = (), order: int = 16) -> Rule:
        """A fine rule for E g(T), on panels that follow the density and are cut at `breaks`."""
        cuts = np.clip(np.ravel(breaks), self.edges[0], self.edges[-1])
        nodes, weights = self.on_panels(np.union1d(self.edges, cuts), order)
        return Rule(nodes[weights > 0], weights[weights > 0])

    def laplace(self, theta: ArrayLike) -> Any:
        """E exp(-theta T), for real or complex `theta` whose real part is not negative."""
        thetas = np.asarray(theta) * 1.0
        low, width = self.edges[0], self.edges[-1] - self.edges[0]
        doublings = math.log2(max(np.abs(thetas).max(initial=0) * width, 1))
        cuts = width / 2 ** np.arange(math.ceil(doublings))
        if frequency := np.abs(thetas.imag).max(initial=0):
            reach = width / max(thetas.real[thetas.imag != 0].min() * width / 40, 1)
            if reach * frequency / 10 > _MOST_WAVES:
                raise LimitError(f"the Laplace transform of {self} swings too fast at frequency {frequency:.3g}.")
            cuts = np.r_[cuts, np.arange(0, reach, 10 / frequency), reach]
        nodes, weights = self.quadrature(low + cuts)
        blocks = np.array_split(thetas.ravel(), 1 + thetas.size * len(nodes) // _BLOCK)
        return np.concatenate([np.exp(-np.outer(block, nodes)) @ weights for block in blocks]).reshape(thetas.shape)[()]
