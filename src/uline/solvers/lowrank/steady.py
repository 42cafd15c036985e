"""The long run: c = Σ(E S + E R) + Σ E W_k under the stationary law, refined to a tolerance, with every figure's error.

Any other figure's error starts from its change between the last two levels, times the factor that `refinement`
gives. Each figure adds what that change cannot show.
"""

import math
from collections.abc import Iterator

import numpy as np

from uline.solvers.base import Figure, Request, Solution
from uline.solvers.lowrank import ties
from uline.solvers.lowrank.fixed_point import FixedPoint, iterate
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import REFINEMENT
from uline.solvers.lowrank.refinement import Refinement, SolvedLevel, Target, polished, refinements, unless_unstable
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.spread import gap_sd
from uline.solvers.lowrank.waits import sharing, wait_distributions

StationaryLevel = SolvedLevel[FixedPoint]


def stationary(tour: ShiftedTour, request: Request, for_slopes: bool = False) -> Iterator[Refinement[FixedPoint]]:
    """The stationary law at the level that reaches the tolerance, and then at finer ones."""
    return refinements(tour, request, _solve_level, for_slopes)


def long_run(tour: ShiftedTour, request: Request) -> Solution:
    """The answer at the tolerance, or beyond it if a figure that will be read is still rough there."""
    wanted = request.figures & {Figure.WAITS, Figure.SD}
    return polished(
        stationary(tour, request),
        lambda levels: solution(tour, request, levels),
        lambda found: max(map(found.roughness, wanted), default=0.0),
    )


def _solve_level(model: ReducedModel, coarse: StationaryLevel | None, target: Target) -> StationaryLevel:
    rounding = Rounding(model.level)
    if coarse is None:
        found = iterate(model, model.typical_train(), rounding, target)
    else:
        # An iteration that has not yet met a slow mode cannot know of it, so it is told.
        gain = max(coarse.detail.gain, ties.laps_to_settle(model.tour, coarse.times[0] + coarse.own_error))
        found = iterate(model, model.prolonged(coarse.detail.train, coarse.model), rounding, target, gain)
        found = found._replace(laps=coarse.detail.laps + found.laps)
    cycle_time = model.tour.busy_time + found.waits.sum()
    below_bound = max(model.tour.at_means - cycle_time - found.error, 0)
    own_error = found.error + REFINEMENT.outside_factor * below_bound
    return SolvedLevel(model, found.waits[None], own_error, rounding.dropped, rounding.rank, rounding.work, found)


def solution(tour: ShiftedTour, request: Request, levels: Refinement[FixedPoint]) -> Solution:
    """The answer that these levels give. Where the elementary bounds are nearer than its error, they set the error."""
    fine = levels.fine
    total = float(np.clip(fine.detail.waits.sum(), 0, tour.most_waits.sum()))
    waits = sharing(total, np.clip(fine.detail.waits, 0, tour.most_waits), tour.most_waits)
    cycle_time = tour.busy_time + math.fsum(waits)
    to_bounds = max(cycle_time - tour.at_means, tour.busy_time + tour.most_waits.sum() - cycle_time)
    error = min(levels.error, to_bounds + REFINEMENT.bounds_roundoff * cycle_time)

    wait_errors = np.maximum(waits, tour.most_waits - waits)
    coarse = levels.coarse if math.isfinite(levels.error) else None
    if coarse:
        changes = np.abs(fine.detail.waits - coarse.detail.waits)
        changes = changes + changes.mean()  # one machine's may be small by chance
        unsettled = fine.detail.wait_error + error + np.abs(waits - fine.detail.waits)
        wait_errors = np.minimum(wait_errors, levels.error_per_change * changes + unsettled)
    in_doubt = ties.shares_in_doubt(tour, cycle_time, error)
    all_waiting = cycle_time - tour.busy_time + error
    wait_errors = np.maximum(wait_errors, np.minimum(in_doubt * all_waiting, tour.most_waits))

    sd = sd_error = None
    if coarse and Figure.SD in request.figures:
        with unless_unstable():
            sd, sd_error = gap_sd(levels, in_doubt.max())
    return Solution(
        accuracy="estimated",
        cycle_time=cycle_time,
        error=float(error),
        mean_waits=tuple(waits.tolist()),
        wait_errors=tuple(wait_errors.tolist()),
        waits=wait_distributions(levels, waits, in_doubt),
        cycle_time_sd=sd,
        sd_error=sd_error,
        counts={
            "levels": fine.model.level.number + 1,
            "laps": fine.detail.laps,
            "rank": fine.rank,
            "basis": max(step.basis.size for step in fine.model.steps),
            "nodes": max(len(step.nodes) for step in fine.model.steps),
        },
        work=levels.work,
        shortfall=levels.shortfall if error > request.tol * cycle_time else None,
    )
