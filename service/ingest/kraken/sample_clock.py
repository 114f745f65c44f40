"""When a radio's samples were taken, on this machine's steady clock. No wall clock is trusted."""

import math
from collections import deque

from service.block import Block, Timing
from service.ingest.kraken.protocol import Frame

_MEMORY_S = 3.0  # Several of Heimdall's frames. A drift, or a loss that nobody counted, is gone after this.
_PROCESSING = 0.25  # Of a frame: assumed for the firmware's own delay, which cannot be seen from here.
_BACKLOG_FRAMES = 2  # A radio that drops frames has so many waiting.
_CATCHING_UP = 0.05  # Of a frame. One that beats all the recent ones by more may itself have waited.


class SampleClock:
    """A frame starts to arrive only after its last sample, so the promptest recent frame dates them all."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()  # Arrivals and their origins, both rising.
        self._end_index, self._rate_hz = 0, 0.0
        self._arrived_at = self._lost_at = -math.inf

    def timing(self, frame: Frame, block: Block) -> Timing | None:
        if not (rate_hz := block.sample_rate_hz):
            return None
        recent, now, length = self._recent, frame.arrived_at, len(block.samples)
        if block.index < self._end_index or rate_hz != self._rate_hz:
            recent.clear()
        period_s, self._arrived_at = min(now - self._arrived_at, 10 * _MEMORY_S), now
        self._end_index, self._rate_hz = block.index + length, rate_hz
        if frame.follows_loss:
            self._lost_at = now

        own_origin_at = now - self._end_index / rate_hz
        frame_s = length / rate_hz
        is_catching_up = not recent or recent[0][1] - own_origin_at > _CATCHING_UP * frame_s
        while recent and recent[-1][1] >= own_origin_at:
            recent.pop()
        recent.append((now, own_origin_at))
        while now - recent[0][0] > _MEMORY_S:
            recent.popleft()
        origin_at = recent[0][1]
        # A late frame was held up, or else samples are missing before it.
        late_s = (own_origin_at - origin_at) / 2
        backlog_s = (
            _BACKLOG_FRAMES * period_s if now - self._lost_at <= _MEMORY_S else frame_s * is_catching_up
        )
        return Timing(origin_at, rate_hz, math.hypot(_PROCESSING * frame_s, late_s, backlog_s))
