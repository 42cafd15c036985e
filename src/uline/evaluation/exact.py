"""The cycle time as a fraction: who gives it, and for which parts of a line.

A chain is finite only where nothing drifts apart, so two kinds of line are taken apart first.

- Where stock can pile up, the zones form closed *groups*, each of consecutive machines. A group that is quicker than
  its supply keeps that pace, and one that is slower is in the end never short of pieces. So the time between two visits
  to a group is the greatest cycle time that it, or any group before it, would have alone.
- Equal carousel workers whose number has a factor g in common with every `count` form g *teams* that never meet.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from uline.errors import LimitError
from uline.model import Carousel, Layout, Line, Separate
from uline.model.features import CAROUSEL, UNEQUAL_WORKERS
from uline.numerics.rational import printable
from uline.runtime.options import option
from uline.solvers import selection
from uline.solvers.base import Figure, Request, Solver
from uline.solvers.selection import Answer, Vet

_RULE = (
    "A fraction needs a chain that is rational and not too large: every time must be of phase type or 0, "
    "or else every time must have finitely many values."
)


class ExactAnswer(NamedTuple):
    """The method that found the fraction, and a solution in floats whose cycle time is that fraction, rounded."""

    method: str
    fraction: Fraction
    answer: Answer


def exact_answer(line: Line, method: str, request: Request, vet: Vet) -> ExactAnswer:
    """The other figures are by the same method if it takes the whole line, and otherwise by the best for them."""
    solvers, groups = selection.allowed(method, Figure.FRACTION), _groups(line)
    parts = {group: part for group in groups if (part := _alone(line, group))}
    teams = _teams(line)
    takers = {group: _taker(_one_team(part, teams), solvers) for group, part in parts.items()}
    alone = {group: _fraction(takers[group], _one_team(part, teams)) / teams for group, part in parts.items()}
    slowest = max(alone, key=alone.__getitem__)
    solver, fraction = takers[slowest], alone[slowest]

    try:
        answer = selection.best_answer(line, request, [solver], vet)
    except LimitError:
        answer = selection.best_answer(line, request, vet=vet)
    cycle_time = float(fraction)
    rounding = float(abs(Fraction(cycle_time) - fraction))
    solution = replace(answer.solution, accuracy="exact", cycle_time=cycle_time, error=rounding, shortfall=None)
    if len(groups) > 1:
        paces = accumulate((alone.get(group, 0) for group in groups), max)
        periods = tuple(float(pace) for group, pace in zip(groups, paces, strict=True) for _ in group)
        solution = replace(solution, periods=periods)
    return ExactAnswer(solver.name, printable(fraction), answer._replace(solution=solution))


def _taker(line: Line, solvers: Sequence[Solver]) -> Solver:
    """The first that does not refuse the line."""
    causes = []
    for solver in solvers:
        if not (refusal := solver.offer(line, solver.default_tol).refusal):
            return solver
        causes.append(f"For {solver.name}, {refusal.rstrip('.')}.")
    raise LimitError(f"this line has no exact fraction within reach. {_RULE} {' '.join(causes)} {_way_out()}")


def _fraction(solver: Solver, line: Line) -> Fraction:
    try:
        return solver.fraction(line)
    except LimitError as error:
        cause = str(error).rstrip(".")
        raise LimitError(f"this line has no exact fraction within reach: {cause}. {_way_out()}") from None


def _way_out() -> str:
    return f"Leave out {option('exact')} for a decimal answer with its error."


def _groups(line: Line) -> list[range]:
    """The machines of each closed group of zones, from the entrance on."""
    if line.is_closed:
        return [range(len(line))]
    groups: list[range] = []
    for first, last in sorted((min(zone), max(zone)) for zone in line.zones):
        if groups and first in groups[-1]:
            groups[-1] = range(groups[-1].start, max(groups[-1].stop, last + 1))
        else:
            groups.append(range(first, last + 1))
    return groups


def _alone(line: Line, group: range) -> Line | None:
    """The line of this group only, with pieces to hand at its entrance. None if all its times are 0.

    Its pieces are numbered from its own entrance. That shifts a sequence and all periodic work alike.
    """
    if len(group) == len(line):
        return line
    if not any(time.mean for place in group for time in line.stations[place]):
        return None
    workers = [worker for worker, zone in enumerate(line.zones) if zone[0] in group]
    staffing = Separate(
        zones=[[machine - group.start + 1 for machine in line.zones[worker]] for worker in workers],
        wip=[wip for taker, wip in line.hand_overs.items() if taker in group[1:]] or 1,
        time_factor=[line.factors[worker] for worker in workers],
    )
    machines = [replace(line.machines[place], name=line.names[place]) for place in group]
    if line.layout is None:
        return replace(line, machines=machines, staffing=staffing)
    machines[-1] = replace(machines[-1], walk=None)  # which is that to the next group, and is never taken
    return replace(line, machines=machines, staffing=staffing, layout=_layout_of(line.layout, group, len(line)))


def _layout_of(layout: Layout, group: range, machines: int) -> Layout:
    if layout.walk_times:
        return replace(layout, walk_times=[[layout.walk_times[start][end] for end in group] for start in group])
    if layout.positions:
        return replace(layout, positions=[layout.positions[place] for place in group])
    positions = [[float(f"{at:.15g}") for at in layout.position(place, machines)] for place in group]  # 3 × 0.1 is 0.3
    return replace(layout, positions=positions, shape=None, spacing=None, width=None)


def _teams(line: Line) -> int:
    """g. Workers who differ, or whose pieces do, are kept in order by the model, and so are one team."""
    if not CAROUSEL.is_in(line) or UNEQUAL_WORKERS.is_in(line) or line.rules:
        return 1
    return math.gcd(line.workers, *(machine.count for machine in line.machines))


def _one_team(line: Line, teams: int) -> Line:
    """With its own machines. It makes every g-th product."""
    if teams == 1:
        return line
    workers = line.workers // teams
    machines = [replace(machine, count=machine.count // teams) for machine in line.machines]
    return replace(line, machines=machines, staffing=Carousel(workers, line.factors[:workers]))
