"""The scanner's passes over its tiles' signatures, which are (slot, bin, entry)."""

import math

import numpy as np

from dsp._kernels.jit import Flags2, Single1, Single2, Single3, kernel

_LIKENESS = 0.08  # Of a signature's squared length. It is a turn of 7° on a KrakenSDR's usual circle.
_QUIET = 2.5  # Times the squared length that noise gives a signature.


@kernel
def is_another(left: float, whole: float, tiles: float, bound: float, strongest: float) -> bool:
    """Whether a sum of so many tiles' signatures is another source's, given what a template leaves of it.

    `left` and `whole` are squared lengths. Noise in one tile leaves up to `bound`. It varies a signature less
    as that nears the `strongest` that one can be.
    """
    noise = min(2 * (1 - math.sqrt(whole / strongest) / max(tiles, 1.0)), 1.0)
    return left > bound * tiles * noise + _LIKENESS * whole


@kernel
def match_tiles(box: Single3, total: Single1, bound: float, strongest: float) -> tuple[Single2, Flags2]:
    """Each tile's signature along a total's, in standard deviations; and whether it is another source's."""
    slots, bins, entries = box.shape
    alongs, others, length = np.empty((slots, bins), np.float32), np.empty((slots, bins), np.bool_), 0.0
    for k in range(entries):
        length += total[k] * total[k]
    scale = 1 / (math.sqrt(length) + 1e-30)
    for slot in range(slots):
        for at in range(bins):
            product = whole = np.float32(0)
            for k in range(entries):
                product, whole = product + box[slot, at, k] * total[k], whole + box[slot, at, k] ** 2
            along = float(product) * scale
            left = float(whole) - max(along, 0.0) ** 2
            alongs[slot, at], others[slot, at] = along, is_another(left, float(whole), 1.0, bound, strongest)
    return alongs, others


@kernel
def remove_impulses(signatures: Single3) -> None:
    """Take off what a slot's quiet tiles share over the whole band. It is what the blanker left."""
    slots, bins, entries = signatures.shape
    lengths = np.empty(bins, np.float32)
    for slot in range(slots):
        shared = np.zeros(entries, np.float32)
        for at in range(bins):
            length = np.float32(0)
            for k in range(entries):
                length += signatures[slot, at, k] ** 2
            lengths[at] = length
            for k in range(entries if length < _QUIET * entries else 0):
                shared[k] += signatures[slot, at, k]
        for at in range(bins):
            for k in range(entries if lengths[at] > 0 else 0):
                signatures[slot, at, k] -= shared[k] * np.float32(1 / bins)


@kernel
def box_scores(signatures: Single3, out: Single3) -> None:
    """The squared length of each box's sum, over its tiles, about all but the first and last slots.

    `out` is (kind, slot, bin). The kinds are one tile, three bins, three slots, and three of each.
    """
    slots, bins, entries = signatures.shape
    for slot in range(slots - 2):
        before, own, after = signatures[slot], signatures[slot + 1], signatures[slot + 2]
        for at in range(bins):
            low, high = np.uint64(max(at - 1, 0)), np.uint64(min(at + 1, bins - 1))
            one = wide = long = both = np.float32(0)
            for k in range(entries):
                sides, lasting = own[low, k] + own[high, k], before[at, k] + own[at, k] + after[at, k]
                corners = before[low, k] + before[high, k] + after[low, k] + after[high, k]
                one, wide = one + own[at, k] ** 2, wide + (own[at, k] + sides) ** 2
                long, both = long + lasting**2, both + (lasting + sides + corners) ** 2
            is_inside = 0 < at < bins - 1
            out[0, slot, at], out[1, slot, at] = one, wide / 3 * is_inside
            out[2, slot, at], out[3, slot, at] = long / 3, both / 9 * is_inside
