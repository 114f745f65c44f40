"""The parts of SigMF's metadata that are read, with its `spatial` extension and our own."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import field

from clients.files.storage import ByteRange
from service.block import Position
from service.settings.text import decode_text
from service.wire import MAX_RATE_HZ, MIN_RATE_HZ

VERSION = 1  # Of the fields that `mtdoa record` adds.

_MAX_BYTES = 2**28

_T = TypeVar("_T")
_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Number = Annotated[float, msgspec.Meta(ge=-1e16, le=1e16)]
_Rate = Annotated[float, msgspec.Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]


class Element(msgspec.Struct):
    point: Annotated[list[_Number], msgspec.Meta(min_length=2, max_length=3)] | None = None


class _Bearing(msgspec.Struct):
    azimuth: _Number | None = None
    elevation: _Number | None = None


class Capture(msgspec.Struct):
    start: _Count = field(default=0, name="core:sample_start")
    global_index: _Count | None = field(default=None, name="core:global_index")
    header_bytes: _Count = field(default=0, name="core:header_bytes")
    frequency: _Number | None = field(default=None, name="core:frequency")
    time: str | None = field(default=None, name="core:datetime")
    geometry: list[Element] | None = field(default=None, name="spatial:element_geometry")
    azimuth: _Number | None = field(default=None, name="spatial:aperture_azimuth")
    bearing: _Bearing | None = field(default=None, name="spatial:aperture_bearing")
    rotation: _Number | None = field(default=None, name="spatial:aperture_rotation")
    phase_offset: _Number = field(default=0.0, name="spatial:phase_offset")
    calibration: Any = field(default=None, name="spatial:calibration")
    sample_rate: _Rate | None = field(default=None, name="mtdoa:sample_rate")
    clipped: tuple[_Count, ...] = field(default=(), name="mtdoa:clipped")
    geolocation: Any = field(default=None, name="core:geolocation")
    events: list[str] | None = field(default=None, name="mtdoa:events")
    pose_lost: bool = field(default=False, name="mtdoa:pose_lost")

    @property
    def heading_deg(self) -> float | None:
        return self.bearing.azimuth if self.azimuth is None and self.bearing else self.azimuth

    @property
    def time_ns(self) -> int | None:
        """Return None for a time that cannot be read: no angle depends on it."""
        text = self.time or ""
        fraction = re.search(r"[.,]([0-9]{1,9})", text)  # A datetime keeps only microseconds.
        try:
            moment = datetime.fromisoformat(text).replace(microsecond=0)
        except ValueError:
            return None
        seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        time_ns = seconds * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0)
        return time_ns if 0 <= time_ns < 2**63 else None


class _Global(msgspec.Struct):
    datatype: str = field(name="core:datatype")
    channels: Annotated[int, msgspec.Meta(ge=1, le=2**31)] = field(default=1, name="core:num_channels")
    sample_rate: _Rate | None = field(default=None, name="core:sample_rate")
    dataset: str | None = field(default=None, name="core:dataset")
    offset: _Count = field(default=0, name="core:offset")
    trailing_bytes: _Count = field(default=0, name="core:trailing_bytes")
    sha512: str | None = field(default=None, name="core:sha512")
    channel_index: _Count | None = field(default=None, name="spatial:channel_index")
    geometry: list[Element] | None = field(default=None, name="spatial:element_geometry")
    version: int = field(default=VERSION, name="mtdoa:version")
    complete: bool = field(default=True, name="mtdoa:complete")
    geolocation: Any = field(default=None, name="core:geolocation")


class _Annotation(msgspec.Struct):
    start: _Number = field(default=0, name="core:sample_start")
    count: _Number = field(default=0, name="core:sample_count")


class Meta(msgspec.Struct):
    top: _Global = field(name="global")
    captures: list[Capture] = []
    annotations: list[_Annotation] = []


class _Stream(msgspec.Struct):
    name: str
    hash: str = ""


class _Members(msgspec.Struct):
    streams: Annotated[list[_Stream | tuple[str, str]], msgspec.Meta(min_length=1)] = field(
        name="core:streams"
    )
    geometry: list[Element] | None = field(default=None, name="spatial:element_geometry")


class Collection(msgspec.Struct):
    collection: _Members

    def hashes(self) -> dict[str, str]:
        """Return each recording's name and the hash of its metadata, in order."""
        return dict(
            each if isinstance(each, tuple) else (each.name, each.hash) for each in self.collection.streams
        )


class _Point(msgspec.Struct):
    coordinates: Annotated[list[float], msgspec.Meta(min_length=2)]


def position_of(geolocation: Any) -> Position | None:
    """Return None for what is no place on earth: the samples are of use without it."""
    try:
        longitude, latitude = msgspec.convert(geolocation, _Point, strict=False).coordinates[:2]
    except msgspec.ValidationError:
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def parse(span: ByteRange, kind: type[_T]) -> _T:
    if span.size > _MAX_BYTES:
        raise ValueError(f"its metadata has {span.size} bytes, over the limit of {_MAX_BYTES}")
    try:
        return msgspec.json.decode(decode_text(span.head(span.size)), type=kind, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"its metadata is not valid SigMF: {ascii(str(error))[1:-1]:.200}") from None
