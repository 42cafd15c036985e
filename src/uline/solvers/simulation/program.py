"""A line's event graph, laid out on one flat tape of numbers for the kernels to run.

The tape has a row for each time and for each event's end, with one cell for every round of a block. Before
an event's row come the cells of the rounds that its arcs look back on, so an arc's lag is part of its address.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.model import Arc, Line, event_graph
from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.solvers.simulation.cost import work_per_product
from uline.solvers.simulation.jams import Jam, jam_of, threshold

Addresses = NDArray[np.uint64]  # unsigned, which spares the kernels a test for negative indices
Table = NDArray[np.intp]

PROCESSING, OPERATION, WALK = range(3)  # as in a Station
SHORTEST_BLOCK, _LONGEST_BLOCK = 64, 8192  # rounds
_VISITS_PER_BLOCK = 2**18
_PADDING = 8  # rows a power of two apart would fall into the same cache sets


class TimeRow(NamedTuple):
    """One row of times: the processing, operation or walk at a machine, as one worker does it."""

    machine: int
    kind: int
    law: Law
    factor: float
    row: int


class LinePart(NamedTuple):
    """Events that all wait for each other, and so keep one pace in the long run. The last of them is its clock."""

    events: range
    cells: Table  # of these events' past rounds


def generator(seed: int, lane: int, machine: int, kind: int) -> np.random.Generator:
    """The random stream of one time. It does not depend on the rest of the line."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(lane, machine, kind))))


class Program:
    """What all lanes of a simulation share.

    Where a zone may run ahead, the line falls into `parts`, each fed by the one before. Every part is then
    also run a second time on the same draws, never short of pieces: these `pacers` show each part's own pace,
    and the slowest is the line's. A closed line is one part, and its own pacer.

    Attributes
    ----------
    events
        [event]: the rows of its end and its operation, and where its arcs end in `arcs`.
    arcs
        [arc]: the address of its source's end, lag included, and the row of its time.
    visits
        [operation at a machine]: the machine, then the addresses that `kernels.add_waits` reads.
    visit_ends
        [operation at a machine]: the row of its end.
    lagged
        The rows of times on arcs with a lag, and that lag. So many of their first values are 0 at start-up.
    exits
        The rows of the last machine's unloadings, one for each product of a round.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        graph = event_graph(line, spread=True)
        self.products = graph.products
        self._visits = graph.products * len(line)
        fitting = _VISITS_PER_BLOCK >> (self._visits - 1).bit_length()
        self.block = min(max(fitting, SHORTEST_BLOCK), _LONGEST_BLOCK)
        self.work_per_round = graph.products * work_per_product(line, self.block)
        self.size = 0
        self.zeros = self._new_row()

        self._graph = graph
        self._arcs_into: list[list[Arc]] = [[] for _ in graph.events]
        self._depths = [1] * len(graph.events)
        for arc in graph.arcs:
            if arc.kind == "barrier":  # meet as a round begins, so that a zone's last walk is drawn once
                arc = arc._replace(lag=1 - arc.lag)
            self._arcs_into[arc.target].append(arc)
            self._depths[arc.source] = max(self._depths[arc.source], arc.lag)
        self.depth = max(self._depths)

        self._times: dict[tuple[int, int], TimeRow] = {}
        self.lagged: dict[int, int] = {}
        self._events: list[tuple[int, int, int]] = []
        self._arcs: list[tuple[int, int]] = []
        ends: dict[int, int] = {}
        self.parts = [self._add_part(members, ends) for members in self._members()]
        self.pacers = self.parts if line.is_closed else [self._add_part(members, {}) for members in self._members()]
        self.events, self.arcs = np.array(self._events, np.uint64), np.array(self._arcs, np.uint64)
        self.ends = self.events[:, 0].astype(np.intp)
        self.visits = np.array([self._visit(event, ends) for event in range(self._visits)], np.uint64)
        self.visit_ends = np.array([ends[event] for event in range(self._visits)])
        self.exits = [ends[event] for event in range(len(line) - 1, self._visits, len(line))]

        self.times = sorted(self._times.values(), key=lambda time: (time.kind, time.machine))
        self.fixed = [time for time in self.times if time.law.is_constant]
        self.random = [time for time in self.times if not time.law.is_constant]
        self.random_rows = np.array([time.row for time in self.random], np.uint64)
        self.time_rows = np.array([time.row for time in self.times], np.uint64)
        self.all_times = sum(time.law.mean for time in self.times)  # no round takes longer on average

    @cached_property
    def jams(self) -> dict[int, Jam]:
        """Of the random times that have any, by their place in `random`."""
        beyond = threshold(self.line)
        return {place: jam for place, time in enumerate(self.random) if (jam := jam_of(time.law, beyond))}

    @cached_property
    def means(self) -> Array:
        """[random time], without its jams."""
        return np.array([self.jams[k].calm_mean if k in self.jams else t.law.mean for k, t in enumerate(self.random)])

    @cached_property
    def variances(self) -> Array:
        """[random time], with each jam replaced by that mean."""
        jams = self.jams
        return np.array([jams[k].calm_variance if k in jams else time.law.var for k, time in enumerate(self.random)])

    def by_machine(self, values: list[float]) -> list[float]:
        """One value for each part, repeated for each of its machines."""
        sizes = [len(self.line)] if self.line.is_closed else [len(part.events) for part in self.parts]
        return [value for value, size in zip(values, sizes, strict=True) for _ in range(size)]

    def _members(self) -> Iterator[list[int]]:
        """Each part's events, as the graph numbers them, in the order in which they are run."""
        if self.line.is_closed:
            yield [*range(self._visits, len(self._graph.events)), *range(self._visits)]
            return
        last_of = {machine: zone[-1] for zone in self.line.zones for machine in zone}
        first = 0
        for machine, reach in enumerate(accumulate((last_of[k] for k in range(len(self.line))), max)):
            if reach == machine:
                yield list(range(first, machine + 1))
                first = machine + 1

    def _add_part(self, members: list[int], ends: dict[int, int]) -> LinePart:
        """Lay out these events. `ends` gains their rows; arcs from events that it lacks are left out."""
        ends.update({event: self._new_row(self._depths[event]) for event in members})
        for event in members:
            arcs = [arc for arc in self._arcs_into[event] if arc.source in ends]
            self._arcs += [(ends[arc.source] - arc.lag, self._row_of_arc(arc)) for arc in arcs]
            operation = self._row_of_time(event, OPERATION, self._graph.events[event].operation)
            self._events.append((ends[event], operation, len(self._arcs)))
        cells = [np.arange(ends[event] - self._depths[event], ends[event]) for event in members]
        return LinePart(range(len(self._events) - len(members), len(self._events)), np.concatenate(cells))

    def _visit(self, event: int, ends: dict[int, int]) -> tuple[int, ...]:
        arcs = {arc.kind: arc for arc in self._arcs_into[event]}
        worker, machine = arcs["worker"], arcs["machine"]
        gate = arcs.get("barrier") or arcs.get("order") or machine
        sources = (worker, machine, arcs.get("piece", machine), gate)
        walker, loaded, supplier, gated = (ends[arc.source] - arc.lag for arc in sources)
        walk, processing = self._row_of_arc(worker), self._row_of_arc(machine)
        return event % len(self.line), walker, walk, loaded, processing, supplier, gated

    def _row_of_arc(self, arc: Arc) -> int:
        if arc.kind in ("piece", "order"):
            return self.zeros
        row = self._row_of_time(arc.source, PROCESSING if arc.kind == "machine" else WALK, arc.time)
        if arc.lag:
            self.lagged[row] = arc.lag
        return row

    def _row_of_time(self, event: int, kind: int, law: Law) -> int:
        machine, worker, _ = self._graph.events[event]
        if machine is None:
            return self.zeros
        if (event, kind) not in self._times:
            factor = 1.0 if kind == PROCESSING else self.line.factors[worker or 0]
            self._times[event, kind] = TimeRow(machine, kind, law, factor, self._new_row())
        return self._times[event, kind].row

    def _new_row(self, depth: int = 0) -> int:
        row = self.size + depth
        self.size = row + self.block + _PADDING
        return row
