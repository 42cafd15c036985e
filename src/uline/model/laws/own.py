"""Reading a user's own subclass of `Law`: its table, and a check of all that it says about itself."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.outline import Function, Outline, seeds_by_survival
from uline.model.laws.resolved import Resolved
from uline.model.laws.resolving import AGREEMENT, FADED, from_survival
from uline.numerics.arrays import Array

READ = frozenset({"sf", "cdf", "support", "kinks", "mean", "var"})  # of all that a class defines

_ROUNDING = 1e-12  # by which a chance may lie outside 0 to 1


def own_table(given: Mapping[str, Any]) -> Resolved:
    """From what the class itself defines of the names in `READ`."""
    if not any(callable(given.get(name)) for name in ("sf", "cdf")):
        raise InputError(
            "a subclass of Law needs a method sf(self, time), which gives P(T > time), or else cdf(self, time). "
            "If you have only a density, subclass scipy.stats.rv_continuous."
        )
    name = "sf" if callable(given.get("sf")) else "cdf"
    low, high = _support(given.get("support", (0, math.inf)))
    sf = _survival(given[name], name)
    outline = Outline(low, high, seeds_by_survival(sf, low, high), _kinks(given.get("kinks", ())))
    table = from_survival(_guarded(sf, name, outline), outline)

    if name == "sf" and callable(given.get("cdf")):
        gaps = np.abs(_survival(given["cdf"], "cdf")(outline.seeds) - sf(outline.seeds))
        if not gaps.max() <= AGREEMENT:
            raise InputError(f"its sf and its cdf do not add up to 1 at {outline.seeds[gaps.argmax()]:.6g}.")
    for key, found in (("mean", table.mean), ("var", table.var)):
        if key in given and not math.isclose(_moment(key, given[key]), found, rel_tol=AGREEMENT):
            raise InputError(
                f"its {key} is {given[key]:.10g}, but its {name} gives {found:.10g}. "
                f"Correct one of them, or leave {key} out."
            )
    return table


def _survival(method: Callable[[Any], Any], name: str) -> Function:
    """The survival function of an array of times, from a method that may take only one time."""

    def of_one(time: float) -> float:
        try:
            value = method(time)
        except ArithmeticError:
            return math.nan
        if np.asarray(value).dtype.kind not in "bif" or np.size(value) != 1:
            raise InputError(f"its {name} gives {checks.shown(value)} at {time:.6g}, and must give a number.")
        return float(np.ravel(value)[0])

    def sf(times: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.array(method(times.copy()), float)
            except InputError:
                raise
            except (TypeError, ValueError):  # as math.exp and `if` raise for an array
                values = np.empty(0)
            if values.shape != times.shape:
                values = np.array([of_one(time) for time in times], float)
        return values if name == "sf" else 1 - values

    return sf


def _guarded(sf: Function, name: str, outline: Outline) -> Function:
    """The same function, which refuses a value that is no chance."""
    horizon = seeds_by_survival(sf, outline.low, outline.high, np.array([FADED]))
    has_faded = 0 <= sf(horizon)[0] <= _ROUNDING

    def guarded(times: Array) -> Array:
        values = sf(times)
        is_wrong = ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))
        for place in np.flatnonzero(is_wrong & ~(has_faded & (times > horizon))):
            raise InputError(
                f"its {name} is {values[place] if name == 'sf' else 1 - values[place]:.6g} at {times[place]:.6g}, and "
                "must be a chance from 0 to 1. If its formula holds only in a range, set support = (low, high)."
            )
        return np.where(is_wrong, 0.0, np.clip(values, 0, 1))

    return guarded


def _support(support: Any) -> tuple[float, float]:
    ends = checks.listed("support", support() if callable(support) else support)
    if len(ends) != 2:
        raise InputError(f"support must be the least and the greatest time, not {checks.shown(ends)}.")
    low = checks.number("the start of its support", ends[0])
    high = math.inf if ends[1] == math.inf else checks.number("the end of its support", ends[1])
    if low >= high:
        raise InputError(f"support is ({low:g}, {high:g}), but must start below its end.")
    return low, high


def _kinks(kinks: Any) -> Array:
    times = kinks() if callable(kinks) else kinks
    if not checks.is_list(times):
        raise InputError(f"kinks must give a list of times, not {checks.shown(times)}.")
    return np.array([checks.number("each of kinks", time) for time in times])


def _moment(key: str, value: Any) -> float:
    if callable(value):
        raise InputError(f"its {key} is a method, and must be a number. Put @property above it, or leave it out.")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"its {key} must be a number, not {checks.shown(value)}.")
    return float(value)
