"""Gamma, Erlang and exponential times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.base import Branch, ContinuousLaw, Law
from uline.model.laws.spread import LEAST_CV, SpreadLaw
from uline.numerics.arrays import Array

_LARGE_SHAPE = 1e5  # from here on, SciPy's incomplete gamma function cuts its series short in the lower tail


class GammaShaped(ContinuousLaw):
    """The formulas of a gamma law with this `shape` and `mean`."""

    shape: float

    @property
    def var(self) -> float:
        return self.mean**2 / self.shape

    @property
    def rate(self) -> float:
        """Of one phase."""
        return self.shape / self.mean

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return np.random.default_rng(rng).gamma(self.shape, 1 / self.rate, size)

    def branches(self) -> tuple[Branch, ...] | None:
        return (Branch(1.0, ((int(self.shape), self.rate),)),) if self.shape % 1 == 0 else None

    def laplace(self, theta: ArrayLike) -> Any:
        return np.exp(-self.shape * special.log1p(np.asarray(theta) / self.rate))

    def _pdf(self, times: Array) -> Array:
        """Written around the mean, with Stirling's series, so that a large shape cancels nothing."""
        shape, ratios = self.shape, times / self.mean
        if shape < 100:
            level = shape * math.log(shape) - shape - math.lgamma(shape)
        else:
            level = math.log(shape / math.tau) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3) - 1 / (1260 * shape**5)
        return np.exp(level + shape * (np.log(ratios) - (ratios - 1))) / times

    def _sf(self, times: Array) -> Array:
        if self.shape < _LARGE_SHAPE:
            return special.gammaincc(self.shape, self.rate * times)
        offsets = np.clip(times / self.mean - 1, -0.5, 0.5)  # Temme's uniform expansion
        eta = np.sign(offsets) * np.sqrt(2 * (offsets - np.log1p(offsets)))
        series = np.polyval([1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta) - (1 / 540 + eta / 288) / self.shape
        bell = np.exp(-self.shape * eta**2 / 2) / math.sqrt(math.tau * self.shape)
        return special.ndtr(-eta * math.sqrt(self.shape)) + bell * series

    def _excess(self, times: Array) -> Array:
        return (self.mean - times) * self._sf(times) + times * self._pdf(times) / self.rate

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        if self.shape >= _LARGE_SHAPE:
            return super()._quantiles(chances, upper)
        return (special.gammainccinv if upper else special.gammaincinv)(self.shape, chances) / self.rate

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        if self.shape >= _LARGE_SHAPE:  # the cube root is nearly normal
            reach = (0.1 - special.ndtri(tails)) / (3 * math.sqrt(self.shape))
            return self.mean * (1 - reach) ** 3, self.mean * (1 + reach) ** 3
        return self._quantiles(tails, upper=False), self._quantiles(tails, upper=True)

    def _panels(self) -> Array:
        if self.shape % 1:
            return super()._panels()
        lows, highs = self._ends(special.ndtr(np.arange(-9, 0, 1.5)))  # a whole shape has no singularity at 0
        return np.unique(np.r_[lows[0], lows[lows > 0.1 * self.mean], self.mean, highs])


class Gamma(GammaShaped, SpreadLaw):
    """A gamma time. Where 1 / cv² is whole, it is an Erlang time.

    Parameters
    ----------
    mean
        Above 0.
    cv, sd
        Give one: the standard deviation over the mean, or the standard deviation itself. With 0, the law is a
        `Constant`.

    Examples
    --------
    >>> import uline
    >>> uline.Gamma(40, sd=4).cv
    0.1
    """

    dist = "gamma"

    def _prepare(self) -> None:
        shape = self._cv**-2
        checks.settle(self, shape=float(round(shape)) if math.isclose(shape, round(shape), rel_tol=1e-14) else shape)


@dataclass(frozen=True, init=False)
class Erlang(GammaShaped):
    """A sum of equal exponential phases. Its cv is 1 / √shape.

    Parameters
    ----------
    shape
        The number of phases.
    mean
        Of the whole time.

    Examples
    --------
    >>> import uline
    >>> uline.Erlang(4, mean=10).cv
    0.5
    """

    dist = "erlang"
    shape: int
    mean: float

    def __init__(self, shape: int, mean: float) -> None:
        if (phases := checks.positive("shape", shape)) % 1:
            raise InputError(
                f"shape is {phases:g}, but an Erlang time has a whole number of phases. "
                f'For this shape write dist = "gamma" with cv = {phases**-0.5:.6g}.'
            )
        checks.settle(self, shape=checks.whole("shape", shape, 1, LEAST_CV**-2), mean=checks.positive("mean", mean))

    def scaled(self, factor: float) -> Law:
        return Erlang(self.shape, self.mean * factor)

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "shape": self.shape, "mean": self.mean}


@dataclass(frozen=True)
class Exponential(GammaShaped):
    """An exponential time, whose cv is 1.

    Parameters
    ----------
    mean
        Above 0.

    Examples
    --------
    >>> import uline
    >>> round(float(uline.Exponential(10).sf(10)), 4)
    0.3679
    """

    dist = "exponential"
    mean: float

    def __post_init__(self) -> None:
        checks.settle(self, shape=1, mean=checks.positive("mean", self.mean))

    def scaled(self, factor: float) -> Law:
        return Exponential(self.mean * factor)

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "mean": self.mean}
