"""When a track starts and ends, and the steps by which it takes each result."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

from dsp._angles import wrapped
from dsp._checks import positive, whole
from dsp._results.result import Result
from dsp._tracks.association import Forecast, nearest_tracks, share_out_crossings
from dsp._tracks.measurement import TrackMeasurement, joined
from dsp._tracks.track import Span, Track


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
        measurements = TrackMeasurement.all_in(result) if result else []
        owners = self._add(measurements, span, forecasts, min(onset_s, span.end_s))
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

    def _forecasts(self, span: Span) -> list[Forecast]:
        return [
            Forecast.of(track, span)
            for track in self._tracks
            if span.is_on(track.heard) and span.start_s - track.heard.end_s <= self.timeout_s
        ]

    def _add(
        self, measurements: list[TrackMeasurement], span: Span, forecasts: list[Forecast], onset_s: float
    ) -> list[Track | None]:
        """Return each measurement's track. What is new in them was not there until `onset_s`."""
        owners = nearest_tracks(measurements, span, forecasts)
        unresolved = share_out_crossings(measurements, span, forecasts, owners)
        for track in unresolved:
            track.coast()
        for track, course, _ in forecasts:
            if own := [each for each, owner in zip(measurements, owners, strict=True) if owner is track]:
                track.hear(span, onset_s)
                if track not in unresolved:
                    track.take(joined(own), span, course.angle)
                    if track.is_confirmed:
                        self._name(track)
        if len(forecasts) > 1:
            owners = self._join_fragments(owners, span)
        for k, measurement in enumerate(measurements):
            if owners[k] is None and self._make_room(span, owners):
                self._tracks.append(track := Track(measurement, span, onset_s))
                owners[k] = track
        return owners

    def _join_fragments(self, owners: list[Track | None], span: Span) -> list[Track | None]:
        """Of two tracks on one source, the surer course goes on from midway, with the older id."""
        for one, other in itertools.combinations(self._forecasts(span), 2):
            if one.is_fragment_with(other) and one.track in self._tracks and other.track in self._tracks:
                surer, looser = sorted((one, other), key=lambda each: each.course.rate_std)
                kept, ended = surer.track, looser.track
                if ended.id is not None and (kept.id is None or ended.id < kept.id):
                    kept.id, ended.id, kept.first_s = ended.id, kept.id, ended.first_s
                kept.turn(wrapped(looser.course.angle - surer.course.angle) / 2)
                self._end(ended)
                owners = [kept if owner is ended else owner for owner in owners]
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
