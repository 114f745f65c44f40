"""Heimdall's frame, as its firmware sends it and as .iqf files store it."""

import struct
from typing import NamedTuple

LAYOUT = struct.Struct("<II20xI8xQ8xQI4xQII12xII128xII4xI772x")
SYNC_WORD = 0x2BF7B95A
MAX_CHANNELS = 32  # The header has an overdrive bit for each.

_DATA, _DUMMY, _CALIBRATION = 0, 1, 3  # Frame types.
_COUNTER_SPAN = 2**32
_USUAL_BUFFERS = 4  # In a data frame, by the firmware's defaults.


class Header(NamedTuple):
    sync_word: int
    frame_type: int
    channels: int
    frequency_hz: int
    rate_hz: int
    length: int
    end_time_ms: int
    buffer_counter: int  # Of the receiver's buffers, up to the last in this frame.
    counter: int  # Of frames of every type.
    bit_depth: int
    overdrive_bits: int
    delay_synchronised: int
    iq_synchronised: int
    noise_source_on: int

    @property
    def payload_bytes(self) -> int:
        return self.length * self.channels * 2 * self.bit_depth // 8

    @property
    def start_ns(self) -> int | None:
        time_ns = self.end_time_ms * 10**6 - self.length * 10**9 // self.rate_hz if self.rate_hz else 0
        return time_ns if 0 < time_ns < 2**63 else None

    @property
    def clipped(self) -> tuple[int, ...]:
        return tuple(
            each for each in range(min(self.channels, MAX_CHANNELS)) if self.overdrive_bits >> each & 1
        )

    def fault(self) -> str | None:
        """Say why the frame cannot give a bearing."""
        if self.frame_type == _CALIBRATION or self.noise_source_on:
            return "calibration"
        if self.frame_type != _DATA or not self.length:
            return "without data"
        return None if self.delay_synchronised == self.iq_synchronised == 1 else "unsynchronised"


class Timeline:
    """Places the frames that are used in the stream, with gaps as long as the others lasted.

    Frames differ in length: a dummy stands for one receiver buffer, and a data frame holds several.
    """

    def __init__(self) -> None:
        self._last: Header | None = None
        self._placed: Header | None = None
        self._end_index = 0
        self._buffers = _USUAL_BUFFERS  # In a data frame.
        self._frames = self._dummies = 0  # Since the last that was placed.

    def follow(self, header: Header) -> int | None:
        """Take every frame, in order. Return how many were lost before it, or None after a restart."""
        last, self._last = self._last, header
        if last is None:
            return 0
        if (lost := _between(last.counter, header.counter)) is None:
            self._placed = None
            return None
        self._frames += lost + 1
        self._dummies += header.frame_type == _DUMMY
        is_next = not lost and last.frame_type == header.frame_type == _DATA
        if is_next and (more := _between(last.buffer_counter, header.buffer_counter)) is not None:
            self._buffers = more + 1
        return lost

    def place(self, header: Header) -> int:
        """Return the index of the frame that was last followed."""
        index = self._end_index + self._gap(self._placed, header) if self._placed else 0
        self._placed, self._end_index = header, index + header.length
        self._frames = self._dummies = 0
        return index

    def _gap(self, placed: Header, header: Header) -> int:
        if not (missed := self._frames - 1):
            return 0
        buffers = (_between(placed.buffer_counter, header.buffer_counter) or 0) + 1 - self._buffers
        if buffers < missed:  # The buffers were not counted, so go by the frames' types.
            buffers = self._dummies + (missed - self._dummies) * self._buffers
        return buffers * header.length // self._buffers


def _between(earlier: int, later: int) -> int | None:
    """Return how many counts lie between two readings, or None if the counter did not advance."""
    count = (later - earlier - 1) % _COUNTER_SPAN
    return count if count < _COUNTER_SPAN // 2 else None
