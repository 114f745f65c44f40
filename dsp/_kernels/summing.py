"""The steps of adding snapshots to their bins' sums. They are compiled into `binning.accumulate`.

The valid `codes` lie from `lowest` to `highest`, and `added` says how many snapshots have each of those.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.jit import Count1, Index1, Real1, Real2, Samples, Single1, Single2, helper
from dsp._kernels.simd import TALL_TILE, add_products, add_row, all_within, fold_lanes, sum_tile

_BATCH_FLOATS = 2**12  # Of one bin. Every tile reads them again, so they must fit the level 1 cache.
_SHORTEST_BATCH = 64  # Snapshots. With fewer, storing the tiles would take as long as summing them.
_LANES = 4  # Places for one bin's sum: enough to hide the wait for its last store.
_SKIPPED = 16  # Codes that one vector holds.


@helper
def _add_bin(
    x: Samples, offsets: NDArray[np.uint32], start: int, stop: int, tile: Single1, total: Real1
) -> None:
    sensors, row = x.shape[1] // 2, 0
    while row < sensors:
        left = sensors - row
        rows = TALL_TILE if 4 < left <= TALL_TILE or left > 8 else 4
        for column in range(0, sensors, 8):
            if rows == 4:
                sum_tile(tile, x, offsets, start, stop, 2 * row, 2 * column, 4, 8)
            else:
                sum_tile(tile, x, offsets, start, stop, 2 * row, 2 * column, TALL_TILE, 8)
            for i in range(min(rows, left)):
                at, count = (row + i) * sensors + column, min(8, sensors - column)
                for j in range(0, count - 3, 4):
                    add_row(total, at + j, tile, 8 * i + j, 4)
                for j in range(count & ~3, count):
                    total[np.uint64(at + j)] += tile[np.uint64(8 * i + j)]
        row += rows


@helper
def add_one(x: Samples, n: int, total: Real1) -> None:
    sensors = x.shape[1] // 2
    for i in range(sensors):
        for j in range(sensors):
            re, im = np.float64(x[n, 2 * j]), np.float64(x[n, 2 * j + 1])
            total[i * sensors + j] += x[n, 2 * i] * (re - im) + x[n, 2 * i + 1] * (re + im)


@helper
def sum_in_place(x: Samples, codes: Index1, lowest: int, highest: int, added: Count1, sums: Real2) -> None:
    """For a few sensors: add each snapshot to a float32 table, and that to the sums.

    Each bin has four places in the table, so that the snapshots of a strong signal do not wait on each other.
    """
    floats, sensors = x.shape[1], x.shape[1] // 2
    width = 4 if sensors <= 4 else 8
    size = width * width
    table = np.zeros((highest + 1 - lowest) * _LANES * size, np.float32)
    for n in range(len(codes)):
        place = (codes[n] - lowest) * _LANES + (n & _LANES - 1)
        if place < 0:  # It is invalid.
            continue
        if width == 4:
            add_products(table, 16 * place, x, n * floats, 4)
        else:
            add_products(table, 64 * place, x, n * floats, 8)
    for code in range(lowest, highest + 1):
        if not added[code]:
            continue
        first = (code - lowest) * _LANES * size
        for at in range(first, first + size, 8):
            fold_lanes(table, at, size, _LANES)
        for i in range(sensors):
            row = first + (i & ~1) * width + 2 * (i & 1)
            for j in range(sensors):
                sums[np.uint64(code), np.uint64(i * sensors + j)] += table[np.uint64(row + 2 * j - (j & 1))]


@helper
def sum_sorted(x: Samples, codes: Index1, lowest: int, highest: int, added: Count1, sums: Real2) -> None:
    """For many sensors: sort the snapshots by bin, so that each tile of a sum can stay in registers."""
    floats, ends, start = x.shape[1], np.empty(len(added), np.int64), 0
    offsets, tile = np.empty(len(codes), np.uint32), np.empty(64, np.float32)
    for code in range(lowest, highest + 1):
        ends[code], start = start, start + added[code]
    for n in range(len(codes)):
        own = codes[n]
        if own:
            offsets[np.uint64(ends[own])] = n * floats
            ends[own] += 1
    batch = max(_BATCH_FLOATS // floats, _SHORTEST_BATCH)
    for code in range(lowest, highest + 1):
        for piece in range(ends[code] - added[code], ends[code], batch):
            _add_bin(x, offsets, piece, min(piece + batch, ends[code]), tile, sums[code])


@helper
def count_codes(codes: Index1, lowest: int, highest: int, added: Count1) -> None:
    hits, whole = np.empty(_LANES * len(added), np.uint32), len(codes) // _LANES
    for code in range(lowest, highest + 1):
        for lane in range(_LANES):
            hits[np.uint64(lane * len(added) + code)] = 0
    for n in range(whole):
        for lane in range(_LANES):
            hits[np.uint64(lane * len(added) + codes[np.uint64(_LANES * n + lane)])] += 1
    for n in range(_LANES * whole, len(codes)):
        hits[codes[np.uint64(n)]] += 1
    for code in range(lowest, highest + 1):
        added[np.uint64(code)] = 0
        for lane in range(_LANES):
            added[np.uint64(code)] += hits[np.uint64(lane * len(added) + code)]


@helper
def keep_first(
    x: Samples,
    codes: Index1,
    lowest: int,
    highest: int,
    added: Count1,
    counts: Count1,
    keep: int,
    kept: Single2,
    kept_codes: Index1,
    copied: int,
) -> int:
    room, most = np.empty(len(added), np.int64), lowest
    room[0] = 0
    for code in range(lowest, highest + 1):
        room[code] = max(min(keep - counts[code], added[code]), 0)
        most = code if added[code] > added[most] else most
    # Only the tails of the energies still have room, so whole groups can be passed over.
    low, high = most + 1, most
    while low > lowest and not room[low - 1]:
        low -= 1
    while low <= most and high < highest and not room[high + 1]:
        high += 1
    for first in range(0, len(codes) if low > lowest or high < highest else 0, _SKIPPED):
        if first + _SKIPPED <= len(codes) and all_within(codes, first, low, high + 1 - low, _SKIPPED):
            continue
        for n in range(first, min(first + _SKIPPED, len(codes))):
            own = codes[np.uint64(n)]
            if room[own]:
                room[own] -= 1
                kept_codes[np.uint64(copied)] = own
                for k in range(x.shape[1]):
                    kept[np.uint64(copied), k] = x[np.uint64(n), k]
                copied += 1
    return copied
