"""The variance rate, by a flat-top lag window on the advances of single copies.

The variance of a batch of b rounds is σ² b plus a constant, so batch means are biased by about τ / b, with τ the
coupling time. That is why the batches' autocovariances Γ_k are summed as well:

    σ² b  ≈  Γ_0 + 2 Σ_k w_k Γ_k,        w_k = 1 up to k = m, and falling evenly to 0 at k = 2 m.

With batches of at least τ, its bias falls exponentially in m. The window is doubled until the estimate stops moving,
and the last move is a part of the error. The same sum for the `linear_part` of the advances, less its known mean, is
taken off as a control.

Where times repeat with a period, each copy has a twin at the same place in it, with draws of its own. Their difference
over √2 has the same variance rate, and none of the fixed pattern, however long the period.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH
from uline.solvers.base import Request
from uline.solvers.simulation import cost, watching
from uline.solvers.simulation.intervals import UNSEEN, half_width_in_stretches
from uline.solvers.simulation.lagged import lagged_products
from uline.solvers.simulation.linear_part import Draws, LinearPart
from uline.solvers.simulation.parameters import GREATEST_GROWTH, OVERSHOOT, REPLICATES, STRETCHES
from uline.solvers.simulation.population import Population, side_by_side
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.sublines import subline

_FLAT_TOPS = np.array([1, 2, 4, 8])  # m. The first only tests the second
_LAGS = np.arange(2 * _FLAT_TOPS[-1])
_WINDOWS = np.clip(2 - _LAGS[:, None] / _FLAT_TOPS, 0, 1) * np.where(_LAGS, 2, 1)[:, None]  # [lag, window]

_SHORTEST_BATCH = 8  # rounds. Summing up a batch takes about as long as running two
_BATCHES_A_PART = (32, 512)  # the fewest, which twice span the widest window; and the most, which spare calls
_FIRST_PARTS = STRETCHES  # at the first look, where the budget allows
_FITTED = (4, 32)  # the fewest and the most batches of twice the length from which β is fitted. They are warm-up too
_FITTING_SHARE = 0.1  # of the rounds
_SLOWER = 2.0  # half widths by which a pace must lead to be surely the slowest. A tie misleads once in 10,000
_LEAST_VARIANCE = 1e-8  # of c²: a smaller variance rate needs no smaller error than one of this size


class Rate(NamedTuple):
    """A variance rate, and its error."""

    value: float
    error: float


def variance_rate(line: Line, request: Request) -> Rate:
    """Per product, with the products counted as they finish."""
    if line.is_deterministic:
        return Rate(0.0, 0.0)
    one, ways = subline(line)
    value, error = _simulated(one, request)
    return Rate(value / ways**2, error / ways**2)


def _simulated(line: Line, request: Request) -> Rate:
    """Where the line forgets too slowly for the budget, the error spans all that `LinearPart.most` allows."""
    run = watching.pilot(line, request)
    program, linear, twins = run.program, LinearPart(run.program), 1 + (run.program.times.schedule.period > 1)
    batching = _batching_for(run, twins)
    replicates = [_Replicate(run, linear, batching, number, twins) for number in range(REPLICATES)]
    side_by_side([each.skip for each in replicates], run.witnesses[0].warm_up, batching.work_of_round)
    linear.fit(Draws(*map(np.concatenate, zip(*(each.warm_up() for each in replicates), strict=True))))

    aim, least = watching.AIM_IN_TOLS * request.tol, _LEAST_VARIANCE * run.found.cycle_time**2
    parts, further, most = 0, min(_FIRST_PARTS, batching.parts), linear.most / program.products
    while further > 0:
        side_by_side([each.extend for each in replicates], further, batching.work_of_part)
        parts += further
        value, error = _estimate(run, linear, batching, replicates)
        excess = error / (aim * max(value, least))
        growth = min((OVERSHOOT * excess) ** 2, GREATEST_GROWTH) if excess > 1 else 1
        further = min(math.ceil(parts * growth), batching.parts) - parts
    value = min(max(value, 0.0), most)
    whole_range = max(value, most - value)
    return Rate(value, min(error, whole_range) if batching.batch >= run.coupling_time else whole_range)


class _Batching(NamedTuple):
    """After `fitted` double batches, a replicate runs at most so many `parts`, each of `batches` of `batch` rounds."""

    batch: int
    fitted: int
    batches: int
    parts: int
    work_of_round: float

    @property
    def work_of_part(self) -> float:
        return self.batches * self.batch * self.work_of_round + cost.TIMINGS.replicate


def _batching_for(run: Run, twins: int) -> _Batching:
    """Batches of a coupling time, or as long as the budget allows."""
    program, warm_up = run.program, run.witnesses[0].warm_up
    running = twins * program.work_per_round(WIDTH)
    run.memory(WIDTH, int(watching.work_left(run) / (REPLICATES * running)), warm_up)  # which follows the shocks
    work = max(watching.work_left(run) / REPLICATES - warm_up * running, 0.0)

    longest = work / running / (2 * _FITTED[0] + _BATCHES_A_PART[0])
    batch = math.ceil(max(min(run.coupling_time, longest), _SHORTEST_BATCH))
    work_of_round = running + twins * cost.work_of_batch(len(program.graph.steps), len(program.times.random)) / batch
    affordable = int(work / (batch * work_of_round))
    fitted = int(np.clip(_FITTING_SHARE * affordable / 2, *_FITTED))
    batches = int(np.clip((affordable - 2 * fitted) // _FIRST_PARTS, *_BATCHES_A_PART))
    batching = _Batching(batch, fitted, batches, 1, work_of_round)
    return batching._replace(parts=max(round((work - 2 * fitted * batch * work_of_round) / batching.work_of_part), 1))


class _Replicate:
    """A population, with its twins if there is a period. X is a clock's advance in a batch, less that of the pilot.

    Attributes
    ----------
    covariances
        [part][lag, pacer]: the mean of X X' - S S', for two batches so far apart.
    means
        [part][3, pacer]: the means of X and of X - S; and that of X - S for the copies themselves, without twins.
    """

    def __init__(self, run: Run, linear: LinearPart, batching: _Batching, number: int, twins: int) -> None:
        self._program, self._linear, self._batching = run.program, linear, batching
        self._centre = batching.batch * run.program.products * run.found.cycle_time
        first = REPLICATES + 1 + twins * number  # the lower numbers are the witnesses' and the shocks'
        self.population = Population(run.program, run.request.seed, first)
        self._twins = [self.population.twin(first + 1)] if twins > 1 else []
        self.covariances: list[Array] = []
        self.means: list[Array] = []

    def skip(self, rounds: int) -> None:
        for population in (self.population, *self._twins):
            population.skip(rounds)

    def warm_up(self) -> Draws:
        """The batches from which β is fitted."""
        both = [
            self._draws(one, self._batching.fitted, 2 * self._batching.batch) for one in (self.population, *self._twins)
        ]
        return Draws(*map(_difference, zip(*both, strict=True)))

    def extend(self, parts: int) -> None:
        batches, lags = self._batching.batches, len(_LAGS) - 1
        for _ in range(parts):
            both = [self._series(population) for population in (self.population, *self._twins)]
            series = _difference(both)  # [batch, X or S, pacer, copy]
            products = lagged_products(series, np.concatenate([np.zeros((lags, *series.shape[1:])), series]))
            self.covariances.append((products[:, 0] - products[:, 1]) / (WIDTH * (batches - _LAGS[:, None])))
            (clock, linear), (own_clock, own_linear) = series.mean(axis=(0, 3)), np.mean(both, axis=(0, 1, 4))
            self.means.append(np.array([clock, clock - linear, own_clock - own_linear]))

    def _series(self, population: Population) -> Array:
        draws = self._draws(population, self._batching.batches, self._batching.batch)
        return np.stack([draws.clocks - self._centre, self._linear.of(draws)], axis=1)

    def _draws(self, population: Population, batches: int, batch: int) -> Draws:
        """A batch that is too long for one stretch comes in several, which are added up."""
        pieces = [Draws.of(self._program, stretch) for stretch in population.run(batches, batch)]
        columns = map(np.concatenate, zip(*pieces, strict=True))
        return Draws(*(sums.reshape(batches, len(sums) // batches, *sums.shape[1:]).sum(axis=1) for sums in columns))


def _difference(twins: Sequence[Array]) -> Array:
    """Over √2. Without a twin, the copy's own series."""
    return twins[0] if len(twins) == 1 else (twins[0] - twins[1]) / math.sqrt(2)


def _estimate(run: Run, linear: LinearPart, batching: _Batching, replicates: list[_Replicate]) -> Rate:
    """X is centred at the mean s of X - S, since S has the mean 0. That takes  2 s X̄ - s²  from each covariance."""
    program, first = run.program, replicates[0].population
    covariances = np.array([each.covariances for each in replicates])  # [replicate, part, lag, pacer]
    clocks, rests, paces = np.moveaxis(np.array([each.means for each in replicates]), 2, 0)
    shift = rests.mean(axis=(0, 1))
    centred = covariances - (2 * shift * clocks - shift**2)[:, :, None]
    rates = np.einsum("rplc,lw->rpcw", centred, _WINDOWS) / batching.batch + linear.variances[:, None]
    by_pacer = map(_settled_window, rates.mean(axis=(0, 1)), half_width_in_stretches(rates))
    values, errors = np.array(list(by_pacer)).T

    length = rates.shape[1] * batching.batches * batching.batch
    rounds, before = REPLICATES * WIDTH * length, first.rounds - length
    mismatch = program.times.schedule.mismatch([each.population.salt for each in replicates], WIDTH, before, length)
    misjudged = mismatch + run.memory(WIDTH, length, before).slopes  # the share of the rounds on another critical path
    unseen = linear.unseen(rounds, run.found.cycle_time) + misjudged * linear.most
    noise = max(each.population.noise for each in replicates)
    errors = np.hypot(errors, unseen) + noise * (noise + 2 * math.sqrt(linear.most))

    lacking = math.sqrt(UNSEEN * program.times.tails.seen(rounds).lacking_in_all / rounds)
    certain = lacking + program.times.table_error + mismatch * program.times.spans.sum() + noise
    pace_errors = _SLOWER * half_width_in_stretches(paces) / batching.batch + certain
    paces = paces.mean(axis=(0, 1)) / batching.batch
    may_be_slowest = paces + pace_errors >= (paces - pace_errors).max()
    value, error = _of_slowest(values[may_be_slowest], errors[may_be_slowest], program.times.schedule.is_random)
    return Rate(value / program.products, error / program.products)


def _settled_window(rates: Array, errors: Array) -> Rate:
    """From [window]: the first after which no doubling moves the estimate by more than its error."""
    moves = np.abs(np.diff(rates))
    significant = np.flatnonzero(moves > errors[1:])
    chosen = min(int(significant.max(initial=-1)) + 2, len(rates) - 1)
    return Rate(float(rates[chosen]), math.hypot(errors[chosen], moves[chosen - 1]))


def _of_slowest(rates: Array, errors: Array, share_products: bool) -> Rate:
    """Of open zones, given the parts that may be the slowest. The output has the variance rate of the one that is.

    But if two tie exactly, D(n) tends to  B_2(n) + max_t (B_1 - B_2)(t),  for Brownian motions with their rates. Its
    variance rate is

        (σ_1² + σ_2²) / 2 - (2 / π - 1 / 2) Var (B_1 - B_2)(1),

    which is 0.73 σ² for two that are alike, and less for more. No run can tell a tie from a near one, so the error
    spans all of these.
    """
    if len(rates) == 1:
        return Rate(float(rates[0]), float(errors[0]))
    lows, highs = np.maximum(rates - errors, 0.0), np.maximum(rates + errors, 0.0)
    low, high = 0.0, float(highs.max())
    if len(rates) == 2:
        apart = np.sqrt(highs).sum() ** 2 if share_products else highs.sum()
        low = max(min(lows.min(), lows.mean() - (2 / math.pi - 0.5) * apart), 0.0)
    return Rate(float(low + high) / 2, float(high - low) / 2)
