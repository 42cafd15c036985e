"""What `bounds` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from uline.bounding.ingredients import Ingredients, ingredients
from uline.model import Line
from uline.numerics.digits import supported
from uline.numerics.distributions import Accuracy
from uline.runtime.notebook import html_table

MEANINGS = {
    "lower": "the survey's lower bound",
    "at_means": "every time at its mean, with any repairs",
    "one_machine": "a worker waits at one machine only",
    "longest_tour": "the longest of the workers' laps, without waits",
    "slowest_zone": "a zone by itself, solved",
    "upper": "the survey's upper bound: the second lap after start-up",
    "upper_best_start": "the second lap, started at the best machine",
    "upper_independent": "the survey's upper bound, with the waits taken as independent",
    "in_sequence": "only one worker works at a time",
}
"""Every bound's name, with a few words on it."""


class Bound(NamedTuple):
    """One bound on the mean cycle time: an entry of `Bounds.all`.

    Attributes
    ----------
    name
        Such as "lower" or "at_means".
    side
        "lower" or "upper".
    value, error
        The bound, and the absolute error with which it was computed.

    Examples
    --------
    >>> import uline
    >>> bound = uline.bounds(uline.example()).all[1]
    >>> bound.name, bound.side, bound.value
    ('at_means', 'lower', 57.0)
    """

    name: str
    side: Literal["lower", "upper"]
    value: float
    error: float


@dataclass(frozen=True)
class Bounds:
    """Bounds on a line's mean cycle time: what `bounds` returns.

    `lower`, `upper` and `upper_independent` are those of Nakade's survey of U-shaped lines. `best_lower` and
    `best_upper` are the tightest of all.

    Attributes
    ----------
    line
        The line that was bounded.
    all
        A `Bound` for each inequality that is proven for this line and was within reach.
    missing
        The reason for each of the survey's bounds that is None.

    Examples
    --------
    >>> import uline
    >>> found = uline.bounds(uline.example())
    >>> round(found.lower, 2), round(found.upper, 2), round(found.upper_independent, 2)
    (61.5, 63.77, 63.99)
    """

    line: Line = field(repr=False)
    all: tuple[Bound, ...]
    missing: Mapping[str, str] = field(hash=False)

    def _value(self, name: str) -> float | None:
        return next((bound.value for bound in self.all if bound.name == name), None)

    @property
    def lower(self) -> float | None:
        """The survey's lower bound. None where times depend on the piece."""
        return self._value("lower")

    @property
    def upper(self) -> float | None:
        """The survey's upper bound for one worker. It is the mean of the second lap, started at the first machine."""
        return self._value("upper")

    @property
    def upper_independent(self) -> float | None:
        """The survey's simpler upper bound, and its only one for several workers."""
        return self._value("upper_independent")

    @property
    def best_lower(self) -> float:
        """The greatest lower bound in `all`."""
        return max(bound.value for bound in self.all if bound.side == "lower")

    @property
    def best_upper(self) -> float | None:
        """The least upper bound in `all`, if there is one."""
        return min((bound.value for bound in self.all if bound.side == "upper"), default=None)

    @property
    def error(self) -> float:
        """The greatest of the bounds' errors."""
        return max(bound.error for bound in self.all)

    @property
    def accuracy(self) -> Accuracy:
        """What `error` means. The inequalities are proven; their values are integrals, refined until they settle."""
        return "exact" if self.line.is_constant or self.line.rules else "estimated"

    @cached_property
    def ingredients(self) -> Ingredients:
        """The laws of Y_k and H_k, and the lower bound's x_k and waits."""
        return ingredients(self.line)

    def to_dict(self) -> dict[str, Any]:
        """As ``uline bounds --json`` prints it."""
        figures = ("lower", "upper", "upper_independent", "best_lower", "best_upper", "accuracy", "error")
        listed = {"all": [bound._asdict() for bound in self.all], "missing": dict(self.missing)}
        return {name: getattr(self, name) for name in figures} | listed

    def _repr_html_(self) -> str:
        rows: list[tuple[str, ...]] = [
            (bound.name, bound.side, supported(bound.value, bound.error, 10), MEANINGS[bound.name])
            for bound in self.all
        ]
        rows += [(name, name.partition("_")[0], "none", reason) for name, reason in self.missing.items()]
        return html_table("Bounds on the mean cycle time", ("bound", "side", "cycle time", ""), rows)


def error_of(bounds: Bounds, value: float) -> float:
    """The error of the bound that has this value, such as `best_upper`."""
    return min(bound.error for bound in bounds.all if bound.value == value)
