"""The long run: the cycle time to its tolerance, then the waits and the gap as far as a little more work takes them."""

import math
from dataclasses import replace

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.distributions import Distribution
from uline.solvers.base import Request, Solution
from uline.solvers.simulation.estimate import RunEstimate
from uline.solvers.simulation.parameters import FIGURE_TOL, FINEST_AIM, LANES, SAMPLED_WAITS
from uline.solvers.simulation.record import WAIT_COUNT
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.sampled import sampled
from uline.solvers.simulation.spread import spread

_KEPT_WAITS = 2**11  # quantiles
_LEAST_SD = 0.01  # of the cycle time. A smaller sd needs no smaller error than one of this size
# While two machines tie, each round's roundoff may move the wait between them the same way. A round adds a few
# thousandths of a lane's noise, and a tie may last ten coupling times.
_DRIFT = 0.03
_MOST_DRIFT = 1e-5  # of the cycle time, so that no chance of a smooth wait moves visibly
_OVERSHOOT = 1.1  # of the growth that an error calls for, so that one more look is mostly the last


def steady_state(line: Line, request: Request) -> Solution:
    """Simulate until the 95% interval of the mean cycle time is within the tolerance, or the budget is spent."""
    return solution(Run(line, request))


def solution(run: Run) -> Solution:
    """The answer of this run, which goes on while that may bring the other figures to their aim.

    The gap comes last and changes nothing else, so that a seed gives one cycle time whatever is asked for.
    """
    aim = max(FIGURE_TOL * run.request.tol, FINEST_AIM)
    chance_aim = aim * math.sqrt(SAMPLED_WAITS / run.records[0].waits.values.shape[1])  # long lines keep fewer waits
    while True:
        answer = _with_waits(run)
        chance_error = max(wait.error for wait in answer.waits or ())
        excess = max(max(answer.wait_errors) / (aim * answer.cycle_time), chance_error / chance_aim)
        if excess <= 1 or not run.improve(_OVERSHOOT * excess):
            break
        run.reach_tolerance()

    while run.request.wants_spread:
        gap, sd_error = spread(run.records, run.found, run.memory(), answer.cycle_time)
        answer = replace(answer, cycle_time_sd=gap.std(), gap=gap, sd_error=sd_error)
        excess = max(sd_error / max(gap.std(), _LEAST_SD * answer.cycle_time), gap.error) / aim
        if excess <= 1 or not run.improve(_OVERSHOOT * excess):
            break
    return replace(answer, work=run.work)


def _with_waits(run: Run) -> Solution:
    program, found, first = run.program, run.found, run.records[0]
    products = LANES * first.rounds * program.products
    if found.cycle_time <= 0 or not any(record.advances.any() for record in run.records):
        raise LimitError(f"times above 0 are so rare in this line that {products:,} simulated products took no time.")
    memory = run.memory()
    return Solution(
        accuracy="statistical",
        cycle_time=found.cycle_time,
        error=found.error,
        mean_waits=tuple(found.waits.tolist()),
        wait_errors=tuple(np.hypot(found.wait_errors, memory.waits).tolist()),
        waits=tuple(_wait(run, memory.rounds, *pair) for pair in enumerate(memory.wait_chances + found.misjudged)),
        wait_causes=tuple(map(tuple, found.causes.tolist())),
        periods=None if program.line.is_closed else tuple(program.by_machine(found.periods)),
        counts={"products": products, "warm_up": LANES * first.warm_up * program.products},
        shortfall=_shortfall(found, run.request, products),
    )


def _shortfall(found: RunEstimate, request: Request, products: int) -> str | None:
    excess = found.error / (request.tol * found.cycle_time)
    if excess <= 1:
        return None
    if found.rounding > request.tol * found.cycle_time:
        return f"simulation cannot go below a tol of {found.rounding / found.cycle_time:.0e}, because of rounding"
    if not found.settled:
        return f"the line had not settled after {products:,} simulated products, which used up the work allowed"
    return f"simulation would take about {products * excess**2:.1e} products, and the work allowed bought {products:,}"


def _wait(run: Run, coupling_time: float, machine: int, doubt: float) -> Distribution:
    records, per_batch = run.records, run.records[0].batch * run.program.products
    chances = np.array([record.totals[: record.batches, machine, WAIT_COUNT] for record in records]) / per_batch
    samples = [record.waits.of(machine) for record in records]
    moments = float(run.found.waits[machine]), float(run.found.wait_variances[machine])
    noise = max(record.noise for record in records)
    noise += min(_DRIFT * coupling_time * noise, _MOST_DRIFT * run.found.cycle_time)
    return sampled(samples, chances, chances.size * per_batch, moments, noise, float(doubt), _KEPT_WAITS)
