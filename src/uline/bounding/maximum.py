"""The mean of the greatest of independent signed sums of times."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uline.bounding.lattice import TAIL, TRIMMED, Signed, SumLattice, count_terms, on_nodes
from uline.bounding.moments import Moments
from uline.bounding.refinement import FIRST_ORDER, MOST_LEVELS, ROUNDING, TOL, Estimate, Ranges, plan, refine
from uline.bounding.work import Work
from uline.errors import LimitError
from uline.model.laws import Constant
from uline.numerics.arrays import Array
from uline.numerics.extrapolation import SAFETY, trusted_change

RARE = 1e-7  # two times seldom lie beyond this tail together, so what lies beyond counts in full
_BULK = 3.0  # the first cap, in means
_LONG, _LONG_BESIDE_ATOMS = 150.0, 8.0  # a range of more first caps than this is taken with several caps
_CAP_RATIO = 12.0  # the most that a cap is of the one before
_CORRECTION_CELLS = 128  # on the first level: a correction is small, and needs few digits
_CORRECTION_LEVELS = 3  # the least that give two changes


class Maximum(NamedTuple):
    """Of independent X_1, X_2, ..."""

    together: Estimate  # E max(0, X_1, X_2, ...)
    alone: tuple[Estimate, ...]  # each E max(0, X_k); only a lower bound on it where X_k is never the greatest


def expected_maximum(sums: Sequence[Signed], scale: float, share: float = 1.0) -> Maximum:
    """Both means, to `refinement.TOL` times `scale` where the budget allows, and roughly where no lattice fits.

    Let X_k = P_k - M_k. The fallback puts each M_k at its mean, which leaves far fewer terms. By Jensen's inequality
    that lowers both means, and it does so by at most E max_k (E M_k - M_k)⁺. If even that is too much, the P_k are
    put at their means in the same way. Each attempt may take this `share` of the usual work.
    """
    with suppress(LimitError):
        return maximum_on_lattice(sums, scale, share)
    added, taken = (Moments.of(side) for side in zip(*sums, strict=True))
    if taken.variances.any():
        with suppress(LimitError):
            fewer = [(plus, (Constant(mean),)) for (plus, _), mean in zip(sums, taken.means.tolist(), strict=True)]
            return _raised(maximum_on_lattice(fewer, scale, share), taken.undershoot)
    at_means = [Estimate(max(mean, 0.0), ROUNDING * scale) for mean in (added.means - taken.means).tolist()]
    return _raised(Maximum(max(at_means), tuple(at_means)), added.overshoot + taken.undershoot)


def _raised(least: Maximum, most_gain: float) -> Maximum:
    """Means that lie above these by at most so much."""
    together, *alone = (
        Estimate.between(value - error, value + error + most_gain) for value, error in (least.together, *least.alone)
    )
    return Maximum(together, tuple(alone))


def maximum_on_lattice(sums: Sequence[Signed], scale: float, share: float = 1.0) -> Maximum:
    """`expected_maximum` without its fallback. Raises `LimitError` where that is needed."""
    ranges, work = Ranges(TAIL), Work(share)
    work.claim_terms(count_terms(sums))
    ends = [(ranges.outer(plus), ranges.outer(minus)) for plus, minus in sums]
    lows = [max(plus[0] - minus[1], 0.0) for plus, minus in ends]
    floor = max(lows)
    alone = [Estimate(low, ROUNDING * scale) for low in lows]
    contenders = {place for place, (plus, minus) in enumerate(ends) if plus[1] - minus[0] > floor}
    if not contenders:
        return Maximum(Estimate(floor, ROUNDING * scale), tuple(alone))
    places = sorted(contenders | {lows.index(floor)} if floor else contenders)
    means, error = _refined_means([sums[place] for place in places], scale, work)
    for place, mean in zip(places, means[1:].tolist(), strict=True):
        alone[place] = Estimate(max(mean, lows[place]), error)
    return Maximum(Estimate(max(float(means[0]), floor), error), tuple(alone))


def _refined_means(sums: Sequence[Signed], scale: float, work: Work) -> tuple[Array, float]:
    """The means of `_lattice_means`, and their error.

    A long tail would make the lattice too coarse for all else. So the times are first cut off near the bulk, and
    what lies beyond counts in full. That is wrong only where two times are long at once. Each wider cap then
    adds its correction: the difference that it makes on a lattice as coarse as it is wide.
    """
    ranges, points = Ranges(RARE), work.budget(len(sums))
    likely = np.array([(*ranges.likely(plus), *ranges.likely(minus)) for plus, minus in sums])
    width = max(float((likely[:, 1] - likely[:, 0] + likely[:, 3] - likely[:, 2]).max()), ROUNDING * scale)
    last_cap = float(likely[:, 1].max() + likely[:, 3].max())
    bulk = _BULK * max(sum(law.mean for law in side) for signed in sums for side in signed)
    first, with_atoms, aligned, exact = plan(sums, width, points, from_zero=True)
    widenings, caps = 0, [last_cap]
    resolved = exact or (aligned and first * _CORRECTION_CELLS <= bulk)
    if not resolved and width > bulk * (_LONG_BESIDE_ATOMS if with_atoms else _LONG):
        widenings, points = math.ceil(math.log(last_cap / bulk, _CAP_RATIO)), points / 2
        first, with_atoms, aligned, _ = plan(sums, bulk, points, from_zero=True)
        caps = np.geomspace(first * math.ceil(bulk / first), last_cap, widenings + 1).tolist()
    base = _Capped(SumLattice(sums, (caps[0], caps[0]), aligned, work), first)
    check_two_levels = with_atoms or bool(widenings)
    means, error = (base(1.0), 0.0) if exact else refine(base, work, scale, points, check_two_levels)
    if error is None:  # no time moves by more than two steps, and the moves are independent with mean 0
        error = base.step * math.sqrt(sum(1 + sum(len(law.terms) for law in (*plus, *minus)) for plus, minus in sums))
    cut = base.cut
    for pair in pairwise(caps):
        step = pair[1] / _CORRECTION_CELLS
        narrow, wide = (_Capped(SumLattice(sums, (cap, cap), False, work, caps[0]), step) for cap in pair)
        correction, its_error = _correction(narrow, wide, work, scale, points / widenings)
        means, error, cut = means + correction, error + its_error, wide.cut
    convolutions = sum(len(law.terms) for plus, _ in sums for law in plus)  # that can hold a long added time
    folded = convolutions * TRIMMED * last_cap  # each moves its outermost mass by at most the whole range
    return means, error + ROUNDING * scale + 100 * RARE * len(sums) * cut + folded


class _Capped:
    """The means on a lattice whose step shrinks, with all that is cut off counted in full."""

    def __init__(self, lattice: SumLattice, first: float) -> None:
        self.lattice, self._first = lattice, first
        self.step = self.cut = 0.0  # of the latest call

    def __call__(self, shrink: float) -> Array:
        self.step = self._first * shrink
        masses = self.lattice.at(self.step)
        cuts = np.array([each.cut_above for each in masses])
        self.cut = float(cuts.sum())
        means = _lattice_means([on_nodes(each, self.step, self.lattice.aligned) for each in masses])
        return self.step * means + np.r_[self.cut, cuts]


def _correction(narrow: _Capped, wide: _Capped, work: Work, scale: float, points: float) -> tuple[Array, float]:
    """What the wider cap changes. Times that are cut off tie, so the error is taken as of first order in the step."""
    levels: list[Array] = []
    points_before = work.points
    for level in range(MOST_LEVELS):
        levels.append(wide(0.5**level) - narrow(0.5**level))
        if len(levels) < _CORRECTION_LEVELS:
            continue
        if (error := _remaining_error(levels)) <= TOL * scale or 2 * (work.points - points_before) > points:
            break
    return levels[-1], error


def _remaining_error(levels: Sequence[Array]) -> float:
    """What may be left of the error, if it at least halves with the step."""
    changes = [float(np.abs(finer - coarser).max()) for coarser, finer in pairwise(levels[-_CORRECTION_LEVELS:])]
    return SAFETY * trusted_change(changes, FIRST_ORDER)


def _lattice_means(laws: Sequence[tuple[int, Array]]) -> Array:
    """E max(0, N_1, N_2, ...) and then each E max(0, N_k), for whole numbers given as (least value, chances)."""
    low = max(0, *(first for first, _ in laws))
    below = np.ones(max(0, *(first + len(chances) - low for first, chances in laws)))  # P(all <= low + j)
    alone = []
    for first, chances in laws:
        above = chances[:0:-1].cumsum()[::-1]  # P(N > first + j)
        alone.append(max(first, 0) + above[max(-first, 0) :].sum())
        above = above[low - first :]
        below[: len(above)] *= 1 - above
    return np.array([alone[0] if len(alone) == 1 else low + (1 - below).sum(), *alone])  # the same, to the last bit
