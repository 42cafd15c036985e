"""What is noted of one lane after its warm-up."""

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.simulation import kernels
from uline.solvers.simulation.lane import Lane
from uline.solvers.simulation.parameters import BATCHES, SAMPLED_GAPS, SAMPLED_WAITS, SAMPLED_WAITS_IN_ALL

CAUSES, WAIT_COUNT, WAIT_SQUARES = slice(3), 3, 4  # the columns of `Record.totals`


class Samples:
    """For each of some series, a sample in order of time that is spread evenly over the whole record.

    Attributes
    ----------
    values
        [series, place].
    fill
        [series]: how many places are taken, and the level: one value in 2^level has been kept.
    """

    def __init__(self, series: int, room: int) -> None:
        self.values = np.empty((series, room))
        self.fill = np.zeros((series, 2), np.intp)

    def of(self, series: int) -> tuple[Array, int]:
        """Its sample, and its level."""
        kept, level = self.fill[series]
        return self.values[series, :kept], int(level)


class Record:
    """Sums over batches of rounds. When the table is full, neighbours are merged and batches become twice as long.

    Attributes
    ----------
    advances, totals, deviations, jams, gap_sums
        [batch, ...]. The first `batches` rows are complete. They hold the time by which each event has moved on; the
        sums of `kernels.add_waits`; each random time's draws less their mean, jams left out; each `Jam.surplus`; and
        Σ (gap - gap_centre)^k for k = 0, 1, 2.
    powers
        Over the whole record; see `kernels.add_moments`.
    gap_centre
        A typical gap, about which squares lose no digits. None if no gaps are noted.
    noise
        The greatest that the lane has had.
    """

    def __init__(self, lane: Lane, batch: int, gap_centre: float | None) -> None:
        program, machines = lane.program, len(lane.program.line)
        self.lane, self.batch, self.gap_centre = lane, batch, gap_centre
        self.batches = self._filled = 0
        self.warm_up, self.noise = lane.rounds, 0.0
        self.advances = np.zeros((2 * BATCHES, len(program.events)))
        self.totals = np.zeros((2 * BATCHES, machines, 5))
        self.deviations = np.zeros((2 * BATCHES, len(program.random)))
        self.jams = np.zeros((2 * BATCHES, len(program.jams), 3))
        self.gap_sums = np.zeros((2 * BATCHES, 3))
        self.powers = np.zeros((len(program.random), 2))
        self.waits = Samples(machines, max(min(SAMPLED_WAITS, SAMPLED_WAITS_IN_ALL // machines), 2) // 2 * 2)
        self.gaps = Samples(1, SAMPLED_GAPS)
        self._gaps_seen = 0
        self._first_states = [lane.state(pacer) for pacer in range(len(program.pacers))]

    @property
    def rounds(self) -> int:
        """How many are in the complete batches."""
        return self.batches * self.batch

    def extend(self, rounds: int) -> None:
        """Run the lane on, and take notes."""
        while rounds:
            step = min(rounds, self.batch - self._filled)
            for start, stop in self.lane.run(step):
                self._note(start, stop)
            rounds -= step
            self._filled += step
            if self._filled == self.batch:
                self._close_batch()

    def batch_at(self, rounds: float) -> int:
        """How long batches will be when the record has this many rounds."""
        batch = self.batch
        while rounds >= 2 * BATCHES * batch:
            batch *= 2
        return batch

    def moves(self, pacer: int) -> Array:
        """By how much each of the times in a pacer's state has moved on. The last is its clock."""
        return self.lane.state(pacer) - self._first_states[pacer]

    def _note(self, start: int, stop: int) -> None:
        lane, program, tape, row = self.lane, self.lane.program, self.lane.tape, self.batches
        self.noise = max(self.noise, lane.noise)
        self.advances[row] += tape[program.ends + (stop - 1)] - tape[program.ends + (start - 1)]
        self._note_draws(start, stop)
        sampling = lane.rounds - (stop - start), lane.salt, self.waits.values, self.waits.fill
        kernels.add_waits(tape, program.visits, start, stop, lane.noise, self.totals[row], *sampling)
        if self.gap_centre is not None:
            gaps = lane.gaps(start, stop)
            kernels.add_to_sample(gaps, self._gaps_seen, lane.salt, self.gaps.values[0], self.gaps.fill[0])
            self._gaps_seen += len(gaps)
            distances = gaps - self.gap_centre
            self.gap_sums[row] += len(gaps), distances.sum(), (distances * distances).sum()

    def _note_draws(self, start: int, stop: int) -> None:
        """The moments are those of the draws with each jam replaced by the mean of the others."""
        program, tape, row = self.lane.program, self.lane.tape, self.batches
        jammed = []
        for index, (place, jam) in enumerate(program.jams.items()):
            draws = tape[program.random[place].row :][start:stop]
            self.jams[row, index] += jam.surplus(draws)
            places = np.flatnonzero(draws > jam.threshold)
            jammed.append((draws, places, draws[places]))
            draws[places] = jam.calm_mean
        kernels.add_moments(tape, program.random_rows, program.means, start, stop, self.deviations[row], self.powers)
        for draws, places, lengths in jammed:
            draws[places] = lengths

    def _close_batch(self) -> None:
        self._filled = 0
        self.batches += 1
        if self.batches == 2 * BATCHES:
            for table in (self.advances, self.totals, self.deviations, self.jams, self.gap_sums):
                table[:BATCHES] = table[::2] + table[1::2]
                table[BATCHES:] = 0
            self.batches, self.batch = BATCHES, 2 * self.batch
