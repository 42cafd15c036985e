"""The work that simulation takes, in nominal seconds. ``benchmarks/refit_costs.py`` refits the coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

from uline.model import Line
from uline.solvers.simulation.parameters import BATCHES, BLOCK_WIDTH, REPLICATES, SHORTEST_BATCH, SHORTEST_WARM_UP

_WITNESS_COPIES = 8  # one vector. Its width is not imported, since an offer must not load Numba


class Timings(NamedTuple):
    """What one operation takes."""

    draw: float = 1.1e-9  # of one random term from its table
    sampled_draw: float = 25e-9  # of one that has no table, for each level of its nesting
    step: float = 0.48e-9  # of the recursion
    loop: float = 13e-9  # setting up either, for a block of copies
    traced_visit: float = 3.1e-9  # noting a wait's length and cause
    table: float = 3e-4  # of one law, apart from its pieces
    piece: float = 2e-6
    look: float = 3e-3  # at the records, with their regression
    wait: float = 1e-3  # summing up a machine's waits
    slope_step: float = 16e-9  # finding a step's critical operand
    slope: float = 0.16e-9  # carrying one slope through it
    replicate: float = 3e-4  # of a start-up, however few its copies: the calls from Python
    counted_product: float = 60e-9  # counting a product into the shifts that hold it


class Forecast(NamedTuple):
    """Plain sampling would take P = (2σ / (c tol))² products. Beyond `plain_products`, the lattice takes P^0.8."""

    setup: float = 1.2e-2
    setup_a_machine: float = 2.7e-3
    variance_left: float = 0.11  # σ² over the variance of a machine's three times, once control variates have acted
    plain_products: float = 1e5


TIMINGS = Timings()
FORECAST = Forecast()
LATTICE_POWER = 1.25  # N copies have the variance of N^this independent ones. From 1.1 to 1.4 on factory cells


def work_of_round(draws: float, sampled: int, steps: int, traced_visits: int, copies: int) -> float:
    """Of so many copies. `draws` counts the terms with a table, and `sampled` the levels of those without."""
    each = TIMINGS.draw * draws + TIMINGS.sampled_draw * sampled + TIMINGS.step * steps
    blocks = -(-copies // BLOCK_WIDTH)
    return copies * (each + TIMINGS.traced_visit * traced_visits) + blocks * TIMINGS.loop * (draws + steps)


def work_per_product(line: Line) -> float:
    """In a large population."""
    draws = sum(not term.is_constant for station in line.stations for time in station for term in time.terms)
    runs = 1 if line.is_closed else 2  # an open line is run a second time, never short of pieces
    steps = runs * len(line) + len(line.hand_overs) + 2 * len(line.ceilings)
    return work_of_round(draws, 0, steps, 0, BLOCK_WIDTH) / BLOCK_WIDTH


def work_of_tables(pieces: Sequence[int]) -> float:
    """Of tables with so many pieces each."""
    return TIMINGS.table * len(pieces) + TIMINGS.piece * sum(pieces)


def work_of_summing_up(machines: int) -> float:
    """Of the distributions of the waits."""
    return TIMINGS.wait * machines


def work_of_slopes(steps: int, slopes: int) -> float:
    """Of carrying so many slopes through so many steps."""
    return steps * (TIMINGS.slope_step + TIMINGS.slope * slopes)


def work_of_counting(products: int) -> float:
    """Of counting so many products into shifts."""
    return TIMINGS.counted_product * products


def work_of_batch(steps: int, random: int) -> float:
    """Of telling the copies of one vector apart in a batch's sums, which takes about as long as tracing them would."""
    return _WITNESS_COPIES * TIMINGS.traced_visit * (2 * steps + random)


def least_cycle_time(line: Line) -> float:
    """The greater of the workers' mean load and the busiest machine's."""
    stations = line.stations
    handwork = sum(operation.mean + walk.mean for _, operation, walk in stations) / line.workers
    machines = zip(stations, line.machines, strict=True)
    return max(handwork, *((run.mean + operation.mean) / each.count for (run, operation, _), each in machines))


def expected_work(line: Line, tol: float) -> float:
    """To bring the 95% interval down to `tol`. Each further digit costs about forty times as much."""
    ratio = _spread(line) / tol
    products = FORECAST.plain_products * (ratio * ratio / FORECAST.plain_products) ** (1 / LATTICE_POWER)
    witnessed = REPLICATES * _WITNESS_COPIES * (SHORTEST_WARM_UP + BATCHES * SHORTEST_BATCH)
    setup = FORECAST.setup + len(line) * (FORECAST.setup_a_machine + witnessed * TIMINGS.traced_visit)
    return float(setup + (witnessed + products) * work_per_product(line))


def expected_tol(line: Line, work: float) -> float:
    """What so much work reaches, by the same forecast."""
    products = work / work_per_product(line)
    plain = FORECAST.plain_products * (products / FORECAST.plain_products) ** LATTICE_POWER
    return float(_spread(line) / max(plain, 1.0) ** 0.5)


def _spread(line: Line) -> float:
    """2σ / c."""
    variance = FORECAST.variance_left * sum(time.var for station in line.stations for time in station) / len(line)
    return float(2 * variance**0.5 / least_cycle_time(line))
