"""DC removal, impulse blanking, mixing and decimation. Each keeps its state in arrays that it is handed."""

import cmath
from typing import NamedTuple

import numpy as np

from dsp._kernels.binning import SHORTEST_FILL, is_fill
from dsp._kernels.jit import Count2, Real1, Samples, Single1, Single2, kernel

_LEVEL_STEP = 1 / 128  # The level follows a 30 dB rise in 900 snapshots.
_DC_STEP = 1 / 8192  # The estimate's own noise is then 42 dB below the input's.
_SETTLING = 4  # At the start the level's step is this over the snapshots seen, so it soon finds the median.
_LEAST_ENERGY, _MOST_ENERGY = 1e-30, 1e30  # About the range of the energy bins.


class Cleaning(NamedTuple):
    remove_dc: bool
    limit: float
    """An impulse has over this many times the running median energy."""
    longest: int
    """So many of an impulse's first snapshots are zeroed."""


class Cleaned(NamedTuple):
    floats: Single2
    invalid: int
    blanked: int


@kernel
def clean(x: Samples, state: Real1, dc: Real1, cleaning: Cleaning) -> Cleaned:
    """A copy with invalid snapshots, fill and impulses zeroed. An impulse never moves the DC estimate.

    `state` is (median energy, snapshots seen, snapshots in the DC estimate, length of the impulse so far,
    a checksum of the last snapshot, how many in a row have had it, whether any two have differed).
    """
    remove_dc, limit, longest = cleaning
    out = np.empty(x.shape, np.float32)
    factors = 1 / (np.arange(x.shape[1]) + np.pi)  # No sum of whole multiples of these is zero.
    level, seen, averaged, run = state[0], state[1], state[2], state[3]
    last_checksum, repeats, varied = state[4], state[5], state[6] > 0
    invalid = blanked = 0
    for n in range(len(x)):
        raw = energy = checksum = 0.0
        for k in range(x.shape[1]):
            value = np.float64(x[n, k])
            raw += value * value
            checksum += value * factors[k]
            energy += (value - dc[k]) ** 2
            out[n, k] = value - dc[k]
        keep = _LEAST_ENERGY < raw < _MOST_ENERGY
        repeats, last_checksum = repeats + 1 if checksum == last_checksum else 1.0, checksum
        varied = varied or (repeats == 1 and seen > 0)
        if keep and repeats >= SHORTEST_FILL and is_fill(x, n, varied):
            keep = False
            for earlier in range(max(n + 1 - SHORTEST_FILL, 0), n if repeats == SHORTEST_FILL else 0):
                invalid += 1
                for k in range(x.shape[1]):
                    out[earlier, k] = 0.0
        if keep:
            seen += 1
            if seen <= 2:  # The first energy still holds the DC.
                level = energy if energy > 0 else raw
            step = 1 + (_LEVEL_STEP if seen * _LEVEL_STEP > _SETTLING else _SETTLING / seen)
            run = run + 1 if energy > limit * level else 0.0
            level = max(level * (step if energy > level else 1 / step), _LEAST_ENERGY)
            if run:
                keep = run > longest
                blanked += not keep
            elif remove_dc:
                averaged += 1
                share = max(1 / averaged, _DC_STEP)
                for k in range(x.shape[1]):
                    dc[k] += share * out[n, k]
        else:
            invalid += 1
        if not keep:
            for k in range(x.shape[1]):
                out[n, k] = 0.0
    state[0], state[1], state[2], state[3] = level, seen, averaged, run
    state[4], state[5], state[6] = last_checksum, repeats, varied
    return Cleaned(out, invalid, blanked)


@kernel
def mix(x: Samples, cycles: float, cycles_per_snapshot: float, planes: Single2, at: int) -> None:
    """Write x·exp(j2π(cycles + n·cycles_per_snapshot)) to the (2·sensor, time) `planes`, from column `at`."""
    phasor, turn = cmath.exp(2j * np.pi * cycles), cmath.exp(2j * np.pi * cycles_per_snapshot)
    cos, sin = np.empty(len(x), np.float32), np.empty(len(x), np.float32)
    for n in range(len(x)):
        cos[n], sin[n] = phasor.real, phasor.imag
        phasor *= turn
    for k in range(0, x.shape[1], 2):
        real, imaginary = planes[k, at:], planes[k + 1, at:]
        for n in range(len(x)):
            re, im = x[n, np.uint64(k)], x[n, np.uint64(k + 1)]
            real[n], imaginary[n] = re * cos[n] - im * sin[n], re * sin[n] + im * cos[n]


@kernel
def decimate(planes: Single2, taps: Single1, first: int, factor: int, count: int) -> Single2:
    """`count` snapshots: the taps' dot products with the planes, from column `first` in steps of `factor`."""
    out = np.empty((count, len(planes)), np.float32)
    for k in range(0, len(planes), 2):
        for n in range(count):
            real, imaginary = planes[k, first + n * factor :], planes[k + 1, first + n * factor :]
            re = im = np.float32(0)
            for t in range(len(taps)):
                re += taps[t] * real[t]
                im += taps[t] * imaginary[t]
            out[n, k], out[n, k + 1] = re, im
    return out


@kernel
def count_near_rail(x: Samples, parts: int) -> Count2:
    """For each channel of `parts` columns: how many sizes are within 1% of its largest, and within 5%."""
    channels = x.shape[1] // parts
    counts, sizes = np.zeros((channels, 2), np.int64), np.empty(len(x) * parts, np.float32)
    for channel in range(channels):
        for part in range(parts):
            column = sizes[part * len(x) :]
            for n in range(len(x)):
                size = abs(x[n, np.uint64(channel * parts + part)])
                column[n] = size if size < np.float32(np.inf) else np.float32(0)
        # Sizes order as their bits do, and a maximum of integers vectorises.
        bits, largest = sizes.view(np.int32), np.zeros(1, np.int32)
        top = np.int32(0)
        for n in range(len(bits)):
            top = max(top, bits[n])
        largest[0] = top
        rail = largest.view(np.float32)[0]
        at_rail = near = 0
        for n in range(len(sizes)):
            at_rail += sizes[n] > np.float32(0.99) * rail
            near += sizes[n] > np.float32(0.95) * rail
        counts[channel, 0], counts[channel, 1] = at_rail, near
    return counts
