"""Messages from GNU Radio's stock ZeroMQ sinks: complex64 samples, with or without a header of tags.

A sink counts items: snapshots in the vector form, single samples in the interleaved one. Positions here
always count single samples, so a position modulo the sensor count is a channel.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from service.block import Block
from service.errors import Rejected
from service.wire import MAX_FREQUENCY_HZ, MAX_MESSAGE_BYTES, MAX_RATE_HZ, MIN_RATE_HZ
from service.wire.decoder import too_large
from service.wire.gnuradio_tags import SIGNATURE, Header, Tag, parse_header
from service.wire.samples import SAMPLE_TYPES

_SAMPLE = SAMPLE_TYPES["cf32_le"]
_NOTHING = np.empty(0, _SAMPLE.stored)
_MAX_ITEM, _MAX_SKIPPED = 2**62, 2**61  # So that a block's index fits 64 bits.
# rx_time is the radio's own clock, which counts from power-up unless it was set. Take 2001 to 2255 as set.
_UNIX_NS = range(10**18, 9 * 10**18)
_LONGEST_OVERFLOW_S = 3600  # After a larger jump, it is likelier that the radio's clock was set.


class GnuRadioDecoder:
    def __init__(
        self,
        stream: str,
        sensors: int,
        *,
        interleaved: bool = False,
        key: str | None = None,
        max_message_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        self.assumed_rate_hz: float | None = None
        """The setting, for measuring overflows where no tag gives the rate."""
        self._stream = stream
        self._sensors = sensors
        self._item_samples = 1 if interleaved else sensors
        self._key = key.encode() if key else None
        self._max_message_bytes = max_message_bytes
        self._tagged = True
        self._position = 0  # Of the next sample expected.
        self._partial = _NOTHING  # The samples just before it, where they begin a snapshot.
        self._last_message: tuple[int, int] | None = None  # Its first item, and its samples.
        self._form_confirmed = False
        self._rate_hz: float | None = None
        self._frequency_hz: float | None = None
        self._stamp: tuple[int, int] | None = None  # The latest rx_time: a snapshot's index and time.
        self._skipped = 0  # Snapshots that overflows have cost. The sink's own count leaves them out.

    def decode(self, frames: Sequence[memoryview]) -> Sequence[Block]:
        if self._key is not None and len(frames) == 2 and frames[0] != self._key:
            return ()  # A subscription matches every key that begins with ours.
        if len(frames) != 2 and (self._key is not None or len(frames) != 1):
            raise self._wrong_frames(len(frames))
        frame = frames[-1]
        if len(frame) > self._max_message_bytes:
            self._position, self._partial = self._position + len(frame) // _SAMPLE.size, _NOTHING
            raise too_large(len(frame), self._max_message_bytes, self._stream)
        header = self._header(frame)
        payload = frame[header.size :] if header else frame
        if len(payload) % _SAMPLE.size:
            raise Rejected(
                f"{len(payload)} bytes are not a whole number of complex64 samples: "
                "the message is cut short, or the sink's type is not Complex",
                self._stream,
            )
        samples = _SAMPLE.read(payload)
        if len(samples) % self._item_samples:
            raise Rejected(
                f"{len(samples)} samples are not whole vectors of sensors = {self._sensors}: check the "
                "sink's Vec Length, or set --gr-form interleaved if it is 1",
                self._stream,
            )
        self._tagged = header is not None
        if header is None:
            return self._blocks(*self._whole_snapshots(samples), ())
        self._check_form(header.first_item, len(samples))
        self._move_to(header.first_item * self._item_samples)
        return self._blocks(*self._whole_snapshots(samples), header.tags)

    def sender_left(self) -> None:
        self._last_message, self._form_confirmed = None, False
        if not self._tagged:  # Nothing will say where the next sender starts; a new flowgraph does at 0.
            self._move_to(0)

    def _wrong_frames(self, count: int) -> Rejected:
        if count == 1:
            return Rejected("gr_key is set, but the message has no key", self._stream)
        return Rejected(
            "a GNU Radio message is one frame, or a key and one frame; for three, use --format native",
            self._stream,
        )

    def _header(self, frame: memoryview) -> Header | None:
        if frame[: len(SIGNATURE)] != SIGNATURE:
            return None
        try:
            header = parse_header(frame)
            if header.first_item > _MAX_ITEM:
                raise ValueError(f"the item index {header.first_item} is out of range")
        except ValueError as error:
            if not self._tagged and len(frame) % _SAMPLE.size == 0:
                return None  # Bare samples begin like a header once in 2**24 messages.
            raise Rejected(f"bad tag header: {error}", self._stream) from None
        return header

    def _check_form(self, first_item: int, samples: int) -> None:
        """Two messages in a row show the sink's vector length. Once it has matched, a jump is only loss."""
        last, self._last_message = self._last_message, (first_item, samples)
        if self._form_confirmed or last is None or first_item <= last[0]:
            return
        length, rest = divmod(last[1], first_item - last[0])
        if rest or not length:
            return
        if length != self._item_samples:
            remedy = "--gr-form interleaved" if length == 1 else f"--gr-form vector --sensors {length}"
            raise Rejected(f"the sink's Vec Length seems to be {length}: set {remedy}", self._stream)
        self._form_confirmed = True

    def _move_to(self, position: int) -> None:
        if position < self._position:
            self._rate_hz = self._frequency_hz = self._stamp = None
            self._skipped = 0
        if position != self._position:
            self._position, self._partial = position, _NOTHING

    def _whole_snapshots(self, samples: np.ndarray) -> tuple[int, np.ndarray]:
        """Return the index and matrix of the snapshots that these samples complete, and keep the rest."""
        sensors, start = self._sensors, self._position - len(self._partial)
        self._position += len(samples)
        if len(self._partial):
            samples = np.concatenate((self._partial, samples))
        headless = -start % sensors  # After a loss or a late join, the end of a snapshot comes first.
        samples = samples[headless:]
        whole = len(samples) - len(samples) % sensors
        self._partial = samples[whole:].copy() if whole < len(samples) else _NOTHING
        return (start + headless) // sensors, samples[:whole].reshape(-1, sensors)

    def _blocks(self, first: int, snapshots: np.ndarray, tags: Sequence[Tag]) -> list[Block]:
        """Cut the snapshots wherever a tag changes the time, rate or frequency."""
        blocks, done = [], 0
        ordered = sorted(tags, key=lambda tag: tag.item)
        for index, together in itertools.groupby(ordered, self._snapshot_of):
            rate, frequency, stamp = self._rate_hz, self._frequency_hz, self._stamp
            for _, key, value in together:
                if key == b"rx_rate" and _within(value, MIN_RATE_HZ, MAX_RATE_HZ):
                    rate = float(value)
                elif key == b"rx_freq" and _within(value, 0, MAX_FREQUENCY_HZ):
                    frequency = float(value)
                elif key == b"rx_time" and (time_ns := _clock_ns(value)) is not None:
                    stamp = (index, time_ns)
            if (rate, frequency, stamp) == (self._rate_hz, self._frequency_hz, self._stamp):
                continue
            if (cut := min(index - first, len(snapshots))) > done:
                blocks.append(self._block(first + done, snapshots[done:cut]))
                done = cut
            if stamp and stamp[0] == index:
                self._count_overflow(*stamp, self._rate_hz or rate or self.assumed_rate_hz)
            elif self._rate_hz not in (rate, None):
                stamp = None  # No one rate leads from it to the next.
            self._rate_hz, self._frequency_hz, self._stamp = rate, frequency, stamp
        if done < len(snapshots):
            blocks.append(self._block(first + done, snapshots[done:]))
        return blocks

    def _snapshot_of(self, tag: Tag) -> int:
        return tag.item * self._item_samples // self._sensors

    def _count_overflow(self, index: int, time_ns: int, rate_hz: float | None) -> None:
        """A radio that drops samples shows it only by a time that is later than its items account for."""
        if self._stamp is None or rate_hz is None or index <= self._stamp[0]:
            return
        missing = round((time_ns - self._stamp[1]) * rate_hz / 1e9) - (index - self._stamp[0])
        if 0 < missing <= _LONGEST_OVERFLOW_S * rate_hz:
            self._skipped = min(self._skipped + missing, _MAX_SKIPPED)

    def _block(self, index: int, snapshots: np.ndarray) -> Block:
        stamp = self._stamp
        return Block(
            self._stream,
            snapshots,
            index + self._skipped,
            time_ns=stamp[1] if stamp and stamp[0] == index and stamp[1] in _UNIX_NS else None,
            sample_rate_hz=self._rate_hz,
            frequency_hz=self._frequency_hz,
        )


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and low <= value <= high


def _clock_ns(value: Any) -> int | None:
    match value:
        case (int(seconds), fraction) if _within(fraction, 0, 1):
            return seconds * 10**9 + round(fraction * 1e9)
    return None
