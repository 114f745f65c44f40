"""KrakenSDR's Suite V2: the server pushes packets of 8-bit samples, with their DC and with no counter."""

import struct
from collections import Counter
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

import numpy as np

from service.block import Block
from service.ingest.kraken.link import BadFrame, Link
from service.wire import MAX_FREQUENCY_HZ, MIN_SENSORS
from service.wire.samples import SAMPLE_TYPES

PORT = 8091
DEFAULT_RATE_HZ = 2.4e6

_LAYOUT = struct.Struct(">4s5I4xI")
_MAGIC = b"MCHQ"
_MAX_CHANNELS, _MAX_LENGTH = 16, 65_536  # Beyond these, a header is taken for stray bytes.
_MAX_SEARCH_BYTES = 2 * _MAX_CHANNELS * (_MAX_LENGTH + 8)  # More than the longest packet.
_CONVERGED = 4  # The `phase_state` once the channels are aligned.
_DC_MEMORY_S = 1.0  # The notch is then under a hertz wide.
_CLIPPED_SHARE = 1e-3  # Of a channel's I and Q values at either end of the range.


class _Header(NamedTuple):
    magic: bytes
    channels: int
    length: int
    phase_state: int
    noise_source_on: int
    retunes: int
    retuning: int

    def plausible(self) -> bool:
        return (
            self.magic == _MAGIC and 1 <= self.channels <= _MAX_CHANNELS and 1 <= self.length <= _MAX_LENGTH
        )

    def fault(self, frequencies_hz: np.ndarray) -> str | None:
        """Say why the packet cannot give a bearing."""
        if self.noise_source_on:
            return "calibration"
        if self.retuning:
            return "retuning"
        if self.phase_state != _CONVERGED:
            return "unsynchronised"
        if not all(0 <= float(each) <= MAX_FREQUENCY_HZ for each in frequencies_hz):
            return "malformed"
        if self.channels < MIN_SENSORS or np.ptp(frequencies_hz):
            return "not tuned as one array"
        return None


class KrakenSuite:
    def __init__(self, stream: str, rate_hz: float = DEFAULT_RATE_HZ) -> None:
        self.counts: Counter[str] = Counter()
        self._stream = stream
        self._rate_hz = rate_hz
        self._index = 0
        self._heard_at: float | None = None
        self._tuning: tuple[int, bytes] | None = None  # What the DC estimate holds for.
        self._dc = np.zeros((0, 1), np.complex64)
        self._dc_snapshots = 0

    def blocks(self, link: Link) -> Iterator[Block]:
        joined = False
        while True:
            header, searched = self._next_header(link)
            tuners = link.read(8 * header.channels)  # Each one's frequency and gain.
            payload = link.read(2 * header.channels * header.length)
            # With no counter, only the clock and the bytes passed over tell how much is missing.
            missed = -(-searched // len(payload)) * header.length
            if not joined and self._heard_at is not None:
                missed = max(round((monotonic() - self._heard_at) * self._rate_hz), header.length)
            joined, self._heard_at = True, monotonic()
            index, self._index = self._index + missed, self._index + missed + header.length

            frequencies_hz = np.frombuffer(tuners, "<f4")[::2]
            if fault := header.fault(frequencies_hz):
                self.counts[fault] += 1
                self._tuning = None
                continue
            samples = SAMPLE_TYPES["cu8"].read(payload).reshape(header.channels, header.length)
            self._remove_dc(samples, (header.retunes, bytes(tuners)))
            yield Block(
                self._stream,
                samples.T,
                index,
                sample_rate_hz=self._rate_hz,
                frequency_hz=float(frequencies_hz[0]) or None,
                clipped=_clipped(payload, header.channels),
            )

    def _next_header(self, link: Link) -> tuple[_Header, int]:
        """Return the next plausible header, and how many bytes came before it."""
        data, searched = bytes(link.read(_LAYOUT.size)), 0
        while not (header := _Header(*_LAYOUT.unpack(data))).plausible():
            if searched > _MAX_SEARCH_BYTES:
                raise BadFrame("no Suite V2 header was found (for Heimdall, use --protocol heimdall)")
            found = data.find(_MAGIC, 1)
            step = found if found > 0 else len(data) - len(_MAGIC) + 1
            data, searched = data[step:] + link.read(step), searched + step
        if searched:
            self.counts["malformed"] += 1
        return header, searched

    def _remove_dc(self, samples: np.ndarray, tuning: tuple[int, bytes]) -> None:
        """The tuners' offsets are steady across the array, as a source is, and would be taken for one.

        A long mean keeps the notch far narrower than a packet's own would, and so spares a centred carrier.
        """
        length = samples.shape[1]
        if tuning != self._tuning:
            self._tuning, self._dc_snapshots = tuning, 0
            self._dc = np.zeros((len(samples), 1), np.complex64)
        self._dc_snapshots = min(self._dc_snapshots, round(_DC_MEMORY_S * self._rate_hz)) + length
        self._dc += (samples.mean(axis=1, keepdims=True) - self._dc) * (length / self._dc_snapshots)
        samples -= self._dc


def _clipped(payload: memoryview, channels: int) -> tuple[int, ...]:
    rows = np.frombuffer(payload, np.uint8).reshape(channels, -1)
    at_limit = (rows == 0) | (rows == 255)
    most = _CLIPPED_SHARE * rows.shape[1]
    return tuple(channel for channel, row in enumerate(at_limit) if np.count_nonzero(row) > most)
