"""Computed distributions of times: each says how accurate its probabilities are."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError
from uline.numerics.arrays import ROUNDOFF, Array

Accuracy = Literal["exact", "bounded", "estimated", "statistical"]
ACCURACIES: tuple[Accuracy, ...] = get_args(Accuracy)  # from the strongest promise to the weakest

_SECTIONS = 16  # a quantile's bracket shrinks by this factor with each call of `_sf`
_SAME_CHANCE = 1e-12  # relative: chances this near are equal, so that the median of two halves is the first
_SHIFT_ROUNDOFFS = 8  # in a shift that is a multiple of a decimal, and in the time that it is taken from


class Distribution(ABC):
    """The distribution of a time, with the methods of a frozen ``scipy.stats`` distribution.

    Attributes
    ----------
    accuracy
        What `error` means: "exact", "bounded", "estimated" or "statistical".
    error
        The absolute error of the probabilities.

    Examples
    --------
    >>> import uline
    >>> line = uline.Line([uline.Machine(uline.Exponential(10), operation=1, walk=0)])
    >>> wait = uline.solve(line).waits["M1"]
    >>> round(wait.mean(), 6), round(float(wait.sf(10)), 4), round(float(wait.ppf(0.5)), 3)
    (10.0, 0.3679, 6.931)
    """

    accuracy: Accuracy
    error: float

    @abstractmethod
    def mean(self) -> float:
        """The mean."""

    @abstractmethod
    def var(self) -> float:
        """The variance."""

    @abstractmethod
    def _sf(self, times: Array) -> Array:
        """P(T > t) for a flat array of finite times that are not negative."""

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def sf(self, time: ArrayLike) -> Any:
        """The chance of lasting longer than `time`. For a wait, ``sf(0)`` is the chance of waiting at all."""
        times = np.asarray(time, float)
        chances = np.where(np.isnan(times), np.nan, 1.0 * (times < 0))
        inside = (times >= 0) & np.isfinite(times)
        chances[inside] = self._sf(times[inside])
        return chances[()]

    def cdf(self, time: ArrayLike) -> Any:
        """The chance of lasting at most `time`."""
        return 1 - self.sf(time)

    def ppf(self, chance: ArrayLike) -> Any:
        """The least time whose `cdf` is at least `chance`."""
        chances = np.asarray(chance, float)
        if not np.all((chances >= 0) & (chances <= 1)):
            raise InputError(f"a quantile needs a probability from 0 to 1, not {chance!r}.")
        return self._isf(1 - chances.ravel()).reshape(chances.shape)[()]

    def _isf(self, tails: Array) -> Array:
        """The least times with `_sf` at most `tails`, by cutting a bracket that Cantelli's inequality gives."""
        times = np.where(self._sf(np.zeros(1)) <= tails, 0.0, np.inf)
        open_ = (times > 0) & (tails > 0)
        if not open_.any():
            return times
        tails, rows = tails[open_, None], np.arange(open_.sum())
        low, width = np.zeros_like(tails), 2 * (self.mean() + self.std() / np.sqrt(tails))
        while np.any(width > 1e-13 * low + 1e-30 * self.mean()):
            width = width / _SECTIONS
            cuts = low + width * np.arange(_SECTIONS + 1)
            below = self._sf(cuts[:, 1:-1].ravel()).reshape(len(rows), -1) <= tails
            low = cuts[rows, np.c_[below, np.ones(len(rows), bool)].argmax(1), None]
        times[open_] = (low + width).ravel()
        return times

    def __repr__(self) -> str:
        return f"<distribution with mean {self.mean():.6g} and sd {self.std():.6g}, {self.accuracy}>"


@dataclass(frozen=True, repr=False)
class Discrete(Distribution):
    """A time that takes each of a few values equally often, as in a line with constant times."""

    values: tuple[float, ...]
    accuracy: Accuracy = "exact"
    error: float = 0.0

    def mean(self) -> float:
        return math.fsum(self.values) / len(self.values)

    def var(self) -> float:
        return float(np.var(np.subtract(self.values, self.values[0])))

    def _sf(self, times: Array) -> Array:
        return 1 - np.searchsorted(np.sort(self.values), times, "right") / len(self.values)

    def _isf(self, tails: Array) -> Array:
        return np.quantile(self.values, 1 - tails, method="inverted_cdf")


@dataclass(frozen=True, repr=False, eq=False)
class OnValues(Distribution):
    """One of the ascending `values`, with their `chances`."""

    values: Array
    chances: Array

    @cached_property
    def _tails(self) -> Array:
        """The chance of each value or a greater one, and then 0. Summed from the top, tiny ones keep their digits."""
        return np.r_[1.0, np.minimum(np.cumsum(self.chances[:0:-1])[::-1], 1), 0.0]

    def _isf(self, tails: Array) -> Array:
        return self.values[np.searchsorted(-self._tails[1:], -tails * (1 + _SAME_CHANCE))]


@dataclass(frozen=True, repr=False, eq=False)
class Counts(OnValues):
    """A number of pieces, so its `values` are whole.

    `known_mean` stands in for the mean of those, where it is known more closely.
    """

    accuracy: Accuracy = "exact"
    error: float = 0.0
    known_mean: float | None = None

    def mean(self) -> float:
        return float(self.chances @ self.values) if self.known_mean is None else self.known_mean

    def var(self) -> float:
        offsets = self.values - self.values[0]
        return float(self.chances @ (offsets - self.chances @ offsets) ** 2)

    def _sf(self, times: Array) -> Array:
        return self._tails[np.searchsorted(self.values, times, "right")]


@dataclass(frozen=True, repr=False, eq=False)
class Shifted(Distribution):
    """The time `base` plus a `shift` that is not negative.

    `known_mean` stands in for the mean of that, where it is known more closely.
    """

    base: Distribution
    shift: float
    accuracy: Accuracy
    error: float
    known_mean: float | None = None

    def mean(self) -> float:
        return self.base.mean() + self.shift if self.known_mean is None else self.known_mean

    def var(self) -> float:
        return self.base.var()

    def _sf(self, times: Array) -> Array:
        """The difference keeps the roundoff of the shift, which must not take a time back from an atom."""
        return np.asarray(self.base.sf(times - self.shift * (1 - _SHIFT_ROUNDOFFS * ROUNDOFF)))

    def _isf(self, tails: Array) -> Array:
        return self.base._isf(tails) + self.shift
