"""The gap between two products: its distribution from a small chain of its own, and its sd from the main one.

The reference of the state after a product's last operation is the moment at which it was finished. So the gap is the
sum of the reference's advances up to the next such state.
"""

import math

import numpy as np

from uline.solvers.discrete import cost
from uline.solvers.discrete.atoms import Atoms
from uline.solvers.discrete.chain import StagedChain, onward
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.moments import moments
from uline.solvers.discrete.period import Period
from uline.solvers.discrete.stationary import LongRun, carried
from uline.solvers.discrete.visits import Enclosure


def gap_distribution(period: Period, found: LongRun, account: Account) -> Atoms:
    """Raises `LimitError` where the states, which now hold the time since the last product, are too many."""
    cases = []
    account.spent += cost.TIMINGS.step * len(period.round.steps)
    for exit_ in period.exits:
        after = (exit_ + 1) % len(found.laws)
        chain, ends = onward(period.to_next_product(exit_), found.chain.stages[after].states, account)
        law = found.laws[after]
        for stage in chain.stages:
            law = carried(law, stage)
        account.spent += 2 * chain.lap_work
        cases.append((ends[:, 1], law))
    return Atoms.of(cases, period.unit)


def gap_sd(period: Period, found: LongRun, cycle_time: float, error: float) -> tuple[float, float]:
    """The sd and its proven error, given the cycle time and its error.

    With m(x) and v(x) the mean and the variance of the gap that begins in state x,

        Var G = E [v + (m - t)²] - (E G - t)²        for any t.
    """
    gaps, tick = between_exits(period, found), float(period.unit.length)
    square = square_error = mean_error = 0.0
    for chain, law in gaps:
        gap = moments(chain.stages)
        squares = gap.variances + (gap.means - cycle_time / tick) ** 2
        square += float(np.sum(law.values * squares)) / len(gaps)
        square_error += float((law.errors + gap.roundoff * law.values) @ squares) / len(gaps)
        mean_error = max(mean_error, gap.mean_roundoff(law))
    low = math.sqrt(max(square - square_error - (error / tick) ** 2, 0))
    high = math.sqrt(square + square_error)
    sd = math.sqrt(square) if low > mean_error else 0.0
    return sd * tick, (max(high - sd, sd - low) + mean_error) * tick


def between_exits(period: Period, found: LongRun) -> list[tuple[StagedChain, Enclosure]]:
    """For each gap of the period, the stages that make it, and the law before them."""
    stages, exits = found.chain.stages, period.exits
    gaps = []
    for exit_, next_exit in zip(exits, [*exits[1:], exits[0] + len(stages)], strict=True):
        between = [stages[number % len(stages)] for number in range(exit_ + 1, next_exit + 1)]
        gaps.append((StagedChain(between), found.laws[(exit_ + 1) % len(stages)]))
    return gaps
