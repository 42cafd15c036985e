"""The pattern of waits and gaps that a line of constant times runs through, from start-up until it repeats."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, count, pairwise

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.atoms import SAME_TIME, count_reached
from uline.numerics.distributions import Discrete
from uline.solvers.base import Laps, Solution
from uline.solvers.constant.circuits import exact
from uline.solvers.constant.one_worker import OneWorker
from uline.solvers.constant.timetable import MOST_STEPS, Timetable, WaitByCause

_LATE = 10**40  # repeats of the pattern, after which no trace of time 0 is left


@dataclass(frozen=True, repr=False)
class Repeating(Discrete):
    """The waits or gaps of one repeat of the pattern. A time within `rounding` of one has reached it."""

    rounding: float = 0.0

    def _sf(self, times: Array) -> Array:
        return 1 - count_reached(np.sort(self.values), times, self.rounding) / len(self.values)


def long_run(line: Line) -> Solution:
    """The cycle time, and the waits into which the line settles from start-up."""
    waits, gaps, periods = _steady(line)
    cycle_time = sum(gaps) / Fraction(len(gaps))
    rounding = _rounding(gaps)
    totals = [Repeating(_floats(map(sum, visits)), rounding=rounding) for visits in waits]
    sd, sd_error = _root(sum((gap - cycle_time) ** 2 for gap in gaps) / Fraction(len(gaps)))
    causes = [[float(sum(cause) / len(visits)) for cause in zip(*visits, strict=True)] for visits in waits]
    return Solution(
        accuracy="exact",
        cycle_time=float(cycle_time),
        error=float(abs(Fraction(float(cycle_time)) - cycle_time)),
        mean_waits=tuple(wait.mean() for wait in totals),
        wait_errors=(0.0,) * len(line),
        waits=tuple(totals),
        wait_causes=tuple((machine, piece, worker) for machine, piece, worker in causes),
        periods=None if line.is_closed else tuple(map(float, periods)),
        cycle_time_sd=sd,
        sd_error=sd_error,
        gap=Repeating(_floats(gaps), rounding=rounding),
    )


def _floats(values: Iterable[Fraction | int]) -> tuple[float, ...]:
    return tuple(map(float, values))


def _rounding(gaps: Sequence[Fraction]) -> float:
    """How far a wait or a gap may be from what was meant, where the times came rounded, as seconds / 60 do.

    Each is a difference of sums of times, which are about as long as one repeat of the pattern.
    """
    return SAME_TIME * float(sum(gaps))


def _root(square: Fraction) -> tuple[float, float]:
    """A float s near √square, and a bound on its error:  |s - √square| = |s² - square| / (s + √square)."""
    root = math.sqrt(square)
    return root, float(abs(Fraction(root) ** 2 - square) / Fraction(root)) if root else 0.0


def _steady(line: Line) -> tuple[list[list[WaitByCause]], list[Fraction], list[Fraction]]:
    """Over one repeat of the settled pattern: each machine's waits, and the gaps. Then each machine's period."""
    if line.single_tour:
        worker = OneWorker(line.single_tour)
        waits = [[WaitByCause(wait, Fraction(0), Fraction(0))] for wait in worker.waits(worker.settles_at())]
        return waits, [worker.cycle_time], [worker.cycle_time] * len(line)
    table = Timetable(line)
    start, repeat = table.settled()
    late = _LATE * repeat * table.products
    numbers = range(late + 1, late + repeat * table.products + 1)
    waits = [[table.wait(start, machine, number) for number in numbers] for machine in range(len(line))]
    span = repeat * table.round_time
    ends = sorted(table.finish(start, number) % span for number in numbers)  # a product that overtakes counts first
    gaps = [later - earlier for earlier, later in pairwise([ends[-1] - span, *ends])]
    return waits, gaps, [table.periods[machine] / table.products for machine in range(len(line))]


def first_cycles(line: Line, cycles: int) -> Laps:
    """The laps of the worker who unloads the last machine; in a carousel, divided by the number of workers."""
    if line.single_tour:
        worker = OneWorker(line.single_tour)
        waits = [worker.waits(cycle) for cycle in range(1, min(cycles, worker.settles_at()) + 1)]
        rows = np.minimum(np.arange(cycles), len(waits) - 1)
        laps = np.array([worker.tour + sum(row) for row in waits], float)
        return Laps("exact", laps[rows], np.array(waits, float)[rows], 0.0)
    table = Timetable(line)
    if cycles * len(table.links) > 10 * MOST_STEPS * table.products:
        raise LimitError(f"{cycles:,} cycles of this line are too many to list. Ask for fewer.")
    start, numbers = table.from_start_up(), range(1, cycles + 1)
    waits = [[Fraction(sum(table.wait(start, at, number))) for at in range(len(line))] for number in numbers]
    work = {link.source: link.time for link in table.links if link.kind == "worker"}
    zone = next(zone for zone in line.zones if len(line) - 1 in zone)
    sharing = line.workers // len(line.zones)
    times = [sum(waits[n - 1][at] + work[table.visit(at, n)[0]] for at in zone) / sharing for n in numbers]
    return Laps("exact", np.array(times, float), np.array(waits, float), 0.0)


def settles_at(line: Line) -> int | None:
    """The first cycle from which all waits keep to their final pattern. None if that is too far off to find."""
    if line.single_tour:
        return OneWorker(line.single_tour).settles_at()
    table = Timetable(line)
    true, (final, repeat) = table.from_start_up(), table.settled()
    memory, matched = max(link.lag for link in table.links), 0
    for round_ in count(1):
        same = all(true(event, round_) == final(event, round_) for event in range(len(table.events)))
        if (matched := matched + 1 if same else 0) > memory:
            break
        if round_ * len(table.links) > MOST_STEPS:
            return None
    late = _LATE * repeat * table.products
    for number in range(round_ * table.products, 0, -1):
        if any(
            sum(table.wait(true, at, number)) != sum(table.wait(final, at, late + number)) for at in range(len(line))
        ):
            return number + 1
    return 1


def products_per_shift(line: Line) -> Discrete:
    """The products made in a shift of steady running, counted from the moment at which one is finished."""
    assert line.shift is not None
    gaps = _steady(line)[1]
    shift = exact(line.shift) + Fraction(SAME_TIME * line.shift + _rounding(gaps))  # one that ends with it counts
    repeats, rest = divmod(shift, sum(gaps))
    ends = list(accumulate(gaps * 2, initial=Fraction(0)))
    within_rest = (bisect_right(ends, ends[at] + rest) - 1 - at for at in range(len(gaps)))
    return Discrete(_floats(repeats * len(gaps) + products for products in within_rest))
