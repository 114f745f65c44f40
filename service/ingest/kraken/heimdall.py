"""KrakenSDR's Heimdall firmware: the client asks for each frame, of calibrated complex64 samples."""

import itertools
import struct
from collections import Counter
from collections.abc import Generator
from time import monotonic

import numpy as np

from service.block import Block
from service.ingest.kraken.heimdall_frame import LAYOUT, MAX_CHANNELS, SYNC_WORD, Header, Timeline
from service.ingest.kraken.link import BadFrame, Link
from service.ingest.kraken.protocol import Frame, Tuning
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ, MIN_SENSORS

MAX_FRAME_BYTES = 256 << 20  # Six times a Kraken's usual frame. A bad header may not fill the memory.

_STALE_FRAMES = 2  # They wait in the firmware's buffers for as long as it has no client.
_COMMAND_BYTES = 128


class Heimdall:
    port = 5000
    frequencies_hz = (24e6, 1766e6)  # The tuners' range. The firmware does not check it.
    unnoticed_hz = 0.0

    def __init__(self, stream: str, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        self.counts: Counter[str] = Counter()
        self._stream = stream
        self._max_frame_bytes = max_frame_bytes
        self._timeline = Timeline()

    def frames(self, link: Link) -> Generator[Frame, None, None]:
        with link.leaving_with(b"q"):
            for number in itertools.count():
                link.ask(b"IQDownload" if number else b"streaming")
                header, arrived_at = self._header(link.read(LAYOUT.size)), monotonic()
                payload = link.read(header.payload_bytes)
                link.owed = False
                # What passed while there was no client makes a gap, but no frame was lost on the way.
                lost = (self._timeline.follow(header) or 0) * (number > _STALE_FRAMES)
                if lost:
                    self.counts["lost"] += lost
                if number < _STALE_FRAMES:
                    self.counts["stale"] += 1
                else:
                    content = header.fault() or self._block(header, payload)
                    yield Frame(
                        content, header.channels, header.frequency_hz, arrived_at, follows_loss=lost > 0
                    )
                if link.stopping():
                    return

    def tune(self, control: Link, tuning: Tuning, channels: int) -> None:
        commands = [b"INIT"]
        if tuning.gain_db is not None:
            commands.append(
                b"GAIN" + struct.pack("<I", round(10 * tuning.gain_db)) * min(channels, MAX_CHANNELS)
            )
        if tuning.frequency_hz is not None:
            commands.append(b"FREQ" + struct.pack("<Q", tuning.frequency_hz))
        with control.leaving_with(_padded(b"EXIT")):
            for command in commands:
                control.ask(_padded(command))
                if control.read(_COMMAND_BYTES)[:4] != b"FNSD":
                    raise ValueError("the answer is not Heimdall's")
                control.owed = False

    def _header(self, data: memoryview) -> Header:
        header = Header(*LAYOUT.unpack(data))
        if header.sync_word != SYNC_WORD:
            raise BadFrame("the header lacks Heimdall's sync word (for Suite V2, use --protocol suite)")
        if header.payload_bytes > self._max_frame_bytes:
            raise BadFrame(
                f"a frame has {header.payload_bytes} bytes, "
                f"over the limit of {self._max_frame_bytes} (the bridge's --max-frame-bytes)"
            )
        if header.fault():
            return header
        if not MIN_SENSORS <= header.channels <= MAX_CHANNELS:
            raise BadFrame(f"a frame has {header.channels} channels, not {MIN_SENSORS} to {MAX_CHANNELS}")
        if header.bit_depth != 32:
            raise BadFrame(f"a frame's samples have {header.bit_depth} bits, not 32")
        if header.rate_hz > MAX_RATE_HZ or header.frequency_hz > MAX_FREQUENCY_HZ:
            raise BadFrame("a frame's sample rate or frequency is out of range")
        return header

    def _block(self, header: Header, payload: memoryview) -> Block:
        return Block(
            self._stream,
            np.frombuffer(payload, "<c8").reshape(header.channels, header.length).T,
            self._timeline.place(header),
            time_ns=header.start_ns,
            sample_rate_hz=header.rate_hz or None,
            frequency_hz=header.frequency_hz or None,
            clipped=header.clipped,
        )


def _padded(command: bytes) -> bytes:
    return command[:_COMMAND_BYTES].ljust(_COMMAND_BYTES, b"\0")
