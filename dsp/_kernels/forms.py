"""Hermitian forms of every snapshot, which give the derivatives for several sources."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp._kernels.jit import Complex3, Real2, kernel
from dsp._kernels.simd import broadcast
from dsp._kernels.small import short_loops

_GROUP = 4  # Snapshots side by side in a vector. No window has fewer.


@intrinsic
def _write_form(typing: Any, out: Any, planes: Any, left: Any, right: Any, starts: Any) -> Any:
    """Write one form for the `_GROUP` snapshots from each start. The sums l·x and r·x stay in registers."""
    vector = ir.VectorType(ir.DoubleType(), _GROUP)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, source, *sides = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in range(4)
        )
        firsts, (rows, sensors) = (cgutils.unpack_tuple(builder, each) for each in (args[4], sides[0].shape))

        def group(data: Any, first: Any) -> Any:
            return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())

        def zeros(count: int) -> list[Any]:
            return [cgutils.alloca_once_value(builder, vector(None)) for _ in range(count)]

        def add(total: Any, first: Any, second: Any) -> None:
            builder.store(builder.fadd(builder.load(total), builder.fmul(first, second)), total)

        forms, width = zeros(len(firsts)), builder.extract_value(source.shape, 1)
        with cgutils.for_range(builder, rows) as row:
            sums = [zeros(4) for _ in firsts]  # The re and im of l·x, and then of r·x.
            with cgutils.for_range(builder, sensors) as sensor:
                reals = builder.gep(source.data, [builder.mul(builder.add(width, width), sensor.index)])
                planes = reals, builder.gep(reals, [width])
                x = [[builder.load(group(plane, first), align=8) for plane in planes] for first in firsts]
                at = builder.add(builder.mul(row.index, sensors), sensor.index)
                for k, side in zip((0, 2), sides, strict=True):
                    weight = builder.load(builder.gep(side.data, [at]))
                    a, b = (
                        broadcast(builder, builder.extract_value(weight, part), _GROUP) for part in (0, 1)
                    )
                    for own, (re, im) in zip(sums, x, strict=True):
                        add(own[k], a, re)
                        add(own[k + 1], a, im)
                        add(own[k], builder.fneg(b), im)
                        add(own[k + 1], b, re)
            for form, own in zip(forms, sums, strict=True):
                for part in (0, 1):
                    add(form, builder.load(own[part]), builder.load(own[2 + part]))
        for form, first in zip(forms, firsts, strict=True):
            builder.store(builder.load(form), group(target.data, first), align=8)

    return types.void(out, planes, left, right, starts), emit


@kernel
def products(planes: Real2, left: Complex3, right: Complex3) -> Real2:
    """(form, snapshot): Re Σ conj(l·x)·(r·x), over the rows l and r that each form has.

    `planes` has a row for each sensor's re, then its im. The others are (form, row, sensor).
    """
    short_loops()
    out, last = np.empty((len(left), planes.shape[1])), planes.shape[1] - _GROUP
    for form in range(len(left)):
        values, own_left, own_right = out[form], left[form], right[form]
        for first in range(0, planes.shape[1], 2 * _GROUP):  # Two groups keep both multipliers busy.
            _write_form(values, planes, own_left, own_right, (min(first, last), min(first + _GROUP, last)))
    return out
