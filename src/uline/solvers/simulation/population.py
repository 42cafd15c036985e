"""Copies of a line that run together on one shifted lattice, in memory that does not grow."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, aligned_zeros
from uline.runtime import memory, progress
from uline.runtime.threads import run_all
from uline.solvers.simulation import kernels
from uline.solvers.simulation.choices import Cells
from uline.solvers.simulation.draws import Block, LatticePoints
from uline.solvers.simulation.lattice import MULTIPLIERS
from uline.solvers.simulation.parameters import BLOCK_WIDTH, LONGEST_STRETCH
from uline.solvers.simulation.program import LinePart, Program

_WORK_AT_A_TIME = 0.25  # between two returns to the main thread, where Ctrl-C is heard
_WORK_FOR_THREADS = 0.004  # less than this is done sooner on one thread
_MOST_NUMBERS = 2**17  # in any array that a stretch fills, unless one round needs more: 1 MB, which stays in cache
_NOISE = 2.0**-31  # of the sum of a line's mean times: 1,000 times the roundoff of an end in the longest stretch
_NO_TRACE = kernels.Trace(np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)), 0.0)
_NO_PATHS = kernels.Paths(np.empty((0, 0, 0)), np.empty((0, 0)), 0, 0.0, 0.0)


class _Scratch(threading.local):
    """Each thread's room for a trace. Fresh memory for every stretch would make the threads queue for their pages."""

    _numbers = np.empty(0)

    def array(self, *shape: int) -> Array:
        size = math.prod(shape)
        if size > _MOST_NUMBERS:
            return np.empty(shape)
        if not len(self._numbers):
            self._numbers = aligned_zeros((_MOST_NUMBERS,))
        return self._numbers[:size].reshape(shape)


_scratch = _Scratch()


class Lanes(NamedTuple):
    """The kernel's own sums, [batch, ..., lane]. In a population of one vector, each lane is a copy.

    They are each step's end, with one more row for that before the first batch; each random time's draws; and each
    jam's Σ x^k.
    """

    ends: Array
    drawn: Array
    powers: Array


class Stretch(NamedTuple):
    """Some batches of rounds, with their sums over all copies.

    Attributes
    ----------
    advances, waits
        [batch, step]: by how much its end has moved on, and how long it has waited.
    deviations
        [batch, random time]: its draws less their mean, jams left out.
    jams
        [batch, jam, k]: Σ x^k over its jams, less the expectation, for k = 0, 1, 2.
    causes, trace
        Where a trace was asked for: [batch, machine, `kernels.WAIT_COLUMNS`], and the trace. Read that at once:
        the thread's next stretch overwrites it.
    """

    rounds: int  # of a batch
    advances: Array
    waits: Array
    deviations: Array
    jams: Array
    causes: Array
    trace: kernels.Trace
    lanes: Lanes


class Population:
    """The copies on a lattice of so many points. Populations with different numbers are independent.

    With `repeats`, every point drives so many copies, which then have the same draws.

    Attributes
    ----------
    ends
        [block, cell, copy in the block].
    rounds, undisturbed
        How many have been run; and how many of them since the copies were given their places in the period.
    pace
        The mean time of a round in the latest stretch.
    noise
        The time up to which a difference of two ends may be mere rounding.
    """

    def __init__(self, program: Program, seed: int, number: int, points: int = WIDTH, repeats: int = 1) -> None:
        self.program, self.seed, self.number, self.points = program, seed, number, points
        self.copies, self.rounds, self.pace = points * repeats, 0, 0.0
        self.noise = _NOISE * program.times.mean_total
        width, times = min(points, BLOCK_WIDTH), program.times
        if not memory.fits(size := 8 * self.copies * (program.cells + times.schedule.cells)):
            raise LimitError(f"simulating this line takes {size / 1e6:,.0f} MB, which is not free. Free some memory.")
        self.ends = aligned_zeros((self.copies // width, program.cells, width))

        rows = aligned_zeros((times.zero + len(times.fixed) + 2, width))
        rows[:-1] = times.constants()[:, None]
        self._block = Block(width, rows.ravel(), aligned_zeros((width,), np.int32), aligned_zeros((width,), np.int32))
        self.salt = int(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)[0])
        self._placed = 0
        self._load(np.tile(times.schedule.state(self.salt, points, 0), repeats))
        self._keys = times.keys(self.salt)
        self._multiplier = MULTIPLIERS[points.bit_length() - 1]
        self._generators = np.array([pow(self._multiplier, slot, points) for slot in times.slots], np.uint64)
        self._samplers = [
            partial(law.sample, rng=np.random.default_rng([int(key), points]))
            for term, key in zip(times.terms, self._keys, strict=False)
            if not term.tables
            for law in term.laws
        ]

    @property
    def undisturbed(self) -> int:
        return self.rounds - self._placed

    def grown(self, points: int) -> "Population":
        """A larger population, whose copy i is a clone of this one's copy i mod N.

        The clones of one copy then cover every draw evenly, and each has as long a past as its ancestor. But they are
        also spread over the period. Unless that divides N, their past is then not their own, and they must forget it.
        """
        larger = Population(self.program, self.seed, self.number, points)
        blocks, cells, width = self.ends.shape
        larger.ends.reshape(-1, blocks, cells, larger.ends.shape[2] // width, width)[:] = self.ends[:, :, None, :]
        larger.rounds, larger.noise = self.rounds, self.noise

        schedule = self.program.times.schedule
        state = schedule.state(self.salt, points, self.rounds)
        by_cell = self._loaded.reshape(blocks, schedule.cells, width).transpose(1, 0, 2)
        schedule.inherit(state, by_cell.reshape(schedule.cells, self.copies))
        larger._load(state)
        larger._placed = self.rounds if self.points % schedule.period else self._placed
        return larger

    def twin(self, number: int) -> "Population":
        """A population with the draws of that number, whose copies start at this one's places in the period."""
        twin = Population(self.program, self.seed, number, self.points)
        twin._load(self.program.times.schedule.state(self.salt, self.points, 0))
        return twin

    def run(
        self, batches: int, batch: int, traced: bool = False, paths: kernels.Paths = _NO_PATHS
    ) -> Iterator[Stretch]:
        """Run on for so many batches of so many rounds. A batch that is too long for a stretch comes in parts."""
        program = self.program
        per_round = max(
            traced * (program.visits.size + 2 * program.products) * self.copies, len(self._samplers) * self.points, 1
        )
        longest = min(max(_MOST_NUMBERS // per_round, 1), LONGEST_STRETCH)
        if batch > longest:
            for _ in range(batches):
                for done in range(0, batch, longest):
                    yield self._stretch(1, min(longest, batch - done), traced, paths)
        elif batch:
            together = max(min(longest // batch, _MOST_NUMBERS // (WIDTH * self._columns(traced)[-1])), 1)
            for done in range(0, batches, together):
                yield self._stretch(min(together, batches - done), batch, traced, paths)

    def skip(self, rounds: int) -> None:
        """Run on without looking."""
        for _ in self.run(1, rounds):
            pass

    def state(self, part: LinePart) -> Array:
        """[end, copy of the first block]: all that a part's future depends on, less its clock."""
        ends = self.ends[0, part.state(self.rounds)]
        return np.asarray(ends - ends[-1])

    def _load(self, state: Cells) -> None:
        """Lay out the cells of `choices` block by block, from [cell, copy]."""
        blocks, _, width = self.ends.shape
        self._loaded = aligned_zeros((blocks, len(state) * width), np.int32)
        self._loaded.reshape(blocks, len(state), width)[:] = state.reshape(len(state), blocks, width).transpose(1, 0, 2)

    def _columns(self, traced: bool) -> list[int]:
        """Where each group of the columns of `kernels.advance` ends."""
        graph = self.program.graph
        draws = 2 * len(graph.steps) + graph.random
        jams = draws + kernels.JAM_COLUMNS * len(graph.jam_rows)
        causes = jams + traced * kernels.WAIT_COLUMNS * len(self.program.line)
        return [len(graph.steps), 2 * len(graph.steps), draws, jams, causes]

    def _stretch(self, batches: int, batch: int, traced: bool, paths: kernels.Paths) -> Stretch:
        program, times, rounds = self.program, self.program.times, batches * batch
        columns, trace = self._columns(traced), _NO_TRACE
        sums = aligned_zeros((batches + 1, columns[-1], WIDTH))
        if traced:
            listed = _scratch.array(len(program.line) + 2, rounds * program.products, self.copies)
            trace = kernels.Trace(listed[:-2], listed[-2], listed[-1], self.noise)
        draws = times.packed, self._points(rounds), self._block, times.schedule.pieces, self._loaded
        kernels.advance(
            program.graph, *draws, self.ends, self.rounds, batch, sums, trace, paths._replace(noise=self.noise)
        )
        self.rounds += rounds
        self.noise = max(self.noise, kernels.ROUNDING * float(np.abs(self.ends[0]).max()))

        copies = paths.slopes.shape[1] if paths.steps else self.copies  # those that carry slopes have a lane each
        totals = sums[:, :, :copies].sum(axis=2)
        steps, _, rows_end, jams, _ = columns
        drawn, powers = (
            totals[1:, 2 * steps : rows_end],
            totals[1:, rows_end:jams].reshape(batches, -1, kernels.JAM_COLUMNS),
        )
        deviations = drawn - copies * batch * times.means
        if times.jams:
            rows = program.graph.jam_rows
            deviations[:, rows] -= powers[:, :, 1] - powers[:, :, 0] * times.means[rows]
            powers = powers - copies * batch * np.array([jam.moments for jam in times.jams.values()])
        advances, waits = totals[1:, :steps] - totals[:-1, :steps], totals[1:, steps : 2 * steps]
        self.pace = max(float(advances[:, pacer.events[-1]].sum()) for pacer in program.pacers) / (copies * rounds)
        causes = totals[1:, jams:].reshape(batches, -1, kernels.WAIT_COLUMNS)
        of_jams = sums[1:, rows_end:jams].reshape(batches, -1, kernels.JAM_COLUMNS, WIDTH)
        lanes = Lanes(sums[:, :steps], sums[1:, 2 * steps : rows_end], of_jams)
        return Stretch(batch, advances, waits, deviations, powers, causes, trace, lanes)

    def _points(self, rounds: int) -> LatticePoints:
        per_round = pow(self._multiplier, self.program.times.slots_per_round, self.points)
        generators = self._generators * np.uint64(pow(per_round, self.rounds, self.points))
        sampled = np.array([sampler(rounds * self.points) for sampler in self._samplers])
        sampled = sampled.reshape(len(self._samplers), rounds, self.points)
        return LatticePoints(self.points.bit_length() - 1, self._keys, generators, np.uint64(per_round), sampled)


def side_by_side(runs: Sequence[Callable[[int], None]], steps: int, work_per_step: float) -> None:
    """Take every run so many steps further, a moment's work at a time."""
    at_a_time = 1 << max(int(_WORK_AT_A_TIME / (len(runs) * work_per_step)).bit_length() - 1, 0)
    for done in range(0, steps, at_a_time):
        progress.report("simulating", done / steps)
        count = min(at_a_time, steps - done)
        if count * len(runs) * work_per_step >= _WORK_FOR_THREADS:
            run_all([partial(run, count) for run in runs])
        else:
            for run in runs:
                run(count)
