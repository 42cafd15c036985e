"""One run of a line, block by block, in memory that does not grow."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from uline.errors import LimitError
from uline.numerics.arrays import Array
from uline.runtime import memory, progress
from uline.runtime.threads import run_all
from uline.solvers.simulation import kernels
from uline.solvers.simulation.parameters import BATCHES, LANES, SHORTEST_BATCH, SHORTEST_WARM_UP
from uline.solvers.simulation.program import Program, generator

_WORK_AT_A_TIME = 0.25  # between two returns to the main thread, where Ctrl-C is heard
_WORK_FOR_THREADS = 0.02  # less than this is done sooner on one thread
_EARLY_BLOCK, _EARLY_ROUNDS = BATCHES * SHORTEST_BATCH, 2**15  # so that a short run leaves few draws unused
_ROUNDING = 2.0**-44  # of the times on the tape, with room for a few hundred additions


class Lane:
    """One run. Time is set back after every block, so that a long run loses no digits.

    Attributes
    ----------
    rounds
        How many have been run.
    noise
        The time up to which a difference on the tape may be mere rounding.
    salt
        Decides which of its values a sample keeps.
    elapsed
        For each pacer, the time that has been taken off its cells.
    """

    def __init__(self, program: Program, seed: int, number: int) -> None:
        self.program = program
        self.tape = np.zeros(program.size)
        self.rounds = 0
        self.noise = 0.0
        self.salt = hash((seed, number)) >> 8
        self.elapsed = np.zeros(len(program.pacers))
        streams = {(time.machine, time.kind) for time in program.random}
        self._generators = {stream: generator(seed, number, *stream) for stream in streams}
        self._cursor = self._drawn = 0
        self._unsent = np.empty(0)  # the latest completion that was passed on, and any that may yet be overtaken

    def run(self, rounds: int) -> Iterator[tuple[int, int]]:
        """Run on, and yield each stretch of the tape, from start to stop, while it can be read."""
        while rounds:
            if self._cursor == self._drawn:
                self._next_block()
            start, stop = self._cursor, min(self._cursor + rounds, self._drawn)
            kernels.advance(self.tape, self.program.events, self.program.arcs, start, stop)
            self.noise = max(self.noise, _ROUNDING * float(self.tape[self.program.exits[-1] + stop - 1]))  # after a jam
            self._cursor = stop
            self.rounds += stop - start
            rounds -= stop - start
            yield start, stop

    def skip(self, rounds: int) -> None:
        """Run on without looking."""
        for _ in self.run(rounds):
            pass

    def state(self, pacer: int) -> Array:
        """The times of all that a pacer's future depends on. The last is its clock."""
        return self.tape[self.program.pacers[pacer].cells + self._cursor] + self.elapsed[pacer]

    def gaps(self, start: int, stop: int) -> Array:
        """The times between finished products, for stretches that follow each other.

        Where workers load machines side by side, a product may overtake another; they count as they finish.
        """
        exits, count = self.program.exits, self.program.line.machines[-1].count
        ends = np.column_stack([self.tape[row + start : row + stop] for row in exits]).ravel()
        times = np.concatenate([self._unsent, ends])
        sure = len(times)
        if count > 1:  # each of the machines side by side finishes its own products in order
            rounds, products = np.divmod(np.arange(-count, 0), len(exits))
            latest = self.tape[np.take(exits, products) + stop + rounds]
            times.sort()
            sure = max(1, int(np.searchsorted(times, latest.min(), "right")))
        self._unsent = times[sure - 1 :].copy()
        return np.diff(times[:sure])

    def _next_block(self) -> None:
        program, tape = self.program, self.tape
        clock = tape[program.exits[-1] + self._drawn - 1]
        self._unsent -= clock
        for part in program.parts:
            tape[part.cells] = tape[part.cells + self._drawn] - clock
        if program.pacers is program.parts:
            self.elapsed += clock
        else:
            for place, pacer in enumerate(program.pacers):
                past = tape[pacer.cells + self._drawn]
                tape[pacer.cells] = past - past[-1]
                self.elapsed[place] += past[-1]

        # Blocks depend on the round alone, so the draws are the same however the run is cut up.
        size = SHORTEST_WARM_UP if not self.rounds else _EARLY_BLOCK if self.rounds < _EARLY_ROUNDS else program.block
        size = min(size, program.block)
        self.noise = _ROUNDING * (float(np.abs(tape[program.ends - 1]).max()) + program.block * program.all_times)
        for machine, kind, law, _, row in program.random:
            tape[row : row + size] = law.sample(size, self._generators[machine, kind])
        if size > self._drawn or self.rounds < program.depth + self._drawn:
            for time in program.fixed:
                tape[time.row : time.row + size] = time.law.mean
        if self.rounds < program.depth:  # where constant times tie, the waits remember the start for ever
            for row, lag in program.lagged.items():
                tape[row : row + min(max(lag - self.rounds, 0), size)] = 0
        self._cursor, self._drawn = 0, size


def warm_lanes(program: Program, seed: int, warm_up: int, count: int = LANES) -> list[Lane]:
    """The lanes of a simulation after this many rounds, and in any case past the start-up's missing times."""
    if not memory.fits(size := 2 * count * 8 * program.size):
        raise LimitError(f"simulating this line takes {size / 1e6:,.0f} MB, which is not free. Free some memory.")
    lanes = [Lane(program, seed, number) for number in range(count)]
    side_by_side([lane.skip for lane in lanes], max(warm_up, *program.lagged.values()), program.work_per_round)
    return lanes


def affordable(program: Program, work: float) -> int:
    """How many rounds of every lane this much work buys."""
    return int(min(max(work, 0.0) / (LANES * program.work_per_round), 2.0**60))


def side_by_side(runs: Sequence[Callable[[int], None]], rounds: int, work_per_round: float) -> None:
    """Take every lane `rounds` further, a moment's work at a time."""
    at_a_time = 1 << max(int(_WORK_AT_A_TIME / (len(runs) * work_per_round)).bit_length() - 1, 0)
    for done in range(0, rounds, at_a_time):
        progress.report("simulating", done / rounds)
        step = min(at_a_time, rounds - done)
        if step * len(runs) * work_per_round >= _WORK_FOR_THREADS:
            run_all([partial(run, step) for run in runs])
        else:
            for run in runs:
                run(step)
