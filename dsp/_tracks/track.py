"""One source through time, and which of its overlapping measurements count as evidence."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from dsp._angles import wrapped
from dsp._kernels.kalman import Course
from dsp._tracks.measurement import TrackMeasurement
from dsp._tracks.motion import Motion, Reading

_SLACK = 0.02  # Of a window. Two that share no more than this are independent.
_APART = 0.25  # Of a window. One burst can lie across two windows that are nearer than this.
_SURE_DEG = 10.0  # A second measurement confirms a source if the first foretold it this well.
_SHARED_MEMORY = 16  # Independent measurements. The array's error changes with the angle.
_BY_CHANCE = 4  # An error in only one of so many windows, or more, is noise: it shows in one in fifty.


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
        """Whether the two are on one channel."""
        if self.frequency_hz is None or other.frequency_hz is None:
            return self.frame == other.frame and self.frequency_hz == other.frequency_hz
        apart_hz = abs(self.frequency_hz - other.frequency_hz)
        return self.frame == other.frame and apart_hz <= (self.width_hz + other.width_hz) / 4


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
        self._is_silent = self._was_foretold = False
        self.has_error = measurement.stated is not None
        self._first, self._onset_s = span, onset_s  # The first of the measurements that agree.
        self._shared, self._errors = 0.0, deque[float](maxlen=_SHARED_MEMORY)
        self._before: Motion | None = None  # As it was before the last kept measurement.
        self._kept: Motion  # With it.
        self._motion: Motion  # With the newest measurement too.
        self._last: Reading = self._reading(measurement, span, measurement.angle)
        self._keep(measurement, self._last, span)

    @property
    def measured_s(self) -> float:
        return self._motion.time_s

    @property
    def is_confirmed(self) -> bool:
        """Whether it has been heard at two separate times, which agree."""
        return self._was_foretold and self.heard.start_s >= self._first.end_s + _APART * self.heard.length_s

    def runs_into(self, span: Span) -> bool:
        """Whether no silence lies between."""
        return not self._is_silent and span.start_s <= self.heard.end_s + _APART * span.length_s

    def at(self, time_s: float) -> Course:
        return self._motion.at(time_s)

    def state(self, time_s: float, line_deg: float | None = None) -> State:
        """For a line array, `line_deg` is the angle of its boresight."""
        angle, rate, reach = self._motion.reach(time_s)
        # A line averages a path's sines, whose mean is not the sine of its middle.
        path = rate * self.heard.length_s
        slope = 0.0 if line_deg is None else math.tan(math.radians(angle - line_deg))
        bend = min(abs(slope * math.radians(path)) / 24, 0.5) * path
        half = min(math.sqrt(reach**2 + self._shared + bend**2), 180.0)
        return State(angle, rate, half if self.has_error else None)

    def variance(self, measurement: TrackMeasurement) -> float:
        """Of a measurement, if it is this source's."""
        return max(measurement.total, measurement.least * self._motion.noise**2)

    def hear(self, span: Span, onset_s: float) -> None:
        if self._is_silent:
            self._is_silent, self._onset_s = False, onset_s
        self.heard = span if span.end_s >= self.heard.end_s else self.heard

    def take(self, measurement: TrackMeasurement, span: Span, expected: float) -> None:
        kept, self.has_error = self._kept_span, measurement.stated is not None
        if span.end_s <= max(kept.end_s, span.start_s):
            return
        reading = self._reading(measurement, span, expected + wrapped(measurement.angle - expected))
        share = (span.end_s - kept.end_s) / span.length_s
        if share < 1 - _SLACK:
            self._motion, self._taken_s = self._kept.after(reading, share), span.end_s
        else:
            self._was_foretold = abs(reading.angle - expected) <= _SURE_DEG
            self._first = self._first if self._was_foretold else span
            # After a silence, the last word on a transmission stands too.
            has_more = self._motion is not self._kept and span.start_s > self._taken_s
            self._before = self._motion.mixed() if has_more else self._kept
            self._keep(measurement, reading, span)

    def coast(self) -> None:
        """Hold the course that the kept measurements give, which the newest may already have bent."""
        self._motion = self._kept

    def miss(self) -> None:
        """The source has stopped, so it may have filled only the start of its last windows."""
        if not self._is_silent:
            self._is_silent = True
            self._settle(self._last._replace(vague_s=self._kept_span.length_s / 4))

    def turn(self, angle: float) -> None:
        self._before = self._before and self._before.turned(angle)
        self._kept, self._motion = self._kept.turned(angle), self._motion.turned(angle)
        self._last = self._last._replace(angle=self._last.angle + angle)

    def _reading(self, measurement: TrackMeasurement, span: Span, angle: float) -> Reading:
        vague_s = max((self._onset_s - span.start_s) / 2, measurement.may_be_part * span.length_s / 4)
        return Reading(span.middle_s, angle, measurement.least, measurement.stated, vague_s)

    def _keep(self, measurement: TrackMeasurement, reading: Reading, span: Span) -> None:
        self._kept_span, self._last, self._taken_s = span, reading, span.end_s
        self._settle(reading)
        errors = self._errors
        if not measurement.is_smeared:
            errors.append(measurement.shared)
            is_chance = len(errors) >= _BY_CHANCE and errors.count(0.0) == len(errors) - 1
            self._shared = 0.0 if is_chance else sum(errors) / len(errors)
        elif not errors:
            self._shared = measurement.shared

    def _settle(self, reading: Reading) -> None:
        before = self._before
        self._kept = self._motion = before.after(reading).mixed() if before else Motion.first(reading)
