"""All 3K slopes of the cycle time by the adjoint method: one backward iteration beside the forward one.

The adjoint is the bias function h, the waiting still to come beyond its long-run mean, as a function of the ages.
It solves Poisson's equation, step by step backwards:

    h_k(a) = w_k(a) - E W_k + E h_{k+1}(the ages after step k).

A time with the mean m changes only its own visit's mean wait w_k and the law of that step. Under the stationary law,

    ∂c/∂m = (1 for a walk or an operation) + E ∂w_k/∂m + E Σ_q ∂P(T = t_q | a)/∂m × h_{k+1}(the ages plus t_q).

On an atomic lattice the last factor is a secant of h between two points. The waiting is convex in every time, so the
secants towards a longer and a shorter time enclose the slope, or both of its sides at a tie. Their middle is given.

Rounding is made for trains of mass 1, so h is held as the train of 1 + ε h, with the stationary trains as sketches.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime import progress
from uline.solvers.base import Request, Solution
from uline.solvers.lowrank import steady, ties
from uline.solvers.lowrank.arrivals import ArrivalBuilder
from uline.solvers.lowrank.fixed_point import FixedPoint, LapHistory
from uline.solvers.lowrank.laps import JUST_STARTED, advance, head_of, lap
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour, Visit
from uline.solvers.lowrank.parameters import ATOMS, FIGURES, REFINEMENT, SLOPES
from uline.solvers.lowrank.range_finder import contractions
from uline.solvers.lowrank.refinement import Refinement, SolvedLevel, polished, stagnant, unless_unstable
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.train import EMPTY, Train, TrainSum

# The perturbations of a visit: each of its times stretched, in the order of `Visit`; and its processing delayed.
WALK, PROCESSING, OPERATION, DELAY = range(4)


class Gradient(NamedTuple):
    """The slopes as [machine, time of its visit], and their greatest error."""

    slopes: Array
    error: float


def with_gradient(tour: ShiftedTour, request: Request) -> tuple[Solution, Gradient]:
    """The solution and the slopes at the tolerance, or beyond it if the slopes are still rough there."""
    known: dict[int, Gradient] = {}

    def at(level: SolvedLevel[FixedPoint], target: float) -> Gradient:
        if (number := level.model.level.number) not in known:
            known[number] = Gradient(np.zeros((len(tour), len(Visit._fields))), 1.0)
            with unless_unstable():
                known[number] = _gradient(level, target)
        return known[number]

    def both(levels: Refinement[FixedPoint]) -> tuple[Solution, Gradient]:
        solution = steady.solution(tour, request, levels)
        target = np.clip(SLOPES.target_in_errors * solution.error / solution.cycle_time, SLOPES.finest, SLOPES.coarsest)
        fine = at(levels.fine, target)
        error = 1.0
        if levels.coarse and fine.error < 1:
            error = _error(levels, solution, fine, at(levels.coarse, SLOPES.coarse_leeway * target))
        # A draw is on the critical path once at most, so every slope lies from 0 to 1.
        return solution, Gradient(np.clip(np.nan_to_num(fine.slopes), 0, 1), float(np.fmin(error, 1)))

    return polished(steady.stationary(tour, request, for_slopes=True), both, lambda found: found[1].error)


def _error(levels: Refinement[FixedPoint], solution: Solution, fine: Gradient, coarse: Gradient) -> float:
    """The error rests on the level before, on ties, and on Euler's identity as a second check.

    Scaling all times scales the cycle time, so Σ mean × slope = c.
    """
    model, tour = levels.fine.model, levels.fine.model.tour
    per_change = SLOPES.atomic_change_factor if tour.is_atomic else levels.error_per_change
    change = np.abs(fine.slopes - coarse.slopes).max()
    means = np.array([[time.law.mean for time in visit] for visit in tour.visits])
    mismatch = abs(np.sum(means * fine.slopes) / solution.cycle_time - 1)
    in_doubt = ties.shares_in_doubt(tour, solution.cycle_time, solution.error).max()
    error = per_change * change + SLOPES.mismatch_factor * mismatch + in_doubt
    error += SLOPES.blur_factor * model.blurs.max()  # a kink may lie between a blurred value and its true place
    if tour.is_atomic:  # a secant divides what the bases leave out by the distance to a neighbour
        # The slope of a worker's time with a jam is decided at rare ages, which the bases hold worst.
        rarity = math.sqrt(1 + max(time.law.cv for time in tour.worker_times))
        error += rarity * model.level.basis_cut * model.scale / (ATOMS.neighbour_step * tour.at_means)
    elif levels.coarse:  # the change cannot show a basis function that both levels drop
        error += REFINEMENT.dropped_basis_factor * stagnant(model.dropped, levels.coarse.model.dropped)
    if not max(error, fine.error) < FIGURES.most_trusted:
        return 1.0
    # Secants enclose both sides of a tie. Any other lattice gives one side only.
    return float(error + fine.error + tour.chance_of_ties * (not tour.is_atomic) + SLOPES.finest_factor * SLOPES.finest)


def _gradient(level: SolvedLevel[FixedPoint], target: float) -> Gradient:
    """The slopes at one level, iterated until their changes times the gain are within `target`, or stop falling."""
    model, stationary = level.model, level.detail
    count, rounding = len(model.steps), Rounding(model.level)

    # The stationary law before each step. A first lap finds the sketches.
    trains, states = [lap(model, stationary.train, rounding)[0]], []
    for index in range(count):
        train, state = advance(model, index, trains[-1], rounding)
        trains.append(train)
        states.append(state)
    sketches = [rounding.widened(train, train.sizes, train.ranks + SLOPES.spare_ranks) for train in trains[:-1]]
    # With atoms, h has a high rank, and the pilot's ages are far from the true ones. Sketches alone then lose too much.
    exact_under = trains if model.tour.has_points_on_atoms else [EMPTY] * count
    builder = model.builder if model.tour.is_atomic else ArrivalBuilder(model.lattice, aligned=False)
    signs = (1, -1) if model.tour.is_atomic else (1,)
    derivatives = [np.array([_step_derivatives(model, builder, at, sign) for sign in signs]) for at in range(count)]

    adjoint, history = model.typical_train(), LapHistory(model)  # as a function, that train is 1
    slopes = np.zeros((len(signs), count, len(Visit._fields)))
    patience = min(round(SLOPES.patience + stationary.gain), SLOPES.most_patience)
    most_work = max(SLOPES.work_factor * (model.work + level.work), SLOPES.least_work)
    changes: list[float] = []
    while len(changes) < SLOPES.most_laps:
        progress.report(f"low rank: slopes, lap {len(changes) + 1}")
        start, effects = adjoint, np.empty((len(signs), count, DELAY + 1))
        for index in reversed(range(count)):
            effects[:, index] = _effects(model, index, trains[index], adjoint, derivatives[index])
            terms = _step_back(model, index, adjoint, states[index])
            adjoint = _without_started(rounding, terms, sketches[index], exact_under[index])
        before, slopes = slopes, _slopes(model, effects)
        changes.append(float(np.abs(slopes - before).max()))
        error = max(changes[-2:]) * stationary.gain
        laps_without_progress = len(changes) - np.argmin(changes)
        if not error > target or laps_without_progress > patience or (rounding.work > most_work and len(changes) > 2):
            break
        history.add(start, adjoint)
        adjoint = history.mixture(rounding, sketches[0], exact_under[0])
    return Gradient(slopes.mean(0), error + float(np.ptp(slopes, axis=0).max()) / 2)


def _step_back(model: ReducedModel, index: int, adjoint: Train, state: Array) -> TrainSum:
    """1 + ε h before a step, by the transposed step. The machine just started is still there, with one function."""
    step = model.steps[index]
    head = step.time_law.T.copy()  # [term, function]

    # Any term is 1 but for O(ε), and so can carry ε (w - E W).
    epsilon = SLOPES.epsilon / model.scale
    head[-1] += epsilon * step.wait
    head[-1, 0] -= epsilon * (state @ step.wait)
    matrices = Train.of([head[:, None], *(matrices.mT for matrices in step.ageing)])
    return TrainSum(np.ones((len(head), 1)), Train.of([JUST_STARTED, *adjoint]), matrices)


def _without_started(rounding: Rounding, terms: TrainSum, sketch: Train, law: Train) -> Train:
    """The result of `_step_back` as one train, with its last core merged into the one before."""
    law = law.followed_by(JUST_STARTED) if law else law
    *others, youngest, started = rounding.with_sketch(terms, sketch.followed_by(JUST_STARTED), law)
    return Train.of([*others, youngest @ started[:, 0]])


def _step_derivatives(model: ReducedModel, builder: ArrivalBuilder, index: int, sign: int) -> Array:
    """[perturbation, function, term]: the derivative of a step's `time_law`, with its `wait` as one more term.

    It is taken towards a longer time with the sign 1, and towards a shorter with -1.
    """
    tour, step = model.tour, model.steps[index]
    visit = tour.visits[index]

    def tables(changed: Visit) -> Array:
        arrival = builder.arrival(changed, bool(tour.most_waits[index]))
        return step.basis.dual @ np.c_[step.on_terms(arrival.step), arrival.wait]

    def derivative(name: str, lengthened: Callable[[float], ShiftedTime], sign: int = sign) -> Array:
        """By the one-sided difference of second order, (4 f(δ) - f(2δ) - 3 f(0)) / 2δ."""
        mean = getattr(visit, name).law.mean or np.inf
        if tour.is_atomic:
            delta = sign * SLOPES.atomic_step * min(tour.at_means, mean / SLOPES.difference_step)
        else:
            delta = sign * SLOPES.difference_step * min(model.lattice.points[1], mean)
        once, twice = (tables(visit._replace(**{name: lengthened(extra)})) for extra in (delta, 2 * delta))
        return (4 * once - twice - 3 * unchanged) / (2 * delta)

    def of_worker(name: str, time: ShiftedTime) -> Array:
        """Of the part beyond the offset. `_slopes` adds the offset's."""
        if time.law.is_constant:
            return np.zeros_like(unchanged)
        return derivative(name, lambda extra: time.scaled(1 + extra / time.law.mean))

    unchanged = tables(visit)
    run = visit.processing
    stretch = derivative("processing", run.delayed if run.law.is_constant else run.stretched)
    if tour.is_atomic:
        delay = stretch if run.law.is_constant else derivative("processing", run.delayed)
    else:
        # A longer offset is a shorter processing, so take that side. On the other, an atom at the least age, such as
        # a chance of no processing, would enter the lattice and count with the whole weight of its first point.
        delay = derivative("processing", run.delayed, -1)
    return np.array([of_worker("walk", visit.walk), stretch, of_worker("operation", visit.operation), delay])


def _effects(model: ReducedModel, index: int, train: Train, adjoint: Train, derivatives: Array) -> Array:
    """What each perturbation of a visit does to a lap's waiting, given the train before it and the adjoint after."""
    head, state = head_of(train)
    step = model.steps[index]
    terms = TrainSum(step.time_law.T @ head, train[1:].followed_by(JUST_STARTED), step.ageing)
    by_term = head @ contractions(terms, adjoint).T  # [function i, term q]: E φ_i (1 + ε h) after t_q
    bias = (by_term - by_term[:, :1]) * (model.scale / SLOPES.epsilon)  # a law's derivative has no mass, so 1 drops out
    return np.tensordot(derivatives, np.c_[bias, state])


def _slopes(model: ReducedModel, effects: Array) -> Array:
    """From the effects on the waiting, as [sign, machine, perturbation]. A worker's time also adds to the lap itself.

    To lengthen its offset is to shorten by as much the processing of every machine that runs meanwhile.
    """
    slopes, delays = effects[..., :DELAY].copy(), effects[::-1, :, DELAY]
    all_delays = delays.sum(1)
    for index, (walk, _, operation) in enumerate(model.tour.visits):
        slopes[:, index, WALK] += 1 - _share_of_offset(walk) * all_delays
        slopes[:, index, OPERATION] += 1 - _share_of_offset(operation) * (all_delays - delays[:, index])
    return slopes


def _share_of_offset(time: ShiftedTime) -> float:
    """In the mean. A time of 0 grows as a constant."""
    return time.offset / time.law.mean if time.law.mean else 1.0
