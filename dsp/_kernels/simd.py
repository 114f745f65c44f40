"""Vector operations on snapshots, as generic LLVM vectors that suit any instruction set.

A snapshot is a run of interleaved float32 (re, im) pairs in a C-contiguous array, and offsets
count floats from the array's start. `width` is a compile-time constant, in sensors.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(_FLOAT, lanes).as_pointer())


def _lanes(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(_INT, len(listed)), listed)


def _pick(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _lanes(lanes))


@intrinsic(prefer_literal=True)
def add_energies(
    typing: Any, out: Any, at: Any, array: Any, offset: Any, stride: Any, count: Any, width: Any
) -> Any:
    """Add to 2·width floats of `out` the sums of squares of as many rows, `stride` apart.

    Of each row it reads 2·width floats, and uses the first `count`. Summing the rows together, as a
    tree, takes under half the shuffles of summing each alone.
    """
    lanes = 2 * width.literal_value
    within_fours = [four + lane for four in range(0, lanes, 4) for lane in (0, 2, lanes, lanes + 2)]
    whole_fours = [four + lane for four in range(0, 2 * lanes, 8) for lane in range(4)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit = builder.insert_element(_lanes([0]), builder.trunc(args[5], _INT), _INT(0))
        wanted = builder.icmp_signed("<", _lanes(range(lanes)), _pick(builder, limit, [0] * lanes))
        level = []
        for row in range(lanes):
            start = builder.add(args[3], builder.mul(args[4], args[4].type(row)))
            values = builder.load(_pointer(context, builder, array, args[2], start, lanes), align=4)
            values = builder.select(wanted, values, ir.Constant(values.type, None))
            level.append(builder.fmul(values, values))
        while len(level) > 1:
            # Shuffles within fours of lanes are the cheap ones, so they take the two widest levels.
            evens, step = (within_fours, 1) if len(level) > lanes // 4 else (whole_fours, 4)
            masks = _lanes(evens), _lanes(lane + step for lane in evens)
            level = [
                builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))
                for a, b in zip(level[::2], level[1::2], strict=True)
            ]
        target = _pointer(context, builder, out, args[0], args[1], lanes)
        builder.store(builder.fadd(builder.load(target, align=4), level[0]), target, align=4)

    return types.void(out, types.int64, array, types.int64, types.int64, types.int64, width), emit


@intrinsic(prefer_literal=True)
def sum_tile(
    typing: Any, out: Any, array: Any, offsets: Any, start: Any, stop: Any, row: Any, column: Any, width: Any
) -> Any:
    """Write a width × width tile of Re(Σxxᴴ) + Im(Σxxᴴ) to `out`, over the snapshots at offsets[start:stop].

    With x = a + jb, entry (i, j) sums aᵢ(aⱼ − bⱼ) + bᵢ(aⱼ + bⱼ): half the work of a complex product. Its
    two terms keep to neighbouring lanes until the end, so a row costs one broadcast and one multiply-add,
    and the whole tile stays in registers.
    """
    size = width.literal_value
    vector = ir.VectorType(_FLOAT, 2 * size)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        totals = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(size)]
        listed = context.make_array(offsets)(context, builder, args[2]).data
        with cgutils.for_range(builder, args[4], start=args[3]) as loop:
            snapshot = builder.zext(builder.load(builder.gep(listed, [loop.index])), args[3].type)

            def load(first: Any, step: int, lanes: int) -> Any:
                offset = builder.add(builder.add(snapshot, first), first.type(step))
                return builder.load(_pointer(context, builder, array, args[1], offset, lanes), align=4)

            columns = load(args[6], 0, 2 * size)
            swapped = _pick(builder, columns, (lane ^ 1 for lane in range(2 * size)))
            mixed = builder.fadd(columns, builder.fmul(swapped, ir.Constant(vector, [-1.0, 1.0] * size)))
            for i, total in enumerate(totals):
                pair = builder.bitcast(load(args[5], 2 * i, 2), ir.VectorType(ir.DoubleType(), 1))
                spread = builder.bitcast(_pick(builder, pair, [0] * size), vector)
                builder.store(builder.fadd(builder.load(total), builder.fmul(spread, mixed)), total)
        for i, total in enumerate(totals):
            terms = (_pick(builder, builder.load(total), range(k, 2 * size, 2)) for k in (0, 1))
            target = _pointer(context, builder, out, args[0], args[3].type(i * size), size)
            builder.store(builder.fadd(*terms), target, align=4)

    index = types.int64
    return types.void(out, array, offsets, index, index, index, index, width), emit


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """A float32's bits, as an unsigned integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _INT)

    return types.uint32(types.float32), emit


@intrinsic
def add_four(typing: Any, out: Any, at: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Add four float64 values to out[at : at + 4], with one load and one store."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = ir.Constant(ir.VectorType(ir.DoubleType(), 4), None)
        for lane, value in enumerate(args[2:]):
            values = builder.insert_element(values, value, _INT(lane))
        data = context.make_array(out)(context, builder, args[0]).data
        target = builder.bitcast(builder.gep(data, [args[1]]), values.type.as_pointer())
        builder.store(builder.fadd(builder.load(target, align=8), values), target, align=8)

    return types.void(out, types.int64, *[types.float64] * 4), emit
