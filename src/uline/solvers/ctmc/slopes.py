"""All 3K slopes of the cycle time, from the stationary law and the relative values v.

Let Q_j be the generator of token j alone. Ageing that token by δ brings all late products forward by δ u_j, where

    u_j(s) = -(Q_j v)(s)

is the chance that it lies on the critical path. By Poisson's equation these chances add up to 1 in every state.

A time that is stretched by 1 + ε ages more slowly by that factor. So with τ(s) the time that a round spends in s,

    mean × slope × the products of a round = Σ over states s, and over that time's tokens j in them, of  τ(s) u_j(s).

A time of 0 cannot be stretched, and grows as a constant δ. That delays a cascade: each token j that the cascade starts
begins d_j δ later, where d_j is the most passages through that time on any path of steps that leads to j. So

    slope × the products of a round = Σ over a round's cascades, and over the tokens j that they start, of  d_j u_j.
"""

import math
from collections.abc import Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.runtime import memory, progress
from uline.runtime.jit import kernel, routine
from uline.solvers.base import Figure, Request, Slopes, Solution
from uline.solvers.ctmc import cost
from uline.solvers.ctmc.blocks import (
    IS_WATCHED,
    LINKS,
    PLACE,
    Blocks,
    Scratch,
    index,
    read_outcome,
    scratch_for,
    slot_of,
)
from uline.solvers.ctmc.cascades import DONE, HELD, START, TAKEN, begin, connect, look, settle, status
from uline.solvers.ctmc.chain import Chain
from uline.solvers.ctmc.iteration import Allowance, Bracket, Occupancy, both_ways, repeatable, sharpened
from uline.solvers.ctmc.kernels import is_instant
from uline.solvers.ctmc.phases import Rows
from uline.solvers.ctmc.size import iterations_for
from uline.solvers.ctmc.steady import solution
from uline.solvers.ctmc.tables import NONE, Net, Numbers, Table

_PROCESSING, _OPERATION, _WALK = range(3)
_NEGLIGIBLE = 1e-18  # the chance of a run of rounds without any time, from which a cascade is not followed further
_MOST_EMPTY_ROUNDS = 1000  # in such a run. Tracing it takes their square
_BLOCKS_AT_A_TIME = 2**17  # between two returns to Python, where Ctrl-C is heard


class _Zeros(NamedTuple):
    """The times of the line that are always 0, and room to trace their delays."""

    numbers: Table  # [place]: which of them it has, or `NONE`
    factors: Array  # [place]: by how much it grows with that time
    rounds: int  # after which a cascade is given up
    delays: Array  # [step, its taking in the cascade, time]: d
    totals: Array  # [time]: Σ d u


class _Chances(NamedTuple):
    """u, as [axis, state] for each block."""

    firsts: Table  # [block]: where its own begin
    values: Array


def with_slopes(line: Line, request: Request, given: Set[Figure]) -> tuple[Solution, Slopes]:
    """The solution and the slopes, from one pair of iterations."""
    progress.report("listing states")
    chain = Chain(line)
    times = _times_of_places(chain)
    means = np.array([[station[kind].mean for station in line.stations] for kind in range(3)]).ravel()
    work = cost.work_of_slopes(chain.size, with_zeros=not means.all())
    allowance = Allowance.of(chain, request.budget - work, iterations_for(line))
    with repeatable(chain):
        length, occupancy = both_ways(chain, sharpened(request.tol), allowance)
        found = solution(chain, length, occupancy, request, given)

    progress.report("working out the slopes")
    critical, chances = _critical_times(chain, length, occupancy, keeps_chances=not means.all())
    is_own = times != NONE
    slopes = np.bincount(times[is_own], critical[is_own], len(means)) / np.where(means > 0, means, np.inf)
    if not means.all():
        slopes[means == 0] = _delayed(chain, occupancy, chances, times, np.flatnonzero(means == 0))
    processing, operation, walk = np.maximum(slopes, 0.0).reshape(3, len(line)) / chain.tables.products
    error = _error(chain, length, occupancy, times, means)
    return replace(found, work=found.work + work), Slopes("estimated", processing, operation, walk, error)


def _times_of_places(chain: Chain) -> Table:
    """[place]: the time of the line that it has, numbered as kind × machines + machine; or `NONE`."""
    tables, times = chain.tables, []
    without_walk = {stand.place for stand in tables.stands if stand.is_at_a_hand_over}
    for number, place in enumerate(tables.places):
        machine = tables.machines[chain.net.sources[number]]
        is_walk = place.kind in ("worker", "barrier") and number not in without_walk
        kind = _WALK if is_walk else {None: _OPERATION, "machine": _PROCESSING}.get(place.kind)
        times.append(NONE if kind is None or machine is None else kind * len(chain.line) + machine)
    return np.array(times)


def _critical_times(chain: Chain, length: Bracket, occupancy: Occupancy, keeps_chances: bool) -> tuple[Array, _Chances]:
    """[place]: Σ τ u, the time that its tokens spend on the critical path in a round. And u, if it is to be kept."""
    blocks, values = chain.blocks, chain.scratch()
    cells = np.diff(blocks.offsets) * np.diff(blocks.first_axes)
    room = int(cells.sum() if keeps_chances else cells.max())
    if not memory.fits(8.0 * room):
        raise LimitError(f"its slopes take {8 * room / 1e6:,.0f} MB, which is not free.")
    chances = _Chances((np.cumsum(cells) - cells) * keeps_chances, np.empty(room))
    chain.backward(length.relative, 1.0, values)
    critical = np.zeros(len(chain.net.sizes))
    for first, stop in chain.ranges:
        _add_critical(chain.net, chain.tables.moves, blocks, first, stop, values, occupancy.times, chances, critical)
    return critical, chances


def _delayed(chain: Chain, occupancy: Occupancy, chances: _Chances, times: Table, zero_times: Table) -> Array:
    """[time that is 0]: Σ d u over a round. The cascades are followed to their ends, through every instant block."""
    net, blocks = chain.net._replace(branches=np.zeros_like(chain.net.branches)), chain.blocks
    numbers = np.where(np.isin(times, zero_times), np.searchsorted(zero_times, times), NONE)
    is_handwork = times >= _OPERATION * len(chain.line)
    factors = np.where(is_handwork, np.array(chain.tables.factors)[net.sources], 1.0)

    # While some token runs, no step gets further than its takings. Beyond that, whole rounds must take no time.
    empty_round = float(np.prod(net.initial[net.firsts]))
    empty_rounds = math.log(_NEGLIGIBLE) / math.log(empty_round) if empty_round else 0.0
    if empty_rounds > _MOST_EMPTY_ROUNDS:
        raise LimitError("nearly all its rounds take no time at all, so the slopes cannot be traced.")
    rounds = int(chain.takings.max() + chain.draws.max()) + math.ceil(empty_rounds)
    most_takings = rounds + int(chain.takings.max())
    if not memory.fits(8.0 * chain.tables.steps * most_takings * len(zero_times)):
        raise LimitError("the slopes of its times of 0 take more memory than is free.")
    delays = np.empty((chain.tables.steps, most_takings, len(zero_times)))
    zeros = _Zeros(numbers, factors, rounds, delays, np.zeros(len(zero_times)))

    slots, scratch = index(blocks.rows, len(blocks.rows)), scratch_for(net, chain.tables.steps * most_takings)
    first, room = 0, int(np.diff(blocks.first_links).max())
    while first < chain.inner:
        progress.report("working out the slopes", first / chain.inner)
        stop = min(first + _BLOCKS_AT_A_TIME, chain.inner)
        links = np.empty((room, 2), np.int32), np.empty(room), np.empty(len(zero_times))
        first = _add_delayed(net, blocks, slots, first, stop, occupancy.times, chances, zeros, scratch, *links)
        if first < stop and not memory.fits(16.0 * (room := 2 * room)):
            raise LimitError("the slopes of its times of 0 take more memory than is free.")
    return zeros.totals


def _error(chain: Chain, length: Bracket, occupancy: Occupancy, times: Table, means: Array) -> float:
    """An estimate of the greatest error of a slope.

    An error in v with the range e moves u_j by at most e × the rate of that token's phase. So it moves a slope by about
    e × the phases that the time passes through, over its mean; and that of a time of 0 by e × the fastest rate. Mass in
    a wrong state of the cut changes a time's share of the critical path by at most all that its tokens can last.
    """
    net, products = chain.net, chain.tables.products
    fastest = float(net.leaving.max()) * max(1.0, *chain.line.factors)
    lasting = chain.draws * chain.tables.of_each_time(lambda phases: phases.longest)
    is_own = times != NONE
    in_means = np.bincount(times[is_own], lasting[is_own], len(means))[means > 0] / means[means > 0]
    greatest = max(float(in_means.max()) / products, float(chain.takings.max()) * max(chain.line.factors))
    return length.relative_error * fastest + occupancy.law_error * greatest


@kernel(_nrt=False)
def _add_critical(
    net: Net,
    moves: Rows,
    blocks: Blocks,
    first: int,
    stop: int,
    values: Array,
    times: Array,
    chances: _Chances,
    critical: Array,
) -> None:
    """u_j(s) = Σ rate (v(s) - v(next)) over the moves of token j, and Σ τ u_j by place, for this range of blocks."""
    for block in range(first, stop):
        low, high = blocks.offsets[block], blocks.offsets[block + 1]
        stride, link, cell = 1, blocks.first_links[block], chances.firsts[block] - low
        for axis in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
            place, is_watched = blocks.axes[axis, PLACE], blocks.axes[axis, IS_WATCHED]
            extent, phases = net.sizes[place] - is_watched, net.firsts[place] + is_watched
            for s in range(low, high):
                chances.values[np.uint64(cell + s)] = 0.0
            for digit in range(extent):
                for move in range(moves.starts[phases + digit], moves.starts[phases + digit + 1]):
                    if digit + moves.shifts[move] >= 0:  # or else it leaves the block, by a link
                        rate, distance = moves.entries[move], moves.shifts[move] * stride
                        for base in range(low + digit * stride, high, extent * stride):
                            for s in range(base, base + stride):
                                drop = values[np.uint64(s)] - values[np.uint64(s + distance)]
                                chances.values[np.uint64(cell + s)] += rate * drop
            for n in range(link, link + blocks.axes[axis, LINKS]):
                source, target = blocks.links[n, 0], blocks.links[n, 1]
                chances.values[cell + source] += blocks.weights[n] * (values[source] - values[target])

            total = 0.0
            for s in range(low, high):
                total += times[np.uint64(s)] * chances.values[np.uint64(cell + s)]
            critical[place] += total
            stride, link, cell = stride * extent, link + blocks.axes[axis, LINKS], cell + high - low


@routine
def _trace_delays(net: Net, origin: Numbers, zeros: _Zeros, scratch: Scratch, length: int) -> None:
    """d for each taking in the trail: the greatest, over the tokens that it uses and that the cascade has made.

    It counts the takings in `scratch.taken` as it goes, and so leaves that as it was.
    """
    delays, taken = zeros.delays, scratch.taken
    for at in range(length):
        taken[scratch.trail[at]] = 0
    for at in range(length):
        step = scratch.trail[at]
        own = taken[step]
        for time in range(delays.shape[2]):
            delays[step, own, time] = 0.0
        for turn in range(net.first_inputs[step], net.first_inputs[step + 1]):
            place = net.inputs[turn]
            source, number = net.sources[place], zeros.numbers[place]
            maker = origin[step] + own - net.lags[place] - origin[source]  # which taking of the source, if any
            if maker >= 0:
                for time in range(delays.shape[2]):
                    delay = delays[source, maker, time] + (zeros.factors[place] if time == number else 0.0)
                    delays[step, own, time] = max(delays[step, own, time], delay)
        taken[step] = own + 1


@kernel(_nrt=False)
def _add_delayed(
    net: Net,
    blocks: Blocks,
    slots: Numbers,
    first: int,
    stop: int,
    times: Array,
    chances: _Chances,
    zeros: _Zeros,
    scratch: Scratch,
    links: Numbers,
    weights: Array,
    sums: Array,
) -> int:
    """Add Σ d u to `zeros.totals` for the blocks in this range. Returns `stop`, or a block whose links lack room."""
    for block in range(first, stop):
        origin = blocks.rows[block]
        look(net, origin, scratch.old)
        for time in range(len(sums)):
            sums[time] = 0.0
        for ending in range(blocks.first_axes[block], blocks.first_axes[block + 1]):
            if not blocks.axes[ending, IS_WATCHED]:
                continue
            begin(net, origin, blocks.axes[ending, PLACE], scratch.stack)
            top = START
            while top >= 0:
                top = settle(net, origin, zeros.rounds, scratch.stack, top, scratch.trail)
                length = scratch.stack[top, TAKEN]
                read_outcome(net, origin, scratch, top)
                top -= 1
                target = slots[slot_of(blocks.rows, slots, scratch.key)]
                if not length or target == NONE or is_instant(blocks, target):  # the last two: it was given up
                    continue
                links[0, 0], links[0, 1], weights[0] = blocks.offsets[block], 0, 1.0
                count = connect(net, scratch.old, scratch.new, scratch.taken, links, weights, START)
                if count == NONE:
                    return block
                _trace_delays(net, origin, zeros, scratch, length)

                cell, volume = chances.firsts[target], blocks.offsets[target + 1] - blocks.offsets[target]
                for place in net.timed:  # through the target's axes
                    for position in range(scratch.new[HELD, place] - 1, -1, -1):
                        if status(scratch.new, place, position) == DONE:
                            continue
                        maker = scratch.taken[net.targets[place]] + position - scratch.old[HELD, place]
                        if maker >= 0:
                            critical = 0.0
                            for n in range(count):
                                critical += times[links[n, 0]] * weights[n] * chances.values[cell + links[n, 1]]
                            for time in range(len(sums)):
                                sums[time] += zeros.delays[net.sources[place], maker, time] * critical
                        cell += volume
        for time in range(len(sums)):
            zeros.totals[time] += sums[time]
    return stop
