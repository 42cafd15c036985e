"""The chain from one finished round to the next, as a linear map that is never stored.

Between two takings of step 0 the line cannot come back to a block, so one pass over the blocks follows a whole round.
The states in which step 0 is due are the *cut*: they alone are the unknowns.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import EPSILON, Array
from uline.runtime import memory, progress
from uline.solvers.ctmc import kernels, resolvent, schur
from uline.solvers.ctmc.blocks import IS_WATCHED, Blocks, first_row, in_order, search
from uline.solvers.ctmc.size import MOST_STATES, Size, beyond_memory, width_of
from uline.solvers.ctmc.tables import NONE, NetTables

_STATES_AT_A_TIME = 2**24  # between two returns to Python, where Ctrl-C is heard
_OTHER_TERMS = 8  # roundings in a state beside those of its sum: the rates and chances, the reward, the division


class Image(NamedTuple):
    """What a backward pass gives on the cut.

    Where phases count down, the pass takes only positive averages, whose rounding is known beforehand, and `error` is
    0. Otherwise `error` bounds what the solves within the blocks have added, in every state.
    """

    values: Array
    error: float


class Chain:
    """The states of a closed line, with the cut last.

    Attributes
    ----------
    inner
        The number of blocks before the cut.
    cut
        The number of states in it.
    counts
        [block before the cut, step]: how often it has been taken more than step 0.
    takings, draws
        Bounds on how often a round takes each step, and on the tokens that it finds or puts in each place.
    longest_path
        A bound on the mean number of states that a round passes through, from any state.
    rounding
        A bound on the relative error from the positive averages along a round's path. An average has a term for each
        token and each link, and rounding adds a unit in the last place for each. Where phases are general, only the
        instant states take such averages.
    """

    def __init__(self, line: Line) -> None:
        self.line, self.tables = line, NetTables(line)
        self.net = net = self.tables.net
        self._width = width_of(self.tables.phases) / self.tables.products
        found, _ = search(net, first_row(net)[None], self._vet)
        self.blocks, self.inner, most_links = in_order(net, found)
        del found

        rows, offsets, first_axes, axes, first_links, links, weights = self.blocks
        self.cut = int(offsets[-1] - offsets[self.inner])
        states, cascades = int(np.diff(offsets) @ (np.diff(first_axes) > 0)), int(axes[:, IS_WATCHED].sum())
        self.size = self._size(self.blocks, len(rows), len(rows))._replace(
            states=states, cascades=cascades, cut=self.cut
        )
        if not memory.fits(self.size.bytes - sum(table.nbytes for table in self.blocks)):
            raise LimitError(beyond_memory(self.size) + ".")

        self._cut_links = links[first_links[self.inner] :], weights[first_links[self.inner] :]
        self._factors = schur.factors(self.tables.phases) if self._width else None
        self._countdowns = None if self._width else self._count_down()
        marks = np.searchsorted(offsets, np.arange(0, offsets[self.inner], _STATES_AT_A_TIME))
        self.ranges = list(pairwise(sorted({*marks.tolist(), self.inner})))
        self.counts = rows[: self.inner, : self.tables.steps]
        self._bound_a_round(most_links)

    def _bound_a_round(self, most_links: int) -> None:
        """Set the bounds on its length and its rounding. No state has more links than `most_links`."""
        net, counts = self.net, self.blocks.rows[:, : self.tables.steps]
        least, most = counts.min(axis=0).astype(np.int64), counts.max(axis=0).astype(np.int64)
        self.takings = most - least + 1
        self.draws = net.lags + most[net.sources] - least[net.targets] + 1
        instants = 1 + int(self.takings[net.branches].sum())
        self.longest_path = instants + float(self.draws @ self.tables.of_each_time(lambda phases: phases.jumps))

        most_axes = int(np.diff(self.blocks.first_axes).max())
        if self._factors:
            most_moves = most_axes * int(np.diff(self.tables.moves.starts).max())
            self._drift_rounding = EPSILON * (most_moves + most_links + _OTHER_TERMS)
            self.rounding = EPSILON * (most_links + _OTHER_TERMS) * instants
        else:
            self.rounding = EPSILON * (most_axes + most_links + _OTHER_TERMS) * self.longest_path

    @property
    def forward_rounding(self) -> float:
        """An estimate of a forward pass's relative rounding. Nothing checks its solves where phases are general."""
        return self.rounding + EPSILON * self.longest_path

    def scratch(self) -> Array:
        """Room for one number per state."""
        return np.zeros(self.blocks.offsets[-1])

    def backward(self, after: Array, reward: float, values: Array, carry: float = 0.0) -> Image:
        """P `after`, plus `reward` times the mean length of the next round, for each state of the cut.

        `values` is left with the same for the rest of the round, from every state. With `carry`, the reward
        accrues at a further rate of so many times what `values` held before.

        The solves' error in `values` is the mean sum of their defects along the rest of the round.
        """
        values[-self.cut :] = after
        defect = 0.0
        for first, stop in reversed(self.ranges):
            if self._factors:
                system = self.blocks, self._factors[0], self._drift_rounding
                defect = max(defect, resolvent.backward(*system, first, stop, reward, carry, values))
            else:
                kernels.backward(
                    self.blocks, self._countdowns, kernels.Tiling.blank(), first, stop, reward, carry, values
                )
        reached = np.zeros(self.cut)
        kernels.pull_cut(*self._cut_links, values, reached)
        return Image(reached, self.longest_path * defect)

    def forward(self, before: Array, flows: Array) -> Array:
        """The law on the cut a round after `before`. `flows` is left with the time spent in each state."""
        flows.fill(0)
        kernels.push_cut(*self._cut_links, before, flows)
        return self.finish(flows)

    def finish(self, flows: Array) -> Array:
        """As `forward`, for a mass that begins within the round, in the states where `flows` has it."""
        for first, stop in self.ranges:
            if self._factors:
                resolvent.forward(self.blocks, self._factors[1], first, stop, flows)
            else:
                kernels.forward(self.blocks, self._countdowns, kernels.Tiling.blank(), first, stop, flows)
        reached = flows[-self.cut :].copy()
        flows[-self.cut :] = 0
        return reached

    def by_block(self, times: Array) -> Array:
        """[block before the cut]: the sum over its states."""
        return np.add.reduceat(times[: -self.cut], self.blocks.offsets[: self.inner])

    def by_state(self, values: Array) -> Array:
        """[state]: the value of its block, and 0 on the cut."""
        volumes = np.diff(self.blocks.offsets[: self.inner + 1])
        return np.repeat(np.append(values, 0.0), np.append(volumes, self.cut))

    @property
    def pieces(self) -> Array:
        """[block]: the pieces in a line of zones, from the start of their first operation to the end of their last."""
        entered, left = (self.counts[:, steps].sum(axis=1) for steps in (self.tables.entries, self.tables.exits))
        return self.line.pieces_inside + entered - left

    def waits(self, times: Array) -> Array:
        """[machine, cause]: the waits in a round, given the time spent in each state."""
        waits, stands = np.zeros((len(self.line), 4 if self.line.ceilings else 3)), np.array(self.tables.stands)
        room = np.full((2, len(self.net.sizes)), NONE)
        for first, stop in self.ranges:
            kernels.add_waits(self.net, self.blocks, first, stop, stands, room, times, waits)
        return waits

    def _size(self, blocks: Blocks, found: int, searched: int) -> Size:
        """Of the part found so far. Instant states count as states here, and every axis as a cascade."""
        states, links, axes = blocks.offsets[found], blocks.first_links[searched], blocks.first_axes[searched]
        return Size(len(self.line), int(states), found, int(links), int(axes), 0, self.tables.steps, self._width)

    def _vet(self, blocks: Blocks, found: int, searched: int) -> None:
        """Give up as soon as the part that has been found does not fit."""
        progress.report("listing states")
        size = self._size(blocks, found, searched)
        if max(size.states, size.links) > MOST_STATES or not memory.fits(size.bytes):
            raise LimitError(beyond_memory(size, "at least") + ".")

    def _count_down(self) -> kernels.Countdowns:
        """Every phase but 0 has just one move."""
        starts, shifts, _ = self.tables.moves
        drops = np.zeros(len(self.net.leaving), np.int64)
        drops[np.diff(starts) > 0] = -shifts
        return kernels.Countdowns(self.net.sizes, self.net.firsts, self.net.leaving, drops)
