"""The gap between products: its standard deviation and its distribution."""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import EPSILON
from uline.numerics.distributions import Distribution
from uline.solvers.simulation import jams
from uline.solvers.simulation.intervals import controlled_means, critical, half_width
from uline.solvers.simulation.parameters import KEPT_GAPS, LONGEST_STRETCH
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.sampled import sampled


class Spread(NamedTuple):
    """The gap's distribution, and the absolute error of its standard deviation."""

    gap: Distribution
    sd_error: float


def spread(run: Run, mean: float) -> Spread:
    """From a run whose witnesses have noted their gaps. The distribution gets this `mean`."""
    witnesses, misjudged = run.witnesses, run.witnessed.misjudged[-1]
    first, memory = witnesses[0], run.memory_of(witnesses[0])
    variance, error = _variance(run)
    error = math.hypot(error, memory.gap_variance, misjudged * variance)
    sd = math.sqrt(variance)
    noise = run.noise
    sd_error = max(math.sqrt(variance + error) - sd, sd - math.sqrt(max(variance - error, 0.0))) + noise

    samples = [witness.sampled_gaps.of(0) for witness in witnesses]
    always, doubt = np.ones((len(witnesses), first.batches)), memory.gap_chances + misjudged
    return Spread(
        sampled(samples, always, always.size * first.per_batch, (mean, variance), noise, doubt, KEPT_GAPS), sd_error
    )


def _variance(run: Run) -> tuple[float, float]:
    """The mean of (gap - c)² and its error, by the regression that gives c itself.

    The records have the sums about a centre a. With s = c - a,  Σ (g - c)² = Σ (g - a)² - 2 s Σ (g - a) + n s².
    """
    first, program, found, controls = run.witnesses[0], run.program, run.found, run.witnessed.controls
    counts, firsts, seconds = np.stack([each.gap_sums[: each.batches] for each in run.witnesses]).transpose(2, 0, 1)
    shift = found.cycle_time - (first.gap_centre or 0.0)
    squares = seconds - 2 * shift * firsts + counts * shift**2
    rounding = 8 * EPSILON * LONGEST_STRETCH * shift**2  # of that difference, at worst
    without_jams = (squares - controls.jams[..., 2].sum(axis=2)) / counts.mean()  # the last may still be overtaken

    fit = controlled_means(without_jams.reshape(-1, 1), controls.values, run.witnessed.groups)
    between = half_width(fit.residuals.reshape(counts.shape).mean(axis=1))
    sampling = max(critical(fit.freedom) * fit.standard_errors[0], float(between))
    of_jams = jams.doubt(list(program.times.jams.values()), program.line, found.cycle_time, controls.rounds).square
    unseen = (controls.unseen_square() + of_jams) / program.products
    return max(float(fit.means[0]), 0.0), math.hypot(sampling, unseen) + found.error**2 + float(rounding)
