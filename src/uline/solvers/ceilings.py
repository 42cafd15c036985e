"""Hand-overs with a great many places, where nothing else bounds the stock.

Every method's work grows with the places. But unless the zones on its two sides nearly tie, such a stock keeps to one
end of its range: nearly empty if the supply is the slower, and nearly full otherwise. Further places then change only
the lead time. So the line is solved with few, and the answer shows whether those sufficed.

Let b be the mean wait there for a place, and s that for a piece. Without the one kind of wait or the other, the two
sides run apart, and the slower sets a pace that no number of places can beat. So the true cycle time is at most
min(b, s) below the one that was found.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from uline.model import Line, Separate, routes
from uline.model.staffing import MOST_PLACES, MOST_WIP
from uline.solvers.base import Solution

_ROOMS = (32, 128, 512, 2048)  # the free places that are tried. A stock that outgrows the last is all but a random walk
_MARGIN = 2  # times the room that a rough answer found enough. It squares the chance of reaching the far end
_NIL = 1e-9  # of the cycle time: a mean wait that a rough answer may take for none
_PINNED = 0.25  # of the room. A stock whose mean has a greater error may be on its way to the other end
_PIECE, _PLACE = 1, 3  # among the causes of a wait


class StandInFit(NamedTuple):
    """Whether a stand-in `is_faithful`, and how many more pieces lie in the line itself, in places that it lacks."""

    is_faithful: bool = True
    filled: int = 0


def narrowed(line: Line, room: int) -> Line:
    """The line with at most so many free places at each such hand-over. It is the line itself if none has more."""
    if all(places <= line.hand_overs[taker] + room for taker, places in line.ceilings.items()):
        return line
    assert isinstance(line.staffing, Separate)
    endless = dict.fromkeys(line.hand_overs, MOST_PLACES)
    unbounded = routes.reached(line.zones, line.hand_overs, endless, line.is_synchronised)
    given = line.staffing.ceilings(len(line))
    places = given | {taker: min(given[taker], line.hand_overs[taker] + room) for taker in unbounded}
    return line if places == given else replace(line, staffing=replace(line.staffing, max_wip=list(places.values())))


def stand_in(line: Line, solve_roughly: Callable[[Line], Solution]) -> Line:
    """The line to solve in this one's place: itself, unless few places do as well or its own are beyond any method."""
    for room in _ROOMS:
        if (roomier := narrowed(line, _MARGIN * room)) is line:
            return line
        rough = solve_roughly(few := narrowed(line, room))
        if _is_pinned(line, few, rough) and _lost(line, few, rough) <= _NIL * rough.cycle_time:
            return roomier
    return line if max(line.ceilings.values()) <= MOST_WIP else roomier


def is_faithful(line: Line, few: Line, solution: Solution) -> bool:
    """Whether the places that `few` lacks cost less than the error of its solution."""
    is_slight = _lost(line, few, solution) <= max(solution.error, _NIL * solution.cycle_time)
    return is_slight and _is_pinned(line, few, solution)


def fit(line: Line, few: Line, solution: Solution) -> StandInFit:
    """As the solution of `few` shows it."""
    full = (taker for taker, (blocked, starved) in _waits(line, few, solution).items() if blocked > starved)
    return StandInFit(
        is_faithful(line, few, solution), sum(line.ceilings[taker] - few.ceilings[taker] for taker in full)
    )


def _lost(line: Line, few: Line, solution: Solution) -> float:
    """Σ min(b, s)."""
    return sum(map(min, _waits(line, few, solution).values()))


def _is_pinned(line: Line, few: Line, solution: Solution) -> bool:
    """Whether each stock is known to keep to one end. A short run of zones that tie may meet only one."""
    assert solution.lead_time_error is not None
    return all(
        max(waits) >= max(solution.wait_errors[taker - 1 : taker + 1])
        and solution.lead_time_error <= _PINNED * (few.ceilings[taker] - few.hand_overs[taker]) * solution.cycle_time
        for taker, waits in _waits(line, few, solution).items()
    )


def with_all_places(line: Line, few: Line, solution: Solution) -> Solution:
    """The line's solution, from that of its stand-in. Unless that is faithful, little but c is known."""
    waits, cycle_time = _waits(line, few, solution), solution.cycle_time
    lost, (is_sure, filled) = _lost(line, few, solution), fit(line, few, solution)
    further = {taker: line.ceilings[taker] - few.ceilings[taker] for taker in waits}
    error = solution.error + lost

    assert solution.lead_time is not None and solution.lead_time_error is not None
    lead_time_error = solution.lead_time_error + filled * error + sum(further.values()) * cycle_time * (not is_sure)
    for taker, own in waits.items():
        at_far_end = min(own) / max(*own, _NIL * cycle_time)  # about that share of the time
        lead_time_error += at_far_end * few.ceilings[taker] * cycle_time
    moved = 2 * lost if is_sure else sum(map(sum, waits.values()))
    solution = replace(
        solution,
        accuracy="bounded" if lost and solution.accuracy == "exact" else solution.accuracy,
        error=error,
        wait_errors=tuple(own + moved for own in solution.wait_errors),
        lead_time=solution.lead_time + filled * cycle_time,
        lead_time_error=lead_time_error,
    )
    if is_sure:
        return solution
    return replace(
        solution,
        waits=solution.waits and tuple(map(unknown, solution.waits)),
        gap=solution.gap and unknown(solution.gap),
        sd_error=solution.sd_error and solution.sd_error + (solution.cycle_time_sd or 0.0),
        shortfall=f"the stock at a hand-over wanders over more than {_MARGIN * _ROOMS[-1]:,} places",
    )


def unknown(distribution: Any) -> Any:
    """The same, with an error that promises nothing."""
    return replace(distribution, error=1.0)


def _waits(line: Line, few: Line, solution: Solution) -> dict[int, tuple[float, float]]:
    """b and s at each hand-over that has lost places."""
    causes = solution.wait_causes
    assert causes is not None, "every method for several workers gives them"
    lacking = (taker for taker, places in few.ceilings.items() if places < line.ceilings[taker])
    return {taker: (causes[taker - 1][_PLACE], causes[taker][_PIECE]) for taker in lacking}
