"""Eight numbers as one value inside a kernel, which LLVM maps to the vector registers of whatever processor it is on.

Numba vectorises only loops whose iterations are independent, and only where it finds that worth while. A kernel that
runs a recurrence, or many short loops, has to ask for vectors itself. *Lanes* are eight 64-bit floats, *singles* are
eight 32-bit floats, and *words* are eight signed 32-bit integers, whose arithmetic wraps round. Nothing here checks
bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

WIDTH = 8
_CACHE_LINE = 64  # bytes

_intrinsic: Any = intrinsic  # callers leave out the first parameter, which type checkers cannot know
_INT32 = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_INT32, WIDTH)


class _VectorType(types.Type):
    pass


_LANES, _SINGLES, _WORDS = _VectorType("Lanes"), _VectorType("Singles"), _VectorType("Words")
_OF_ELEMENT = {types.float64: _LANES, types.float32: _SINGLES, types.int32: _WORDS}
_IN_LLVM = {_LANES: _FLOATS, _SINGLES: ir.VectorType(ir.FloatType(), WIDTH), _WORDS: _INTEGERS}


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, _IN_LLVM[vector])


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + _CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _at(builder: Any, data: Any, index: Any, vector: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(number.type, WIDTH), ir.Undefined), number, _INT32(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 8], of a contiguous array of floats or of 32-bit integers."""
    vector = _OF_ELEMENT[array.dtype]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = _data(context, builder, array, values[0])
        return builder.load(_at(builder, data, values[1], context.get_value_type(vector)), align=4)

    return vector(array, types.intp), build


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """array.flat[index : index + 8] = vector."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = _data(context, builder, array, values[0])
        builder.store(values[2], _at(builder, data, values[1], values[2].type), align=4)

    return types.void(array, types.intp, _OF_ELEMENT[array.dtype]), build


@_intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same float in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, values: _spread(builder, values[0])


@_intrinsic
def splat_like(typing: Any, array: Any, number: Any) -> Any:
    """The same float in every lane, in the precision of this array."""
    signature = _OF_ELEMENT[array.dtype](array, array.dtype)
    return signature, lambda context, builder, signature, values: _spread(builder, values[1])


@_intrinsic
def words(typing: Any, number: Any) -> Any:
    """An integer's lowest 32 bits in every word."""
    return _WORDS(types.int32), lambda context, builder, signature, values: _spread(builder, values[0])


@_intrinsic
def count_up(typing: Any) -> Any:
    """The words 0 to 7."""
    return _WORDS(), lambda context, builder, signature, values: ir.Constant(_INTEGERS, list(range(WIDTH)))


@_intrinsic
def to_lanes(typing: Any, integers: Any) -> Any:
    """Words as floats."""
    return _LANES(_WORDS), lambda context, builder, signature, values: builder.sitofp(values[0], _FLOATS)


@_intrinsic
def to_words(typing: Any, lanes: Any) -> Any:
    """Floats as words, rounded towards 0."""
    return _WORDS(_LANES), lambda context, builder, signature, values: builder.fptosi(values[0], _INTEGERS)


@_intrinsic
def float_bits(typing: Any, integers: Any) -> Any:
    """The bits of each word as a 32-bit float: a sign, 8 of the exponent plus 127, and 23 of the fraction."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.sitofp(values[0], ir.VectorType(ir.FloatType(), WIDTH)), _INTEGERS)

    return _WORDS(_WORDS), build


@_intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """The greater of each pair."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compare = builder.fcmp_ordered if left == _LANES else builder.icmp_signed
        return builder.select(compare(">", *values), *values)

    return left(left, left), build


@_intrinsic
def if_above(typing: Any, left: Any, right: Any, lanes: Any) -> Any:
    """`lanes` where left > right, and 0 elsewhere."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), values[2], ir.Constant(_FLOATS, None))

    return _LANES(_LANES, _LANES, _LANES), build


@_intrinsic
def has_nan(typing: Any, lanes: Any) -> Any:
    """Whether any lane is not a number."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_unordered("uno", values[0], values[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(_LANES), build


@_intrinsic
def gather_pairs(typing: Any, array: Any, offset: Any, places: Any, first: Any) -> Any:
    """array[offset + p] and array[offset + p + 1] as two vectors, for the eight p ≥ 0 of places[first : first + 8].

    Eight loads of a pair and four shuffles beat the gather instructions, which are slow on many processors.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(_data(context, builder, array, values[0]), [values[1]])
        indices = builder.gep(_data(context, builder, places, values[2]), [values[3]])
        pairs = []
        for lane in range(WIDTH):
            index = builder.zext(builder.load(builder.gep(indices, [_INT32(lane)])), values[1].type)
            pairs.append(builder.load(_at(builder, data, index, ir.VectorType(ir.DoubleType(), 2)), align=8))
        sides = []
        for parity in (0, 1):  # the pairs of the even lanes, and those of the odd
            halves = [_shuffle(builder, pairs[lane], pairs[lane + 2], [0, 1, 2, 3]) for lane in (parity, parity + 4)]
            sides.append(_shuffle(builder, halves[0], halves[1], list(range(WIDTH))))
        picks = [lane - lane % 2 + WIDTH * (lane % 2) for lane in range(WIDTH)]
        vectors = [_shuffle(builder, sides[0], sides[1], [pick + member for pick in picks]) for member in (0, 1)]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_LANES, 2)(array, types.intp, places, types.intp), build


@_intrinsic
def transpose(typing: Any, source: Any, sources: Any, offset: Any, target: Any, targets: Any, shift: Any) -> Any:
    """target[targets[b] + shift + a] = source[sources[a] + offset + b], for a and b from 0 to 7."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(first: int) -> list[Any]:
            data, starts = (_data(context, builder, signature.args[n], values[n]) for n in (first, first + 1))
            indices = [builder.load(builder.gep(starts, [_INT32(lane)])) for lane in range(WIDTH)]
            return [_at(builder, data, builder.add(index, values[first + 2])) for index in indices]

        rows, places = [builder.load(address, align=8) for address in addresses(0)], addresses(3)
        for bit in (1, 2, 4):  # swap this bit of the row with the same bit of the column
            picks = [WIDTH + column - bit if column & bit else column for column in range(WIDTH)]
            pairs = [(rows[row & ~bit], rows[row | bit]) for row in range(WIDTH)]
            rows = [_shuffle(builder, *pairs[row], [pick + (row & bit) for pick in picks]) for row in range(WIDTH)]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)

    return types.void(source, sources, types.intp, target, targets, types.intp), build


def _define(symbol: Callable[..., Any], vector: Any, instruction: str) -> None:
    flags = ("contract",) if vector != _WORDS else ()

    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=flags)

        return vector(vector, vector), build

    @overload(symbol)
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the same parameters as the lambda has
        return (lambda left, right: apply(left, right)) if left == right == vector else None


_define(operator.add, _LANES, "fadd")
_define(operator.sub, _LANES, "fsub")
_define(operator.mul, _LANES, "fmul")
_define(operator.truediv, _LANES, "fdiv")
_define(operator.add, _SINGLES, "fadd")
_define(operator.mul, _SINGLES, "fmul")
_define(operator.truediv, _SINGLES, "fdiv")
_define(operator.add, _WORDS, "add")
_define(operator.mul, _WORDS, "mul")
_define(operator.xor, _WORDS, "xor")
_define(operator.and_, _WORDS, "and_")
_define(operator.lshift, _WORDS, "shl")
_define(operator.rshift, _WORDS, "ashr")
