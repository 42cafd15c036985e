"""The autocovariances of the gaps between products, and the variance rate.

A gap G is a lap. Let y be the stationary state after a lap, weighted by how much longer than c that lap took:

    y(b) = E[(G - c); the lap ends in state b],        which has mass 0.

With ρ the mean length of a lap from each state, the autocovariance at lag l ≥ 1 is γ_l = y P^(l-1) ρ. The variance
rate is γ_0 + 2 Σ γ_l, and

    Σ_l γ_l = z·ρ,        where z solves Poisson's equation  z = y + z P.

As for the stationary state, a residual r of that equation changes z·ρ by r·h, and so by at most H ‖r‖₁ / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.numerics.anderson import Anderson
from uline.numerics.arrays import Array
from uline.runtime.progress import report
from uline.solvers.base import Correlations, Request
from uline.solvers.chain.cost import LapCost
from uline.solvers.chain.form import Form
from uline.solvers.chain.parameters import ITERATION
from uline.solvers.chain.passage import TourPassage, discounted_times
from uline.solvers.chain.spread import passage_moments
from uline.solvers.chain.stationary import Stationary


class _Weighted(NamedTuple):
    """y, and what its own error can add to any sum γ_1 + ... + γ_l, beyond that of the stationary state."""

    state: Array
    error: float
    lap_rounding: float  # the most that a lap from a state of mass 1 can add to the sum of all later laps


def correlations(form: Form, found: Stationary, lags: int, request: Request, cost: LapCost) -> Correlations:
    """With the work of `request` for each of the Poisson equation and the lags."""
    gap, span = passage_moments(TourPassage(form), found), form.tour.bias_span
    most_laps = max(2, int(request.budget / cost.lap))
    weighted = _weighted_state(form, found)

    # Σ γ_l = E[(G - c) h(end of the lap)]. Given the start, |G - c| has a mean of at most sd + H, and 0 ≤ h ≤ H.
    # That bounds what a state that is off by δ in total variation does, and what centring on its mean does.
    error_of_sums = 3 * found.chance_error * span * (span + gap.sd) + weighted.error
    total, error = _sum_over_lags(form, found, weighted, request.tol * gap.variance, most_laps, cost.depth)
    later, errors = _by_lag(form, found, weighted, lags, error_of_sums, most_laps)
    return Correlations(
        "estimated",
        max(gap.variance + 2 * total, 0.0),
        gap.error + 2 * (error_of_sums + error),
        np.r_[gap.variance, later],
        np.r_[gap.error, errors],
    )


def _weighted_state(form: Form, found: Stationary) -> _Weighted:
    """Under the discount -iε, the imaginary part of the state after a lap is ε E[G; b]."""
    tour, epsilon = form.tour, ITERATION.complex_step / found.cycle_time
    (times,) = discounted_times(tour, np.array([-1j * epsilon]))
    after, _, rounding = form.lap(found.state + 0j, tour.lap, times)
    by_length = after.imag / epsilon
    mean = form.mass(by_length).real
    # What that mean lacks of c lay in the tails that a quadrature left out.
    error = abs(mean - found.cycle_time) * tour.bias_span + 2 * found.cycle_time * rounding
    return _Weighted(by_length - mean * after.real, error, rounding)


def _lap_of_mass_zero(form: Form, found: Stationary, state: Array) -> tuple[Array, float]:
    """x P and x·ρ, once the mass that rounding has given x is taken off. The worker's own times then cancel."""
    image, arrivals, _ = form.lap(state - form.mass(state).real * found.state, form.tour.lap)
    return image, math.fsum(form.mean_waits(arrivals))


def _norm(form: Form, state: Array) -> float:
    """‖x‖₁ for a state of mass 0, or what stands for that in this form."""
    return 2 * form.error_bound(state) / (form.tour.bias_span or 1.0)


def _sum_over_lags(
    form: Form, found: Stationary, weighted: _Weighted, target: float, most_laps: int, depth: int
) -> tuple[float, float]:
    """z·ρ, and its error from the residual and from rounding."""
    state, anderson = weighted.state.copy(), Anderson(len(weighted.state), depth)
    best, best_error, best_lap = 0.0, math.inf, 0
    for laps in range(1, most_laps + 1):
        report("Working out the variance rate")
        image, total = _lap_of_mass_zero(form, found, state)
        image += weighted.state
        residual = image - state
        residual_error, rounding_error = form.error_bound(residual), _norm(form, state) * weighted.lap_rounding
        if residual_error + rounding_error < best_error:
            best, best_error, best_lap = total, residual_error + rounding_error, laps
        stalled = laps - best_lap > ITERATION.patience and residual_error <= weighted.error
        if residual_error <= max(target, rounding_error) or stalled:
            break
        state = anderson.next(residual, image)
    return best, best_error


def _by_lag(
    form: Form, found: Stationary, weighted: _Weighted, lags: int, error_of_sums: float, most_laps: int
) -> tuple[Array, Array]:
    """γ_1, ..., and their errors. Each is the difference of two sums, and so has twice their error.

    Once what is left of y P^l cannot matter beside that error, the later ones are 0.
    """
    covariances, errors, state = np.zeros(lags), np.zeros(lags), weighted.state
    for lag in range(lags):
        report("Working out the autocorrelations", lag / lags)
        if (rest := form.error_bound(state)) <= ITERATION.negligible * error_of_sums:
            errors[lag:] = 2 * (error_of_sums + rest)
            break
        if lag == most_laps:
            raise LimitError(f"the autocorrelations up to lag {lags} would take too long for a chain of this size.")
        error_of_sums += _norm(form, state) * weighted.lap_rounding
        state, covariances[lag] = _lap_of_mass_zero(form, found, state)
        errors[lag] = 2 * error_of_sums
    return covariances, errors
