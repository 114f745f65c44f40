"""A recording through the service's pipeline, with no sockets."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from clients.cli.notes import settings_for, tell
from clients.files import Recording
from service.block import Block
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement
from service.pipeline.repeats import ends_frozen
from service.pipeline.stream import Stream
from service.pipeline.warning_codes import RETUNED
from service.pipeline.window import BandPlan
from service.settings import StreamSettings
from service.settings.fields import MIN_WINDOW

BLOCK_SNAPSHOTS = 65_536  # Read at a time: few enough that a long file takes no more memory.
_MOST_BAND_COPIES = 4  # Of the longest window, for one estimate's work: about 500 MB.
_SHORTEST_BAND_PART = 2  # Of the default window. In less, two talkers blur into one.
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
        self.whole, self._shortest = recording.snapshots, MIN_WINDOW  # The most and least in one estimate.
        plan = BandPlan(self._settings, conditioning) if conditioning.band_hz else None
        if settings.window is not None or recording.piped:  # A pipe may never end.
            window = settings.window_snapshots(conditioning.rate_hz, recording.snapshots)
            window = plan.default_window if plan and settings.window is None else window
            self.window = min(window * self._decimation, recording.snapshots)
        if plan:
            self._follow(plan, conditioning)

    def _follow(self, plan: BandPlan, conditioning: Conditioning) -> None:
        """Keep to a band's limits, and say what was chosen for the user."""
        self.whole = min(self.whole, int(plan.longest * min(_MOST_BAND_COPIES / plan.work_copies, 1)))
        self._shortest = max(plan.default_window // _SHORTEST_BAND_PART, MIN_WINDOW)
        if conditioning.band_hz == "auto":
            low, high = plan.edges_hz
            tell([f"Estimating across the band from {low:.7g} to {high:.7g} Hz. --band-hz sets another."])
        if self.window is None and self.whole < self.recording.snapshots and self.sample_rate_hz:
            used_s, all_s = self.whole / self.sample_rate_hz, self.recording.snapshots / self.sample_rate_hz
            said = f"Only the first {used_s:.3g} s of {all_s:.4g} s are used, as a band keeps every sample."
            tell([f"{said} Set --window to go through the whole file."])

    def part(self, count: int) -> int:
        """Return the window that cuts the recording into `count`, or as many as it has room for."""
        window = max(self.recording.snapshots // self._decimation // count, self._shortest)
        return min(window * self._decimation, self.whole)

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
