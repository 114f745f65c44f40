"""The hot loop: sort snapshots into energy bins, and keep a count and Σxxᴴ for each bin.

A weight depends on a snapshot only through its energy ‖x‖², so every ω is a weighted sum over
the bins, and can be chosen afterwards. A bin's code is the exponent and top two mantissa bits of
the energy as a float32: four bins an octave, from 2⁻¹⁰⁰ to 2¹⁰⁰. Code 0 marks an invalid snapshot.

`x` is always a complex64 block viewed as floats: (snapshot, 2·sensor). A bin's Hermitian sum is
packed into one real matrix, Re + Im, flattened.
"""

import math

import numpy as np

from .jit import Count1, Count2, Index1, Real1, Real2, Real3, Samples, Single1, Single2, helper, kernel
from .simd import add_tile, float_bits, sum_squares

BINS = 800
_CODE_OFFSET = (127 - 100) * 4
_FLUSH_SNAPSHOTS = 4096  # float32 sums stay good to about 1e-6 over this many.
_CACHE_LINE_FLOATS = 16


@helper
def _code(energy: np.float32) -> int:
    code = np.int32(float_bits(energy) >> np.uint32(21)) - np.int32(_CODE_OFFSET)
    return code if 0 < code < BINS else 0  # type: ignore[return-value]


@helper
def _padded_tail(x: Samples) -> tuple[int, Single2]:
    """Vector loads read past a snapshot, so the last few are worked on in a copy with room to spare."""
    snapshots, floats = x.shape
    spare = 16 // floats + 1
    start = max(0, snapshots - spare)
    tail = np.zeros((2 * spare, floats), np.float32)
    for n in range(start, snapshots):
        for k in range(floats):
            tail[n - start, k] = x[n, k]
    return start, tail


@helper
def _energies(x: Samples, first: int, count: int, out: Single1, out_first: int) -> None:
    floats = x.shape[1]
    energies = out[out_first:]
    if floats <= 8:
        for n in range(count):
            energies[n] = sum_squares(x, (first + n) * floats, floats, 4)
    elif floats <= 16:
        for n in range(count):
            energies[n] = sum_squares(x, (first + n) * floats, floats, 8)
    else:
        for n in range(count):
            energy = np.float32(0)
            for k in range(0, floats, 16):
                energy += sum_squares(x, (first + n) * floats + k, floats - k, 8)
            energies[n] = energy


@kernel
def classify(x: Samples, gain: float) -> tuple[Index1, int, float]:
    """Each snapshot's bin code, the number of invalid ones, and the gain.

    The gain, between 1/2 and 2, shifts the bin edges. Given as 0 it is set from the first valid
    snapshot, so that scaling the input moves no snapshot into other company.
    """
    snapshots = len(x)
    energies = np.empty(snapshots, np.float32)
    start, tail = _padded_tail(x)
    _energies(x, 0, start, energies, 0)
    _energies(tail, 0, snapshots - start, energies, start)
    if gain == 0:
        for energy in energies:
            if _code(energy):
                gain = 0.69 / math.frexp(np.float64(energy))[0]
                break
    codes = np.empty(snapshots, np.uint16)
    invalid = 0
    for n in range(snapshots):
        code = _code(energies[n] * np.float32(gain))
        codes[n] = code
        invalid += code == 0
    return codes, invalid, gain


@helper
def _tile_width(sensors: int) -> int:
    return 4 if sensors <= 4 else 8


@helper
def _add_snapshots(x: Samples, first: int, codes: Index1, pending: Single1, counts: Count1) -> None:
    floats = x.shape[1]
    if floats <= 8:
        for n in range(len(codes)):
            at = (first + n) * floats
            add_tile(pending, 16 * codes[n], x, at, at, 4)
            counts[codes[n]] += 1
    elif floats <= 16:
        for n in range(len(codes)):
            at = (first + n) * floats
            add_tile(pending, 64 * codes[n], x, at, at, 8)
            counts[codes[n]] += 1
    else:
        tiles = (floats + 15) // 16
        for n in range(len(codes)):
            at = (first + n) * floats
            tile = 64 * tiles * tiles * codes[n]
            for i in range(tiles):
                for j in range(tiles):
                    add_tile(pending, tile, x, at + 16 * i, at + 16 * j, 8)
                    tile += 64
            counts[codes[n]] += 1


@helper
def _flush(pending: Single1, fresh: Count1, counts: Count1, sums: Real2, sensors: int) -> None:
    """Move the float32 tiles into the float64 sums. A bin's sum is undefined until it has a count."""
    width = _tile_width(sensors)
    tiles = (sensors + width - 1) // width
    size = (tiles * width) ** 2
    for code in range(1, BINS):
        if fresh[code] == 0:
            continue
        source, target = pending[code * size : (code + 1) * size], sums[code]
        if counts[code] == 0:
            for k in range(len(target)):
                target[k] = 0.0
        for i in range(sensors):
            row = (i // width * tiles * width + i % width) * width
            for tile in range(tiles):
                for j in range(min(width, sensors - tile * width)):
                    target[np.uint64(i * sensors + tile * width + j)] += source[
                        np.uint64(row + tile * width * width + j)
                    ]
        for k in range(size):
            source[k] = 0.0
        counts[code] += fresh[code]
        fresh[code] = 0


def new_scratch(sensors: int) -> Single1:
    """Working space for `accumulate`, which leaves it ready for the next call."""
    side = 4 if sensors <= 4 else -(-sensors // 8) * 8
    return np.zeros(BINS * side * side + _CACHE_LINE_FLOATS, np.float32)


@kernel
def accumulate(x: Samples, codes: Index1, scratch: Single1, counts: Count1, sums: Real2) -> None:
    """Add the snapshots to their bins' `counts` and packed `sums`."""
    pending = scratch[np.int64(-(scratch.ctypes.data // 4)) % _CACHE_LINE_FLOATS :]
    fresh = np.zeros(BINS, np.int64)
    start, tail = _padded_tail(x)
    _add_snapshots(tail, 0, codes[start:], pending, fresh)
    for first in range(0, max(start, 1), _FLUSH_SNAPSHOTS):
        _add_snapshots(x, first, codes[first : min(first + _FLUSH_SNAPSHOTS, start)], pending, fresh)
        _flush(pending, fresh, counts, sums, x.shape[1] // 2)


@kernel
def reserve(x: Samples, codes: Index1, room: Count1, kept: Single2, kept_codes: Index1, filled: int) -> int:
    """Append to `kept` the snapshots whose bins still have `room`. Returns the new fill."""
    for n in range(len(codes)):
        if room[codes[n]] > 0:
            room[codes[n]] -= 1
            kept_codes[filled] = codes[n]
            for k in range(x.shape[1]):
                kept[filled, k] = x[n, k]
            filled += 1
    return filled


@kernel
def merge(counts: Count2, sums: Real3) -> tuple[Index1, Real1, Real1, Real2]:
    """Add up the parts of a window, and keep the occupied bins, weakest first.

    Returns each code's place among them, and their counts, mean energies and packed sums.
    """
    parts, _, cells = sums.shape
    sensors = round(math.sqrt(cells))
    totals = np.zeros(BINS, np.int64)
    for part in range(parts):
        for code in range(BINS):
            totals[code] += counts[part, code]
    places = np.empty(BINS, np.uint16)
    occupied = 0
    for code in range(BINS):
        places[code] = occupied
        occupied += totals[code] > 0
    merged_counts, energies, merged = np.zeros(occupied), np.zeros(occupied), np.zeros((occupied, cells))
    for code in range(BINS):
        if totals[code] == 0:
            continue
        place = places[code]
        for part in range(parts):
            if counts[part, code]:
                for k in range(cells):
                    merged[place, k] += sums[part, code, k]
        merged_counts[place] = totals[code]
        for i in range(sensors):
            energies[place] += merged[place, i * (sensors + 1)] / totals[code]
    return places, merged_counts, energies, merged
