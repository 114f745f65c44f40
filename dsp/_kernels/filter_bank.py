"""From samples to the input of a filter bank's transform, and from its cells to covariances and snapshots."""

import numpy as np

from dsp._kernels.jit import Flags2, Samples, Single1, Single2, Single3, kernel
from dsp._kernels.limits import MOST_ENERGY

_STRETCH = 256  # Snapshots that share a level. An impulse is far shorter, and a transmission far longer.
_BINS_AT_A_TIME = 256  # Their sums stay in the cache, and their cells are runs long enough to prefetch.
_TRIM = 3.0  # Times the level so far. Two rounds leave out even 10% of impulses.
_LEAST_VARYING = 0.1  # Of the level. Beside a larger DC, noise moves the energy by more than its own.


@kernel
def blank_into(x: Samples, limit: float, dc: Single1, planes: Single2, at: int) -> tuple[int, int]:
    """Copy x to a row of (re, im) pairs for each sensor, from snapshot `at`.

    A snapshot is replaced by `dc` if it is zero, is not finite, or has over `limit` times the typical energy
    around it. Returns how many were invalid, and how many blanked.
    """
    count, sensors = len(x), x.shape[1] // 2
    pairs, rows = x.view(np.int64).reshape(-1), planes.view(np.int64)
    energies, invalid, blanked = np.empty(_STRETCH, np.float32), 0, 0
    constant = 0.0
    for value in dc:
        constant += value * value
    for first in range(0, count, _STRETCH):
        length, start = min(_STRETCH, count - first), at + first
        for n in range(length):
            energies[n] = 0
        for m in range(sensors):
            row, values = rows[m, start:], planes[m, 2 * start :]
            for n in range(length):
                row[n] = pairs[np.uint64((first + n) * sensors + m)]
            for n in range(length):
                energies[n] += values[2 * n] * values[2 * n] + values[2 * n + 1] * values[2 * n + 1]
        ceiling, level = np.float32(MOST_ENERGY), np.float32(0)
        for _ in range(3):
            total, kept = np.float32(0), np.float32(0)
            for n in range(length):
                is_kept = (energies[n] < ceiling) & (energies[n] > 0)
                total += energies[n] if is_kept else np.float32(0)
                kept += np.float32(is_kept)
            level = total / np.maximum(kept, np.float32(1))
            ceiling = np.float32(_TRIM) * level
        varying = max(float(level) - constant, _LEAST_VARYING * float(level))
        ceiling, odd = np.float32(min(float(level) + (limit - 1) * varying, MOST_ENERGY)), np.float32(0)
        for n in range(length):
            odd += np.float32(not ((energies[n] < ceiling) & (energies[n] > 0)))
        for n in range(length if odd else 0):
            if not 0 < energies[n] < ceiling:
                is_valid = 0 < energies[n] < MOST_ENERGY
                invalid, blanked = invalid + (not is_valid), blanked + is_valid
                for m in range(sensors):
                    rows[m, start + n] = dc.view(np.int64)[m]
    return invalid, blanked


@kernel
def fold(planes: Single2, window: Single1, hop: int, out: Single3) -> None:
    """Fill (frame, sensor, float) with the windowed samples, wrapped round to the transform's length.

    `window` has each value twice, for re and im, and `hop` counts floats.
    """
    frames, sensors, size = out.shape
    for m in range(sensors):
        for frame in range(frames):
            target, source = out[frame, m], planes[m, frame * hop :]
            for k in range(size):
                target[k] = window[k] * source[k]
            for first in range(size, len(window), size):
                taps, values = window[first:], source[first:]
                for k in range(size):
                    target[k] += taps[k] * values[k]


@kernel
def tile_covariances(cells: Single3, frames: int) -> Single3:
    """The packed Σxxᴴ of each bin over each slot of so many frames, as (slot, bin, entry)."""
    sensors, bins = cells.shape[1], cells.shape[2] // 2
    width = min(bins, _BINS_AT_A_TIME)
    out = np.empty((len(cells) // frames, bins, sensors * sensors), np.float32)
    sums, parts = np.empty((sensors * sensors, width), np.float32), np.empty((2 * sensors, width), np.float32)
    for slot in range(len(out)):
        for first in range(0, bins, width):
            for entry in range(len(sums)):
                for k in range(width):
                    sums[entry, k] = 0
            for frame in range(slot * frames, (slot + 1) * frames):
                for m in range(sensors):
                    values = cells[frame, m, 2 * first :]
                    for k in range(width):
                        parts[2 * m, k], parts[2 * m + 1, k] = values[2 * k], values[2 * k + 1]
                for i in range(sensors):
                    re, im = parts[2 * i], parts[2 * i + 1]
                    for j in range(sensors):
                        total, other_re, other_im = sums[i * sensors + j], parts[2 * j], parts[2 * j + 1]
                        for k in range(width):
                            total[k] += re[k] * (other_re[k] - other_im[k]) + im[k] * (
                                other_re[k] + other_im[k]
                            )
            for k in range(width):
                for entry in range(len(sums)):
                    out[slot, first + k, entry] = sums[entry, k]
    return out


@kernel
def gather(cells: Single3, first_bin: int, is_own: Flags2, turns: Single2) -> Single2:
    """The snapshots of the marked (slot, bin) tiles in order of time, each times its frame's (cos, sin)."""
    (frames, sensors, _), (slots, bins), count = cells.shape, is_own.shape, 0
    out = np.empty((frames * bins, 2 * sensors), np.float32)
    for frame in range(frames):
        cos, sin, own = turns[frame, 0], turns[frame, 1], is_own[frame * slots // frames]
        for at in range(bins):
            for m in range(sensors if own[at] else 0):
                column = np.uint64(2 * (first_bin + at))
                re, im = cells[frame, m, column], cells[frame, m, column + np.uint64(1)]
                out[np.uint64(count), 2 * m] = cos * re - sin * im
                out[np.uint64(count), 2 * m + 1] = sin * re + cos * im
            count += own[at]
    return out[:count]
