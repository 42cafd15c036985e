"""From a tour to the answers: c = Σ(E S + E R + E W), and all the other figures."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from uline.errors import LimitError
from uline.numerics.distributions import Distribution
from uline.runtime.memory import fits
from uline.runtime.progress import report
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Correlations, Figure, Laps, Request, Slopes, Solution
from uline.solvers.chain.busy_sets import BusySetForm
from uline.solvers.chain.correlations import correlations
from uline.solvers.chain.cost import COMPLEX_LAP, LapCost, least_memory, memory_of_slopes
from uline.solvers.chain.form import Form
from uline.solvers.chain.parameters import GAP, ITERATION
from uline.solvers.chain.passage import TourPassage
from uline.solvers.chain.phases import PhaseForm
from uline.solvers.chain.slopes import slopes
from uline.solvers.chain.spread import passage_distribution, passage_moments
from uline.solvers.chain.stationary import SUMMING_ERROR, Stationary, stationary_state
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.chain.waits import PhaseWait

_SMALL = 1200  # entries. BLAS starts no threads for fewer, and limiting it would take longer than the solve


def form_of(tour: PhaseTour) -> Form:
    """The quickest form that holds this line."""
    return BusySetForm(tour) if tour.uses_busy_sets else PhaseForm(tour)


def repeatable_blas(tour: PhaseTour) -> AbstractContextManager[None]:
    """Makes the answer's bits independent of the number of cores."""
    return one_blas_thread() if tour.all_states > _SMALL else nullcontext()


def solve(form: Form, request: Request, cost: LapCost) -> Solution:
    """The long run."""
    with repeatable_blas(form.tour):
        return _solution(form, stationary_state(form, request, cost), request, cost)


def sensitivity(form: Form, request: Request, cost: LapCost) -> tuple[Solution, Slopes]:
    """The long run, and the slopes by the means of the tour's own times."""
    tour = form.tour
    if not fits(memory_of_slopes(tour, cost)):
        raise LimitError(f"the slopes of a chain of {tour.states_in_words()} do not fit in memory")
    each_iteration = replace(request, budget=ITERATION.slopes_share * request.budget)
    with repeatable_blas(tour):
        found = stationary_state(form, each_iteration, cost)
        result, laps = slopes(form, found, each_iteration, cost)
        solution = _solution(form, found, request, cost)
    return replace(solution, work=solution.work + laps * cost.lap), result


def output_correlations(form: Form, lags: int, request: Request, cost: LapCost) -> Correlations:
    """The variance rate, and the gaps' autocovariances up to this lag."""
    each_iteration = replace(request, budget=request.budget / 2)
    _check_complex_room(form.tour, cost)
    with repeatable_blas(form.tour):
        return correlations(form, stationary_state(form, each_iteration, cost), lags, each_iteration, cost)


def time_in_line(form: Form, pieces_inside: int, request: Request, cost: LapCost) -> Distribution:
    """From the start of a piece's first operation to the end of its last."""
    passage = TourPassage(form, pieces_inside, from_loading=True)
    points = int(request.budget / (COMPLEX_LAP * (pieces_inside * cost.lap + cost.last_lap)))
    if points < GAP.fewest_points:
        raise LimitError(f"a piece's time in the line would take too long on a chain of {form.tour.states_in_words()}.")
    _check_complex_room(form.tour, cost)
    with repeatable_blas(form.tour):
        found = stationary_state(form, request, cost)
        moments = passage_moments(passage, found)
        distribution, _ = passage_distribution(passage, found, moments, points // GAP.usual_share, points)
    if distribution.error > GAP.roughest:
        raise LimitError("the transform of a piece's time in the line could not be inverted well.")
    return distribution


def _check_complex_room(tour: PhaseTour, cost: LapCost) -> None:
    if not fits(cost.memory + 2 * least_memory(tour)):
        raise LimitError(f"the complex tensors of a chain of {tour.states_in_words()} do not fit in memory.")


def transient(tour: PhaseTour, cycles: int) -> Laps:
    """x ← x P lap by lap from start-up, until the state no longer changes.

    The bias function h of Poisson's equation satisfies 0 ≤ h ≤ H: see `stationary`. So a perturbation δ of the state,
    from rounding or from stopping early, changes the sum of all later lap times by at most H ‖δ‖₁ / 2. A single lap
    is the difference of two such sums, and so changes by at most twice that.
    """
    form, waits = form_of(tour), np.zeros((cycles, len(tour)))
    with repeatable_blas(tour):
        state, _, error_of_sums = form.lap(np.ones(1), tour.first_lap)
        for cycle in range(1, cycles):
            report("Following the line from start-up", cycle / cycles)
            is_last = cycle == cycles - 1
            image, arrivals, rounding = form.lap(state, tour.last_lap if is_last else tour.lap)
            waits[cycle] = form.mean_waits(arrivals)
            error_of_sums += rounding
            if is_last:
                break
            change = form.error_bound(image - state)
            if change <= ITERATION.negligible * rounding:
                waits[cycle:] = waits[cycle]
                error_of_sums = error_of_sums + rounding + change
                break
            state = image
    times = tour.busy_time + waits.sum(axis=1)
    return Laps("bounded", times, waits, 2 * error_of_sums + SUMMING_ERROR * float(times.max()))


def _solution(form: Form, found: Stationary, request: Request, cost: LapCost) -> Solution:
    """All that is reported of a stationary state."""
    tour, work = form.tour, found.work
    sd = sd_error = gap = None
    if request.wants_spread and fits(2 * least_memory(tour)):  # complex tensors are twice the size
        spread = passage_moments(TourPassage(form), found)
        sd, sd_error = spread.sd, spread.sd_error
        if Figure.GAP in request.figures:
            a_point = COMPLEX_LAP * cost.last_lap
            usual = min(max(GAP.least_work, GAP.solves * work), request.budget) / a_point
            most = min(GAP.while_rough * max(GAP.least_work, work), request.budget) / a_point
            gap, points = passage_distribution(TourPassage(form), found, spread, int(usual), int(most))
            work += points * a_point
            if gap.error > GAP.roughest:
                gap = None

    wait_error = found.chance_error * tour.bias_span
    waits = []
    for chances, run in zip(found.arrivals, tour.runs, strict=True):
        error = wait_error / run.longest_mean if run.count else 0.0  # as a share of the longest wait's mean
        waits.append(PhaseWait(np.maximum(chances, 0), run, min(error, 1.0)))
    # No wait is negative, and their sum is known to the proven error. However unsettled, each lies in that range.
    most_wait = found.mean_waits.sum() + found.error
    wait_errors = np.minimum(wait_error, np.maximum(found.mean_waits, most_wait - found.mean_waits))
    return Solution(
        "bounded",
        found.cycle_time,
        found.error,
        mean_waits=tuple(found.mean_waits.tolist()),
        wait_errors=tuple(np.where(tour.phases, wait_errors, 0.0).tolist()),
        waits=tuple(waits),
        cycle_time_sd=sd,
        sd_error=sd_error,
        gap=gap,
        counts={"states": int(tour.states), "laps": found.laps},
        work=work,
        shortfall=found.shortfall,
    )
