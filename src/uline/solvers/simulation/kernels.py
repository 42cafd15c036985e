"""The loops of the simulator. Each takes a block of copies through one round, eight copies to an instruction.

A block's `ends` holds a ring of each event's latest ends, and its `times` a row for each time. Every cell of either is
`width` numbers wide, one for each copy. An *operand* is a row of four integers: the first cell of a ring, the ring's
length less one, a lag, and a row of times. In round n it stands for  D(n - lag) + time.

All that is noted goes into `sums` [batch, column, lane], so that no loop ever adds across its lanes.
"""

from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, if_above, load, maximum, splat, store
from uline.runtime.jit import kernel, routine
from uline.solvers.simulation.choices import Cells, PieceOrder
from uline.solvers.simulation.draws import Block, Integers, LatticePoints, Terms, draw_round, enter_pieces

ROUNDING = 2.0**-44  # of an end, with room for a few hundred additions
JAM_COLUMNS = 3  # Σ x^k over a time's jams, for k = 0, 1, 2
WAIT_COLUMNS = 6  # the time waited for the machine, a piece, another worker, a place; the waits' number; their squares


class Graph(NamedTuple):
    """The event graph, as `Program` lays it out.

    Attributes
    ----------
    steps
        [step, 3, operand]. A step sets its third operand's D(n) to the greater of the other two, plus its own time.
    visits
        [operation at a machine, 6, operand]: the arrival; the machine's finish; the piece; the other worker; the end;
        the leaving, which is the end unless a hand-over may be full.
    clocks
        [group]: the range of cells whose time is set back together, and the step whose latest end they are set back by.
    random, varying
        The number of random times, which have the first rows; and that with their sums. The next row is always 0.
    additions
        [addition, 3]: a row of times, and the two that are added into it.
    jam_rows, jam_thresholds
        The times that may jam.
    """

    steps: Integers
    visits: Integers
    clocks: Integers
    random: int
    varying: int
    additions: Integers
    jam_rows: Integers
    jam_thresholds: Array


class Trace(NamedTuple):
    """Every wait [machine, product, copy]; and [product, copy], each end at the exit and start at the entrance.

    A wait up to `noise` is rounding, so 0.
    """

    waits: Array
    exits: Array
    entries: Array
    noise: float


class Paths(NamedTuple):
    """The slopes of the ends by the mean times, [cell, copy, slope], for the first copies and the first `steps`.

    A draw x in row r on the critical path adds  scales[r, 1] x + scales[r, 2]  to the slope numbered scales[r, 0].
    Where paths tie within `noise`, the greatest slope counts if `side` is 1, and the least if it is -1. Those are the
    derivatives of a maximum from the right and from the left.
    """

    slopes: Array
    scales: Array
    steps: int
    side: float
    noise: float


@kernel(_nrt=False)
def advance(
    graph: Graph,
    terms: Terms,
    points: LatticePoints,
    block: Block,
    pieces: PieceOrder,
    loaded: Cells,
    ends: Array,
    first_round: int,
    batch: int,
    sums: Array,
    trace: Trace,
    paths: Paths,
) -> None:
    """Take all blocks of `ends` through one batch of rounds for each row of `sums` but the first.

    `loaded` has each block's cells of `choices`, in a row.

    The columns of `sums` are, in turn: each step's end after the batch (in the first row, before any); each step's
    wait; each random time's draws; each jam's powers; and with a trace, each machine's waits.

    A trace and paths need blocks of one vector. For those the compiler is told the width, and drops the loops over it.
    """
    if block.width == WIDTH:
        narrow = Block(WIDTH, block.times, block.distances, block.cells)
        _advance(graph, terms, points, narrow, pieces, loaded, ends, first_round, batch, sums, trace, paths)
    else:
        _advance(graph, terms, points, block, pieces, loaded, ends, first_round, batch, sums, trace, paths)


@routine
def _advance(
    graph: Graph,
    terms: Terms,
    points: LatticePoints,
    block: Block,
    pieces: PieceOrder,
    loaded: Cells,
    ends: Array,
    first_round: int,
    batch: int,
    sums: Array,
    trace: Trace,
    paths: Paths,
) -> None:
    steps, stride = len(graph.steps), sums.shape[1] * WIDTH
    of_waits, of_draws = WIDTH * steps, 2 * WIDTH * steps
    of_jams = of_draws + WIDTH * graph.random
    of_trace = of_jams + WIDTH * JAM_COLUMNS * len(graph.jam_rows)
    for number in range(len(ends)):
        own, own_pieces = ends[number], loaded[number]
        first_copy, power = number * block.width, np.uint64(1)
        _set_back(graph, block, own, first_round - 1)
        _add_ends(graph, block, own, first_round - 1, sums, 0)
        for row in range(1, len(sums)):
            at = row * stride
            for step in range((row - 1) * batch, row * batch):
                n = first_round + step
                enter_pieces(pieces, own_pieces, points, block.width, first_copy, n, power)
                draw_round(terms, points, block, pieces, own_pieces, first_copy, n, step, power, sums, at + of_draws)
                power *= points.per_round
                _add_up_times(graph, block)
                _recur(graph, block, own, n, sums, at + of_waits)
                _add_jams(graph, block, sums, at + of_jams)
                if block.width == WIDTH and len(trace.exits):
                    _note_visits(graph, block, own, n, trace, step, first_copy, sums, at + of_trace)
                if block.width == WIDTH and paths.steps:
                    _carry_slopes(graph, block, own, n, paths)
            _add_ends(graph, block, own, first_round + row * batch - 1, sums, at)


@routine
def _cell(table: Integers, row: int, column: int, n: int) -> int:
    """Of an operand's D(n - lag)."""
    return int(table[row, column, 0] + ((n - table[row, column, 2]) & table[row, column, 1]))


@routine
def _operand(graph: Graph, table: Integers, row: int, column: int, n: int, width: int) -> tuple[int, int, int]:
    """Where its end and its time begin, and a mask for the copy: all copies read the same few of a constant time.

    At start-up, an arc that looks back beyond the first round takes no time.
    """
    time = table[row, column, 3] if n >= table[row, column, 2] else graph.varying
    return _cell(table, row, column, n) * width, time * width, -1 if time < graph.varying else 0


@routine
def _add(sums: Array, at: int, lanes) -> None:  # type: ignore[no-untyped-def]  # a vector has no Python type
    store(sums, at, load(sums, at) + lanes)


@routine
def _add_up_times(graph: Graph, block: Block) -> None:
    width, times, additions = block.width, block.times, graph.additions
    for addition in range(len(additions)):
        out, one, other = additions[addition, 0] * width, additions[addition, 1] * width, additions[addition, 2] * width
        mask = -1 if additions[addition, 2] < graph.varying else 0  # as in `_operand`. A constant part comes last
        for w in range(0, width, WIDTH):
            store(times, out + w, load(times, one + w) + load(times, other + (w & mask)))


@routine
def _recur(graph: Graph, block: Block, ends: Array, n: int, sums: Array, at: int) -> None:
    """B = max(arrival, ready),  D = B + operation,  and the wait is B - arrival."""
    width, times = block.width, block.times
    for step in range(len(graph.steps)):
        walker, walk, walk_mask = _operand(graph, graph.steps, step, 0, n, width)
        loaded, run, run_mask = _operand(graph, graph.steps, step, 1, n, width)
        end, operation, operation_mask = _operand(graph, graph.steps, step, 2, n, width)
        waited = splat(0.0)
        for w in range(0, width, WIDTH):
            arrival = load(ends, walker + w) + load(times, walk + (w & walk_mask))
            ready = load(ends, loaded + w) + load(times, run + (w & run_mask))
            begin = maximum(arrival, ready)
            store(ends, end + w, begin + load(times, operation + (w & operation_mask)))
            waited = waited + (begin - arrival)
        _add(sums, at + WIDTH * step, waited)


@routine
def _set_back(graph: Graph, block: Block, ends: Array, n: int) -> None:
    """Take each copy's clock off its ends, so that a long run loses no digits."""
    width = block.width
    for group in range(len(graph.clocks)):
        clock_at = _cell(graph.steps, graph.clocks[group, 2], 2, n) * width
        for w in range(0, width, WIDTH):
            clock = load(ends, clock_at + w)
            for cell in range(graph.clocks[group, 0], graph.clocks[group, 1]):
                store(ends, cell * width + w, load(ends, cell * width + w) - clock)


@routine
def _add_ends(graph: Graph, block: Block, ends: Array, n: int, sums: Array, at: int) -> None:
    for step in range(len(graph.steps)):
        end, total = _cell(graph.steps, step, 2, n) * block.width, splat(0.0)
        for w in range(0, block.width, WIDTH):
            total = total + load(ends, end + w)
        _add(sums, at + WIDTH * step, total)


@routine
def _add_jams(graph: Graph, block: Block, sums: Array, at: int) -> None:
    for jam in range(len(graph.jam_rows)):
        threshold, count, first, second = splat(graph.jam_thresholds[jam]), splat(0.0), splat(0.0), splat(0.0)
        for w in range(0, block.width, WIDTH):
            time = load(block.times, graph.jam_rows[jam] * block.width + w)
            length = if_above(time, threshold, time)
            count = count + if_above(time, threshold, splat(1.0))
            first, second = first + length, second + length * length
        _add(sums, at + WIDTH * JAM_COLUMNS * jam, count)
        _add(sums, at + WIDTH * (JAM_COLUMNS * jam + 1), first)
        _add(sums, at + WIDTH * (JAM_COLUMNS * jam + 2), second)


@routine
def _note_visits(
    graph: Graph, block: Block, ends: Array, n: int, trace: Trace, step: int, first_copy: int, sums: Array, at: int
) -> None:
    """Write a round into the trace, and split its waits by cause.

    A worker waits for another until their turn has come, then for the machine until it has finished, then for a piece.
    After the operation they may wait for a place.
    """
    times, visits = block.times, graph.visits
    machines, length, copies = trace.waits.shape
    product, machine = step * (len(visits) // machines), 0
    for visit in range(len(visits)):
        walker, walk, _ = _operand(graph, visits, visit, 0, n, WIDTH)
        loaded, run, _ = _operand(graph, visits, visit, 1, n, WIDTH)
        supplier, gate = _cell(visits, visit, 2, n) * WIDTH, _cell(visits, visit, 3, n) * WIDTH
        arrival = load(ends, walker) + load(times, walk)
        turn = maximum(arrival, maximum(load(ends, loaded), load(ends, gate)))
        finished = maximum(turn, load(ends, loaded) + load(times, run))
        begin = maximum(finished, load(ends, supplier))
        end = load(ends, _cell(visits, visit, 4, n) * WIDTH)
        blocked = load(ends, _cell(visits, visit, 5, n) * WIDTH) - end
        noise = maximum(splat(trace.noise), splat(ROUNDING) * (begin + blocked))  # the latter after a jam
        is_real = if_above(begin - arrival + blocked, noise, splat(1.0))
        wait = is_real * (begin - arrival + blocked)

        column = at + WIDTH * WAIT_COLUMNS * machine
        _add(sums, column, is_real * (finished - turn))
        _add(sums, column + WIDTH, is_real * (begin - finished))
        _add(sums, column + 2 * WIDTH, is_real * (turn - arrival))
        _add(sums, column + 3 * WIDTH, is_real * blocked)
        _add(sums, column + 4 * WIDTH, is_real)
        _add(sums, column + 5 * WIDTH, wait * wait)
        store(trace.waits, (machine * length + product) * copies + first_copy, wait)
        if machine == 0:
            store(trace.entries, product * copies + first_copy, begin)
        machine += 1
        if machine == machines:
            store(trace.exits, product * copies + first_copy, end)
            product, machine = product + 1, 0


@routine
def _carry_slopes(graph: Graph, block: Block, ends: Array, n: int, paths: Paths) -> None:
    """Differentiate the round that has just been run: an end inherits the slopes of the operand that came last."""
    width, times, steps = block.width, block.times, graph.steps
    slopes, scales, side = paths.slopes, paths.scales, paths.side
    _, copies, columns = slopes.shape
    for step in range(paths.steps):
        cells = _cell(steps, step, 0, n), _cell(steps, step, 1, n)
        rows = steps[step, 0, 3], steps[step, 1, 3]
        new, operation = _cell(steps, step, 2, n), steps[step, 2, 3]
        for copy in range(copies):
            arrival = ends[cells[0], copy] + times[rows[0] * width + copy]
            ready = ends[cells[1], copy] + times[rows[1] * width + copy]
            old, row = (cells[1], rows[1]) if ready > arrival else (cells[0], rows[0])
            source, target = (old * copies + copy) * columns, (new * copies + copy) * columns
            for column in range(0, columns, WIDTH):
                store(slopes, target + column, load(slopes, source + column))
            slopes[new, copy, int(scales[row, 0])] += scales[row, 1] * times[row * width + copy] + scales[row, 2]

            if abs(ready - arrival) <= max(paths.noise, ROUNDING * ready):
                old, row = (cells[0], rows[0]) if ready > arrival else (cells[1], rows[1])
                own, added = int(scales[row, 0]), scales[row, 1] * times[row * width + copy] + scales[row, 2]
                for column in range(columns):
                    other = slopes[old, copy, column] + (added if column == own else 0.0)
                    slopes[new, copy, column] = side * max(side * other, side * slopes[new, copy, column])
            added = scales[operation, 1] * times[operation * width + copy] + scales[operation, 2]
            slopes[new, copy, int(scales[operation, 0])] += added
