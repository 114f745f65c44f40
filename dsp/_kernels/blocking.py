"""The correlation of a sequence, and of its sums over ever longer blocks (Flyvbjerg and Petersen)."""

import math

import numpy as np

from dsp._kernels.jit import Real2, Single1, kernel


@kernel
def sum_blocks(sequence: Single1, fewest: int) -> Real2:
    """Sum neighbours in pairs, again and again, for as long as there are `fewest` blocks.

    Each length of block has a row: the sum of the blocks' squares about their mean, in some unit; the
    correlation between each block and the next; and that over its standard error.
    """
    count, level = len(sequence), 0
    rows = np.empty((64, 3))
    blocks, halves = sequence, np.empty(count, np.float32)
    mean = size = zero = np.float32(0)
    share = np.float32(1 / max(count, 1))
    for n in range(count):
        mean, size = mean + share * sequence[n], size + share * abs(sequence[n])
    gain = np.float32(1) / size  # It keeps fourth powers within a float32's range.
    while count >= fewest:
        centre = gain * mean
        square, product, scatter = (gain * blocks[0] - centre) ** 2, zero, zero
        for n in range(count - 1):
            following = gain * blocks[np.uint64(n + 1)] - centre
            term = (gain * blocks[n] - centre) * following
            square += following * following
            product += term
            scatter += term * term
        rows[level, 0], rows[level, 1], rows[level, 2] = (
            square,
            product / square,
            product / math.sqrt(scatter),
        )
        count, level = count // 2, level + 1
        summed, halves = halves[:count], halves[count:]
        for n in range(count):
            summed[n] = blocks[np.uint64(2 * n)] + blocks[np.uint64(2 * n + 1)]
        blocks, mean = summed, mean + mean
    return rows[:level]
