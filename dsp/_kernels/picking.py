"""Picking the sensors' columns out of a block."""

import numpy as np

from dsp._kernels.jit import Count1, Count2, Pairs, kernel

_PICKED = 16  # Snapshots. So few keep every row of a transposed block on its way from memory at once.


@kernel
def pick(x: Pairs, channels: Count1, room: int) -> Count2:
    """The chosen columns, as contiguous snapshots, after `room` rows that are left for the caller."""
    picked, whole = np.empty((room + len(x), len(channels)), np.int64), len(x) // _PICKED * _PICKED
    out = picked[room:]
    for first in range(0, whole, _PICKED):
        for m in range(len(channels)):
            channel = np.uint64(channels[m])
            for n in range(_PICKED):
                out[np.uint64(first + n), m] = x[np.uint64(first + n), channel]
    for n in range(whole, len(x)):
        for m in range(len(channels)):
            out[np.uint64(n), m] = x[np.uint64(n), np.uint64(channels[m])]
    return picked
