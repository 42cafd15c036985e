"""The lanes of one simulation: warmed up until the line has settled, then lengthened on demand within a budget."""

import math

import numpy as np

from uline.model import Line
from uline.solvers.base import Request
from uline.solvers.simulation.estimate import estimate
from uline.solvers.simulation.lane import affordable, side_by_side, warm_lanes
from uline.solvers.simulation.parameters import (
    BATCHES,
    FIGURE_WORK,
    FIGURE_WORK_ANYWAY,
    HOPELESS_WORK,
    LANES,
    SHORTEST_BATCH,
    SHORTEST_WARM_UP,
)
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import Record
from uline.solvers.simulation.shocks import Memory, Shocks

_SETTLING_WORK = 1.0  # the most that is thrown away as warm-up
_FAR_BEYOND = 30.0  # times the budget
_GREATEST_GROWTH = 8  # of a run, from one look at its error to the next
_SHOCKS_SHARE, _SHOCKS_WORK = 0.1, 0.5  # the most that following shocks may take: of the budget, and in all


class Run:
    """A simulation, brought to the tolerance of the cycle time or to the end of its budget.

    Attributes
    ----------
    records
        Of the lanes.
    found
        What they show.
    """

    def __init__(self, line: Line, request: Request) -> None:
        self.program = program = Program(line)
        self.request = request
        self._shocks: Shocks | None = None
        self._shocks_work = min(_SHOCKS_SHARE * request.budget, _SHOCKS_WORK)
        most = self._most_rounds(request.budget)
        warm_up = min(SHORTEST_WARM_UP * (1 + 4 * program.depth // SHORTEST_WARM_UP), most // 4)
        self._lanes = warm_lanes(program, request.seed, warm_up)
        self._start(min(SHORTEST_BATCH, max((most - self._lanes[0].rounds) // BATCHES, 1)))
        self.reach_tolerance()

    @property
    def work(self) -> float:
        """Spent so far."""
        return LANES * self._lanes[0].rounds * self.program.work_per_round + (self._shocks.work if self._shocks else 0)

    def reach_tolerance(self) -> None:
        """Go on until the line has settled and the 95% interval of the cycle time is narrow enough."""
        request = self.request
        settling = affordable(self.program, min(_SETTLING_WORK, request.budget / 2))
        while True:
            found, rounds = self.found, self.records[0].rounds
            wanted = request.tol * found.cycle_time
            if (not found.settled or found.lag > wanted) and self._lanes[0].rounds + 2 * rounds <= settling:
                self._start(2 * rounds // BATCHES)
                continue
            if found.error <= max(wanted, 2 * found.rounding * (wanted < found.rounding)):
                return
            excess = min(found.error / max(wanted, found.rounding, 1e-300), 1e100)
            most = self._most_rounds(request.budget)
            far_beyond = rounds * excess > most and rounds * excess**2 > _FAR_BEYOND * most
            if not self._lengthen(excess, min(request.budget, HOPELESS_WORK) if far_beyond else request.budget):
                return

    def improve(self, excess: float) -> bool:
        """Go on for a figure whose error is `excess` times its aim, if that is in reach. Returns whether it has."""
        work = min(FIGURE_WORK, self.request.budget)
        if excess**2 * self.records[0].rounds > self._most_rounds(work):
            work = min(FIGURE_WORK_ANYWAY, work)
        return self._lengthen(excess, work)

    def memory(self, rounds: int | None = None, warm_up: int | None = None) -> Memory:
        """What ties may hide from the records, or from another stretch of so many rounds of each lane."""
        line, first = self.program.line, self.records[0]
        if line.is_constant and self.found.settled:  # nothing is left to happen
            return Memory(np.zeros(len(line)), np.zeros(len(line)), 0.0, 0.0, 0.0, 0.0)
        self._shocks = self._shocks or Shocks(self.program, self.request.seed, self.found.cycle_time)
        self._shocks.follow(max(first.rounds, rounds or 0), self._shocks_work)
        return self._shocks.memory(rounds or first.rounds, warm_up or first.warm_up)

    def _most_rounds(self, work: float) -> int:
        """Of each lane, when the shocks have had their part of this work."""
        return affordable(self.program, work - min(self._shocks_work, _SHOCKS_SHARE * work))

    def _start(self, batch: int) -> None:
        """New records, of the least number of batches. All that the lanes have run so far is their warm-up."""
        centre = self._typical_gap() if self.request.wants_spread else None
        self.records = [Record(lane, batch, centre) for lane in self._lanes]
        self._extend(BATCHES * batch)

    def _typical_gap(self) -> float:
        """The least of the lanes' paces so far, which is the one least touched by jams."""
        clocks = [max(lane.state(pacer)[-1] for pacer in range(len(lane.elapsed))) for lane in self._lanes]
        return float(min(clocks)) / (self._lanes[0].rounds * self.program.products)

    def _lengthen(self, excess: float, work: float) -> bool:
        """By whole batches, to what divides a sampling error by `excess`. Returns whether the work allowed any."""
        first = self.records[0]
        aim = first.rounds * min(excess**2 * 1.02, _GREATEST_GROWTH)
        reach = math.ceil(aim / first.batch_at(aim)) * first.batch_at(aim)
        reach = min(reach, self._most_rounds(work) - first.warm_up)
        further = reach - reach % first.batch_at(reach) - first.rounds
        if further > 0:
            self._extend(further)
        return further > 0

    def _extend(self, rounds: int) -> None:
        side_by_side([record.extend for record in self.records], rounds, self.program.work_per_round)
        self.found = estimate(self.records)
