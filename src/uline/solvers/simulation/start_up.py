"""The first cycles after start-up, from independent populations that all begin at time 0.

A lap is the sum of its waits, operations and walks. The means of the last two are known, so only the waits are sampled.
"""

import math
from functools import partial

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import EPSILON, Array
from uline.numerics.simd import WIDTH
from uline.runtime import memory, progress
from uline.runtime.threads import run_all
from uline.solvers.base import Laps, Request
from uline.solvers.simulation import cost, jams
from uline.solvers.simulation.intervals import UNSEEN, critical
from uline.solvers.simulation.parameters import HOPELESS_WORK, REPLICATES
from uline.solvers.simulation.population import Population
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.times import PROCESSING

_FEWEST_REPLICATES = 64  # an interval for all cycles at once reaches far into the tails of Student's t
_FIRST_COPIES, _MOST_COPIES = 128, 2**14
_GROWTH = 8  # of the copies, when the present ones would need at least so many times their work again
_WORK_AT_A_TIME = 0.05  # the most for one replicate, so that Ctrl-C is heard


def first_cycles(line: Line, cycles: int, request: Request) -> Laps:
    """Replicate the start-up until every cycle's mean is within the tolerance, or the budget is spent.

    The error holds for all the cycles at once with 95% confidence.
    """
    least_work = REPLICATES * cycles * WIDTH * cost.work_per_product(line)
    if least_work > request.budget or not memory.fits(8 * (REPLICATES + 2) * cycles * (len(line) + 4)):
        raise LimitError(f"{cycles:,} cycles of {len(line):,} machines are too many to simulate. Ask for fewer cycles.")
    program = Program(line, max(request.tol, cost.expected_tol(line, request.budget / cycles)), from_start_up=True)
    work, copies = program.times.work, WIDTH if line.is_deterministic else _FIRST_COPIES
    most_for_one = min(request.budget / _FEWEST_REPLICATES, _WORK_AT_A_TIME)
    while copies > WIDTH and _work_of_one(program, cycles, copies) > most_for_one:
        copies //= 2

    start_ups, budget = _StartUps(program, cycles, copies, request.seed), request.budget
    while True:
        start_ups.add(REPLICATES)
        work += REPLICATES * start_ups.work_of_one
        is_last = work + REPLICATES * start_ups.work_of_one > budget or line.is_deterministic
        if start_ups.count < _FEWEST_REPLICATES and not is_last:
            continue
        laps = start_ups.laps(work)
        longest = float(laps.cycle_time.max()) or cost.least_cycle_time(line)  # a first lap may take no time
        excess = min(laps.error / max(request.tol * longest, 1e-300), 1e100)
        if excess <= 1 or is_last:
            return laps
        if work * excess**2 > request.budget:
            budget = min(request.budget, HOPELESS_WORK)
        larger = _work_of_one(program, cycles, more := _GROWTH * start_ups.copies)
        is_affordable = larger <= min((budget - work) / _FEWEST_REPLICATES, _WORK_AT_A_TIME)
        if excess**2 * start_ups.count >= _GROWTH * _FEWEST_REPLICATES and more <= _MOST_COPIES and is_affordable:
            start_ups = _StartUps(program, cycles, more, request.seed)


def _work_of_one(program: Program, cycles: int, copies: int) -> float:
    return cost.TIMINGS.replicate + -(-cycles // program.products) * program.work_per_round(copies)


def _handwork(program: Program, tour: list[int], cycles: int) -> Array:
    """[cycle]: the mean of the operations and walks at these machines."""
    graph, machines = program.event_graph, len(program.line)
    times = [(number, event.operation, event.extras) for number, event in enumerate(graph.events)]
    times += [(arc.source, arc.time, arc.extras) for arc in graph.arcs if arc.kind == "worker"]
    rounds, on_tour = np.arange(-(-cycles // graph.products)), set(tour)
    means = np.zeros((len(rounds), graph.products))
    for number, common, extras in times:
        if (event := graph.events[number]).machine in on_tour:
            own = means[:, number // machines if event.role == "operation" else 0]
            own += common.mean
            for rule, laws in extras:
                each, pieces = np.array([law.mean for law in laws]), event.piece + graph.products * rounds
                own += each[rule.choices(pieces, from_start_up=True)] if rule.period else each @ rule.shares
    return means.ravel()[:cycles]


class _StartUps:
    """The sums over some replicates, each of so many copies."""

    def __init__(self, program: Program, cycles: int, copies: int, seed: int) -> None:
        self.program, self.cycles, self.copies, self.seed = program, cycles, copies, seed
        self.count, self.work_of_one = 0, _work_of_one(program, cycles, copies)
        line = program.line
        self._tour = list(next(zone for zone in line.zones if len(line) - 1 in zone))
        self._sharing = line.workers // len(line.zones)
        self._waits = np.zeros((cycles, len(line)))
        self._centres, self._squares = np.zeros((2, cycles))  # the first replicate's waits in a lap; Σ distance²

    def add(self, count: int) -> None:
        """So many more replicates."""
        progress.report("simulating start-ups")
        for waits in run_all([partial(self._replicate, self.count + place) for place in range(count)]):
            in_laps = waits[:, self._tour].sum(axis=1)
            self._centres = self._centres if self.count else in_laps
            self._squares += (in_laps - self._centres) ** 2
            self._waits += waits
            self.count += 1

    def laps(self, work: float) -> Laps:
        """What the replicates show."""
        program, line, times = self.program, self.program.line, self.program.times
        waits = self._waits / self.count
        in_laps = waits[:, self._tour].sum(axis=1)
        variances = np.maximum(self._squares / self.count - (in_laps - self._centres) ** 2, 0) / (self.count - 1)
        sampling = critical(self.count - 1, self.cycles) * math.sqrt(variances.max()) / self._sharing

        means = (in_laps + _handwork(program, self._tour, self.cycles)) / self._sharing

        # A rare long time may have missed a cycle. So may a jam, unless a lone worker's cycle was corrected for it.
        runs, jamming = self.count * self.copies, list(times.jams.values())
        seen = times.tails.seen(runs)
        lacking = seen.lacking_in_all + (line.workers > 1) * sum(jam.moments[2] for jam in jamming)
        unseen = math.hypot(seen.surprises.max(initial=0.0) * UNSEEN / runs, math.sqrt(UNSEEN * lacking / runs))
        of_jams = jams.doubt(jamming, line, float(means.max()), runs).time
        rounding = float(EPSILON * len(line) * line.workers * means.sum())
        error = math.hypot(sampling, unseen) + of_jams + times.table_error + rounding
        return Laps("statistical", means, np.maximum(waits, 0), error, work)

    def _replicate(self, number: int) -> Array:
        """[cycle, machine]: the mean waits of one population.

        A jam delays a lone worker in the very cycle in which it is drawn, so its expectation takes its place.
        """
        program, line = self.program, self.program.line
        population = Population(program, self.seed, number, self.copies)
        pieces = [
            (program.visit_waits(each.waits), each.jams)
            for each in population.run(-(-self.cycles // program.products), 1)
        ]
        waits, surplus = (np.concatenate(column) for column in zip(*pieces, strict=True))
        waits = waits.reshape(-1, len(line))[: self.cycles]
        for index, row in enumerate(program.times.jams):
            time = program.times.random[row]
            if line.workers == 1 and time.kind == PROCESSING:
                first = line.machines[time.machine].count  # until then the machine holds a finished piece
                waits[first:, time.machine] -= surplus[first:, index, 1]
        return np.asarray(waits / self.copies)
