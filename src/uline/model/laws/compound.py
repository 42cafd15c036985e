"""Times made of other times."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError, LimitError
from uline.model import checks
from uline.model.laws.base import Branch, Law, is_own
from uline.model.laws.convolution import Convolution
from uline.model.laws.discrete import Constant, checked_weights
from uline.model.laws.pieces import Part, Pieces
from uline.model.laws.scipy_law import from_scipy
from uline.numerics.arrays import Array
from uline.numerics.quadrature import merged
from uline.numerics.rational import as_float, decimal

DEEPEST = 8  # sums and mixtures within each other
_MOST_ATOMS, _MOST_PARTS, _MOST_BRANCHES = 4_000_000, 10_000, 4096


def as_law(time: Any) -> Law:
    """A time as lines hold it. A number, or a law that never varies, is a `Constant`, and a user's law is its table."""
    if isinstance(time, type) and issubclass(time, Law):
        raise InputError(f"{time.__name__} is a class. Call it, with its arguments, to make a law.")
    if not isinstance(time, Law):
        return from_scipy(time) or Constant(time)
    if is_own(time):
        return time._custom
    if type(time).__module__.partition(".")[0] != "uline" and {"sf", "cdf"} & vars(type(time)).keys():
        raise InputError(
            f"{type(time).__name__} redefines the sf or cdf of one of uline's laws, whose other formulas would still "
            "be used. Subclass uline.Law itself."
        )
    return Constant(time.mean) if time.is_constant else time


def total(*times: Law) -> Law:
    """The sum of independent times in its simplest form. Constants add as decimals, so 0.1 and 0.2 make 0.3."""
    terms = [term for time in times for term in time.terms]
    fixed = Constant(float(sum(Decimal(str(term.mean)) for term in terms if term.is_constant)))
    parts = [term for term in terms if not term.is_constant] + [fixed] * (fixed.value > 0)
    return Sum(tuple(parts)) if len(parts) > 1 else parts[0] if parts else fixed


def _settle_parts(law: Law, parts: Any) -> None:
    with checks.at("parts"):
        laws = tuple(as_law(part) for part in checks.listed("the list", parts))
    depth = 1 + max(part.depth for part in laws)
    if depth > DEEPEST + 1:  # one more than a file may hold, since `after` and `walk` are added up
        raise InputError(f"sums and mixtures are nested more than {DEEPEST} deep. Flatten them.")
    checks.settle(law, parts=laws, depth=depth)


@dataclass(frozen=True, init=False)
class Mixture(Law):
    """One of several times, chosen afresh at each visit, such as a run that jams now and then.

    Parameters
    ----------
    parts
        Laws, or numbers for constants.
    weights
        One for each part. They are relative, so counts will do.

    Examples
    --------
    >>> import uline
    >>> uline.Mixture([40, uline.Exponential(340)], weights=[99, 1]).mean
    43.0
    """

    dist = "mixture"
    parts: Sequence[Law]
    weights: Sequence[float]

    def __init__(self, parts: Iterable[Law | float], weights: Iterable[float]) -> None:
        _settle_parts(self, parts)
        checks.settle(self, weights=checked_weights(weights, len(self.parts), "parts"))
        means = {part.mean for _, part in self._choices()}
        mean = means.pop() if len(means) == 1 else math.fsum(chance * part.mean for chance, part in self._choices())
        checks.settle(self, mean=mean)

    def _choices(self) -> list[tuple[float, Law]]:
        whole = math.fsum(self.weights)
        return [(weight / whole, part) for weight, part in zip(self.weights, self.parts, strict=True) if weight]

    @property
    def var(self) -> float:
        return math.fsum(chance * (part.var + (part.mean - self.mean) ** 2) for chance, part in self._choices())

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        generator, choices = np.random.default_rng(rng), self._choices()
        chosen = generator.choice(len(choices), size, p=[chance for chance, _ in choices])
        times = np.empty(size)
        for index, (_, part) in enumerate(choices):
            places = np.flatnonzero(chosen == index)
            times[places] = part.sample(len(places), generator)
        return times

    def scaled(self, factor: float) -> Law:
        return Mixture(tuple(part.scaled(factor) for part in self.parts), self.weights)

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "parts": [part.spec() for part in self.parts], "weights": list(self.weights)}

    def laplace(self, theta: ArrayLike) -> Any:
        return sum(chance * part.laplace(theta) for chance, part in self._choices())

    def branches(self) -> tuple[Branch, ...] | None:
        found = []
        for chance, part in self._choices():
            if (own := part.branches()) is None:
                return None
            found += [Branch(chance * weight, erlangs) for weight, erlangs in own]
        return tuple(found)

    def _take_apart(self) -> Pieces:
        choices = [(chance, part.pieces) for chance, part in self._choices()]
        values = np.concatenate([pieces.atoms.nodes for _, pieces in choices])
        chances = np.concatenate([chance * pieces.atoms.weights for chance, pieces in choices])
        parts = [part._replace(weight=chance * part.weight) for chance, pieces in choices for part in pieces.parts]
        return Pieces(merged(values, chances), tuple(parts))


@dataclass(frozen=True, init=False)
class Sum(Law):
    """The sum of independent times.

    Parameters
    ----------
    parts
        Laws, or numbers for constants.

    Examples
    --------
    >>> import uline
    >>> law = uline.Sum([30, uline.Exponential(4)])
    >>> law.mean, law.sd
    (34.0, 4.0)
    """

    dist = "sum"
    parts: Sequence[Law]

    def __init__(self, parts: Iterable[Law | float]) -> None:
        _settle_parts(self, parts)
        checks.settle(self, mean=as_float(sum((decimal(part.mean) for part in self.parts), Fraction(0))))

    @property
    def var(self) -> float:
        return math.fsum(part.var for part in self.parts)

    @property
    def terms(self) -> tuple[Law, ...]:
        return tuple(term for part in self.parts for term in part.terms)

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        generator = np.random.default_rng(rng)
        return reduce(np.add, (part.sample(size, generator) for part in self.parts))

    def scaled(self, factor: float) -> Law:
        return Sum(tuple(part.scaled(factor) for part in self.parts))

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "parts": [part.spec() for part in self.parts]}

    def laplace(self, theta: ArrayLike) -> Any:
        return math.prod(part.laplace(theta) for part in self.parts)

    def branches(self) -> tuple[Branch, ...] | None:
        options = [part.branches() or () for part in self.parts]
        if not 0 < math.prod(map(len, options)) <= _MOST_BRANCHES:
            return None
        found = []
        for choice in product(*options):
            phases: Counter[Any] = Counter()
            for count, rate in (erlang for branch in choice for erlang in branch.erlangs):
                phases[rate] += count
            erlangs = tuple((count, rate) for rate, count in phases.items())
            found.append(Branch(math.prod(branch.weight for branch in choice), erlangs))
        return tuple(found)

    def _take_apart(self) -> Pieces:
        return reduce(_add, sorted((part.pieces for part in self.parts), key=lambda pieces: len(pieces.atoms.nodes)))


def _add(first: Pieces, second: Pieces) -> Pieces:
    atoms = len(first.atoms.nodes) * len(second.atoms.nodes)
    count = math.prod(len(pieces.atoms.nodes) + len(pieces.parts) for pieces in (first, second)) - atoms
    if atoms > _MOST_ATOMS or count > _MOST_PARTS:
        raise LimitError("a sum of times has too many combinations of values to list. Round its readings, or simulate.")
    convolved = cache(Convolution)
    parts = [
        Part(a.weight * b.weight, a.shift + b.shift, convolved(a.body, b.body))
        for a, b in product(first.parts, second.parts)
    ]
    for one, other in ((first, second), (second, first)):
        for value, chance in zip(*one.atoms, strict=True):
            parts += [Part(float(weight * chance), float(shift + value), body) for weight, shift, body in other.parts]
    values = np.add.outer(first.atoms.nodes, second.atoms.nodes).ravel()
    return Pieces(merged(values, np.outer(first.atoms.weights, second.atoms.weights).ravel()), tuple(parts))
