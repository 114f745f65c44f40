"""A recording through the service's pipeline, with no sockets."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from clients.cli.notes import settings_for
from clients.files import Recording
from service.block import Block
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement
from service.pipeline.repeats import ends_frozen
from service.pipeline.stream import Stream
from service.pipeline.warning_codes import RETUNED
from service.settings import StreamSettings
from service.settings.fields import MIN_WINDOW

BLOCK_SNAPSHOTS = 65_536  # Read at a time: few enough that a long file takes no more memory.
_RETUNED_TEXT = (
    "The recording retunes or restarts within this window, so only what follows was used. "
    "A shorter --window shows each part."
)


def conditioning_for(settings: StreamSettings, first: Block) -> Conditioning:
    try:
        return Conditioning.for_block(settings, first)
    except ValueError as error:
        if first.samples.dtype.kind == "c" or first.samples.shape[1] % 2 or settings.bandwidth_hz:
            raise
        raise ValueError(f"{error}. If the file's channels are pairs of I and Q, set --iq instead") from None


class Run:
    """A recording with its settings. Lengths count stored snapshots, ahead of any decimation."""

    def __init__(self, recording: Recording, settings: StreamSettings) -> None:
        self.recording, self._settings = recording, settings_for(recording, settings)
        first = next(recording.blocks("file", 1))
        conditioning = conditioning_for(self._settings, first)
        self._decimation = conditioning.decimation
        self.sample_rate_hz = first.sample_rate_hz or settings.sample_rate_hz
        self.left_over = 0  # Snapshots after the last full window.
        self.window: int | None = None
        if settings.window is not None or recording.piped:  # A pipe may never end.
            window = settings.window_snapshots(conditioning.rate_hz, recording.snapshots)
            self.window = min(window * self._decimation, recording.snapshots)

    def part(self, count: int) -> int:
        """Return the window that cuts the recording into `count`, or as many as it has room for."""
        window = max(self.recording.snapshots // self._decimation // count, MIN_WINDOW)
        return min(window * self._decimation, self.recording.snapshots)

    def measurements(self, window: int, advance: Callable[[int], None]) -> Iterator[Measurement]:
        """Yield a measurement for each full window, which do not overlap, or one for a shorter pipe."""
        settings = self._settings.updated({"window": max(window // self._decimation, MIN_WINDOW)})
        stream = Stream("file", settings)
        for start in range(0, self.recording.snapshots, window):
            breaks, before, frozen = None, stream.snapshots, False
            for block in self.recording.blocks("file", BLOCK_SNAPSHOTS, start, start + window):
                stream.push(block)
                frozen = frozen or ends_frozen(block.samples)
                advance(len(block.samples))
                breaks = _breaks(stream) if breaks is None else breaks
            taken = stream.snapshots - before
            if taken < window and start:
                self.left_over = taken
                return
            measurement = stream.measure()
            if measurement.analysis and _breaks(stream) != breaks:
                warned = measurement.analysis.with_warnings([(RETUNED, _RETUNED_TEXT)])
                measurement = replace(measurement, analysis=warned)
            yield measurement.as_frozen() if frozen else measurement
            if taken < window:
                return
            stream.reset()


def _breaks(stream: Stream) -> int:
    counters = stream.counters()
    return counters.restarts + counters.retunes
