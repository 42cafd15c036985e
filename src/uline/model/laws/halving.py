"""Interpolating a density or a survival function to rounding, on panels that are halved until their series settle.

The first panels are graded towards the ends of the range, where a density may be infinite, and double in length along
a tail. So each is as exact, relative to the function's size on it, as any other.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from uline.errors import InputError
from uline.model.laws.outline import Function, Outline
from uline.numerics.arrays import ROUNDOFF, Array

POINTS = chebyshev.chebpts2(21)  # with the panel's ends, so that nothing hides between two panels
FIT = np.linalg.inv(chebyshev.chebvander(POINTS, len(POINTS) - 1))  # from values to coefficients
INTEGRALS = chebyshev.chebint(np.eye(len(POINTS)), lbnd=-1).sum(axis=0) / 2  # the mean of each T_k

NOISE = 32 * ROUNDOFF  # relative: what rounding alone may leave in a series' last coefficients
_INSIDE = 4 * ROUNDOFF  # relative: how far inside a panel a density is read, to be on the right side of a jump
_SLIVER = 2.0**-45  # relative: a panel this narrow has only 128 floats in it, and is not halved
_OCTAVES_DOWN, _OCTAVES_UP = 100, 200  # from the median: how far the first panels are graded, towards 0 and infinity
FAR = 1e-100  # the chance at which the table ends. A power law takes over from there
_NEAR = 1e-24  # the chance down to which the lower tail is resolved. A simulation draws no less than 5e-20
_STALLED = 1 / 8  # of a panel's error. Where both its halves keep more, they show the function's own noise
MOST_NOISE = 1e-9  # relative: the noise that is put up with, unless it moves less than a chance of `_SLIGHT`
_SLIGHT = 1e-17  # a chance: below the rounding of any sum of them
_MOST_PANELS = 50_000  # a kink takes about 45, until it is found


class Interpolant(NamedTuple):
    """A function at the Chebyshev points of the panels between ascending `marks`."""

    marks: Array
    values: Array  # [panel, point]
    errors: Array  # [panel]: the size of the last coefficients
    depths: Array  # [panel]: the halvings that led to it

    @property
    def widths(self) -> Array:
        return np.diff(self.marks)

    def part(self, first: int, end: int) -> "Interpolant":
        return Interpolant(self.marks[first : end + 1], *(each[first:end] for each in self[1:]))


def first_marks(function: Function, outline: Outline, is_density: bool) -> Array:
    """The seeds, and marks whose distances from each end of the range double, as far as there is mass to speak of."""
    low, high, seeds, _, offset = outline
    seeds = seeds[(seeds > low) & (seeds < high)]
    middle = outline.middle
    marks = low + (middle - low) * 2.0 ** np.arange(-_OCTAVES_DOWN, 1)
    if high < math.inf:
        marks = np.r_[marks, np.geomspace(middle, high, math.ceil(math.log2(high / middle)) + 1)]
        marks = np.r_[marks, high - (high - middle) * 2.0 ** -np.arange(_OCTAVES_DOWN)]
    else:
        marks = np.r_[marks, _along_the_tail(function, middle, seeds.max(initial=middle), is_density)]
    marks = np.unique(np.r_[marks, seeds])
    marks = marks[np.minimum(marks - low, high - marks) > _SLIVER / 2 * (marks + offset)]
    marks = marks[np.diff(marks, prepend=-np.inf) > _SLIVER / 4 * (marks + offset)]
    return np.r_[low, marks, [high] * math.isfinite(high)]


def _along_the_tail(function: Function, middle: float, last_seed: float, is_density: bool) -> Array:
    """Doubling times, up to the first beyond all that have a chance above `FAR`. They are tried a few at a time."""
    times, count = middle * 2.0 ** np.arange(1, _OCTAVES_UP + 1), 0
    for tried in np.split(np.arange(_OCTAVES_UP), _OCTAVES_UP // 10):
        chances = function(times[tried]) * (times[tried] if is_density else 1)
        if not len(alive := tried[(chances > FAR) | (times[tried] <= last_seed)]):
            break
        count = alive[-1] + 1
    return times[: count + 1]


def slivers(starts: Array, ends: Array, outline: Outline) -> NDArray[np.bool_]:
    """Whether each panel is too narrow to be halved."""
    return ends - starts <= np.maximum(_SLIVER * (ends + outline.offset), 2.0**-_OCTAVES_DOWN * outline.middle)


def halved(function: Function, marks: Array, outline: Outline, is_density: bool) -> Interpolant:
    """Halve the panels between these marks until each has settled, is a sliver, or shows nothing but noise."""
    starts, ends, middle = marks[:-1], marks[1:], outline.middle
    kept: list[tuple[Array, ...]] = []
    parents_errors, count = None, 0
    while True:
        widths = ends - starts
        times = starts[:, None] + widths[:, None] * (POINTS + 1) / 2
        rounded = ends + outline.offset  # the size at which the function rounds these times
        times[:, 0] = starts + _INSIDE * rounded * (is_density | (starts == outline.low))
        times[:, -1] = ends - _INSIDE * rounded * (is_density | (ends == outline.high))
        values = function(times.ravel()).reshape(times.shape)
        errors, sizes = np.abs(values @ FIT[-2:].T).max(axis=1), values.max(axis=1)

        # Rounding a time t moves the value by u t |f'|. The median slope is that of the function, and not of a jump.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(POINTS), axis=1) * 2 / widths
        is_coarse = np.all(values * 2.0**58 % 1 == 0, axis=1) & (not is_density)  # as 1 - cdf is
        is_done = errors <= NOISE * (sizes + rounded * slopes) + 2 * ROUNDOFF * is_coarse
        to_chance = widths if is_density else np.ones(len(widths))
        is_done |= sizes * (ends if is_density else 1) < np.where(ends <= middle, _NEAR, FAR)
        is_done |= slivers(starts, ends, outline)
        if parents_errors is not None:
            have_stalled = np.tile(np.minimum(*np.split(errors, 2)) > _STALLED * parents_errors, 2)
            is_slight = errors * to_chance * np.maximum(ends / middle, 1) < _SLIGHT
            is_done |= have_stalled & ((errors < MOST_NOISE * sizes) | is_slight)

        kept.append((starts[is_done], values[is_done], errors[is_done], np.full(is_done.sum(), len(kept))))
        if is_done.all():
            break
        if (count := count + is_done.sum()) + 2 * np.sum(~is_done) > _MOST_PANELS:
            raise InputError(
                f"its {'density' if is_density else 'sf'} is too rough to tabulate, near {np.median(starts):.6g}. "
                "It must be right to about ten digits, and have at most some hundreds of kinks."
            )
        middles, parents_errors = (starts + widths / 2)[~is_done], errors[~is_done]
        starts, ends = np.r_[starts[~is_done], middles], np.r_[middles, ends[~is_done]]
    starts, *columns = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = np.argsort(starts)
    return Interpolant(np.r_[starts[order], marks[-1]], *(column[order] for column in columns))
