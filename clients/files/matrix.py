"""Stored arrays of any shape, and which of their axes are sensors and time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clients.files.datatype import combined, to_float32
from clients.files.hints import Hints
from clients.files.iq import doubt
from clients.files.recording import Recording
from clients.files.storage import Storage

Box = tuple[slice, ...]

_SHORT_RUN = 2**14  # Values that cost no more to read than to skip.


class Matrix(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Box], np.ndarray]  # Keeps every axis.

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length != 1]

    def transposed(self) -> "Matrix":
        return Matrix(self.shape[::-1], self.is_complex, lambda box: self.read(box[::-1]).T)


def stored_matrix(storage: Storage, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Matrix:
    """Open values that lie in C order."""
    steps = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def read(box: Box) -> np.ndarray:
        lengths = [each.stop - each.start for each in box]
        extent = 1 + sum((length - 1) * step for length, step in zip(lengths, steps, strict=True))
        if extent > max(2 * math.prod(lengths), _SHORT_RUN):
            axis = next(axis for axis, length in enumerate(lengths) if length > 1)
            middle = box[axis].start + lengths[axis] // 2
            halves = slice(box[axis].start, middle), slice(middle, box[axis].stop)
            return np.concatenate([read((*box[:axis], half, *box[axis + 1 :])) for half in halves], axis)
        first = sum(each.start * step for each, step in zip(box, steps, strict=True))
        data = storage.read(offset + first * dtype.itemsize, extent * dtype.itemsize)
        return np.ndarray(lengths, dtype, data, strides=[step * dtype.itemsize for step in steps])

    return Matrix(shape, dtype.kind == "c", read)


def from_parts(real: Matrix, imaginary: Matrix) -> Matrix:
    if real.shape != imaginary.shape:
        raise ValueError(f"its I and Q differ in shape: {real.shape} and {imaginary.shape}")
    return Matrix(real.shape, True, lambda box: combined(real.read(box), imaginary.read(box)))


def open_matrix(matrix: Matrix, hints: Hints) -> Recording:
    """Take one axis for the sensors and the longest other one for time. Any more count frames."""
    if 0 in matrix.shape or not matrix.long_axes:
        raise ValueError(f"it holds no samples: its shape is {matrix.shape}")
    if (iq_axis := _iq_axis(matrix, hints)) is not None:
        matrix = _axis_as_iq(matrix, iq_axis)
    sensor_axis, shape = _sensor_axis(matrix, hints), matrix.shape
    others = [axis for axis in range(len(shape)) if axis != sensor_axis]
    time_axis = max(reversed(others), key=lambda axis: shape[axis])
    frame_axes = [axis for axis in reversed(others) if axis != time_axis]
    sensors = 1 if sensor_axis is None else shape[sensor_axis]
    time_is_last = sensor_axis is not None and sensor_axis < time_axis

    def read(start: int, count: int) -> np.ndarray:
        pieces, stop = [], start + count
        while start < stop:
            box = [slice(0, length) for length in shape]
            frame, first = divmod(start, shape[time_axis])
            box[time_axis] = slice(first, min(first + stop - start, shape[time_axis]))
            for axis in frame_axes:
                frame, position = divmod(frame, shape[axis])
                box[axis] = slice(position, position + 1)
            pieces.append(np.moveaxis(matrix.read(tuple(box)), time_axis, 0).reshape(-1, sensors))
            start += len(pieces[-1])
        return _as_samples(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))

    may_be_apart = hints.iq and not (hints.iq_layout or matrix.is_complex)
    apart = [axis for axis in frame_axes if may_be_apart and shape[axis] == 2]
    notes = tuple(doubt(f"axis {axis} of {shape} could be I and Q", "halves") for axis in apart[-1:])
    return Recording(math.prod(shape) // sensors, sensors, read, time_is_last=time_is_last, notes=notes)


def _iq_axis(matrix: Matrix, hints: Hints) -> int | None:
    """Return the axis of length 2 that runs over I and Q, if there is one."""
    shape = matrix.shape
    axes = [axis for axis, length in enumerate(shape) if length == 2 and axis != hints.sensor_axis]
    if not (hints.iq and axes) or matrix.is_complex or len(shape) < 3 or hints.iq_layout == "time":
        return None
    if hints.iq_layout == "halves":
        return axes[0]
    return axes[-1] if axes[-1] == len(shape) - 1 else None


def _axis_as_iq(matrix: Matrix, axis: int) -> Matrix:
    """The axis stays, with a length of 1, so that the others keep their numbers."""

    def read(box: Box) -> np.ndarray:
        return combined(*np.split(matrix.read((*box[:axis], slice(0, 2), *box[axis + 1 :])), 2, axis))

    return Matrix((*matrix.shape[:axis], 1, *matrix.shape[axis + 1 :]), True, read)


def _sensor_axis(matrix: Matrix, hints: Hints) -> int | None:
    shape, axes = matrix.shape, matrix.long_axes
    if hints.sensor_axis is not None:
        if hints.sensor_axis >= len(shape) or len(shape) == 1:
            raise ValueError(f"its shape is {shape}, so --sensor-axis cannot be {hints.sensor_axis}")
        return hints.sensor_axis
    if len(axes) < 2:
        return None
    if len(axes) == 2 and hints.layout:
        return axes[hints.layout == "snapshot"]
    if len(matching := [axis for axis in axes if shape[axis] == hints.sensors]) == 1:
        return matching[0]
    if len(axes) > 2:
        flag = "--iq" if shape[-1] == 2 else "--iq-layout halves"
        could_be_iq = 2 in shape and not matrix.is_complex
        iq = f"; or set {flag} if an axis of length 2 is I and Q" if could_be_iq else ""
        raise ValueError(
            f"its shape is {shape}: say which axis, counting from 0, is the sensors with --sensor-axis{iq}"
        )
    rows, columns = (shape[axis] for axis in axes)
    if rows == columns:
        raise ValueError(f"a {rows} by {rows} matrix could lie either way: set --layout snapshot or channel")
    return axes[rows > columns]  # No estimate works with fewer snapshots than sensors.


def _as_samples(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c":
        return values.astype(np.complex64 if values.dtype.itemsize == 8 else np.complex128, copy=False)
    # Wider integers seldom use their whole range, and scaling by it would lose them in float32.
    return to_float32(values, False) if values.dtype.itemsize <= 2 else values.astype(np.float32, copy=False)
