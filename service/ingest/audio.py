"""A sound card as one of the service's inputs."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from service.block import Block
from service.errors import Rejected, SetupError
from service.ingest.sound_cards import choose_card, portaudio
from service.settings import InputSettings, StreamSettings

_BLOCK_S = 0.05
_QUEUE_BLOCKS = 100  # What may wait for a busy worker. The oldest go, and show as a gap.
_SILENT_S = 2.0  # With no block for this long, the card is taken to be unplugged.
_RETRY_S = 1.0

_open: set["AudioInput"] = set()
_opening = threading.Lock()
log = logging.getLogger(__name__)


class AudioInput:
    is_stalled = False

    def __init__(self, source: InputSettings, stream: StreamSettings) -> None:
        """Raise `SetupError` if no card suits. Nothing is recorded until the first `read`."""
        self._source, self._settings, self._name = source, stream, str(source.stream_name)
        self._card = choose_card(source, stream)
        self.address = self._card.name
        self._stream: Any = None
        self._blocks: deque[Block] = deque(maxlen=_QUEUE_BLOCKS)
        self._news = threading.Event()
        self._index, self._has_gap = 0, False
        self._heard_at = self._tried_at = -np.inf

    def check(self, stream: StreamSettings) -> None:
        """Any settings will do. The card keeps the channels and the rate that it started with."""

    def configure(self, stream: StreamSettings) -> None:
        pass

    def read(self, timeout_s: float) -> Sequence[Block]:
        now = time.monotonic()
        if self._stream and not self._blocks and now - max(self._heard_at, self._tried_at) > _SILENT_S:
            self.close()
            raise Rejected(
                f"the sound card {self.address!a} has stopped, and is tried until it is back", self._name
            )
        if not self._stream and now - self._tried_at > _RETRY_S:
            is_first = self._tried_at == -np.inf
            try:
                self._start(is_first)
            except (SetupError, portaudio().PortAudioError) as error:
                if is_first or not isinstance(error, SetupError):
                    raise Rejected(f"the sound card cannot be opened: {error}", self._name) from None
            finally:
                self._tried_at = time.monotonic()
        self._news.wait(timeout_s)
        self._news.clear()
        return [self._blocks.popleft() for _ in range(len(self._blocks))]

    def refused_clients(self) -> int:
        return 0

    def close(self) -> None:
        if stream := self._stream:
            self._stream = None
            stream.close(ignore_errors=True)
        _open.discard(self)

    def _start(self, is_first: bool) -> None:
        audio = portaudio()
        with _opening:
            if not is_first:
                if not _open:  # PortAudio lists the cards only as it starts, and that ends every stream.
                    with contextlib.suppress(audio.PortAudioError):
                        audio._terminate()
                    audio._initialize()
                self._card = choose_card(self._source, self._settings)
            card, self._has_gap = self._card, self._index > 0
            self._stream = audio.InputStream(
                card.rate_hz,
                round(_BLOCK_S * card.rate_hz),
                card.number,
                card.channels,
                "float32",
                callback=self._take,
            )
            _open.add(self)
            self._stream.start()
        log.info(
            "the sound card %s is open, with %d channels at %g Hz", card.name, card.channels, card.rate_hz
        )

    def _take(self, samples: np.ndarray, count: int, _times: Any, status: Any) -> None:
        """PortAudio's thread calls this. It says that samples were lost, but only the clock says how many."""
        now, rate_hz = time.monotonic(), self._card.rate_hz
        if self._index and (status.input_overflow or self._has_gap):
            self._index += max(round((now - self._heard_at) * rate_hz) - count, 1)
        time_ns = time.time_ns() - round(1e9 * count / rate_hz)
        self._blocks.append(Block(self._name, samples.copy(), self._index, time_ns, rate_hz))
        self._index, self._heard_at, self._has_gap = self._index + count, now, False
        self._news.set()
