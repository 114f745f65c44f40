"""What every file format is opened as."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clients.files.poses import Mark
from clients.files.storage import ByteRange
from service.block import Block
from service.settings import StreamSettings

_MAX_BLOCK_VALUES = 2**20  # Keeps a block small, however many channels there are.


class Segment(NamedTuple):
    """Stored snapshots with no gap or retune among them. It lasts until the next one starts."""

    start: int = 0  # Stored snapshots before it.
    stream_index: int = 0  # The stream's snapshots before it, lost ones included.
    time_ns: int | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    clipped: tuple[int, ...] = ()


class Original(NamedTuple):
    """A SigMF recording that some of the channels come from, as it is stored."""

    meta: ByteRange
    data: ByteRange
    is_foreign: bool  # Its data is named by `core:dataset`.
    snapshots: int
    starts: tuple[tuple[int, int], ...]  # Each segment's `start`, with its `core:sample_start`.


@dataclass(frozen=True)
class Recording:
    snapshots: int
    sensors: int
    read: Callable[[int, int], np.ndarray]  # (start, count) to complex or float32 (count, sensors).
    sample_rate_hz: float | None = None  # This and the frequency hold where a segment gives none.
    frequency_hz: float | None = None
    segments: tuple[Segment, ...] = (Segment(),)
    settings: dict[str, Any] = field(default_factory=dict)  # The stream settings that the file states.
    notes: tuple[str, ...] = ()  # What was assumed or left out, for the user.
    name: str = ""  # The path of its first file.
    paths: tuple[Path, ...] = ()  # Every file that it is read from.
    time_is_last: bool = False  # It is a matrix with a row for each channel.
    rotation_deg: float = 0.0  # The array's, about boresight. The geometry in `settings` allows for it.
    piped: bool = False  # Then `snapshots` is a bound: `read` never goes back, and falls short at the end.
    closing_notes: list[str] = field(default_factory=list)  # What shows only once it has been read.
    originals: tuple[Original, ...] = ()  # With `collection`, what a copy of SigMF must keep.
    collection: ByteRange | None = None
    is_sound: bool = False  # It is real samples in an audio file.
    marks: tuple[Mark, ...] = ()  # A heading or position that changes. One that does not is in `settings`.

    def yielding_to(self, given: StreamSettings) -> "Recording":
        """Return it without the headings, or the positions, if the user has given their own."""
        unset: dict[str, Any] = {"heading_deg": None} if given.heading_deg is not None else {}
        if given.latitude_deg is not None or given.longitude_deg is not None:
            unset["position"] = None
        marks = (each._replace(**unset) for each in self.marks)
        return replace(self, marks=tuple(each for each in marks if each.stated)) if unset else self

    def blocks(self, stream: str, size: int, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Yield stored snapshots `start` to `stop` in blocks of at most `size`.

        Each segment and each mark begins a block, and no other block has a heading or a position.
        """
        stop = self.snapshots if stop is None else min(stop, self.snapshots)
        size = min(size, _MAX_BLOCK_VALUES // self.sensors)
        while start < stop:
            following = bisect.bisect_right(self.segments, start, key=lambda each: each.start)
            segment = self.segments[following - 1]
            end = self.segments[following].start if following < len(self.segments) else stop
            upcoming = bisect.bisect_right(self.marks, start, key=lambda each: each.start)
            mark = (
                self.marks[upcoming - 1] if upcoming and self.marks[upcoming - 1].start == start else Mark()
            )
            end = min(end, self.marks[upcoming].start) if upcoming < len(self.marks) else end
            latitude_deg, longitude_deg = mark.position or (None, None)
            count, into = min(size, end - start, stop - start), start - segment.start
            rate, time_ns = segment.sample_rate_hz or self.sample_rate_hz, segment.time_ns
            if time_ns is not None and into:
                time_ns = time_ns + round(into / rate * 1e9) if rate else None
            if not len(samples := self.read(start, count)):
                return
            yield Block(
                stream,
                samples,
                segment.stream_index + into,
                time_ns=time_ns,
                sample_rate_hz=rate,
                frequency_hz=segment.frequency_hz or self.frequency_hz,
                clipped=segment.clipped,
                heading_deg=mark.heading_deg,
                latitude_deg=latitude_deg,
                longitude_deg=longitude_deg,
            )
            start += len(samples)
