"""Applying the resolvent of a Kronecker sum, y ← scale × y (shift - Q)⁻¹. It takes any axes, and complex shifts.

A tensor y is flat, in C order. Along each axis, mass moves only to higher indices. So the system is triangular, and
forward substitution solves it. With q(j, i) the rate from a neighbour j to entry i, and r(i) that of leaving i,

    y(i) ← (scale y(i) + Σ_j q(j, i) y(j)) / (shift + r(i))        in ascending order of i.

Each entry needs the one before it, so no loop of this vectorises as it stands. The tensor is therefore cut into
rows, each the block of the last few axes, and eight rows that do not depend on each other are solved together:

1. to each row, add its neighbours on the first axes, which are whole rows that are already solved;
2. transpose, so that each row lies in one lane of a vector;
3. run the recurrence over the last axes once, for all eight lanes;
4. transpose back.

Threads share a large tensor, as `wavefront` says.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import uint64 as uint  # an unsigned index spares Numba's test for negative ones

from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, load, splat, store, transpose
from uline.runtime.jit import kernel
from uline.runtime.threads import cores
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.neighbours import SLICE, Neighbours, first_of_row
from uline.solvers.chain.wavefront import run_fronts, wavefronts

_CHUNK = 4 * WIDTH  # entries that are summed in registers at once
_ROW, _LONG_ROW = 60, 240  # the least entries of a row, where the tensor has that many. Longer rows stream better
_LARGE = 1 << 17  # entries from which on longer rows still leave enough rows to fill the lanes
_SHARED = 1 << 21  # entries from which on threads save more than waking them costs
_TILES = 40  # at least, for the threads to share
_PARTS = 4  # into which an axis is cut to make them


class Resolvent:
    """For tensors with these axes. The order of the rows changes no bit of the result."""

    def __init__(self, axes: Sequence[Neighbours]) -> None:
        size = math.prod(axis.size for axis in axes)
        cut = first_of_row(axes, _LONG_ROW if size >= _LARGE else _ROW)
        rows, entries = Neighbours.of(axes[:cut]), Neighbours.of(axes[cut:])
        self._tables, self._padded = (*rows, *entries), size < WIDTH
        if size >= _SHARED and cut > 1 and cores() > 1:
            tiled = wavefronts(axes[:cut], most_parts=_PARTS, least_tiles=_TILES)
            fronts = [_dealt(tiles, cores()) for tiles in tiled]
            self._fronts = [[_schedule(share, rows.first, rows.back) for share in front] for front in fronts]
        else:
            batches = _schedule(np.arange(len(rows.rate)), rows.first, rows.back)
            length = WIDTH * max(1, int(SLICE / WIDTH / len(entries.rate)))
            self._fronts = [[batches[start : start + length]] for start in range(0, len(batches), length)]

    def apply(self, tensor: Tensor, shift: complex, scale: float) -> None:
        """In place. A complex shift needs a complex tensor."""
        work = np.concatenate([tensor, np.zeros(WIDTH)]) if self._padded else tensor  # a load reads a whole vector
        floats, parts = work.view(float), work.itemsize // 8
        rest = (*self._tables, complex(shift), scale)
        run_fronts(self._fronts, lambda batches: _substitute(floats, parts, batches, *rest))
        if self._padded:
            tensor[:] = work[: len(tensor)]


def _dealt(tiles: list[Tensor], threads: int) -> list[Tensor]:
    """The rows of a front in one share for each thread, which fills the lanes better than a single tile does."""
    return [np.sort(np.concatenate(tiles[thread::threads])) for thread in range(min(threads, len(tiles)))]


@kernel
def _schedule(rows: Tensor, first: Tensor, back: Tensor) -> Tensor:
    """These rows in batches of eight, each in the first batch with room after those of its neighbours. -1 pads."""
    batch_of, filled = np.empty(len(first), np.int64), np.empty(len(rows), np.int64)
    batches = np.empty(len(rows) * WIDTH, np.int64)
    for row in range(len(first)):
        batch_of[row] = -1
    used = 0
    for row in rows:
        batch = 0
        for n in range(first[row], first[row + 1]):
            if batch <= batch_of[row - back[n]]:
                batch = batch_of[row - back[n]] + 1
        while batch < used and filled[batch] == WIDTH:
            batch += 1
        if batch == used:
            used += 1
            filled[batch] = 0
            for lane in range(WIDTH):
                batches[batch * WIDTH + lane] = -1
        batches[batch * WIDTH + filled[batch]] = row
        filled[batch] += 1
        batch_of[row] = batch
    return batches[: used * WIDTH]


@kernel
def _substitute(
    y: Array,
    parts: int,
    batches: Tensor,
    row_first: Tensor,
    row_back: Tensor,
    row_inflow: Array,
    row_rate: Array,
    first: Tensor,
    back: Tensor,
    inflow: Array,
    rate: Array,
    shift: complex,
    scale: float,
) -> None:
    """`parts` is 1 for a real tensor, and 2 for a complex one whose real and imaginary parts alternate in y.

    The `row_` tables are the `Neighbours` of the rows, and the next four those of the entries within a row.
    """
    length = parts * len(rate)
    last = length - WIDTH if length > WIDTH else 0  # the last tile of a row overlaps the one before
    pitch = (length // _CHUNK + 1) * _CHUNK + WIDTH
    # `scratch` holds, from a cache line on: each lane's shift, the transposed rows, and the rows' sums of step 1.
    scratch = np.empty((2 * pitch + 2) * WIDTH, np.float64)
    shifts = -np.int64(scratch.ctypes.data) // 8 % WIDTH  # where the first cache line starts
    lanes = shifts + WIDTH
    starts, sums, transposed = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    for batch in range(0, len(batches), WIDTH):
        for lane in range(WIDTH):  # step 1
            row = batches[batch + lane]
            if row < 0:  # a spare lane repeats the first
                starts[lane], sums[lane], scratch[shifts + lane] = starts[0], sums[0], scratch[shifts]
                continue
            starts[lane], sums[lane] = row * length, lanes + pitch * (WIDTH + lane)
            scratch[shifts + lane] = shift.real + row_rate[row]
            neighbours, own = range(uint(row_first[row]), uint(row_first[row + 1])), splat(scale)
            whole = length - length % _CHUNK
            for at in range(0, whole, _CHUNK):
                here = row * length + at
                a, b = own * load(y, here), own * load(y, here + WIDTH)
                c, d = own * load(y, here + 2 * WIDTH), own * load(y, here + 3 * WIDTH)
                for n in neighbours:
                    there, mu = here - row_back[n] * length, splat(row_inflow[n])
                    a, b = a + mu * load(y, there), b + mu * load(y, there + WIDTH)
                    c, d = c + mu * load(y, there + 2 * WIDTH), d + mu * load(y, there + 3 * WIDTH)
                store(scratch, sums[lane] + at, a)
                store(scratch, sums[lane] + at + WIDTH, b)
                store(scratch, sums[lane] + at + 2 * WIDTH, c)
                store(scratch, sums[lane] + at + 3 * WIDTH, d)
            for start in range(whole, length, WIDTH):
                at = start if start < last else last
                a = own * load(y, row * length + at)
                for n in neighbours:
                    a = a + splat(row_inflow[n]) * load(y, (row - row_back[n]) * length + at)
                store(scratch, sums[lane] + at, a)

        for lane in range(WIDTH):  # step 2
            transposed[lane] = lanes + lane * WIDTH
        for start in range(0, length, WIDTH):
            at = start if start < last else last
            transpose(scratch, sums, at, scratch, transposed, at * WIDTH)

        for i in range(len(rate)):  # step 3
            here, divisor = lanes + i * parts * WIDTH, load(scratch, shifts) + splat(rate[i])
            real, neighbours = load(scratch, here), range(uint(first[i]), uint(first[i + 1]))
            if parts == 1:
                for n in neighbours:
                    real = real + splat(inflow[n]) * load(scratch, here - back[n] * WIDTH)
                store(scratch, here, real * (splat(1.0) / divisor))  # the division need not wait for the sum
            else:
                imag, shift_imag = load(scratch, here + WIDTH), splat(shift.imag)
                for n in neighbours:
                    real = real + splat(inflow[n]) * load(scratch, here - back[n] * 2 * WIDTH)
                    imag = imag + splat(inflow[n]) * load(scratch, here - back[n] * 2 * WIDTH + WIDTH)
                inverse = splat(1.0) / (divisor * divisor + shift_imag * shift_imag)
                store(scratch, here, (real * divisor + imag * shift_imag) * inverse)
                store(scratch, here + WIDTH, (imag * divisor - real * shift_imag) * inverse)

        for start in range(0, length, WIDTH):  # step 4
            at = start if start < last else last
            transpose(scratch, transposed, at * WIDTH, y, starts, at)
