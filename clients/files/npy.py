"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import math
import struct
import tokenize
import warnings
import zipfile

from numpy.lib import format as npy_format

from clients.files.hints import Hints
from clients.files.matrix import Matrix, open_matrix, stored_matrix
from clients.files.recording import Recording
from clients.files.storage import ByteRange, Inflated, Storage, truncated
from clients.files.variables import open_variables

_MAX_HEADER = 10_016  # NumPy's own limit, and what comes before it.
_ZIP_HEADER = struct.Struct("<26xHH")


class _NotNumbers(ValueError):
    pass


def open_npy(span: ByteRange, hints: Hints) -> Recording:
    return open_matrix(_matrix(span, span.size), hints)


def open_npz(span: ByteRange, hints: Hints) -> Recording:
    try:
        with zipfile.ZipFile(span.path) as archive:
            members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError("it is not a .npz file, or it is truncated or damaged") from None
    variables = {}
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise ValueError("it is encrypted, or compressed in a way that NumPy does not write")
        names = sum(_ZIP_HEADER.unpack(span.read(member.header_offset, _ZIP_HEADER.size)))
        stored = span.part(member.header_offset + _ZIP_HEADER.size + names, member.compress_size)
        storage = stored if member.compress_type == zipfile.ZIP_STORED else Inflated(stored, member.CRC)
        try:
            variables[member.filename.removesuffix(".npy")] = _matrix(storage, member.file_size)
        except _NotNumbers:
            continue
    return open_variables(variables, hints)


def _matrix(storage: Storage, size: int) -> Matrix:
    header = io.BytesIO(storage.read(0, min(size, _MAX_HEADER)))
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy_format.read_magic(header) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, fortran_order, dtype = read(header)
        if min(shape, default=0) < 0 or len(shape) > 32:
            raise ValueError
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError):
        raise ValueError("it is not a .npy file, or its header is truncated or damaged") from None
    if dtype.kind not in "cfiu":
        held = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype!s:.60} values"
        raise _NotNumbers(f"it holds {held}; save an array of numbers")
    if size < (expected := header.tell() + math.prod(shape) * dtype.itemsize):
        raise truncated(size, expected)
    if fortran_order:
        return stored_matrix(storage, header.tell(), shape[::-1], dtype).transposed()
    return stored_matrix(storage, header.tell(), shape, dtype)
