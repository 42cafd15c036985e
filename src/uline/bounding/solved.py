"""The bounds that take a solver or a like effort, within a small fixed budget of work."""

import math
from contextlib import suppress
from dataclasses import replace

from uline.bounding.direct import DirectBounds, TourBounds, greatest
from uline.bounding.refinement import ROUNDING, Estimate
from uline.bounding.second_lap import TOL as SECOND_LAP_TOL, second_lap_waits
from uline.errors import LimitError
from uline.model import Line
from uline.solvers import selection
from uline.solvers.base import Figure, Request

# The solvers that follow a tour lap by lap without sampling. A bound's value must not be statistical.
_DETERMINISTIC = selection.providers(Figure.START_UP, at_least="estimated")
_PROVEN = selection.providers(Figure.START_UP, at_least="bounded")
_SECOND_LAP = Request(tol=1e-9, budget=0.1)
_ROUGHEST = 1e-3  # the greatest relative error with which a second lap is given
_OTHER_STARTS_BUDGET = 0.02  # for solving the line once from each machine
_ZONE_TOL, _ZONES_BUDGET = 1e-7, 0.3
_MOST_ZONES = 20  # for which the solvers are asked, since an offer takes work too


def second_lap(direct: DirectBounds) -> Estimate:
    """The survey's `upper`, the mean of the second lap after start-up. Raises `LimitError` with the reason."""
    line, bounds = direct.line, direct.tours[0]
    if line.workers > 1:
        raise LimitError("it is for one worker; with several, the survey's upper bound is upper_independent")
    if _independent(bounds):
        return bounds.upper
    if line.single_tour is None:
        raise LimitError("no method follows the second lap exactly where machines stand side by side")
    with suppress(LimitError):
        return _by_solver(line)
    low, high = bounds.one_machine, bounds.upper  # the second lap lies between these two
    between = Estimate(high.value, high.value - low.value + max(low.error, high.error))
    if between.error <= SECOND_LAP_TOL * direct.scale:
        return between
    try:
        waits, error = second_lap_waits(bounds.tour, direct.scale)
    except LimitError:
        error = math.inf
    if min(error, between.error) > _ROUGHEST * high.value:
        raise LimitError("the second lap of this line takes more work than a bound may")
    if error >= between.error:
        return between
    return Estimate(min(max(bounds.tour.length + waits, low.value), high.value), error + high.error)


def best_second_lap(direct: DirectBounds, from_first: Estimate) -> Estimate | None:
    """The least second lap over the machines at which a lap may start, where that is new and quick."""
    if _independent(direct.tours[0]):
        return None
    line = direct.tours[0].tour.alone(direct.line)
    with suppress(LimitError):
        if selection.least_work(line, _ZONE_TOL, _PROVEN) <= _OTHER_STARTS_BUDGET / len(line):
            turned = (replace(line, machines=(*line.machines[k:], *line.machines[:k])) for k in range(1, len(line)))
            laps = (from_first, *map(_by_solver, turned))
            value, error = greatest([Estimate(-value, error) for value, error in laps])
            return Estimate(-value, error)
    return None


def slowest_zone(direct: DirectBounds, known: float) -> Estimate | None:
    """The greatest cycle time of a zone taken alone, over the zones that can beat `known` and that the budget buys."""
    budget, found = _ZONES_BUDGET, []
    zones = [zone for zone in direct.tours if len(zone.tour) > 1 and zone.at_means]  # `lower` is exact for the others
    for zone in sorted(zones, key=lambda zone: zone.lower.value, reverse=True)[:_MOST_ZONES]:
        line = zone.tour.alone(direct.line)
        try:
            work = selection.least_work(line, _ZONE_TOL, _DETERMINISTIC)
            if work > budget or zone.upper.value - zone.upper.error <= known * (1 + _ZONE_TOL):
                continue
            solution = selection.best_answer(line, Request(_ZONE_TOL, budget), _DETERMINISTIC).solution
        except LimitError:  # the solvers may have spent all that was left
            break
        found.append(Estimate(solution.cycle_time, solution.error))
        budget, known = budget - max(work, solution.work), max(known, solution.cycle_time)
    return greatest(found) if found else None


def _independent(bounds: TourBounds) -> bool:
    """Whether the Y_k are independent, so that `upper` is `upper_independent`."""
    tour = bounds.tour
    if len(tour) == 1 and tour.counts[0] == 1:
        return True
    return max(tour.counts) == 1 and all(time.is_constant for time in tour.lap[0])


def _by_solver(line: Line) -> Estimate:
    laps = selection.affordable_start_up(line, 2, _SECOND_LAP, _PROVEN)
    value = float(laps.cycle_time[1])
    return Estimate(value, laps.error + ROUNDING * value)
