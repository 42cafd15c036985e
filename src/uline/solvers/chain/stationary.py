"""The stationary law x = x P, by Anderson acceleration, with an a posteriori bound on the cycle time's error.

Let ρ(a) be the mean length of a lap from state a. The *bias function* h solves Poisson's equation

    h + c = ρ + P h,        with h = 0 in the state in which no machine runs.

h(a) is how far state a sets the worker back in the long run. The line only adds times and takes maxima, so no state
does so by more than its longest remaining time: 0 ≤ h ≤ E max X ≤ H. For any x of mass 1, Poisson's equation gives

    x·ρ - c = (x - x P)·h,        and so        |x·ρ - c| ≤ H ‖x - x P‖₁ / 2.

So the residual of one lap bounds the error, however slowly the line mixes. It does so for any x, so the laps before
that one need not be exact: see `precision`.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.numerics.anderson import Anderson
from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime.progress import report
from uline.solvers.base import Request
from uline.solvers.chain.cost import ROUGH_LAP, LapCost
from uline.solvers.chain.form import Form
from uline.solvers.chain.parameters import ITERATION
from uline.solvers.chain.precision import RoughLaps
from uline.solvers.chain.tour import PhaseTour

SUMMING_ERROR = 8 * ROUNDOFF  # relative, of adding up a lap's mean times and waits


class Stationary(NamedTuple):
    """The state as the last machine's operation ends, and what the best lap of the iteration showed."""

    state: Array
    arrivals: list[Array]  # for each machine, the chances of 0, 1, ... phases left on arrival
    mean_waits: Array
    cycle_time: float
    error: float  # proven
    chance_error: float  # an estimate, for any probability
    gain: float  # an estimate of ‖(I - P)⁻¹‖: the laps in which the line forgets its state
    laps: int
    work: float
    shortfall: str | None


def stationary_state(form: Form, request: Request, cost: LapCost) -> Stationary:
    """Iterate until the proven error is within the tolerance, rounding allows no better, or the budget is spent."""
    tour, activity = form.tour, f"Solving a chain of {form.tour.states_in_words()}"
    report(activity)
    state = form.start()
    anderson, rough = Anderson(len(state), cost.depth), RoughLaps(form, request.tol)
    most_laps = max(2, int(request.budget / cost.steady_lap))
    error, best_lap, done = math.inf, 0, 0.0
    for laps in range(1, most_laps + 1):
        form.normalise(state)
        if rough.will_do(anderson.share_left) and laps < most_laps:
            report(activity, max(done, laps / most_laps))
            state = anderson.next(*rough.lap(state))
            continue
        image, arrivals, lap_rounding = form.steady_lap(state)
        own_rounding = form.rounding_from(state, lap_rounding)
        residual = np.subtract(image, state, out=state)
        waits = form.mean_waits(arrivals)
        lap_time = tour.busy_time + math.fsum(waits)
        rounding_error = own_rounding + SUMMING_ERROR * lap_time
        residual_error = form.error_bound(residual)
        if not math.isfinite(rounding_error + residual_error):
            raise LimitError("its times are too far apart for floating-point numbers")
        if rounding_error + residual_error < error:
            error, best_lap = rounding_error + residual_error, laps
            best_arrivals, best_waits, cycle_time = arrivals, waits, lap_time

        stalled = laps - best_lap > ITERATION.patience
        negligible = rounding_error if stalled else ITERATION.negligible * rounding_error
        target = max(request.tol * lap_time - rounding_error, negligible)
        converged = residual_error <= target
        if converged or laps == most_laps:
            break
        done = min(_share_of_digits(residual_error / lap_time, request.tol), 1)
        report(activity, max(done, laps / most_laps))
        rough.after_exact(residual, image, residual_error, target)
        state = anderson.next(residual, image)
        image = residual = state  # lets go of the old ones, whose room the next lap needs

    shortfall = None
    if error > request.tol * cycle_time and converged:
        shortfall = f"rounding allows no tol below {error / cycle_time:.1e} on this line"
    elif error > request.tol * cycle_time:
        shortfall = f"the chain had not settled to this tol after {laps} laps, when its ceiling on work was reached"

    # A probability is off by about the residual times the norm of (I - P)⁻¹, which the iteration has sampled.
    gain = max(anderson.gain, _diffusion_laps(tour, math.fsum(best_waits) + error), 1 if converged else laps)
    # The state is the last lap's, and its residual is at least the best lap's.
    residual_norm = (residual_error + lap_rounding) / tour.bias_span if tour.running else 0.0
    chance_error = min(ITERATION.chance_safety * gain * residual_norm, 1.0)
    work = cost.setup + cost.steady_lap * (laps - (1 - ROUGH_LAP) * rough.count)
    return Stationary(image, best_arrivals, best_waits, cycle_time, error, chance_error, gain, laps, work, shortfall)


def _diffusion_laps(tour: PhaseTour, total_wait: float) -> float:
    """The laps that the waiting may need to spread among machines that tie. A few laps do not show this slow mode.

    Two such machines share the wait L of a lap. The share of one is a random walk on [0, L] whose steps have the
    variance 2σ², with σ the sd of a processing time. Its slowest mode falls by the factor e in (L / πσ)² laps. The
    cycle time does not depend on that share, and so converges long before the waits do.

    For m phases, σ is about √m / μ. No machine's usual wait is longer than its processing, so L / σ is at most √m.
    """
    runs = [tour.runs[k] for k in tour.running]
    range_in_sds = max((min(total_wait * run.rate, run.count) / math.sqrt(run.count) for run in runs), default=0.0)
    return 1 + (range_in_sds / math.pi) ** 2


def _share_of_digits(reached: float, tol: float) -> float:
    """For the progress report."""
    return math.log(min(reached, 0.5)) / math.log(min(max(tol, 1e-15), 0.1))
