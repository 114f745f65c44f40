"""What an uncertain heading adds to a bearing's total interval."""

import dataclasses
import math
from collections import deque

import numpy as np

import dsp

Z95 = 1.96

_READINGS = 1024
_BASELINE_S = 0.3  # For a rate of turn. Over less, a compass's jitter would pass for one.
_STEP_S = 0.05  # A faster compass's readings are thinned to this.
_WITHIN = np.linspace(0, 1, 16)


class Turns:
    """Recent headings by the index of the snapshots, to tell how fast the array was turning."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, float]] = deque(maxlen=_READINGS)  # Not wrapped.
        self._turned_at = -math.inf

    def add(self, index: int, heading_deg: float, rate_hz: float) -> None:
        readings = self._readings
        if readings:
            last_index, last_deg = readings[-1]
            change = math.remainder(heading_deg - last_deg, 360)
            index, heading_deg = max(index, last_index), last_deg + change
            if abs(change) > 1e-9:
                self._turned_at = index
            if len(readings) > 1 and last_index - readings[-2][0] < _STEP_S * rate_hz:
                readings.pop()
        readings.append((index, heading_deg))

    def rate_deg_s(self, start: int, end: int, rate_hz: float) -> float:
        """Return the RMS between two indices. After the last reading, the last rate is taken to hold."""
        baseline = _BASELINE_S * rate_hz
        if not self._readings or self._turned_at <= min(start, self._readings[-1][0]) - baseline:
            return 0.0
        indices, headings = np.array(self._readings).T
        times = np.minimum(start + (end - start) * _WITHIN, indices[-1])
        changes = np.interp(times, indices, headings) - np.interp(times - baseline, indices, headings)
        return math.sqrt(np.mean(changes**2)) / _BASELINE_S


def widened(result: dsp.Result, doubt_deg: float) -> dsp.Result:
    """Add a standard deviation to every total interval, as `model_error_deg` is added."""

    def interval(of: dsp.Result | dsp.Source) -> tuple[float, float] | None:
        if of.ci95_total_deg is None:
            return None
        below, above = (min(math.hypot(end - of.aoa_deg, Z95 * doubt_deg), 180) for end in of.ci95_total_deg)
        return of.aoa_deg - below, of.aoa_deg + above

    sources = tuple(dataclasses.replace(each, ci95_total_deg=interval(each)) for each in result.sources)
    return dataclasses.replace(result, ci95_total_deg=interval(result), sources=sources)
