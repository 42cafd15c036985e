"""One round's draws for a block of copies: from the lattice's points, through the tables, into rows of times.

A point p is folded by the tent map, u = 1 - |2p - 1|, which makes Q(u) periodic in p, as a lattice rule needs it to be.
In 32-bit fixed point, 2p read as a signed number is u's distance from the nearer end. The exponent and leading bits
of that distance as a float number its cell in the table's grid, so cells shrink towards the tails, where Q bends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.numerics import simd
from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, load, splat, store, words
from uline.runtime.jit import routine
from uline.solvers.simulation.lattice import Bits, scrambled
from uline.solvers.simulation.tables import OCTAVES

Integers = NDArray[np.int64]

FROM_SAMPLE = -1  # in place of a table's bits
_NEAREST = 2 ** (31 - OCTAVES) - 1  # the distance that stands for all beyond the grid
_EXPONENT_BIAS, _FRACTION_BITS = 127, 23  # of a 32-bit float


class Terms(NamedTuple):
    """The independent random terms that add up to the random times, and their tables, end to end.

    Attributes
    ----------
    layout
        [term]: its time's row; whether it is added to an earlier term; its table's bits; where its grid starts, and
        its length; and where its pieces start and end. Without a table, the start is its place among the sampled.
    """

    layout: Integers
    grids: Array
    starts: Array
    levels: Array
    slopes: Array


class LatticePoints(NamedTuple):
    """Where on the lattice some rounds draw.

    Attributes
    ----------
    keys
        [term]: the seed of its shifts.
    generators
        [term]: z_j in the first round.
    per_round
        The factor from one round's z_j to the next.
    sampled
        [term without a table, round, copy]: its draws.
    """

    log_copies: int
    keys: Bits
    generators: Bits
    per_round: np.uint64
    sampled: Array


class Block(NamedTuple):
    """The room in which `width` copies are run. `times` has a row for each time, and a spare one at its end."""

    width: int
    times: Array
    distances: NDArray[np.int32]
    cells: NDArray[np.int32]


@routine
def draw_round(
    terms: Terms,
    points: LatticePoints,
    block: Block,
    first_copy: int,
    n: int,
    step: int,
    power: np.uint64,
    sums: Array,
    at: int,
) -> None:
    """Draw round n, the `step`-th of these points, whose z_j have grown by the factor `power`.

    Each row's draws are also added to the vector at `sums[at + 8 row]`.
    """
    layout, width, times = terms.layout, block.width, block.times
    spare = len(times) - width
    for term in range(len(layout)):
        row, is_added, bits, start = layout[term, 0], layout[term, 1], layout[term, 2], layout[term, 3]
        out = spare if is_added else row * width
        if bits == FROM_SAMPLE:
            first = first_copy & (points.sampled.shape[2] - 1)
            for w in range(width):
                times[out + w] = points.sampled[start, step, first + w]
            total = _total(times, out, width)
        else:
            stride = (points.generators[term] * power) << np.uint64(64 - points.log_copies)
            point = scrambled(points.keys[term], n) + np.uint64(first_copy) * stride
            if bits:
                _find_cells(block, point, stride, bits)
            else:
                _find_even_cells(block, point, stride, layout[term, 4])
            total = _read_cells(block, terms.grids, start, out)
            if simd.has_nan(total):
                _search_pieces(block, terms, term, point, stride, out)
                total = _total(times, out, width)
        store(sums, at + WIDTH * row, load(sums, at + WIDTH * row) + total)
        if is_added:
            for w in range(0, width, WIDTH):
                store(times, row * width + w, load(times, row * width + w) + load(times, spare + w))


@routine
def _first_points(point: np.uint64, stride: np.uint64):  # type: ignore[no-untyped-def]  # vectors have no Python type
    """The leading 32 bits of eight points, and the step to the next eight."""
    step = words(stride >> np.uint64(32))
    return words(point >> np.uint64(32)) + simd.count_up() * step, step * words(WIDTH)


@routine
def _find_cells(block: Block, point: np.uint64, stride: np.uint64, bits: int) -> None:
    """Each copy's distance from the nearer end, and where its cell's line lies in the grid."""
    p, step = _first_points(point, stride)
    dropped = words(_FRACTION_BITS - bits)
    first_cell = ((_EXPONENT_BIAS + 31 - OCTAVES) << bits) - 1
    for w in range(0, block.width, WIDTH):
        twice = p + p
        distance = twice ^ (twice >> words(31))
        is_upper = (p ^ twice) >> words(31)  # all ones for 1/4 ≤ p < 3/4
        cell = (simd.float_bits(simd.maximum(distance, words(_NEAREST))) >> dropped) + words(-first_cell)
        store(block.distances, w, distance)
        store(block.cells, w, (cell << words(2)) + (is_upper & words(2)))
        p = p + step


@routine
def _find_even_cells(block: Block, point: np.uint64, stride: np.uint64, cells: int) -> None:
    """The same in a grid of equally likely cells. Its lines are flat, so the distances do not matter."""
    p, step = _first_points(point, stride)
    for w in range(0, block.width, WIDTH):
        folded = p ^ (p >> words(31))
        cell = simd.to_words(simd.to_lanes(folded) * splat(cells * 2.0**-31))
        store(block.cells, w, cell + cell)
        p = p + step


@routine
def _read_cells(block: Block, grids: Array, start: int, out: int):  # type: ignore[no-untyped-def]
    """Evaluate each copy's line into the row of times at `out`. Returns the row's sum, lane by lane."""
    total = splat(0.0)
    for w in range(0, block.width, WIDTH):
        at_end, per_unit = simd.gather_pairs(grids, start, block.cells, w)
        time = at_end + per_unit * simd.to_lanes(load(block.distances, w))
        store(block.times, out + w, time)
        total = total + time
    return total


@routine
def _total(times: Array, out: int, width: int):  # type: ignore[no-untyped-def]
    total = splat(0.0)
    for w in range(0, width, WIDTH):
        total = total + load(times, out + w)
    return total


@routine
def _search_pieces(block: Block, terms: Terms, term: int, point: np.uint64, stride: np.uint64, out: int) -> None:
    """Replace the draws that the grid left as NaN, from all 64 bits of their points."""
    for first in range(0, block.width, WIDTH):
        if not simd.has_nan(load(block.times, out + first)):
            continue
        for w in range(first, first + WIDTH):
            if not np.isnan(block.times[out + w]):
                continue
            p = np.int64(point + np.uint64(w) * stride)
            twice = p << 1
            chance = ((twice ^ (twice >> 63)) + 0.5) * 2.0**-64
            key = -chance if (p ^ twice) < 0 else chance
            piece, count = terms.layout[term, 5], terms.layout[term, 6] - terms.layout[term, 5]
            while count > 1:  # bisection, in the form that needs no branch
                half = count >> 1
                piece += half if terms.starts[piece + half] <= key else 0
                count -= half
            block.times[out + w] = terms.levels[piece] + terms.slopes[piece] * (key - terms.starts[piece])
