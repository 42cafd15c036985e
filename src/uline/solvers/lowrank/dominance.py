"""Machines that a neighbour makes irrelevant to the cycle time.

Let the worker pass between two machines j and k, in either order, in a constant time and without waiting at any
other. Let k's operation be constant too. Then j *dominates* k if

    the greatest I_k + S_k  ≤  the least I_j + S_j.

A critical path that stays some laps with k could stay those laps with j, and would be no shorter. So the cycle time is
the same without k's processing. If k comes after j and the two do not tie, the worker never waits for k in the long
run, and no figure changes at all. Otherwise the worker may wait for k, and then waits as much less for j.

Such neighbours often have the very same age. Their joint law then lies on a diagonal, which no train of low rank holds.
So the whole line gets little work, and gives only the gap's sd and the shares of those waits. The *essential* line,
without the dominated machines, gives the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from uline.model import Station
from uline.model.laws import Constant
from uline.solvers.base import Request, Solution
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import DOMINANCE, OFFSETS
from uline.solvers.lowrank.waits import Wait, sharing

_ONWARD, _BACK = 1, -1  # the directions from a machine in which its dominator may stand


def solution(
    stations: Sequence[Station], request: Request, solve: Callable[[Sequence[Station], Request], Solution]
) -> Solution:
    """The answer of `solve`, which is spared the dominated machines as far as the figures allow."""
    whole = _without(stations, dominators(stations, [_BACK], 1 - DOMINANCE.tie))
    dominating = dominators(whole, [_ONWARD, _BACK], 1 + DOMINANCE.tie)
    if not dominating:
        return solve(whole, request)
    budget = min(DOMINANCE.share_of_budget * request.budget, DOMINANCE.most_work)
    rough = solve(whole, replace(request, budget=budget))
    essential = solve(_without(whole, dominating), replace(request, budget=request.budget - rough.work))
    is_better = essential.shortfall is None or essential.error < rough.error
    return replace(_merged(rough, essential, dominating) if is_better else rough, work=rough.work + essential.work)


def dominators(stations: Sequence[Station], directions: Sequence[int], leeway: float) -> dict[int, int]:
    """For each dominated machine, the one that stands for it in the end. `leeway` multiplies the dominator's I + S."""
    if not any(station.operation.is_constant for station in stations):
        return {}
    awaited = set(np.flatnonzero(ShiftedTour.of(stations).most_waits).tolist())
    cycles = {k: _own_cycle(stations[k]) for k in awaited}
    found: dict[int, int] = {}
    while True:
        pairs = ((k, _neighbour(stations, awaited, k, way)) for k in sorted(awaited) for way in directions)
        pair = next(((k, j) for k, j in pairs if j is not None and cycles[k][1] <= leeway * cycles[j][0]), None)
        if pair is None:
            return found
        dominated, dominator = pair
        awaited.remove(dominated)
        found = {k: dominator if j == dominated else j for k, j in found.items()} | {dominated: dominator}


def _neighbour(stations: Sequence[Station], awaited: set[int], start: int, direction: int) -> int | None:
    """The next awaited machine in this direction, if all times up to it are constant, the first operation included."""
    place = start
    for _ in range(len(stations) - 1):
        onward = (place + direction) % len(stations)
        walk = stations[place if direction == _ONWARD else onward].walk
        if not (stations[place].operation.is_constant and walk.is_constant):
            return None
        if (place := onward) in awaited:
            return place
    return None


def _own_cycle(station: Station) -> tuple[float, float]:
    """The least and the greatest I + S, but for a negligible chance."""
    runs, operations = (law.span(OFFSETS.negligible_wait) for law in (station.processing, station.operation))
    return runs[0] + operations[0], runs[1] + operations[1]


def _without(stations: Sequence[Station], dominated: dict[int, int]) -> list[Station]:
    return [own._replace(processing=Constant(0)) if k in dominated else own for k, own in enumerate(stations)]


def _merged(whole: Solution, essential: Solution, dominating: dict[int, int]) -> Solution:
    """The essential line's answer, with the whole line's sd and its shares of each dominator's wait."""
    assert whole.waits is not None and essential.waits is not None
    means, errors, waits = np.array(essential.mean_waits), np.array(essential.wait_errors), list(essential.waits)
    for dominator in set(dominating.values()):
        group = [dominator, *(k for k, j in dominating.items() if j == dominator)]
        total, rough = essential.mean_waits[dominator], np.take(whole.mean_waits, group)
        means[group] = sharing(total, rough, np.maximum(rough, total))
        most_errors = total + essential.wait_errors[dominator]
        errors[group] = np.minimum(np.take(whole.wait_errors, group) + np.abs(means[group] - rough), most_errors)
        for k in group:
            wait = whole.waits[k]
            waits[k] = replace(wait, first_moment=float(means[k])) if isinstance(wait, Wait) else wait
    return replace(
        essential,
        mean_waits=tuple(means.tolist()),
        wait_errors=tuple(errors.tolist()),
        waits=tuple(waits),
        cycle_time_sd=whole.cycle_time_sd,
        sd_error=whole.sd_error,
    )
