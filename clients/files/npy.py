"""NumPy's .npy files. Plain reads keep memory flat, where a mapping would grow with the file."""

import math
import tokenize
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from clients.files.recording import Recording


def open_npy(path: Path, layout: str | None) -> Recording:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _read_header(file)
        offset = file.tell()
    if dtype.kind != "c":
        held = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise ValueError(f"it holds {held}; save complex samples, as I + 1j*Q")
    axes = shape if len(shape) == 2 else tuple(length for length in shape if length != 1)
    if len(axes) != 2 or min(axes) < 0:
        raise ValueError(f"its shape is {shape}; save a matrix of snapshots by sensors")
    expected, size = offset + math.prod(axes) * dtype.itemsize, path.stat().st_size
    if size < expected:
        raise ValueError(f"it is truncated: it has {size} of {expected} bytes")

    rows_are_snapshots = layout == "snapshot" if layout else axes[0] >= axes[1]
    snapshots, sensors = axes if rows_are_snapshots else axes[::-1]
    native = np.complex64 if dtype.itemsize == 8 else np.complex128

    def read(start: int, count: int) -> np.ndarray:
        with path.open("rb") as file:

            def run(first: int, length: int) -> np.ndarray:
                file.seek(offset + first * dtype.itemsize)
                values = np.fromfile(file, dtype, length)
                if len(values) < length:
                    raise ValueError(f"{path} was truncated while it was being read")
                return values.astype(native, copy=False)

            if rows_are_snapshots != fortran_order:
                return run(start * sensors, count * sensors).reshape(count, sensors)
            return np.stack([run(sensor * snapshots + start, count) for sensor in range(sensors)], axis=1)

    return Recording(snapshots, sensors, read)


def _read_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        if npy_format.read_magic(file) == (1, 0):
            return npy_format.read_array_header_1_0(file)
        return npy_format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise ValueError("it is not a .npy file, or its header is truncated or damaged") from None
