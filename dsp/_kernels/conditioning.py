"""Choosing channels, and the test for clipping."""

import numpy as np

from dsp._kernels.jit import Count1, Count2, Pairs, Samples, kernel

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


@kernel
def count_near_rail(x: Samples, parts: int) -> Count2:
    """For each channel of `parts` columns: how many sizes are within 1% of its largest, and within 5%."""
    channels = x.shape[1] // parts
    counts, sizes = np.zeros((channels, 2), np.int64), np.empty(len(x) * parts, np.float32)
    for channel in range(channels):
        for part in range(parts):
            column = sizes[part * len(x) :]
            for n in range(len(x)):
                size = abs(x[n, np.uint64(channel * parts + part)])
                column[n] = size if size < np.float32(np.inf) else np.float32(0)
        # Sizes order as their bits do, and a maximum of integers vectorises.
        bits, largest = sizes.view(np.int32), np.zeros(1, np.int32)
        top = np.int32(0)
        for n in range(len(bits)):
            top = max(top, bits[n])
        largest[0] = top
        rail = largest.view(np.float32)[0]
        at_rail = near = 0
        for n in range(len(sizes)):
            at_rail += sizes[n] > np.float32(0.99) * rail
            near += sizes[n] > np.float32(0.95) * rail
        counts[channel, 0], counts[channel, 1] = at_rail, near
    return counts
