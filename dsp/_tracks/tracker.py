"""Which source belongs to which track, and when a track starts and ends."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from dsp._angles import wrapped
from dsp._checks import positive, whole
from dsp._kernels.kalman import Course
from dsp._results.result import Result
from dsp._tracks.measurement import TrackMeasurement, joined
from dsp._tracks.track import Span, Track

_GATE = 4.0  # Standard deviations.
_NEAR_DEG = 3.0  # So near a track is always within its gate: real bearings jump by this much.
# A source may leave its predicted course this fast, in °/s, while it is heard and while it is silent.
# Any faster, and two that take turns would pass for one.
_STRAYS_HEARD, _STRAYS_SILENT = 25.0, 8.0
_MERGED_DEG = 25.0  # Two sources this near may be estimated as one.
_CROSSING_S = 3.0  # So long before and after they cross, at the most.
_PARTS_DEG = 12.0  # How far apart two parts of a source may lie, while its rate is unknown.
_SPLIT = 0.85  # Of its path in a window: how far apart the parts of one moving source may lie.


class _Forecast(NamedTuple):
    track: Track
    course: Course
    path: float
    """How far it surely moves within the span."""


class Tracker:
    """Joins the sources of successive results into tracks. It has no clock: each `Span` brings its times."""

    def __init__(
        self, timeout_s: float = 10.0, max_tracks: int = 64, ids: Iterator[int] | None = None
    ) -> None:
        self.timeout_s, self.max_tracks = positive("timeout_s", timeout_s), whole("max_tracks", max_tracks, 1)
        self.missed = 0
        """How often a source got no track, since there were `max_tracks` already."""
        self.ended: deque[Track] = deque()
        """The latest to have ended, `max_tracks` at the most."""
        self._tracks: list[Track] = []  # The oldest first, with those that have no id yet.
        self._ids, self._watched_s = ids or itertools.count(1), -math.inf

    @property
    def tracks(self) -> list[Track]:
        return [track for track in self._tracks if track.id is not None]

    def add_window(self, result: Result | None, span: Span) -> tuple[int | None, ...]:
        """Take all that a window holds, and return each source's track. What it lacks has fallen silent."""
        self.expire(span.end_s)
        onset_s, self._watched_s = self._watched_s, span.end_s
        forecasts = self._forecasts(span)
        owners = self._add(
            TrackMeasurement.all_in(result) if result else [], span, forecasts, min(onset_s, span.end_s)
        )
        for track, _, _ in forecasts:
            if track not in owners:
                track.miss()
        return tuple(track.id if track else None for track in owners)

    def add_transmission(self, result: Result, span: Span, is_sure: bool) -> tuple[int | None, ...]:
        """Take one that was heard throughout its span. With `is_sure`, it needs no other to start a track."""
        owners = self._add(TrackMeasurement.all_in(result), span, self._forecasts(span), -math.inf)
        if is_sure and owners and owners[0]:
            self._name(owners[0])
        return tuple(track.id if track else None for track in owners)

    def expire(self, now_s: float) -> None:
        for track in [each for each in self._tracks if now_s - each.heard.end_s > self.timeout_s]:
            self._end(track)

    def _forecasts(self, span: Span) -> list[_Forecast]:
        forecasts = []
        for track in self._tracks:
            if span.is_on(track.heard) and span.start_s - track.heard.end_s <= self.timeout_s:
                course = track.at(span.middle_s)
                speed = abs(course.rate) if abs(course.rate) > course.rate_std else 0.0
                forecasts.append(_Forecast(track, course, speed * span.length_s))
        return forecasts

    def _add(
        self, measurements: list[TrackMeasurement], span: Span, forecasts: list[_Forecast], onset_s: float
    ) -> list[Track | None]:
        matches = _match(measurements, span, forecasts)
        blurred = _blur(measurements, span, forecasts, matches) if len(forecasts) > 1 else set()
        owners = [match and match.track for match in matches]
        for track in blurred:
            track.coast()
        for track, course, _ in forecasts:
            if parts := [each for each, owner in zip(measurements, owners, strict=True) if owner is track]:
                track.hear(span, onset_s)
                if track not in blurred:
                    track.take(joined(parts), span, course.angle)
                    if track.is_confirmed:
                        self._name(track)
        if len(forecasts) > 1:
            owners = self._join_twins(owners, span)
        for k, measurement in enumerate(measurements):
            if owners[k] is None and self._make_room(span, owners):
                self._tracks.append(track := Track(measurement, span, onset_s))
                owners[k] = track
        return owners

    def _join_twins(self, owners: list[Track | None], span: Span) -> list[Track | None]:
        """Two that move together, each within the other's path, are the parts of one source."""
        for (old, a, path), (new, b, other_path) in itertools.combinations(self._forecasts(span), 2):
            apart = wrapped(b.angle - a.angle)
            is_near = abs(apart) < _SPLIT * min(path, other_path)
            is_alike = abs(a.rate - b.rate) < max(abs(a.rate), abs(b.rate)) / 2
            if is_near and is_alike and old in self._tracks and new in self._tracks:
                if b.rate_std < a.rate_std:  # The surer course goes on, under the older id.
                    old, new, apart = new, old, -apart
                if new.id is not None and (old.id is None or new.id < old.id):
                    old.id, new.id, old.first_s = new.id, old.id, new.first_s
                old.turn(apart / 2)
                self._end(new)
                owners = [old if owner is new else owner for owner in owners]
        return owners

    def _name(self, track: Track) -> None:
        if track.id is not None:
            return
        if len(self.tracks) >= self.max_tracks:
            self.expire(track.heard.end_s)
        if len(self.tracks) < self.max_tracks:
            track.id = next(self._ids)
        else:
            self.missed += 1

    def _make_room(self, span: Span, owners: list[Track | None]) -> bool:
        """As many may wait for an id as may have one. The one that has been silent longest gives way."""
        waiting = [track for track in self._tracks if track.id is None]
        if len(waiting) < self.max_tracks:
            return True
        silent = [track for track in waiting if track not in owners]
        if track := min(silent, key=lambda each: each.heard.end_s, default=None):
            self._end(track)
        self.missed += track is None or span.end_s - track.heard.end_s <= self.timeout_s
        return track is not None

    def _end(self, track: Track) -> None:
        self._tracks.remove(track)
        if track.id is not None:
            self.ended.append(track)
        while len(self.ended) > self.max_tracks:
            self.ended.popleft()


def _match(
    measurements: list[TrackMeasurement], span: Span, forecasts: list[_Forecast]
) -> list[_Forecast | None]:
    """Tracks with ids choose first, the likeliest first. Each takes more only from within its own path."""
    pairs = []
    for forecast in forecasts:
        track, course, path = forecast
        speed = _STRAYS_HEARD if track.runs_into(span) else _STRAYS_SILENT
        strayed = min(_GATE * course.std, speed * abs(span.middle_s - track.measured_s))
        for k, measurement in enumerate(measurements):
            miss, variance = abs(wrapped(measurement.angle - course.angle)), track.variance(measurement)
            parts = min(course.rate_std * span.length_s, _PARTS_DEG) if measurement.may_be_part else 0.0
            if miss <= _NEAR_DEG + path / 2 + parts + math.hypot(_GATE * math.sqrt(variance), strayed):
                variance += course.std**2 + (path**2 + _NEAR_DEG**2) / 12
                cost = miss**2 / variance + math.log(variance)
                pairs.append((cost, k, miss <= _SPLIT * path, forecast))
    matches: list[_Forecast | None] = [None] * len(measurements)
    pairs.sort(key=lambda pair: pair[0])
    for is_new in (False, True):
        taken, own = set(), [pair for pair in pairs if (pair[3].track.id is None) == is_new]
        for _, k, _, forecast in own:
            if matches[k] is None and forecast.track not in taken:
                matches[k] = forecast
                taken.add(forecast.track)
        for _, k, is_in_path, forecast in own:
            if matches[k] is None and is_in_path:
                matches[k] = forecast
    return matches


def _blur(
    measurements: list[TrackMeasurement],
    span: Span,
    forecasts: list[_Forecast],
    matches: list[_Forecast | None],
) -> set[Track]:
    """Return the tracks that are crossing too closely to be measured. They take what lies between them."""
    blurred: set[Track] = set()
    recent = [
        each
        for each in forecasts
        if each.track.id is not None and span.start_s - each.track.heard.end_s < _CROSSING_S
    ]
    for pair in itertools.combinations(recent, 2):
        a, b = (each.course for each in pair)
        apart, closing = wrapped(b.angle - a.angle), abs(a.rate - b.rate)
        if closing < math.hypot(a.rate_std, b.rate_std) * 2 or abs(apart) > closing * _CROSSING_S:
            continue
        paths = (pair[0].path + pair[1].path) / 2
        own = [k for k, match in enumerate(matches) if any(match is each for each in pair)]
        are_both_heard = len({id(matches[k]) for k in own}) == 2
        spread = sum(math.sqrt(measurements[k].total) for k in own[:2])
        if abs(apart) < paths + (_NEAR_DEG + 2 * spread if are_both_heard else _MERGED_DEG):
            blurred.update(each.track for each in pair)
            offsets = [wrapped(each.angle - a.angle - apart / 2) for each in measurements]
            reach = abs(apart) / 2 + paths + _NEAR_DEG
            own += [k for k, offset in enumerate(offsets) if matches[k] is None and abs(offset) < reach]
            middle = sum(offsets[k] for k in own) / 2 if len(own) == 2 else 0.0  # Of two, each takes one.
            for k in own:
                matches[k] = pair[1 if (offsets[k] - middle) * apart > 0 else 0]
    return blurred
