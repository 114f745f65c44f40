"""Stored arrays of any shape, and which of their axes are sensors and time."""

import fnmatch
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clients.files.datatype import to_float32
from clients.files.hints import Hints
from clients.files.joining import end_to_end, natural_order, side_by_side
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


def combined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    if real.dtype.kind in "iu" and real.dtype.itemsize <= 2:
        real, imaginary = to_float32(real, True), to_float32(imaginary, True)
    values = np.empty_like(real, np.complex128 if real.dtype.itemsize > 4 else np.complex64)
    values.real, values.imag = real, imaginary
    return values


def open_matrix(matrix: Matrix, hints: Hints) -> Recording:
    """Take one axis for the sensors and the longest other one for time. Any more count frames."""
    if 0 in matrix.shape or not matrix.long_axes:
        raise ValueError(f"it holds no samples: its shape is {matrix.shape}")
    if hints.iq and not matrix.is_complex and len(matrix.shape) > 2 and matrix.shape[-1] == 2:
        matrix = _last_axis_as_iq(matrix)
    sensor_axis, shape = _sensor_axis(matrix, hints), matrix.shape
    others = [axis for axis in range(len(shape)) if axis != sensor_axis]
    time_axis = max(reversed(others), key=lambda axis: shape[axis])
    frame_axes = [axis for axis in reversed(others) if axis != time_axis]
    sensors = 1 if sensor_axis is None else shape[sensor_axis]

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

    return Recording(math.prod(shape) // sensors, sensors, read)


def _last_axis_as_iq(matrix: Matrix) -> Matrix:
    def read(box: Box) -> np.ndarray:
        parts = matrix.read((*box, slice(0, 2)))
        return combined(parts[..., 0], parts[..., 1])

    return Matrix(matrix.shape[:-1], True, read)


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
        iq = "; --iq reads the last axis as I and Q" if shape[-1] == 2 and not matrix.is_complex else ""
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


def chosen_names(names: list[str], wanted: str) -> list[str]:
    """Return what a `--variable` of names and patterns picks, in its order."""
    chosen = []
    for pattern in [wanted] if wanted in names else [each.strip() for each in wanted.split(",")]:
        matches = [name for name in names if name == pattern or fnmatch.fnmatchcase(name, pattern)]
        if not matches:
            raise ValueError(f"--variable {pattern!a} is not among what can be read: {listing(names)}")
        chosen += sorted(matches, key=natural_order)
    return chosen


def listing(items: list[str]) -> str:
    shown = ", ".join(ascii(item[:80])[1:-1] for item in items[:6]) or "nothing"
    return shown + (f" and {len(items) - 6} more" if len(items) > 6 else "")


def open_variables(variables: Mapping[str, Matrix], hints: Hints) -> Recording:
    """Open the chosen variables, or the only likely one. Vectors are channels; matrices join in time."""
    names = chosen_names(list(variables), hints.variable) if hints.variable else [_likely(variables)]
    parts = [replace(open_matrix(variables[name], hints), name=ascii(name)) for name in names]
    return side_by_side(parts) if all(part.sensors == 1 for part in parts) else end_to_end(parts)


def _likely(variables: Mapping[str, Matrix]) -> str:
    arrays = {name: each for name, each in variables.items() if each.long_axes and 0 not in each.shape}
    if not arrays:
        raise ValueError("it holds no array of numbers (cells, structs and Python objects are never loaded)")
    rank = {name: (each.is_complex, len(each.long_axes) > 1) for name, each in arrays.items()}
    best = max(rank.values())
    names = [name for name in arrays if rank[name] == best]
    if len(names) > 1:
        axis = ", and the sensors' axis with --sensor-axis" if len(arrays[names[0]].long_axes) > 2 else ""
        raise ValueError(
            f"it holds {len(names)} arrays that could be the samples: choose with --variable NAME, "
            f"or several as a,b or 'x_*'{axis}. They are "
            + listing([f"{name} {arrays[name].shape}" for name in names])
        )
    return names[0]
