"""SigMF's sample types: bytes to numbers, and the name for an array's type."""

from typing import NamedTuple

import numpy as np


class SampleType(NamedTuple):
    stored: np.dtype  # A whole sample for floats; I or Q alone for complex integers.
    size: int  # Bytes in a whole sample.
    full_scale: float | None = None  # Integers only.
    zero: float = 0.0

    def read(self, data: memoryview) -> np.ndarray:
        """Return aligned floating-point samples, without a copy where the bytes allow it."""
        values = np.frombuffer(data, self.stored)
        if self.full_scale is None:
            # ZeroMQ packs small frames at any address, and compiled kernels assume alignment.
            return values if values.flags.aligned else values.copy()
        parts = values.astype(np.float32)
        if self.zero:
            parts -= self.zero
        parts *= 1 / self.full_scale
        return parts if self.size == self.stored.itemsize else parts.view(np.complex64)


SAMPLE_TYPES = {
    "cf32_le": SampleType(np.dtype("<c8"), 8),
    "cf64_le": SampleType(np.dtype("<c16"), 16),
    "ci16_le": SampleType(np.dtype("<i2"), 4, 32768.0),
    "ci8": SampleType(np.dtype("i1"), 2, 128.0),
    "cu8": SampleType(np.dtype("u1"), 2, 128.0, zero=127.5),
    "rf32_le": SampleType(np.dtype("<f4"), 4),
    "rf64_le": SampleType(np.dtype("<f8"), 8),
    "ri16_le": SampleType(np.dtype("<i2"), 2, 32768.0),
}


def sample_type_of(samples: np.ndarray) -> str:
    """Name the type of (snapshots, sensors) samples, or of integer I and Q as (snapshots, sensors, 2)."""
    for name, sample_type in SAMPLE_TYPES.items():
        parts = () if sample_type.size == sample_type.stored.itemsize else (2,)
        shaped = samples.ndim >= 2 and samples.shape[2:] == parts
        if shaped and samples.dtype.newbyteorder("<") == sample_type.stored:
            return name
    raise ValueError(
        "samples must be complex64, complex128, float32, float64 or int16 of shape (snapshots, sensors), "
        "or int16, int8 or uint8 of shape (snapshots, sensors, 2), "
        f"not {samples.dtype} of shape {samples.shape}"
    )
