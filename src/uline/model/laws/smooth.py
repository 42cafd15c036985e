"""Lognormal, Weibull and normal times."""

import math

import numpy as np
from scipy import special

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.spread import SpreadLaw
from uline.numerics.arrays import Array


def _bell(scores: Array) -> Array:
    return np.exp(-(scores**2) / 2) / math.sqrt(math.tau)


class Lognormal(SpreadLaw):
    """A lognormal time.

    Parameters
    ----------
    mean
        Of the time itself, as the spread is: never of its logarithm.
    cv, sd
        Give one: the standard deviation over the mean, or the standard deviation itself. With 0, the law is a
        `Constant`.

    Examples
    --------
    >>> import uline
    >>> law = uline.Lognormal(50, cv=0.2)
    >>> law.mean, law.sd
    (50.0, 10.0)
    """

    dist = "lognormal"
    _median: float
    _sigma: float

    def _prepare(self) -> None:
        checks.settle(self, _median=self.mean / math.hypot(1, self._cv), _sigma=math.sqrt(math.log1p(self._cv**2)))

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self._median * np.exp(self._sigma * np.random.default_rng(rng).standard_normal(size))

    def _scores(self, times: Array) -> Array:
        return np.log(times / self._median) / self._sigma

    def _pdf(self, times: Array) -> Array:
        return _bell(self._scores(times)) / self._sigma / times

    def _sf(self, times: Array) -> Array:
        return special.ndtr(-self._scores(times))

    def _excess(self, times: Array) -> Array:
        scores = self._scores(times)
        return self.mean * special.ndtr(self._sigma - scores) - times * special.ndtr(-scores)

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        ratios = np.exp(self._sigma * special.ndtri(tails))
        return self._median * ratios, self._median / ratios

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        return self._ends(chances)[upper]


class Weibull(SpreadLaw):
    """A Weibull time. Its shape and scale follow from the mean and the spread.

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
    >>> round(float(uline.Weibull(10, cv=1).sf(10)), 4)  # with this cv it is exponential
    0.3679
    """

    dist = "weibull"
    _power: float  # one over the shape
    _scale: float

    def _prepare(self) -> None:
        """Solve log Γ(1 + 2p) - 2 log Γ(1 + p) = log(1 + cv²) for the power p, by Newton's method on logarithms."""
        wanted, power, orders = math.log1p(self._cv**2), min(self._cv, 1.0), np.arange(2, 24)
        for _ in range(12):
            if power < 0.05:  # the two terms nearly cancel, so take their series
                found = float(np.sum(special.zeta(orders) * (2.0**orders - 2) * (-power) ** orders / orders))
            else:
                found = math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)
            slope = 2 * power * (special.digamma(1 + 2 * power) - special.digamma(1 + power)) / found
            power *= (wanted / found) ** (1 / float(slope))
        checks.settle(self, _power=power, _scale=self.mean / math.gamma(1 + power))

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self._scale * np.random.default_rng(rng).standard_exponential(size) ** self._power

    def _hazard(self, times: Array) -> Array:
        return np.minimum((times / self._scale) ** (1 / self._power), 1e4)

    def _pdf(self, times: Array) -> Array:
        hazard = self._hazard(times)
        return hazard * np.exp(-hazard) / self._power / times

    def _sf(self, times: Array) -> Array:
        return np.exp(-self._hazard(times))

    def _excess(self, times: Array) -> Array:
        hazard = self._hazard(times)
        return self.mean * special.gammaincc(1 + self._power, hazard) - times * np.exp(-hazard)

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        return self._scale * (-np.log1p(-tails)) ** self._power, self._scale * (-np.log(tails)) ** self._power

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        return self._ends(chances)[upper]


class Normal(SpreadLaw):
    """A normal time, conditioned on being positive.

    The arguments are those before conditioning. The attributes `mean` and `var` are those of the time itself, after it.

    Parameters
    ----------
    mean
        At least three standard deviations.
    cv, sd
        Give one: the standard deviation over the mean, or the standard deviation itself. With 0, the law is a
        `Constant`.

    Examples
    --------
    >>> import uline
    >>> round(uline.Normal(9, sd=3).mean, 3)
    9.013
    """

    dist = "normal"
    _sigma: float
    _kept: float  # the chance of being positive

    def _prepare(self) -> None:
        if self._cv > (1 + 1e-12) / 3:
            raise InputError(
                f"a normal time with mean {self._centre:g} and sd {self._cv * self._centre:g} would be negative too "
                'often: the mean must be at least 3 sd. Write dist = "gamma" or "lognormal" with the same figures.'
            )
        sigma, kept = self._cv * self._centre, float(special.ndtr(1 / self._cv))
        lift = sigma * float(_bell(np.array(1 / self._cv))) / kept
        checks.settle(self, _sigma=sigma, _kept=kept, mean=self._centre + lift)

    @property
    def var(self) -> float:
        return self._sigma**2 - (self.mean - self._centre) * self.mean

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        generator = np.random.default_rng(rng)
        times = generator.normal(self._centre, self._sigma, size)
        while (negative := times <= 0).any():
            times[negative] = generator.normal(self._centre, self._sigma, negative.sum())
        return times

    def _pdf(self, times: Array) -> Array:
        return _bell((times - self._centre) / self._sigma) / (self._sigma * self._kept)

    def _sf(self, times: Array) -> Array:
        return special.ndtr((self._centre - times) / self._sigma) / self._kept

    def _excess(self, times: Array) -> Array:
        return self._sigma**2 * self._pdf(times) + (self._centre - times) * self._sf(times)

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        reach = -self._sigma * special.ndtri(tails * self._kept)
        return np.maximum(self._centre - reach, 0), self._centre + reach

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        if upper:
            return self._ends(chances)[1]
        cut_off = special.ndtr(-1 / self._cv)
        return np.maximum(self._centre + self._sigma * special.ndtri(cut_off + chances * self._kept), 0)

    def _panels(self) -> Array:
        return np.unique(np.maximum(self._centre + self._sigma * np.arange(-9, 10, 1.5), 0))
