"""Distributions read off simulated values."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.atoms import count_reached
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.simulation.intervals import UNSEEN, half_width
from uline.solvers.simulation.parameters import STRETCHES

AT_EVERY_TIME = 1.36 / 0.98  # Kolmogorov's 95% band, over the 95% interval at the median, where that is widest
_CHECKED_AT = np.linspace(0, 1, 33)  # the quantiles at which the stretches are compared, on both sides of any atom
_TAIL_RUNS, _TAIL_CUTS = 32, 160  # so that no run holds more than about a twentieth of the tail that it begins


@dataclass(frozen=True, repr=False, eq=False)
class Sampled(Distribution):
    """With `chance`, one of the ascending `values`; otherwise 0. `shares[i]` is the part of that from `values[i]` on.

    A value within `noise` of a time counts as equal to it, so that rounding does not split an atom.
    The mean and variance are those of the whole run, of which `values` is a digest. The run had so many `trials`.
    """

    values: Array
    shares: Array
    chance: float
    moments: tuple[float, float]
    noise: float
    error: float
    trials: float
    accuracy: Accuracy = "statistical"

    def mean(self) -> float:
        return self.moments[0]

    def var(self) -> float:
        return self.moments[1]

    def _sf(self, times: Array) -> Array:
        return self.chance * self.shares[count_reached(self.values, times, self.noise)]

    def _isf(self, tails: Array) -> Array:
        resolved = max(self.chance * self.shares[-2], 1 / self.trials)  # the chance of the greatest value
        if np.any(tails < resolved):
            warnings.warn(
                f"this distribution is simulated, and its sample resolves no tail chance below {resolved:.1e}. "
                "A quantile beyond that is the greatest value kept, and the true one may be far greater.",
                RuntimeWarning,
                stacklevel=3,
            )
        times = np.zeros(len(tails))
        positive = tails < self.chance
        times[positive] = self.values[np.searchsorted(-self.shares[1:], -tails[positive] / self.chance)]
        return np.where(times > self.noise, times, 0.0)


def sampled(
    samples: Sequence[tuple[Array, int]],
    chances: Array,
    trials: int,
    moments: tuple[float, float],
    noise: float,
    doubt: float,
    kept: int,
) -> Sampled:
    """Pool the replicates' samples, each with its level of thinning. Only a digest is stored: see `_digest`.

    In each [replicate, batch], `chances` of the trials gave a value, and the others gave 0. `doubt` is what the
    probabilities may be off by for reasons that the sample cannot show.
    """
    replicates = _thinned_alike(samples)
    values, chance = np.sort(np.concatenate(replicates)), float(chances.mean())
    if not len(values):
        return Sampled(
            *_digest(np.zeros(1), kept), 0.0, moments, noise, min(UNSEEN / trials + chance + doubt, 1.0), trials
        )
    unseen = UNSEEN * max(1 / trials, chance / len(values))
    error = math.hypot(_band(replicates, chances, values, noise), unseen, doubt)
    if len(values) > kept:
        error += chance / (2 * kept)
    return Sampled(*_digest(values, kept), chance, moments, noise, min(error, 1.0), trials)


def _digest(values: Array, kept: int) -> tuple[Array, Array]:
    """Cut ascending values into runs. Returns the median of each, and the share of all values from each run on.

    There are `kept` even runs. The last of these are cut further, down to single values, so that rare long stops show.
    """
    count = len(values)
    even = np.arange(kept + 1) * count // kept
    from_the_top = np.geomspace(1, max(min(count, _TAIL_RUNS * count // kept), 1), _TAIL_CUTS).astype(np.int64)
    edges = np.unique(np.r_[even, count - from_the_top])
    return values[(edges[:-1] + edges[1:]) // 2], 1 - edges / count


def _thinned_alike(samples: Sequence[tuple[Array, int]]) -> list[Array]:
    """The samples at the greatest of their levels, so that all values have the same weight."""
    top = max(level for _, level in samples)
    if all(level == top for _, level in samples):
        return [values for values, _ in samples]
    generator = np.random.default_rng(0)
    return [values[generator.random(len(values)) < 2.0 ** (level - top)] for values, level in samples]


def _band(replicates: Sequence[Array], chances: Array, pooled: Array, noise: float) -> float:
    """The half width of a 95% band for the probabilities at all times at once.

    It is the widest interval from the stretches of the replicates, scaled up to hold at every time, or that from the
    whole replicates if it is wider, as it is where stretches are correlated.
    """
    quantiles = pooled[(_CHECKED_AT * (len(pooled) - 1)).astype(int)]
    cuts = np.r_[-np.inf, quantiles - noise, quantiles + noise]
    overall = 1 - np.searchsorted(pooled, cuts, "right") / len(pooled)
    tails = np.empty((len(replicates), STRETCHES, len(cuts)))
    for replicate, sample in enumerate(replicates):
        length = len(sample) // STRETCHES
        parts = np.sort(sample[: STRETCHES * length].reshape(STRETCHES, length), axis=1)
        reached = np.array([part.searchsorted(cuts, "right") for part in parts])
        tails[replicate] = 1 - reached / length if length else overall
    edges = chances.shape[1] * np.arange(STRETCHES + 1) // STRETCHES
    shares = np.add.reduceat(chances, edges[:-1], axis=1) / np.diff(edges)
    probabilities = shares[:, :, None] * tails
    from_stretches = AT_EVERY_TIME * half_width(probabilities.reshape(-1, len(cuts))).max()
    return float(max(from_stretches, half_width(probabilities.mean(axis=1)).max()))
