"""WAV files: RIFF, big-endian RIFX, and RF64 for those over 4 GB."""

import struct
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clients.files.datatype import Datatype
from clients.files.hints import Hints
from clients.files.recording import Recording
from clients.files.storage import ByteRange, Storage

MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
# A program that writes to a pipe leaves a size of 0, all ones, or about 2 GiB.
_NO_SIZES, _STAND_IN_SIZES = (0, 0xFFFFFFFF), range(0x7FFF0000, 0x80000001)
_MAX_CHUNKS = 1000


class Layout(NamedTuple):
    datatype: Datatype
    channels: int
    rate_hz: float
    offset: int
    size: int | None  # Of the samples, if the writer knew it.


def open_wav(span: ByteRange, _: Hints) -> Recording:
    datatype, channels, rate, offset, size = read_layout(span, span.size)
    data = span.part(offset, span.size - offset if size is None else size)
    return replace(datatype.interleaved(data, channels), sample_rate_hz=rate)


def read_layout(storage: Storage, file_size: int | None) -> Layout:
    """Read the header, never going back, so that it may come from a pipe."""
    head = bytes(storage.read(0, 12))
    if head[:4] not in MAGIC or head[8:] != b"WAVE":
        raise ValueError("it is not a WAV file, or its header is truncated or damaged")
    order = ">" if head.startswith(b"RIFX") else "<"
    offset, description, long_size = 12, b"", None
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(order + "4sI", storage.read(offset, 8))
        offset += 8
        if name == b"fmt ":
            description = bytes(storage.read(offset, min(size, 40)))
        elif name == b"ds64":
            (long_size,) = struct.unpack("<Q", storage.read(offset + 8, 8))
        elif name == b"data" and len(description) >= 16:
            unknown = size in _NO_SIZES or (size in _STAND_IN_SIZES and offset + size > (file_size or 0))
            return Layout(*_format(description, order), offset, long_size or (None if unknown else size))
        offset += size + size % 2
    raise ValueError("it is damaged: it has no format chunk followed by samples")


def _format(description: bytes, order: str) -> tuple[Datatype, int, float]:
    code, channels, rate, step = struct.unpack_from(order + "HHI4xH", description)
    if code == _EXTENSIBLE and len(description) >= 28:
        # Big-endian writers disagree on whether this field has 16 bits or 32.
        code = max(struct.unpack_from(order + "HH", description, 24))
    if code not in (_PCM, _FLOAT):
        raise ValueError(f"it is compressed (WAV format {code}): save it as PCM or floating point")
    width, rest = divmod(step, channels or 1)
    if rest or not (channels and rate) or (code, width) not in _PARTS:
        raise ValueError(f"its header is damaged: {channels} channels in {step} bytes at {rate} Hz")
    return Datatype(np.dtype(order + _PARTS[code, width]), False, packed=width == 3), channels, float(rate)
