"""What follows from a solution: each machine's and worker's share of the cycle, the stock and the lead time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from uline.model import Line, Separate
from uline.model.features import CAROUSEL
from uline.model.graph import carousel_pieces
from uline.numerics.arrays import Array
from uline.numerics.distributions import Distribution
from uline.solvers.base import Solution

QUANTILES = (0.5, 0.9, 0.95, 0.99)
CAUSES = ("machine", "piece", "worker", "place")


@dataclass(frozen=True)
class MachineFigures:
    """One machine in the long run.

    Attributes
    ----------
    name
        The machine's name, as in `Line.names`.
    mean_wait, wait_error
        How long a worker waits here on a visit, and the absolute error of that.
    wait_probability, wait_sd, wait_quantiles
        From the waiting-time distribution. The quantiles are keyed "0.5", "0.9", "0.95" and "0.99".
    wait_for
        The mean wait by cause: the "machine", a "piece", or another "worker"; and on a line with a `max_wip`, a
        "place" at the hand-over after this machine. None where the method does not split it.
    mean_idle
        How long a finished machine stands before it is unloaded.
    utilisation
        The share of the time in which the machine is processing.
    repair_share
        The share of the time in which it is being repaired.

    Examples
    --------
    >>> import uline
    >>> machine = uline.solve(uline.Line([uline.Machine(15, 5, 2)])).machines[0]
    >>> machine.mean_wait, machine.utilisation
    (13.0, 0.75)
    """

    name: str
    mean_wait: float
    wait_error: float
    wait_probability: float
    wait_sd: float
    wait_quantiles: dict[str, float]
    wait_for: dict[str, float] | None
    mean_idle: float
    utilisation: float
    repair_share: float


@dataclass(frozen=True)
class WorkerFigures:
    """One worker in the long run.

    Attributes
    ----------
    machines
        Those visited, numbered from 1, in walking order.
    lap
        The mean time of one round.
    idle_share
        The share of it that is spent waiting.

    Examples
    --------
    >>> import uline
    >>> uline.solve(uline.Line([uline.Machine(15, 5, 5)])).workers[0]
    WorkerFigures(machines=(1,), lap=20.0, idle_share=0.5)
    """

    machines: tuple[int, ...]
    lap: float
    idle_share: float


def mean_handwork(line: Line) -> Array:
    """[worker, machine, operation or walk]: the mean times of a worker's visits. NaN where they make none."""
    means = np.full((line.workers, len(line), 2), np.nan)
    usual = np.array([(station.operation.mean, station.walk.mean) for station in line.stations])
    for worker, (zone, factor) in enumerate(zip(cycle(line.zones), line.factors)):
        means[worker, list(zone)] = factor * usual[list(zone)]
    if CAROUSEL.is_in(line) and any(rule.period for rule in line.rules):  # a worker may always get the same product
        for worker, pieces in enumerate(carousel_pieces(line)):
            for machine, (piece, (_, *times)) in enumerate(zip(pieces, line.piece_times, strict=True)):
                own = [time.mean_among(piece, line.workers) for time in times]
                means[worker, machine] = line.factors[worker] * np.array(own)
    return means


def _period(solution: Solution, machine: int) -> float:
    return solution.periods[machine] if solution.periods else solution.cycle_time


def machine_figures(
    line: Line, solution: Solution, waits: Iterable[Distribution], causes: Sequence[tuple[float, ...]] | None
) -> Iterator[MachineFigures]:
    """The figures of each machine, given its waiting-time distribution and the causes of its waits."""
    operations = np.nanmean(mean_handwork(line)[:, :, 0], axis=0).tolist()
    has_places = isinstance(line.staffing, Separate) and line.staffing.max_wip is not None
    named = CAUSES if has_places else CAUSES[:-1]
    for place, (machine, wait) in enumerate(zip(line.machines, waits, strict=True)):
        turn, mean_wait = machine.count * _period(solution, place), solution.mean_waits[place]
        own = causes[place] if causes else (mean_wait,) if line.workers == 1 else None

        # A run of mean I has I / mtbf failures.
        occupied = line.stations[place].processing.mean
        repairs_a_run = machine.failures.repair.mean / machine.failures.mtbf if machine.failures else 0.0
        running = min(occupied / turn, 1.0) / (1 + repairs_a_run)
        yield MachineFigures(
            name=line.names[place],
            mean_wait=float(mean_wait),
            wait_error=float(solution.wait_errors[place]),
            wait_probability=float(wait.sf(0)),
            wait_sd=wait.std(),
            wait_quantiles=dict(zip(map(str, QUANTILES), wait.ppf(QUANTILES).tolist(), strict=True)),
            wait_for=own and dict.fromkeys(named, 0.0) | dict(zip(named, map(float, own), strict=False)),  # type: ignore[arg-type]
            mean_idle=max(turn - occupied - operations[place], 0.0),
            utilisation=running,
            repair_share=running * repairs_a_run,
        )


def worker_figures(line: Line, solution: Solution) -> tuple[WorkerFigures, ...]:
    """The figures of each worker."""
    sharing = line.workers // len(line.zones)
    figures = []
    for zone, times in zip(cycle(line.zones), mean_handwork(line)):
        work, lap = math.fsum(times[list(zone)].ravel()), sharing * _period(solution, zone[0])
        figures.append(WorkerFigures(tuple(at + 1 for at in zone), lap, max(1 - work / lap, 0.0)))
    return tuple(figures)


def lead_time(line: Line, solution: Solution) -> tuple[float, float]:
    """From a piece's first loading to its last unloading, and the absolute error. The line must have one gate.

    A piece leaves behind all N that lie in machines and at hand-overs, and those in the hands of the other workers of a
    carousel. So it leaves a whole number of cycles after the unloading that came before its own loading, and

        lead time = that number × c - the time from an unloading to the same worker's next loading.
    """
    assert line.has_one_gate
    zone = next(zone for zone in line.zones if 0 in zone)
    exit_, entrance = zone.index(len(line) - 1), zone.index(0)
    passed = [zone[at % len(zone)] for at in range(exit_ + 1, entrance + len(zone) * (entrance <= exit_))]
    cycles = line.pieces_inside + line.workers // len(line.zones) * (entrance <= exit_)

    handwork = np.nanmean(mean_handwork(line), axis=0)
    between = handwork[-1, 1] + handwork[passed].sum() + sum(solution.mean_waits[at] for at in (*passed, 0))
    error = cycles * solution.error + sum(solution.wait_errors[at] for at in (*passed, 0))
    return float(cycles * solution.cycle_time - between), float(error)
