"""A recording through the service's pipeline, with no sockets."""

import dataclasses
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

import dsp
from clients.files import Recording
from service.pipeline.conditioning import Conditioning
from service.pipeline.stream import Stream
from service.runtime.reports import Estimate
from service.settings import StreamSettings
from service.settings.fields import MIN_WINDOW

BLOCK = 65_536


class Run:
    """A recording with its settings. Lengths count stored snapshots, ahead of any decimation."""

    def __init__(self, recording: Recording, settings: StreamSettings) -> None:
        self.recording, self._settings = recording, settings.filled_from(recording.settings)
        first = next(recording.blocks("file", 1))
        conditioning = Conditioning(self._settings, first.samples, first.sample_rate_hz, first.frequency_hz)
        self._decimation = conditioning.decimation
        self.sample_rate_hz = first.sample_rate_hz or settings.sample_rate_hz
        self.window: int | None = None
        if settings.window is not None:
            window = settings.window_snapshots(conditioning.rate_hz, recording.snapshots)
            self.window = min(window * self._decimation, recording.snapshots)

    def part(self, count: int) -> int:
        """Return the window that cuts the recording into `count`, or as many as it has room for."""
        window = max(self.recording.snapshots // self._decimation // count, MIN_WINDOW)
        return min(window * self._decimation, self.recording.snapshots)

    def estimates(self, window: int, advance: Callable[[int], None]) -> Iterator[Estimate]:
        """Yield an estimate for each full window. They do not overlap."""
        stream = Stream(self._settings.updated({"window": max(window // self._decimation, MIN_WINDOW)}))
        for stop in range(window, self.recording.snapshots + 1, window):
            breaks = None
            for block in self.recording.blocks("file", BLOCK, stop - window, stop):
                stream.push(block)
                advance(len(block.samples))
                breaks = _breaks(stream) if breaks is None else breaks
            estimate = stream.estimate()
            if estimate.analysis and _breaks(stream) != breaks:
                warning = (
                    "The recording retunes or restarts within this window, so only what follows was used. "
                    "A shorter --window shows each part."
                )
                estimate = dataclasses.replace(estimate, analysis=estimate.analysis.with_warnings([warning]))
            yield estimate
            stream.reset()


def _breaks(stream: Stream) -> int:
    counters = stream.counters()
    return counters.restarts + counters.retunes


def fields(estimate: Estimate) -> dict[str, Any]:
    """Return a result's fields, `end_index` and `time` as JSON types."""
    time = estimate.time_ns and datetime.fromtimestamp(estimate.time_ns / 1e9, UTC).isoformat()
    where = {"end_index": estimate.end_index, "time": time or None}
    if estimate.analysis is not None:
        return estimate.analysis.result.to_dict() | where
    empty = dict.fromkeys(field.name for field in dataclasses.fields(dsp.Result))
    known = {"detected": False, "snapshots": 0, "sources": [], "aliases_deg": []}
    return {**empty, **known, "warnings": [estimate.problem], **where}
