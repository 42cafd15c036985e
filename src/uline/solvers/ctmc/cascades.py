"""What happens at the moment when a time ends: a *cascade* of steps, which takes no time.

A step looks at the first tokens of the places before it, in turn. It passes those that are done, and *awaits* the first
place that is empty or whose token is running. That token is then *watched*, since its end may set off a cascade. Any
token that no step has come to yet is *free*: it may be in any phase, or be done, and nothing follows when it ends.

A *row* describes a moment, up to the phases. Of its two halves,

    row[t]          is N_t, how often step t has been taken;
    row[steps + t]  is 2 × the places that step t has passed, plus 1 if it watches a token.

The states of a row form a *block*: a tensor with an axis for each watched and each free token. The axis of a watched
token lacks phase 0, so no step is due in any state of a block. A cascade maps a box within one block onto a box within
another, and the two rows alone tell which.

A cascade is held up in two cases: where a round ends, and before a step that *branches*, by starting a time that may
begin in several phases. Without the second, the outcomes of all such steps in a cascade would multiply. The blocks of
those rows are *instant*: a step is due in them, and they take no time.
"""

from typing import Any

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import routine
from uline.solvers.ctmc.tables import NONE, Net, Numbers, Table

DONE, WATCHED, FREE, ABSENT = range(4)  # what is known of a token. It is absent before it is made, or if it is left out
TAKEN = -1  # in an entry of the stack, the row is followed by the number of steps taken
START: Any = np.int64(0)  # of a counter that is passed on. For a literal 0, Numba would compile the callee once more
HELD, FIRST = range(2)  # the rows of a *view*, [2, place]: a timed place's tokens, and what is known of the first


@routine
def held(net: Net, row: Numbers, place: int) -> int:
    """The tokens in a place, without those beyond the limit of its target."""
    target = net.targets[place]
    return max(min(net.lags[place] + row[net.sources[place]], net.limits[target]) - row[target], 0)


@routine
def first_due(net: Net, row: Numbers) -> int:
    """The first step that has passed all its places, or `NONE`."""
    for step in range(len(net.limits)):
        if row[len(net.limits) + step] == 2 * (net.first_inputs[step + 1] - net.first_inputs[step]):
            return step
    return NONE


@routine
def look(net: Net, row: Numbers, view: Table) -> None:
    """Fill the view of a row."""
    for place in net.timed:
        watching, progress = 2 * net.ranks[place] + 1, row[np.uint64(len(net.limits) + net.targets[place])]
        view[HELD, place] = held(net, row, place)
        view[FIRST, place] = DONE if progress > watching else WATCHED if progress == watching else FREE


@routine
def status(view: Table, place: int, position: int) -> int:
    """Of the token at this position in its queue. Those before position 0 have been used."""
    if position >= view[HELD, place]:
        return ABSENT
    return FREE if position > 0 else view[FIRST, place] if position == 0 else DONE


@routine
def extent(size: int, known: int) -> int:
    """Of the axis of a token whose time has `size` phases. It is 1 where the token has no axis."""
    return size if known == FREE else size - 1 if known == WATCHED else 1


@routine
def begin(net: Net, origin: Numbers, ending: int, stack: Numbers) -> None:
    """Put the moment at which the watched token of the place `ending` is done, if any, at the bottom of the stack."""
    for i in range(len(origin)):
        stack[0, i] = origin[i]
    stack[0, TAKEN] = 0
    if ending != NONE:
        stack[0, len(net.limits) + net.targets[ending]] += 1


@routine
def _may_take(net: Net, origin: Numbers, rounds: int, entry: Numbers, step: int) -> bool:
    """Whether a step that is due is taken. One that branches must be the first, and have been due in the origin."""
    progress = len(net.limits) + step
    if net.branches[step] and (entry[TAKEN] > 0 or entry[progress] != origin[progress]):
        return False
    return step > 0 or entry[0] < rounds


@routine
def settle(net: Net, origin: Numbers, rounds: int, stack: Numbers, top: int, trail: Numbers) -> int:
    """Carry the cascade in `stack[top]` on to its end. Returns where in the stack its outcome lies.

    Where a token may be either done or running, the cascade forks. The first case stays on the stack, so all outcomes
    are met by settling and popping until it is empty. Step 0 is held back once it has been taken `rounds` times.
    `trail` lists the steps taken, as far as it has room.
    """
    steps, step, quiet = len(net.limits), START, 0
    while quiet < steps:
        taken, progress = stack[np.uint64(top), np.uint64(step)], stack[np.uint64(top), np.uint64(steps + step)]
        if not progress & 1 and taken < net.limits[step]:
            turn = net.first_inputs[step] + (progress >> 1)
            if turn < net.first_inputs[step + 1]:
                place = net.inputs[turn]
                if net.lags[place] + stack[top, net.sources[place]] > taken:  # it holds a token
                    is_new = net.lags[place] + origin[net.sources[place]] <= taken
                    if net.sizes[place] == 1:
                        stack[top, steps + step] += 2
                        continue
                    if not is_new or net.initial[net.firsts[place]]:
                        for i in range(stack.shape[1]):
                            stack[top + 1, i] = stack[top, i]
                        stack[top, steps + step] += 2
                        top += 1
                    stack[top, steps + step] += 1
            elif _may_take(net, origin, rounds, stack[top], step):
                if stack[top, TAKEN] < len(trail):
                    trail[stack[top, TAKEN]] = step
                stack[top, TAKEN] += 1
                stack[top, step], stack[top, steps + step], quiet = taken + 1, 0, 0
                continue
        step, quiet = step + 1 if step + 1 < steps else 0, quiet + 1
    return top


@routine
def connect(net: Net, old: Table, new: Table, taken: Numbers, links: Numbers, weights: Array, first: int) -> int:
    """List the links (from, to) from the block of the view `old` to that of `new`, with their rates or chances.

    `taken` [step] is how often it is taken in between. The list begins with the link at `first`, which the caller has
    set to the two blocks' first states. Each token then multiplies it by the phases that it may be in:

        a new token         those that its time may begin in, by their chances;
        the one that ends   those from which it can, by their rates;
        any other           those that agree with both views.

    Returns where the list ends, or `NONE` if it has no room.
    """
    count, here, there = 1, 1, 1  # the links so far, and the strides in the two blocks
    for place in net.timed:
        used = taken[net.targets[place]]
        if not (used or old[HELD, place] or new[HELD, place]):  # as are most, on a long period
            continue
        for position in range(max(old[HELD, place], used + new[HELD, place]) - 1, -1, -1):
            size, phases = net.sizes[place], net.firsts[place]
            before, after = status(old, place, position), status(new, place, position - used)
            if before == DONE or (before == after == WATCHED and size == 2):
                continue
            is_ending = before == WATCHED and after == DONE
            lowest = 1 if WATCHED in (before, after) else 0
            highest = 0 if after == DONE and not is_ending else size - 1
            chances = net.exits if is_ending else net.initial
            is_drawn = is_ending or before == ABSENT

            choices = 0
            for phase in range(lowest, highest + 1):
                choices += 1 if not is_drawn or chances[phases + phase] else 0
            if first + count * choices > len(weights):
                return NONE
            copy = first + count * choices
            for phase in range(highest, lowest - 1, -1):  # the list itself is overwritten last
                weight = chances[phases + phase] if is_drawn else 1.0
                if weight:
                    copy -= count
                    source = here * (phase - 1 if before == WATCHED else phase if before == FREE else 0)
                    target = there * (phase - 1 if after == WATCHED else phase if after == FREE else 0)
                    for i in range(count):
                        original, made = np.uint64(first + i), np.uint64(copy + i)
                        links[made, 0], links[made, 1] = links[original, 0] + source, links[original, 1] + target
                        weights[made] = weights[original] * weight
            count, here, there = count * choices, here * extent(size, before), there * extent(size, after)
    return first + count
