"""The pattern of waits and gaps into which a line settles from start-up, and the figures of the long run."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from uline.model import Line
from uline.model.features import CAROUSEL
from uline.numerics.atoms import SAME_TIME
from uline.solvers.base import Solution
from uline.solvers.constant.one_worker import OneWorker
from uline.solvers.constant.repeating import TickCounts
from uline.solvers.constant.ticks import TickGraph, Ticks, exact_sum
from uline.solvers.constant.timetable import Settled, by_visit

_MOST_ROUNDING = 1e-9  # of the cycle time: above the roundoff of a million cycles, and below any measured difference


class Pattern(NamedTuple):
    """One repeat, in exact numbers."""

    waits: list[TickCounts]  # [machine]
    causes: list[list[Fraction]]  # [machine][cause]: the means, as in `Waits`
    gaps: TickCounts
    periods: list[Fraction]  # [machine]
    exit_offset: Fraction  # the mean of D_K(n) - B_1(n), where the two keep pace


def has_lead_time(line: Line) -> bool:
    """Whether the solution holds one."""
    return line.is_closed and not CAROUSEL.is_in(line)


def long_run(line: Line, table: Settled | None = None) -> Solution:
    """The cycle time, and the waits into which the line settles. `table` is its timetable, if that is at hand."""
    pattern = _of_one_worker(line) if line.single_tour else _of_timetable(table or Settled(TickGraph(line)))
    cycle_time = pattern.gaps.moment(1)
    sd, sd_error = _root(pattern.gaps.moment(2) - cycle_time**2)
    lead_time = pattern.exit_offset + line.pieces_inside * cycle_time  # D_K(n + N) = D_K(n) + N c, in the mean
    rounding = rounding_of(sum(pattern.gaps.counts), cycle_time)
    causes = 4 if line.ceilings else 3
    return Solution(
        accuracy="exact",
        cycle_time=float(cycle_time),
        error=_roundoff(cycle_time),
        mean_waits=tuple(float(sum(means)) for means in pattern.causes),
        wait_errors=(0.0,) * len(line),
        waits=tuple(waits.distribution(rounding) for waits in pattern.waits),
        wait_causes=tuple(tuple(map(float, means[:causes])) for means in pattern.causes),
        periods=None if line.is_closed else tuple(map(float, pattern.periods)),
        cycle_time_sd=sd,
        sd_error=sd_error,
        gap=pattern.gaps.distribution(rounding),
        lead_time=float(lead_time) if has_lead_time(line) else None,
        lead_time_error=_roundoff(lead_time) if has_lead_time(line) else None,
    )


def rounding_of(products: int, cycle_time: Fraction) -> float:
    """Within which two waits or gaps count as equal, if a repeat makes so many products.

    Times may have come rounded, as seconds / 60 do. A wait or a gap is a difference of sums of them, which are at most
    about as long as one repeat.
    """
    return min(SAME_TIME * products, _MOST_ROUNDING) * float(cycle_time)


def _roundoff(value: Fraction) -> float:
    return float(abs(Fraction(float(value)) - value))


def _root(square: Fraction) -> tuple[float, float]:
    """A float s near √square, and a bound on its error:  |s - √square| = |s² - square| / (s + √square)."""
    root = math.sqrt(square)
    return root, float(abs(Fraction(root) ** 2 - square) / Fraction(root)) if root else 0.0


def _of_one_worker(line: Line) -> Pattern:
    worker, none = OneWorker(line), Fraction(0)
    waits = worker.waits(worker.settles_at())
    return Pattern(
        waits=[TickCounts([1], [1], wait) for wait in waits],
        causes=[[wait, none, none, none] for wait in waits],
        gaps=TickCounts([1], [1], worker.cycle_time),
        periods=[worker.cycle_time] * len(line),
        exit_offset=worker.exit_offset(),
    )


def _of_timetable(table: Settled) -> Pattern:
    graph = table.graph
    tick, exit_ = graph.tick, graph.machines - 1
    per_visit = tick / (table.rounds * graph.products)
    totals, causes = [], []
    for machine in range(graph.machines):
        waits = table.waits(machine)
        totals.append(TickCounts.of(waits.total, tick))
        causes.append([exact_sum(cause) * per_visit for cause in waits])
    periods = [span * per_visit for span in table.spans[: graph.machines]]
    exit_offset = exact_sum(table.ends(exit_) - table.starts[0]) * tick / table.rounds
    return Pattern(totals, causes, TickCounts.of(gaps_of(table), tick), periods, exit_offset)


def gaps_of(table: Settled) -> Ticks:
    """Between the products of a repeat, in their order."""
    finishes = finishes_of(table)
    return np.diff(finishes, prepend=finishes[-1:] - table.spans[table.graph.machines - 1])


def finishes_of(table: Settled) -> Ticks:
    """When the products of a repeat leave the line, modulo its span. Ascending: one that overtakes counts first."""
    exit_ = table.graph.machines - 1
    ends = by_visit([table.ends(event) for event in table.operations_at(exit_)])
    return np.sort(ends % table.spans[exit_], kind="stable")  # which is quick on runs that are in order
