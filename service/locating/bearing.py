"""A bearing: all that a fix needs of a measurement, whether it was made here, by a peer or long ago."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

from service.block import Position, as_position

if TYPE_CHECKING:
    from service.pipeline.measurement import Measurement

_Z_95 = 1.96
_LEAST_STD_DEG = 0.01  # No compass is set better.
_OF_SOURCE = ("aoa_deg", "bearing_deg", "ci95_deg", "ci95_total_deg")
_NO_BEARING = {"frozen", "mirrored"}  # Warnings which say that the bearing is not the transmitter's.
_LONGEST_NAME = 100
_LAST_TIME_S = 253_402_214_400  # The year 9999 ends what `datetime` can hold.


class Bearing(NamedTuple):
    station: str
    time_s: float | None
    """The Unix time of its end."""
    duration_s: float | None
    position: tuple[float, float]
    """Latitude and longitude in degrees or, on flat ground, north and east in metres."""
    bearing_deg: float
    std_deg: float | None = None
    """One standard deviation of its total error."""
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    track: int | str | None = None
    is_strongest: bool = True
    """Of the sources in its measurement."""
    aoa_deg: float | None = None
    noise_std_deg: float | None = None
    """The part of `std_deg` that is noise. The rest is the array's, and comes again at the same `aoa_deg`."""
    group: tuple[str, ...] = ()
    """In a table, the cells that say whose it is."""


def bearings_of(measurement: "Measurement") -> list[Bearing]:
    """Return a bearing for each source, or none without a source, a heading and a position."""
    result, origin, found = measurement.result, measurement.origin, measurement.transmission
    if measurement.state != "ok" or result is None or origin is None:
        return []
    sources = [
        {name: getattr(each, name) for name in _OF_SOURCE} | {"track": track}
        for each, track in zip(result.sources, chain(measurement.tracks, repeat(None)), strict=False)
    ]
    fields = {
        "station": measurement.station.name,
        "duration_s": found.end_s - found.start_s if found else measurement.duration_s,
        "frequency_hz": measurement.frequency_hz,
        "bandwidth_hz": found and found.bandwidth_hz,
        "warning_codes": result.warning_codes,
        "sources": sources,
    }
    return bearings_at(origin, None if measurement.end_ns is None else measurement.end_ns / 1e9, fields)


def bearings_in(event: Mapping[str, Any]) -> list[Bearing]:
    """Return the same from an estimate's or a transmission's JSON. Raise ValueError if it is malformed."""
    if event.get("detected") is False or event.get("state", "ok") != "ok" or event.get("kind") == "fix":
        return []
    try:
        time = event.get("time") or event.get("end")
        time_s = None if time is None else seconds(datetime.fromisoformat(time))
        return bearings_at(as_position(event.get("latitude_deg"), event.get("longitude_deg")), time_s, event)
    except (TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"it is not an estimate or a transmission: {error}") from None


def bearings_at(
    position: Position | None, time_s: float | None, fields: Mapping[str, Any], is_flat: bool = False
) -> list[Bearing]:
    """Return a bearing for each source in an estimate's fields. Raise ValueError if one is out of range."""
    if position is None or _NO_BEARING.intersection(fields.get("warning_codes") or ()):
        return []
    found = []
    for rank, source in enumerate(fields.get("sources") or [fields]):
        total, noise = source.get("ci95_total_deg"), source.get("ci95_deg")
        if source.get("bearing_deg") is None or _is_unbounded(total):
            continue
        track = source.get("track", None if rank else fields.get("track"))
        bearing = Bearing(
            station=str(fields.get("station") or fields.get("stream") or "")[:_LONGEST_NAME],
            time_s=time_s,
            duration_s=_duration_s(fields),
            position=position,
            bearing_deg=source["bearing_deg"],
            std_deg=min(_std_of(*total), 360) if total else source.get("std_deg"),
            frequency_hz=fields.get("frequency_hz"),
            bandwidth_hz=fields.get("bandwidth_hz"),
            track=track if track is None or isinstance(track, int) else str(track)[:_LONGEST_NAME],
            is_strongest=rank == 0,
            aoa_deg=source.get("aoa_deg"),
            noise_std_deg=_std_of(*noise) if noise else None,
        )
        found.append(_checked(bearing, is_flat))
    return found


def seconds(time: datetime) -> float:
    """Return the Unix time. A time with no zone is in UTC."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _duration_s(fields: Mapping[str, Any]) -> float | None:
    """An estimate states it, and a transmission has a start and an end."""
    duration_s, start_s, end_s = (fields.get(name) for name in ("duration_s", "start_s", "end_s"))
    return end_s - start_s if duration_s is None and start_s is not None and end_s is not None else duration_s


def _is_unbounded(interval: Sequence[float | None] | None) -> bool:
    return not all(end is not None and math.isfinite(end) for end in interval or ())


def _std_of(low: float, high: float) -> float:
    """Return the standard deviation that a 95% interval stands for."""
    return max((high - low if high >= low else high - low + 360) / (2 * _Z_95), _LEAST_STD_DEG)


def _checked(bearing: Bearing, is_flat: bool) -> Bearing:
    """Raise ValueError, with the name of the field, unless each is in its range."""
    north, east = ("north_m", "east_m") if is_flat else ("latitude_deg", "longitude_deg")
    ranges: tuple[tuple[str, float | None, float, float], ...] = (
        (north, bearing.position[0], -1e8 if is_flat else -90, 1e8 if is_flat else 90),
        (east, bearing.position[1], -1e8 if is_flat else -180, 1e8 if is_flat else 360),
        ("bearing_deg", bearing.bearing_deg, -360, 360),
        ("std_deg", bearing.std_deg, 1e-6, 360),
        ("aoa_deg", bearing.aoa_deg, -360, 360),
        ("ci95_deg", bearing.noise_std_deg, 0, 360),
        ("frequency_hz", bearing.frequency_hz, -1e15, 1e15),
        ("bandwidth_hz", bearing.bandwidth_hz, 0, 1e15),
        ("duration_s", bearing.duration_s, 0, 1e9),
        ("time", bearing.time_s, 0, _LAST_TIME_S),
    )
    for name, value, low, high in ranges:
        if value is not None and not low <= value <= high:
            raise ValueError(f"{name} is {value:.10g}, and must be from {low:g} to {high:g}")
    return bearing
