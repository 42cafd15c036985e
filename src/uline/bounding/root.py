"""The survey's lower bound, as the root of one equation.

When a worker starts at machine k - 1, let X be the time since machine k was started. The wait at k is at least
max(H_k - X, 0), where H_k = I_k - S_{k-1} - R_{k-1} is independent of X. Jensen's inequality puts the mean x_k in
the place of X. With m_k machines side by side and a cycle time c, that mean obeys

    E max(x_k - H_k, 0) <= m_k c - i_k - s_k,

so the mean wait is at least w_k = E max(H_k - x_k, 0) at the largest such x_k. The bound is the least c with
Σ(s_k + r_k + w_k) <= J c, for J workers on the tour.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.bounding.lattice import Masses, SumLattice, only_atoms
from uline.bounding.refinement import FIRST_CELLS, LEVELS, ROUNDING, Estimate, Ranges, plan, refine
from uline.bounding.tours import TourTimes
from uline.bounding.work import Work
from uline.errors import LimitError
from uline.model import Law, total
from uline.numerics.arrays import Array

_RARE = 1e-11  # the tail of a time that the lattice leaves out: well below `refinement.TOL`
_POINTS_PER_CELL = 4 * 2**LEVELS  # of a first lattice, in all the first levels: they set its cells on a long line
_WIDE = 100.0  # cycle times. The finest lattice across more than this is too coarse for the bulk of the times
_OVERLAP = 1e-7  # relative: what a lower cap may cost at one machine
_CAP_RATIO = 2**-0.5  # from one that is tried to the next
_NEWTON_STEPS = 30  # after which the bracket is only halved. A usual root takes under ten
_HALVINGS = 100  # they close a bracket of 1e17 times the root to rounding


class Root(NamedTuple):
    """The bound, and the x_k and w_k at which it is reached."""

    bound: Estimate
    x: tuple[float, ...]
    waits: tuple[float, ...]


class _Idle:
    """The inverse of v(x) = E max(x - H, 0), for H on a lattice.

    A continuous H has each node's mass spread evenly over its cell, so that v has no corners.
    """

    def __init__(self, masses: Masses, step: float, smooth: bool) -> None:
        self._step, self._start, self._least = step, masses.start - smooth * step / 2, masses.cut_below
        self._smooth = smooth
        below = np.clip(masses.chances[:-1].cumsum(), 0, 1)
        self._slopes = np.concatenate(([0.0], below, [1.0, 1.0]))
        slopes = (self._slopes[:-2] + self._slopes[1:-1]) / 2 if smooth else self._slopes[1:-1]
        self._values = np.concatenate(([0.0], slopes.cumsum()))  # in steps

    def inverse(self, idle: float) -> tuple[float, float]:
        """The largest x with v(x) <= `idle`, and v's slope there.

        The lattice's v never falls below what was cut off. For a lesser `idle`, x lies somewhere before the lattice:
        its first node stands in, with the slope 0. The wait is then longer than any lap, so no root lies there.
        """
        if idle < self._least:
            return self._start, 0.0
        level = (idle - self._least) / self._step
        cell = max(int(self._values.searchsorted(level, "right")) - 1, 0)
        rest, slope = level - self._values.item(cell), self._slopes.item(cell + 1)
        if self._smooth and rest > 0:
            before = self._slopes.item(cell)
            slope = math.sqrt(max(before**2 + 2 * (slope - before) * rest, 1e-300))
            rest *= 2 * slope / (before + slope)
        slope = max(slope, 1e-300)
        return self._start + self._step * (cell + rest / slope), slope


def lower_root(tour: TourTimes, workers: int, share: float = 1.0) -> Root:
    """The bound for a tour of at least two machines that `workers` equal workers go round.

    It may take this `share` of the usual work, and raises `LimitError` where that is too little.
    """
    sums = [tour.h(k) for k in range(len(tour))]
    means = [plus[0].mean - sum(law.mean for law in minus) for plus, minus in sums]
    busy = [station.processing.mean + station.operation.mean for station in tour.stations]
    least = max(time / count for time, count in zip(busy, tour.counts, strict=True))
    scale = max(least, tour.length / workers)
    # The bound is below the cycle time, and that below a lap plus the mean of the longest processing.
    most = tour.length + max(busy) + sum(_most_excess(station.processing, max(busy)) for station in tour.stations)

    ranges, work = Ranges(_RARE), Work(share)
    points = work.budget(len(tour))
    cells = min(FIRST_CELLS, points / len(tour) / _POINTS_PER_CELL)
    lattices, plans, shares_wrong, overlap = [], [], [], 0.0
    for (plus, minus), count in zip(sums, tour.counts, strict=True):
        (low, high), (shortest, longest) = ranges.outer(plus), ranges.outer(minus)
        # Every x that is looked at lies from E H - J `most` to m `most`. Times beyond these caps change v linearly.
        reach = workers * most + tour.length
        share_wrong = 1.0 if longest < high + reach else 100 * _RARE  # of what is cut off the handwork
        longest = min(longest, high + reach)
        if longest > _WIDE * most and (lower := _lower_cap(plus[0], minus, reach, longest, _OVERLAP * scale)):
            longest, share_wrong, overlap = lower[0], 0.0, overlap + lower[1]
        shares_wrong.append(share_wrong)
        cap = count * most + longest
        width = max(min(high, cap) - low + longest - shortest, ROUNDING * scale) or 1.0
        plans.append(plan([(plus, minus)], width, points / len(tour), from_zero=False, cells=cells))
        lattices.append(SumLattice([(plus, minus)], (cap, longest), plans[-1].aligned, work))
    guess, finest, cut = scale, 1.0, 0.0

    def evaluate(shrink: float) -> Array:
        nonlocal guess, finest, cut
        idles, finest, cut = [], shrink, 0.0
        for lattice, (first, _, aligned, exact), share_wrong in zip(lattices, plans, shares_wrong, strict=True):
            step = first if exact else first * shrink
            (masses,) = lattice.at(step)
            cut += masses.cut_below * share_wrong
            idles.append(_Idle(masses, step, smooth=not aligned))
        guess, waits = _solve(tour, workers, idles, means, busy, least, guess)
        return np.array([guess, *waits])

    finite = all(each.exact for each in plans)
    check_two_levels = any(each.with_atoms and not each.exact for each in plans)
    answer, error = (
        (evaluate(1.0), 0.0) if finite else refine(evaluate, work, scale, points, check_two_levels, slice(1))
    )
    if error is None:  # no v is off by more than two steps
        error = 2 * finest * sum(each.step for each in plans if not each.exact)
    value, waits = max(float(answer[0]), scale), np.maximum(answer[1:], 0.0)
    x = np.multiply(tour.counts, value) - busy - waits + means
    return Root(Estimate(value, error + cut + overlap + ROUNDING * value), tuple(x.tolist()), tuple(waits.tolist()))


def _lower_cap(
    run: Law, handwork: Sequence[Law], reach: float, cap: float, most_error: float
) -> tuple[float, float] | None:
    """Where both tails are heavy: the least cap L, at half of this or below, that is good enough, and its error.

    What the handwork M has beyond L counts in full. That is wrong only if the run is long too, and so moves v(x) by at
    most E (M - L)⁺ P(I > L + x), for x down to -`reach`. Capping the run adds as much again.
    """
    if only_atoms((run, *handwork)) or not (run.mean and any(law.mean for law in handwork)):
        return None
    found, whole, lower = None, total(*handwork), cap / 2
    while lower > 2 * reach:
        chance = sum(float(term.sf((lower - reach) * term.mean / run.mean)) for term in run.terms)
        if (error := 2 * _most_excess(whole, lower) * chance) > most_error:
            break
        found, lower = (lower, error), lower * _CAP_RATIO
    return found


def _most_excess(law: Law, time: float) -> float:
    """A bound on E max(T - time, 0) that convolves nothing: each term of a sum takes its share of the time."""
    return sum(float(term.excess(time * term.mean / law.mean)) for term in law.terms if term.mean)


def _solve(
    tour: TourTimes,
    workers: int,
    idles: Sequence[_Idle],
    means: Sequence[float],
    busy: Sequence[float],
    least: float,
    guess: float,
) -> tuple[float, list[float]]:
    """The least c >= `least` at which the surplus Σ(s + r + w) - J c is not positive, and the waits there.

    The surplus is convex and falls at a rate of at least J. Newton's method is kept inside a bracket, which is cut
    wherever there is no slope to go by, and halved once Newton's steps are spent.
    """

    def surplus(cycle_time: float) -> tuple[float, float, list[float]]:
        waits, fall = [], float(workers)
        for idle, mean, time, count in zip(idles, means, busy, tour.counts, strict=True):
            slack = count * cycle_time - time
            x, slope = idle.inverse(slack)
            waits.append(slack - x + mean)
            fall += count * (1 / slope - 1) if slope else math.inf
        return tour.length + math.fsum(waits) - workers * cycle_time, fall, waits

    excess, _, waits = surplus(least)
    if excess <= 0:
        return least, waits
    low, high = least, least + excess / workers
    cycle_time = guess if low < guess <= high else high
    for steps in range(_NEWTON_STEPS + _HALVINGS):
        excess, fall, waits = surplus(cycle_time)
        low, high = (cycle_time, high) if excess > 0 else (low, cycle_time)
        if min(abs(excess) / workers, high - low) <= 0.1 * ROUNDING * high:
            return cycle_time, waits
        after = cycle_time + excess / fall
        if steps >= _NEWTON_STEPS:
            after = (low + high) / 2
        elif not low < after <= high or after == cycle_time:
            after = low + (high - low) / 8  # the root mostly lies near the low end
        cycle_time = after
    raise LimitError("the root of the lower bound was not found")
