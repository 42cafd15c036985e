"""Tables of SciPy's continuous laws.

A table is made from the density wherever the law has a formula for it. SciPy's `sf` is often 1 - cdf, which loses the
tail, and its generic `cdf`, quantiles and moments are slow and have about eight digits.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from uline.errors import InputError
from uline.model.laws.outline import Function, Outline, seeds_by_density, seeds_by_survival
from uline.model.laws.resolved import Resolved
from uline.model.laws.resolving import AGREEMENT, from_density, from_survival
from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime.progress import report

_ROUNDING = 64 * ROUNDOFF  # of `loc`: by how much loc - scale × (loc / scale) may miss 0, after a few time factors


@contextmanager
def asking_scipy() -> Iterator[None]:
    """Without its warnings, since a table asks far out on purpose, and with its failures as refusals."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except (ArithmeticError, MemoryError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"SciPy cannot evaluate it: {error}") from error


def checked_range(support: tuple[Any, Any], loc: float = 0.0) -> tuple[float, float]:
    """The least and the greatest time. It refuses bad arguments, several laws in one, and negative times."""
    low, high = support
    if np.ndim(low) or np.ndim(high):
        raise InputError("its arguments are arrays, so it is several laws. Give one number for each.")
    if not low < high:
        raise InputError("SciPy does not allow these arguments. Its page for the distribution gives their ranges.")
    if abs(low) <= _ROUNDING * abs(loc):
        low = 0.0
    if low < 0:
        raise InputError(
            f"it takes negative values, down to {low:.6g}, and a time cannot. "
            "Use a law that starts at 0 or later, such as a truncated one."
        )
    return float(low), float(high)


def of_frozen(law: Any, origin: float = 0.0, loc: float = 0.0, scale: float = 1.0) -> Resolved:
    """The table of a frozen `rv_continuous` with this `loc` and `scale`, for the times less `origin`."""
    from scipy.stats import rv_continuous

    def has(*names: str) -> bool:
        """Whether the law has a formula of its own for one of these, as SciPy's guide to subclassing names them."""
        return any(getattr(type(law.dist), name) is not getattr(rv_continuous, name) for name in names)

    def pdf(times: Array) -> Array:
        return law.pdf(times + origin) if has("_pdf") else np.exp(law.logpdf(times + origin))

    def sf(times: Array) -> Array:
        return law.sf(times + origin)

    if not has("_pdf", "_logpdf", "_cdf"):
        raise InputError("a subclass of rv_continuous needs _pdf or _cdf.")
    low, high = (float(end) - origin for end in law.support())
    outline = Outline(max(low, 0.0), high, np.empty(0), loc + scale * _corners(law), abs(origin) + abs(loc))
    return table_from(pdf if has("_pdf", "_logpdf") else None, sf if has("_cdf", "_sf") else None, outline)


def _corners(law: Any) -> Array:
    """The bins of a histogram, and the corners of a triangle. They would be found, but slowly and to fewer digits."""
    corners = law.args if law.dist.name in ("triang", "trapezoid") else getattr(law.dist, "_hbins", ())
    return np.asarray(corners, float)


def table_from(pdf: Function | None, sf: Function | None, outline: Outline) -> Resolved:
    """From a density, a survival function, or both. The outline needs no seeds."""
    low, high = outline.low, outline.high
    if sf is None:
        assert pdf is not None
        return from_density(_cleaned(pdf), outline._replace(seeds=seeds_by_density(pdf, low, high)))
    outline = outline._replace(seeds=seeds_by_survival(sf, low, high))
    if pdf is None:
        return from_survival(_cleaned(sf), outline)
    table = from_density(_cleaned(pdf), outline, _cleaned(sf))
    middle = np.array([outline.middle])
    if abs(sf(middle)[0] - table.sf(middle)[0]) > AGREEMENT:
        raise InputError(
            f"its pdf and its cdf disagree: they give {table.sf(middle)[0]:.6g} and {sf(middle)[0]:.6g} for the "
            f"chance beyond {outline.middle:.6g}."
        )
    return table


def _cleaned(function: Callable[[Array], Any]) -> Function:
    """With 0 where a formula overflows. If that loses anything of the law, its table does not add up, and says so."""

    def cleaned(times: Array) -> Array:
        report("Tabulating one of SciPy's laws")
        values = np.asarray(function(times), float)
        return np.where((values > 0) & (values < math.inf), values, 0.0)

    return cleaned
