"""From the replicates' records to the mean cycle time and the mean waits, each with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from uline.numerics.arrays import EPSILON, Array
from uline.solvers.simulation import jams, starving
from uline.solvers.simulation.controls import Controls
from uline.solvers.simulation.intervals import Indices, controlled_means, critical, half_width
from uline.solvers.simulation.parameters import FEWEST_GROUPS, GROUP_LENGTH, LONGEST_STRETCH
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import Record
from uline.solvers.simulation.times import PROCESSING

_SETTLED = 0.12  # squared drift over summed squared steps: 0.4 in a random walk, 0.4 / batches once stationary
_AGREED = 6.0  # variance between replicates over that foretold by their batches: 1 on average, once they have mixed
_CORRELATED = 0.4  # the most between the waits of one batch and the next
_OUTLIERS = 2  # replicates whose drift is passed over, as a jam at either end of a record looks like one
_LONG_FORGOTTEN = 8.0  # coupling times of warm-up, after which a line with a period counts as settled
FADING = 2.0  # coupling times in which the start's effect is taken to fall by the factor e. One would do on average


@dataclass(frozen=True)
class RunEstimate:
    """The state of knowledge. All is per product.

    Attributes
    ----------
    floor
        The part of `error` that no longer run removes: rounding, and the tables.
    periods
        Of each part of the line.
    transit
        The mean wait of `Program.transits` and its error, if there is such a step.
    misjudged
        [machine]: the share of the rounds in which the run may be wrong about its supply, where zones run ahead, or
        about the product, in a long sequence.
    contested
        Whether several parts may be the slowest.
    settled
        Whether the events' times relative to each other have stopped drifting and wandering.
    lag
        How far any part's pace has been from its long-run period, as when stock at a hand-over is being used up.
    groups
        The first of each group of batches that is nearly independent of the others.
    """

    cycle_time: float
    error: float
    floor: float
    periods: list[float]
    waits: Array
    wait_errors: Array
    transit: tuple[float, float] | None
    misjudged: Array
    contested: bool
    settled: bool
    lag: float
    controls: Controls
    groups: Indices


def estimate(records: Sequence[Record], coupling_time: float) -> RunEstimate:
    """Sum up records of equal length. The coupling time is infinite if the line has not been seen to forget.

    Only witnesses are tested for having settled. A larger population descends from those that had. The tests take
    a long period for a drift, so there it also suffices that the line has long forgotten its start.
    """
    first = records[0]
    program, batches, per_batch = first.program, first.batches, first.per_batch
    noise = max(record.population.noise for record in records)
    advances = np.stack([record.advances[:batches] for record in records]) / per_batch  # [replicate, batch, step]
    waits = _waits(records) / per_batch  # [replicate, batch, machine]
    settled = not first.is_traced or (
        _has_settled(program, advances, noise / (first.batch * program.products)) and _have_mixed(waits, noise)
    )
    settled |= program.times.schedule.period > 1 and first.warm_up >= _LONG_FORGOTTEN * coupling_time
    controls = Controls(records, is_stationary=settled and coupling_time < math.inf)

    raw_paces = advances[:, :, [pacer.events[-1] for pacer in program.pacers]]
    paces = raw_paces - controls.jams[..., 1].sum(axis=2, keepdims=True) / per_batch
    count, groups = paces.shape[-1], _groups(records, coupling_time)
    transits = np.stack([record.transits[:batches] for record in records]) / per_batch
    values = np.concatenate([paces, waits, transits], axis=2).reshape(len(records) * batches, -1)
    means, standard_errors, slopes, residuals, freedom = controlled_means(values, controls.values, groups)

    of_jams = jams.doubt(list(program.times.jams.values()), program.line, float(means[0]), controls.rounds).time
    unseen = np.array([controls.unseen(slopes[:, pacer] * per_batch) for pacer in range(count)])
    unseen = (unseen + of_jams) / program.products
    remembered = math.exp(-first.warm_up / (FADING * coupling_time)) if settled else 1.0
    biases = (
        np.array([_bias(records, pacer) for pacer in range(count)]) * remembered / (first.rounds * program.products)
    )
    rounding = EPSILON * LONGEST_STRETCH * len(program.graph.steps) * paces.mean(axis=(0, 1)).max()
    floor = float(rounding + program.times.table_error / program.products)

    # The replicates show what correlation the groups still have. Taking the greater of the two also makes up for
    # stopping at the first look whose error is small enough, which alone would cost a point or two of coverage.
    by_replicate = residuals.reshape(len(records), batches, -1).mean(axis=1)
    between_paces = by_replicate[:, :count].std(axis=0, ddof=1) / math.sqrt(len(records))

    def errors(intervals: int) -> Array:
        sampling = critical(freedom, intervals) * np.maximum(standard_errors[:count], between_paces)
        return np.sqrt(sampling**2 + unseen**2 + biases**2) + floor

    own_paces = means[:count]
    cycle_time, alone = float(own_paces.max()), errors(1)
    contenders = int(np.sum(own_paces + alone >= (own_paces - alone).max()))
    error = float((own_paces + errors(contenders)).max() - cycle_time)

    real_paces = advances[:, :, [part.events[-1] for part in program.parts]].mean(axis=(0, 1))
    lags = np.abs(real_paces - np.maximum.accumulate(raw_paces.mean(axis=(0, 1))))
    sampling = np.maximum(critical(freedom) * standard_errors[count:], half_width(by_replicate[:, count:]))
    sharing = program.line.workers // len(program.line.zones)  # a jam holds up each of those who share a zone
    unseen_waits = (controls.unseen() + sharing * (of_jams + _unplaced(program, controls))) / program.products
    machines, certain = len(program.line), lags + biases + noise + sharing * floor
    wait_errors = np.hypot(sampling[:machines], unseen_waits) + program.by_machine(list(certain))
    mean_waits = means[count : count + machines]
    mean_waits = np.where(mean_waits > noise, mean_waits, 0.0)  # the controls can take a rare wait below 0
    transit = None
    if program.transits:  # a delay holds up all pieces in the line, and the start may have left any number there
        pieces = jams.reach(program.line)
        lasting = remembered * (min(FADING * coupling_time / first.rounds, 1.0) if settled else 1.0)
        doubt = pieces * (unseen_waits + certain[0] + lasting * cycle_time)
        transit = float(means[-1]), float(sampling[-1] + doubt)
    if not settled:  # the waits may yet move from one machine to another
        wait_errors = np.maximum(wait_errors, half_width(waits.mean(axis=1)))
        for zone in map(list, program.line.zones):
            wait_errors[zone] += mean_waits[zone].sum() * (len(zone) > 1)

    misjudged = np.zeros(count)
    if count > 1 and not (program.line.is_constant and settled):  # constant zones may tie, and leave no doubt
        usual = float(controls.seen.usual.max(initial=0.0))
        steps = starving.usual_steps(paces, first.batch * first.population.copies, usual)
        starved = np.abs(real_paces - raw_paces.mean(axis=(0, 1)))
        misjudged = starving.misjudged_shares(own_paces, alone + lags, float(unseen.max()), starved, steps)
    return RunEstimate(
        cycle_time=cycle_time,
        error=error,
        floor=floor,
        periods=list(accumulate(map(float, own_paces), max)),
        waits=mean_waits,
        wait_errors=wait_errors,
        transit=transit,
        misjudged=np.array(program.by_machine(list(misjudged + controls.mismatch))),
        contested=contenders > 1,
        settled=settled,
        lag=float(lags.max()),
        controls=controls,
        groups=groups,
    )


def placed_jams(records: Sequence[Record]) -> Array:
    """[replicate, batch, machine, k]: the part of `Record.jams` that is known to have been waited for there.

    A lone worker waits for a jammed machine at that machine, and not at all for a jam in handwork.
    """
    program, batches = records[0].program, records[0].batches
    placed = np.zeros((len(records), batches, len(program.line), records[0].jams.shape[-1]))
    for index, row in enumerate(program.times.jams):
        time = program.times.random[row]
        if time.kind == PROCESSING and program.line.workers == 1:
            placed[:, :, time.machine] += [record.jams[:batches, index] for record in records]
    return placed


def _waits(records: Sequence[Record]) -> Array:
    """[replicate, batch, machine], with as many jams as expected where their place is known."""
    return np.stack([record.waits[: record.batches] for record in records]) - placed_jams(records)[..., 1]


def _groups(records: Sequence[Record], coupling_time: float) -> Indices:
    """Cut each record into as many groups of batches as it has room for, each a few coupling times long."""
    first = records[0]
    count = int(np.clip(first.rounds / (GROUP_LENGTH * coupling_time), FEWEST_GROUPS, first.batches))
    return np.add.outer(first.batches * np.arange(len(records)), first.batches * np.arange(count) // count).ravel()


def _unplaced(program: Program, controls: Controls) -> float:
    """The jam time by which a round is off, where several workers wait for it at places too seldom seen to fit."""
    if program.line.workers == 1:
        return 0.0
    surplus = controls.jams[:, :, ~controls.fitted, 1].sum(axis=(0, 1))
    return float(np.abs(surplus).sum()) / controls.rounds


def _bias(records: Sequence[Record], pacer: int) -> float:
    """A bound on what the start of the record does to the advance of a pacer's clock.

    The recursion is monotone, and commutes with a shift of all times. So from any start, the expected least
    advance among the times in the state is at most n c, and the expected greatest is at least n c.
    Only the copies that have not yet forgotten the start of the run have any bias.
    """
    ahead = np.concatenate([record.moves(pacer) for record in records], axis=1)
    return float(max(ahead.max(axis=0).mean(), -ahead.min(axis=0).mean()))


def _has_settled(program: Program, advances: Array, noise: float) -> bool:
    """Whether each event's steps relative to its part's clock cancel out, as they do in a stationary line."""
    for part in program.parts:
        steps = advances[:, :, part.events] - advances[:, :, part.events[-1:]]
        drifts = np.sort(steps.sum(axis=1) ** 2, axis=0)[:-_OUTLIERS].mean(axis=0)
        if np.any(drifts > _SETTLED * (steps**2).sum(axis=1).mean(axis=0) + (steps.shape[1] * noise) ** 2):
            return False
    return True


def _have_mixed(waits: Array, noise: float) -> bool:
    """Whether neighbouring batches are nearly independent, and explain how the replicates' mean waits differ."""
    between, within = waits.mean(axis=1).var(axis=0, ddof=1), waits.var(axis=1, ddof=1).mean(axis=0)
    steps = (np.diff(waits, axis=1) ** 2).mean(axis=(0, 1)) / 2
    agreed = between <= _AGREED * within / waits.shape[1] + noise**2
    return bool(np.all(agreed & ((1 - _CORRELATED) * within <= steps + noise**2)))
