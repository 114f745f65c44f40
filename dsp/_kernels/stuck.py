"""Signs in the raw snapshots that a receiver, and not the air, is what stays the same."""

import numpy as np

from dsp._kernels.jit import Index1, Real1, Samples, kernel

_MATCH = 16  # Snapshots in a row. Not even two noiseless binary sources repeat so many by chance.
_SHORTEST_BLOCK = 32  # A shorter period is a test tone's.


@kernel
def count_copies(x: Samples) -> int:
    """How often the last few snapshots occur, exactly and a block or more apart."""
    count, floats = x.shape
    copies, latest, first_value = 1, count - 1, x[count - 1, 0]
    for n in range(count - 2, _MATCH - 2, -1):
        if x[np.uint64(n), 0] != first_value:
            continue
        same = True
        for back in range(_MATCH):
            for k in range(floats):
                same &= x[n - back, k] == x[count - 1 - back, k]
        if same and latest - n >= _SHORTEST_BLOCK:
            copies, latest = copies + 1, n
        elif same and copies == 1:  # Later, near matches come from the joins in a long window's sample.
            return 1
    return copies


@kernel
def constant_share(x: Samples, codes: Index1, places: Index1, weights: Real1) -> float:
    """The share of the weighted power that is a constant.

    It is the product of the two halves' means, to which noise adds nothing on average.
    """
    count, floats = x.shape
    sums, totals, energy = np.zeros((2, floats)), np.zeros(2), 0.0
    for n in range(count):
        half, u = int(2 * n >= count), weights[places[codes[n]]]
        totals[half] += u
        for k in range(floats):
            sums[half, k] += u * x[n, k]
            energy += u * x[n, k] * x[n, k]
    product = 0.0
    for k in range(floats):
        product += sums[0, k] * sums[1, k]
    return product * (totals[0] + totals[1]) / (totals[0] * totals[1] * energy + 1e-300)
