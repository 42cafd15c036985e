"""The work and the memory that the explicit matrices need. ``benchmarks/refit_costs.py`` refits the coefficients."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.solvers.base import WORK_CEILING
from uline.solvers.chain.cost import (
    COMPLEX_LAP,
    AgeingCost,
    LapCost,
    cheapest,
    check_room,
    estimate,
    least_memory,
    nodes_of_products,
)
from uline.solvers.chain.processing import ErlangPhases, Phases
from uline.solvers.chain.tour import Machines, PhaseTour

MOST_DIRECT = 1500  # states, up to which the stationary state is found by elimination
NODES_AT_A_TIME = 1024  # of a walk, in `joint_counts`: enough for BLAS's full speed, and its tables stay small

_MOST_NONZEROS = 5e8
_WORTH_A_QUADRATURE = 1.0  # of work. Less is not worth saving by `joint_counts`, whose proven error is greater

# Bytes: for a nonzero that is kept, and one of the step being built; for a state and axis of the generator; for a
# block of columns, at most and for an entry; and for an entry of the dense matrices of the elimination.
_KEPT_BYTES, _BUILDING_BYTES, _GENERATOR_BYTES = 12, 48, 200
_BLOCK_BYTES, _COLUMN_BYTES, _DENSE_BYTES = 1e8, 100, 32
_LAP_BYTES = 56  # for an entry of a lap, on its way from a dense array through pydata sparse to a file
_FACTOR_BYTES = 100  # for an entry of the LU factors: real and complex ones, at the several shifts of a step
_REAL_FACTOR_BYTES = 12  # and a real one, at one shift
_SHIFTS_A_STEP = 3  # the walk's, the wait's and the operation's


class Timings(NamedTuple):
    """What one operation takes, in nominal seconds."""

    entry: float = 4.3e-08  # one pass over one entry of a block of columns,
    product_entry: float = 2.8e-09  # and the same in Kronecker products, which BLAS does
    matrix: float = 0.015  # the calls into SciPy that build a step's matrix,
    call: float = 1.9e-05  # and those of each pass, or of each phase ahead in a solve
    dense_product: float = 4.3e-11  # a multiplication in the product of a lap's dense matrices, or in the elimination
    nonzero: float = 5.7e-08  # building one
    product: float = 1.3e-09  # multiplying by one
    step: float = 0.00012  # the calls of one step of a lap
    factor_call: float = 0.00029  # with cycles: the calls that make the LU factors of a resolvent,
    factor_entry: float = 6.4e-09  # each entry of those,
    factor_product: float = 1.1e-11  # each multiplication in finding them,
    factor_solve: float = 3.2e-11  # and each entry again in a solve


TIMINGS = Timings()


def followed(tour: PhaseTour, left: int) -> Machines:
    """In the step that leaves a machine, those with a column for every state: all but the next one and the Erlang."""
    reached = (left + 1) % len(tour)
    return tuple(k for k in tour.running if k not in (left, reached) and not isinstance(tour.runs[k], ErlangPhases))


def nonzeros(tour: PhaseTour) -> float:
    """In all transition matrices together, at most. An Erlang machine can go from any phase to any later one."""
    sides = [phases + 1.0 for phases in tour.phases]
    is_erlang = [isinstance(run, ErlangPhases) for run in tour.runs]
    pairs = [side * (side + 1) / 2 if erlang else side * side for side, erlang in zip(sides, is_erlang, strict=True)]
    if len(tour) == 1 or math.isinf(every := math.prod(pairs)):
        return math.prod(pairs[1:])
    shares = [side / pair for side, pair in zip(sides, pairs, strict=True)]
    return every * sum(shares[k - 1] * shares[k] for k in range(len(tour)))


class _FactorCosts(NamedTuple):
    """The LU factors of one resolvent: their most entries, and the work of finding them and of a solve."""

    entries: float = 0.0
    finding: float = 0.0
    solving: float = 0.0


def _factors(tour: PhaseTour) -> _FactorCosts:
    """There are none without cycles.

    The blocks are the products of the machines' classes. One of b states fills in to at most b² entries, and as many
    towards its neighbour on each axis. It fills only its band, and the work counts that.
    """
    if not tour.has_cycles:
        return _FactorCosts()
    sizes = [np.unique(run.classes, return_counts=True)[1] for run in tour.runs]
    entries, products = (math.prod(float((own**power).sum()) for own in sizes) for power in (2, 3))
    entries *= 1 + len(tour.running) / 2  # on average, a block has a neighbour on half the axes
    band = max(_band(run) for run in tour.runs if run.has_cycles)
    finding = TIMINGS.factor_call + TIMINGS.factor_entry * entries * band + TIMINGS.factor_product * products * band**2
    return _FactorCosts(entries, finding, TIMINGS.factor_solve * entries * band)


def _band(run: Phases) -> float:
    """The longest move within a class, as a share of the largest class."""
    (sources, targets, _), classes = run.moves, run.classes
    longest = np.abs(targets - sources)[classes[sources] == classes[targets]].max()
    return float(longest / np.bincount(classes).max())


def factoring_a_lap(tour: PhaseTour) -> float:
    """The work of the LU factors for all steps of a lap. Each new discount needs its own."""
    return len(tour) * _SHIFTS_A_STEP * _factors(tour).finding


def _real_shifts(tour: PhaseTour) -> int:
    """Those of a lap that is not discounted: one for each wait, and for each time that is applied by resolvents."""
    laws = (law for machine in range(len(tour)) for law in tour.times_before(machine))
    return len(tour) + sum(cheapest(law, tour).kind == "resolvents" for law in laws)


def step_costs(tour: PhaseTour, discounted: bool = True) -> LapCost:
    """Of a lap by the steps of `cyclic`, without matrices. Raises `LimitError` for too large a line.

    Laps that are never `discounted` need no complex factors.
    """
    check_room(tour, least_memory(tour))
    entries, factoring, a_solve = _factors(tour)
    cost = estimate(tour)
    if tour.has_cycles:
        generators = _GENERATOR_BYTES * tour.all_states * (1 + len(tour.running))
        # The last lap is discounted, and so has new shifts each time. Its tensor at least halves with each step.
        last_lap = _SHIFTS_A_STEP * (factoring + len(tour) * TIMINGS.factor_call) / COMPLEX_LAP
        solving = len(tour) * _SHIFTS_A_STEP * (TIMINGS.step + a_solve)
        factor_bytes = len(tour) * _FACTOR_BYTES if discounted else _real_shifts(tour) * _REAL_FACTOR_BYTES
        cost = cost._replace(
            setup=cost.setup + factoring_a_lap(tour),
            lap=cost.lap + solving,
            steady_lap=cost.steady_lap + solving,
            last_lap=cost.last_lap + last_lap,
            memory=cost.memory + len(tour) * generators + factor_bytes * entries,
        )
    check_room(tour, cost.memory)
    if cost.setup > WORK_CEILING:
        raise LimitError(f"it has {tour.states_in_words()}, whose steps would take {cost.setup:.2g} seconds to set up")
    return cost


def _ageing_work(way: AgeingCost, entries: float) -> float:
    return way.passes * entries * (TIMINGS.product_entry if way.kind == "products" else TIMINGS.entry)


class _Building(NamedTuple):
    """The work of finding the entries of all steps, and the bytes that it takes beside the matrices."""

    work: float
    memory: float


def _by_following(tour: PhaseTour, for_a_solve: bool) -> _Building:
    """The way of `matrices`."""
    _, factoring, a_solve = _factors(tour)
    work, size = 0.0, min(_BLOCK_BYTES, _COLUMN_BYTES * tour.states * tour.all_states)
    for machine in range(len(tour)):
        walk, operation = (cheapest(law, tour) for law in tour.times_before(machine))
        columns = tour.size(followed(tour, (machine - 1) % len(tour)))
        side = tour.phases[machine] + 1
        entries = columns * tour.all_states
        work += _ageing_work(operation, entries / side) + TIMINGS.entry * entries + _ageing_work(walk, entries)
        work += (1 + walk.passes + operation.passes / side) * columns * a_solve
        if for_a_solve:
            arrivals = side if len(tour) == 1 else side**2
            work += _ageing_work(walk, arrivals)
            size += _DENSE_BYTES * arrivals
        walk_calls = side * walk.calls if walk.kind == "resolvents" else walk.passes  # a solve goes phase by phase
        work += TIMINGS.matrix + TIMINGS.call * (operation.passes + side + walk_calls) + _SHIFTS_A_STEP * factoring
    return _Building(work, size)


def _by_joint_counts(tour: PhaseTour, for_a_solve: bool) -> _Building:
    """The way of `joint_counts`. For a solve it keeps both matrices of the arrivals."""
    work, sides = 0.0, [phases + 1 for phases in tour.phases]
    for machine in range(2):
        walk, operation = (nodes_of_products(law, tour) for law in tour.times_before(machine))
        ahead, behind = sides[machine], sides[1 - machine]
        operated = min(walk, ahead * math.ceil(walk / NODES_AT_A_TIME))  # rows, in the cheaper order of the products
        work += TIMINGS.dense_product * behind * (walk * ahead + operated * behind)
        work += TIMINGS.entry * (tour.all_states + walk * ahead + (walk + operation) * behind)
        work += TIMINGS.product_entry * (behind**2 + for_a_solve * ahead**2) + TIMINGS.matrix + TIMINGS.call * ahead
    squares = max(sides) ** 2 + for_a_solve * sum(side**2 for side in sides)
    return _Building(work, 8 * squares + _DENSE_BYTES * NODES_AT_A_TIME * max(sides))


def has_joint_counts(tour: PhaseTour) -> bool:
    """Whether the steps come from `joint_counts`."""
    if not (len(tour) == len(tour.running) == 2 and tour.is_erlang):
        return False
    following = _by_following(tour, for_a_solve=False).work
    return following > _WORTH_A_QUADRATURE and following > _by_joint_counts(tour, for_a_solve=False).work


def lap_memory(tour: PhaseTour, stage: int) -> float:
    """The bytes of the dense lap from a stage, or of the greatest of its factors and two partial products."""
    sizes = [tour.size(step.kept) for step in tour.lap]
    factor = max(before * after for before, after in pairwise([*sizes, sizes[0]]))
    return max(_LAP_BYTES * sizes[stage] ** 2, 8 * (factor + 2 * sizes[stage] * max(sizes)))


def costs(tour: PhaseTour, for_a_solve: bool = True) -> tuple[float, LapCost]:
    """The work of building the matrices, and the cost of a lap by them. Raises `LimitError` for too large a line.

    A solve also needs the matrices of the arrivals, and discounted laps.
    """
    count = nonzeros(tour)
    size = (_KEPT_BYTES + _BUILDING_BYTES / len(tour)) * count
    size += _GENERATOR_BYTES * tour.states * len(tour.running)
    check_room(tour, size)
    if count > _MOST_NONZEROS:
        raise LimitError(f"it has {tour.states_in_words()}, whose matrices have {count:.2g} nonzeros")
    matrix_free, build = step_costs(tour, discounted=for_a_solve), TIMINGS.nonzero * count
    steps = (_by_joint_counts if has_joint_counts(tour) else _by_following)(tour, for_a_solve)
    build, size = build + steps.work, size + steps.memory
    if tour.states <= MOST_DIRECT:
        sizes = [tour.size(step.kept) for step in tour.lap]  # of the stages
        build += TIMINGS.dense_product * sizes[-1] * sum(before * after for before, after in pairwise(sizes))
    if build > WORK_CEILING:
        raise LimitError(f"it has {tour.states_in_words()}, whose matrices would take {build:.2g} seconds to build")
    size += matrix_free.memory
    check_room(tour, size + _DENSE_BYTES * min(tour.states, MOST_DIRECT) ** 2)
    lap = TIMINGS.product * count + TIMINGS.step * len(tour)
    return build, matrix_free._replace(lap=lap, steady_lap=lap, memory=size, is_rough=False)
