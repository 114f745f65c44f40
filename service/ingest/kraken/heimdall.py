"""KrakenSDR's Heimdall firmware: the client asks for each frame, of calibrated complex64 samples."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from service.block import Block
from service.ingest.kraken.link import BadFrame, Link
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ, MIN_SENSORS

PORT = 5000
MAX_FRAME_BYTES = 256 << 20  # Six times a Kraken's usual frame. A bad header may not fill the memory.

LAYOUT = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128xII4xI772x")
SYNC_WORD = 0x2BF7B95A
_DATA, _CALIBRATION = 0, 3  # Frame types.
_MAX_CHANNELS = 32  # The header has an overdrive bit for each.
_COUNTER_SPAN = 2**32


class Header(NamedTuple):
    sync_word: int
    frame_type: int
    channels: int
    frequency_hz: int
    rate_hz: int
    length: int
    end_time_ms: int
    counter: int  # Of frames of every type.
    bit_depth: int
    overdrive_bits: int
    delay_synchronised: int
    iq_synchronised: int
    noise_source_on: int

    @property
    def payload_bytes(self) -> int:
        return self.length * self.channels * 2 * self.bit_depth // 8

    def fault(self) -> str | None:
        """Say why the frame cannot give a bearing."""
        if self.frame_type == _CALIBRATION or self.noise_source_on:
            return "calibration"
        if self.frame_type != _DATA or not self.length:
            return "without data"
        return None if self.delay_synchronised == self.iq_synchronised == 1 else "unsynchronised"


class Heimdall:
    def __init__(self, stream: str, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        self.counts: Counter[str] = Counter()
        self._stream = stream
        self._max_frame_bytes = max_frame_bytes
        self._counter: int | None = None
        self._missed = 0  # Frames since the last that was used.
        self._end_index = 0

    def blocks(self, link: Link) -> Iterator[Block]:
        link.write(b"streaming")
        while True:
            header = self._header(link.read(LAYOUT.size))
            payload = link.read(header.payload_bytes)
            self._count_to(header.counter)
            if fault := header.fault():
                self.counts[fault] += 1
                self._missed += 1
            else:
                yield self._block(header, payload)
            link.write(b"IQDownload")

    def _header(self, data: memoryview) -> Header:
        header = Header(*LAYOUT.unpack(data))
        if header.sync_word != SYNC_WORD:
            raise BadFrame("the header lacks Heimdall's sync word (for Suite V2, use --protocol suite)")
        if header.payload_bytes > self._max_frame_bytes:
            raise BadFrame(
                f"a frame has {header.payload_bytes} bytes, "
                f"over the limit --max-frame-bytes {self._max_frame_bytes}"
            )
        if header.fault():
            return header
        if not MIN_SENSORS <= header.channels <= _MAX_CHANNELS:
            raise BadFrame(f"a frame has {header.channels} channels, not {MIN_SENSORS} to {_MAX_CHANNELS}")
        if header.bit_depth != 32:
            raise BadFrame(f"a frame's samples have {header.bit_depth} bits, not 32")
        if header.rate_hz > MAX_RATE_HZ or header.frequency_hz > MAX_FREQUENCY_HZ:
            raise BadFrame("a frame's sample rate or frequency is out of range")
        return header

    def _count_to(self, counter: int) -> None:
        lost = 0 if self._counter is None else (counter - self._counter - 1) % _COUNTER_SPAN
        self._counter = counter
        if lost >= _COUNTER_SPAN // 2:  # A step back: the firmware has restarted, and so does the stream.
            self._end_index = 0
        elif lost:
            self.counts["lost"] += lost
            self._missed += lost

    def _block(self, header: Header, payload: memoryview) -> Block:
        # Frames of every type last as long as a data frame, whatever their own length.
        index = self._end_index + self._missed * header.length if self._end_index else 0
        self._end_index, self._missed = index + header.length, 0
        time_ns = (
            header.end_time_ms * 10**6 - header.length * 10**9 // header.rate_hz if header.rate_hz else 0
        )
        return Block(
            self._stream,
            np.frombuffer(payload, "<c8").reshape(header.channels, header.length).T,
            index,
            time_ns=time_ns if 0 < time_ns < 2**63 else None,
            sample_rate_hz=header.rate_hz or None,
            frequency_hz=header.frequency_hz or None,
            clipped=tuple(
                channel for channel in range(header.channels) if header.overdrive_bits >> channel & 1
            ),
        )
