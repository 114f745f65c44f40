"""An array's heading at any time, from the readings so far. Time counts snapshots, lost ones included."""

import bisect
import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.options import Options

STILL_DEG = 0.05  # A turn that is smaller is lost in a bearing's noise.

_MOST_POINTS = 4096  # Beyond this, every other one of the older half is dropped.
# Of the time between readings: a turn that is not confirmed by then is taken to have ended. Halved, a steady
# turn's error grows from 0.05° to 4°.
_OVERDUE = 1.5


class Series:
    """A bounded list of points, whose times never fall."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.values: list[float] = []

    def add(self, time: float, value: float) -> None:
        self.times.append(time)
        self.values.append(value)
        if len(self.times) > _MOST_POINTS:
            del self.times[1 : _MOST_POINTS // 2 : 2], self.values[1 : _MOST_POINTS // 2 : 2]

    def forget(self, before: float, spare: int = 1) -> None:
        """Drop the points up to a time, but for the last few."""
        old = max(bisect.bisect_right(self.times, before) - spare, 0)
        del self.times[:old], self.values[:old]


class Hypotheses(NamedTuple):
    """The heading at some times under each explanation of the readings, in degrees and not wrapped."""

    likeliest: NDArray[np.float64]
    std: NDArray[np.float64]
    """How far off that may be, where it runs ahead of the readings."""
    corrected: NDArray[np.float64]
    """The heading, if each lone change only put a wrong reading right."""
    jumping: NDArray[np.float64]
    """If each lone change was a jump, at the time of its reading."""
    ended: NDArray[np.float64]
    """If the turn ended at the last reading."""
    continued: NDArray[np.float64]
    """If it kept its latest rate."""

    def possibilities(self) -> list[tuple[NDArray[np.float64], NDArray[np.float64]]]:
        """Each with its standard deviation, the likeliest first."""
        sure = [(each, 0 * self.std) for each in (self.corrected, self.jumping)]
        return [(self.likeliest, self.std), *sure, (self.ended, self.std), (self.continued, self.std)]


class Headings:
    """Readings are joined by straight lines, and a turn is continued until the next reading is overdue."""

    def __init__(self, heading_deg: float | None, longest_gap: float) -> None:
        """Readings more than `longest_gap` apart say nothing of a rate of turn."""
        self._readings, self._longest_gap = Series(), longest_gap
        self._rate = self._latest_rate = self._rate_std = 0.0
        self._due = self.changed_at = -math.inf
        self.add(0, heading_deg)

    def add(self, time: float, heading_deg: float | None) -> None:
        """None forgets them all."""
        times, values = self._readings.times, self._readings.values
        if heading_deg is None or not times or (len(times) == 1 and time <= times[0]):
            self._readings, self._rate, self._due, self.changed_at = Series(), 0.0, -math.inf, -math.inf
            if heading_deg is not None:
                self._readings.add(time, heading_deg)
            return
        change, time = math.remainder(heading_deg - values[-1], 360), max(time, times[-1])
        change *= abs(change) > 1e-9  # Unwrapping rounds.
        if time == times[-1] or (not change and values[-2:-1] == values[-1:]):
            times[-1], values[-1] = time, values[-1] + change
        else:
            self._readings.add(time, values[-1] + change)
        self._rate, self._due = 0.0, -math.inf
        if change:
            self.changed_at = time
            self._measure_rate()

    def _measure_rate(self) -> None:
        """Take the slower of the last two rates, so that neither a jump nor a jitter is continued."""
        times, values = self._readings.times[-3:], self._readings.values[-3:]
        gaps = [after - before for before, after in itertools.pairwise(times)]
        if not gaps or gaps[-1] > self._longest_gap:
            return
        before = (values[1] - values[0]) / gaps[0] if len(gaps) > 1 else 0.0
        self._latest_rate = latest = (values[-1] - values[-2]) / gaps[-1]
        self._rate = min(before, latest, key=abs) if before * latest > 0 else 0.0
        self._rate_std = abs(latest - before)
        self.changed_at = self._due = times[-1] + _OVERDUE * gaps[-1]

    def forget(self, before: float) -> None:
        self._readings.forget(before, spare=3)

    def unconfirmed_since(self, now: float) -> float:
        """The time of the last reading, if more are to be expected. A turn may have begun since."""
        times = self._readings.times
        return times[-1] if len(times) > 1 and now - times[-1] <= self._longest_gap else math.inf

    def corners(self, start: float, end: float) -> list[float]:
        """The times between these two at which the expected heading may bend or jump, in order."""
        times = self._readings.times
        read = times[bisect.bisect_right(times, start) : bisect.bisect_left(times, end)]
        return [*read, self._due] if start < self._due < end else read

    def expected(self, time: float) -> float | None:
        """The likeliest heading, as `hypotheses` gives it for many times at once."""
        times, values = self._readings.times, self._readings.values
        if not values:
            return None
        if time >= times[-1]:
            return values[-1] + (self._rate * (time - times[-1]) if time <= self._due else 0.0)
        last = max(bisect.bisect_right(times, time) - 1, 0)
        if time < times[0] or times[last + 1] - times[last] > self._longest_gap:
            return values[last]
        share = (time - times[last]) / (times[last + 1] - times[last])
        return values[last] + share * (values[last + 1] - values[last])

    def hypotheses(self, times: NDArray[np.float64], now: float) -> Hypotheses:
        read_at, read = np.array(self._readings.times, float), np.array(self._readings.values)
        gaps, changes = np.diff(read_at), np.diff(read)
        is_close = gaps <= self._longest_gap
        turning = np.concatenate([[False], is_close & (changes != 0), [False]])
        is_lone = ~is_close | ~(turning[:-2] | turning[2:])
        following = np.searchsorted(read_at, times, side="right")
        held = read[np.maximum(following - 1, 0)]
        lines = np.where(np.r_[True, is_close, True][following], np.interp(times, read_at, read), held)
        jumps = np.where(np.r_[False, is_lone, False][following], held, lines)
        to_come = np.cumsum(np.r_[0, changes * is_lone, 0][::-1])[::-1][following]
        ahead = np.maximum(times - read_at[-1], 0) * (now <= self._due)
        onward = self._rate * ahead
        return Hypotheses(
            likeliest=lines + onward,
            std=self._rate_std * ahead,
            corrected=jumps + onward + to_come,
            jumping=jumps + onward,
            ended=lines,
            continued=lines + self._latest_rate * ahead,
        )


def facing(options: Options, heading_deg: float | None) -> Options:
    is_same = heading_deg == options.heading_deg
    return options if is_same else dataclasses.replace(options, heading_deg=heading_deg)
