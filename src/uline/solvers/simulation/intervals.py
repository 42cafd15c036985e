"""Means with 95% intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from uline.numerics.arrays import Array

CONFIDENCE = 0.95
UNSEEN = 3.0  # what n trials did not show has a chance below this / n, with that confidence
_IMPLAUSIBLE = 4.5  # standard errors between a control's mean and 0. Chance gives that once in 100,000
_COLLINEAR = 1e-3  # of a control's sd: what is left of a direction below this is mostly roundoff

Indices = NDArray[np.intp]


def critical(freedom: float, intervals: int = 1) -> float:
    """How many standard errors make the half width, so that this many independent intervals all hold."""
    return float(stdtrit(freedom, (1 + CONFIDENCE ** (1 / intervals)) / 2))


def half_width(values: Array) -> Array:
    """Of the mean of independent rows."""
    return critical(len(values) - 1) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def half_width_in_stretches(values: Array) -> Array:
    """Of the mean of [replicate, stretch, ...]. The replicates show it if the stretches of one are correlated."""
    return np.maximum(half_width(values.reshape(-1, *values.shape[2:])), half_width(values.mean(axis=1)))


class Fit(NamedTuple):
    """For each column of values. `slopes` is [control, column], and `freedom` counts the degrees of freedom."""

    means: Array
    standard_errors: Array
    slopes: Array
    residuals: Array
    freedom: int


def controlled_means(values: Array, controls: Array, groups: Indices | None = None) -> Fit:
    """The means of the columns of `values`, sharpened by the control variates in the columns of `controls`.

    Each mean is the intercept of a regression, and so a weighted sum of the rows. With each row's weight w, residual e
    and leverage h, its variance is the sandwich  Σ over groups of (Σ w e / √(1 - h))². That allows for rows that vary
    more than others, as those with a jam do, and for rows that are correlated within a group. `groups` holds each
    group's first row. By default every row is one.

    A direction in which the controls' mean is far from 0, for the little that they have varied, is left out. Its rare
    draws are missing, so the intercept would be an extrapolation from what is left.
    """
    rows = len(values)
    offsets, scales = controls.mean(axis=0), controls.std(axis=0)
    scales[np.abs(offsets) * np.sqrt(rows) >= _IMPLAUSIBLE * scales] = np.inf
    basis, sizes, turn = np.linalg.svd((controls - offsets) / scales, full_matrices=False)
    turned_offsets = turn @ (offsets / scales)
    kept = (sizes > _COLLINEAR * np.sqrt(rows)) & (np.abs(turned_offsets) * rows < _IMPLAUSIBLE * sizes)
    basis = basis[:, kept]
    weights = 1 / rows - basis @ (turned_offsets[kept] / sizes[kept])
    centre = values.mean(axis=0)
    centred = values - centre
    loadings = basis.T @ centred
    residuals = centred - basis @ loadings
    slopes = (turn[kept] / scales).T / sizes[kept] @ loadings

    terms = (weights / np.sqrt(np.maximum(1 - (basis * basis).sum(axis=1), 1e-6)))[:, None] * residuals
    sums = terms if groups is None else np.add.reduceat(terms, groups)
    variances = (sums * sums).sum(axis=0) * len(sums) / (len(sums) - 1)
    freedom = min(rows - 1 - int(kept.sum()), len(sums) - 1)
    return Fit(centre + weights @ centred, np.sqrt(variances), slopes, residuals, freedom)
