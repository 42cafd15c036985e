"""Means with 95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from uline.numerics.arrays import Array

CONFIDENCE = 0.95
UNSEEN = 3.0  # what n trials did not show has a chance below this / n, with that confidence
_LEAST_VARIED = 0.2  # of a control's sd. Chance alone leaves 0.5 or more in any direction, with 4 rows to a control


def critical(freedom: float, intervals: int = 1) -> float:
    """How many standard errors make the half width, so that this many independent intervals all hold."""
    return float(stdtrit(freedom, (1 + CONFIDENCE ** (1 / intervals)) / 2))


def half_width(values: Array) -> Array:
    """Of the mean of independent rows."""
    return critical(len(values) - 1) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


class Fit(NamedTuple):
    """For each column of values. `slopes` is [control, column], and `freedom` counts the degrees of freedom."""

    means: Array
    standard_errors: Array
    slopes: Array
    residuals: Array
    freedom: int


def controlled_means(values: Array, controls: Array) -> Fit:
    """The means of the columns of `values`, sharpened by control variates.

    The columns of `controls` are known to have mean 0 and variance 1. Each mean is the intercept of a regression on
    them. Its variance is the sandwich Σ w² e² / (1 - h) with each row's weight, residual and leverage, which allows
    for rows that vary more than others, as those with a jam do.

    A direction in which the controls have hardly varied is left out. Its rare draws are missing, so the intercept
    would be an extrapolation from what is left, perhaps from a single row, whose residual is then 0.
    """
    rows = len(values)
    offsets = controls.mean(axis=0)
    basis, sizes, turn = np.linalg.svd(controls - offsets, full_matrices=False)
    kept = sizes > _LEAST_VARIED * np.sqrt(rows)
    basis = basis[:, kept]
    weights = 1 / rows - basis @ (turn[kept] @ offsets / sizes[kept])
    centre = values.mean(axis=0)
    centred = values - centre
    loadings = basis.T @ centred
    residuals = centred - basis @ loadings
    freedom = np.maximum(1 - 1 / rows - (basis * basis).sum(axis=1), 1e-6)
    variances = (weights * weights / freedom) @ (residuals * residuals)
    slopes = turn[kept].T / sizes[kept] @ loadings
    return Fit(centre + weights @ centred, np.sqrt(variances), slopes, residuals, rows - 1 - int(kept.sum()))
