"""SigMF's datatypes, which also name the samples of raw and WAV files."""

import re
from typing import NamedTuple

import numpy as np

from clients.files.recording import Recording
from clients.files.storage import ByteRange


class Datatype(NamedTuple):
    part: np.dtype  # I, Q or a real value.
    is_complex: bool
    packed: bool = False  # Only the top three of the part's four bytes are stored.

    @classmethod
    def named(cls, name: str) -> "Datatype":
        match = re.fullmatch(r"([rc])(?:(f32|f64|i32|i16|u32|u16)_(le|be)|(i8|u8)(?:_[lb]e)?)", name)
        if not match:
            raise ValueError(
                f"the sample type {name[:30]!a} is unknown: it is c (complex) or r (real), then f32, f64, "
                "i32, u32, i16 or u16 with _le or _be, or i8 or u8, as in cf32_le, ci16_be or cu8"
            )
        part, order = match[2] or match[4], ">" if match[3] == "be" else "<"
        return cls(np.dtype(f"{order}{part[0]}{int(part[1:]) // 8}"), match[1] == "c")

    @property
    def size(self) -> int:
        return (self.part.itemsize - self.packed) * (1 + self.is_complex)

    def decode(self, data: bytearray) -> np.ndarray:
        if self.packed:
            parts = np.zeros(len(data) // 3, self.part)
            top = slice(0, 3) if self.part.str[0] == ">" else slice(1, 4)
            parts.view(np.uint8).reshape(-1, 4)[:, top] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        else:
            parts = np.frombuffer(data, self.part)
        if self.is_complex and self.part.itemsize == 8:
            return parts.astype(np.float64, copy=False).view(np.complex128)
        values = to_float32(parts, self.is_complex)
        return values.view(np.complex64) if self.is_complex else values

    def interleaved(self, span: ByteRange, channels: int) -> Recording:
        """Open whole snapshots that lie one after another."""
        step = self.size * channels

        def read(start: int, count: int) -> np.ndarray:
            return self.decode(span.read(start * step, count * step)).reshape(count, channels)

        return Recording(span.size // step, channels, read)


def combined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    if real.dtype.kind in "iu" and real.dtype.itemsize <= 2:
        real, imaginary = to_float32(real, True), to_float32(imaginary, True)
    values = np.empty_like(real, np.complex128 if real.dtype.itemsize > 4 else np.complex64)
    values.real, values.imag = real, imaginary
    return values


def to_float32(parts: np.ndarray, is_iq: bool) -> np.ndarray:
    """Scale integers to ±1. Unsigned bytes of I and Q centre on 127.5, as an RTL-SDR's do."""
    if parts.dtype.kind == "f":
        return parts.astype(np.float32, copy=False)
    full_scale = 2.0 ** (8 * parts.dtype.itemsize - 1)
    values: np.ndarray = parts.astype(np.float64 if parts.dtype.itemsize > 2 else np.float32)
    if parts.dtype.kind == "u":
        values -= full_scale - 0.5 * (is_iq and parts.dtype.itemsize == 1)
    values *= 1 / full_scale
    return values.astype(np.float32, copy=False)
