"""The output process as a `Result` gives it: autocorrelations from autocovariances, and the time in the line."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uline.errors import LimitError
from uline.evaluation.accuracies import Grade
from uline.model import checks
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.distributions import Distribution, Shifted
from uline.solvers.base import Correlations
from uline.solvers.selection import Answers

# A lag costs a chain about a lap. So lags are computed up to the first of these that is no less, and a lag's value does
# not depend on which others are read. The first takes about as long as a solve.
_REACHES = (16, 128, 1024)


class Autocorrelation(NamedTuple):
    """Numbers or arrays, as the lags were. Both are None where the gap never varies."""

    value: Any
    error: Any


def autocorrelation(answers: Answers, lag: ArrayLike) -> Autocorrelation:
    """At a user's lags."""
    lags = _checked(lag)
    if answers.output.is_without_variance(answers.output.autocovariances(_REACHES[0])):
        return Autocorrelation(None, None)
    values, errors = np.empty(lags.shape), np.empty(lags.shape)
    reaches = np.take(_REACHES, np.searchsorted(_REACHES, lags))
    for reach in np.unique(reaches).tolist():
        own = reaches == reach
        values[own], errors[own] = (column[lags[own]] for column in _ratios(answers.output.autocovariances(reach)))
    return Autocorrelation(values, errors) if lags.ndim else Autocorrelation(float(values), float(errors))


def _checked(lag: ArrayLike) -> NDArray[np.intp]:
    given = np.asarray(lag, dtype=object)
    return np.array([checks.whole("lag", one, 0, _REACHES[-1]) for one in given.flat], np.intp).reshape(given.shape)


def _ratios(found: Correlations) -> tuple[Array, Array]:
    """[lag]: ρ_l = γ_l / γ_0, and its error. With the errors e of the γ, that is at most

    min((e_l + |ρ_l| e_0) / (γ_0 - e_0),  1 + |ρ_l|).
    """
    covariances, errors = found.autocovariances, found.autocovariance_errors
    variance, least_variance = covariances[0], covariances[0] - errors[0]
    ratios = np.clip(covariances / variance, -1, 1) if variance > 0 else np.zeros(len(covariances))
    ratio_errors = 1 + np.abs(ratios)
    if least_variance > 0:
        moved = (errors + np.abs(ratios) * errors[0]) / least_variance
        ratio_errors = np.minimum(moved + ROUNDOFF, ratio_errors)
    ratios[0], ratio_errors[0] = 1.0, 0.0
    return ratios, ratio_errors


def time_in_line(answers: Answers, lead_time: Callable[[], float | None]) -> Distribution:
    """A simulated one gets the `lead_time` as its mean, which is sharper, and counts jams too rare to be drawn."""
    found = answers.output.time_in_line()
    if found.accuracy != "statistical":
        return found
    return Shifted(found, 0.0, found.accuracy, found.error, known_mean=lead_time())


def grade_of_variance_rate(answers: Answers) -> Grade:
    found = answers.output.variance_rate
    return None if found is None else {"accuracy": found.accuracy, "error": float(found.variance_rate_error)}


def grade_of_autocorrelation(answers: Answers) -> Grade:
    """Of the lags that are computed first."""
    try:
        found = answers.output.autocovariances(_REACHES[0])
    except LimitError:
        return None
    if answers.output.is_without_variance(found):
        return None
    _, errors = _ratios(found)
    return {"accuracy": found.accuracy, "error": float(errors.max())}
