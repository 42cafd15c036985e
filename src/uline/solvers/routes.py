"""One worker on a route of their own, for the solvers that follow a single tour.

Such a worker never waits for a piece or a place, since nobody else could bring or free one. So the line runs as the
ordinary line whose machines stand in walking order.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from uline.model import Carousel, Line
from uline.model.features import ROUTES
from uline.numerics.distributions import Accuracy
from uline.solvers.base import Correlations, Figure, Laps, Offer, Slopes, Solution

Method = TypeVar("Method", bound=Callable[..., Any])


def on_any_route(method: Method) -> Method:
    """Let a solver's method see the ordinary line, and renumber its answer. Not for `time_in_line`."""

    @wraps(method)
    def rerouted(solver: Any, line: Line, *arguments: Any, **named: Any) -> Any:
        if not ROUTES.is_in(line):
            return method(solver, line, *arguments, **named)
        order = list(line.zones[0])
        # Gaps are taken at the end of a tour, so it is turned to end at the exit. That changes only how the line
        # starts. But a line of constant times never forgets that, and all its gaps are alike anyway.
        if method.__name__ != "transient" and not line.is_constant:
            after_exit = order.index(len(line) - 1) + 1
            order = order[after_exit:] + order[:after_exit]
        machines = [replace(line.machines[at].at_station(line.stations[at]), name=line.names[at]) for at in order]
        walked = replace(line, machines=machines, staffing=Carousel(1, line.factors), layout=None)
        return _renumbered(method(solver, walked, *arguments, **named), np.argsort(order).tolist())

    return cast(Method, rerouted)


def on_its_route(line: Line, figures: Mapping[Figure, Accuracy]) -> Mapping[Figure, Accuracy]:
    """Of these figures, those that the ordinary line gives. On a route, pieces take another way than the worker."""
    if not ROUTES.is_in(line):
        return figures
    return {figure: accuracy for figure, accuracy in figures.items() if figure is not Figure.TIME_IN_LINE}


def _renumbered(answer: Any, places: list[int]) -> Any:
    """`places` has each machine's place in the tour."""

    def in_order(values: Sequence[Any] | None) -> Any:
        return None if values is None else tuple(values[place] for place in places)

    match answer:
        case Offer() | Correlations():
            return answer
        case Solution():
            by_machine = ("mean_waits", "wait_errors", "waits", "wait_causes")
            changes = {key: in_order(getattr(answer, key)) for key in by_machine}
            return replace(answer, **changes, lead_time=None, lead_time_error=None)
        case Laps():
            return replace(answer, mean_wait=answer.mean_wait[:, places])
        case Slopes(processing=processing, operation=operation, walk=walk, if_longer=if_longer):
            longer = None if if_longer is None else if_longer[:, places]
            return replace(
                answer, processing=processing[places], operation=operation[places], walk=walk[places], if_longer=longer
            )
    return tuple(_renumbered(part, places) for part in answer)
