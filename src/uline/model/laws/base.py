"""What every law of a time offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uline.model.laws.continuous import Continuous
from uline.model.laws.pieces import Part, Pieces, quantiles
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule


class Branch(NamedTuple):
    """With chance `weight`, the time is a sum of Erlangs, each (phases, rate of a phase). An empty sum is 0."""

    weight: float
    erlangs: tuple[tuple[int, float], ...]


class Law(ABC):
    """The probability law of a time: the base class of `Constant`, `Gamma`, `Empirical` and the others.

    Laws are immutable, hashable and picklable. ``dataclasses.replace`` makes a changed copy, and takes the arguments of
    the law's class.

    Attributes
    ----------
    mean, var, sd, cv
        Of the time itself.

    Examples
    --------
    >>> import uline
    >>> from dataclasses import replace
    >>> law = uline.Gamma(10, cv=0.5)
    >>> law.sd, round(float(law.sf(15)), 4)
    (5.0, 0.1512)
    >>> replace(law, mean=12)
    Gamma(mean=12.0, cv=0.5)
    """

    dist: ClassVar[str]  # its name in a line file
    depth: int = 0  # of nested sums and mixtures
    mean: float

    @property
    @abstractmethod
    def var(self) -> float:
        """The variance."""

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var)

    @property
    def cv(self) -> float:
        """The coefficient of variation, sd / mean; 0 for a time that is always 0."""
        return self.sd / self.mean if self.mean else 0.0

    @property
    def is_constant(self) -> bool:
        """Whether the time is always the same."""
        return self.var == 0

    @property
    def terms(self) -> tuple[Law, ...]:
        """The independent times that add up to this one, none of them a sum."""
        return (self,)

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """`size` independent draws. `rng` is a NumPy generator or a seed."""

    @abstractmethod
    def scaled(self, factor: float) -> Law:
        """The law of `factor` times this time, for a positive factor."""

    @abstractmethod
    def spec(self) -> float | dict[str, Any]:
        """This law as a line file writes it."""

    @abstractmethod
    def _take_apart(self) -> Pieces: ...

    @cached_property
    def pieces(self) -> Pieces:
        """The atoms and the continuous parts. A sum of several continuous times is convolved on first use."""
        return self._take_apart()

    def branches(self) -> tuple[Branch, ...] | None:
        """The time as a mixture of sums of Erlangs, or None where it is not one."""
        return None

    def erlang(self) -> tuple[int, float] | None:
        """(phases, rate of a phase) where the time is Erlang, (0, 0.0) where it is always 0, and otherwise None."""
        branches = self.branches()
        if branches is None or len(branches) > 1 or len(branches[0].erlangs) > 1:
            return None
        return branches[0].erlangs[0] if branches[0].erlangs else (0, 0.0)

    def sf(self, time: ArrayLike) -> Any:
        """P(T > time)."""
        times = np.asarray(time, float)
        (values, weights), parts = self.pieces
        tails = np.r_[np.cumsum(weights[::-1])[::-1], 0.0]
        chance = tails[np.searchsorted(values, times, "right")]
        return chance + sum(weight * body.sf(times - shift) for weight, shift, body in parts)

    def cdf(self, time: ArrayLike) -> Any:
        """P(T <= time)."""
        return 1 - self.sf(time)

    def ppf(self, chance: ArrayLike) -> Any:
        """The quantile function: the least time whose `cdf` is at least `chance`.

        At 0 and 1 it gives the ends of the law's range.

        Examples
        --------
        >>> import uline
        >>> uline.Empirical([4, 5, 9], weights=[2, 1, 1]).ppf([0.5, 0.6, 1]).tolist()
        [4.0, 5.0, 9.0]
        """
        return quantiles(self.pieces, chance, upper=False)

    def isf(self, chance: ArrayLike) -> Any:
        """The least time whose `sf` is at most `chance`. Unlike ``ppf(1 - chance)``, it is accurate far out."""
        return quantiles(self.pieces, chance, upper=True)

    def excess(self, time: ArrayLike) -> Any:
        """E max(T - time, 0), for any real `time`."""
        times = np.asarray(time, float)
        (values, weights), parts = self.pieces
        mass, moment = (np.r_[np.cumsum(row[::-1])[::-1], 0.0] for row in (weights, weights * values))
        above = np.searchsorted(values, times, "right")
        total = moment[above] - times * mass[above]
        return total + sum(weight * body.excess(times - shift) for weight, shift, body in parts)

    def laplace(self, theta: ArrayLike) -> Any:
        """E exp(-theta T), for real or complex `theta` whose real part is not negative."""
        thetas = np.asarray(theta)
        (values, weights), parts = self.pieces
        total = sum(weight * np.exp(-thetas * value) for value, weight in zip(values, weights, strict=True))
        return total + sum(weight * np.exp(-thetas * shift) * body.laplace(thetas) for weight, shift, body in parts)

    def span(self, tail: float = 1e-16) -> tuple[float, float]:
        """Two times, with a chance of at most `tail` below the first, and at most `tail` above the second."""
        (values, _), parts = self.pieces
        ends = [shift + end for _, shift, body in parts for end in body.span(tail)]
        ends += [*values[:1], *values[-1:]]
        return float(min(ends)), float(max(ends))

    def kinks(self) -> Array:
        """The times, ascending, at which `sf` is not smooth: atoms, and the ends and corners of continuous parts."""
        (values, _), parts = self.pieces
        return np.unique(np.concatenate([values, *(shift + body.kinks() for _, shift, body in parts)]))

    def quadrature(self, breaks: ArrayLike = (), order: int = 16) -> Rule:
        """A fine rule for E g(T), with positive weights.

        It is composite Gauss-Legendre on panels that follow the law and are cut at `breaks`. At the default order
        it is right to rounding for any g that a polynomial of degree 10 or so matches between breaks.
        """
        atoms, parts = self.pieces
        nodes, weights = [atoms.nodes], [atoms.weights]
        for weight, shift, body in parts:
            rule = body.quadrature(np.asarray(breaks, float) - shift, order)
            nodes.append(rule.nodes + shift)
            weights.append(rule.weights * weight)
        return Rule(np.concatenate(nodes), np.concatenate(weights))

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"a law cannot be changed; dataclasses.replace makes one with another {name}")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("pieces", "edges")}


class ContinuousLaw(Continuous, Law):
    """A law of a line file that has a density."""

    def _take_apart(self) -> Pieces:
        return Pieces(Rule(np.empty(0), np.empty(0)), (Part(1.0, 0.0, self),))
