"""Times that take only certain values."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.base import Branch, Law
from uline.model.laws.pieces import Pieces
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule, merged


@dataclass(frozen=True)
class Constant(Law):
    """A time that never varies. A plain number means the same wherever a law is expected.

    Parameters
    ----------
    value
        The time, 0 or more.

    Examples
    --------
    >>> import uline
    >>> uline.Constant(5).mean, uline.Constant(5).sd
    (5.0, 0.0)
    """

    dist = "constant"
    value: float

    def __post_init__(self) -> None:
        value = checks.number("the time", self.value)
        checks.settle(self, value=value, mean=value)

    @property
    def var(self) -> float:
        return 0.0

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return np.full(size, self.value)

    def scaled(self, factor: float) -> Law:
        return Constant(float(Decimal(str(self.value)) * Decimal(str(factor))))  # 1.1 times 3 is 3.3, as on paper

    def spec(self) -> float:
        return self.value

    def branches(self) -> tuple[Branch, ...] | None:
        return None if self.value else (Branch(1.0, ()),)

    def _take_apart(self) -> Pieces:
        return Pieces(Rule(np.array([self.value]), np.ones(1)), ())


@dataclass(frozen=True, init=False)
class Empirical(Law):
    """One of a few values, such as stopwatch readings.

    Parameters
    ----------
    values
        The times.
    weights
        One for each value. They are relative, so counts will do. By default all are equal.

    Examples
    --------
    >>> import uline
    >>> uline.Empirical([4, 5, 9], weights=[2, 1, 1]).mean
    5.5
    """

    dist = "empirical"
    values: Sequence[float]
    weights: Sequence[float] | None

    def __init__(self, values: Iterable[float], weights: Iterable[float] | None = None) -> None:
        values = tuple(checks.number("each of values", value) for value in checks.listed("values", values))
        weights = None if weights is None else checked_weights(weights, len(values), "values")
        checks.settle(self, values=values, weights=weights)
        nodes, chances = self.pieces.atoms
        checks.settle(self, mean=math.fsum(nodes * chances))

    @cached_property
    def var(self) -> float:
        nodes, chances = self.pieces.atoms
        return math.fsum((nodes - self.mean) ** 2 * chances)

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        generator = np.random.default_rng(rng)
        if self.weights is None:
            return np.array(self.values)[generator.integers(len(self.values), size=size)]
        return generator.choice(self.pieces.atoms.nodes, size, p=self.pieces.atoms.weights)

    def scaled(self, factor: float) -> Law:
        return Empirical(tuple(value * factor for value in self.values), self.weights)

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "values": list(self.values)} | (
            {"weights": list(self.weights)} if self.weights else {}
        )

    def _take_apart(self) -> Pieces:
        nodes, counts = merged(np.array(self.values), np.array(self.weights or [1.0] * len(self.values)))
        return Pieces(Rule(nodes, counts / counts.sum()), ())


def checked_weights(weights: Any, count: int, of: str) -> tuple[float, ...]:
    """Relative weights, one for each of `count` things."""
    amounts = tuple(checks.number("each of weights", weight) for weight in checks.listed("weights", weights))
    if len(amounts) != count:
        raise InputError(f"there are {len(amounts)} weights for {count} {of}. Give one for each.")
    if not any(amounts):
        raise InputError("weights are all 0. At least one must be above 0.")
    return amounts
