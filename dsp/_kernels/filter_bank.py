"""From samples to the input of a filter bank's transform, and from its cells to covariances and snapshots."""

import numpy as np

from dsp._kernels.binning import GROUP, write_energies
from dsp._kernels.fill import is_valid, void_fill
from dsp._kernels.jit import Flags2, Samples, Single1, Single2, Single3, kernel

_BINS_AT_A_TIME = 256  # Their sums stay in the cache, and their cells are runs long enough to prefetch.


@kernel
def valid_energies(x: Samples, fill_history: Single1) -> Single1:
    """Each snapshot's energy, or 0 if it is invalid or fill."""
    energies = np.empty(len(x) + GROUP, np.float32)
    write_energies(x, energies)
    void_fill(x, energies, fill_history, 0)
    for n in range(len(x)):
        energies[n] = energies[n] if is_valid(energies[n]) else np.float32(0)
    return energies[: len(x)]


@kernel
def trimmed_means(energies: Single1, stretch: int, trim: float, rounds: int) -> Single1:
    """Each stretch's mean of the energies above 0. A round drops those `trim` times the last mean."""
    means = np.empty(-(-len(energies) // stretch), np.float32)
    for number in range(len(means)):
        own, ceiling = energies[number * stretch : (number + 1) * stretch], np.float32(np.inf)
        for _ in range(1 + rounds):
            total, kept = np.float32(0), np.float32(0)
            for n in range(len(own)):
                is_kept = (own[n] < ceiling) & (own[n] > 0)
                total += own[n] if is_kept else np.float32(0)
                kept += np.float32(is_kept)
            means[number] = total / np.maximum(kept, np.float32(1))
            ceiling = np.float32(trim) * means[number]
    return means


@kernel
def blank_into(
    x: Samples, energies: Single1, ceilings: Single1, stretch: int, dc: Single1, planes: Single2, at: int
) -> tuple[int, int]:
    """Copy x to a row of (re, im) pairs for each sensor, from snapshot `at`.

    A snapshot is replaced by `dc` if its energy is 0, or over its stretch's ceiling. Returns both counts.
    """
    sensors, invalid, blanked = x.shape[1] // 2, 0, 0
    pairs, rows, dc_pairs = x.view(np.int64).reshape(-1), planes.view(np.int64), dc.view(np.int64)
    for number, ceiling in enumerate(ceilings):
        first = number * stretch
        own = energies[first : first + stretch]
        for m in range(sensors):
            row = rows[m, at + first :]
            for n in range(len(own)):
                row[n] = pairs[np.uint64((first + n) * sensors + m)]
        for n in range(len(own)):
            if not 0 < own[n] <= ceiling:
                invalid, blanked = invalid + (own[n] == 0), blanked + (own[n] > 0)
                for m in range(sensors):
                    rows[m, at + first + n] = dc_pairs[m]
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
def gather(cells: Single3, first_bin: int, is_own: Flags2, phasors: Single1) -> Single2:
    """The snapshots of the marked (slot, bin) tiles in order of time, each times its frame's phasor."""
    (frames, sensors, _), (slots, bins), count = cells.shape, is_own.shape, 0
    out = np.empty((frames * bins, 2 * sensors), np.float32)
    for frame in range(frames):
        cos, sin, own = phasors[2 * frame], phasors[2 * frame + 1], is_own[frame * slots // frames]
        for at in range(bins):
            if own[at]:
                column = np.uint64(2 * (first_bin + at))
                for m in range(sensors):
                    re, im = cells[frame, m, column], cells[frame, m, column + np.uint64(1)]
                    out[np.uint64(count), 2 * m] = cos * re - sin * im
                    out[np.uint64(count), 2 * m + 1] = sin * re + cos * im
                count += 1
    return out[:count]
