"""The work that the chain takes, in nominal seconds. ``benchmarks/refit_costs.py`` refits the coefficients."""

import math
from typing import NamedTuple

from uline.solvers.ctmc.size import Size

_LAPS_TO_BUILD = 4  # listing and sorting the links, and summing the waits, take about as long as so many passes
_MOST_DIGITS = 14  # that rounding leaves
_STATES_A_LINK = 0.4  # in a pass
_STATES_A_CUT_STATE = 4  # accelerating it, after a pass
_CELLS_A_CASCADE = 25  # beside those of the steps: finding its block, which is seldom in the cache, and its links

# The further figures, as multiples of the `Timings`. They were measured on carousels, zones and lines of benches.
_LAPS_OF_SLOPES = 5  # the relative values of all states, and a pass along each axis
_SEARCHES_FOR_ZEROS = 1.3  # a cascade is followed as in the search, and then its delays are traced
_LAPS_A_VISIT = 25  # the calls from Python
_STATES_A_MOVE = 15  # sorting a move into a sparse matrix, and pruning and splitting that
_LAPS_A_JUMP = 0.3  # the calls from Python
_STATES_A_TRIPLE = 0.12  # of steps

# Where some time has general phases. These are multiples of the `Timings`, so that they follow a refit. They were
# measured on lines of 2 to 6 machines with failures, beside lines without.
_STATES_TO_RESOLVE = 2.5  # for a state in a pass, on top of its own: the copies, the division and the defect
_STATES_A_WIDTH = 0.9  # and for each unit of `Size.width`: the changes of basis and the substitution
_STATES_A_BLOCK = 120  # setting up a block
_LAPS_TO_FACTOR = 70  # the calls from Python that turn the times' Schur forms into tables


class Timings(NamedTuple):
    """What one operation takes."""

    lap: float = 60e-6  # a pass, however few its states: the calls from Python
    state: float = 8e-9  # in a pass
    cell: float = 2.5e-8  # one step of the net, in following one cascade
    step: float = 1e-4  # building its part of the net


class Forecast(NamedTuple):
    """Each iteration takes  first_laps + digits (laps_a_digit + laps_a_piece × stock)  laps."""

    first_laps: float = 3.0
    laps_a_digit: float = 0.6
    laps_a_piece: float = 1 / 3  # a large stock wanders, and takes longer to mix


TIMINGS = Timings()
FORECAST = Forecast()


def work_per_lap(size: Size) -> float:
    """Of one pass through all states."""
    work = TIMINGS.lap + TIMINGS.state * (size.states + _STATES_A_LINK * size.links + _STATES_A_CUT_STATE * size.cut)
    if size.width:
        per_state = _STATES_TO_RESOLVE + _STATES_A_WIDTH * size.width
        work += TIMINGS.state * (per_state * size.states + _STATES_A_BLOCK * size.blocks)
    return work


def work_of_cascades(steps: int, count: float) -> float:
    """Of following so many, or of projecting so many blocks, on a net of so many steps."""
    return TIMINGS.cell * (_CELLS_A_CASCADE + steps) * count


def work_of_slopes(size: Size, with_zeros: bool) -> float:
    """After the two iterations. The slopes of times that are 0 follow every cascade again."""
    laps = _LAPS_OF_SLOPES * work_per_lap(size._replace(width=0))
    return laps + (_SEARCHES_FOR_ZEROS * work_of_cascades(size.steps, size.cascades) if with_zeros else 0.0)


def work_of_visit(states: float, moves: float) -> float:
    """Of listing the chain of one visit's wait, without its cascades."""
    return TIMINGS.lap * _LAPS_A_VISIT + TIMINGS.state * (states + _STATES_A_MOVE * moves)


def work_of_jump(moves: float) -> float:
    """Of one term in the uniformization of a wait."""
    return TIMINGS.lap * _LAPS_A_JUMP + TIMINGS.state * _STATES_A_LINK * moves


def work_of_distances(steps: int) -> float:
    """Of the token distances between all steps."""
    return TIMINGS.state * _STATES_A_TRIPLE * steps**3


def work_to_build(size: Size) -> float:
    """Before the first pass and after the last."""
    net = TIMINGS.step * size.steps + work_of_cascades(size.steps, size.cascades)
    factors = TIMINGS.lap * _LAPS_TO_FACTOR if size.width else 0.0
    return net + factors + _LAPS_TO_BUILD * work_per_lap(size._replace(width=0))


def expected_work(size: Size, tol: float, iterations: int) -> float:
    """To bring the bracket down to `tol`, and the other iterations with it."""
    digits = min(max(-math.log10(tol), 1), _MOST_DIGITS)
    laps = FORECAST.first_laps + digits * (FORECAST.laps_a_digit + FORECAST.laps_a_piece * size.stock)
    return work_to_build(size) + iterations * laps * work_per_lap(size)
