"""Finding where a tabulated law is not smooth. Halving that goes on and on at one place has met a kink.

A kink that is missed costs panels, and no digits of the table. The methods use the kinks to place their lattices.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from uline.model.laws.halving import (
    FIT,
    INTEGRALS,
    NOISE,
    Interpolant,
)
from uline.model.laws.outline import Outline
from uline.numerics.arrays import Array

NARROW = 2.0**-13  # of the scale of the law: a panel at a kink. A corner of a density takes one of 2^-18 or less
_LEAST_DEPTH = 4  # halvings that led to such a panel. One with fewer lies between two seeds that are close
_BREAK = 1e8  # times the noise of two series: a break between them. Two derivatives magnify the noise by 5e4
_BESIDE, _CLEAR = 0.1, 1e-6  # of the width of the bulk: near a kink, and apart from an end
_LEAST_MASS = 1e-11  # near a kink


def new_kinks(panels: Interpolant, known: Array, outline: Outline, is_density: bool) -> Array:
    """The kinks that these panels show, beyond the known ones and the ends of the range."""
    found = _kinks_in(panels, np.r_[outline.low, known, outline.high], outline)
    return found[_matter(found, panels, outline, is_density)]


def _kinks_in(panels: Interpolant, known: Array, outline: Outline) -> Array:
    """One for each run of narrow panels that does not touch a known kink: the shortest decimal at its narrowest."""
    marks, widths, kinks = panels.marks, panels.widths, []
    is_narrow = widths < NARROW * np.maximum(outline.spread, marks[1:] - outline.middle)
    for first, end in np.flatnonzero(np.diff(np.r_[0, is_narrow, 0])).reshape(-1, 2):
        is_known = np.any((known >= marks[first]) & (known <= marks[end]))
        if not is_known and panels.depths[first:end].max() >= _LEAST_DEPTH:
            narrowest = first + np.argmin(widths[first:end])
            centre, reach = marks[narrowest] + widths[narrowest] / 2, 2 * widths[narrowest]
            decimals = (float(f"{centre:.{digits}e}") for digits in range(17))
            kinks.append(next(time for time in decimals if abs(time - centre) <= reach))
    return np.r_[kinks, np.setdiff1d(_kinks_at_marks(panels, is_narrow), known)]


def _kinks_at_marks(panels: Interpolant, is_narrow: NDArray[np.bool_]) -> Array:
    """A kink that fell on a mark needed no halving. It is a break in the function or its first two derivatives."""
    series, half_widths, marks = FIT @ panels.values.T, panels.widths / 2, panels.marks[1:-1]
    reach = np.minimum(half_widths[:-1], half_widths[1:])
    sizes = panels.values.max(axis=1)
    noise = np.maximum(panels.errors, NOISE * sizes)
    is_broken = np.zeros(len(marks), bool)
    for order in range(3):
        before, after = chebyshev.chebval(1, series[:, :-1]), chebyshev.chebval(-1, series[:, 1:])
        is_broken |= np.abs(after - before) * reach**order > _BREAK * (noise[:-1] + noise[1:])
        series = chebyshev.chebder(series) / half_widths
    return marks[is_broken & ~is_narrow[:-1] & ~is_narrow[1:]]


def _matter(kinks: Array, panels: Interpolant, outline: Outline, is_density: bool) -> NDArray[np.bool_]:
    """Whether each has some mass near it, and is clear of the ends. The others are a formula's rounding or overflow."""
    masses = panels.values @ FIT.T @ INTEGRALS * panels.widths if is_density else np.ptp(panels.values, axis=1)
    below, reach = np.r_[0.0, np.cumsum(masses)], _BESIDE * outline.spread
    near = np.interp(kinks + reach, panels.marks, below) - np.interp(kinks - reach, panels.marks, below)
    return (near > _LEAST_MASS) & (np.minimum(kinks - outline.low, outline.high - kinks) > _CLEAR * outline.spread)
