"""The output process of the settled line. Nothing is left to chance, so the variance rate is 0.

The gaps of one repeat follow each other for ever. So their autocovariances are those of a ring, and never die away.
"""

import numpy as np

from uline.model import Line
from uline.numerics.arrays import ROUNDOFF
from uline.numerics.distributions import Distribution
from uline.solvers.base import Correlations
from uline.solvers.constant.one_worker import OneWorker
from uline.solvers.constant.pattern import gaps_of, rounding_of
from uline.solvers.constant.repeating import TickCounts
from uline.solvers.constant.ticks import TickGraph
from uline.solvers.constant.timetable import Settled, by_visit

_DEVIATION_ROUNDOFFS = 12  # in a product of two deviations: each is a difference of two quotients, times the tick


def correlations(line: Line, lags: int) -> Correlations:
    """With d the n gaps of a repeat less their mean,  γ_l = Σ_i d_i d_((i + l) mod n) / n."""
    if not lags or line.single_tour:  # a lone worker's laps are all alike
        none = np.zeros(lags and lags + 1)
        return Correlations("exact", 0.0, 0.0, none, none)
    table = Settled(TickGraph(line))
    gaps = gaps_of(table)
    count = len(gaps)
    whole, rest = divmod(table.spans[len(line) - 1], count)  # the mean gap. Its whole ticks are taken off exactly
    whole, rest = (whole + 1, rest - count) if 2 * rest > count else (whole, rest)  # so that nothing cancels
    deviations = ((gaps - whole).astype(float) - rest / count) * float(table.graph.tick)

    distinct = min(lags + 1, count)
    ring = np.resize(deviations, count + distinct - 1)
    covariances = np.resize(np.correlate(ring, deviations) / count, lags + 1)
    error = (count + _DEVIATION_ROUNDOFFS) * ROUNDOFF * covariances[0]  # since Σ |d_i d_(i + l)| ≤ Σ d_i²
    return Correlations("exact", 0.0, 0.0, covariances, np.full(lags + 1, error))


def time_in_line(line: Line) -> Distribution:
    """D_K(n + N) - B_1(n) over one repeat. Visit n + N at the exit ends the piece of visit n at the entrance."""
    if line.single_tour:
        worker = OneWorker(line)
        time = worker.exit_offset() + line.pieces_inside * worker.cycle_time
        return TickCounts([1], [1], time).distribution(rounding_of(1, worker.cycle_time))
    table, exit_ = Settled(TickGraph(line)), len(line) - 1
    graph, span = table.graph, table.spans[exit_]
    entered = by_visit([table.starts[event] for event in table.operations_at(0)])
    left = by_visit([table.ends(event) for event in table.operations_at(exit_)])

    unloaded_first = graph.events[exit_].piece - line.machines[exit_].count * line.machines[exit_].holds
    repeats, visits = divmod(graph.events[0].piece - unloaded_first, len(left))  # N
    left_later = np.concatenate([left[visits:] + repeats * span, left[:visits] + (repeats + 1) * span])
    rounding = rounding_of(len(left), span * graph.tick / len(left))
    return TickCounts.of(left_later - entered, graph.tick).distribution(rounding)
