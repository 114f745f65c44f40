"""One source through time, and which of its overlapping measurements count as evidence."""

import math
from collections import deque
from collections.abc import Hashable
from typing import Any, NamedTuple

from dsp._angles import Z95, wrapped
from dsp._tracks.measurement import TrackMeasurement
from dsp._tracks.motion import Course, Motion, Reading

_OVERLAP_TOLERANCE = 0.02  # Of a window. Those that are meant to abut may overlap by rounding.
# Of a window: one burst can lie across two that are nearer than this. Halved, 2 more of 297 trials go wrong;
# doubled, half of the tracks start later.
_SEPARATE_SHARE = 0.25
# A second measurement confirms a source if the first predicted it this well. Doubled, stray bursts start a
# track in 4 of 12 trials, not 1.
_CONFIRMING_DEG = 10.0
# Of a window: the error of its time, if its source may have filled only some of it. Halved, the intervals of
# two sources side by side hold in 65%, not 94%; doubled, sources that take turns mix.
_TIME_STD_SHARE = 0.25
# The model error is the mean of so many windows', since it changes with the angle. Halved, a drive's interval
# is 25% narrower; doubled, 10% wider.
_MODEL_MEMORY = 16
# A model error in only one of so many windows, or more, is noise. Without this, intervals are 4% wider.
_MODEL_BY_CHANCE = 4
_UNUSUAL = 4.0  # Times the mean model variance, so an interval twice as wide as most.


class Span(NamedTuple):
    """The data that a result rests on. Times are in seconds, on any clock that never goes back."""

    start_s: float
    end_s: float
    frequency_hz: float | None = None
    width_hz: float = 0.0
    frame: Hashable = None
    """Only angles and frequencies in the same frame are compared."""

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def is_on(self, other: "Span") -> bool:
        """Whether the two are on one channel: a band of their mean width, about either's centre, has both."""
        if self.frequency_hz is None or other.frequency_hz is None:
            return self.frame == other.frame and self.frequency_hz == other.frequency_hz
        mean_width_hz = (self.width_hz + other.width_hz) / 2
        return self.frame == other.frame and abs(self.frequency_hz - other.frequency_hz) <= mean_width_hz / 2


class State(NamedTuple):
    angle: float
    """In degrees, and not wrapped."""
    rate: float
    half_width: float | None
    """Of the 95% interval, with the array's error. None for a method that has no MSE."""


class Track:
    """It keeps only measurements that do not overlap. One that does counts until the next comes."""

    def __init__(self, measurement: TrackMeasurement, span: Span, onset_s: float) -> None:
        """The source was not there until `onset_s`."""
        self.id: int | None = None
        self.first_s, self.heard = max(span.start_s, onset_s), span
        self._is_silent = self._was_predicted = False
        self._has_mse = measurement.stated_variance is not None
        self._first, self._onset_s = span, onset_s  # The first of the measurements that agree.
        self._model_variance, self._model_variances = 0.0, deque[float](maxlen=_MODEL_MEMORY)
        self._before: Motion | None = None  # As it was before the last kept measurement.
        self._kept: Motion  # With it.
        self._motion: Motion  # With the newest measurement too.
        self._last: Reading = self._reading(measurement, span, measurement.angle)
        self._keep(measurement, self._last, span)

    def __repr__(self) -> str:
        angle, rate, half_width = self.state(self.heard.end_s)
        error = "" if half_width is None else f" ± {half_width:.2f}°"
        heard = f"heard from {self.first_s:.1f} to {self.heard.end_s:.1f} s"
        return f"<Track {self.id}: {angle:+.2f}°{error}, turning {rate:+.2f}°/s, {heard}>"

    def to_dict(self) -> dict[str, Any]:
        """Its state when it was last heard, as JSON types."""
        angle, rate, half_width = self.state(self.heard.end_s)
        times = {"first_s": self.first_s, "last_s": self.heard.end_s, "frequency_hz": self.heard.frequency_hz}
        numbers = times | {"angle_deg": angle, "rate_deg_s": rate, "half_width_deg": half_width}
        finite = {
            name: float(each) for name, each in numbers.items() if each is not None and math.isfinite(each)
        }
        return {"id": self.id, **dict.fromkeys(numbers), **finite}

    @property
    def measured_s(self) -> float:
        return self._motion.time_s

    @property
    def is_confirmed(self) -> bool:
        """Whether it has been heard at two separate times, which agree."""
        is_separate = self.heard.start_s >= self._first.end_s + _SEPARATE_SHARE * self.heard.length_s
        return self._was_predicted and is_separate

    def runs_into(self, span: Span) -> bool:
        """Whether no silence lies between."""
        return not self._is_silent and span.start_s <= self.heard.end_s + _SEPARATE_SHARE * span.length_s

    def at(self, time_s: float) -> Course:
        return self._motion.at(time_s)

    def state(self, time_s: float, line_deg: float | None = None) -> State:
        """For a line array, `line_deg` is the angle of its boresight."""
        angle, rate, half_width = self._motion.interval(time_s)
        bias = 0.0 if line_deg is None else _line_bias(angle - line_deg, rate * self.heard.length_s)
        total = math.sqrt(half_width**2 + Z95**2 * self._model_variance + bias**2)
        return State(angle, rate, min(total, 180.0) if self._has_mse else None)

    def variance(self, measurement: TrackMeasurement) -> float:
        """Of a measurement, if it is this source's."""
        return max(measurement.total_variance, measurement.least_variance * self._motion.noise_factor)

    def hear(self, span: Span, onset_s: float) -> None:
        if self._is_silent:
            self._is_silent, self._onset_s = False, onset_s
        self.heard = span if span.end_s >= self.heard.end_s else self.heard

    def take(self, measurement: TrackMeasurement, span: Span, expected: float) -> None:
        kept, self._has_mse = self._kept_span, measurement.stated_variance is not None
        if span.end_s <= max(kept.end_s, span.start_s):
            return
        reading = self._reading(measurement, span, expected + wrapped(measurement.angle - expected))
        new_share = (span.end_s - kept.end_s) / span.length_s
        if new_share < 1 - _OVERLAP_TOLERANCE:
            self._motion, self._taken_s = self._kept.after(reading, new_share), span.end_s
        else:
            self._was_predicted = abs(reading.angle - expected) <= _CONFIRMING_DEG
            self._first = self._first if self._was_predicted else span
            # After a silence, the last measurement of a transmission is kept too.
            has_more = self._motion is not self._kept and span.start_s > self._taken_s
            self._before = self._motion.mixed() if has_more else self._kept
            self._keep(measurement, reading, span)

    def coast(self) -> None:
        """Hold the course that the kept measurements give, which the newest may already have changed."""
        self._motion = self._kept

    def miss(self) -> None:
        """The source has stopped, so it may have filled only the start of its last windows."""
        if not self._is_silent:
            self._is_silent = True
            self._update(self._last._replace(time_std_s=_TIME_STD_SHARE * self._kept_span.length_s))

    def turn(self, angle: float) -> None:
        self._before = self._before and self._before.turned(angle)
        self._kept, self._motion = self._kept.turned(angle), self._motion.turned(angle)
        self._last = self._last._replace(angle=self._last.angle + angle)

    def _reading(self, measurement: TrackMeasurement, span: Span, angle: float) -> Reading:
        late_s = (self._onset_s - span.start_s) / 2  # The middle of a source that began within the span.
        time_std_s = max(late_s, _TIME_STD_SHARE * span.length_s if measurement.may_be_fragment else 0.0)
        # Far more model error than is usual, as when two talkers blend, is this window's own and so is noise.
        is_judged = self._model_variances and not measurement.is_moving
        own = max(measurement.model_variance - _UNUSUAL * self._model_variance, 0.0) if is_judged else 0.0
        stated = None if measurement.stated_variance is None else measurement.stated_variance + own
        return Reading(span.middle_s, angle, measurement.least_variance + own, stated, time_std_s)

    def _keep(self, measurement: TrackMeasurement, reading: Reading, span: Span) -> None:
        self._kept_span, self._last, self._taken_s = span, reading, span.end_s
        self._update(reading)
        variances = self._model_variances
        if not measurement.is_moving:
            variances.append(measurement.model_variance)
            is_chance = len(variances) >= _MODEL_BY_CHANCE and variances.count(0.0) == len(variances) - 1
            self._model_variance = 0.0 if is_chance else sum(variances) / len(variances)
        elif not variances:
            self._model_variance = measurement.model_variance

    def _update(self, reading: Reading) -> None:
        before = self._before
        self._kept = self._motion = before.after(reading).mixed() if before else Motion.first(reading)


def _line_bias(aoa_deg: float, path_deg: float) -> float:
    """A line array averages a path's sines. That is off by tan θ·path²/24, and by half the path at most."""
    return min(abs(math.tan(math.radians(aoa_deg)) * math.radians(path_deg)) / 24, 0.5) * path_deg
