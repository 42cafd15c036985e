"""The kernels of `sweeps`, for double and for single precision. A large line of Erlang times spends its time here.

Within a row the generator is held by its diagonals, with 0 where a place lacks that neighbour. What is loaded there may
belong to any row, so the whole workspace must be finite. A hole is left at an infinite rate, and so holds 0.
"""

from typing import Any

from numba import uint64 as uint  # an unsigned index spares Numba's test for negative ones

from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, load, splat_like, store
from uline.runtime.jit import kernel, routine
from uline.solvers.chain.ageing import Tensor

_TOGETHER = 4  # rows that share each load of a diagonal. Their sums fill half of the registers of AVX2
_MOST_ROWS = 10  # that are swept side by side. More hide the recurrence's latency, but defeat the prefetcher


@kernel(_nrt=False)
def run_tasks(
    tasks: Tensor,
    y: Tensor,
    before: Tensor,
    after: Tensor,
    layout: Tensor,
    sweep_rows: Tensor,
    sweep_numbers: Array,
    block_first: Tensor,
    block_back: Tensor,
    block_inflow: Array,
    block_rate: Array,
    lags: Tensor,
    diagonals: Tensor,
) -> None:
    """A task is a block and a range of sweeps. The first sweep also reads the block in, and the last writes it out.

    `layout` holds the pitch and the length of a row, the three counts of `RowCounts`, and P, I, c and b of `skew`.
    The `block_` tables are the `Neighbours` of the blocks, but for `block_back`, which counts places. `lags` ends with
    a 0. `diagonals` has a row for each lag, and before those one with the rates at which the places are left.
    """
    pitch, length, rows_a_block = layout[0], layout[1], layout[2]
    for task in range(len(tasks)):
        block, first, end = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        start = (1 + block * rows_a_block) * pitch
        earlier = uint(block_first[block]), uint(block_first[block + 1]), block_back, block_inflow
        if first == 0:
            _read_in(y, start, before, block, len(block_rate), layout)
        for sweep in range(first, end):
            rows, numbers = sweep_rows[sweep], sweep_numbers[sweep]
            _sweep(y, start, pitch, length, rows, numbers, block_rate[block], earlier, lags, diagonals)
        if end == len(sweep_rows):
            _write_out(y, start, after, block, layout)


@routine
def _sweep(
    y: Tensor,
    start: int,
    pitch: int,
    length: int,
    rows: Tensor,
    numbers: Array,
    block_rate: float,
    earlier: Any,
    lags: Tensor,
    diagonals: Tensor,
) -> None:
    """On the block at `start`. `rows` and `numbers` are a `ResolventSweep`'s fields. In the notation of `resolvent`,

    y(i) ← (own y(i) + feed x(i) + Σ_j q(j, i) y(j)) / (shift + r(i)).
    """
    target, source, phases, exit_row = start + rows[0] * pitch, start + rows[1] * pitch, rows[2], rows[3]
    mu, shift, one = splat_like(y, numbers[0]), splat_like(y, numbers[1] + block_rate), splat_like(y, 1)
    own, feed, to_source = splat_like(y, numbers[2]), splat_like(y, numbers[3]), source - target
    gathers = earlier[0] < earlier[1]  # the terms from outside these rows are then in y already
    kept, fed = one if gathers else own, to_source != 0 and not gathers
    count, end = phases if exit_row >= 0 else phases + 1, 0
    while end < count:
        top, end = end, end + _TOGETHER if count - end > _MOST_ROWS else count
        for row in range(top, end if gathers else top):
            _gather(y, target + row * pitch, length, own, feed, to_source, earlier)

        for place in range(0, length, WIDTH):
            leaving = shift + load(diagonals, place)
            busy = one / (leaving + mu)  # the divisions need not wait for the sums
            done = one / leaving if end > phases else busy
            row, here = top, target + top * pitch + place
            above = load(y, here - pitch) if top else splat_like(y, 0)

            while end - row >= _TOGETHER - 1:  # four rows, of which the last may be spare
                sums = _scaled(kept, y, here, pitch)
                if fed:
                    sums = _add(sums, feed, y, here + to_source, pitch)
                lag, at = uint(0), pitch + place
                while lags[lag]:  # LLVM would unroll a counted loop eightfold, which is slower for so few turns
                    sums = _add(sums, load(diagonals, at), y, here - lags[lag], pitch)
                    lag, at = lag + uint(1), at + pitch
                above = (sums[0] + mu * above) * busy
                store(y, here, above)
                above = (sums[1] + mu * above) * busy
                store(y, here + pitch, above)
                above = (sums[2] + mu * above) * (done if row + 2 == phases else busy)
                store(y, here + 2 * pitch, above)
                if row + 3 < end:
                    above = (sums[3] + mu * above) * (done if row + 3 == phases else busy)
                    store(y, here + 3 * pitch, above)
                row, here = row + _TOGETHER, here + _TOGETHER * pitch

            while row < end:  # the same for a single row
                total = kept * load(y, here)
                if fed:
                    total = total + feed * load(y, here + to_source)
                lag, at = uint(0), pitch + place
                while lags[lag]:
                    total = total + load(diagonals, at) * load(y, here - lags[lag])
                    lag, at = lag + uint(1), at + pitch
                above = (total + mu * above) * (done if row == phases else busy)
                store(y, here, above)
                row, here = row + 1, here + pitch

            if exit_row >= 0 and end == count:
                was_done = load(y, source + phases * pitch + place)
                store(y, start + exit_row * pitch + place, feed * was_done + mu * above)


@routine
def _gather(y: Tensor, row: int, length: int, own: Any, feed: Any, to_source: int, earlier: Any) -> None:
    """The terms of a row that come from memory: its own, the feed and the earlier blocks. A few streams go fastest."""
    first, end, block_back, block_inflow = earlier
    for here in range(row, row + length, _TOGETHER * WIDTH):
        sums = _scaled(own, y, here, WIDTH)
        if to_source:
            sums = _add(sums, feed, y, here + to_source, WIDTH)
        for n in range(first, end):
            sums = _add(sums, splat_like(y, block_inflow[n]), y, here - block_back[n], WIDTH)
        for vector in range(_TOGETHER):
            store(y, here + vector * WIDTH, sums[vector])


@routine
def _scaled(factor: Any, y: Tensor, at: int, step: int) -> Any:
    """Four vectors that lie so far apart, times a factor."""
    a, b = factor * load(y, at), factor * load(y, at + step)
    c, d = factor * load(y, at + 2 * step), factor * load(y, at + 3 * step)
    return a, b, c, d


@routine
def _add(sums: Any, factor: Any, y: Tensor, at: int, step: int) -> Any:
    """Four sums, plus those."""
    a, b, c, d = _scaled(factor, y, at, step)
    return sums[0] + a, sums[1] + b, sums[2] + c, sums[3] + d


@routine
def _read_in(y: Tensor, start: int, x: Tensor, block: int, blocks: int, layout: Tensor) -> None:
    """x[row, block, p, i], to the first rows of the block."""
    pitch, rows, slow, fast, c, b = layout[0], layout[3], layout[5], layout[6], layout[7], layout[8]
    for row in range(rows):
        for p in range(slow):
            place, entry = uint(start + row * pitch + c * p), uint(((row * blocks + block) * slow + p) * fast)
            for i in range(uint(fast)):
                y[place + uint(b) * i] = x[entry + i]


@routine
def _write_out(y: Tensor, start: int, x: Tensor, block: int, layout: Tensor) -> None:
    """x[block, p, i, row], from the last rows of the block."""
    pitch, rows, slow, fast, c, b = layout[0], layout[4], layout[5], layout[6], layout[7], layout[8]
    first = start + (layout[2] - rows) * pitch
    for p in range(slow):
        for row in range(rows):
            place, entry = uint(first + row * pitch + c * p), uint((block * slow + p) * fast * rows + row)
            for i in range(uint(fast)):
                x[entry + uint(rows) * i] = y[place + uint(b) * i]


@kernel(_nrt=False)
def set_rates(row: Array, slow: Array, c: int, fast: Array, b: int) -> None:
    """The rate at which each entry (p, i) is left."""
    for p in range(len(slow)):
        for i in range(len(fast)):
            row[uint(c * p + b * i)] = slow[p] + fast[i]


@kernel(_nrt=False)
def set_inflows(
    diagonals: Array, lags: Tensor, first: Tensor, back: Tensor, inflow: Array, stride: int, others: int, their: int
) -> None:
    """Enter the `Neighbours` of one group of axes, with this stride, for each of the `others` at `their` stride.

    A lag that is new takes the first 0 of `lags`.
    """
    known = 0
    while lags[known]:
        known += 1
    for entry in range(len(first) - 1):
        for n in range(first[entry], first[entry + 1]):
            lag = known
            while lags[lag] and lags[lag] != back[n] * stride:
                lag += 1
            lags[lag], row = back[n] * stride, diagonals[1 + lag]
            for other in range(others):
                row[uint(entry * stride + other * their)] = inflow[n]
