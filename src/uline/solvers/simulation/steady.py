"""The long run: the cycle time to its tolerance, then the waits and the gap as far as a little more work takes them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.distributions import Distribution
from uline.solvers.base import LEAST_SD, Request, Solution
from uline.solvers.simulation import cost
from uline.solvers.simulation.estimate import RunEstimate, placed_jams
from uline.solvers.simulation.parameters import FIGURE_TOL, FINEST_AIM, OVERSHOOT, REPLICATES, SAMPLED_WAITS
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import CAUSES, WAIT_COUNT, WAIT_SQUARES
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.sampled import sampled
from uline.solvers.simulation.spread import spread

_KEPT_WAITS = 2**11  # quantiles
# While two machines tie, each round's roundoff may move the wait between them the same way. A round adds a few
# thousandths of the noise, and a tie may last ten coupling times.
_DRIFT = 0.03
_MOST_DRIFT = 1e-5  # of the cycle time, so that no chance of a smooth wait moves visibly


def steady_state(line: Line, request: Request) -> Solution:
    """Simulate until the 95% interval of the mean cycle time is within the tolerance, or the budget is spent."""
    return solution(Run(line, request))


def solution(run: Run) -> Solution:
    """The answer of this run, which goes on while that may bring the other figures to their aim.

    The gap comes last and changes nothing else, so that a seed gives one cycle time whatever is asked for.
    """
    aim = max(FIGURE_TOL * run.request.tol, FINEST_AIM)
    chance_aim = aim * math.sqrt(SAMPLED_WAITS / run.witnesses[0].sampled_waits.room)  # long lines keep fewer waits
    while True:
        answer = _with_waits(run)
        chance_error = max(wait.error for wait in answer.waits or ())
        excess = max(max(answer.wait_errors) / (aim * answer.cycle_time), chance_error / chance_aim)
        if excess <= 1 or not run.improve(OVERSHOOT * excess):
            break
        run.reach_tolerance()

    while run.request.wants_spread:
        gap, sd_error = spread(run, answer.cycle_time)
        answer = replace(answer, cycle_time_sd=gap.std(), gap=gap, sd_error=sd_error)
        excess = max(sd_error / max(gap.std(), LEAST_SD * answer.cycle_time), gap.error) / aim
        if excess <= 1 or not run.improve(OVERSHOOT * excess):
            break
    return replace(answer, work=run.work + cost.work_of_summing_up(len(run.program.line)))


def _with_waits(run: Run) -> Solution:
    program, found, first = run.program, run.found, run.records[0]
    products = REPLICATES * first.batches * first.per_batch
    if found.cycle_time <= 0 or not any(record.advances.any() for record in run.records):
        raise LimitError(f"times above 0 are so rare in this line that {products:,} simulated products took no time.")
    causes, variances = _causes_and_variances(run)
    copies = REPLICATES * first.population.copies
    lead_time, lead_time_error = _lead_time(program, found)
    causes = causes[:, : 3 + bool(program.line.ceilings)]
    return Solution(
        accuracy="statistical",
        cycle_time=found.cycle_time,
        error=found.error,
        mean_waits=tuple(found.waits.tolist()),
        wait_errors=tuple(np.hypot(found.wait_errors, run.memory_of(first).waits).tolist()),
        waits=tuple(_distributions(run, found.waits, variances)),
        wait_causes=tuple(map(tuple, (causes * found.waits[:, None]).tolist())),
        periods=None if program.line.is_closed else tuple(program.by_machine(found.periods)),
        counts={"products": products, "warm_up": run.products - products, "copies": copies},
        shortfall=_shortfall(found, run.request, products),
        lead_time=lead_time,
        lead_time_error=lead_time_error,
    )


def _lead_time(program: Program, found: RunEstimate) -> tuple[float, float] | tuple[None, None]:
    """With H pieces in machines and w at hand-overs,  E[D_K(n + H + w) - B_1(n)] = H c + the transit + E S_1."""
    if found.transit is None:
        return None, None
    line, (transit, error) = program.line, found.transit
    held = line.pieces_inside - sum(line.hand_overs.values())
    loading = line.stations[0].operation.mean * line.factors[program.event_graph.events[0].worker or 0]
    return held * found.cycle_time + transit + loading, held * found.error + error


def _causes_and_variances(run: Run) -> tuple[Array, Array]:
    """Each cause's share of a machine's waits, [machine, cause], and the variance of those waits.

    A wait that no witness has seen is put down to the machine.
    """
    first = run.witnesses[0]
    totals = np.mean([witness.causes[: witness.batches] for witness in run.witnesses], axis=(0, 1))
    totals[:, [0, WAIT_SQUARES]] -= placed_jams(run.witnesses).mean(axis=(0, 1))[:, 1:]
    totals = np.maximum(totals / first.per_batch, 0.0)
    means = totals[:, CAUSES].sum(axis=1, keepdims=True)
    shares = np.divide(totals[:, CAUSES], means, out=np.eye(1, CAUSES.stop).repeat(len(means), axis=0), where=means > 0)
    return shares, np.maximum(totals[:, WAIT_SQUARES] - means[:, 0] ** 2, 0.0)


def _distributions(run: Run, means: Array, variances: Array) -> Iterator[Distribution]:
    witnesses, first = run.witnesses, run.witnesses[0]
    memory = run.memory_of(first)
    doubts = memory.wait_chances + run.witnessed.misjudged
    chances = np.stack([witness.causes[: witness.batches, :, WAIT_COUNT] for witness in witnesses]) / first.per_batch
    trials = REPLICATES * first.batches * first.per_batch
    noise = run.noise
    noise += min(_DRIFT * memory.rounds * noise, _MOST_DRIFT * run.witnessed.cycle_time)
    for machine, moments in enumerate(zip(means.tolist(), variances.tolist(), strict=True)):
        samples = [witness.sampled_waits.of(machine) for witness in witnesses]
        yield sampled(samples, chances[:, :, machine], trials, moments, noise, float(doubts[machine]), _KEPT_WAITS)


def _shortfall(found: RunEstimate, request: Request, products: int) -> str | None:
    excess = found.error / (request.tol * found.cycle_time)
    if excess <= 1:
        return None
    if found.error <= 2 * found.floor:
        return f"simulation cannot go below a tol of {found.floor / found.cycle_time:.0e}, because of rounding"
    if not found.settled:
        return f"the line had not settled after {products:,} simulated products, which used up the work allowed"
    return f"simulation would take about {products * excess**2:.1e} products, and the work allowed bought {products:,}"
