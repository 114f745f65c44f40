"""WAV files: RIFF, big-endian RIFX, and RF64 for those over 4 GB."""

import struct
from dataclasses import replace

import numpy as np

from clients.files.datatype import Datatype, to_float32
from clients.files.hints import Hints
from clients.files.recording import Recording
from clients.files.storage import Span

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 4): "i4", (_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)  # Left by programs that write to a pipe.
_MAX_CHUNKS = 1000


def open_wav(span: Span, _: Hints) -> Recording:
    head = span.head(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise ValueError("it is not a WAV file, or its header is truncated or damaged")
    order = ">" if head.startswith(b"RIFX") else "<"
    description, offset, size = _chunks(span, order)
    code, channels, rate, step = struct.unpack_from(order + "HHI4xH", description)
    if code == _EXTENSIBLE and len(description) >= 28:
        (code,) = struct.unpack_from(order + "I", description, 24)
    if code not in (_PCM, _FLOAT):
        raise ValueError(f"it is compressed (WAV format {code}): save it as PCM or floating point")
    width, rest = divmod(step, channels or 1)
    if rest or not (channels and rate) or ((code, width) not in _PARTS and (code, width) != (_PCM, 3)):
        raise ValueError(f"its header is damaged: {channels} channels in {step} bytes at {rate} Hz")
    data = span.part(offset, span.size - offset if size is None else size)

    def read_24_bits(start: int, count: int) -> np.ndarray:
        wide = np.zeros((count * channels, 4), np.uint8)
        top = slice(1, 4) if order == "<" else slice(0, 3)
        wide[:, top] = np.frombuffer(data.read(start * step, count * step), np.uint8).reshape(-1, 3)
        return to_float32(wide.view(order + "i4"), False).reshape(count, channels)

    if width == 3:
        return Recording(data.size // step, channels, read_24_bits, float(rate))
    datatype = Datatype(np.dtype(order + _PARTS[code, width]), is_complex=False)
    return replace(datatype.interleaved(data, channels), sample_rate_hz=float(rate))


def _chunks(span: Span, order: str) -> tuple[bytes, int, int | None]:
    """Return the format chunk, and the samples' offset and size, if the writer knew it."""
    offset, description, long_size = 12, b"", None
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(order + "4sI", span.read(offset, 8))
        offset += 8
        if name == b"fmt ":
            description = span.part(offset, size).head(40)
        elif name == b"ds64":
            (long_size,) = struct.unpack("<Q", span.read(offset + 8, 8))
        elif name == b"data" and len(description) >= 16:
            unknown = size in _UNKNOWN_SIZES and (size in (0, 0xFFFFFFFF) or offset + size > span.size)
            return description, offset, long_size or (None if unknown else size)
        offset += size + size % 2
    raise ValueError("it is damaged: it has no format chunk followed by samples")
