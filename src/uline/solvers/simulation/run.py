"""The replicates of one simulation: warmed up until the line has settled, then grown or lengthened within a budget."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from uline.model import Line
from uline.runtime.threads import run_all
from uline.solvers.base import Request
from uline.solvers.simulation import cost, growth
from uline.solvers.simulation.estimate import RunEstimate, estimate
from uline.solvers.simulation.parameters import (
    BATCHES,
    FIGURE_WORK,
    FIGURE_WORK_ANYWAY,
    FILLING_ROUNDS,
    FILLING_SHARE,
    GREATEST_GROWTH,
    HOPELESS_WORK,
    REPLICATES,
    SHORTEST_BATCH,
    SHORTEST_WARM_UP,
    WITNESS_SHARE,
)
from uline.solvers.simulation.population import Population, side_by_side
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import NewWatcher, Record, Watcher, Witness
from uline.solvers.simulation.shocks import Memory, Shocks

W = TypeVar("W", bound=Watcher)

_SETTLING_WORK = 1.0  # the most that is thrown away as warm-up
_FAR_BEYOND = 30.0  # times the budget
_SHOCKS_SHARE, _SHOCKS_WORK = 0.1, 0.5  # the most that following shocks may take: of the budget, and in all
_LUCK = 10.0  # by which a run's error may undercut its forecast. The tables are made fine enough for that


class Run:
    """A simulation, brought to the tolerance of the cycle time or to the end of its budget.

    It begins with small populations, the *witnesses*, in which everything is noted. If they do not suffice, they are
    cloned into larger ones, of which only the clock and the mean waits are noted.

    Attributes
    ----------
    witnesses, witnessed
        Their records, and what those show.
    records
        Of the largest populations. They may be the witnesses.
    products
        Simulated so far, in all.
    """

    witnesses: list[Witness]
    witnessed: RunEstimate
    records: Sequence[Record]

    def __init__(self, line: Line, request: Request, new_watcher: NewWatcher | None = None) -> None:
        self.request, self._new_watcher = request, new_watcher
        self.program = program = Program(line, max(request.tol, cost.expected_tol(line, request.budget) / _LUCK))
        self._work, self.products = program.times.work, 0
        self._shocks = Shocks(program, request.seed)
        self._shocks_work = min(_SHOCKS_SHARE * request.budget, _SHOCKS_WORK)
        self._populations = [Population(program, request.seed, number) for number in range(REPLICATES)]
        self._witness_round = program.work_per_round(self._populations[0].copies, traced=True)
        self._grown: RunEstimate | None = None

        most = self._affordable(request.budget, self._witness_round)
        warm_up = max(min(SHORTEST_WARM_UP * (1 + 4 * program.depth // SHORTEST_WARM_UP), most // 4), program.depth)
        self._skip(self._populations, warm_up)
        self._start_witnesses(min(SHORTEST_BATCH, max((most - warm_up) // BATCHES, 1)))
        self.reach_tolerance()
        if self._grown:
            as_long = self.work / (REPLICATES * self._witness_round)  # the rounds that would double the work
            rounds = max(WITNESS_SHARE * as_long, min(FILLING_ROUNDS / program.products, FILLING_SHARE * as_long))
            self._lengthen(self.witnesses, rounds, request.budget)

    @property
    def work(self) -> float:
        """Spent so far."""
        return self._work + self._shocks.work

    @property
    def found(self) -> RunEstimate:
        """The sharpest estimate of each mean."""
        if not self._grown or self._grown.error >= self.witnessed.error:
            return self.witnessed
        grown, small = self._grown, self.witnessed
        waits = np.where(grown.wait_errors <= small.wait_errors, grown.waits, small.waits)
        transit = small.transit and grown.transit and min(small.transit, grown.transit, key=lambda each: each[1])
        return replace(
            grown, waits=waits, wait_errors=np.minimum(grown.wait_errors, small.wait_errors), transit=transit
        )

    @property
    def coupling_time(self) -> float:
        """The rounds in which the line forgets a shock. Infinite if it has not been seen to."""
        return self._shocks.coupling_time

    @property
    def noise(self) -> float:
        """The time up to which a difference of two ends of a witness may be mere rounding."""
        return max(witness.population.noise for witness in self.witnesses)

    def reach_tolerance(self) -> None:
        """Go on until the line has settled and the 95% interval of the cycle time is narrow enough."""
        while True:
            found, rounds = self._grown or self.witnessed, self.records[0].rounds
            wanted = self.request.tol * found.cycle_time
            if not self._grown and (not found.settled or found.lag > max(wanted, found.error)):
                settling = min(_SETTLING_WORK, self.request.budget / 2)
                if 2 * rounds <= self._affordable(settling, self._witness_round):
                    self._start_witnesses(2 * rounds // BATCHES)
                    continue
            aim = wanted if wanted > found.floor else 2 * found.floor
            if self.found.error <= aim:
                return
            excess = min((found.error - found.floor) / max(aim - found.floor, 1e-300), 1e100)
            if not self._sharpen(found, excess):
                return

    def improve(self, excess: float) -> bool:
        """Go on for a witnessed figure whose error is `excess` times its aim. Returns whether that was in reach."""
        needed = self.witnesses[0].rounds * min(excess**2, 1e100)
        spent = REPLICATES * self._populations[0].rounds * self._witness_round
        allowed = FIGURE_WORK if REPLICATES * needed * self._witness_round <= FIGURE_WORK else FIGURE_WORK_ANYWAY
        rounds = min(needed, GREATEST_GROWTH * self.witnesses[0].rounds)
        return self._lengthen(self.witnesses, rounds, min(self.work + allowed - spent, self.request.budget))

    def lengthen_witnesses(self, rounds: float) -> bool:
        """By whole batches to so many rounds, whatever the budget. Returns whether they were shorter."""
        return self._lengthen(self.witnesses, rounds, math.inf)

    def watchers(self, kind: type[W]) -> list[W]:
        """Those of the witnesses."""
        return [witness.watcher for witness in self.witnesses if isinstance(witness.watcher, kind)]

    def memory(self, copies: int, rounds: int, warm_up: int) -> Memory:
        """What ties may hide from so many copies of each replicate, run for so many rounds after this warm-up."""
        line = self.program.line
        if line.is_constant and self.witnessed.settled:  # nothing is left to happen
            return Memory(np.zeros(len(line)), np.zeros(len(line)), 0.0, 0.0, 0.0, 0.0)
        self._shocks.follow(rounds, self._shocks_work)
        return self._shocks.memory(REPLICATES * copies, rounds, warm_up)

    def memory_of(self, record: Record) -> Memory:
        """What ties may hide from records like this one."""
        return self.memory(record.population.copies, record.rounds, record.warm_up)

    def _sharpen(self, found: RunEstimate, excess: float) -> bool:
        """Grow or lengthen the populations, for an error `excess` times less. Returns whether the work allowed it."""
        first, budget = self.records[0], self.request.budget
        coupling_time = self.coupling_time if found.settled else math.inf
        aim = max(found.error / excess, found.floor, 1e-300) / max(found.cycle_time, 1e-300)

        def plan_within(work: float) -> growth.NextRun:
            return growth.plan(first, excess, coupling_time, self._left((1 - WITNESS_SHARE) * work), aim)

        if self.work * excess > budget and plan_within(math.inf).work > _FAR_BEYOND * budget:
            budget = min(budget, HOPELESS_WORK)
        copies, forget, batch, _ = plan_within(budget)
        if copies == first.population.copies:
            rounds = first.rounds * min(excess**2 * 1.02, GREATEST_GROWTH)
            return self._lengthen(self.records, rounds, budget * (1 - WITNESS_SHARE * bool(self._grown)))

        populations = run_all([partial(record.population.grown, copies) for record in self.records])
        self._skip(populations, forget)
        self.records = [Record(population, batch) for population in populations]
        self._extend(self.records, BATCHES * batch)
        return True

    def _left(self, work: float) -> float:
        """Of this much, when the shocks have had all that they may still take, and the answer has been summed up."""
        shocks = 0.0 if self._shocks.finished else max(self._shocks_work - self._shocks.work, 0.0)
        last_steps = cost.TIMINGS.look + cost.work_of_summing_up(len(self.program.line))
        return max(work - self.work - shocks - last_steps, 0.0)

    def _affordable(self, work: float, per_round: float) -> int:
        """How many more rounds of every replicate leave the work within this."""
        return int(min(self._left(work) / (REPLICATES * per_round), 2.0**60))

    def _skip(self, populations: Sequence[Population], rounds: int) -> None:
        work = self.program.work_per_round(populations[0].copies)
        side_by_side([population.skip for population in populations], rounds, work)
        self._work += REPLICATES * rounds * work
        self.products += REPLICATES * rounds * populations[0].copies * self.program.products

    def _start_witnesses(self, batch: int) -> None:
        """New records, of the least number of batches. All that has been run so far is their warm-up."""
        typical_gap = min(population.pace for population in self._populations) / self.program.products
        self._shocks.cycle_time = typical_gap  # the least is the one least touched by jams
        centre = typical_gap if self.request.wants_spread else None
        self.records = self.witnesses = [
            Witness(
                population, batch, centre, self._new_watcher(population, typical_gap) if self._new_watcher else None
            )
            for population in self._populations
        ]
        self._extend(self.witnesses, BATCHES * batch)

    def _lengthen(self, records: Sequence[Record], rounds: float, work: float) -> bool:
        """By whole batches, to so many rounds, as far as the work in all allows. Returns whether it allowed any."""
        first = records[0]
        reach = math.ceil(rounds / first.batch_at(rounds)) * first.batch_at(rounds)
        reach = min(reach, first.rounds + self._affordable(work, first.work_per_round))
        further = reach - reach % first.batch_at(reach) - first.rounds
        if further > 0:
            self._extend(records, further)
        return further > 0

    def _extend(self, records: Sequence[Record], rounds: int) -> None:
        side_by_side([record.extend for record in records], rounds, records[0].work_per_round)
        self._work += REPLICATES * rounds * records[0].work_per_round + cost.TIMINGS.look
        self.products += REPLICATES * rounds * records[0].population.copies * self.program.products
        if not self.program.line.is_constant:
            self._shocks.follow(records[0].rounds, self._shocks_work)
        if records is self.witnesses:
            self.witnessed = estimate(records, self.coupling_time)
        else:
            self._grown = estimate(records, self.coupling_time)
