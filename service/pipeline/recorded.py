"""A scan of blocks that are all at hand, as a recording's are."""

from collections.abc import Iterable, Iterator

from service.block import Block
from service.pipeline.measurement import Measurement
from service.pipeline.repeats import ends_frozen
from service.pipeline.stream import Stream
from service.settings import StreamSettings
from service.settings.fields import MAX_WINDOW


class RecordedScan:
    """Its memory does not grow with the input. `stream` has the counters."""

    def __init__(self, settings: StreamSettings, name: str = "file") -> None:
        """Unless `window` is set, a bearing rests on the whole of its transmission."""
        self.stream = Stream(name, settings.updated({"scan": True, "window": settings.window or MAX_WINDOW}))

    def transmissions(self, blocks: Iterable[Block]) -> Iterator[Measurement]:
        """Yield each once, when it has ended. Raise ValueError if the settings do not suit the blocks."""
        for block in blocks:
            self.stream.push(block, is_repeat=ends_frozen(block.samples))
            yield from self.stream.transmissions(active=False)
        self.stream.reset()
        yield from self.stream.transmissions(active=False)
