"""A Kraken as one of the service's inputs."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from service.block import Block
from service.errors import Rejected, SetupError, describe
from service.ingest.kraken.link import LEAVE_S
from service.ingest.kraken.radio import Radio, choose_protocol, pieces
from service.settings import InputSettings, Limits, StreamSettings
from service.settings.kraken import host_and_port

_BLOCK_SNAPSHOTS = 16_384  # As the bridge sends. Estimates and changes can then come within a frame.
# What may wait for a busy worker: one of Heimdall's usual frames, or most of a second of Suite V2's.
_QUEUE_BYTES, _QUEUE_FRAMES = 64 << 20, 256
_CLOSE_S = LEAVE_S + 0.5

log = logging.getLogger(__name__)


class KrakenInput:
    """A thread of its own reads the frames, since receiving one takes most of the time that it spans."""

    queue_messages = _QUEUE_FRAMES

    def __init__(
        self, source: InputSettings, stream: StreamSettings, limits: Limits, say: Callable[[str], None]
    ) -> None:
        """Raise `SetupError` for a tuning that the radio lacks. Nothing connects until the first `read`."""
        host, port = host_and_port(str(source.kraken))
        self._name, self._max_sensors = str(source.stream_name), limits.max_sensors
        protocol = choose_protocol(source.kraken_protocol, port, self._name, rate_hz=stream.sample_rate_hz)
        self._radio = Radio(protocol, host, port, say=say, warn=self._warn)
        self.address = f"tcp://{self._radio.name}"
        self._frames: deque[Block] = deque(maxlen=_QUEUE_FRAMES)
        self._pieces: deque[Block] = deque()
        self._trouble: str | None = None
        self._news = threading.Condition()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._receive, name="kraken", daemon=True)
        try:
            self.configure(stream)
        except ValueError as error:
            raise SetupError(str(error)) from None

    @property
    def is_stalled(self) -> bool:
        return self._radio.is_stalled

    def check(self, stream: StreamSettings) -> None:
        self._radio.tuner.tuning_for(stream.frequency_hz, stream.gain_db)

    def configure(self, stream: StreamSettings) -> None:
        tuner = self._radio.tuner
        tuner.tuning = tuner.tuning_for(stream.frequency_hz, stream.gain_db)

    def has_message(self) -> bool:
        return bool(self._frames or self._trouble or self._pieces)

    def read(self, timeout_s: float) -> Sequence[Block]:
        if self._thread.ident is None:
            self._thread.start()
        if not self._pieces:
            self._pieces.extend(self._next_frame(timeout_s))
        if not self._pieces:
            return ()
        block, wanted_hz = self._pieces.popleft(), self._radio.tuner.tuning.frequency_hz
        return (block,) if wanted_hz in (block.frequency_hz, None) else ()  # It waited through a retune.

    def refused_clients(self) -> int:
        return 0

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_S)

    def _next_frame(self, timeout_s: float) -> Iterator[Block]:
        with self._news:
            self._news.wait_for(lambda: self._frames or self._trouble, timeout_s)
            trouble, self._trouble = self._trouble, None
            if trouble:
                raise Rejected(trouble, self._name)
            if not self._frames:
                return iter(())
            frame = self._frames.popleft()
        if (sensors := frame.samples.shape[1]) > self._max_sensors:
            raise Rejected(
                f"{sensors} sensors are over the limit max_sensors = {self._max_sensors}", self._name
            )
        return pieces(frame, _BLOCK_SNAPSHOTS)

    def _receive(self) -> None:
        try:
            with closing(self._radio.blocks(self._closed.is_set)) as frames:
                for frame in frames:
                    with self._news:
                        # The oldest go, and show as a gap.
                        while self._frames and (len(self._frames) + 1) * frame.samples.nbytes > _QUEUE_BYTES:
                            self._frames.popleft()
                        self._frames.append(frame)
                        self._news.notify()
        except Exception as error:
            log.exception("the Kraken at %s is no longer read", self._radio.name)
            self._warn(f"The Kraken is no longer read: {describe(error)}")

    def _warn(self, trouble: str) -> None:
        log.warning("%s", trouble)
        with self._news:
            self._trouble = trouble.rstrip(".")
            self._news.notify()
