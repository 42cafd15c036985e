"""From a function that can only be evaluated, a density or a survival function, to a law that is right to rounding.

`halving` interpolates the function, and `kink_search` finds its kinks. Here its masses are made to add up to 1, its
tail is closed by a power law, and what is no continuous law with a finite variance is refused.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from uline.errors import InputError
from uline.model.laws.halving import (
    FAR,
    FIT,
    INTEGRALS,
    MOST_NOISE,
    NOISE,
    POINTS,
    Interpolant,
    first_marks,
    halved,
    slivers,
)
from uline.model.laws.kink_search import NARROW, new_kinks
from uline.model.laws.outline import Function, Outline
from uline.model.laws.resolved import PowerTail, Resolved
from uline.numerics.arrays import ROUNDOFF, Array

AGREEMENT = 1e-6  # of two statements about a law. The table is what counts, so this need only catch a wrong formula

FADED = 1e-30  # below this chance, a function that drops to 0 is taken to have overflowed
_RAGGED = 2.0**-10  # of its distance from the median: a panel this narrow, far out, is at such a drop
_MOST_DOUBT = 1e-10  # of the mean: by how much the table's doubtful masses may move it
_DOUBTS = 1e3  # that a mass may be off by. A sliver at a density t^(a - 1) holds about 1 / a of its estimates
_MOST_DEFICIT = 1e-9  # by how much a density's integral may miss 1, beyond those doubts
_LOST_VARIANCE = 1e-8  # relative: what may lie beyond the time at which a function is rounded to 0
_FADING = 1e-13  # a range whose outer half has less than this chance did not end, but faded away
_LEAST_POWER = 2 + 1e-9  # of a tail with a finite variance. The margin is for the error of the measured power
_JUMP = 1e-11  # the least chance in one sliver that counts as an atom
_JUMP_RATIO = 1e3  # of the fall between two points of a sliver, to the rest. An infinite density's is below ten


def from_density(pdf: Function, outline: Outline, sf: Function | None = None, is_smooth: bool = False) -> Resolved:
    """The law with this density. Raises `InputError` if it is none, or has no finite variance.

    Beside an infinite density, floats are too far apart to integrate it. There the masses come from `sf`, if given.
    """
    panels, kinks = _resolved(pdf, outline, True, is_smooth)
    tail = _tail(panels, outline, kinks, is_density=True)
    marks, values, widths = panels.marks, panels.values, panels.widths
    density = FIT @ values.T
    is_sliver = slivers(marks[:-1], marks[1:], outline)
    density[:, is_sliver] = 0
    density[0, is_sliver] = values[is_sliver, len(POINTS) // 2]

    masses = INTEGRALS @ density * widths
    of_rounding = ROUNDOFF * (marks[1:] + outline.offset) * np.ptp(values, axis=1)  # of the times
    doubts = np.where(is_sliver, masses, panels.errors * widths + of_rounding)
    wanted = masses.copy()
    if sf is not None and (is_doubtful := doubts > NOISE).any():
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

    density = -chebyshev.chebder(FIT @ (values - values[:, -1:]).T) / (panels.widths / 2)
    is_flat = slivers(marks[:-1], marks[1:], outline) | (masses <= NOISE * values[:, 0])
    density[:, is_flat] = 0
    density[0] += masses / panels.widths - INTEGRALS[:-1] @ density
    return _checked(Resolved(marks, density, kinks, tail), outline)


def _resolved(function: Function, outline: Outline, is_density: bool, is_smooth: bool) -> tuple[Interpolant, Array]:
    """The settled panels and the kinks. Kinks that the halving finds become marks of a second, shorter run."""
    known = outline.kinks[(outline.kinks > outline.low) & (outline.kinks < outline.high)]
    marks = np.union1d(first_marks(function, outline, is_density), known)
    panels = halved(function, marks, outline, is_density)
    found = np.empty(0) if is_smooth else new_kinks(panels, known, outline, is_density)
    if len(found):
        panels = halved(function, np.union1d(marks, found), outline, is_density)
    kinks = np.unique(np.r_[outline.low, known, found, [outline.high] * math.isfinite(outline.high)])
    return _trimmed(panels, kinks, outline, is_density)


def _trimmed(panels: Interpolant, kinks: Array, outline: Outline, is_density: bool) -> tuple[Interpolant, Array]:
    """Without the far tail. The range may also be narrower than it was said to be, and then ends at kinks."""
    has_mass = panels.values.max(axis=1) > 0 if is_density else np.ptp(panels.values, axis=1) > 0
    if outline.high == math.inf:
        chances = panels.values * (panels.marks[1:, None] if is_density else 1)
        is_ragged = (panels.widths < _RAGGED * (panels.marks[1:] - outline.middle)) | (chances[:, -1] == 0)
        has_mass &= chances.max(axis=1) >= np.where(is_ragged, FADED, FAR)
    if not has_mass.any():
        raise InputError(f"its {'density is 0' if is_density else 'sf is the same'} wherever it was tried.")
    start, stop = panels.marks[:-1][has_mass][0], panels.marks[1:][has_mass][-1]
    is_inner, slack = (kinks > outline.low) & (kinks < outline.high), NARROW * outline.spread
    kinks = np.where(is_inner & (kinks > start) & (kinks < start + slack), start, kinks)  # found a little too far in
    kinks = np.unique(np.where(is_inner & (kinks < stop) & (kinks > stop - slack), stop, kinks))
    low, high = kinks[kinks <= start][-1], min(kinks[kinks >= stop], default=stop)
    first, end = np.searchsorted(panels.marks, [low, high])
    return panels.part(first, end), kinks[(kinks >= low) & (kinks <= high)]


def _tail(panels: Interpolant, outline: Outline, kinks: Array, is_density: bool) -> PowerTail:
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
        hint = " If it has a narrow peak far from the rest, make that a part of a Mixture." if deficit > 0 else ""
        raise InputError(f"its density integrates to {1 - deficit:.10g}, and not to 1, as far as it was found.{hint}")
    if doubts @ np.abs(centres - centres[doubts.argmax()]) > _MOST_DOUBT * (masses @ centres):
        raise InputError("its density is too noisy, or infinite at too many places, to integrate. Give its cdf too.")
    is_explained = abs(deficit) <= _DOUBTS * doubts.sum() and doubts.sum() > _JUMP
    shares = doubts if is_explained else masses
    return np.maximum(masses + deficit * shares / shares.sum(), 0)


def _check_falls(panels: Interpolant, values: Array, outline: Outline) -> None:
    """A survival function never rises, and that of a continuous law never jumps. `values` run from 1 to the tail."""
    marks = panels.marks
    rises = (values - np.minimum.accumulate(values, axis=1)).max(axis=1)
    if rises.max() > MOST_NOISE:
        raise InputError(f"its sf rises, or its cdf falls, after {marks[np.argmax(rises > MOST_NOISE)]:.6g}.")

    falls = -np.diff(values)
    steepest = falls.max(axis=1)
    in_slivers = steepest * (steepest > _JUMP_RATIO * (falls.sum(axis=1) - steepest))
    at_ends = np.abs(values - panels.values).max(axis=1)
    jumps = np.where(slivers(marks[:-1], marks[1:], outline), in_slivers, at_ends)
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
