"""Products and orthogonal bases of small matrices, for use inside kernels.

BLAS copies its operands into panels before it multiplies them. Below some hundred rows that takes as long as the
product itself. `multiply` reads them where they lie, and holds a *tile* of the result in the vector registers.
Nothing here checks bounds or makes an array.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel, routine

# A tile has 4 rows of up to 3 vectors of 4 floats. With a row of the right operand, that fills AVX2's 16 registers.
_ROWS, _LANES = 4, 4
_BLOCK_HEIGHT, _BLOCK_DEPTH = 48, 128  # of `left`: a block of it and a panel of `right` fit in the nearest cache
_KEPT_NORM = 0.5  # a row that keeps less of its norm in Gram-Schmidt has lost digits, and goes through it again

_intrinsic: Any = intrinsic  # callers leave out the first parameter, which type checkers cannot know
_INDEX, _INT32 = ir.IntType(64), ir.IntType(32)
_REORDERED = {"reassoc", "contract"}  # lets a sum run in vector lanes


@_intrinsic
def matrix(typing: Any, entries: Any, start: Any, rows: Any, columns: Any) -> Any:
    """entries.flat[start : start + rows × columns] as a matrix, for a contiguous array that outlives it."""
    kind = types.Array(entries.dtype, 2, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole, view = (
            context.make_array(entries)(context, builder, values[0]),
            context.make_array(kind)(context, builder),
        )
        strides = [builder.mul(values[3], whole.itemsize), whole.itemsize]
        populate_array(view, builder.gep(whole.data, [values[1]]), values[2:], strides, whole.itemsize, None)
        return view._getvalue()

    return kind(entries, types.intp, types.intp, types.intp), build


def _tile(vectors: int, lanes: int) -> Any:
    """The intrinsic that sums left[:, k] right[k, :] over k from `first` to `end`, on a tile of so many vectors.

    It goes on from what `out` holds, unless `first` is 0. A row beyond the last is replaced by the last, and a vector
    that would reach beyond the last column is moved back. Some entries are then worked out twice, with the same result.
    """
    vector = ir.VectorType(ir.DoubleType(), lanes)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, out = (context.make_array(signature.args[n])(context, builder, values[n]) for n in range(3))
        first_row, first_column, first, end = values[3:]
        height, depth = cgutils.unpack_tuple(builder, left.shape)
        width = builder.extract_value(right.shape, 1)
        row_stride, inner_stride = (depth, _INDEX(1)) if signature.args[0].layout == "C" else (_INDEX(1), height)

        def spaced(start: Any, count: int, step: int, size: Any) -> list[Any]:
            last = builder.sub(size, _INDEX(step))
            places = [builder.add(start, _INDEX(n * step)) for n in range(count)]
            return [builder.select(builder.icmp_signed("<", place, last), place, last) for place in places]

        rows, columns = spaced(first_row, _ROWS, 1, height), spaced(first_column, vectors, lanes, width)

        def vectors_from(array: Any, offset: Any) -> list[Any]:
            start = builder.gep(array.data, [offset])
            return [builder.bitcast(builder.gep(start, [column]), vector.as_pointer()) for column in columns]

        def in_all_lanes(number: Any) -> Any:
            in_one = builder.insert_element(vector(ir.Undefined), number, _INT32(0))
            return builder.shuffle_vector(in_one, in_one, ir.VectorType(_INT32, lanes)(None))

        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in columns] for _ in rows]
        targets = [
            pair
            for row, totals in zip(rows, sums, strict=True)
            for pair in zip(totals, vectors_from(out, builder.mul(row, width)), strict=True)
        ]
        with builder.if_then(cgutils.is_not_null(builder, first)):
            for total, address in targets:
                builder.store(builder.load(address, align=8), total)

        # The loop counts the entries of `right` and not its rows. LLVM then does not unroll it, which would cost more
        # than it saves in a loop so short.
        starts = [builder.gep(left.data, [builder.mul(row, row_stride)]) for row in rows]
        along = cgutils.alloca_once_value(builder, builder.mul(first, inner_stride))
        with cgutils.for_range_slice(builder, builder.mul(first, width), builder.mul(end, width), width) as (offset, _):
            parts = [builder.load(address, align=8) for address in vectors_from(right, offset)]
            for start, totals in zip(starts, sums, strict=True):
                factor = in_all_lanes(builder.load(builder.gep(start, [builder.load(along)])))
                for part, total in zip(parts, totals, strict=True):
                    product = builder.fmul(factor, part, flags=("contract",))
                    builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
            builder.store(builder.add(builder.load(along), inner_stride), along)
        for total, address in targets:
            builder.store(builder.load(total), address, align=8)

    @_intrinsic
    def tile(typing: Any, left: Any, right: Any, out: Any, row: Any, column: Any, first: Any, end: Any) -> Any:
        if left.layout in "CF" and right.layout == out.layout == "C":
            return types.void(left, right, out, *[types.intp] * 4), build
        return None

    return tile


_tile_of_three, _tile_of_two, _tile_of_one, _narrow_tile = (
    _tile(3, _LANES),
    _tile(2, _LANES),
    _tile(1, _LANES),
    _tile(1, 1),
)


@kernel(_nrt=False)
def multiply(left: Array, right: Array, out: Array) -> None:
    """Set `out` to left @ right. All are contiguous by rows, but that `left` may be a transpose.

    Every entry is summed in the order of the inner index, whatever the tiles and blocks.
    """
    (height, width), depth = out.shape, len(right)
    for first in range(0, depth, _BLOCK_DEPTH):
        end = min(first + _BLOCK_DEPTH, depth)
        for top in range(0, height, _BLOCK_HEIGHT):
            rows, column = range(top, min(top + _BLOCK_HEIGHT, height), _ROWS), 0
            while column < width:
                # The last tile gets two vectors or three, so that a vector that is moved back stays within it.
                vectors = (width - column + _LANES - 1) // _LANES
                if vectors == 3 or vectors > 4:
                    for row in rows:
                        _tile_of_three(left, right, out, row, column, first, end)
                    column += 3 * _LANES
                elif vectors > 1:
                    for row in rows:
                        _tile_of_two(left, right, out, row, column, first, end)
                    column += 2 * _LANES
                elif width == _LANES:
                    for row in rows:
                        _tile_of_one(left, right, out, row, column, first, end)
                    column += _LANES
                else:
                    for row in rows:
                        _narrow_tile(left, right, out, row, column, first, end)
                    column += 1


@routine
def copy(source: Array, target: Array) -> None:
    """Set the first rows and columns of `target` to `source`. An assignment to a slice takes seconds to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@routine(forceinline=False, fastmath=_REORDERED)
def inner(rows: Array, one: int, other: int) -> float:
    """rows[one] · rows[other]."""
    total = 0.0
    for column in range(rows.shape[1]):
        total += rows[one, column] * rows[other, column]
    return total


@routine(forceinline=False, fastmath=_REORDERED)
def add_multiple(rows: Array, to: int, factor: float, of: int) -> None:
    """rows[to] += factor × rows[of]."""
    for column in range(rows.shape[1]):
        rows[to, column] += factor * rows[of, column]


@routine
def _without_earlier_rows(rows: Array, row: int) -> float:
    """Take out of a row its parts along the orthonormal ones before it, and return the norm of what is left."""
    for earlier in range(row):
        add_multiple(rows, row, -inner(rows, row, earlier), earlier)
    return math.sqrt(inner(rows, row, row))


@kernel(_nrt=False)
def orthonormalise(rows: Array) -> None:
    """Make the rows orthonormal in turn, by modified Gram-Schmidt. One that depends on those before it becomes 0.

    Twice is enough: a row that shrinks in the second pass too was nothing but roundoff (Kahan's test; see Parlett,
    The Symmetric Eigenvalue Problem, section 6.9).
    """
    for row in range(len(rows)):
        before = math.sqrt(inner(rows, row, row))
        norm = _without_earlier_rows(rows, row)
        if norm < _KEPT_NORM * before:
            before, norm = norm, _without_earlier_rows(rows, row)
        factor = 1 / norm if norm > _KEPT_NORM * before else 0.0
        for column in range(rows.shape[1]):
            rows[row, column] *= factor
