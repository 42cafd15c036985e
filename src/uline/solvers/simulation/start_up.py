"""The first cycles after start-up: many replications at once, one to each cell of an array."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from uline.errors import LimitError
from uline.model import Arc, Line, event_graph
from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.runtime import memory, progress
from uline.solvers.base import Laps, Request
from uline.solvers.simulation import jams
from uline.solvers.simulation.cost import start_up_overhead, work_per_product
from uline.solvers.simulation.intervals import UNSEEN, critical
from uline.solvers.simulation.parameters import HOPELESS_WORK
from uline.solvers.simulation.program import OPERATION, PROCESSING, WALK, generator

_FEWEST, _MOST_AT_ONCE = 64, 8192  # replications
_CELLS = 2**22  # of the past that the replications run at once may hold


def first_cycles(line: Line, cycles: int, request: Request) -> Laps:
    """Replicate the start-up until every cycle's mean is within the tolerance, or the budget is spent.

    The error holds for all the cycles at once with 95% confidence.
    """
    overhead, work = start_up_overhead(line, cycles), cycles * work_per_product(line)
    if overhead + _FEWEST * work > request.budget or not memory.fits(16 * cycles * (len(line) + 4)):
        raise LimitError(f"{cycles:,} cycles of {len(line):,} machines are too many to simulate. Ask for fewer cycles.")
    start_up = _StartUp(line, request.seed)
    fitting = min(_MOST_AT_ONCE, _CELLS // sum(start_up.depths), (request.budget - overhead) / work)
    size = _FEWEST if line.is_constant else max(int(fitting), _FEWEST)
    step = overhead + size * work

    centres, sums, waits = np.zeros(cycles), np.zeros((cycles, 2)), np.zeros((cycles, len(line)))
    steps = 0
    while True:
        for cycle, (lengths, mean_waits) in zip(range(cycles), start_up.cycles(size), strict=False):
            progress.report("simulating start-ups", cycle / cycles)
            if not steps:
                centres[cycle] = lengths[0]
            distances = lengths - centres[cycle]
            sums[cycle] += distances.mean(), (distances * distances).mean()
            waits[cycle] += mean_waits
        steps += 1
        shifts, squares = sums.T / steps
        means, count = centres + shifts, steps * size
        sampling = critical(count - 1, cycles) * math.sqrt(max((squares - shifts**2).max(), 0) / (count - 1))
        unseen = math.sqrt(UNSEEN * start_up.hidden_variance / count)  # a rare long time may have missed a cycle
        of_jams = jams.doubt(list(start_up.jams.values()), line, float(means.max()), count).time
        error = max(sampling, unseen) + of_jams + float(np.finfo(float).eps * len(line) * line.workers * means.sum())
        wanted = request.tol * float(means.max())
        in_reach = math.sqrt(steps * step / request.budget) * error <= wanted
        limit = request.budget if in_reach else min(request.budget, HOPELESS_WORK)
        if error <= wanted or line.is_constant or (steps + 1) * step > limit:
            return Laps("statistical", means, np.maximum(waits / steps, 0), error, steps * step)


class _StartUp:
    """The event graph's recursion from time 0.

    Attributes
    ----------
    jams
        By event and kind of time: those that are replaced by their expectation. That takes a lone worker, whom a jam
        delays in the very cycle in which it is drawn.
    hidden_variance
        Of the times whose long draws a cycle may lack. Any one time may be to blame, and all that jam together.
    """

    def __init__(self, line: Line, seed: int) -> None:
        self.line, self.graph = line, event_graph(line, spread=True)
        self.arcs_into: dict[int, list[Arc]] = defaultdict(list)
        self.depths = [1] * len(self.graph.events)
        for arc in self.graph.arcs:
            self.arcs_into[arc.target].append(arc)
            self.depths[arc.source] = max(self.depths[arc.source], arc.lag + 1)
        times = [(machine, kind, law) for machine, laws in enumerate(line.stations) for kind, law in enumerate(laws)]
        self.generators = {(k, kind): generator(seed, 0, k, kind) for k, kind, law in times if not law.is_constant}

        self._surplus: dict[int, Array] = {}  # of the current event, by kind of time
        beyond = jams.threshold(line)
        worked = [station.worked_at(max(line.factors)) for station in line.stations]
        laws = {(k, kind): worked[k][kind] for k, kind in self.generators}
        jamming = {time: jam for time, law in laws.items() if (jam := jams.jam_of(law, beyond))}
        self.jams = jamming if line.workers == 1 else {}
        calm = [jamming[time].calm_variance if time in jamming else law.var for time, law in laws.items()]
        self.hidden_variance = max(calm, default=0.0) + sum(laws[time].var for time in jamming if not self.jams)

    def cycles(self, size: int) -> Iterator[tuple[Array, Array]]:
        """For each cycle: its length in each of `size` new replications, and the mean wait at each machine."""
        machines, nothing = len(self.line), np.zeros(size)
        ends = [deque[Array](maxlen=depth) for depth in self.depths]  # the latest first
        walked = [deque[Array](maxlen=depth) for depth in self.depths]  # the ends, plus the walks that follow
        walks = {arc.source: arc.time for arc in self.graph.arcs if arc.kind == "worker"}
        tour = {*next(zone for zone in self.line.zones if machines - 1 in zone)}
        sharing = self.line.workers // len(self.line.zones)
        lap, waits = nothing, np.zeros(machines)
        while True:
            for event, (machine, _, operation) in enumerate(self.graph.events):
                times = []
                self._surplus.clear()
                for source, _, time, lag, kind in self.arcs_into[event]:
                    past = walked if kind == "worker" or machine is None else ends
                    back = lag - (source >= event)  # later events have not had this round yet
                    if back >= len(past[source]):
                        times.append(nothing)
                    elif kind == "machine":
                        times.append(past[source][back] + self._draw(time, event, PROCESSING, size))
                    else:
                        times.append(past[source][back])
                begin = np.maximum.reduce(times)
                if machine is None:
                    ends[event].appendleft(begin)
                    continue
                waits[machine] = (begin - times[0]).mean()
                ends[event].appendleft(end := begin + self._draw(operation, event, OPERATION, size))
                walked[event].appendleft(end + self._draw(walks[event], event, WALK, size))
                if PROCESSING in self._surplus:
                    waits[machine] -= self._surplus[PROCESSING].mean()
                if machine in tour:
                    lap = lap + (walked[event][0] - times[0]) - sum(self._surplus.values())
                if machine == machines - 1:
                    yield lap / sharing, waits
                    lap = nothing

    def _draw(self, law: Law, event: int, kind: int, size: int) -> Array | float:
        """So many draws. For a time in `jams`, note by how much their jams exceed the expectation."""
        if law.is_constant:
            return law.mean
        draws = law.sample(size, self.generators[event % len(self.line), kind])
        if jam := self.jams.get((event, kind)):
            self._surplus[kind] = np.where(draws > jam.threshold, draws, 0.0) - jam.moments[1]
        return draws
