"""Vector operations on one snapshot, as generic LLVM vectors that suit any instruction set.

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
_FAST = ("reassoc", "contract", "nsz")


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(_FLOAT, lanes).as_pointer())


def _lanes(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(_INT, len(listed)), listed)


def _pick(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _lanes(lanes))


@intrinsic(prefer_literal=True)
def sum_squares(typing: Any, array: Any, offset: Any, count: Any, width: Any) -> Any:
    """The sum of squares of the first `count` of the 2·width floats at `offset`."""
    lanes = 2 * width.literal_value

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_pointer(context, builder, array, args[0], args[1], lanes), align=4)
        limit = builder.insert_element(_lanes([0]), builder.trunc(args[2], _INT), _INT(0))
        wanted = builder.icmp_signed("<", _lanes(range(lanes)), _pick(builder, limit, [0] * lanes))
        values = builder.select(wanted, values, ir.Constant(values.type, None))
        reduce_type = ir.FunctionType(_FLOAT, [_FLOAT, values.type])
        reduce = cgutils.get_or_insert_function(
            builder.module, reduce_type, f"llvm.vector.reduce.fadd.v{lanes}f32"
        )
        return builder.call(reduce, [_FLOAT(-0.0), builder.fmul(values, values)], fastmath=_FAST)

    return types.float32(array, types.int64, types.int64, width), emit


@intrinsic(prefer_literal=True)
def add_tile(typing: Any, sums: Any, tile: Any, array: Any, row: Any, column: Any, width: Any) -> Any:
    """Add one width × width tile of Re(xxᴴ) + Im(xxᴴ) to the floats of `sums` at `tile`.

    With x = a + jb, entry (i, j) is aᵢ(aⱼ − bⱼ) + bᵢ(aⱼ + bⱼ): half the work of a complex product.
    The symmetric part of the sum is Re(Σxxᴴ) and the antisymmetric part is Im(Σxxᴴ).
    """
    size = width.literal_value
    cells = [(i, j) for i in range(size) for j in range(size)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, columns = (
            builder.load(_pointer(context, builder, array, args[2], offset, 2 * size), align=4)
            for offset in args[3:5]
        )
        swapped = _pick(builder, columns, (lane ^ 1 for lane in range(2 * size)))
        minus, plus = (
            _pick(builder, mixed, (2 * j for _, j in cells))
            for mixed in (builder.fsub(columns, swapped), builder.fadd(columns, swapped))
        )
        real, imaginary = (_pick(builder, rows, (2 * i + part for i, _ in cells)) for part in (0, 1))
        product = builder.fadd(
            builder.fmul(real, minus, flags=["contract"]),
            builder.fmul(imaginary, plus, flags=["contract"]),
            flags=["contract"],
        )
        target = _pointer(context, builder, sums, args[0], args[1], size * size)
        builder.store(builder.fadd(builder.load(target, align=4), product), target, align=4)

    return types.void(sums, types.int64, array, types.int64, types.int64, width), emit


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """A float32's bits, as an unsigned integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _INT)

    return types.uint32(types.float32), emit
