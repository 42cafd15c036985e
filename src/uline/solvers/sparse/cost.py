"""The work and the memory that the explicit matrices need. ``benchmarks/refit_costs.py`` refits the coefficients."""

import math
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.solvers.base import WORK_CEILING
from uline.solvers.chain.cost import COMPLEX_LAP, LapCost, cheapest, check_room, estimate, least_memory
from uline.solvers.chain.processing import ErlangPhases
from uline.solvers.chain.tour import Machines, PhaseTour

MOST_DIRECT = 1500  # states, up to which the stationary state is found by elimination

_MOST_NONZEROS = 5e8
_CALLS_A_STEP, _MOST_CALLS = 5, 20  # to build a step; and for its passes, beyond which their entries cost far more

# Bytes: for a nonzero that is kept, and one of the step being built; for a state and axis of the generator; for a
# block of columns, at most and for an entry; and for an entry of the dense matrices of the elimination.
_KEPT_BYTES, _BUILDING_BYTES, _GENERATOR_BYTES = 12, 48, 200
_BLOCK_BYTES, _COLUMN_BYTES, _DENSE_BYTES = 1e8, 100, 32
_FACTOR_BYTES = 100  # for an entry of the LU factors: real and complex ones, at the several shifts of a step
_SHIFTS_A_STEP = 3  # the walk's, the wait's and the operation's


class Timings(NamedTuple):
    """What one operation takes, in nominal seconds."""

    entry: float = 6e-8  # one pass over one entry of a block of columns
    further_entry: float = 8e-9  # the same in the further columns of a law that is not Erlang, which share the indices
    call: float = 1e-3  # into SciPy, while building
    nonzero: float = 5e-8  # building one
    product: float = 1e-9  # multiplying by one
    step: float = 1e-4  # the calls of one step of a lap
    factor_call: float = 4e-4  # with cycles: the calls that make the LU factors of a resolvent,
    factor_entry: float = 3e-8  # each entry of those,
    factor_product: float = 2e-10  # and each multiplication in finding them


TIMINGS = Timings()


def followed(tour: PhaseTour, left: int) -> Machines:
    """In the step that leaves a machine, those whose every state is followed: the next one, and all but the Erlang."""
    reached = (left + 1) % len(tour)
    return tuple(k for k in tour.running if k != left and (k == reached or not isinstance(tour.runs[k], ErlangPhases)))


def nonzeros(tour: PhaseTour) -> float:
    """In all transition matrices together, at most. An Erlang machine can go from any phase to any later one."""
    sides = [phases + 1.0 for phases in tour.phases]
    is_erlang = [isinstance(run, ErlangPhases) for run in tour.runs]
    pairs = [side * (side + 1) / 2 if erlang else side * side for side, erlang in zip(sides, is_erlang, strict=True)]
    if len(tour) == 1 or math.isinf(every := math.prod(pairs)):
        return math.prod(pairs[1:])
    shares = [side / pair for side, pair in zip(sides, pairs, strict=True)]
    return every * sum(shares[k - 1] * shares[k] for k in range(len(tour)))


def _factors(tour: PhaseTour) -> tuple[float, float]:
    """The entries of the LU factors of one resolvent, and the work of finding them. Both are 0 without cycles.

    The blocks are the products of the machines' classes. One of b states fills in to at most b² entries, and as many
    towards its neighbour on each axis.
    """
    if not tour.has_cycles:
        return 0.0, 0.0
    sizes = [np.unique(run.classes, return_counts=True)[1] for run in tour.runs]
    entries, products = (math.prod(float((own**power).sum()) for own in sizes) for power in (2, 3))
    entries *= 1 + len(tour.running) / 2  # on average, a block has a neighbour on half the axes
    work = TIMINGS.factor_call + TIMINGS.factor_entry * entries + TIMINGS.factor_product * products
    return entries, work


def step_costs(tour: PhaseTour) -> LapCost:
    """Of a lap by the steps of `cyclic`, without matrices. Raises `LimitError` for too large a line."""
    check_room(tour, least_memory(tour))
    entries, factoring = _factors(tour)
    cost = estimate(tour)
    if tour.has_cycles:
        generators = _GENERATOR_BYTES * tour.all_states * (1 + len(tour.running))
        # The last lap is discounted, and so has new shifts each time. Its tensor at least halves with each step.
        last_lap = _SHIFTS_A_STEP * (factoring + len(tour) * TIMINGS.factor_call) / COMPLEX_LAP
        solving = len(tour) * _SHIFTS_A_STEP * (TIMINGS.step + TIMINGS.product * entries)
        cost = cost._replace(
            setup=cost.setup + len(tour) * _SHIFTS_A_STEP * factoring,
            lap=cost.lap + solving,
            steady_lap=cost.steady_lap + solving,
            last_lap=cost.last_lap + last_lap,
            memory=cost.memory + len(tour) * (generators + _FACTOR_BYTES * entries),
        )
    check_room(tour, cost.memory)
    if cost.setup > WORK_CEILING:
        raise LimitError(f"it has {tour.states_in_words()}, whose steps would take {cost.setup:.2g} seconds to set up")
    return cost


def costs(tour: PhaseTour) -> tuple[float, LapCost]:
    """The work of building the matrices, and the cost of a lap by them. Raises `LimitError` for too large a line."""
    count = nonzeros(tour)
    size = (_KEPT_BYTES + _BUILDING_BYTES / len(tour)) * count
    size += _GENERATOR_BYTES * tour.all_states * (1 + len(tour.running))
    check_room(tour, size)
    if count > _MOST_NONZEROS:
        raise LimitError(f"it has {tour.states_in_words()}, whose matrices have {count:.2g} nonzeros")
    matrix_free, build = step_costs(tour), TIMINGS.nonzero * count
    factor_entries, factoring = _factors(tour)
    for machine in range(len(tour)):
        walk, operation = (cheapest(law, tour).passes for law in tour.times_before(machine))
        columns = tour.size(followed(tour, (machine - 1) % len(tour)))
        passes = 2 + walk + operation / (tour.phases[machine] + 1)
        own = min(columns, tour.phases[machine] + 1)
        an_entry = TIMINGS.entry * own + TIMINGS.further_entry * (columns - own)
        build += passes * (an_entry * tour.all_states + TIMINGS.product * columns * factor_entries)
        build += TIMINGS.call * (_CALLS_A_STEP + min(walk + operation, _MOST_CALLS)) + _SHIFTS_A_STEP * factoring
    if build > WORK_CEILING:
        raise LimitError(f"it has {tour.states_in_words()}, whose matrices would take {build:.2g} seconds to build")
    size += matrix_free.memory + min(_BLOCK_BYTES, _COLUMN_BYTES * tour.states * tour.all_states)
    check_room(tour, size + _DENSE_BYTES * min(tour.states, MOST_DIRECT) ** 2)
    lap = TIMINGS.product * count + TIMINGS.step * len(tour)
    return build, matrix_free._replace(lap=lap, steady_lap=lap, memory=size, is_rough=False)
