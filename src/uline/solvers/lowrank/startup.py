"""The first laps after start-up, when every machine holds a finished piece: X_{n+1} = lap(X_n), with no acceleration.

Nobody waits in the first lap. Once the changes d of the state fall geometrically, at the rate ρ, all later laps are
within  τ d / (1 - ρ)  of the present one, with τ as in `fixed_point`. It stands for them if that is little enough.
"""

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime import progress
from uline.solvers.base import Laps, Request
from uline.solvers.lowrank.fixed_point import time_per_residual
from uline.solvers.lowrank.laps import JUST_STARTED, head_of, lap, mean_waits
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import ITERATION
from uline.solvers.lowrank.refinement import Refinement, SolvedLevel, Target, refinements
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.train import EMPTY, Train, TrainSum

_TINY = 1e-300  # keeps 0 / 0 out of a ratio of changes


def first_laps(tour: ShiftedTour, cycles: int, request: Request) -> Laps:
    """Two or more laps, to the tolerance if the budget allows."""
    levels: Refinement[None] = next(refinements(tour, request, lambda model, _, aim: _follow(model, cycles, aim)))
    waits = np.clip(levels.fine.waits, 0, tour.most_waits)
    times = tour.busy_time + waits.sum(1)
    clipped = np.abs(times - levels.fine.times).max()
    error = min(levels.error + clipped, tour.most_waits.sum())
    return Laps("estimated", times, waits, float(error), levels.work)


def _follow(model: ReducedModel, cycles: int, target: Target) -> SolvedLevel[None]:
    """The laps at one level."""
    at_ends = Rounding(model.level, thorough=True)  # for the first lap and the last, whose trains are shorter
    rounding = Rounding(model.level, thorough=True)
    train = _first_lap(model, at_ends)
    waits, own_error = np.zeros((cycles, len(model.steps))), 0.0
    changes: list[float] = []
    for cycle in range(1, cycles):
        progress.report(f"low rank: level {model.level.number + 1}, start-up", cycle / cycles)
        if cycle == cycles - 1:
            waits[cycle] = _last_lap(model, train, at_ends)
            break
        before = train
        train, states = lap(model, train, rounding)
        waits[cycle] = mean_waits(model, states)
        changes.append(float(np.linalg.norm(model.marginals(train) - model.marginals(before))))
        if not np.isfinite(changes[-1]):
            waits[cycle] = np.nan
            break
        if len(changes) >= ITERATION.decay_laps + 2:
            latest = max(changes[-2:])  # of two laps, since changes may alternate
            earlier = max(changes[-2 - ITERATION.decay_laps : -ITERATION.decay_laps])
            rate = min((latest / (earlier + _TINY)) ** (1 / ITERATION.decay_laps), 1.0)
            to_come = time_per_residual(model) * latest / max(1 - rate, 1 / (cycles - cycle))
            if to_come <= target.iteration_error or latest <= rounding.dropped or rounding.work > target.budget:
                waits[cycle:], own_error = waits[cycle], to_come
                break
    dropped, rank = max(at_ends.dropped, rounding.dropped), max(at_ends.rank, rounding.rank)
    return SolvedLevel(model, waits, own_error, dropped, rank, at_ends.work + rounding.work, None)


def _first_lap(model: ReducedModel, rounding: Rounding) -> Train:
    """The train after the lap in which nobody waits. It has no head, and grows by a machine at each step."""
    train = EMPTY
    for index in range(1, len(model.steps)):
        step = model.steps[index]
        weights = step.on_terms(model.arrivals[index].without_wait)[:, None]
        terms = TrainSum(weights, train.followed_by(JUST_STARTED), step.ageing[-index:])
        train = rounding.after_step(-index, terms)  # negative, to keep these sketches from the last lap's
    return train


def _last_lap(model: ReducedModel, train: Train, rounding: Rounding) -> Array:
    """The waits of a lap after which nothing is asked, so that a machine is dropped once it has been visited."""
    states = []
    for index, step in enumerate(model.steps):
        head, state = head_of(train)
        states.append(state)
        to_visit = train[1:] if index else train[1:].followed_by(JUST_STARTED)
        if to_visit:
            train = rounding.after_step(index, TrainSum(step.time_law.T @ head, to_visit, step.ageing[: len(to_visit)]))
    return mean_waits(model, states)
