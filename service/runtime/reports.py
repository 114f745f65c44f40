"""What passes to and from a worker, immutable and picklable. Times in `_at` are `time.monotonic`."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from service.pipeline.measurement import Finding, Measurement, Station
from service.pipeline.scan import BandSpectrum
from service.pipeline.stream import Counters
from service.pipeline.tracking import TrackReport
from service.settings import StreamSettings

State = Literal[Finding, "stale"]
Phase = Literal["starting", "running", "recovering", "stopped"]  # Only a Ray actor recovers.


@dataclass(frozen=True, slots=True)
class StreamReport:
    """How a stream is running, and its latest measurement."""

    name: str
    settings: StreamSettings
    sensors: int | None
    window: int | None
    sample_rate_hz: float | None
    frequency_hz: float | None
    counters: Counters
    measurement: Measurement | None
    window_end_at: float  # When the measurement's newest block arrived.
    latency_s: float  # From then until the measurement was made.
    received_at: float  # When the newest block arrived.
    input_rate_hz: float
    load: float
    last_error: str | None
    failing: bool  # Its last block or estimate raised, or it has only refused blocks of late.
    lag_s: float = 0.0  # How much newer news may be waiting on another machine.
    frozen: bool = False  # Its blocks have only repeated for `stale_after`.
    transmissions: tuple[Measurement, ...] = ()  # The recent ones, and then the active ones.
    band: BandSpectrum | None = None
    band_hz: tuple[float, float] | None = None
    news: tuple[Measurement, ...] = ()  # In an offer alone: the transmissions' updates since the last.
    tracks: tuple[TrackReport, ...] = ()  # The latest to have ended, and then the others.
    missed_tracks: int = 0
    station: Station | None = None  # As it is now, which may be later than the measurement.
    calibrating_at: float = -math.inf  # Its radio was then at a routine calibration, which is not silence.

    @classmethod
    def unheard(cls, name: str, settings: StreamSettings, since: float) -> Self:
        """Return the report of a stream that has been awaited since a time."""
        return cls(
            name=name,
            settings=settings,
            sensors=None,
            window=None,
            sample_rate_hz=None,
            frequency_hz=None,
            counters=Counters(*(0 for _ in fields(Counters))),
            measurement=None,
            window_end_at=since,
            latency_s=0.0,
            received_at=since,
            input_rate_hz=0.0,
            load=0.0,
            last_error=None,
            failing=False,
        )

    def is_silent(self, now: float) -> bool:
        return now - max(self.received_at, self.calibrating_at) > self.settings.stale_after + self.lag_s

    def state(self, now: float) -> State:
        if self.frozen or self.is_silent(now):
            return "stale"
        return self.measurement.state if self.measurement else "warming_up"

    def age_s(self, now: float) -> float:
        return now - self.window_end_at

    def direction(self, now: float) -> Measurement | None:
        """Return the measurement only if it found a source and is not stale."""
        return self.measurement if self.state(now) == "ok" else None

    def active(self, now: float) -> list[Measurement]:
        """Return the transmissions under way. A worker that is out of reach cannot say that they ended."""
        return [each for each in self.transmissions if each.is_active and self.state(now) != "stale"]


@dataclass(frozen=True, slots=True)
class WorkerReport:
    address: str
    phase: Phase = "starting"
    streams: tuple[StreamReport, ...] = ()
    rejected_messages: int = 0
    refused_clients: int = 0
    last_error: str | None = None
    restarts: int = 0
    dropped_estimates: int = 0
    is_kraken: bool = False


@dataclass(frozen=True, slots=True)
class Change:
    stream: str
    action: Literal["update", "reset", "remove", "add"]
    settings: dict[str, Any] = field(default_factory=dict)
    beside: str | None = None  # For "add": the running stream whose input and settings the new one takes.
    sent_at: float | None = None  # It dates a new heading, which the worker may apply a little later.
