"""From a function that can only be evaluated, a density or a survival function, to a table that is right to rounding.

The function is interpolated at the Chebyshev points of panels, which are halved until their series settle. The first
panels are graded towards the ends of the range, where a density may be infinite, and double in length along a tail.
Halving that goes on and on at one place has found a kink.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from uline.errors import InputError
from uline.model.laws.outline import Function, Outline
from uline.model.laws.resolved import PowerTail, Resolved
from uline.numerics.arrays import ROUNDOFF, Array

AGREEMENT = 1e-6  # of two statements about a law. The table is what counts, so this need only catch a wrong formula

_POINTS = chebyshev.chebpts2(21)  # with the panel's ends, so that nothing hides between two panels
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))  # from values to coefficients
_INTEGRALS = chebyshev.chebint(np.eye(len(_POINTS)), lbnd=-1).sum(axis=0) / 2  # the mean of each T_k

_NOISE = 32 * ROUNDOFF  # relative: what rounding alone may leave in a series' last coefficients
_INSIDE = 4 * ROUNDOFF  # relative: how far inside a panel a density is read, to be on the right side of a jump
_SLIVER = 2.0**-45  # relative: a panel this narrow has only 128 floats in it, and is not halved
_OCTAVES_DOWN, _OCTAVES_UP = 100, 200  # from the median: how far the first panels are graded, towards 0 and infinity
_FAR = 1e-100  # the chance at which the table ends. A power law takes over from there
_FADED = 1e-30  # or the chance below which it ends where the function overflows, and so drops to 0
_RAGGED = 2.0**-10  # of its distance from the median: a panel this narrow, far out, is at such a drop
_NEAR = 1e-24  # the chance down to which the lower tail is resolved. A simulation draws no less than 5e-20
_STALLED = 1 / 8  # of a panel's error. Where both its halves keep more, they show the function's own noise
_MOST_NOISE = 1e-9  # relative: the noise that is put up with, unless it moves less than a chance of `_SLIGHT`
_SLIGHT = 1e-17
_NARROW = 2.0**-13  # of the scale of the law: a panel at a kink. A corner of a density takes one of 2^-18 or less
_LEAST_DEPTH = 4  # halvings that led to such a panel. One with fewer lies between two seeds that are close
_BREAK = 1e8  # times the noise of two series: a break between them. Two derivatives magnify the noise by 5e4
_BESIDE, _CLEAR = 0.1, 1e-6  # of the width of the bulk: near a kink, and apart from an end
_MOST_PANELS = 50_000  # a kink takes about 45, until it is found
_MOST_DOUBT = 1e-10  # of the mean: by how much the table's doubtful masses may move it
_DOUBTS = 1e3  # that a mass may be off by. A sliver at a density t^(a - 1) holds about 1 / a of its estimates
_MOST_DEFICIT = 1e-9  # by how much a density's integral may miss 1, beyond those doubts
_LOST_VARIANCE = 1e-8  # relative: what may lie beyond the time at which a function is rounded to 0
_FADING = 1e-13  # a range whose outer half has less than this chance did not end, but faded away
_LEAST_POWER = 2 + 1e-9  # of a tail with a finite variance. The margin is for the error of the measured power
_JUMP = 1e-11  # the least chance in one sliver that counts as an atom
_JUMP_RATIO = 1e3  # of the fall between two points of a sliver, to the rest. An infinite density's is below ten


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
    of_rounding = ROUNDOFF * (marks[1:] + outline.offset) * np.ptp(values, axis=1)  # of the times
    doubts = np.where(is_sliver, masses, panels.errors * widths + of_rounding)
    wanted = masses.copy()
    if sf is not None and (is_doubtful := doubts > _NOISE).any():
        wanted[is_doubtful] = np.maximum(sf(marks[:-1][is_doubtful]) - sf(marks[1:][is_doubtful]), 0)
        is_better = is_doubtful & (np.abs(wanted - masses) <= _DOUBTS * doubts)  # or else `sf` is the less exact
        wanted, doubts = np.where(is_better, wanted, masses), np.where(is_better, ROUNDOFF, doubts)
    wanted = _made_whole(wanted, doubts, marks, tail.chance)
    density *= np.divide(wanted, masses, out=np.zeros(len(masses)), where=masses > 0)
    return _checked(Resolved(marks, density, kinks, tail), outline)


def from_survival(sf: Function, outline: Outline) -> Resolved:
    """The law with this survival function. Raises `InputError` if it is none, jumps, or has no finite variance."""
    panels, kinks = _resolved(sf, outline, False, False)
    tail = _tail(panels, outline, kinks, is_density=False)
    marks, values = panels.marks, panels.values.copy()
    values[0, 0], values[-1, -1] = 1.0, tail.chance
    masses = values[:, 0] - values[:, -1]
    _check_falls(panels, values, outline)

    density = -chebyshev.chebder(_FIT @ (values - values[:, -1:]).T) / (panels.widths / 2)
    is_flat = _is_sliver(marks[:-1], marks[1:], outline) | (masses <= _NOISE * values[:, 0])
    density[:, is_flat] = 0
    density[0] += masses / panels.widths - _INTEGRALS[:-1] @ density
    return _checked(Resolved(marks, density, kinks, tail), outline)


def _resolved(function: Function, outline: Outline, is_density: bool, is_smooth: bool) -> tuple[_Panels, Array]:
    """The settled panels and the kinks. Kinks that the halving finds become marks of a second, shorter run."""
    known = outline.kinks[(outline.kinks > outline.low) & (outline.kinks < outline.high)]
    marks = np.union1d(_first_marks(function, outline, is_density), known)
    panels = _halved(function, marks, outline, is_density)
    found = np.empty(0) if is_smooth else _kinks_in(panels, np.r_[outline.low, known, outline.high], outline)
    found = found[_matter(found, panels, outline, is_density)]
    if len(found):
        panels = _halved(function, np.union1d(marks, found), outline, is_density)
    kinks = np.unique(np.r_[outline.low, known, found, [outline.high] * math.isfinite(outline.high)])
    return _trimmed(panels, kinks, outline, is_density)


def _trimmed(panels: _Panels, kinks: Array, outline: Outline, is_density: bool) -> tuple[_Panels, Array]:
    """Without the far tail. The range may also be narrower than it was said to be, and then ends at kinks."""
    has_mass = panels.values.max(axis=1) > 0 if is_density else np.ptp(panels.values, axis=1) > 0
    if outline.high == math.inf:
        chances = panels.values * (panels.marks[1:, None] if is_density else 1)
        is_ragged = (panels.widths < _RAGGED * (panels.marks[1:] - outline.middle)) | (chances[:, -1] == 0)
        has_mass &= chances.max(axis=1) >= np.where(is_ragged, _FADED, _FAR)
    if not has_mass.any():
        raise InputError(f"its {'density is 0' if is_density else 'sf is the same'} wherever it was tried.")
    start, stop = panels.marks[:-1][has_mass][0], panels.marks[1:][has_mass][-1]
    is_inner, slack = (kinks > outline.low) & (kinks < outline.high), _NARROW * outline.spread
    kinks = np.where(is_inner & (kinks > start) & (kinks < start + slack), start, kinks)  # found a little too far in
    kinks = np.unique(np.where(is_inner & (kinks < stop) & (kinks > stop - slack), stop, kinks))
    low, high = kinks[kinks <= start][-1], min(kinks[kinks >= stop], default=stop)
    first, end = np.searchsorted(panels.marks, [low, high])
    return panels.part(first, end), kinks[(kinks >= low) & (kinks <= high)]


def _first_marks(function: Function, outline: Outline, is_density: bool) -> Array:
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
    """Doubling times, up to the first beyond all that have a chance above `_FAR`. They are tried a few at a time."""
    times, count = middle * 2.0 ** np.arange(1, _OCTAVES_UP + 1), 0
    for tried in np.split(np.arange(_OCTAVES_UP), _OCTAVES_UP // 10):
        chances = function(times[tried]) * (times[tried] if is_density else 1)
        if not len(alive := tried[(chances > _FAR) | (times[tried] <= last_seed)]):
            break
        count = alive[-1] + 1
    return times[: count + 1]


def _is_sliver(starts: Array, ends: Array, outline: Outline) -> NDArray[np.bool_]:
    return ends - starts <= np.maximum(_SLIVER * (ends + outline.offset), 2.0**-_OCTAVES_DOWN * outline.middle)


def _halved(function: Function, marks: Array, outline: Outline, is_density: bool) -> _Panels:
    """Halve the panels between these marks until each has settled, is a sliver, or shows nothing but noise."""
    starts, ends, middle = marks[:-1], marks[1:], outline.middle
    kept: list[tuple[Array, ...]] = []
    parents_errors, count = None, 0
    while True:
        widths = ends - starts
        times = starts[:, None] + widths[:, None] * (_POINTS + 1) / 2
        rounded = ends + outline.offset  # the size at which the function rounds these times
        times[:, 0] = starts + _INSIDE * rounded * (is_density | (starts == outline.low))
        times[:, -1] = ends - _INSIDE * rounded * (is_density | (ends == outline.high))
        values = function(times.ravel()).reshape(times.shape)
        errors, sizes = np.abs(values @ _FIT[-2:].T).max(axis=1), values.max(axis=1)

        # Rounding a time t moves the value by u t |f'|. The median slope is that of the function, and not of a jump.
        slopes = np.median(np.abs(np.diff(values)) / np.diff(_POINTS), axis=1) * 2 / widths
        is_coarse = np.all(values * 2.0**58 % 1 == 0, axis=1) & (not is_density)  # as 1 - cdf is
        is_done = errors <= _NOISE * (sizes + rounded * slopes) + 2 * ROUNDOFF * is_coarse
        to_chance = widths if is_density else np.ones(len(widths))
        is_done |= sizes * (ends if is_density else 1) < np.where(ends <= middle, _NEAR, _FAR)
        is_done |= _is_sliver(starts, ends, outline)
        if parents_errors is not None:
            have_stalled = np.tile(np.minimum(*np.split(errors, 2)) > _STALLED * parents_errors, 2)
            is_slight = errors * to_chance * np.maximum(ends / middle, 1) < _SLIGHT
            is_done |= have_stalled & ((errors < _MOST_NOISE * sizes) | is_slight)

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
    return _Panels(np.r_[starts[order], marks[-1]], *(column[order] for column in columns))


def _kinks_in(panels: _Panels, known: Array, outline: Outline) -> Array:
    """One for each run of narrow panels that does not touch a known kink: the shortest decimal at its narrowest."""
    marks, widths, kinks = panels.marks, panels.widths, []
    is_narrow = widths < _NARROW * np.maximum(outline.spread, marks[1:] - outline.middle)
    for first, end in np.flatnonzero(np.diff(np.r_[0, is_narrow, 0])).reshape(-1, 2):
        is_known = np.any((known >= marks[first]) & (known <= marks[end]))
        if not is_known and panels.depths[first:end].max() >= _LEAST_DEPTH:
            narrowest = first + np.argmin(widths[first:end])
            centre, reach = marks[narrowest] + widths[narrowest] / 2, 2 * widths[narrowest]
            decimals = (float(f"{centre:.{digits}e}") for digits in range(17))
            kinks.append(next(time for time in decimals if abs(time - centre) <= reach))
    return np.r_[kinks, np.setdiff1d(_kinks_at_marks(panels, is_narrow), known)]


def _kinks_at_marks(panels: _Panels, is_narrow: NDArray[np.bool_]) -> Array:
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
    return marks[is_broken & ~is_narrow[:-1] & ~is_narrow[1:]]


def _matter(kinks: Array, panels: _Panels, outline: Outline, is_density: bool) -> NDArray[np.bool_]:
    """Whether each has some mass near it, and is clear of the ends. The others are a formula's rounding or overflow."""
    masses = panels.values @ _FIT.T @ _INTEGRALS * panels.widths if is_density else np.ptp(panels.values, axis=1)
    below, reach = np.r_[0.0, np.cumsum(masses)], _BESIDE * outline.spread
    near = np.interp(kinks + reach, panels.marks, below) - np.interp(kinks - reach, panels.marks, below)
    return (near > _JUMP) & (np.minimum(kinks - outline.low, outline.high - kinks) > _CLEAR * outline.spread)


def _tail(panels: _Panels, outline: Outline, kinks: Array, is_density: bool) -> PowerTail:
    """The power law through the ends of the last panel. With a density f ∝ t^-(a + 1), its chance is t f(t) / a."""
    (start, end), (first, last) = panels.marks[-2:], panels.values[-1, [0, -1]]
    if outline.high < math.inf or end in kinks or not last > 0:
        return PowerTail()
    power = math.log(first / last) / math.log(end / start) - is_density
    if not is_density and last > _JUMP:
        raise InputError(f"its sf, which is 1 - cdf, must fall to 0, and is still {last:.6g} at {end:.3g}.")
    if power < _LEAST_POWER:
        raise InputError(
            f"it has no finite variance: P(T > t) falls like t^-{max(power, 0):.3g}, and must fall faster than t^-2."
        )
    return PowerTail(float(last * end / power if is_density else last), power)


def _made_whole(masses: Array, doubts: Array, marks: Array, beyond: float) -> Array:
    """Masses that add up to 1. What they lack goes to the panels in proportion to their doubts."""
    doubts = doubts + ROUNDOFF * masses
    deficit, centres = 1 - beyond - math.fsum(masses), (marks[:-1] + marks[1:]) / 2
    if abs(deficit) > _MOST_DEFICIT + _DOUBTS * doubts.sum():
        raise InputError(f"its density integrates to {1 - deficit:.10g}, and not to 1.")
    if doubts @ np.abs(centres - centres[doubts.argmax()]) > _MOST_DOUBT * (masses @ centres):
        raise InputError("its density is too noisy, or infinite at too many places, to integrate. Give its cdf too.")
    is_explained = abs(deficit) <= _DOUBTS * doubts.sum() and doubts.sum() > _JUMP
    shares = doubts if is_explained else masses
    return np.maximum(masses + deficit * shares / shares.sum(), 0)


def _check_falls(panels: _Panels, values: Array, outline: Outline) -> None:
    """A survival function never rises, and that of a continuous law never jumps. `values` run from 1 to the tail."""
    marks = panels.marks
    rises = (values - np.minimum.accumulate(values, axis=1)).max(axis=1)
    if rises.max() > _MOST_NOISE:
        raise InputError(f"its sf rises, or its cdf falls, after {marks[np.argmax(rises > _MOST_NOISE)]:.6g}.")

    falls = -np.diff(values)
    steepest = falls.max(axis=1)
    in_slivers = steepest * (steepest > _JUMP_RATIO * (falls.sum(axis=1) - steepest))
    at_ends = np.abs(values - panels.values).max(axis=1)
    jumps = np.where(_is_sliver(marks[:-1], marks[1:], outline), in_slivers, at_ends)
    for panel in np.flatnonzero(jumps > _JUMP):
        if panel == 0 and values[0, 0] - panels.values[0, 0] > _JUMP:
            raise InputError(
                f"its sf is only {panels.values[0, 0]:.6g} at {outline.low:g}, where it must be 1. A time cannot be "
                "negative, and one that is sometimes exactly the same is a Mixture with that number."
            )
        raise InputError(
            f"its sf jumps by {jumps[panel]:.3g} at {marks[panel + 1]:.6g}. A time that is sometimes exactly the same "
            "is a Mixture of that number and a continuous law, or an Empirical."
        )


def _checked(law: Resolved, outline: Outline) -> Resolved:
    """A function that is rounded to 0 along a heavy tail has lost a part of the law that matters."""
    if (end := law.support[1]) < outline.high:
        outer = float(law.sf((end + law.mean) / 2))
        if outer < _FADING and min(outer, ROUNDOFF) * (end - law.mean) ** 2 > _LOST_VARIANCE * law.var:
            raise InputError(
                f"its tail is heavy, and is lost in rounding beyond {end:.3g}, as that of 1 - cdf is. "
                "Give an sf that keeps its digits far out."
            )
    return law
