"""What is noted of one population after its warm-up."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.simulation import kernels
from uline.solvers.simulation.parameters import BATCHES, SAMPLED_GAPS, SAMPLED_WAITS, SAMPLED_WAITS_IN_ALL
from uline.solvers.simulation.population import Population, Stretch
from uline.solvers.simulation.samples import Samples

CAUSES, WAIT_COUNT, WAIT_SQUARES = slice(4), 4, 5  # the columns of `Witness.causes`


class Record:
    """Sums over all copies and a batch of rounds. When the table is full, neighbours are merged into longer batches.

    Attributes
    ----------
    advances, waits, deviations, jams
        [batch, ...], as in a `Stretch`, but with the waits by machine. The first `batches` rows are complete.
    transits
        [batch, none or one]: the waits of `Program.transits`.
    first_round, warm_up
        The rounds before the record, and those of them in which the copies ran undisturbed.
    """

    is_traced = False

    def __init__(self, population: Population, batch: int) -> None:
        self.population, self.program, self.batch = population, population.program, batch
        self.batches = self._filled = 0
        self.first_round, self.warm_up = population.rounds, population.undisturbed
        self._tables: list[Array] = []
        self.advances = self._new_table(len(self.program.graph.steps))
        self.waits = self._new_table(len(self.program.line))
        self.transits = self._new_table(len(self.program.transits))
        self.deviations = self._new_table(len(self.program.times.random))
        self.jams = self._new_table(len(self.program.times.jams), kernels.JAM_COLUMNS)
        self._first_states = [population.state(pacer) for pacer in self.program.pacers]

    @property
    def rounds(self) -> int:
        """How many each copy has in the complete batches."""
        return self.batches * self.batch

    @property
    def per_batch(self) -> int:
        """How many products the copies make in a batch."""
        return self.batch * self.population.copies * self.program.products

    @property
    def work_per_round(self) -> float:
        """Of all the copies."""
        return self.program.work_per_round(self.population.copies, self.is_traced)

    def extend(self, rounds: int) -> None:
        """Run the population on, and take notes."""
        while rounds:
            whole = 0 if self._filled else min(rounds // self.batch, 2 * BATCHES - self.batches)
            count, length = (whole, self.batch) if whole else (1, min(rounds, self.batch - self._filled))
            for stretch in self.population.run(count, length, self.is_traced):
                self._note(stretch, slice(self.batches, self.batches + len(stretch.advances)))
                self._filled += stretch.rounds
                if self._filled == self.batch:
                    self._close_batches(len(stretch.advances))
            rounds -= count * length

    def batch_at(self, rounds: float) -> int:
        """How long batches will be when the record has this many rounds."""
        batch = self.batch
        while rounds >= 2 * BATCHES * batch:
            batch *= 2
        return batch

    def moves(self, pacer: int) -> Array:
        """[end, copy], for some copies: how much further than its clock each end in a pacer's state has moved on."""
        return self.population.state(self.program.pacers[pacer]) - self._first_states[pacer]

    def _new_table(self, *shape: int) -> Array:
        self._tables.append(np.zeros((2 * BATCHES, *shape)))
        return self._tables[-1]

    def _note(self, stretch: Stretch, rows: slice) -> None:
        self.advances[rows] += stretch.advances
        self.waits[rows] += self.program.visit_waits(stretch.waits).sum(axis=1)
        self.transits[rows] += stretch.waits[:, self.program.transits]
        self.deviations[rows] += stretch.deviations
        self.jams[rows] += stretch.jams

    def _close_batches(self, count: int) -> None:
        self._filled = 0
        self.batches += count
        if self.batches == 2 * BATCHES:
            for table in self._tables:
                table[:BATCHES] = table[::2] + table[1::2]
                table[BATCHES:] = 0
            self.batches, self.batch = BATCHES, 2 * self.batch


class Watcher(ABC):
    """Takes notes for one further figure, from every traced stretch of a witness's record."""

    @abstractmethod
    def note(self, stretch: Stretch) -> None:
        """The stretches follow each other."""


NewWatcher = Callable[[Population, float], Watcher]  # of this population, given a typical gap


class Witness(Record):
    """The record of a small population whose every wait and completion is looked at.

    Attributes
    ----------
    causes
        [batch, machine, column], as in a `Stretch`.
    lengths
        [batch, copy]: the time that the batch took.
    gap_sums
        [batch, k]: Σ (gap - gap_centre)^k for k = 0, 1, 2.
    gap_centre
        A typical gap, about which squares lose no digits. None if no gaps are noted.
    """

    is_traced = True

    def __init__(
        self, population: Population, batch: int, gap_centre: float | None, watcher: Watcher | None = None
    ) -> None:
        super().__init__(population, batch)
        machines, self.gap_centre, self.watcher = len(self.program.line), gap_centre, watcher
        self.causes = self._new_table(machines, kernels.WAIT_COLUMNS)
        self.lengths = self._new_table(population.copies)
        self.gap_sums = self._new_table(3)
        room = max(min(SAMPLED_WAITS, SAMPLED_WAITS_IN_ALL // machines), 2) // 2 * 2
        self.sampled_waits = Samples(machines, room, population.salt, with_zeros=False)
        self.sampled_gaps = Samples(1, SAMPLED_GAPS, population.salt, with_zeros=True)
        self._completions = Completions(population)

    def _note(self, stretch: Stretch, rows: slice) -> None:
        super()._note(stretch, rows)
        if self.watcher:
            self.watcher.note(stretch)
        waits, exits = stretch.trace.waits, stretch.trace.exits
        per_batch = stretch.rounds * self.program.products
        self.causes[rows] += stretch.causes
        self.lengths[rows] += np.diff(exits[per_batch - 1 :: per_batch], axis=0, prepend=0.0)
        self.sampled_waits.offer(waits.reshape(len(waits), -1))
        if self.gap_centre is not None:
            gaps = self._completions.gaps(exits).ravel()
            self.sampled_gaps.offer(gaps[None])
            count = len(stretch.advances)
            distances, edges = gaps - self.gap_centre, len(gaps) * np.arange(count + 1) // count
            self.gap_sums[rows, 0] += np.diff(edges)
            for power, terms in ((1, distances), (2, distances * distances)):
                self.gap_sums[rows, power] += np.add.reduceat(np.append(terms, 0.0), edges[:-1]) * (np.diff(edges) > 0)


class Completions:
    """Turns the completions of a population's stretches, which must follow each other, into gaps.

    Where workers load machines side by side, a product may overtake another; they count as they finish.
    """

    def __init__(self, population: Population) -> None:
        self._side_by_side = population.program.line.machines[-1].count
        self._unsent = np.zeros((1, population.copies))  # the last that was passed on, and any that may be overtaken
        self._latest = self._unsent  # of each of the machines side by side

    def gaps(self, exits: Array) -> Array:
        """[gap, copy], from the completions [product, copy] of the next stretch."""
        times = np.concatenate([self._unsent, exits])
        latest, sure = np.concatenate([self._latest, exits])[-self._side_by_side :], len(times)
        if self._side_by_side > 1:  # each of those machines finishes its own products in order
            times.sort(axis=0)
            sure = max(int((times <= latest.min(axis=0)).sum(axis=0).min()), 1)
        self._unsent, self._latest = times[sure - 1 :] - exits[-1], latest - exits[-1]  # as the clock is set back
        return np.diff(times[:sure], axis=0)
