"""The long run of the chain: a proven bracket for the cycle time, and the stationary law for the waits."""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np

from uline.model import Line
from uline.runtime import progress
from uline.solvers.base import Figure, Request, Solution
from uline.solvers.ctmc import cost
from uline.solvers.ctmc.chain import Chain
from uline.solvers.ctmc.iteration import (
    Allowance,
    Bracket,
    Occupancy,
    both_ways,
    mean_reward,
    mean_square,
    repeatable,
)
from uline.solvers.ctmc.size import iterations_for, stock_wanders


def steady_state(line: Line, request: Request, given: Set[Figure]) -> Solution:
    """Solve for the relative values and for the stationary law. `given` are the figures that this line can have."""
    progress.report("listing states")
    chain = Chain(line)
    allowance = Allowance.of(chain, request.budget, iterations_for(line))
    with repeatable(chain):
        return solution(chain, *both_ways(chain, request.tol, allowance), request, given)


def solution(chain: Chain, length: Bracket, occupancy: Occupancy, request: Request, given: Set[Figure]) -> Solution:
    """All that follows from the two iterations, and from the further ones that the request needs."""
    line, size, products = chain.line, chain.size, chain.tables.products
    allowance = Allowance.of(chain, request.budget, iterations_for(line))
    sd, sd_error, sd_laps = None, None, 0
    if Figure.SD in request.figures and Figure.SD in given:
        sd, sd_error, sd_laps = _gap_sd(chain, length, request.tol, allowance)
    lead_time, lead_time_error, stock_laps = None, None, 0
    if Figure.LEAD_TIME in given:
        if stock_wanders(line):
            piece_time, piece_error, stock_laps = _piece_time(chain, request.tol, allowance)
        else:
            piece_time, piece_error = _piece_time_from_law(chain, length, occupancy)
        lead_time, lead_time_error = piece_time / products, piece_error / products

    causes = np.maximum(chain.waits(occupancy.times), 0.0) / products  # below 0 only within the error
    wait_error = line.workers * _time_error(length, occupancy) / products
    used = length.laps + occupancy.laps + stock_laps
    found = Solution(
        accuracy="bounded",
        cycle_time=length.middle / products,
        error=length.error / products,
        mean_waits=tuple(causes.sum(axis=1).tolist()),
        wait_errors=(wait_error,) * len(line),
        wait_causes=tuple(map(tuple, causes.tolist())),
        cycle_time_sd=sd,
        sd_error=sd_error,
        counts={"states": int(size.states), "laps": used},
        work=cost.work_to_build(size) + (used + sd_laps) * cost.work_per_lap(size),
        shortfall=_shortfall(length, request.tol),
        lead_time=lead_time,
        lead_time_error=lead_time_error,
    )
    if Figure.WAITS not in request.figures:
        return found

    from uline.solvers.ctmc.waits import wait_distributions

    waits, work = wait_distributions(chain, occupancy, request.budget - found.work)
    return replace(found, waits=waits, work=found.work + work)


def _time_error(length: Bracket, occupancy: Occupancy) -> float:
    """An estimate, for the time that a round spends in any set of states.

    Mass in a wrong state of the cut changes that time by at most a round's length from there, which is within the range
    of the relative values of the mean length.
    """
    mismatch = abs(float(occupancy.times.sum()) - length.middle)  # between the two directions
    return length.error + mismatch + occupancy.law_error * (length.spread + length.middle)


def _shortfall(bracket: Bracket, tol: float) -> str | None:
    if bracket.error <= tol * bracket.middle:
        return None
    if bracket.error <= 4 * bracket.rounding:
        return f"rounding keeps the proven error above a tol of {bracket.rounding / bracket.middle:.0e}"
    return f"the bracket had not closed after {bracket.laps:,} laps"


def _piece_time(chain: Chain, tol: float, allowance: Allowance) -> tuple[float, float, int]:
    """The mean of ∫ L dt over a round, with L pieces in the line; its proven error; and the laps taken.

    By Little's law it is the sum of the lead times of a round's products. A stock that wanders settles far more slowly
    than a few laps show, so the stationary law's estimated error would not do.
    """
    values = chain.by_state(chain.pieces)
    rewards = chain.backward(np.zeros(chain.cut), 0.0, values, carry=1.0)
    total = mean_reward(chain, rewards, values, tol, allowance)
    return total.middle, total.error, total.laps + 1


def _piece_time_from_law(chain: Chain, length: Bracket, occupancy: Occupancy) -> tuple[float, float]:
    """The same and an estimate of its error, where L takes only the two or three values of one lap.

    ∫ L dt = min L × the round's length + Σ over the levels l above min L of the time in which L ≥ l.
    """
    pieces = chain.pieces
    least = int(pieces.min())
    above = pieces - least
    times = chain.by_block(occupancy.times)
    error = least * length.error + int(above.max()) * _time_error(length, occupancy)
    return least * length.middle + float(times @ above), error


def _gap_sd(chain: Chain, length: Bracket, tol: float, allowance: Allowance) -> tuple[float, float, int]:
    """The sd of a round's length T, its proven error, and the laps taken.

    For any t, Var T = E (T - t)² - (E T - t)². Near t = E T the first term is the variance but for a trifle.
    """
    square = mean_square(chain, length.middle, np.zeros(chain.cut), tol, allowance)
    low = math.sqrt(max(square.middle - square.error - length.error**2, 0.0))
    high = math.sqrt(square.middle + square.error)
    return (low + high) / 2, (high - low) / 2, square.laps
