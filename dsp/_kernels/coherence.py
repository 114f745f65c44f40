"""The scanner's passes over every tile's coherence. Arrays of them are (slot, bin, entry)."""

import numpy as np

from dsp._kernels.jit import Single3, kernel

SEED_SHAPES = ((1, 1), (1, 3), (3, 1), (3, 3))
"""The slots and bins of each box that `box_scores` scores."""


@kernel
def subtract_shared(coherences: Single3, limit: float) -> None:
    """Take off each slot's mean over the band, in which a tile whose squared length reaches `limit` is 0.

    Tiles that are zero stay so.
    """
    slots, bins, entries = coherences.shape
    squares = np.empty(bins, np.float32)
    for slot in range(slots):
        shared = np.zeros(entries, np.float32)
        for at in range(bins):
            square = np.float32(0)
            for k in range(entries):
                square += coherences[slot, at, k] ** 2
            squares[at] = square
            if square < limit:
                for k in range(entries):
                    shared[k] += coherences[slot, at, k]
        for at in range(bins):
            if squares[at] > 0:
                for k in range(entries):
                    coherences[slot, at, k] -= shared[k] * np.float32(1 / bins)


@kernel
def box_scores(coherences: Single3) -> Single3:
    """The squared length of each box's sum, over its count of tiles, as (shape, slot, bin).

    The boxes lie about the tiles of all but the first and last slots. One that leaves the band scores 0.
    """
    slots, bins, entries = coherences.shape
    out = np.empty((len(SEED_SHAPES), slots - 2, bins), np.float32)
    ones, wides, longs, boths = out[0], out[1], out[2], out[3]
    for slot in range(slots - 2):
        before, own, after = coherences[slot], coherences[slot + 1], coherences[slot + 2]
        for at in range(bins):
            low, high = np.uint64(max(at - 1, 0)), np.uint64(min(at + 1, bins - 1))
            one = wide = long = both = np.float32(0)
            for k in range(entries):
                sides, lasting = own[low, k] + own[high, k], before[at, k] + own[at, k] + after[at, k]
                corners = before[low, k] + before[high, k] + after[low, k] + after[high, k]
                one, wide = one + own[at, k] ** 2, wide + (own[at, k] + sides) ** 2
                long, both = long + lasting**2, both + (lasting + sides + corners) ** 2
            is_inside = 0 < at < bins - 1
            ones[slot, at], wides[slot, at] = one, wide / 3 * is_inside
            longs[slot, at], boths[slot, at] = long / 3, both / 9 * is_inside
    return out
