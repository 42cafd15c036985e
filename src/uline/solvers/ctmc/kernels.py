"""The loops over the states of the chain. `cascades` has the terms.

`backward` and `forward` are for phases that count down, so that within a block time leads to lower numbers.
Those for general phases are in `resolvent`.
"""

from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel, routine
from uline.solvers.ctmc.blocks import IS_WATCHED, PLACE, Blocks
from uline.solvers.ctmc.cascades import held
from uline.solvers.ctmc.tables import FOR_MACHINE, FOR_PIECE, NONE, Net, Numbers, Table

MOST_AXES = 32  # that have more than one entry
TILE = 256  # the innermost axes, up to 4 and up to this many states, are swept from a table

_FUSED = {"contract"}


class Countdowns(NamedTuple):
    """The phases of all times, as in `Net`."""

    sizes: Table
    firsts: Table
    leaving: Array
    drops: Table  # [phase]: by how much its number falls when it ends


class Tiling(NamedTuple):
    """A block as a tile and outer axes. A move that leaves the block has a distance and a rate of 0 here."""

    near: Table  # [state of the tile, inner axis]: how far the next phase is
    near_rates: Array  # the same for its rate; and last, the rate at which any phase of the tile's axes ends
    outer: Table  # [outer axis]: its extent, its stride, and where its phases begin
    digits: Table  # [outer axis]
    room: Array  # [state of the tile]

    @classmethod
    def blank(cls) -> "Tiling":
        near, outer = np.empty((TILE, 4), np.int64), np.empty((MOST_AXES, 3), np.int64)
        return cls(near, np.empty((TILE, 5)), outer, np.zeros(MOST_AXES, np.int64), np.empty(TILE))


@routine
def pull_links(blocks: Blocks, block: int, values: Array) -> None:
    """Add Σ weight v(next) over its links to each of the block's states."""
    links, weights = blocks.links, blocks.weights
    for n in range(np.uint64(blocks.first_links[block]), np.uint64(blocks.first_links[block + 1])):
        values[np.uint64(links[n, 0])] += weights[n] * values[np.uint64(links[n, 1])]


@routine
def push_links(blocks: Blocks, block: int, flows: Array) -> None:
    """The transpose of `pull_links`."""
    links, weights = blocks.links, blocks.weights
    for n in range(np.uint64(blocks.first_links[block]), np.uint64(blocks.first_links[block + 1])):
        flows[np.uint64(links[n, 1])] += weights[n] * flows[np.uint64(links[n, 0])]


@routine
def is_instant(blocks: Blocks, block: int) -> bool:
    """Whether the block takes no time."""
    return blocks.first_axes[block] == blocks.first_axes[block + 1]


@routine
def pull_instant(blocks: Blocks, block: int, values: Array) -> None:
    """v(s) = Σ chance v(next), for a block that takes no time."""
    for s in range(np.uint64(blocks.offsets[block]), np.uint64(blocks.offsets[block + 1])):
        values[s] = 0.0
    pull_links(blocks, block, values)


@routine
def push_instant(blocks: Blocks, block: int, flows: Array) -> None:
    """The transpose of `pull_instant`. It leaves the time spent in each state, which is 0."""
    push_links(blocks, block, flows)
    for s in range(np.uint64(blocks.offsets[block]), np.uint64(blocks.offsets[block + 1])):
        flows[s] = 0.0


@kernel(_nrt=False)
def pull_cut(links: Numbers, chances: Array, values: Array, reached: Array) -> None:
    """Add Σ chance v(next) to `reached`, along the links of the cut. Its states are the last ones."""
    first = len(values) - len(reached)
    for n in range(len(chances)):
        reached[np.uint64(links[n, 0] - first)] += chances[n] * values[np.uint64(links[n, 1])]


@kernel(_nrt=False)
def push_cut(links: Numbers, chances: Array, law: Array, flows: Array) -> None:
    """The transpose of `pull_cut`."""
    first = len(flows) - len(law)
    for n in range(len(chances)):
        flows[np.uint64(links[n, 1])] += chances[n] * law[np.uint64(links[n, 0] - first)]


@routine
def _lone_rate(blocks: Blocks, block: int, phases: Countdowns) -> float:
    """The rate at which the block's watched times of one phase end. Their axes have one entry, and are passed over."""
    rate = 0.0
    for axis in range(np.uint64(blocks.first_axes[block]), np.uint64(blocks.first_axes[block + 1])):
        place = np.uint64(blocks.axes[axis, PLACE])
        if phases.sizes[place] - blocks.axes[axis, IS_WATCHED] == 1:
            rate += phases.leaving[np.uint64(phases.firsts[place] + 1)]
    return rate


@routine
def _lay_out(blocks: Blocks, block: int, phases: Countdowns, layout: Tiling) -> tuple[int, int]:
    """Fill the layout of a block. Returns the tile's size and the number of outer axes."""
    near, near_rates, axes, _, _ = layout
    tile, stride, inner, outer = 1, 1, 0, 0
    for a in range(4):
        near[0, a], near_rates[0, a] = 0, 0.0
    near_rates[0, 4] = 0.0
    for axis in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
        place, is_watched = blocks.axes[axis, PLACE], blocks.axes[axis, IS_WATCHED]
        extent, first = phases.sizes[place] - is_watched, phases.firsts[place] + is_watched
        if extent == 1:
            continue
        if outer == 0 and inner < 4 and tile * extent <= TILE:
            for digit in range(extent - 1, -1, -1):
                rate, drop = phases.leaving[first + digit], phases.drops[first + digit]
                distance, inflow = (drop * tile, rate) if drop <= digit else (0, 0.0)
                for j in range(tile):
                    i, k = np.uint64(digit * tile + j), np.uint64(j)
                    for a in range(4):
                        near[i, a], near_rates[i, a] = near[k, a], near_rates[k, a]
                    near[i, inner], near_rates[i, inner], near_rates[i, 4] = distance, inflow, near_rates[k, 4] + rate
            tile, inner = tile * extent, inner + 1
        else:
            axes[outer, 0], axes[outer, 1], axes[outer, 2] = extent, stride, first
            outer += 1
        stride *= extent
    return tile, outer


@kernel(fastmath=_FUSED, _nrt=False)
def backward(
    blocks: Blocks,
    phases: Countdowns,
    layout: Tiling,
    first: int,
    stop: int,
    reward: float,
    carry: float,
    values: Array,
) -> None:
    """v(s) = (r(s) + Σ rate v(next)) / Σ rate, for the blocks in this range.

    The rate of reward is r(s) = `reward` + `carry` × what `values` held for s before.
    """
    (near, near_rates, axes, digits, sums), (_, _, rates, drops) = layout, phases
    for block in range(stop - 1, first - 1, -1):
        if is_instant(blocks, block):
            pull_instant(blocks, block, values)
            continue
        low, high = blocks.offsets[block], blocks.offsets[block + 1]
        for s in range(np.uint64(low), np.uint64(high)):
            values[s] = reward + carry * values[s] if carry else reward
        pull_links(blocks, block, values)
        lone_rate = _lone_rate(blocks, block, phases)
        if high - low == 1:
            values[low] /= lone_rate
            continue

        tile, outer = _lay_out(blocks, block, phases, layout)
        for base in range(low, high, tile):
            leaving = lone_rate
            for j in range(tile):
                sums[j] = values[np.uint64(base + j)]
            for a in range(outer):
                rate, drop = rates[axes[a, 2] + digits[a]], drops[axes[a, 2] + digits[a]]
                leaving += rate
                if 0 < drop <= digits[a]:
                    far = base - drop * axes[a, 1]
                    for j in range(tile):
                        sums[j] += rate * values[np.uint64(far + j)]
            for j in range(tile):
                s, total = base + j, sums[j]
                for a in range(3, -1, -1):
                    total += near_rates[j, a] * values[np.uint64(s - near[j, a])]
                values[np.uint64(s)] = total * (1 / (leaving + near_rates[j, 4]))
            for a in range(outer):
                digits[a] += 1
                if digits[a] < axes[a, 0]:
                    break
                digits[a] = 0


@kernel(fastmath=_FUSED, _nrt=False)
def forward(blocks: Blocks, phases: Countdowns, layout: Tiling, first: int, stop: int, flows: Array) -> None:
    """The transpose of `backward`. The flow into each state is replaced by the time spent in it."""
    (near, near_rates, axes, digits, times), (_, _, rates, drops) = layout, phases
    for block in range(first, stop):
        if is_instant(blocks, block):
            push_instant(blocks, block, flows)
            continue
        low, high = blocks.offsets[block], blocks.offsets[block + 1]
        lone_rate = _lone_rate(blocks, block, phases)
        if high - low == 1:
            flows[low] /= lone_rate
            push_links(blocks, block, flows)
            continue

        tile, outer = _lay_out(blocks, block, phases, layout)
        for a in range(outer):
            digits[a] = axes[a, 0] - 1
        for base in range(high - tile, low - 1, -tile):
            leaving = lone_rate
            for a in range(outer):
                leaving += rates[axes[a, 2] + digits[a]]
            for j in range(tile - 1, -1, -1):
                s = base + j
                time = flows[np.uint64(s)] * (1 / (leaving + near_rates[j, 4]))
                for a in range(4):
                    flows[np.uint64(s - near[j, a])] += near_rates[j, a] * time
                flows[np.uint64(s)] = times[j] = time
            for a in range(outer):
                rate, drop = rates[axes[a, 2] + digits[a]], drops[axes[a, 2] + digits[a]]
                if 0 < drop <= digits[a]:
                    far = base - drop * axes[a, 1]
                    for j in range(tile):
                        flows[np.uint64(far + j)] += rate * times[j]
            for a in range(outer):
                digits[a] -= 1
                if digits[a] >= 0:
                    break
                digits[a] = axes[a, 0] - 1
        push_links(blocks, block, flows)


@kernel(_nrt=False)
def add_waits(
    net: Net, blocks: Blocks, first: int, stop: int, stands: Table, room: Table, times: Array, waits: Array
) -> None:
    """Add the time that workers' tokens lie done to `waits` [machine, cause]. `stands` has a row for each `Stand`.

    A worker waits for another unless first in the queue at a machine that nobody is loading. The first waits for
    the machine while that runs, and otherwise for a piece. `room` [2, place] comes filled with `NONE`.
    """
    steps, stand_at, with_axes = len(net.limits), room[0], room[1]  # the last: tokens that are not known to be done
    for w in range(len(stands)):
        stand_at[stands[w, 1]], with_axes[w] = w, 0
    for block in range(first, stop):
        low, high, stride = blocks.offsets[block], blocks.offsets[block + 1], 1
        for axis in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
            place, is_watched = blocks.axes[axis, PLACE], blocks.axes[axis, IS_WATCHED]
            extent, w = net.sizes[place] - is_watched, stand_at[place]
            if w != NONE:
                with_axes[w] += 1
                if not is_watched:
                    in_phase_0 = 0.0
                    for base in range(low, high, stride * extent):
                        for s in range(base, base + stride):
                            in_phase_0 += times[np.uint64(s)]
                    waits[stands[w, 0], stands[w, 2]] += in_phase_0
            stride *= extent

        whole, row = 0.0, blocks.rows[block]
        for s in range(low, high):
            whole += times[np.uint64(s)]
        for w in range(len(stands)):
            machine, place, cause, is_at_machine = stands[w, 0], stands[w, 1], stands[w, 2], stands[w, 3]
            done, with_axes[w] = held(net, row, place) - with_axes[w], 0
            progress = row[steps + net.targets[place]]
            if is_at_machine and progress > 2:  # past the worker, and watching the machine or past that too
                waits[machine, FOR_MACHINE if progress == 3 else FOR_PIECE] += whole
                done -= 1
            waits[machine, cause] += done * whole
