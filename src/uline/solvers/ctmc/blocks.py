"""The search for all blocks of states that a net can reach, and for the links between them. `cascades` has the terms.

Where the net runs for ever, counts are taken relative to step 0, and the states in which that step is due are the
*cut*. The links from an instant state have chances, and all others have rates.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel, routine
from uline.solvers.ctmc.cascades import (
    DONE,
    HELD,
    START,
    TAKEN,
    WATCHED,
    begin,
    connect,
    extent,
    first_due,
    look,
    settle,
    status,
)
from uline.solvers.ctmc.size import MOST_STATES
from uline.solvers.ctmc.tables import NONE, UNLIMITED, Net, Numbers, Table

PLACE, IS_WATCHED, LINKS = range(3)  # the columns of `Blocks.axes`. LINKS counts those that the token's end leads along

_FOUND, _SEARCHED = range(2)  # the counts of blocks, in `tally`
_PAUSED, _NO_BLOCKS, _NO_AXES, _NO_LINKS, _NO_NUMBERS = range(5)  # why a search returns: for Ctrl-C, or for lack of
_CELLS_AT_A_TIME = 2**24  # links and cells of rows, between two returns to Python
_FIRST_BLOCKS, _FIRST_LINKS = 2**9, 2**13  # the room to begin with, which does for most small lines
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing


class Blocks(NamedTuple):
    """The states, and the links between them. The tables of firsts end with one entry more."""

    rows: Numbers  # [block]
    offsets: Table  # [block]: its first state
    first_axes: Table  # [block]
    axes: Numbers  # [axis]: of each block that takes time, the innermost first
    first_links: Table  # [block]
    links: Numbers  # [link]: from, to. Those of a block are in the order of its axes
    weights: Array  # [link]


class Scratch(NamedTuple):
    """The room that following a cascade takes."""

    stack: Numbers
    trail: Numbers
    key: Numbers  # the row of an outcome, as it is stored
    taken: Numbers  # [step]: how often in the cascade
    old: Table  # the views before and after it
    new: Table


def scratch_for(net: Net, trail: int = 0) -> Scratch:
    """A fork leaves one more step watching, and that lasts. So there are no more forks on the stack than steps."""
    steps, places = len(net.limits), len(net.sizes)
    stack = np.empty((steps + 1, 2 * steps + 1), np.int32)
    listed, key, taken = (np.zeros(length, np.int32) for length in (trail, 2 * steps, steps))
    old, new = np.zeros((2, 2, places), np.int64)
    return Scratch(stack, listed, key, taken, old, new)


def first_row(net: Net) -> Numbers:
    """A row that the line can reach from its start, when no step has been taken."""
    scratch = scratch_for(net)
    scratch.stack[0] = 0
    return scratch.stack[_settle_start(net, scratch), :TAKEN]


def search(net: Net, seeds: Numbers, vet: Callable[[Blocks, int, int], None]) -> tuple[Blocks, Table]:
    """The blocks that can be reached from these rows, in the order in which they are found; and each seed's block.

    The net runs for ever unless it has limits. `vet` is shown the blocks so far, how many are found and how many
    are searched, and raises `LimitError` if they are too many. It must do so for more than `MOST_STATES` states.
    """
    room = len(seeds) + _FIRST_BLOCKS
    offsets, first_axes, first_links = np.zeros((3, room + 1), np.int64)
    rows, axes = np.empty((room, seeds.shape[1]), np.int32), np.empty((_FIRST_LINKS, 3), np.int32)
    links, weights = np.empty((_FIRST_LINKS, 2), np.int32), np.empty(_FIRST_LINKS)
    blocks = Blocks(rows, offsets, first_axes, axes, first_links, links, weights)
    slots, tally, scratch = index(rows, 0), np.zeros(2, np.int64), scratch_for(net)
    seeded = np.empty(len(seeds), np.int64)
    _plant(net, blocks, slots, tally, scratch, seeds, seeded)

    while tally[_SEARCHED] < tally[_FOUND]:
        lacking = _search(net, blocks, slots, tally, scratch)
        found, searched = tally.tolist()
        vet(blocks, found, searched)
        if lacking == _NO_BLOCKS:
            names = "rows", "offsets", "first_axes", "first_links"
            blocks = blocks._replace(**{name: _doubled(getattr(blocks, name), found + 1) for name in names})
            slots = index(blocks.rows, found)
        elif lacking == _NO_AXES:
            blocks = blocks._replace(axes=_doubled(blocks.axes, blocks.first_axes[searched]))
        elif lacking == _NO_LINKS:
            listed = blocks.first_links[searched]
            blocks = blocks._replace(links=_doubled(blocks.links, listed), weights=_doubled(blocks.weights, listed))

    return _trimmed(blocks, int(tally[_FOUND])), seeded


def in_order(net: Net, blocks: Blocks) -> tuple[Blocks, int, int]:
    """The blocks, so that all links but the cut's lead forward and the cut comes last.

    Also the number of blocks before the cut, and the most links that leave one state. A cascade either takes steps, or
    else lets one step pass more places. So the sums of a row's two halves give such an order.
    """
    steps = len(net.limits)
    is_cut = blocks.rows[:, steps] == 2 * net.first_inputs[1]
    order = np.lexsort((blocks.rows[:, steps:].sum(axis=1), blocks.rows[:, :steps].sum(axis=1), is_cut))
    ordered = Blocks(*map(np.empty_like, blocks))
    most_links = _renumber(blocks, order, ordered, *np.zeros((2, blocks.offsets[-1]), np.int32))
    return ordered, len(order) - int(np.count_nonzero(is_cut)), most_links


def index(rows: Numbers, count: int) -> Numbers:
    """A hash table of the first `count` rows, with open addressing. All rows together would fill at most half of it."""
    slots = np.full(2 << len(rows).bit_length(), NONE, np.int32)
    _index(rows, count, slots)
    return slots


def _trimmed(blocks: Blocks, count: int) -> Blocks:
    offsets, first_axes, first_links = (
        each[: count + 1] for each in (blocks.offsets, blocks.first_axes, blocks.first_links)
    )
    axes, links, weights = (
        blocks.axes[: first_axes[-1]],
        blocks.links[: first_links[-1]],
        blocks.weights[: first_links[-1]],
    )
    return Blocks(blocks.rows[:count], offsets, first_axes, axes, first_links, links, weights)


def _doubled(table: NDArray[Any], kept: int) -> NDArray[Any]:
    larger = np.empty((2 * len(table), *table.shape[1:]), table.dtype)
    larger[: min(kept, len(table))] = table[:kept]
    return larger


@routine
def slot_of(rows: Numbers, slots: Numbers, key: Numbers) -> np.int64:
    """The slot that has the block of this row, or else the empty one that it belongs in."""
    mixed, steps = np.uint64(0), np.uint64(len(key) // 2)
    for step in range(steps):
        mixed = (mixed + np.uint64(key[step]) + (np.uint64(key[steps + step]) << np.uint64(16))) * _MIXER
    slot = np.int64(((mixed ^ mixed >> np.uint64(32)) * _MIXER) >> np.uint64(32)) & (len(slots) - 1)
    while slots[slot] != NONE:
        differing, block = 0, slots[slot]
        for i in range(len(key)):
            differing |= rows[block, i] ^ key[i]
        if not differing:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@routine
def read_outcome(net: Net, origin: Numbers, scratch: Scratch, top: int) -> None:
    """Fill `key`, `taken` and `new` for the outcome at `top` of the stack."""
    steps, outcome = np.uint64(len(net.limits)), scratch.stack[top]
    rounds = outcome[0] if net.limits[0] == UNLIMITED else 0
    for step in range(steps):
        scratch.taken[step] = outcome[step] - origin[step]
        scratch.key[step], scratch.key[steps + step] = outcome[step] - rounds, outcome[steps + step]
    look(net, scratch.key, scratch.new)


@routine
def _block_of(net: Net, blocks: Blocks, slots: Numbers, tally: Table, key: Numbers, view: Table) -> int:
    """The number of the block with this row and view. It is added if it is new."""
    slot = slot_of(blocks.rows, slots, key)
    if slots[slot] == NONE:
        block, volume = tally[_FOUND], 1
        for place in net.timed:
            for position in range(view[HELD, place]):
                volume = min(volume * extent(net.sizes[place], status(view, place, position)), MOST_STATES + 1)
        for i in range(len(key)):
            blocks.rows[block, i] = key[i]
        slots[slot], blocks.offsets[block + 1], tally[_FOUND] = block, blocks.offsets[block] + volume, block + 1
    return slots[slot]


@kernel(_nrt=False)
def _index(rows: Numbers, count: int, slots: Numbers) -> None:
    for block in range(count):
        slots[slot_of(rows, slots, rows[block])] = block


@kernel(_nrt=False)
def _settle_start(net: Net, scratch: Scratch) -> int:
    return settle(net, scratch.key, START, scratch.stack, START, scratch.trail)


@kernel(_nrt=False)
def _plant(
    net: Net, blocks: Blocks, slots: Numbers, tally: Table, scratch: Scratch, seeds: Numbers, seeded: Table
) -> None:
    for seed in range(len(seeds)):
        look(net, seeds[seed], scratch.new)
        seeded[seed] = _block_of(net, blocks, slots, tally, seeds[seed], scratch.new)


@kernel(_nrt=False)
def _search(net: Net, blocks: Blocks, slots: Numbers, tally: Table, scratch: Scratch) -> int:
    """List the axes and links of one found block after another. One that lacks room is begun again by the next call."""
    rows, offsets, first_axes, axes, first_links, links, weights = blocks
    cells = 0
    while tally[_SEARCHED] < tally[_FOUND] and cells < _CELLS_AT_A_TIME:
        block = tally[_SEARCHED]
        origin, axis, link = rows[block], first_axes[block], first_links[block]
        due = first_due(net, origin)
        is_instant = due != NONE
        rounds = UNLIMITED if net.limits[0] != UNLIMITED else 1 if due == 0 else 0
        look(net, origin, scratch.old)
        for place in net.timed:
            for position in range(scratch.old[HELD, place] - 1, -1, -1):
                known = status(scratch.old, place, position)
                if known != DONE and not is_instant:
                    if axis == len(axes):
                        return _NO_AXES
                    axes[axis, PLACE], axes[axis, IS_WATCHED], axes[axis, LINKS] = place, known == WATCHED, 0
                    axis += 1

        for ending in range(first_axes[block], axis + is_instant):  # an instant block has one cascade, with no ending
            if not (is_instant or axes[ending, IS_WATCHED]):
                continue
            begin(net, origin, NONE if is_instant else axes[ending, PLACE], scratch.stack)
            top, earlier = START, link
            while top >= 0:
                top = settle(net, origin, rounds, scratch.stack, top, scratch.trail)
                read_outcome(net, origin, scratch, top)
                if tally[_FOUND] == len(rows):
                    return _NO_BLOCKS
                target = _block_of(net, blocks, slots, tally, scratch.key, scratch.new)
                if offsets[tally[_FOUND]] > MOST_STATES:
                    return _NO_NUMBERS
                if link == len(weights):
                    return _NO_LINKS
                links[link, 0], links[link, 1], weights[link] = offsets[block], offsets[target], 1.0
                link = connect(net, scratch.old, scratch.new, scratch.taken, links, weights, link)
                if link == NONE:
                    return _NO_LINKS
                top, cells = top - 1, cells + len(origin)
            if not is_instant:
                axes[ending, LINKS] = link - earlier
        cells += link - first_links[block]
        first_axes[block + 1], first_links[block + 1], tally[_SEARCHED] = axis, link, block + 1
    return _PAUSED


@kernel(_nrt=False)
def _renumber(old: Blocks, order: Table, new: Blocks, numbers: Numbers, degrees: Numbers) -> int:
    """Copy the blocks in this order. Returns the most links that leave one state. The last two come as zeros."""
    state, axis, link, most = 0, 0, 0, 0
    for block, was in enumerate(order):
        new.offsets[block] = state
        for s in range(old.offsets[was], old.offsets[was + 1]):
            numbers[np.uint64(s)], state = state, state + 1
    for block, was in enumerate(order):
        new.first_axes[block], new.first_links[block] = axis, link
        for i in range(old.rows.shape[1]):
            new.rows[block, i] = old.rows[was, i]
        for a in range(old.first_axes[was], old.first_axes[was + 1]):
            for i in range(3):
                new.axes[axis, i] = old.axes[a, i]
            axis += 1
        for n in range(old.first_links[was], old.first_links[was + 1]):
            source, target = np.uint64(old.links[np.uint64(n), 0]), np.uint64(old.links[np.uint64(n), 1])
            new.links[link, 0], new.links[link, 1] = numbers[source], numbers[target]
            new.weights[link], link = old.weights[np.uint64(n)], link + 1
            degrees[source] += 1
            most = max(most, degrees[source])
    new.offsets[-1], new.first_axes[-1], new.first_links[-1] = state, axis, link
    return most
