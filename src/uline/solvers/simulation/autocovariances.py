"""The autocovariances of the gaps between products, from every gap of every witness.

The copies of a replicate depend on each other, so the errors come from the replicates, and from a few long stretches of
each. As for the gap's sd, the squares of the jams that were drawn give way to their expectation. That bears on lag 0
alone: what a jam does to the gaps around it is of the size of its slack, which `jams.doubt` covers.
"""

from functools import partial

import numpy as np

from uline.model import Line
from uline.numerics.arrays import Array
from uline.solvers.base import Request
from uline.solvers.simulation import cost, jams, watching
from uline.solvers.simulation.intervals import UNSEEN, half_width_in_stretches
from uline.solvers.simulation.lagged import lagged_products
from uline.solvers.simulation.parameters import STRETCHES
from uline.solvers.simulation.population import Population, Stretch
from uline.solvers.simulation.record import Completions, Watcher
from uline.solvers.simulation.run import Run

_LEAST_LAGS = 2  # a record is at least so many times as long as the greatest lag, so that half its gaps have a partner
_SHORTEST_PART = 128  # gaps of a copy that are multiplied out at once. A settled record has at least eight such
_MOST_PARTS = 64  # that are kept apart. Then neighbours are merged, so that memory does not grow
_PAIRS, _LATER, _EARLIER, _PRODUCTS = range(4)  # the sums of a part


class GapProducts(Watcher):
    """With d a gap less the `centre`, the sums over pairs of one copy's gaps that lie so many products apart.

    Each part of the record has [sum, lag]: the number of pairs, Σ d(n), Σ d(n - lag) and Σ d(n) d(n - lag).
    """

    def __init__(self, population: Population, centre: float, lags: int) -> None:
        self.centre, self._lags = centre, lags
        self._completions = Completions(population)
        self._earlier = np.zeros((lags, population.copies))  # the latest d that have been summed, and 0 before those
        self._summed = 0
        self._waiting: list[Array] = []
        self._surplus = 0.0  # of the squares of the jams among those that are waiting, over their expectation
        self._parts: list[Array] = []
        self._part_length = _SHORTEST_PART

    def note(self, stretch: Stretch) -> None:
        self._waiting.append(self._completions.gaps(stretch.trace.exits) - self.centre)
        self._surplus += float(stretch.jams[..., 2].sum())
        if sum(map(len, self._waiting)) >= max(_SHORTEST_PART, self._lags):
            self._sum_up()

    def in_stretches(self) -> Array:
        """[stretch, sum, lag]. A record of few parts leaves some stretches empty."""
        self._sum_up()
        sums = np.zeros((STRETCHES, *self._parts[0].shape))
        np.add.at(sums, STRETCHES * np.arange(len(self._parts)) // len(self._parts), self._parts)
        return sums

    def _sum_up(self) -> None:
        if not sum(map(len, self._waiting)):
            return
        later, lags = np.concatenate(self._waiting), np.arange(self._lags + 1)
        both, (count, copies) = np.concatenate([self._earlier, later]), later.shape
        running = np.r_[0.0, np.cumsum(both.sum(axis=1))]
        unpaired = np.clip(lags - self._summed, 0, count)  # the record's first gaps have no earlier one
        sums = np.empty((4, len(lags)))
        sums[_PAIRS] = copies * (count - unpaired)
        sums[_LATER] = running[-1] - running[self._lags + unpaired]
        sums[_EARLIER] = running[len(both) - lags] - running[self._lags - lags]
        sums[_PRODUCTS] = lagged_products(later, both)
        sums[_PRODUCTS, 0] -= self._surplus
        self._earlier, self._summed, self._waiting, self._surplus = both[count:], self._summed + count, [], 0.0

        if self._parts and self._parts[-1][_PAIRS, 0] < copies * self._part_length:
            self._parts[-1] += sums
        else:
            self._parts.append(sums)
        if len(self._parts) == _MOST_PARTS:
            self._parts = list(np.add(self._parts[::2], self._parts[1::2]))
            self._part_length = int(self._parts[0][_PAIRS, 0]) // copies


def autocovariances(line: Line, lags: int, request: Request) -> tuple[Array, Array]:
    """[lag], from 0, and their errors."""
    run = watching.pilot(line, request, partial(GapProducts, lags=lags))
    aim = watching.AIM_IN_TOLS * request.tol

    def look() -> tuple[tuple[Array, Array], float]:
        covariances, errors = _estimate(run)
        is_constant = covariances[0] <= run.noise**2 and line.is_deterministic
        return (covariances, errors), 0.0 if is_constant else errors.max() / max(aim * covariances[0], aim * errors[0])

    return watching.watched(run, _LEAST_LAGS * lags, cost.TIMINGS.counted_product, look)


def _estimate(run: Run) -> tuple[Array, Array]:
    """With s the mean of d,  Σ (d - s)(d' - s) = Σ d d' - s (Σ d + Σ d') + s² × pairs."""
    sums = np.stack([watcher.in_stretches() for watcher in run.watchers(GapProducts)])  # [replicate, stretch, sum, lag]
    pairs, later, earlier, products = np.moveaxis(sums, 2, 0)
    shift = later[..., 0].sum() / pairs[..., 0].sum()
    centred = products - shift * (later + earlier) + shift**2 * pairs
    covariances = centred.sum(axis=(0, 1)) / pairs.sum(axis=(0, 1))
    sampling = half_width_in_stretches((centred - covariances * pairs) / pairs.mean(axis=(0, 1)))
    covariances[0] = variance = max(covariances[0], 0.0)

    first, found = run.witnesses[0], run.witnessed
    unfinished = variance * jams.reach(run.program.line) / (first.rounds * run.program.products)  # repeat of a pattern
    rounding = run.noise * (run.noise + 2 * variance**0.5 + 2 * abs(shift))
    unseen = np.linalg.norm([_unseen(run), run.memory_of(first).gap_variance, found.misjudged[-1] * variance])
    return covariances, np.hypot(sampling, unseen) + unfinished + found.error**2 + rounding


def _unseen(run: Run) -> float:
    """What rare draws may add to a product of two gaps. Beside those of a square, two jams may lie just a lag apart."""
    program, found = run.program, run.witnessed
    every_jam, rounds = list(program.times.jams.values()), found.controls.rounds
    square = found.controls.unseen_square() + jams.doubt(every_jam, program.line, found.cycle_time, rounds).square
    jam_time = sum(jam.moments[1] for jam in every_jam)
    longest = max((jam.moments[2] / jam.moments[1] for jam in every_jam), default=0.0)
    return (square + min(jam_time**2, UNSEEN * longest**2 / rounds)) / program.products
