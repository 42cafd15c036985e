"""The gap between products: its standard deviation and its distribution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.numerics.distributions import Distribution
from uline.solvers.simulation import jams
from uline.solvers.simulation.controls import Controls
from uline.solvers.simulation.estimate import RunEstimate
from uline.solvers.simulation.intervals import controlled_means, critical, half_width
from uline.solvers.simulation.record import Record
from uline.solvers.simulation.sampled import sampled
from uline.solvers.simulation.shocks import Memory

_KEPT = 2**13  # quantiles


class Spread(NamedTuple):
    """The gap's distribution, and the absolute error of its standard deviation."""

    gap: Distribution
    sd_error: float


def spread(records: Sequence[Record], found: RunEstimate, memory: Memory, mean: float) -> Spread:
    """From records that have noted their gaps. The distribution gets this `mean`."""
    first = records[0]
    variance, error = _variance(records, found)
    error = math.hypot(error, memory.gap_variance, found.misjudged[-1] * variance)
    sd = math.sqrt(variance)
    noise = max(record.noise for record in records)
    sd_error = max(math.sqrt(variance + error) - sd, sd - math.sqrt(max(variance - error, 0.0))) + noise

    samples = [record.gaps.of(0) for record in records]
    trials = len(records) * first.rounds * first.lane.program.products
    always, doubt = np.ones((len(records), first.batches)), memory.gap_chances + found.misjudged[-1]
    return Spread(sampled(samples, always, trials, (mean, variance), noise, doubt, _KEPT), sd_error)


def _variance(records: Sequence[Record], found: RunEstimate) -> tuple[float, float]:
    """The mean of (gap - c)² and its error, by the regression that gives c itself.

    The records have the sums about a centre a. With s = c - a,  Σ (g - c)² = Σ (g - a)² - 2 s Σ (g - a) + n s².
    """
    first, program, controls = records[0], records[0].lane.program, Controls(records)
    counts, firsts, seconds = np.stack([record.gap_sums[: record.batches] for record in records]).transpose(2, 0, 1)
    shift = found.cycle_time - (first.gap_centre or 0.0)
    squares = seconds - 2 * shift * firsts + counts * shift**2
    rounding = 4 * np.finfo(float).eps * program.block * shift**2  # of that difference, at worst
    without_jams = (squares - controls.jams[..., 2].sum(axis=2)) / (first.batch * program.products)

    fit = controlled_means(without_jams.reshape(-1, 1), controls.values)
    between_lanes = half_width(fit.residuals.reshape(counts.shape).mean(axis=1))
    sampling = max(critical(fit.freedom) * fit.standard_errors[0], float(between_lanes))
    of_jams = jams.doubt(list(program.jams.values()), program.line, found.cycle_time, controls.rounds).square
    unseen = (controls.unseen_square() + of_jams) / program.products
    return max(float(fit.means[0]), 0.0), math.hypot(sampling, unseen) + found.error**2 + float(rounding)
