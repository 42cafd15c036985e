"""A line's event graph, laid out as the steps, rings and rows that the kernels run."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from uline.model import Arc, Line, event_graph
from uline.solvers.simulation import cost
from uline.solvers.simulation.draws import Integers
from uline.solvers.simulation.kernels import Graph
from uline.solvers.simulation.times import OPERATION, PROCESSING, WALK, Times

Operand = tuple[int, int, int, int]  # see `kernels`


class LinePart(NamedTuple):
    """Events that all wait for each other, and so keep one pace in the long run. The last of them is its clock.

    Attributes
    ----------
    events
        The steps that end them.
    past
        [end, 3]: the ring and the lag of each end that the part's future depends on. The clock's latest comes last.
    cells
        All that belong to it.
    """

    events: list[int]
    past: Integers
    cells: range

    def state(self, rounds: int) -> Integers:
        """The cells of `past`, when so many rounds have been run."""
        starts, masks, lags = self.past.T
        return starts + ((rounds - lags) & masks)


class Program:
    """What all copies of a simulation share.

    Where a zone may run ahead, the line falls into `parts`, each fed by the one before. Every part is then
    also run a second time on the same draws, never short of pieces: these `pacers` show each part's own pace,
    and the slowest is the line's. A closed line is one part, and its own pacer.

    Attributes
    ----------
    products
        That a round makes.
    visits
        [product, machine]: the step that ends this operation.
    depth
        The greatest lag.
    cells
        The number that a copy's rings have in all.
    """

    def __init__(self, line: Line, tol: float) -> None:
        self.line = line
        self._graph = graph = event_graph(line, spread=True)
        self.products = graph.products
        self.times = Times(line, graph, tol)
        self._visit_count = graph.products * len(line)

        self._arcs_into: list[list[Arc]] = [[] for _ in graph.events]
        self._depths = [1] * len(graph.events)
        for arc in graph.arcs:
            if arc.kind == "barrier":  # meet as a round begins, so that a zone's last walk is drawn once
                arc = arc._replace(lag=1 - arc.lag)
            self._arcs_into[arc.target].append(arc)
            self._depths[arc.source] = max(self._depths[arc.source], arc.lag)
        self.depth = max(self._depths)

        self.cells = 0
        self._steps: list[tuple[Operand, Operand, Operand]] = []
        rings: dict[int, tuple[int, int]] = {}
        self.parts = [self._add_part(members, rings) for members in self._members()]
        self.pacers = self.parts if line.is_closed else [self._add_part(members, {}) for members in self._members()]
        step_of = dict(zip(rings, (step for part in self.parts for step in part.events), strict=True))
        self.visits = np.array([step_of[event] for event in range(self._visit_count)]).reshape(-1, len(line))

        clocks = [(0, self.parts[-1].cells.stop, self.parts[-1].events[-1])]
        clocks += [(each.cells.start, each.cells.stop, each.events[-1]) for each in self.pacers if not line.is_closed]
        self.graph = Graph(
            steps=np.array(self._steps, np.int64),
            visits=np.array([self._visit(event, rings) for event in range(self._visit_count)], np.int64),
            clocks=np.array(clocks, np.int64),
            varying=len(self.times.random),
            jam_rows=np.array(list(self.times.jams), np.int64),
            jam_thresholds=np.array([jam.threshold for jam in self.times.jams.values()], float),
        )

    def work_per_round(self, copies: int, traced: bool = False) -> float:
        """Of so many copies."""
        steps = len(self.graph.steps)
        return cost.work_of_round(*self.times.draws, steps, traced * self._visit_count, copies)

    def by_machine(self, values: list[float]) -> list[float]:
        """One value for each part, repeated for each of its machines."""
        sizes = [len(self.line)] if self.line.is_closed else [len(part.events) for part in self.parts]
        return [value for value, size in zip(values, sizes, strict=True) for _ in range(size)]

    def _members(self) -> Iterator[list[int]]:
        """Each part's events, as the graph numbers them, in the order in which they are run."""
        if self.line.is_closed:
            yield [*range(self._visit_count, len(self._graph.events)), *range(self._visit_count)]
            return
        last_of = {machine: zone[-1] for zone in self.line.zones for machine in zone}
        first = 0
        for machine, reach in enumerate(accumulate((last_of[k] for k in range(len(self.line))), max)):
            if reach == machine:
                yield list(range(first, machine + 1))
                first = machine + 1

    def _add_part(self, members: list[int], rings: dict[int, tuple[int, int]]) -> LinePart:
        """Lay out these events. `rings` gains theirs; arcs from events that it lacks are left out.

        A step takes two operands, so an event with more arcs first joins all but the worker's, two at a time.
        """
        first_cell, zero, events = self.cells, self.times.zero, []
        rings.update({event: self._new_ring(self._depths[event]) for event in members})
        for event in members:
            arrival, *others = (self._operand(arc, rings) for arc in self._arcs_into[event] if arc.source in rings)
            ready = others.pop() if others else arrival
            for other in others:
                joined = (*self._new_ring(0), 0, zero)
                self._steps.append((ready, other, joined))
                ready = joined
            events.append(len(self._steps))
            self._steps.append((arrival, ready, (*rings[event], 0, self.times.row(event, OPERATION))))
        past = [(*rings[event], lag) for event in members for lag in range(self._depths[event], 0, -1)]
        return LinePart(events, np.array(past), range(first_cell, self.cells))

    def _visit(self, event: int, rings: dict[int, tuple[int, int]]) -> list[Operand]:
        arcs = {arc.kind: arc for arc in self._arcs_into[event]}
        machine = arcs["machine"]
        gate = arcs.get("barrier") or arcs.get("order") or machine
        operands = [self._operand(arc, rings) for arc in (arcs["worker"], machine, arcs.get("piece", machine), gate)]
        return [*operands, (*rings[event], 0, self.times.zero)]

    def _operand(self, arc: Arc, rings: dict[int, tuple[int, int]]) -> Operand:
        if arc.kind in ("piece", "order"):
            return (*rings[arc.source], arc.lag, self.times.zero)
        return (*rings[arc.source], arc.lag, self.times.row(arc.source, PROCESSING if arc.kind == "machine" else WALK))

    def _new_ring(self, depth: int) -> tuple[int, int]:
        """Its first cell, and its length less one. It holds this round's end and `depth` earlier ones."""
        start, length = self.cells, 1 << depth.bit_length()
        self.cells += length
        return start, length - 1
