"""MATLAB's files. SciPy would load a whole variable, so version 5 is walked here; 7.3 is HDF5."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from clients.files.datatype import combined
from clients.files.hints import Hints
from clients.files.matrix import Box, Matrix, stored_matrix
from clients.files.recording import Recording
from clients.files.storage import ByteRange, Inflated, Storage, damage
from clients.files.variables import open_variables

_HEADER = 128
_MAX_EXPANSION = 2000  # Deflate packs at most 1,032 bytes into one. Beyond that, values were never written.
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX, _LOGICAL = 0x800, 0x200
_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int
    end: int  # With its padding.


def open_mat(span: ByteRange, hints: Hints) -> Recording:
    head = span.head(_HEADER)
    if head[124:] in (b"\0\x02IM", b"\x02\0MI") or head.startswith(b"\x89HDF"):
        return open_variables(_hdf5_variables(span), hints)
    if head[124:] not in (b"\0\x01IM", b"\x01\0MI"):
        raise ValueError("it is truncated, or not a MATLAB file of version 5 to 7.3: save it with -v7")
    order, offset, variables = "<" if head.endswith(b"IM") else ">", _HEADER, {}
    while offset < span.size:
        element = _element(span, offset, order)
        body = span.part(element.offset, element.size)
        if element.kind == _COMPRESSED:
            variables.update(_variable(Inflated(body), 0, order))
        else:
            variables.update(_variable(span, offset, order))
        offset = element.offset + element.size if element.kind == _COMPRESSED else element.end
    return open_variables(variables, hints)


def _element(storage: Storage, offset: int, order: str) -> _Element:
    kind, size = struct.unpack(order + "II", storage.read(offset, 8))
    if kind >> 16:  # Up to four bytes share their tag.
        return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
    return _Element(kind, offset + 8, size, offset + 8 + -(-size // 8) * 8)


def _variable(storage: Storage, offset: int, order: str) -> dict[str, Matrix]:
    """Return the variable that starts here, or nothing if it is not an array of numbers."""
    whole = _element(storage, offset, order)
    if whole.kind != _MATRIX:
        raise ValueError("it is damaged: a variable has no header")
    (flags,) = struct.unpack(order + "I", storage.read(whole.offset + 8, 4))
    if (own_type := _CLASSES.get(flags & 0xFF)) is None or flags & _LOGICAL:
        return {}
    lengths = _element(storage, whole.offset + 16, order)
    name = _element(storage, lengths.end, order)
    if lengths.size not in range(4, 129, 4) or name.size > 4096:
        raise ValueError("it is damaged: a variable has no shape or name")
    shape = struct.unpack(f"{order}{lengths.size // 4}I", storage.read(lengths.offset, lengths.size))
    label = storage.read(name.offset, name.size).decode("latin-1")
    parts: list[Matrix] = []

    def read(box: Box) -> np.ndarray:
        if not parts:  # Not before: finding the imaginary part inflates the whole real one.
            found, end = [], name.end
            for _ in range(2 if flags & _COMPLEX else 1):
                part = _element(storage, end, order)
                dtype = np.dtype(order + _STORED_AS.get(part.kind, "V1"))
                if dtype.kind == "V" or part.size != math.prod(shape) * dtype.itemsize:
                    raise ValueError(f"it is damaged: {label!a} does not hold what its shape says")
                found.append(stored_matrix(storage, part.offset, shape[::-1], dtype).transposed())
                end = part.end
            parts.extend(found)
        values = [part.read(box).astype(own_type, copy=False) for part in parts]
        return combined(*values) if flags & _COMPLEX else values[0]

    # MATLAB keeps its objects' data in a variable with no name.
    return {label: Matrix(shape, bool(flags & _COMPLEX), read)} if label else {}


def _hdf5_variables(span: ByteRange) -> dict[str, Matrix]:
    try:
        import h5py
    except ImportError:
        raise ValueError("a version 7.3 file needs h5py: pip install h5py, or save with -v7") from None
    variables = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        if item.external or item.is_virtual or "MATLAB_int_decode" in item.attrs:  # The last is text.
            return
        dtype = item.dtype
        split = dtype.names == ("real", "imag") and all(dtype[part].kind in "fiu" for part in dtype.names)

        def read(box: Box) -> np.ndarray:
            if math.prod(item.shape) * dtype.itemsize > _MAX_EXPANSION * span.size:
                raise ValueError(
                    f"{name!a} declares the shape {item.shape[::-1]}, which its {span.size} bytes cannot hold"
                )
            with damage("HDF5 data"):
                values = item[box]
            return combined(values["real"], values["imag"]) if split else values

        if (split or dtype.kind in "cfiu") and "MATLAB_empty" not in item.attrs:
            variables[name.replace("/", ".")] = Matrix(
                item.shape, split or dtype.kind == "c", read
            ).transposed()

    with damage("HDF5 data"):
        h5py.File(span.path, "r", locking=False).visititems(visit)  # Its datasets keep it open.
    return variables
