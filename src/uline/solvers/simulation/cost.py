"""The work that simulation takes, in nominal seconds. ``benchmarks/refit_costs.py`` refits the coefficients."""

from typing import NamedTuple

from uline.model import Line
from uline.solvers.simulation.parameters import BATCHES, LANES, SHORTEST_BATCH, SHORTEST_WARM_UP


class Timings(NamedTuple):
    """What one operation takes."""

    draw: float = 16e-9  # of one random time
    call: float = 3e-6  # of a law's sampler, for a block of draws
    visit: float = 10e-9  # one step of the recursion, with its wait noted
    slope_visit: float = 15e-9  # finding a visit's critical arc
    slope: float = 0.2e-9  # carrying one slope through a visit
    start_up_visit: float = 2e-5  # of a start-up, however few the replications: the calls from Python
    counted_product: float = 40e-9  # counting a product into the shifts that hold it


class Forecast(NamedTuple):
    """A run takes  setup + setup_a_machine × K  to seed and sum up, and (2σ / (c tol))² products."""

    setup: float = 1.5e-2
    setup_a_machine: float = 2.5e-3
    variance_left: float = 0.2  # σ² over the variance of a machine's three times, once control variates have acted


TIMINGS = Timings()
FORECAST = Forecast()


def work_per_product(line: Line, block: int = 2**11) -> float:
    """Of simulating one product, when each time is drawn `block` values at once."""
    draws = sum(1 + 2 * time.depth for station in line.stations for time in station if not time.is_constant)
    runs = 1 if line.is_closed else 2  # an open line is run a second time, never short of pieces
    return (TIMINGS.draw + TIMINGS.call / block) * draws + TIMINGS.visit * len(line) * runs


def work_of_slopes(visits: int, slopes: int) -> float:
    """Of carrying so many slopes through so many visits."""
    return visits * (TIMINGS.slope_visit + TIMINGS.slope * slopes)


def work_of_copy(visits: int) -> float:
    """Of one round of a shocked copy. Each visit is run, listed and compared."""
    return 3 * TIMINGS.visit * visits


def start_up_overhead(line: Line, cycles: int) -> float:
    """Of one set of replications of the start-up, beyond their products."""
    return TIMINGS.start_up_visit * cycles * len(line)


def work_of_counting(products: int) -> float:
    """Of counting so many products into shifts."""
    return TIMINGS.counted_product * products


def expected_work(line: Line, tol: float) -> float:
    """To bring the 95% interval down to `tol`. Each further digit costs a hundred times as much."""
    stations = line.stations
    handwork = sum(operation.mean + walk.mean for _, operation, walk in stations) / line.workers
    machines = zip(stations, line.machines, strict=True)
    cycle_time = max(handwork, *((run.mean + operation.mean) / each.count for (run, operation, _), each in machines))
    variance = FORECAST.variance_left * sum(time.var for station in stations for time in station) / len(line)
    spread = 2 * variance**0.5 / cycle_time / tol
    products = max(spread * spread, LANES * (SHORTEST_WARM_UP + BATCHES * SHORTEST_BATCH))
    return FORECAST.setup + FORECAST.setup_a_machine * len(line) + products * work_per_product(line)
