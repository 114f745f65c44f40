"""A Kraken as a source of blocks: kept connected, and held to the tuning that is asked for."""

import math
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from time import monotonic, sleep

from msgspec.structs import replace

from service.block import Block
from service.ingest.kraken.heimdall import MAX_FRAME_BYTES, Heimdall
from service.ingest.kraken.link import BadFrame, Link, cause_of, connect
from service.ingest.kraken.protocol import Frame, KrakenProtocol
from service.ingest.kraken.sample_clock import SampleClock
from service.ingest.kraken.suite import DEFAULT_RATE_HZ, KrakenSuite
from service.ingest.kraken.tuner import Tuner

RETRY_S = 0.5  # Between attempts to reach the Kraken.
MAX_PAUSE_S = 2.0  # After a longer one in reading, what waits is old. A new connection sheds it.
PATIENCE_S = 15.0  # With every frame left out. A usual calibration is over sooner.
CALIBRATION_S = 5.0  # So long a one is no fault. Heimdall's routine one takes 2.3 s, every five minutes.


def choose_protocol(
    name: str | None,
    port: int | None,
    stream: str,
    *,
    rate_hz: float | None,
    max_frame_bytes: int = MAX_FRAME_BYTES,
) -> KrakenProtocol:
    """With no name, go by the port."""
    if name == "suite" or (name is None and port == KrakenSuite.port):
        return KrakenSuite(stream, rate_hz or DEFAULT_RATE_HZ)
    return Heimdall(stream, max_frame_bytes)


class Radio:
    def __init__(
        self,
        protocol: KrakenProtocol,
        host: str,
        port: int | None,
        *,
        say: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        """`say` is given news, and `warn` each new reason why there are no blocks, from any thread."""
        self.counts = protocol.counts
        self._address = host, port or protocol.port
        self.name = f"[{host}]:{self._address[1]}" if ":" in host else f"{host}:{self._address[1]}"
        self.tuner = Tuner(protocol, (host, self._address[1] + 1), say=say, warn=warn)
        self._protocol, self._say, self._warn = protocol, say, warn
        self._trouble: str | None = None
        self._calibrating_at = -math.inf
        self._link: Link | None = None

    @property
    def is_stalled(self) -> bool:
        return (link := self._link) is not None and link.is_stalled

    def blocks(self, stopping: Callable[[], bool]) -> Generator[Block, None, None]:
        """Yield a block for each usable frame until `stopping`, through every failure. Close it after use."""
        closed = threading.Event()

        def leaving() -> bool:
            return closed.is_set() or stopping()

        try:
            while not leaving():
                try:
                    with (
                        connect(self._address, leaving, self._note_silence) as self._link,
                        closing(self._protocol.frames(self._link)) as frames,
                    ):
                        self.tuner.forget()
                        yield from self._usable(frames, leaving)
                except InterruptedError:
                    return
                except (OSError, BadFrame) as error:
                    self._link = None
                    if isinstance(error, BadFrame):
                        self.counts["malformed"] += 1
                    trouble = f"No frames from {self.name}: {cause_of(error)}."
                    if leaving():
                        self._note(trouble)
                        return
                    self._note(f"{trouble} Trying again until it answers.")
                    sleep(RETRY_S)
        finally:
            closed.set()
            self.tuner.finish()

    def _usable(self, frames: Iterable[Frame], leaving: Callable[[], bool]) -> Iterator[Block]:
        used_at = calibrated_at = monotonic()
        clock = SampleClock()
        for frame in frames:
            wanted_hz, content, now = self.tuner.tuning.frequency_hz, frame.content, monotonic()
            if not frame.is_calibrating:
                calibrated_at = now
            elif now - calibrated_at <= CALIBRATION_S:
                self._calibrating_at = now
            # Retuned just as a calibration ends, Heimdall would keep it for the new frequency.
            if not frame.is_calibrating or now - calibrated_at > PATIENCE_S:
                self.tuner.check(frame, leaving)
            if not isinstance(content, str) and frame.is_off(wanted_hz):
                content = "on another frequency"
            if isinstance(content, str):
                self.counts[content] += 1
                if monotonic() - used_at > PATIENCE_S and not self.tuner.trouble:
                    self._note(f"Every frame from {self.name} is being left out: {content}.")
                    used_at = monotonic()
                continue
            if self._trouble:
                self._trouble = None
                self._say("Receiving again.")
            handed_at = monotonic()
            yield replace(
                content,
                frequency_hz=wanted_hz or content.frequency_hz,
                timing=clock.timing(frame, content),
                calibrating_at=lambda: self._calibrating_at,
            )
            if (used_at := monotonic()) - handed_at > MAX_PAUSE_S:
                return

    def _note_silence(self, cause: str) -> None:
        self._note(f"No frames from {self.name}: {cause}.")

    def _note(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self._warn(trouble)


def pieces(frame: Block, snapshots: int) -> Iterator[Block]:
    """Cut a frame's block into shorter ones."""
    for start in range(0, len(frame.samples), snapshots):
        samples, time_ns = frame.samples[start : start + snapshots], None if start else frame.time_ns
        yield replace(frame, samples=samples, index=frame.index + start, time_ns=time_ns)
