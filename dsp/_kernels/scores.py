"""One source's scores on the sample: α and β, the first and second derivatives of |aᴴx|²."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp._kernels.jit import Index1, Real1, Real2, Samples, Single1, Single2, kernel
from dsp._kernels.response import Model, new_terms, steer
from dsp._kernels.simd import broadcast, shuffled
from dsp._kernels.small import short_loops

_GROUP = 8  # Snapshots side by side in a vector.
_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)  # Loaded so, they part into re and im within each half of a vector.
_LANES = 4  # Sets of sums. A strong signal puts every snapshot in one bin, whose sum would wait on itself.


@intrinsic
def _score_group(typing: Any, out: Any, x: Any, first: Any, beams: Any) -> Any:
    """Write α and β for the `_GROUP` snapshots from `first`. If `x` has fewer, its last one stands in.

    `beams` is (sensor, the re and im of a, ȧ and ä). The three beams' outputs stay in registers.
    """
    vector, pairs = ir.VectorType(ir.FloatType(), _GROUP), ir.VectorType(ir.DoubleType(), _GROUP)
    lane = ir.IntType(32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scores, samples, weights = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 1, 3)
        )
        index, add, times = args[2].type, builder.fadd, builder.fmul

        def spread(at: Any) -> Any:
            return broadcast(builder, builder.load(builder.gep(weights.data, [at])), _GROUP)

        sensors = builder.extract_value(weights.shape, 0)
        last = builder.sub(builder.extract_value(samples.shape, 0), index(1))
        data = builder.gep(samples.data, [builder.mul(args[2], builder.extract_value(samples.shape, 1))])
        data = builder.bitcast(data, pairs.element.as_pointer())
        rows = (builder.select(builder.icmp_signed("<", n, last), n, last) for n in map(index, _ORDER))
        offsets = [builder.mul(row, sensors) for row in rows]
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(6)]
        with cgutils.for_range(builder, sensors) as loop:
            values = pairs(None)  # Each (re, im) moves as one word.
            sensor = builder.gep(data, [loop.index])
            for k, offset in enumerate(offsets):
                pair = builder.load(builder.gep(sensor, [offset]), align=4)
                values = builder.insert_element(values, pair, lane(k))
            values = builder.bitcast(values, ir.VectorType(vector.element, 2 * _GROUP))
            re, im = (shuffled(builder, values, (2 * place + k for place in _ORDER)) for k in (0, 1))
            for k, total in enumerate(totals):
                at = builder.add(builder.mul(loop.index, index(6)), index(k // 2 * 2))
                own, other = (im, builder.fneg(re)) if k % 2 else (re, im)
                some = add(builder.load(total), times(spread(at), own))
                builder.store(add(some, times(spread(builder.add(at, index(1))), other)), total)
        y = [builder.load(total) for total in totals]

        def product(i: int, j: int) -> Any:
            return add(times(y[2 * i], y[2 * j]), times(y[2 * i + 1], y[2 * j + 1]))

        starts = args[2], builder.add(args[2], builder.extract_value(scores.shape, 1))
        for start, half in zip(starts, (product(0, 1), add(product(0, 2), product(1, 1))), strict=True):
            target = builder.bitcast(builder.gep(scores.data, [start]), vector.as_pointer())
            builder.store(add(half, half), target, align=4)

    return types.void(out, x, types.int64, beams), emit


@kernel
def score(x: Samples, model: Model, direction: float) -> Single2:
    """Each snapshot's α and β, as two rows, which are padded if they are shorter than a vector."""
    short_loops()
    terms, padded = new_terms(model), max(len(x), _GROUP)
    beams, out = np.empty((terms.shape[1], 6), np.float32), np.empty((2, padded), np.float32)
    steer(model, direction, direction, terms)
    for m in range(len(beams)):
        for order in range(3):
            beams[m, 2 * order], beams[m, 2 * order + 1] = terms[order, m].real, terms[order, m].imag
    for first in range(0, padded, _GROUP):
        _score_group(out, x, min(first, padded - _GROUP), beams)
    return out


@intrinsic
def _add_moments(typing: Any, out: Any, at: Any, alpha: Any, beta: Any) -> Any:
    """Add α², αβ, β² and 1 to out[at : at + 4], in float64, with one load and one store."""
    doubles = ir.VectorType(ir.DoubleType(), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, index, first, second = args
        values = ir.Constant(ir.VectorType(first.type, 4), [1.0] * 4)
        for lane, value in enumerate((first, second, second)):
            values = builder.insert_element(values, value, index.type(lane))
        values = builder.fpext(values, doubles)
        data = context.make_array(out)(context, builder, args[0]).data
        target = builder.bitcast(builder.gep(data, [index]), doubles.as_pointer())
        moments = builder.fmul(values, shuffled(builder, values, (0, 0, 1, 3)))
        builder.store(builder.fadd(builder.load(target, align=8), moments), target, align=8)

    return types.void(out, types.int64, types.float32, types.float32), emit


@kernel
def sum_by_bin(scores: Single2, codes: Index1, places: Index1, counts: Real1, weights: Real2) -> Real2:
    """Σα²u², Σαβu² and Σβ²u² as three rows, with a column for each row of `weights`.

    Each bin's sums are scaled up from the sample to the bin's count.
    """
    lanes, sums = np.zeros((len(counts), 4 * _LANES)), np.zeros((3, len(weights)))
    for n in range(len(codes)):
        at = 4 * (_LANES * places[codes[n]] + (n & (_LANES - 1)))
        _add_moments(lanes, at, scores[0, n], scores[1, n])
    for b in range(len(counts)):
        for k in range(4, 4 * _LANES):
            lanes[b, k & 3] += lanes[b, k]
        for row in range(3):
            total = lanes[b, row] * (counts[b] / lanes[b, 3])
            for k in range(len(weights)):
                sums[row, k] += weights[k, b] * weights[k, b] * total
    return sums


@kernel
def carry(
    squares: Real2, offsets: Real1, period: float, curvatures: Real1, reach: float, snapshots: int
) -> tuple[Real2, Real2]:
    """Each candidate's G/F² and se(F)/F as columns, from `sum_by_bin`, with α carried by α + β·offset.

    Offsets wrap at `period`, unless that is 0. Both are infinite beyond `reach`, and where F ≤ 0.
    """
    short_loops()
    variances, errors = np.empty((len(offsets), 1)), np.empty((len(offsets), 1))
    for k in range(len(offsets)):
        offset, square = offsets[k], curvatures[k] * curvatures[k]
        offset -= period * round(offset / period) if period else 0.0
        variances[k, 0] = errors[k, 0] = math.inf
        if abs(offset) <= reach and curvatures[k] > 0:
            variances[k, 0] = (
                max(squares[0, k] + offset * (2 * squares[1, k] + offset * squares[2, k]), 0.0) / square
            )
            errors[k, 0] = math.sqrt(max(squares[2, k] / square - 1 / snapshots, 0.0))
    return variances, errors


@kernel
def penalise(variances: Real2, errors: Real2, margin: float) -> Real1:
    """Each row's sum of G/(F − margin·se(F))², from G/F² and se(F)/F. It is infinite if no F is left."""
    short_loops()
    sums = np.zeros(len(variances))
    for k in range(len(variances)):
        for i in range(variances.shape[1]):
            left = 1 - margin * errors[k, i]
            sums[k] += variances[k, i] / (left * left) if left > 0 else math.inf
    return sums


@kernel
def weighted_alpha(scores: Single2, offset: float, codes: Index1, places: Index1, weights: Real1) -> Single1:
    """Each snapshot's u·α, at `offset` from the direction that the `scores` were worked out for."""
    sequence, single = np.empty(len(codes), np.float32), np.empty(len(weights), np.float32)
    for b in range(len(single)):
        single[b] = weights[b]
    for n in range(len(codes)):
        sequence[n] = single[places[codes[n]]]
    for n in range(len(codes)):
        sequence[n] *= scores[0, n] + np.float32(offset) * scores[1, n]
    return sequence
