"""The long run: each wait is a function of the state before an operation, so every figure is a finite sum.

Over a zone whose machines J workers share,  J c = Σ (E W + E S + E R).
"""

import math
from contextlib import suppress

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF
from uline.solvers.base import Figure, Request, Solution
from uline.solvers.discrete import cost
from uline.solvers.discrete.atoms import Atoms
from uline.solvers.discrete.chain import Stage, from_start_up
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.gap import gap_distribution, gap_sd
from uline.solvers.discrete.stationary import LongRun, long_run
from uline.solvers.discrete.steps import PROCESSING, Round
from uline.solvers.discrete.ticks import Ticks

_SUMMING_ROUNDOFFS = 8  # in the means of the laws, and their sum
_GAP_SOLVES, _LEAST_GAP_WORK = 2.0, 0.5  # the gap's own chain may take so many times the solve's work, or this much


def settle(round_: Round, account: Account) -> LongRun:
    """List the chain, and find its long-run law."""
    return long_run(from_start_up(round_.steps, account, cost.USUAL_LAPS), account)


def solution(round_: Round, found: LongRun, request: Request, account: Account) -> Solution:
    """All that is reported of a long-run law."""
    line, unit, stages = round_.line, round_.unit, found.chain.stages
    visits: list[list[int]] = [[] for _ in line.machines]
    for number, machine in round_.operations():
        visits[machine].append(number)
    waits = [Atoms.of([(waiting(stages[at]), found.laws[at]) for at in own], unit) for own in visits]
    causes = [
        unit.times(np.mean([found.laws[at].values @ _by_cause(stages[at]) for at in own], axis=0)) for own in visits
    ]

    moved = moved_by_ticks(round_)
    zone, sharing = exit_zone(round_)
    busy = sum(handwork(round_, zone)) / round_.products
    cycle_time = (busy + math.fsum(waits[machine].mean() for machine in zone)) / sharing
    error = math.fsum(waits[machine].mean_error for machine in zone) / sharing
    error += _SUMMING_ROUNDOFFS * ROUNDOFF * cycle_time + 2 * moved

    sd = sd_error = gap = None
    if request.wants_spread:
        sd, sd_error = gap_sd(round_, found, cycle_time, error)
    if Figure.GAP in request.figures:
        own_account = Account(max(_GAP_SOLVES * account.spent, _LEAST_GAP_WORK))
        with suppress(LimitError):
            gap = gap_distribution(round_, found, own_account)
        account.spent += own_account.spent
    return Solution(
        accuracy="bounded",
        cycle_time=cycle_time,
        error=error,
        mean_waits=tuple(wait.mean() for wait in waits),
        wait_errors=tuple(wait.mean_error + moved for wait in waits),
        waits=tuple(waits),
        wait_causes=tuple(tuple(own.tolist()) for own in causes),
        cycle_time_sd=sd,
        gap=gap,
        sd_error=sd_error and sd_error + moved,
        counts={"states": found.states, "classes": found.classes, "tick": float(unit.length)},
        work=account.spent,
        shortfall="rounding allows no more digits" if error > request.tol * cycle_time else None,
    )


def waiting(stage: Stage) -> Ticks:
    """The wait in each state before an operation. The worker's arrival is the reference, and so 0."""
    return stage.states[:, stage.step.inputs].max(axis=1)


def exit_zone(round_: Round) -> tuple[tuple[int, ...], int]:
    """The tour that unloads the last machine, and how many workers share it."""
    line = round_.line
    return next(zone for zone in line.zones if len(line) - 1 in zone), line.workers // len(line.zones)


def handwork(round_: Round, zone: tuple[int, ...]) -> list[float]:
    """For each product of a round, Σ (E S + E R) over these machines."""
    means: list[list[float]] = [[] for _ in range(round_.products)]
    for step in round_.steps:
        if step.kind != PROCESSING and round_.events[step.event].machine in zone:
            means[step.event // len(round_.line)].append(step.law.mean)
    return [math.fsum(own) for own in means]


def moved_by_ticks(round_: Round) -> float:
    """What putting the times on ticks adds to a round at most. It is 0 for times that were typed as decimals."""
    return math.fsum(round_.unit.miss(step.law) for step in round_.steps)


def _by_cause(stage: Stage) -> Ticks:
    """[state, cause]: for the machine, a piece, another worker. The worker ahead comes first, and a piece last."""

    def latest(*but: str) -> Ticks:
        return stage.states[:, stage.step.inputs[[kind not in but for kind in stage.step.input_kinds]]].max(axis=1)

    free, finished, begun = latest("machine", "piece"), latest("piece"), latest()
    return np.column_stack([finished - free, begun - finished, free])
