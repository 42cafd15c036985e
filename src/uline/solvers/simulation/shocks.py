"""How long the line remembers a disturbance, measured by coupling.

Where two machines or zones tie as the bottleneck, the waiting stays where the start or the last rare event left it.
A run can look stationary for millions of rounds and still be wrong. So copies of one lane are given a shock, and run
on the same draws until they agree again. For a figure f, the sum over those rounds of

    f(shocked copy) - f(lane)

is a difference of the bias function h of Poisson's equation. It is what a single rare event, or the start, can add to
a run's total. A run of n rounds may lack 3 events, and each of its lanes has had a start, of which a warm-up of w
rounds leaves the share exp(-w / τ), with τ the coupling time. So its mean may be off by

    (3 + lanes × exp(-w / τ)) × span(h) / n.

On an ordinary line the copies agree within a few rounds, and this is far below the sampling error.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.simulation import cost, kernels
from uline.solvers.simulation.intervals import UNSEEN
from uline.solvers.simulation.lane import Lane
from uline.solvers.simulation.parameters import LANES
from uline.solvers.simulation.program import OPERATION, PROCESSING, WALK, Program

_TRIALS = 3  # a single coupling time is often a tenth of the mean, the mean of three once in 300
_MACHINES, _ZONES = 4, 3  # the busiest are held up, each in a copy of its own. One more copy is shaken at random
_FIRST_LOOK = 16  # rounds. On most lines the copies have coupled by then
_FOLLOWED = 4  # a lane's length over that of the copies. A shock that outlasts them is taken to last for ever


class Memory(NamedTuple):
    """By how much the means of a run may be off, because of what the line remembers."""

    waits: Array  # [machine]: the mean wait
    wait_chances: Array  # [machine]: any probability of the wait
    gap_chances: float
    gap_variance: float
    slopes: float
    rounds: float  # the coupling time; or the length of a lane, if the copies never agree


class Shocks:
    """One more lane, with its shocked copies. A copy is held as the offsets of its state from the lane's.

    Attributes
    ----------
    work
        Spent so far.
    """

    def __init__(self, program: Program, seed: int, cycle_time: float) -> None:
        self.work = 0.0
        self._lane, self._cycle_time = Lane(program, seed, LANES), cycle_time
        self._lane.skip(program.depth)
        self._generator = np.random.default_rng([seed, LANES])
        self._cells = np.concatenate([part.cells for part in program.parts])
        self._part_starts = np.cumsum([0, *(len(part.cells) for part in program.parts[:-1])])
        self._busiest = _busiest_machines(program)
        self._held_up = sorted({*self._busiest, *_busiest_zones(program)})
        self._scratch = np.zeros(program.size)
        self._offsets = np.zeros((len(self._held_up) + 1, len(self._cells)))
        self._apart: list[int] = []  # the copies that have not yet coupled
        self._trials = self._age = self._rounds = 0  # finished; of this trial; of all trials, past their shocks

        # Sums over the rounds, for [copy, each machine's wait and then the gap], of the differences d from the lane:
        shape = len(self._offsets), len(program.line) + 1
        self._differing, self._net, self._gross = np.zeros((3, *shape))  # Σ [d ≠ 0], Σ d and Σ |d|
        self._squares = np.zeros(len(self._offsets))  # of the squared distances of the gaps from the cycle time

    @property
    def finished(self) -> bool:
        """Whether there is no more to learn."""
        return self._trials == _TRIALS

    def follow(self, lane_rounds: int, work: float) -> None:
        """Go on as far as a run with lanes of this length calls for, or until so much work is spent in all."""
        program = self._lane.program
        while not self.finished and (not self._rounds or (self._rounds < lane_rounds / _FOLLOWED and self.work < work)):
            if not self._apart:
                self._run(program.depth + 1, shock=True)
            rounds = min(max(self._age, _FIRST_LOOK), program.block)  # doubling, so that few are run past the coupling
            if self._apart:
                self._run(rounds, shock=False)
            self._trials += not self._apart

    def memory(self, rounds: int, warm_up: int) -> Memory:
        """For a run whose lanes have so many rounds each, after so many of warm-up."""
        products = self._lane.program.products
        followed = max(self._rounds, 1)
        coupling_time = float(rounds)
        share_of_run = 1.0  # that one event's effect may last
        if self._trials:
            coupling_time = followed / self._trials
            starts = LANES * math.exp(-warm_up / coupling_time)
            share_of_run = min((UNSEEN + starts) * coupling_time / (LANES * rounds), 1.0)
        weight = share_of_run / (followed * products)

        means = weight * np.ptp(np.r_[self._net, 0 * self._net[:1]], axis=0)[:-1]
        chances = weight * self._differing.max(axis=0)
        spared = np.setdiff1d(np.arange(len(means)), self._busiest)  # they tie no more closely than the last one tried
        for values in (means, chances):
            values[spared] = np.maximum(values[spared], values[self._busiest[-1]])

        # The critical path has moved in the rounds in which a wait differs to one side, and does not merely alternate.
        one_sided = self._differing * np.abs(self._net) / np.where(self._gross > 0, self._gross, 1.0)
        variance = weight * np.ptp(np.r_[self._squares, 0.0])
        slopes = weight * float(one_sided[:, :-1].max())
        return Memory(means, chances[:-1], float(chances[-1]), float(variance), slopes, coupling_time)

    def _shock(self, state: Array) -> None:
        """Hold up one event in each copy until all slack is gone, and in the last move every time at random."""
        program = self._lane.program
        latest = program.visit_ends[self._held_up] - 1
        spreads = np.maximum.reduceat(state, self._part_starts) - np.minimum.reduceat(state, self._part_starts)
        self._offsets[:-1] = (self._cells == latest[:, None]) * (spreads.max() + 2 * self._cycle_time)
        self._offsets[-1] = self._generator.uniform(0, self._cycle_time, len(self._cells))
        self._apart, self._age = list(range(len(self._offsets))), 0

    def _run(self, rounds: int, shock: bool) -> None:
        """Take the lane and the copies that are still apart further.

        With `shock`, begin a trial. These rounds hold the delay itself, whose size is made up, so it is noted only
        whether they differ. The guard for unseen events has the size of a real delay.
        """
        lane, program, scratch = self._lane, self._lane.program, self._scratch
        work_of_copy = cost.work_of_copy(len(program.visits))
        for stretch, (start, stop) in enumerate(lane.run(rounds)):
            if shock and not stretch:
                self._shock(lane.tape[self._cells + start])
            kernels.copy_rows(lane.tape, scratch, program.time_rows, start, stop)
            own = self._series(lane.tape, start, stop)
            for copy in self._apart:
                scratch[self._cells + start] = lane.tape[self._cells + start] + self._offsets[copy]
                kernels.advance(scratch, program.events[: program.parts[-1].events.stop], program.arcs, start, stop)
                self._offsets[copy] = scratch[self._cells + stop] - lane.tape[self._cells + stop]
                self._note(copy, self._series(scratch, start, stop), own, with_sizes=not shock)
            self.work += (stop - start) * (program.work_per_round + len(self._apart) * work_of_copy)
            highest = np.maximum.reduceat(self._offsets, self._part_starts, axis=1)
            lowest = np.minimum.reduceat(self._offsets, self._part_starts, axis=1)
            self._apart = [copy for copy in self._apart if (highest - lowest)[copy].max() > lane.noise]
        self._age += rounds
        self._rounds += 0 if shock else rounds

    def _series(self, tape: Array, start: int, stop: int) -> Array:
        """[each machine's wait and then the gap, product] in this stretch."""
        program = self._lane.program
        series = np.empty((len(program.line) + 1, (stop - start) * program.products))
        kernels.list_waits(tape, program.visits, start, stop, series[:-1])
        ends = np.concatenate([tape[row + start : row + stop] for row in program.exits])
        ends = np.append(ends, tape[program.exits[-1] + start - 1])
        series[-1] = np.diff(np.sort(ends, kind="stable"))
        return series

    def _note(self, copy: int, series: Array, own: Array, with_sizes: bool) -> None:
        differences = series - own
        differences[np.abs(differences) <= self._lane.noise] = 0
        self._differing[copy] += np.count_nonzero(differences, axis=1)
        if not with_sizes:
            return
        self._net[copy] += differences.sum(axis=1)
        self._gross[copy] += np.abs(differences).sum(axis=1)
        self._squares[copy] += differences[-1] @ (series[-1] + own[-1] - 2 * self._cycle_time)


def _loads(program: Program, kinds: tuple[int, ...]) -> Array:
    """[machine]: the sum of the mean times of these kinds in a round, between jams."""
    loads = np.zeros(len(program.line))
    means = [*(time.law.mean for time in program.fixed), *program.means]
    for time, mean in zip([*program.fixed, *program.random], means, strict=True):
        loads[time.machine] += mean * (time.kind in kinds)
    return loads


def _busiest_machines(program: Program) -> list[int]:
    """The busiest first."""
    cycles = _loads(program, (PROCESSING, OPERATION)) / [machine.count for machine in program.line.machines]
    return np.argsort(-cycles, kind="stable")[:_MACHINES].tolist()


def _busiest_zones(program: Program) -> list[int]:
    """The first machine of each."""
    handwork = _loads(program, (OPERATION, WALK))
    return [zone[0] for zone in sorted(program.line.zones, key=lambda zone: -handwork[list(zone)].sum())[:_ZONES]]
