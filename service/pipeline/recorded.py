"""A scan of blocks that are all at hand, as a recording's are."""

import bisect
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from service.block import Block
from service.pipeline.measurement import Measurement
from service.pipeline.repeats import ends_frozen
from service.pipeline.stream import Stream
from service.pipeline.warning_codes import CodedWarning
from service.settings import StreamSettings
from service.settings.fields import MAX_WINDOW


class _Stretch(NamedTuple):
    """Snapshots at one rate, with no gap among them."""

    start_s: float
    first: int  # The snapshots before it, without the lost ones.
    rate_hz: float


class RecordedScan:
    """Its memory grows only with the input's gaps. `stream` has the counters."""

    def __init__(self, settings: StreamSettings, name: str = "file") -> None:
        """Unless `window` is set, a bearing rests on the whole of its transmission."""
        self.stream = Stream(name, settings.updated({"scan": True, "window": settings.window or MAX_WINDOW}))
        self.problem: CodedWarning | None = None
        """The first fault of the input itself, such as clipping. An empty band has no other way to tell."""
        self._stretches: list[_Stretch] = []

    def transmissions(
        self, blocks: Iterable[Block], taken: Callable[[Block, float], None] = lambda block, start_s: None
    ) -> Iterator[Measurement]:
        """Yield each once, when it has ended. Raise ValueError if the settings do not suit the blocks.

        `taken` is told of each block, and of its time on the clock of the transmissions.
        """
        for block in blocks:
            self.stream.push(block, is_repeat=ends_frozen(block.samples))
            self.problem = self.problem or self.stream.measure().problem
            taken(block, self._place(len(block.samples)))
            yield from self.stream.transmissions(active=False)
        self.stream.reset()
        yield from self.stream.transmissions(active=False)

    def snapshots_before(self, time_s: float) -> int:
        """Return how many of the snapshots so far lie before a time. Lost ones count in the time alone."""
        stretches = self._stretches
        following = max(bisect.bisect_right(stretches, time_s, key=lambda each: each.start_s), 1)
        start_s, first, rate_hz = stretches[following - 1]
        last = stretches[following].first if following < len(stretches) else self.stream.snapshots
        return min(first + max(round((time_s - start_s) * rate_hz), 0), last)

    def _place(self, count: int) -> float:
        """Return the start of the block that was just pushed."""
        rate_hz = self.stream.sample_rate_hz or self.stream.settings.sample_rate_hz
        assert rate_hz  # A scan takes no block without one.
        new = _Stretch(self.stream.now_s - count / rate_hz, self.stream.snapshots - count, rate_hz)
        old = self._stretches[-1] if self._stretches else None
        if (
            old is None
            or old.rate_hz != rate_hz
            or round((new.start_s - old.start_s) * rate_hz) != new.first - old.first
        ):
            self._stretches.append(new)
        return new.start_s
