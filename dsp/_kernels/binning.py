"""The hot loop: sort snapshots into energy bins, and keep a count and Σxxᴴ for each bin.

A weight depends on a snapshot only through its energy ‖x‖², so every ω is a weighted sum over
the bins, and can be chosen afterwards. A bin's code is the exponent and top two mantissa bits of
the energy as a float32: four bins an octave, from 2⁻¹⁰⁰ to 2¹⁰⁰. Code 0 marks an invalid snapshot.

`x` is always a complex64 block viewed as floats: (snapshot, 2·sensor). A bin's Hermitian sum is
packed into one real matrix, Re + Im, flattened.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.fill import HAS_NOISE, LAST, void_fill
from dsp._kernels.jit import (
    Count1,
    Count2,
    Index1,
    Real1,
    Real2,
    Real3,
    Samples,
    Single1,
    Single2,
    helper,
    kernel,
)
from dsp._kernels.simd import eight_energies, float_bits, prefetch
from dsp._kernels.summing import add_one, count_codes, keep_first, sum_in_place, sum_sorted

BINS = 800
_CODE_OFFSET = (127 - 100) * 4  # A float32's exponent bias, less the octaves below 1.
_CODE_SHIFT = 21  # It leaves two of the 23 mantissa bits.
_FIRST_MANTISSA = 0.69  # Near the middle of the bin from 5/8 to 6/8, so rounding cannot move it to another.
_CHUNK_FLOATS = 2**16  # It fits the level 2 cache, and float32 sums over it stay good to about 1e-6.
_FEW_SENSORS = 8  # Beyond this, a snapshot's products take longer to store than to work out.
_SHORTEST_CHUNK = 1024  # Snapshots. With fewer, most bins would get too few to fill the vector loop.
GROUP = 8  # Snapshots whose energies are summed at once.
_AHEAD = 1024  # Floats: a page, since the processor's own prefetching stops at the end of each.
_OVERREAD = 2  # The most snapshots that a vector load reaches past its own.
_GAIN, _FILL_HISTORY = range(2)


def new_state(sensors: int, has_noise: bool = False) -> Single1:
    """What `classify` starts from: a gain, and what it takes to find fill.

    The gain, between 1/2 and 2, shifts the bin edges. It is set from the first valid snapshot, so that
    scaling the input moves no snapshot into other company.
    """
    state = np.zeros(_FILL_HISTORY + LAST + 2 * sensors, np.float32)
    state[_FILL_HISTORY + HAS_NOISE] = has_noise
    return state


class Bins(NamedTuple):
    """A window's occupied bins, weakest first."""

    places: Index1
    """Each occupied code's place in the arrays below."""
    counts: Real1
    energies: Real1
    """The mean of ‖x‖²."""
    sums: Real2
    """The packed Σxxᴴ."""


@helper
def _code(energy: np.float32) -> np.uint16:
    # Each cast stops numba from widening to 64 bits, which would halve the vectors.
    code = np.uint16(np.uint16(float_bits(energy) >> np.uint32(_CODE_SHIFT)) - np.uint16(_CODE_OFFSET))
    return code if code < np.uint16(BINS) else np.uint16(0)


@helper
def write_energies(x: Samples, out: Single1) -> None:
    """Each snapshot's ‖x‖². `out` needs `GROUP` places more than there are snapshots."""
    snapshots, floats = x.shape
    # Vector loads read past a snapshot, so the last few are worked on in a copy with room to spare.
    start = max(snapshots - _OVERREAD, 0) // GROUP * GROUP
    tail = np.zeros((2 * GROUP + _OVERREAD, floats), np.float32)
    for n in range(start, snapshots):
        for k in range(floats):
            tail[n - start, k] = x[n, k]
    for is_tail in range(2):  # One loop, so that it is compiled once.
        rows, own, count = x, out, start
        if is_tail:
            rows, own, count = tail, out[start:], snapshots - start
        for n in range(0, count, GROUP):
            for k in range(0, GROUP * floats, 16):
                prefetch(rows, n * floats + k + _AHEAD)
            if floats == 8:  # With a constant length there is no loop and no mask.
                eight_energies(own, n, rows, 8)
            else:
                eight_energies(own, n, rows, floats)


@kernel
def classify(x: Samples, state: Single1, codes: Index1) -> tuple[int, int, int]:
    """Write each snapshot's bin to `codes`. `state` is from `new_state`, and carries over between blocks.

    Returns how many snapshots are invalid; how many that came just before x have now proved to be fill; and
    the bin that those were given.
    """
    snapshots = len(x)
    energies = np.empty(snapshots + GROUP, np.float32)
    write_energies(x, energies)
    if state[_GAIN] == 0:
        for energy in energies[:snapshots]:
            if _code(energy):
                state[_GAIN] = _FIRST_MANTISSA / math.frexp(np.float64(energy))[0]
                break
    gain = state[_GAIN]
    first_code = int(np.int64(_code(energies[0] * gain))) if snapshots else 0
    earlier, _ = void_fill(x, energies, state[_FILL_HISTORY:], 0)
    for n in range(snapshots):
        codes[n] = _code(energies[n] * gain)
    least, invalid = np.uint16(1), 0
    for n in range(snapshots):  # Ten times as quick as the count.
        least = min(least, codes[n])
    if not least:
        for n in range(snapshots):
            invalid += codes[n] == 0
    return invalid, earlier if first_code else 0, first_code


@kernel
def accumulate(
    x: Samples, codes: Index1, counts: Count1, sums: Real2, keep: int, kept: Single2, kept_codes: Index1
) -> int:
    """Add the snapshots to their bins' `counts` and packed `sums`. A sum is undefined while its count is 0.

    Those among the first `keep` of their bin are also copied to `kept`. Returns how many were.
    """
    snapshots, floats = x.shape
    chunk, added, copied = max(_CHUNK_FLOATS // floats, _SHORTEST_CHUNK), np.empty(BINS, np.int64), 0
    for first in range(0, snapshots, chunk):
        rows, their_codes = x[first : first + chunk], codes[first : first + chunk]
        least, most = np.uint16(BINS), np.uint16(0)
        for n in range(len(rows)):  # Code 0 wraps round, and so is never the least.
            least, most = min(least, np.uint16(their_codes[n] - np.uint16(1))), max(most, their_codes[n])
        lowest, highest = int(np.int64(least)) + 1, int(np.int64(most))
        if not highest:
            continue
        count_codes(their_codes, lowest, highest, added)
        copied = keep_first(rows, their_codes, lowest, highest, added, counts, keep, kept, kept_codes, copied)
        for code in range(lowest, highest + 1):
            if added[code] and not counts[code]:
                for k in range(sums.shape[1]):
                    sums[np.uint64(code), k] = 0.0
            counts[code] += added[code]
        if first + chunk >= snapshots:  # Vector loads run on into the next snapshot, and the last has none.
            last, their_codes = their_codes[-1], their_codes[:-1]
            if last:
                added[last] -= 1
                add_one(x, snapshots - 1, sums[last])
        if floats <= 2 * _FEW_SENSORS:
            sum_in_place(rows, their_codes, lowest, highest, added, sums)
        else:
            sum_sorted(rows, their_codes, lowest, highest, added, sums)
    return copied


@kernel
def merge(counts: Count2, sums: Real3) -> Bins:
    """Add up the sub-windows of a window, which are the first axis."""
    sub_windows, _, cells = sums.shape
    sensors = round(math.sqrt(cells))
    totals, places, occupied = np.zeros(BINS, np.int64), np.zeros(BINS, np.uint16), 0
    for slot in range(sub_windows):
        for code in range(BINS):
            totals[code] += counts[slot, code]
    lowest, highest = BINS, 0
    for code in range(BINS):
        is_occupied = totals[code] != 0
        lowest, highest = min(lowest, code if is_occupied else BINS), max(highest, code * is_occupied)
        occupied += is_occupied
    merged_counts, energies, merged = np.zeros(occupied), np.zeros(occupied), np.zeros((occupied, cells))
    place = np.uint64(0)
    for code in range(lowest, highest + 1):
        own = np.uint64(code)
        if not totals[own]:
            continue
        for slot in range(sub_windows):
            if counts[slot, own]:
                for k in range(cells):
                    merged[place, k] += sums[slot, own, k]
        trace = 0.0
        for i in range(sensors):
            trace += merged[place, np.uint64(i * (sensors + 1))]
        places[own], merged_counts[place], energies[place] = place, totals[own], trace / totals[own]
        place += np.uint64(1)
    return Bins(places, merged_counts, energies, merged)
