"""Signs in the raw snapshots that a receiver, and not the air, is what stays the same."""

import numpy as np

from dsp._kernels.jit import Index1, Real1, Samples, Single1, helper, kernel

_MATCH = 16  # Snapshots in a row. Not even two noiseless binary sources repeat so many by chance.
_SHORTEST_BLOCK = 32  # A shorter period is a test tone's.


@helper
def _count_to(x: Samples, count: int, probes: Single1) -> int:
    """How often the snapshots that end at `count` occur up to there."""
    copies, latest, earlier, hits = 1, count - 1, (count - 1) // _MATCH, np.int32(0)
    for back in range(min(_MATCH, count)):
        value = x[count - 1 - back, 0]
        for probe in range(earlier):
            hits = np.int32(hits + np.int32(probes[probe] == value))
    if not hits:
        return 1
    for n in range(count - 1 - _MATCH, _MATCH - 2, -1):
        same, back = probes[n // _MATCH] == x[count - 1 - n % _MATCH, 0], 0
        while same and back < _MATCH:
            for k in range(x.shape[1]):
                same &= x[n - back, k] == x[count - 1 - back, k]
            back += 1
        if same and latest - n >= _SHORTEST_BLOCK:
            copies, latest = copies + 1, n
        elif same and copies == 1:  # Later, near matches come from the joins in a long window's sample.
            return 1
    return copies


@kernel
def count_copies(x: Samples, pieces: int) -> int:
    """How often the last few snapshots occur, exactly and a block or more apart.

    With x cut into several equal pieces, it is the most that the end of any of them gives.
    """
    # Every match holds just one of these probes, so the snapshots between them need not be read.
    probes = np.empty(len(x) // _MATCH + 1, np.float32)
    for n in range(0, len(x), _MATCH):
        probes[np.uint64(n) // np.uint64(_MATCH)] = x[np.uint64(n), 0]
    most, pieces = 1, min(pieces, len(x))
    for piece in range(pieces):
        most = max(most, _count_to(x, len(x) * (piece + 1) // pieces, probes))
    return most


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
