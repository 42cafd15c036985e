"""From the lanes' records to the mean cycle time and the mean waits, each with its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.simulation import jams, starving
from uline.solvers.simulation.controls import Controls
from uline.solvers.simulation.intervals import controlled_means, critical, half_width
from uline.solvers.simulation.program import PROCESSING, Program
from uline.solvers.simulation.record import CAUSES, WAIT_SQUARES, Record

_SETTLED = 0.12  # squared drift over summed squared steps: 0.4 in a random walk, 0.4 / batches once stationary
_AGREED = 6.0  # variance between lanes over that foretold by their batches: 1 on average, once lanes have mixed
_CORRELATED = 0.4  # the most between the waits of one batch and the next
_OUTLIERS = 2  # lanes whose drift is passed over, as a jam at either end of a record looks like one


@dataclass(frozen=True)
class RunEstimate:
    """The state of knowledge. All is per product.

    Attributes
    ----------
    rounding
        The part of `error` that no longer run removes.
    periods
        Of each part of the line.
    causes
        [machine, cause]: the parts of the mean waits.
    misjudged
        [machine]: the share of the rounds in which the run may be wrong about its supply, where zones run ahead.
    contested
        Whether several parts may be the slowest.
    settled
        Whether the events' times relative to each other have stopped drifting and wandering.
    lag
        How far any part's pace has been from its long-run period, as when stock at a hand-over is being used up.
    """

    cycle_time: float
    error: float
    rounding: float
    periods: list[float]
    waits: Array
    wait_errors: Array
    wait_variances: Array
    causes: Array
    misjudged: Array
    contested: bool
    settled: bool
    lag: float


def estimate(records: Sequence[Record]) -> RunEstimate:
    """Sum up records of equal length."""
    first = records[0]
    program, batches = first.lane.program, first.batches
    per_batch, per_lane = first.batch * program.products, first.rounds * program.products
    advances = np.stack([record.advances[:batches] for record in records]) / per_batch  # [lane, batch, event]
    controls = Controls(records)
    totals = _wait_totals(records, controls) / per_batch  # [lane, batch, machine, column]
    waits = totals[..., CAUSES].sum(axis=-1)
    raw_paces = advances[:, :, [pacer.events[-1] for pacer in program.pacers]]
    paces = raw_paces - controls.jams[..., 1].sum(axis=2, keepdims=True) / per_batch
    count = paces.shape[-1]
    values = np.concatenate([paces, waits], axis=2).reshape(len(records) * batches, -1)
    means, standard_errors, slopes, residuals, freedom = controlled_means(values, controls.values)

    of_jams = jams.doubt(list(program.jams.values()), program.line, float(means[0]), controls.rounds).time
    unseen = np.array([controls.unseen(slopes[:, pacer] * per_batch) for pacer in range(count)])
    unseen = (unseen + of_jams) / program.products
    biases = np.array([_bias(records, pacer) for pacer in range(count)]) / per_lane
    rounding = float(np.finfo(float).eps * program.block * len(program.events) * paces.mean(axis=(0, 1)).max())

    def errors(intervals: int) -> Array:
        sampling = critical(freedom, intervals) * standard_errors[:count]
        return np.sqrt(sampling**2 + unseen**2 + biases**2) + rounding

    own_paces = means[:count]
    cycle_time, alone = float(own_paces.max()), errors(1)
    contenders = int(np.sum(own_paces + alone >= (own_paces - alone).max()))
    error = float((own_paces + errors(contenders)).max() - cycle_time)

    real_paces = advances[:, :, [part.events[-1] for part in program.parts]].mean(axis=(0, 1))
    lags = np.abs(real_paces - np.maximum.accumulate(raw_paces.mean(axis=(0, 1))))
    between_lanes = half_width(residuals[:, count:].reshape(waits.shape).mean(axis=1))  # holds if batches correlate
    sampling = np.maximum(critical(freedom) * standard_errors[count:], between_lanes)
    sharing = program.line.workers // len(program.line.zones)  # a jam holds up each of those who share a zone
    unseen_waits = (controls.unseen() + sharing * (of_jams + _unplaced(program, controls))) / program.products
    wait_errors = np.hypot(sampling, unseen_waits) + program.by_machine(list(lags + biases + first.noise))
    mean_waits = np.maximum(means[count:], 0.0)  # the controls can take a rare wait below 0, within its error
    settled = _has_settled(records, advances, first.noise / per_batch) and _have_mixed(waits, first.noise)
    if not settled:  # the waits may yet move from one machine to another
        wait_errors = np.maximum(wait_errors, half_width(waits.mean(axis=1)))
        for zone in map(list, program.line.zones):
            wait_errors[zone] += mean_waits[zone].sum() * (len(zone) > 1)

    steps = starving.usual_steps(paces, first.batch, controls.usual_deviation)
    starved = np.abs(real_paces - raw_paces.mean(axis=(0, 1)))
    misjudged = starving.misjudged_shares(own_paces, alone + lags, float(unseen.max()), starved, steps)
    misjudged *= not (program.line.is_constant and settled)  # constant zones may tie, and leave no doubt
    overall = np.maximum(totals.mean(axis=(0, 1)), 0.0)
    causes, raw_waits = overall[:, CAUSES], overall[:, CAUSES].sum(axis=1)
    return RunEstimate(
        cycle_time=cycle_time,
        error=error,
        rounding=rounding,
        periods=list(accumulate(map(float, own_paces), max)),
        waits=mean_waits,
        wait_errors=wait_errors,
        wait_variances=np.maximum(overall[:, WAIT_SQUARES] - raw_waits**2, 0.0),
        causes=causes * (mean_waits / np.maximum(raw_waits, np.finfo(float).tiny ** 0.5))[:, None],
        misjudged=np.array(program.by_machine(list(misjudged))),
        contested=contenders > 1,
        settled=settled,
        lag=float(lags.max()),
    )


def _wait_totals(records: Sequence[Record], controls: Controls) -> Array:
    """[lane, batch, machine, column] of the records, with as many jams as expected where their place is known.

    A lone worker waits for a jammed machine at that machine, and not at all for a jam in handwork.
    """
    program = records[0].lane.program
    totals = np.stack([record.totals[: record.batches] for record in records])
    if program.line.workers == 1:
        for index, place in enumerate(program.jams):
            machine, kind, *_ = program.random[place]
            if kind == PROCESSING:
                totals[:, :, machine, 0] -= controls.jams[:, :, index, 1]
                totals[:, :, machine, WAIT_SQUARES] -= controls.jams[:, :, index, 2]
    return totals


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
    """
    moves = np.stack([record.moves(pacer) for record in records])
    ahead = moves - moves[:, -1:]
    return float(max(ahead.max(axis=1).mean(), -ahead.min(axis=1).mean()))


def _has_settled(records: Sequence[Record], advances: Array, noise: float) -> bool:
    """Whether each event's steps relative to its part's clock cancel out, as they do in a stationary line."""
    for part in records[0].lane.program.parts:
        steps = advances[:, :, part.events] - advances[:, :, part.events[-1:]]
        drifts = np.sort(steps.sum(axis=1) ** 2, axis=0)[:-_OUTLIERS].mean(axis=0)
        if np.any(drifts > _SETTLED * (steps**2).sum(axis=1).mean(axis=0) + (steps.shape[1] * noise) ** 2):
            return False
    return True


def _have_mixed(waits: Array, noise: float) -> bool:
    """Whether neighbouring batches are nearly independent, and explain how the lanes' mean waits differ."""
    between, within = waits.mean(axis=1).var(axis=0, ddof=1), waits.var(axis=1, ddof=1).mean(axis=0)
    steps = (np.diff(waits, axis=1) ** 2).mean(axis=(0, 1)) / 2
    agreed = between <= _AGREED * within / waits.shape[1] + noise**2
    return bool(np.all(agreed & ((1 - _CORRELATED) * within <= steps + noise**2)))
