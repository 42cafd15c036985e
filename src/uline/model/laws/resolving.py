"""From a function that can only be evaluated, a density or a survival function, to a table that is right to rounding.

The function is interpolated at the Chebyshev points of panels, which are halved until their series settle. The first
panels are graded towards the ends of the range, where a density may be infinite, and double in length along a tail.
Halving that goes on and on at one place has found a kink.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from uline.errors import InputError
from uline.model.laws.resolved import PowerTail, Resolved
from uline.numerics.arrays import ROUNDOFF, Array

Function = Callable[[Array], Array]

_POINTS = chebyshev.chebpts2(21)  # with the panel's ends, so that nothing hides between two panels
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))  # from values to coefficients
_INTEGRALS = chebyshev.chebint(np.eye(len(_POINTS)), lbnd=-1).sum(axis=0) / 2  # the mean of each T_k

_NOISE = 32 * ROUNDOFF  # relative: what rounding alone may leave in a series' last coefficients
_INSIDE = 4 * ROUNDOFF  # relative: how far inside a panel its ends are read, to be on the right side of a jump
_SLIVER = 2.0**-45  # relative: a panel this narrow has only 128 floats in it, and is not halved
_OCTAVES_DOWN, _OCTAVES_UP = 100, 200  # from the median: how far the first panels are graded, towards 0 and infinity
_FAR = 1e-100  # the chance at which the table ends. A power law takes over from there
_NEAR = 1e-24  # the chance down to which the lower tail is resolved. A simulation draws no less than 5e-20
_STALLED = 1 / 8  # of a panel's error. Where both its halves keep more, they show the function's own noise
_MOST_NOISE = 1e-9  # relative: the noise that is put up with, unless it moves less than a chance of `_SLIGHT`
_SLIGHT = 1e-17
_KINK_DEPTH = 16  # halvings at one place. A smooth law takes under ten, and a corner of a density twenty or more
_BREAK = 1e8  # times the noise of two series: a break between them. Two derivatives magnify the noise by 5e4
_MOST_PANELS = 50_000  # a kink takes about 45, until it is found
_MOST_DOUBT = 1e-10  # of the mean: by how much the table's doubtful masses may move it
_MOST_DEFICIT = 1e-9  # by how much a density's integral may miss 1, beyond those doubts
_LOST_VARIANCE = 1e-8  # relative: what may lie beyond the time at which a function is rounded to 0
_LEAST_POWER = 2 + 1e-9  # of a tail with a finite variance. The margin is for the error of the measured power
_JUMP = 1e-11  # the least chance in one sliver that counts as an atom
_JUMP_RATIO = 1e3  # to the chance in the panels beside it. At an infinite density they have much the same


class Outline(NamedTuple):
    """What is known of a law beforehand."""

    low: float
    high: float
    seeds: Array  # some times that show where its mass lies, such as quantiles
    kinks: Array = np.empty(0)


class _Panels(NamedTuple):
    marks: Array
    values: Array  # [panel, point]
    errors: Array  # [panel]: the size of the last coefficients
    depths: Array  # [panel]: the halvings that led to it

    @property
    def widths(self) -> Array:
        return np.diff(self.marks)

    def part(self, first: int, end: int) -> "_Panels":
        return _Panels(self.marks[first : end + 1], *(each[first:end] for each in self[1:]))


def from_density(pdf: Function, outline: Outline, sf: Function | None = None, is_smooth: bool = False) -> Resolved:
    """The law with this density. Raises `InputError` if it is none, or has no finite variance.

    Beside an infinite density, floats are too far apart to integrate it. There the masses come from `sf`, if given.
    """
    panels, kinks = _resolved(pdf, outline, True, is_smooth)
    tail = _tail(panels, outline, kinks, is_density=True)
    marks, values, widths = panels.marks, panels.values, panels.widths
    density = _FIT @ values.T
    is_sliver = _is_sliver(marks[:-1], marks[1:], outline)
    density[:, is_sliver] = 0
    density[0, is_sliver] = values[is_sliver, len(_POINTS) // 2]

    masses = _INTEGRALS @ density * widths
    doubts = np.where(is_sliver, masses, panels.errors * widths + ROUNDOFF * marks[1:] * np.ptp(values, axis=1))
    wanted = masses.copy()
    if sf is not None and (is_doubtful := doubts > _NOISE).any():
        wanted[is_doubtful] = np.maximum(sf(marks[:-1][is_doubtful]) - sf(marks[1:][is_doubtful]), 0)
        doubts[is_doubtful] = ROUNDOFF
    wanted = _made_whole(wanted, doubts, marks, tail.chance)
    density *= np.divide(wanted, masses, out=np.zeros(len(masses)), where=masses > 0)
    return _checked(Resolved(marks, density, kinks, tail), panels, outline, masses)


def from_survival(sf: Function, outline: Outline) -> Resolved:
    """The law with this survival function. Raises `InputError` if it is none, jumps, or has no finite variance."""
    panels, kinks = _resolved(sf, outline, False, False)
    tail = _tail(panels, outline, kinks, is_density=False)
    marks, values = panels.marks, panels.values.copy()
    values[0, 0], values[-1, -1] = 1.0, tail.chance
    values[1:, 0] = values[:-1, -1]
    masses = values[:, 0] - values[:, -1]
    _check_falls(marks, values, outline)

    density = -chebyshev.chebder(_FIT @ (values - values[:, -1:]).T) / (panels.widths / 2)
    is_flat = _is_sliver(marks[:-1], marks[1:], outline) | (masses <= _NOISE * values[:, 0])
    density[:, is_flat] = 0
    density[0] += masses / panels.widths - _INTEGRALS[:-1] @ density
    return _checked(Resolved(marks, density, kinks, tail), panels, outline, masses)


def _resolved(function: Function, outline: Outline, is_density: bool, is_smooth: bool) -> tuple[_Panels, Array]:
    """The settled panels and the kinks. Kinks that the halving finds become marks of a second, shorter run."""
    known = outline.kinks[(outline.kinks > outline.low) & (outline.kinks < outline.high)]
    marks = np.union1d(_first_marks(function, outline, is_density), known)
    panels = _halved(function, marks, outline, is_density)
    found = np.empty(0) if is_smooth else _kinks_in(panels, np.r_[outline.low, known, outline.high])
    if len(found):
        panels = _halved(function, np.union1d(marks, found), outline, is_density)
    kinks = np.unique(np.r_[outline.low, known, found, [outline.high] * math.isfinite(outline.high)])

    # The range may be narrower than it was said to be. It then ends at a kink.
    has_mass = panels.values.max(axis=1) > 0 if is_density else np.ptp(panels.values, axis=1) > 0
    if outline.high == math.inf:
        has_mass &= panels.values.max(axis=1) * (panels.marks[1:] if is_density else 1) >= _FAR
    if not has_mass.any():
        raise InputError(f"its {'density is 0' if is_density else 'sf is the same'} wherever it was tried.")
    starts, ends = panels.marks[:-1][has_mass], panels.marks[1:][has_mass]
    low = kinks[kinks <= starts[0] * (1 + 4 * _SLIVER)][-1]
    high = min([*kinks[kinks >= ends[-1] * (1 - 4 * _SLIVER)], ends[-1] if outline.high == math.inf else math.inf])
    first, end = np.searchsorted(panels.marks, [low, high])
    if not is_density and panels.values[first, 0] < 1 - _JUMP and first:  # a jump, which must not be cut off
        first, low = 0, kinks[0]
    return panels.part(first, end), kinks[(kinks >= low) & (kinks <= high)]


def _first_marks(function: Function, outline: Outline, is_density: bool) -> Array:
    """The seeds, and marks whose distances from each end of the range double, as far as there is mass to speak of."""
    low, high, seeds, _ = outline
    seeds = seeds[(seeds > low) & (seeds < high)]
    middle = _middle(outline)
    marks = low + (middle - low) * 2.0 ** np.arange(-_OCTAVES_DOWN, 1)
    if high < math.inf:
        marks = np.r_[marks, np.geomspace(middle, high, math.ceil(math.log2(high / middle)) + 1)]
        marks = np.r_[marks, high - (high - middle) * 2.0 ** -np.arange(_OCTAVES_DOWN)]
    else:
        marks = np.r_[marks, _along_the_tail(function, middle, seeds.max(initial=middle), is_density)]
    marks = np.unique(np.r_[marks, seeds])
    marks = marks[(marks > low * (1 + _SLIVER / 2)) & (marks < high * (1 - _SLIVER / 2))]
    marks = marks[np.diff(marks, prepend=-np.inf) > _SLIVER / 4 * marks]
    return np.r_[low, marks, [high] * math.isfinite(high)]


def _middle(outline: Outline) -> float:
    low, high, seeds, _ = outline
    inside = seeds[(seeds > low) & (seeds < high)]
    return float(np.median(inside)) if len(inside) else min(2 * low or 1.0, (low + high) / 2)


def _along_the_tail(function: Function, middle: float, last_seed: float, is_density: bool) -> Array:
    """Doubling times, up to the first beyond all that have a chance above `_FAR`. They are tried a few at a time."""
    times, count = middle * 2.0 ** np.arange(1, _OCTAVES_UP + 1), 0
    for tried in np.split(np.arange(_OCTAVES_UP), _OCTAVES_UP // 10):
        chances = function(times[tried]) * (times[tried] if is_density else 1)
        if not len(alive := tried[(chances > _FAR) | (times[tried] <= last_seed)]):
            break
        count = alive[-1] + 1
    return times[: count + 1]


def _is_sliver(starts: Array, ends: Array, outline: Outline) -> NDArray[np.bool_]:
    return ends - starts <= np.maximum(_SLIVER * ends, 2.0**-_OCTAVES_DOWN * _middle(outline))


def _halved(function: Function, marks: Array, outline: Outline, is_density: bool) -> _Panels:
    """Halve the panels between these marks until each has settled, is a sliver, or shows nothing but noise."""
    starts, ends, middle = marks[:-1], marks[1:], _middle(outline)
    parents_errors, kept, count = None, [], 0
    for depth in range(_OCTAVES_DOWN + _OCTAVES_UP):
        widths = ends - starts
        times = starts[:, None] + widths[:, None] * (_POINTS + 1) / 2
        times[:, 0], times[:, -1] = starts + _INSIDE * np.where(starts > 0, starts, ends), ends * (1 - _INSIDE)
        values = function(times.ravel()).reshape(times.shape)
        errors, sizes = np.abs(values @ _FIT[-2:].T).max(axis=1), values.max(axis=1)

        # Rounding a time t moves the value by u t |f'|. The median slope is that of the function, and not of a jump.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(_POINTS), axis=1) * 2 / widths
        is_coarse = np.all(values * 2.0**58 % 1 == 0, axis=1) & (not is_density)  # as 1 - cdf is
        is_done = errors <= _NOISE * (sizes + ends * slopes) + 2 * ROUNDOFF * is_coarse
        to_chance = widths if is_density else np.ones(len(widths))
        is_done |= sizes * (ends if is_density else 1) < np.where(ends <= middle, _NEAR, _FAR)
        is_done |= _is_sliver(starts, ends, outline)
        if parents_errors is not None:
            have_stalled = np.tile(np.minimum(*np.split(errors, 2)) > _STALLED * parents_errors, 2)
            is_slight = errors * to_chance * np.maximum(ends / middle, 1) < _SLIGHT
            is_done |= have_stalled & ((errors < _MOST_NOISE * sizes) | is_slight)

        kept.append((starts[is_done], values[is_done], errors[is_done], np.full(is_done.sum(), depth)))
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
    return _Panels(np.r_[starts[order], marks[-1]], *(column[order] for column in columns))


def _kinks_in(panels: _Panels, known: Array) -> Array:
    """One for each run of deep panels that does not touch a known kink: the shortest decimal at its deepest."""
    bounds = np.flatnonzero(np.diff(np.r_[0, panels.depths >= _KINK_DEPTH, 0])).reshape(-1, 2)
    kinks = []
    for first, end in bounds:
        deepest = first + np.flatnonzero(panels.depths[first:end] == panels.depths[first:end].max())
        start, stop = panels.marks[[deepest[0], deepest[-1] + 1]]
        if not np.any((known >= panels.marks[first]) & (known <= panels.marks[end])):
            decimals = (float(f"{(start + stop) / 2:.{digits}e}") for digits in range(17))
            kinks.append(next(time for time in decimals if start <= time <= stop))
    return np.r_[kinks, _kinks_at_marks(panels, np.r_[known, kinks])]


def _kinks_at_marks(panels: _Panels, known: Array) -> Array:
    """A kink that fell on a mark needed no halving. It is a break in the function or its first two derivatives."""
    series, half_widths, marks = _FIT @ panels.values.T, panels.widths / 2, panels.marks[1:-1]
    reach = np.minimum(half_widths[:-1], half_widths[1:])
    sizes = panels.values.max(axis=1)
    noise = np.maximum(panels.errors, _NOISE * sizes)
    is_broken = np.zeros(len(marks), bool)
    for order in range(3):
        before, after = chebyshev.chebval(1, series[:, :-1]), chebyshev.chebval(-1, series[:, 1:])
        is_broken |= np.abs(after - before) * reach**order > _BREAK * (noise[:-1] + noise[1:])
        series = chebyshev.chebder(series) / half_widths
    is_broken &= (np.maximum(panels.depths[:-1], panels.depths[1:]) < _KINK_DEPTH) & (reach > _SLIVER**0.5 * marks)
    return np.setdiff1d(marks[is_broken], known)


def _tail(panels: _Panels, outline: Outline, kinks: Array, is_density: bool) -> PowerTail:
    """The power law through the ends of the last panel. With a density f ∝ t^-(a + 1), its chance is t f(t) / a."""
    (start, end), (first, last) = panels.marks[-2:], panels.values[-1, [0, -1]]
    if outline.high < math.inf or end in kinks or not last > 0:
        return PowerTail()
    power = math.log(first / last) / math.log(end / start) - is_density
    if power < _LEAST_POWER:
        raise InputError(
            f"it has no finite variance: P(T > t) falls like t^-{max(power, 0):.3g}, and must fall faster than t^-2."
        )
    return PowerTail(float(last * end / power if is_density else last), power)


def _made_whole(masses: Array, doubts: Array, marks: Array, beyond: float) -> Array:
    """Masses that add up to 1. What they lack goes to the panels in proportion to their doubts."""
    doubts = doubts + ROUNDOFF * masses
    deficit, centres = 1 - beyond - math.fsum(masses), (marks[:-1] + marks[1:]) / 2
    if abs(deficit) > _MOST_DEFICIT + _JUMP_RATIO * doubts.sum():
        raise InputError(f"its density integrates to {1 - deficit:.10g}, and not to 1.")
    if doubts @ np.abs(centres - centres[doubts.argmax()]) > _MOST_DOUBT * (masses @ centres):
        raise InputError("its density is too noisy, or infinite at too many places, to integrate. Give its cdf too.")
    is_explained = abs(deficit) <= _JUMP_RATIO * doubts.sum() and doubts.sum() > _JUMP
    shares = doubts if is_explained else masses
    return np.maximum(masses + deficit * shares / shares.sum(), 0)


def _check_falls(marks: Array, values: Array, outline: Outline) -> None:
    """A survival function never rises, and that of a continuous law never jumps."""
    rises = (values - np.minimum.accumulate(values, axis=1)).max(axis=1)
    if rises.max() > _MOST_NOISE:
        raise InputError(f"its sf rises, or its cdf falls, after {marks[np.argmax(rises > _MOST_NOISE)]:.6g}.")
    falls = -np.diff(values)
    steepest = falls.max(axis=1)
    beside = np.convolve(falls.sum(axis=1), np.ones(5), "same") - steepest
    is_jump = (steepest > _JUMP) & (steepest > _JUMP_RATIO * beside)
    if is_jump.any():
        panel = int(np.argmax(is_jump))
        if panel == 0:
            raise InputError(
                f"its sf is only {1 - steepest[0]:.6g} at {outline.low:g}, where it must be 1. A time cannot be "
                "negative, and one that is sometimes exactly the same is a Mixture with that number."
            )
        time = marks[panel + (falls[panel].argmax() > 0)]
        raise InputError(
            f"its sf jumps by {steepest[panel]:.3g} at {time:.6g}. A time that is sometimes exactly the same is a "
            "Mixture of that number and a continuous law, or an Empirical."
        )


def _checked(law: Resolved, panels: _Panels, outline: Outline, masses: Array) -> Resolved:
    """A function that is rounded to 0 along a heavy tail has lost a part of the law that matters."""
    end = panels.marks[-1]
    if outline.high == math.inf and law.support[1] == end:
        lost = float(masses[panels.marks[1:] > (end + law.mean) / 2].sum())
        if lost < _JUMP and lost * (end - law.mean) ** 2 > _LOST_VARIANCE * law.var:
            raise InputError(
                f"its tail is heavy, and is lost in rounding beyond {end:.3g}, as that of 1 - cdf is. "
                "Give an sf that keeps its digits far out."
            )
    return law
