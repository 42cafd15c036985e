"""The cycle time as a fraction where nothing is left to chance: the greatest ratio of time to lag over the circuits.

`pattern` finds it in whole numbers already, but from times that were added and scaled as floats. Here the same longest
paths and policy iteration get the times as they were written.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from uline.model import Line
from uline.model.laws import Law
from uline.model.pieces import Extra, PieceTime
from uline.solvers.constant.circuits import slowest
from uline.solvers.constant.paths import edges_of, entries_of
from uline.solvers.constant.ticks import RoundTimes, TickGraph, Ticks, dtype_for, repeated
from uline.solvers.rational.laws import values_of
from uline.solvers.rational.written import as_written


def greatest_ratio(line: Line) -> Fraction:
    """Where zones run ahead, the slowest of them sets the pace of the exit."""
    graph = _WrittenTicks(as_written(line))
    times, arcs = graph.of_a_period(), range(len(graph.arcs))
    paths = edges_of(graph, times, arcs, passes=graph.tokens)
    periods, _ = slowest(paths.small_graph(entries_of(graph, times, arcs)))
    return max(periods.values()) * graph.tick / (graph.period * graph.products)


class _WrittenTicks(TickGraph):
    """With a tick that divides every time as it was written."""

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._parts = [(event.piece, event.operation, event.extras) for event in self.events]
        self._parts += [(self.events[arc.source].piece, arc.time, arc.extras) for arc in self.arcs]
        terms = [law for _, common, extras in self._parts for law in PieceTime(common, extras).laws]
        values = {law: max(values_of(law)) for law in set(terms)}  # each has one
        self.tick = Fraction(1, math.lcm(*(value.denominator for value in values.values())))
        self._whole = {law: int(value / self.tick) for law, value in values.items()}
        self.horizon = self.period * sum(self._whole[law] for law in terms)  # a path takes each once a round at most
        self.dtype = dtype_for(self.horizon)

    def of_a_period(self) -> RoundTimes:
        """In the long run, when all periodic work has begun."""
        series = [self._series(*part) for part in self._parts]
        return RoundTimes(self.period, series[: len(self.events)], series[len(self.events) :])

    def _series(self, piece: int, common: Law, extras: Sequence[Extra]) -> Ticks:
        ticks = repeated(self._whole[common], self.period, self.dtype)
        for rule, laws in extras:
            options: Ticks = np.array([self._whole[law] for law in laws], self.dtype)
            ticks = ticks + options[rule.choices(piece + self.products * np.arange(self.period))]
        return ticks
