"""The work and the memory that the method takes. ``benchmarks/refit_costs.py`` refits the coefficients.

Work is in nominal seconds. It is counted as the routines run, and forecast before anything is built.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from uline.model import Station
from uline.numerics.arrays import Array
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import ITERATION, SMOOTH

if TYPE_CHECKING:  # a forecast must not wait for Numba
    from uline.solvers.lowrank.lattice import Indices
    from uline.solvers.lowrank.train import Train, TrainSum

LEAST_GROWTH = 1.6  # of the work from one level to the next
USUAL_GROWTH = 2.5  # which is assumed until two levels show it
ATOMIC_GROWTH = 4.0  # likewise on an atomic lattice, whose bases are as long as the lattice

_DECOUPLED_WORK = 0.01  # of a line of one machine, which quadrature solves
_NO_WAIT_WORK = 3e-4  # for each machine of a line on which the worker never waits
_FINEST_TOL = 1e-11  # that the method can reach
_FIRST_DIGITS = 3  # that the first three levels give, which are always run
_HEAVIEST = 10  # the load beyond which the work grows no further
_LONG = 20  # machines, up to which digits grow dearer
_USUAL_POINTS = 30  # of the first lattice
_LEAST_RIVALRY = 0.01  # below which the ranks fall no further
_ROWS_A_FUNCTION = 5  # single rows of a Gram matrix cost so many times their share of the whole

# For the memory of a level, from the level before:
_TERM_GROWTH = 1.5  # of the number of terms
_BASIS_GROWTH = 1.5  # of the size of a basis
_RANK_GROWTH, _RANK_MARGIN = 1.5, 4  # of the rank, as a factor and a term
_TERMS_A_POINT, _FUNCTIONS_A_POINT = 1 / 2, 1 / 4  # in their place at the first level
_LATTICE_TABLES, _TABLES_A_MACHINE = 80, 8  # of points × points floats
_SNAPSHOTS_HELD = 3  # the shifted functions of two places, and what a round takes off them
_CORES_A_TERM = 3  # that the range finder holds
_PILOT_SCENARIOS = 3  # for each of which every machine has a law of its age at every place


class Timings(NamedTuple):
    """What one operation takes."""

    model: float = 0.0034  # setting up a level
    model_machine: float = 0.0026  # and each of its machines
    lattice_pair: float = 5.7e-07  # a pair of points, in the lattice's table of sums
    arrival_pair: float = 2.1e-07  # and in each machine's arrival and pilot
    basis: float = 0.00014  # the calls that find one basis, and age it
    basis_entry: float = 6e-09  # an entry of its snapshot matrix
    gram_product: float = 5.6e-11  # an entry times a point, in forming the Gram matrix
    factor_product: float = 1.9e-09  # an entry of the basis times a function, in the Cholesky factor and its SVD
    mean_pair: float = 1.5e-08  # a point and a node, in the means for the choice of terms
    sample_entry: float = 1e-07  # a node and a machine, in that choice
    shifted_entry: float = 3.3e-09  # an entry of the functions shifted by a term
    projected_product: float = 6.5e-11  # and one multiplication by it
    rounding: float = 0.00058  # the calls that round one sum
    rounded_core: float = 3.3e-06  # and those for each of its cores
    term_entry: float = 2.2e-09  # an entry of the sum that is rounded
    term_product: float = 6.7e-11  # and one multiplication by it
    truncated_core: float = 2.1e-05  # the calls that truncate one core
    truncated_product: float = 1.1e-09  # an entry times a rank, in its QR and SVD
    scouted_step: float = 5.3e-05  # the calls for one step of the three simulations of `scout`
    scouted_value: float = 1.3e-07  # recording and sorting one of its values


class Forecast(NamedTuple):
    """With d the digits beyond 3, a solve takes

        (setup × K + setup_pair × K²) × setup_factor^d  +  scale × K^α × (points / 30)^β × rivalry^γ × factor^d.

    The first part is the calls of each level, and the second the arithmetic. The points are those of the first
    lattice. The *rivalry* is the second greatest wait of a worker whose laps all take their mean, over the cycle time:
    ranks are high only where several machines are waited for.
    Fitted to random lines of the calibration's kinds, of other seeds, to the reference cells and to F(K, m).
    """

    setup: float = 0.0061  # for each machine,
    setup_pair: float = 0.0011  # and for each pair of machines
    setup_factor: float = 1.3
    scale: float = 0.047
    machines_power: float = 1.0  # α
    points_power: float = 1.6  # β
    rivalry_power: float = 0.46  # γ
    factor_a_machine: float = 0.0015  # the factor is 1, and more on a longer line,
    factor_if_kinked: float = 0.54  # and where the laws have kinks
    aligned: float = 3.3  # times the scale on an aligned lattice, where every node is a term


class AtomicForecast(NamedTuple):
    """On an atomic lattice a solve takes  setup + scale × K⁴ × 4^n,  with n its last level.

    Set by hand on lines of readings with 3 to 6 machines. One with few atoms ends far sooner.
    """

    setup: float = 0.2
    scale: float = 3e-5
    first_judged: int = 2  # the first level that has an error,
    first_error: float = 1e-4  # and that error
    load_power: float = 10  # It grows with this power of the load, as the ages spread,
    most_for_load: float = 20  # by this factor at most
    gain: float = 3.0  # by which the error falls with each further level


TIMINGS = Timings()
FORECAST = Forecast()
ATOMIC = AtomicForecast()


def work_of_model(machines: int, points: int) -> float:
    """Of a level's lattice, arrivals and pilot."""
    a_pair = TIMINGS.lattice_pair + TIMINGS.arrival_pair * machines
    return TIMINGS.model + TIMINGS.model_machine * machines + points**2 * a_pair


def work_of_scouting(laps: int, copies: int, machines: int) -> float:
    """Of finding the atoms for one level. A step records every machine's age, and five more values."""
    return laps * machines * (TIMINGS.scouted_step + TIMINGS.scouted_value * copies * (machines + 5))


def work_of_basis(snapshots: Array, size: int) -> float:
    """Of so many leading singular functions of a matrix [point, snapshot]."""
    points = len(snapshots)
    an_entry = TIMINGS.basis_entry + TIMINGS.gram_product * min(points, _ROWS_A_FUNCTION * size)
    return TIMINGS.basis + snapshots.size * an_entry + TIMINGS.factor_product * points * size**2


def work_of_means(points: int, nodes: int) -> float:
    """Of a basis's means after a step."""
    return TIMINGS.mean_pair * points * nodes


def work_of_step(points: int, nodes: int, ageing: "Indices") -> float:
    """Of choosing the terms, and of ageing matrices of these shapes [term, function before, function after]."""
    terms, before, after = ageing.T
    projecting = points * (terms * after) @ (TIMINGS.shifted_entry + TIMINGS.projected_product * before)
    return TIMINGS.sample_entry * nodes * len(ageing) + float(projecting)


def work_of_rounding(terms: "TrainSum", result: "Train") -> float:
    """Of rounding a sum. An entry is multiplied twice for each basis function, and five times for each rank."""
    entries = len(terms.weights) * terms.shapes.prod(1)
    _, functions, ranks = result.packed.shapes.T
    an_entry = TIMINGS.term_entry + TIMINGS.term_product * (2 * functions + 5 * ranks)
    return TIMINGS.rounding + TIMINGS.rounded_core * len(result) + float(entries @ an_entry)


def work_of_truncating(train: "Train") -> float:
    """Of an SVD at every bond."""
    shapes = train.packed.shapes
    return TIMINGS.truncated_core * len(train) + TIMINGS.truncated_product * float(shapes.prod(1) @ shapes[:, 0])


def expected_work(stations: Sequence[Station], tol: float) -> float:
    """The forecast for a whole solve."""
    count = len(stations)
    if count == 1:
        return _DECOUPLED_WORK
    if tol < _FINEST_TOL:
        return math.inf
    tour = ShiftedTour.of(stations)
    if not tour.awaited:
        return _NO_WAIT_WORK * count
    return _work_on_atoms(tour, tol) if tour.is_atomic else _work_on_a_mesh(tour, tol)


def _work_on_atoms(tour: ShiftedTour, tol: float) -> float:
    slowest = max(time.law.mean for time in tour.awaited)
    load = min(max(slowest / tour.busy_time, 1), _HEAVIEST) if tour.busy_time else _HEAVIEST
    first_error = ATOMIC.first_error * min(load**ATOMIC.load_power, ATOMIC.most_for_load)
    last_level = ATOMIC.first_judged + max(math.log(first_error / tol, ATOMIC.gain), 0)
    return ATOMIC.setup + ATOMIC.scale * len(tour) ** 4 * ATOMIC_GROWTH**last_level


def _work_on_a_mesh(tour: ShiftedTour, tol: float) -> float:
    from uline.solvers.lowrank.spacing import Spacing  # it loads parts of SciPy that most commands do not need

    count, spacing, digits = len(tour), Spacing(tour), max(-math.log10(tol) - _FIRST_DIGITS, 0)
    waits = sorted(
        float(run.law.excess(max(tour.busy_time - operation.law.mean, 0))) for _, run, operation in tour.visits
    )
    rivalry = waits[-2] / tour.at_means + _LEAST_RIVALRY
    size = count**FORECAST.machines_power
    breadth = (spacing.first_points() / _USUAL_POINTS) ** FORECAST.points_power * rivalry**FORECAST.rivalry_power
    scale = FORECAST.scale * (FORECAST.aligned if tour.is_aligned else 1)
    factor = 1 + FORECAST.factor_a_machine * min(count, _LONG)
    factor += FORECAST.factor_if_kinked * (spacing.schedule is not SMOOTH)
    setup = FORECAST.setup * count + FORECAST.setup_pair * count**2
    return setup * FORECAST.setup_factor**digits + scale * size * breadth * factor**digits


def memory_of_level(machines: int, points: int, most_rank: float, before: tuple[int, float, int] | None) -> float:
    """In bytes. `before` is the level before's greatest number of terms, typical size of a basis, and rank."""
    terms, functions, rank = _TERMS_A_POINT * points, _FUNCTIONS_A_POINT * points, most_rank
    if before:
        terms, functions = _TERM_GROWTH * before[0], _BASIS_GROWTH * before[1]
        rank = min(rank, _RANK_GROWTH * before[2] + _RANK_MARGIN)
    tables = points**2 * (_LATTICE_TABLES + _TABLES_A_MACHINE * machines)
    by_place = machines**2 * points * (_PILOT_SCENARIOS + 2 * functions)  # a basis has its dual
    # The last place needs neither, since its machine has the age 0.
    ageing = machines * (machines - 2) * terms * functions**2
    snapshots = _SNAPSHOTS_HELD * points * terms * functions * (machines > 2)
    core = functions * rank**2
    sketches = core * machines**2 / 2  # a train for each step, in single precision
    rounding = terms * (_CORES_A_TERM * core + machines * rank**2)
    history = 2 * ITERATION.depth * machines * core  # the last laps, and their sum
    return 8 * (tables + by_place + ageing + snapshots + sketches + rounding + history)
