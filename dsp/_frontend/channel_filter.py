"""Mixing one channel down to zero, filtering and decimating it, with state kept across blocks."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._checks import finite, positive
from dsp._kernels.conditioning import decimate, mix

MAX_NARROWING = 50_000  # The filter then has 630,000 taps.
_STOPBAND_DB = 80  # More than the range of a 12-bit receiver.
_PASS, _STOP, _OUTPUT_RATE = 0.35, 0.75, 1.25  # In bandwidths. What aliases stays outside the channel.
_CHUNK = 2048  # Snapshots mixed at a time, so that they are filtered while still in the cache.


def decimation(sample_rate_hz: float, bandwidth_hz: float) -> int:
    narrowing = positive("sample_rate_hz", sample_rate_hz) / positive("bandwidth_hz", bandwidth_hz)
    if not 1 <= narrowing <= MAX_NARROWING:
        raise ValueError(
            f"bandwidth_hz must be from {sample_rate_hz / MAX_NARROWING:g} to the sample rate, "
            f"{sample_rate_hz:g}, not {bandwidth_hz:g}"
        )
    return max(int(narrowing / _OUTPUT_RATE), 1)


def low_pass(bandwidth: float) -> NDArray[np.float32]:
    """Kaiser's window design, for a bandwidth in cycles a sample."""
    length = math.ceil((_STOPBAND_DB - 7.95) / (14.36 * (_STOP - _PASS) * bandwidth)) | 1
    cutoff = min((_PASS + _STOP) / 2 * bandwidth, 0.5)
    taps = np.sinc(2 * cutoff * (np.arange(length) - length // 2))
    taps *= np.kaiser(length, 0.1102 * (_STOPBAND_DB - 8.7))
    return (taps / taps.sum()).astype(np.float32)


class ChannelFilter:
    """Nothing comes out until the taps are full: a part-filled filter would let the neighbours in."""

    def __init__(self, sensors: int, sample_rate_hz: float, offset_hz: float, bandwidth_hz: float) -> None:
        self.factor = decimation(sample_rate_hz, bandwidth_hz)
        if abs(finite("offset_hz", offset_hz)) > sample_rate_hz / 2:
            raise ValueError(
                f"offset_hz is {offset_hz:g}, outside the input's band of ±{sample_rate_hz / 2:g} Hz: "
                "it counts from the centre frequency"
            )
        self._taps = low_pass(bandwidth_hz / sample_rate_hz)
        self._cycles_per_snapshot = -offset_hz / sample_rate_hz
        # An odd number of cache lines keeps the rows from evicting each other.
        columns = ((2 * len(self._taps) + _CHUNK) // 16 + 1 | 1) * 16
        self._planes = np.empty((2 * sensors, columns), np.float32)
        self.memory_bytes = self._planes.nbytes
        self.reset()

    def reset(self) -> None:
        self._start = self._end = 0
        self._cycles = 0.0

    def process(self, floats: NDArray[np.float32]) -> NDArray[np.float32]:
        pieces = [self._process_chunk(floats[at : at + _CHUNK]) for at in range(0, len(floats), _CHUNK)]
        return np.concatenate(pieces) if pieces else floats

    def _process_chunk(self, floats: NDArray[np.float32]) -> NDArray[np.float32]:
        if self._end + len(floats) > self._planes.shape[1]:
            held = self._end - self._start
            self._planes[:, :held] = self._planes[:, self._start : self._end]
            self._start, self._end = 0, held
        mix(floats, self._cycles, self._cycles_per_snapshot, self._planes, self._end)
        self._cycles = (self._cycles + self._cycles_per_snapshot * len(floats)) % 1
        self._end += len(floats)
        count = max((self._end - self._start - len(self._taps)) // self.factor + 1, 0)
        out = decimate(self._planes, self._taps, self._start, self.factor, count)
        self._start += count * self.factor
        return out
