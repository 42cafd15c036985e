"""Times between a least and a greatest value."""

import math
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np
from scipy import special

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.base import ContinuousLaw, Law
from uline.model.laws.continuous import GROWTH
from uline.model.laws.discrete import Constant
from uline.numerics.arrays import Array

_LOST_MEAN = 1e-17  # of the range: mass times distance, in a panel at an end where the density is not smooth


@dataclass(frozen=True)
class _Between(ContinuousLaw):
    """A law whose fields are ascending times. Where they are all the same it is a `Constant`."""

    def __new__(cls, *times: Any, **named: Any) -> Any:
        given = dict(zip(cls.__dataclass_fields__, times, strict=False)) | named
        values = {checks.number(key, value) for key, value in given.items()}
        if len(values) == 1 and given.keys() == cls.__dataclass_fields__.keys():
            return Constant(values.pop())
        return super().__new__(cls)

    def __post_init__(self) -> None:
        times = {key: float(value) for key, value in asdict(self).items()}
        if sorted(times.values()) != list(times.values()):
            found = ", ".join(f"{key} = {value:g}" for key, value in times.items())
            raise InputError(f"a {self.dist} time needs {' <= '.join(times)}, but has {found}.")
        checks.settle(self, **times, mean=sum(times.values()) / len(times), _corners=tuple(times.values()))

    @property
    def support(self) -> tuple[float, float]:
        corners = vars(self)["_corners"]
        return corners[0], corners[-1]

    def kinks(self) -> Array:
        return np.unique(astuple(self))

    def scaled(self, factor: float) -> Law:
        return type(self)(*(time * factor for time in astuple(self)))

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, **asdict(self)}

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        return np.full_like(tails, self.support[0]), np.full_like(tails, self.support[1])

    def _panels(self) -> Array:
        return self.kinks()


@dataclass(frozen=True)
class Uniform(_Between):
    """A time that is spread evenly over a range.

    Parameters
    ----------
    low, high
        The least and the greatest time. Where they are the same, the law is a `Constant`.

    Examples
    --------
    >>> import uline
    >>> float(uline.Uniform(4, 8).cdf(5))
    0.25
    """

    dist = "uniform"
    low: float
    high: float

    @property
    def var(self) -> float:
        return (self.high - self.low) ** 2 / 12

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return np.random.default_rng(rng).uniform(self.low, self.high, size)

    def _pdf(self, times: Array) -> Array:
        return np.full_like(times, 1 / (self.high - self.low))

    def _sf(self, times: Array) -> Array:
        return (self.high - times) / (self.high - self.low)

    def _excess(self, times: Array) -> Array:
        return (self.high - times) * self._sf(times) / 2

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        distances = chances * (self.high - self.low)
        return self.high - distances if upper else self.low + distances


@dataclass(frozen=True)
class Triangular(_Between):
    """A time with a triangular density.

    Parameters
    ----------
    low, mode, high
        The least, the likeliest and the greatest time.

    Examples
    --------
    >>> import uline
    >>> uline.Triangular(4, 5, 9).mean
    6.0
    """

    dist = "triangular"
    low: float
    mode: float
    high: float

    @property
    def var(self) -> float:
        rise, fall = self.mode - self.low, self.high - self.mode
        return (rise**2 + rise * fall + fall**2) / 18

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return np.random.default_rng(rng).triangular(self.low, self.mode, self.high, size)

    def _corner(self, times: Array) -> tuple[Any, Array, Array]:
        """Whether each time is before the mode, its distance to that side's end, and the mass beyond it there."""
        rising = times < self.mode
        distance = np.where(rising, times - self.low, self.high - times)
        side = np.where(rising, self.mode - self.low, self.high - self.mode)
        return rising, distance, distance**2 / (side * (self.high - self.low))

    def _pdf(self, times: Array) -> Array:
        _, distance, mass = self._corner(times)
        return 2 * mass / distance

    def _sf(self, times: Array) -> Array:
        rising, _, mass = self._corner(times)
        return np.where(rising, 1 - mass, mass)

    def _excess(self, times: Array) -> Array:
        rising, distance, mass = self._corner(times)
        return mass * distance / 3 + rising * (self.mean - times)

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        below, above = (1 - chances, chances) if upper else (chances, 1 - chances)
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        rising = below * fall < above * rise
        return np.where(rising, self.low + np.sqrt(below * rise * width), self.high - np.sqrt(above * fall * width))


@dataclass(frozen=True)
class Pert(_Between):
    """The beta time of a three-point estimate. Its mean is (low + 4 mode + high) / 6.

    Its shapes are a = 1 + 4 (mode - low) / (high - low) and b = 1 + 4 (high - mode) / (high - low).

    Parameters
    ----------
    low, mode, high
        The least, the likeliest and the greatest time.

    Examples
    --------
    >>> import uline
    >>> uline.Pert(4, 5, 12).mean
    6.0
    """

    dist = "pert"
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, mean=(self.low + 4 * self.mode + self.high) / 6)

    @property
    def _width(self) -> float:
        return self.high - self.low

    @property
    def _shapes(self) -> tuple[float, float]:
        return 1 + 4 * (self.mode - self.low) / self._width, 1 + 4 * (self.high - self.mode) / self._width

    @property
    def var(self) -> float:
        """a b / ((a + b)² (a + b + 1)) of the squared range, with a + b = 6."""
        return math.prod(self._shapes) / 252 * self._width**2

    def kinks(self) -> Array:
        return np.array(self.support)

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self.low + self._width * np.random.default_rng(rng).beta(*self._shapes, size)

    def _pdf(self, times: Array) -> Array:
        a, b = self._shapes
        past, left = (times - self.low) / self._width, (self.high - times) / self._width
        return past ** (a - 1) * left ** (b - 1) / (special.beta(a, b) * self._width)

    def _sf(self, times: Array) -> Array:
        a, b = self._shapes
        return special.betainc(b, a, (self.high - times) / self._width)

    def _excess(self, times: Array) -> Array:
        """E (y - Y)⁺ = y I_y(b, a) - E Y I_y(b + 1, a), where Y and y are the shares of the range above T and t."""
        (a, b), left = self._shapes, (self.high - times) / self._width
        return self._width * (left * special.betainc(b, a, left) - b / 6 * special.betainc(b + 1, a, left))

    def _quantiles(self, chances: Array, upper: bool) -> Array:
        a, b = self._shapes
        if upper:
            return self.high - self._width * special.betaincinv(b, a, chances)
        return self.low + self._width * special.betaincinv(a, b, chances)

    def _panels(self) -> Array:
        """Graded towards each end whose shape is not whole. Within a distance d of it lies a mass of about d^shape."""

        def distances(shape: float) -> Array:
            count = math.ceil(-math.log(_LOST_MEAN) / ((shape + 1) * math.log(GROWTH))) if shape % 1 else 1
            return self._width / 2 / GROWTH ** np.arange(1, count)

        rising, falling = map(distances, self._shapes)
        return np.unique(np.r_[self.support, self.low + rising, self.low + self._width / 2, self.high - falling])
