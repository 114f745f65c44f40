"""Which track each of a window's measurements belongs to."""

import itertools
import math
from typing import NamedTuple

from dsp._angles import Z95, wrapped
from dsp._tracks.measurement import TrackMeasurement
from dsp._tracks.motion import Course
from dsp._tracks.track import Span, Track

# Halved, 8 more of 297 trials go wrong; doubled, sources that take turns mix.
_GATE_STDS = 4.0
# So near a track is always within its gate. Halved, 4 more of 297 trials go wrong; doubled, sources that take
# turns mix.
_NEAR_DEG = 3.0
# How fast a source may leave its predicted course, in °/s, while it is heard and while it is silent.
# With the first halved, a source at 20°/s gets no track from windows of 1 s.
_DRIFT_HEARD, _DRIFT_SILENT = 25.0, 8.0
# Of a moving source's path in a window: how far apart its fragments may lie. Halved, 20 more of 297 trials go
# wrong.
_FRAGMENT_SHARE = 0.85
# Two sources this near may be estimated as one. Halved, the error in a crossing grows by 15%.
_UNRESOLVED_DEG = 25.0
# Tracks coast for at most so long before and after they cross. Doubled, sources that take turns coast too.
_CROSSING_S = 3.0


class Forecast(NamedTuple):
    """A track, as it is expected at the middle of a span."""

    track: Track
    course: Course
    path: float
    """How far it surely moves within the span."""

    @classmethod
    def of(cls, track: Track, span: Span) -> "Forecast":
        course = track.at(span.middle_s)
        speed = abs(course.rate) if abs(course.rate) > course.rate_std else 0.0
        return cls(track, course, speed * span.length_s)

    def is_fragment_with(self, other: "Forecast") -> bool:
        """Two that move the same way, each within the other's path, are fragments of one source."""
        apart = abs(wrapped(other.course.angle - self.course.angle))
        return (
            apart < _FRAGMENT_SHARE * min(self.path, other.path) and self.course.rate * other.course.rate > 0
        )


class _Pairing(NamedTuple):
    cost: float
    """Twice the negative log-likelihood."""
    measurement: int
    track: Track
    is_in_path: bool


def nearest_tracks(
    measurements: list[TrackMeasurement], span: Span, forecasts: list[Forecast]
) -> list[Track | None]:
    """Tracks with ids choose first, the likeliest first. Each takes more only from within its own path."""
    pairings = sorted(_within_gates(measurements, span, forecasts), key=lambda each: each.cost)
    owners: list[Track | None] = [None] * len(measurements)
    for has_id in (True, False):
        own = [each for each in pairings if (each.track.id is not None) == has_id]
        for each in own:
            if owners[each.measurement] is None and each.track not in owners:
                owners[each.measurement] = each.track
        for each in own:
            if owners[each.measurement] is None and each.is_in_path:
                owners[each.measurement] = each.track
    return owners


def _within_gates(
    measurements: list[TrackMeasurement], span: Span, forecasts: list[Forecast]
) -> list[_Pairing]:
    pairings = []
    for track, course, path in forecasts:
        drift = _DRIFT_HEARD if track.runs_into(span) else _DRIFT_SILENT
        track_gate = min(_GATE_STDS * course.std, drift * abs(span.middle_s - track.measured_s))
        for k, measurement in enumerate(measurements):
            miss, variance = abs(wrapped(measurement.angle - course.angle)), track.variance(measurement)
            if miss <= _NEAR_DEG + path / 2 + math.hypot(_GATE_STDS * math.sqrt(variance), track_gate):
                variance += course.std**2 + (path**2 + _NEAR_DEG**2) / 12  # The last two are uniform.
                cost = miss**2 / variance + math.log(variance)
                pairings.append(_Pairing(cost, k, track, miss <= _FRAGMENT_SHARE * path))
    return pairings


def share_out_crossings(
    measurements: list[TrackMeasurement], span: Span, forecasts: list[Forecast], owners: list[Track | None]
) -> set[Track]:
    """Return the tracks that are crossing too closely to be measured, and amend `owners` for them."""
    unresolved: set[Track] = set()
    recent = [
        each
        for each in forecasts
        if each.track.id is not None and span.start_s - each.track.heard.end_s < _CROSSING_S
    ]
    for one, other in itertools.combinations(recent, 2):
        if _are_crossing(one.course, other.course) and not _are_resolved(one, other, measurements, owners):
            unresolved |= {one.track, other.track}
            _share_out(one, other, measurements, owners)
    return unresolved


def _are_crossing(one: Course, other: Course) -> bool:
    closing = abs(one.rate - other.rate)
    rates_differ = closing >= Z95 * math.hypot(one.rate_std, other.rate_std)
    return rates_differ and abs(wrapped(other.angle - one.angle)) <= closing * _CROSSING_S


def _are_resolved(
    one: Forecast, other: Forecast, measurements: list[TrackMeasurement], owners: list[Track | None]
) -> bool:
    gap = abs(wrapped(other.course.angle - one.course.angle)) - (one.path + other.path) / 2
    if one.track not in owners or other.track not in owners:
        return gap >= _UNRESOLVED_DEG
    own = [
        each for each, owner in zip(measurements, owners, strict=True) if owner in (one.track, other.track)
    ]
    errors = Z95 * sum(math.sqrt(each.total_variance) for each in own[:2])
    # Two that are heard far apart are not crossing, whatever their courses foretold.
    heard_gap = abs(wrapped(own[1].angle - own[0].angle)) - (one.path + other.path) / 2
    return gap >= _NEAR_DEG + errors or heard_gap >= _UNRESOLVED_DEG + errors / 2


def _share_out(
    one: Forecast, other: Forecast, measurements: list[TrackMeasurement], owners: list[Track | None]
) -> None:
    """Each takes what is on its side, of their own measurements and of those that lie between them."""
    apart = wrapped(other.course.angle - one.course.angle)
    offsets = [wrapped(each.angle - one.course.angle - apart / 2) for each in measurements]
    reach = (abs(apart) + one.path + other.path) / 2 + _NEAR_DEG
    shared = [
        k
        for k, owner in enumerate(owners)
        if owner in (one.track, other.track) or (owner is None and abs(offsets[k]) < reach)
    ]
    middle = sum(offsets[k] for k in shared) / 2 if len(shared) == 2 else 0.0  # Of two, each takes one.
    for k in shared:
        owners[k] = other.track if (offsets[k] - middle) * apart > 0 else one.track
