"""The counts that show whether a channel is clipping."""

import numpy as np

from dsp._kernels.jit import Count2, Samples, kernel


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
