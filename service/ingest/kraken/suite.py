"""KrakenSDR's Suite V2: the server pushes packets of 8-bit samples, with their DC and with no counter."""

import contextlib
import json
import math
import struct
from collections import Counter
from collections.abc import Generator
from functools import lru_cache
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from service.block import Block
from service.ingest.kraken.link import BadFrame, Link
from service.ingest.kraken.protocol import Frame, Tuning
from service.wire import MAX_FREQUENCY_HZ, MIN_SENSORS

DEFAULT_RATE_HZ = 2.4e6

_LAYOUT = struct.Struct(">4s5I4xI")
_MAGIC = b"MCHQ"
_MAX_CHANNELS, _MAX_LENGTH = 16, 65_536  # Beyond these, a header is taken for stray bytes.
_MAX_SEARCH_BYTES = 2 * _MAX_CHANNELS * (_MAX_LENGTH + 8)  # More than the longest packet.
_CONVERGED = 4  # The low byte of `phase_state` once the channels are aligned. The rest are flags.
_STALE_CALIBRATION = 0x200  # A KerberosSDR's, made by hand, with the tuning changed since.
_NOT_COHERENT = 0x400 | 0x800  # The modes in which each tuner works alone.
_CHANNEL_STEPS_HZ = (1000, 250, 100, 125, 10)  # What people tune to, the likeliest first.
_REPLY_S = 3.0  # For a refusal to come. Whether a command has worked shows in the packets.
_MAX_LINE_BYTES = 1 << 16  # On the control port. A status line has a few thousand.
_STEP = 1 / 128  # The middle of the range goes with the DC.
_ONES = np.ones(_MAX_LENGTH, np.complex64)  # A product with them is three times as fast as a sum.
_DC_MEMORY_S = 1.0  # The notch is then under a hertz wide.
_CLIPPED_SHARE = 1e-3  # Of a channel's I and Q values at either end of the range.
_NUDGED = "retuned by too little to start a calibration"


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

    def fault(self, frequencies_hz: tuple[float, ...]) -> str | None:
        """Say why the packet cannot give a bearing."""
        if self.noise_source_on:
            return "calibration"
        if self.retuning:
            return "retuning"
        if self.phase_state & _STALE_CALIBRATION:
            return "in need of a new calibration by hand"
        if self.phase_state & 0xFF != _CONVERGED:
            return "unsynchronised"
        if not all(0 <= each <= MAX_FREQUENCY_HZ for each in frequencies_hz):
            return "malformed"
        if self.channels < MIN_SENSORS or self.phase_state & _NOT_COHERENT or len(set(frequencies_hz)) > 1:
            return "not tuned as one array"
        return None


class KrakenSuite:
    port = 8091
    frequencies_hz = (1e6, 10e9)  # Wide, for the models with a converter. The server refuses what it lacks.
    unnoticed_hz = 1000.0

    def __init__(self, stream: str, rate_hz: float = DEFAULT_RATE_HZ) -> None:
        self.counts: Counter[str] = Counter()
        self._stream = stream
        self._rate_hz = rate_hz
        self._index = 0
        self._heard_at: float | None = None
        self._tuning: tuple[int, bytes] | None = None  # What the DC estimate holds for.
        self._dc = np.zeros((0, 1), np.complex128)
        self._dc_snapshots = 0

    def frames(self, link: Link) -> Generator[Frame, None, None]:
        joined, is_nudged, last_hz = False, False, math.nan
        while True:
            header, searched = self._next_header(link)
            arrived_at = monotonic()
            tuners = link.read(8 * header.channels)  # Each one's frequency and gain.
            payload = link.read(2 * header.channels * header.length)
            # With no counter, only the clock and the bytes passed over tell how much is missing.
            missed = -(-searched // len(payload)) * header.length
            if not joined and self._heard_at is not None:
                missed = max(round((monotonic() - self._heard_at) * self._rate_hz), header.length)
            joined, self._heard_at = True, monotonic()
            index, self._index = self._index + missed, self._index + missed + header.length

            settings = struct.unpack(f"<{2 * header.channels}f", tuners)
            frequencies_hz, (stated_hz, gain_db) = settings[::2], settings[:2]
            precision_hz = math.ulp(stated_hz) * 2**28  # Half a step of float32, which has 29 fewer bits.
            if header.noise_source_on:
                is_nudged = False
            elif stated_hz != last_hz:  # After a small step the phases are new, but the flags stay good.
                is_nudged = abs(stated_hz - last_hz) <= self.unnoticed_hz + 2 * precision_hz
            last_hz = stated_hz
            content: Block | str
            if fault := header.fault(frequencies_hz) or (_NUDGED if is_nudged else None):
                content, self._tuning = fault, None
            else:
                samples = self._without_dc(payload, header, (header.retunes, bytes(tuners)))
                content = Block(
                    self._stream,
                    samples.T,
                    index,
                    sample_rate_hz=self._rate_hz,
                    frequency_hz=_roundest(stated_hz) or None,
                    clipped=_clipped(payload, header.channels),
                )
            yield Frame(
                content,
                header.channels,
                stated_hz if all(each == stated_hz for each in frequencies_hz) else None,
                arrived_at,
                precision_hz=precision_hz,
                gain_db=round(gain_db, 1),
            )

    def tune(self, control: Link, tuning: Tuning, channels: int) -> None:
        for name, value in (("gain", tuning.gain_db), ("frequency", tuning.frequency_hz)):
            if value is not None:
                command = json.dumps({"command": f"set_{name}", name: value}, separators=(",", ":"))
                control.write(f"{command}\n".encode())
        deadline, stopping = monotonic() + _REPLY_S, control.stopping
        control.stopping = lambda: stopping() or monotonic() > deadline
        with contextlib.suppress(InterruptedError):
            for _ in range(len(tuning) - tuning.count(None)):
                if (reply := _next_reply(control))["status"] == "error":
                    raise ValueError(f"it answers {reply.get('message')!a:.200}")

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

    def _without_dc(self, payload: memoryview, header: _Header, tuning: tuple[int, bytes]) -> np.ndarray:
        """The tuners' offsets are steady across the array, as a source is, and would be taken for one.

        A long mean keeps the notch far narrower than a packet's own would, and so spares a centred carrier.
        """
        parts, length = np.frombuffer(payload, np.uint8).astype(np.float32), header.length
        parts *= _STEP
        samples = parts.view(np.complex64).reshape(header.channels, length)
        if tuning != self._tuning:
            self._tuning, self._dc_snapshots = tuning, 0
            self._dc = np.zeros((len(samples), 1), np.complex128)
        self._dc_snapshots = min(self._dc_snapshots, round(_DC_MEMORY_S * self._rate_hz)) + length
        self._dc += (samples.dot(_ONES[:length])[:, None] - length * self._dc) / self._dc_snapshots
        samples -= self._dc.astype(np.complex64)
        return samples


@lru_cache(maxsize=1)
def _roundest(frequency_hz: float) -> float:
    """Undo the header's rounding: map tools cross only the bearings whose frequencies are exactly equal."""
    rounded = (round(frequency_hz / step) * step for step in _CHANNEL_STEPS_HZ)
    return float(next((each for each in rounded if float(np.float32(each)) == frequency_hz), frequency_hz))


def _next_reply(control: Link) -> dict[str, Any]:
    """Pass over the status lines that the server sends unasked."""
    while True:
        line = bytearray()
        while not line.endswith(b"\n") and len(line) < _MAX_LINE_BYTES:
            line += control.read(1)
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(reply := json.loads(line), dict) and "status" in reply:
                return reply


def _clipped(payload: memoryview, channels: int) -> tuple[int, ...]:
    rows = np.frombuffer(payload, np.uint8).reshape(channels, -1)
    if rows.min() > 0 and rows.max() < 255:  # Much the quicker test, and the usual answer.
        return ()
    at_limit = (rows == 0) | (rows == 255)
    most = _CLIPPED_SHARE * rows.shape[1]
    return tuple(channel for channel, row in enumerate(at_limit) if np.count_nonzero(row) > most)
