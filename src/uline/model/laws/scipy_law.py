"""SciPy's continuous laws as times. `scipy.stats` takes half a second to load, and is loaded only for them."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.base import Branch, Custom, Law
from uline.model.laws.gamma import Erlang, Gamma
from uline.model.laws.outline import Outline
from uline.model.laws.pieces import Pieces
from uline.model.laws.resolved import Resolved, tidied
from uline.model.laws.scipy_tables import asking_scipy, checked_range, of_frozen, table_from
from uline.model.tables import FrozenTable, advice
from uline.numerics.arrays import Array

_DEFAULTS = {"loc": 0.0, "scale": 1.0}
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}  # as a file holds them, since JSON has no such numbers


@dataclass(frozen=True, init=False, repr=False)
class Scipy(Law):
    """One of the continuous distributions of `scipy.stats`. A frozen one becomes this wherever a time goes.

    The time is a least value plus a *body*: a gamma law where it is one, and otherwise a table.

    Parameters
    ----------
    name
        As in `scipy.stats`.
    args
        Its shapes, `loc` and `scale`, by SciPy's names for them.
    """

    dist = "scipy"
    name: str
    args: Mapping[str, float]
    if TYPE_CHECKING:  # they are no fields
        _least: float
        _body: Law

    def __init__(self, name: str, args: Mapping[str, Any] | None = None) -> None:
        family = _family(name)
        with checks.at(f"scipy.stats.{name}"), asking_scipy():
            table = _arguments(family, {} if args is None else args)
            shapes = dict(table)
            loc, scale = (shapes.pop(key, default) for key, default in _DEFAULTS.items())
            least, _ = checked_range(family.support(**table), loc)
            body = _gamma(name, shapes, scale) or Custom(_standard(name, *shapes.values()), name).scaled(scale)
        checks.settle(self, name=name, args=FrozenTable(table), _least=least, _body=body)
        checks.settle(self, mean=tidied(least + body.mean) if least else body.mean)

    @property
    def var(self) -> float:
        return self._body.var

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self._least + self._body.sample(size, rng)

    def laplace(self, theta: ArrayLike) -> Any:
        return np.exp(-np.asarray(theta) * self._least) * self._body.laplace(theta)

    def scaled(self, factor: float) -> Law:
        given = _DEFAULTS | dict(self.args)
        return Scipy(self.name, given | {key: given[key] * factor for key in _DEFAULTS})

    def spec(self) -> dict[str, Any]:
        args = {key: value if math.isfinite(value) else str(value) for key, value in self.args.items()}
        return {"dist": self.dist, "name": self.name} | ({"args": args} if args else {})

    def branches(self) -> tuple[Branch, ...] | None:
        return None if self._least else self._body.branches()

    def _take_apart(self) -> Pieces:
        atoms, (part,) = self._body.pieces
        return Pieces(atoms, (part._replace(shift=self._least),))

    def __repr__(self) -> str:
        return f"scipy.stats.{self.name}({', '.join(f'{key}={value!r}' for key, value in self.args.items())})"


def from_scipy(time: Any) -> Law | None:
    """The law of any distribution of `scipy.stats`, or None if this is none."""
    if isinstance(time, int | float) or (stats := sys.modules.get("scipy.stats")) is None:
        return None
    family = getattr(time, "dist", time)
    ancestors = {kind.__name__ for kind in type(family).__mro__ if kind.__module__.startswith("scipy.stats")}
    if not ancestors:
        return None
    name = family.name if isinstance(family, stats.rv_continuous | stats.rv_discrete) else type(family).__name__
    is_named = type(vars(stats).get(name)) is type(family)
    label = f"scipy.stats.{name}" if is_named else type(family).__name__
    if ancestors & {"rv_discrete", "DiscreteDistribution"}:
        raise InputError(
            f"{label} is discrete. Give a continuous law, or its values and their chances as an Empirical."
        )
    if "rv_continuous" not in ancestors:
        return _of_random_variable(time, label)
    if time is family and (is_named or family.numargs):
        raise InputError(f"{label} is not frozen. Call it with its arguments: {', '.join(_keys(family))}.")

    frozen = family() if time is family else time
    args = dict(zip(_keys(family), frozen.args, strict=False)) | frozen.kwds
    if is_named:
        return Scipy(name, args)
    with checks.at(label), asking_scipy():
        loc, scale = (args.get(key, default) for key, default in _DEFAULTS.items())
        checked_range(frozen.support(), loc)
        return Custom(of_frozen(frozen, loc=float(loc), scale=float(scale)), label)


def _of_random_variable(time: Any, label: str) -> Law:
    """The classes of SciPy 1.15 on, such as ``stats.truncate(stats.Normal(mu=9, sigma=3), lb=0)``."""
    if not all(hasattr(time, method) for method in ("pdf", "ccdf", "support")):
        raise InputError(f"{label} is no continuous law of one variable.")
    with checks.at(label), asking_scipy():
        return Custom(table_from(time.pdf, time.ccdf, Outline(*checked_range(time.support()), np.empty(0))), label)


def _family(name: Any) -> Any:
    """Only a continuous distribution of `scipy.stats` is ever looked up, so a file can name nothing else to be run."""
    from scipy import stats

    found = vars(stats).get(name) if isinstance(name, str) else None
    if isinstance(found, stats.rv_continuous):
        return found
    if isinstance(found, stats.rv_discrete):
        raise InputError(f'scipy.stats.{name} is discrete. Give its values and their chances with dist = "empirical".')
    names = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
    hint = advice(name, names)
    raise InputError(
        f"name {checks.shown(name)} is none of the continuous distributions of scipy.stats. "
        + (hint if hint.endswith("?") else 'Give one such as "pareto", "fisk" or "beta".')
    )


def _keys(family: Any) -> list[str]:
    """The names of its arguments, in order."""
    return [*(family.shapes or "").replace(",", " ").split(), *_DEFAULTS]


def _arguments(family: Any, args: Any) -> dict[str, float]:
    """As floats, in SciPy's order, and without a `loc` or `scale` that says nothing."""
    if not isinstance(args, Mapping):
        raise InputError(f"args must be a table of {', '.join(_keys(family))}, not {checks.shown(args)}.")
    for key in args:
        if key not in _keys(family):
            raise InputError(f"the argument {checks.shown(key)} is unknown. {advice(key, _keys(family))}")
    table = {}
    for key in _keys(family):
        value = args.get(key, _DEFAULTS.get(key))
        if value is None:
            raise InputError(f"the argument {key} is missing. Add it to args.")
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        if checks.is_list(value):
            raise InputError(f"{key} is an array, so it is several laws. Give one number.")
        if key not in _DEFAULTS and isinstance(value, str | Real) and str(value) in _INFINITIES:
            table[key] = _INFINITIES[str(value)]
        else:
            table[key] = checks.positive(key, value) if key == "scale" else checks.number(key, value, signed=True)
    return {key: value for key, value in table.items() if value != _DEFAULTS.get(key)}


def _gamma(name: str, shapes: Mapping[str, float], scale: float) -> Law | None:
    """The law itself where it is a gamma law, which has phases and formulas."""
    match name:
        case "expon":
            shape = 1.0
        case "gamma" | "erlang":
            shape = shapes["a"]
        case "chi2":
            shape, scale = shapes["df"] / 2, 2 * scale
        case _:
            return None
    mean = float(Decimal(repr(shape)) * Decimal(repr(scale)))  # 3 phases of 0.1 take 0.3, as on paper
    return Gamma(mean, cv=shape**-0.5) if shape % 1 else Erlang(int(shape), mean)


@lru_cache(maxsize=256)  # a time factor, a sweep over `scale` and a line's other machines need no new table
def _standard(name: str, *shapes: float) -> Resolved:
    """The table at scale 1, for the times less their least value."""
    frozen = _family(name)(*shapes)
    return of_frozen(frozen, origin=float(frozen.support()[0]))
