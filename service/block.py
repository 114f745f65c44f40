"""The unit of input that sockets, files and bridges all yield."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""

_STREAM_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_RATE_TOLERANCE = 1e-4  # A sender that measures its rate never states quite the same one twice.


class Timing(NamedTuple):
    """When a stream's snapshots were taken, by this machine's `time.monotonic`."""

    origin_at: float  # That of index 0.
    rate_hz: float
    doubt_s: float  # One standard deviation.

    def at(self, index: int) -> float:
        return self.origin_at + index / self.rate_hz


class Block(msgspec.Struct, frozen=True, gc=False):
    """Consecutive snapshots of one stream."""

    stream: str
    samples: np.ndarray  # Complex, or real for sound and IF; (snapshots, sensors), any strides.
    index: int  # The stream's snapshots before this block.
    time_ns: int | None = None  # Unix time of the first snapshot.
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    clipped: tuple[int, ...] = ()  # The channels that the front end says were overdriven.
    looped: bool = False  # The sender repeats its samples on purpose, so they are not frozen.
    # The array's pose at the first snapshot. The position has both of its parts, or neither.
    heading_deg: float | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    shared: dict[Any, Any] | None = None  # Work on the samples that one stream leaves for the others.
    # Only from a radio that this process reads itself:
    timing: Timing | None = None
    calibrating_at: Callable[[], float] | None = None  # When it was last seen at a routine calibration.

    @property
    def position(self) -> Position | None:
        return as_position(self.latitude_deg, self.longitude_deg)

    def end_at(self, arrived_at: float) -> float:
        """Return when its last snapshot was taken. With no better word, that is when it arrived."""
        return self.timing.at(self.index + len(self.samples)) if self.timing else arrived_at


def as_position(latitude_deg: float | None, longitude_deg: float | None) -> Position | None:
    """Half of a position is none."""
    return None if latitude_deg is None or longitude_deg is None else (latitude_deg, longitude_deg)


def is_new_rate(stated: float | None, current: float | None) -> bool:
    return stated is not None and not math.isclose(stated, current or 0, rel_tol=_RATE_TOLERANCE)


def check_stream_name(name: str) -> str:
    """Return the name, or raise ValueError if a stream cannot have it."""
    if not _STREAM_NAME.fullmatch(name):
        raise ValueError(
            f"the stream name {name[:70]!a} is not 1 to 64 letters, digits, '_', '.' or '-', "
            "starting with a letter or digit"
        )
    return name
