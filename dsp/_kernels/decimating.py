"""Mixing down, filtering and decimating one channel.

The taps are cut into spans, one for each output, and every span is a weighted sum of the same few shapes.
So a sample is multiplied by each shape once, and not by each of the 16 taps that pass over it.

Half of the shapes are even about the span's middle, and half are odd. So the input's spans are first folded
there, into a sum S and a difference D, which halves the work again. Channels of one width share the fold.
With the oscillator's phase φ counted from the middle, and D taken times j, an even shape weights
cos φ·(S + D·tan φ). An odd one weights cos φ·(D − S·tan φ), and its sum is then j times too large.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp._kernels.jit import Samples, Single2, Single3, helper, kernel
from dsp._kernels.simd import broadcast, fetch, shuffled, vector_at
from dsp._kernels.small import short_loops

SHAPES = 6  # So many give the taps to 103 dB.
_GROUP = 16  # Floats that are filtered side by side: the re and im of eight sensors' spans.


@intrinsic(prefer_literal=True)
def _fold(typing: Any, out: Any, to: Any, x: Any, early: Any, late: Any, width: Any) -> Any:
    """Write the S of so many floats from two snapshots, and their D one group on. Offsets count floats."""
    lanes = width.literal_value

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (builder.load(vector_at(context, builder, x, args[2], at, lanes), align=4) for at in args[3:5])
        swapped = shuffled(builder, builder.fsub(a, b), (lane ^ 1 for lane in range(lanes)))
        turned = builder.fmul(swapped, ir.Constant(a.type, [-1.0, 1.0] * (lanes // 2)))
        for step, value in ((0, builder.fadd(a, b)), (_GROUP, turned)):
            offset = builder.add(args[1], args[1].type(step))
            builder.store(value, vector_at(context, builder, out, args[0], offset, lanes), align=4)

    return types.void(out, types.int64, x, types.int64, types.int64, width), emit


@kernel
def fold_spans(first: Samples, rest: Samples) -> Single3:
    """Fold one span and the whole ones that follow it, as (group, place in the span, S and then D)."""
    span, floats = first.shape
    spans, half = 1 + len(rest) // span, (span + 1) // 2
    out = np.empty((-(-spans * floats // _GROUP), half, 2 * _GROUP), np.float32)
    for number in range(spans):
        x, start = (rest, (number - 1) * span) if number else (first, 0)
        part = 0
        while part < floats:
            group, lane = divmod(number * floats + part, _GROUP)
            to, early = group * half * 2 * _GROUP + lane, start * floats + part
            late, is_wide = early + (span - 1) * floats, min(floats - part, _GROUP - lane) >= 8
            for k in range(half):
                if is_wide:
                    _fold(out, to + k * 2 * _GROUP, x, early + k * floats, late - k * floats, 8)
                else:
                    _fold(out, to + k * 2 * _GROUP, x, early + k * floats, late - k * floats, 2)
            part += 8 if is_wide else 2
    return out


@intrinsic
def _sum_group(typing: Any, out: Any, to: Any, folded: Any, group: Any, table: Any) -> Any:
    """Mix one group, and write its sum under each shape to that row of `out`, from column `to`."""
    vector = ir.VectorType(ir.FloatType(), _GROUP)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index, target = args[1].type, context.make_array(out)(context, builder, args[0])
        rows = context.make_array(table)(context, builder, args[4])
        half, width = builder.extract_value(rows.shape, 0), builder.extract_value(target.shape, 1)

        def place(k: Any, step: int) -> Any:
            start = builder.mul(builder.add(builder.mul(args[3], half), k), index(2 * _GROUP))
            return vector_at(context, builder, folded, args[2], builder.add(start, index(step)), _GROUP)

        def times(values: Any, k: Any, column: int) -> Any:
            at = builder.add(builder.mul(k, index(1 + SHAPES)), index(column))
            return builder.fmul(
                values, broadcast(builder, builder.load(builder.gep(rows.data, [at])), _GROUP)
            )

        # All six shapes' sums would not fit AVX2's registers, so the odd ones get a pass of their own.
        for first, own, combine in ((0, 0, builder.fadd), (SHAPES // 2, _GROUP, builder.fsub)):
            totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(SHAPES // 2)]
            with cgutils.for_range(builder, half) as loop:
                k = loop.index
                fetch(builder, place(builder.add(k, half), own))  # The next group's.
                same, other = (builder.load(place(k, step), align=4) for step in (own, _GROUP - own))
                mixed = combine(same, times(other, k, 0))
                for shape, total in enumerate(totals, first):
                    builder.store(builder.fadd(builder.load(total), times(mixed, k, 1 + shape)), total)
            for shape, total in enumerate(totals, first):
                offset = builder.add(builder.mul(width, index(shape)), args[1])
                row = vector_at(context, builder, out, args[0], offset, _GROUP)
                builder.store(builder.load(total), row, align=4)

    return types.void(out, types.int64, folded, types.int64, table), emit


@helper
def _turn_on(parts: Single2, cycles: float, turn: float, out: Single2) -> None:
    """Write the first row plus j times the second, turned by the oscillator from `cycles` on."""
    short_loops()
    floats = out.shape[1]
    start, step = 2 * math.pi * cycles, 2 * math.pi * turn
    phasor, rotation = complex(math.cos(start), math.sin(start)), complex(math.cos(step), math.sin(step))
    for n in range(len(out)):
        cos, sin = np.float32(phasor.real), np.float32(phasor.imag)
        for k in range(0, floats, 2):
            at, one = np.uint64(n * floats + k), np.uint64(1)
            re, im = parts[0, at] - parts[1, at + one], parts[0, at + one] + parts[1, at]
            out[n, np.uint64(k)], out[n, np.uint64(k + 1)] = cos * re - sin * im, sin * re + cos * im
        phasor *= rotation


@kernel
def decimate(
    folded: Single3, spans: int, before: int, turn: float, table: Single2, weights: Single3, held: Single3
) -> Single2:
    """The output snapshots for so many folded spans, which follow `before` others.

    turn: the oscillator's cycles in a span.
    table: for each place in a span, tan φ and then each shape times cos φ, the even ones first.
    weights: (span of the taps, re|im, shape), with the oscillator's phase in each.
    held: (shape, span, float) has the latest spans' sums, for all but one of the taps' spans.
    """
    _, taps, floats = held.shape
    kept, unfilled = taps * floats, min(max(taps - before, 0), spans)
    sums, past = np.empty((SHAPES, kept + _GROUP * len(folded)), np.float32), held.reshape(SHAPES, kept)
    for group in range(len(folded)):
        _sum_group(sums, kept + _GROUP * group, folded, group, table)
    for shape in range(SHAPES):
        for k in range(kept):
            sums[shape, k] = past[shape, k]
        for k in range(kept):
            past[shape, k] = sums[shape, np.uint64(spans * floats + k)]
    out = np.empty((spans - unfilled, floats), np.float32)
    parts = np.zeros((2, out.size), np.float32)  # Under the weights' real parts, and their imaginary ones.
    for m in range(len(weights)):
        for k in range(out.size):
            re, im = parts[0, k], parts[1, k]
            for shape in range(SHAPES):
                value = sums[shape, np.uint64((unfilled + m) * floats + k)]
                re, im = re + weights[m, 0, shape] * value, im + weights[m, 1, shape] * value
            parts[0, k], parts[1, k] = re, im
    _turn_on(parts, (before + unfilled - taps) * turn % 1, turn, out)
    return out
