"""What every law of a time offers."""

from __future__ import annotations

import math
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.continuous import Continuous
from uline.model.laws.own import READ, own_table
from uline.model.laws.pieces import Part, Pieces, quantiles
from uline.model.laws.resolved import Resolved, tidied
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.quadrature import Rule

_HEAVY = 300.0  # times mean + sd. Panels that end sooner, at a chance of 1e-19, lose under 1e-14 of the mean square
_LOST_VARIANCE = 1e-13  # relative. Less may be the rounding of the rule


class Branch(NamedTuple):
    """With chance `weight`, the time is a sum of Erlangs, each (phases, rate of a phase). An empty sum is 0."""

    weight: float
    erlangs: tuple[tuple[int, float], ...]


class _Derived:
    """A number that a subclass may give in any way: as a field, an attribute or a property. If not, its table does."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, law: Law | None, owner: type | None = None) -> float:
        if law is None:  # or a dataclass would take this for the default of its field
            raise AttributeError(self._name)
        return getattr(law._custom, self._name)


class Law:
    """The probability law of a time: the base class of `Constant`, `Gamma`, `Empirical` and the others.

    Laws are immutable, hashable and picklable. ``dataclasses.replace`` makes a changed copy, and takes the arguments of
    the law's class.

    For a continuous law of your own, subclass this and write ``sf(self, time)``, which gives P(T > time), or else
    `cdf`. Nothing more is owed. It is tabulated to rounding on first use, and cannot be changed from then on. Every
    other method is derived from the table, and may be overridden. Lines hold the table, and compute with it alone.
    These are optional:

    - ``support = (low, high)``, if the formula holds only in that range. By default it is (0, inf).
    - ``kinks()``, the times at which the density jumps or has a corner. Those that are not listed are searched for.
    - `mean` and `var`, which are then checked against the table.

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
    >>> class Lomax(uline.Law):
    ...     def sf(self, time):
    ...         return (1 + time / 6) ** -4
    >>> round(Lomax().mean, 12), round(Lomax().var, 12)
    (2.0, 8.0)
    """

    dist: ClassVar[str]  # its name in a line file
    depth: int = 0  # of nested sums and mixtures

    if TYPE_CHECKING:
        mean: float

        @cached_property
        def var(self) -> float: ...

    else:
        mean, var = _Derived(), _Derived()

    @cached_property
    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var)

    @cached_property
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

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        """`size` independent draws. `rng` is a NumPy generator or a seed."""
        return self._custom.sample(size, rng)

    def scaled(self, factor: float) -> Law:
        """The law of `factor` times this time, for a positive factor."""
        return self._custom.scaled(factor)

    def spec(self) -> float | dict[str, Any]:
        """This law as a line file writes it."""
        return self._custom.spec()

    def _take_apart(self) -> Pieces:
        """Each of uline's own laws overrides this, and that is how they are told from a user's."""
        return self._custom.pieces

    @cached_property
    def _custom(self) -> Custom:
        """What stands for a user's own law in a line."""
        kind = type(self)
        defined = {name for each in kind.__mro__ if each is not Law for name in vars(each)} | vars(self).keys()
        if vars(self).get("_is_being_read"):
            raise InputError("it asks for a figure that is derived from its own formula. Define that figure too.")
        checks.settle(self, _is_being_read=True)
        try:
            with checks.at(kind.__name__):
                table = own_table({name: getattr(self, name) for name in defined & READ})
        finally:
            del vars(self)["_is_being_read"]
        return Custom(table, kind.__name__ if kind.__repr__ is object.__repr__ else repr(self))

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
        it is right to rounding for any g that a polynomial of degree 10 or so matches between breaks. Along a heavy
        tail that holds for a g that grows no faster than T².
        """
        near, far = self._on_panels(breaks, order), self._far_node
        return Rule(*map(np.concatenate, zip(near, far, strict=True))) if len(far.nodes) else near

    def _on_panels(self, breaks: ArrayLike, order: int) -> Rule:
        atoms, parts = self.pieces
        nodes, weights = [atoms.nodes], [atoms.weights]
        for weight, shift, body in parts:
            rule = Continuous.quadrature(body, np.asarray(breaks, float) - shift, order)
            nodes.append(rule.nodes + shift)
            weights.append(rule.weights * weight)
        return Rule(np.concatenate(nodes), np.concatenate(weights))

    @cached_property
    def _far_node(self) -> Rule:
        """A node with the variance that lies beyond the panels, if any does: 0.2% of a Pareto law's, at shape 2.2.

        It is so far out that it adds nothing to the mass or to the mean.
        """
        ends = [shift + body.edges[-1] for _, shift, body in self.pieces.parts]
        if max(ends, default=0.0) > _HEAVY * (self.mean + self.sd):
            nodes, weights = self._on_panels((), 16)
            missing = self.var - weights @ (nodes - self.mean) ** 2
            if missing > _LOST_VARIANCE * self.var:
                distance = max(*ends, missing / (ROUNDOFF * self.mean))
                return Rule(np.array([self.mean + distance]), np.array([missing / distance**2]))
        return Rule(np.empty(0), np.empty(0))

    def __setattr__(self, name: str, value: Any) -> None:
        """A user's own law may set its attributes until it has been tabulated."""
        if not is_own(self) or "_custom" in vars(self):
            raise FrozenInstanceError(f"a law cannot be changed; dataclasses.replace makes one with another {name}")
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("pieces", "edges", "_custom")}


def is_own(law: Law) -> bool:
    """Whether it is of a user's own subclass."""
    return type(law)._take_apart is Law._take_apart


class ContinuousLaw(Continuous, Law):
    """A law of a line file that has a density."""

    quadrature = Law.quadrature

    def _take_apart(self) -> Pieces:
        return _whole(self)


class Custom(Law):
    """A law that was defined in Python, as its table. It needs none of that code, so it can go to any worker."""

    dist = "custom"
    _table: Resolved
    _label: str
    _factor: float

    def __init__(self, table: Resolved, label: str, factor: float = 1.0) -> None:
        checks.settle(self, _table=table, _label=label, _factor=factor)
        checks.settle(self, mean=tidied(factor * table.mean), var=tidied(factor**2 * table.var))
        checks.positive("its mean", self.mean)

    @property
    def _key(self) -> tuple[str, float]:
        return self._table.digest, self._factor

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self._factor * self._table.sample(size, rng)

    def scaled(self, factor: float) -> Law:
        return Custom(self._table, self._label, self._factor * checks.positive("the factor", factor))

    def spec(self) -> dict[str, Any]:
        """No file can hold the law. This only tells it from all others, in any process."""
        return {"dist": self.dist, "label": self._label, "table": self._table.digest, "factor": self._factor}

    def _take_apart(self) -> Pieces:
        return _whole(self._table if self._factor == 1 else self._table.scaled(self._factor))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<{self._label}>" if self._factor == 1 else f"<{self._label}>.scaled({self._factor!r})"


def _whole(body: Continuous) -> Pieces:
    return Pieces(Rule(np.empty(0), np.empty(0)), (Part(1.0, 0.0, body),))
