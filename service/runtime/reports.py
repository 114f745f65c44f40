"""What passes to and from a worker, immutable and picklable. Times in `_at` are `time.monotonic`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import dsp
    from service.settings import StreamSettings

State = Literal["warming_up", "ok", "no_signal", "stale"]
Phase = Literal["starting", "running", "recovering", "stopped"]  # Only a Ray actor recovers.


@dataclass(frozen=True, slots=True)
class Counters:
    blocks: int
    snapshots: int
    invalid_snapshots: int
    lost_snapshots: int
    blanked_snapshots: int
    rejected_blocks: int
    restarts: int
    retunes: int


@dataclass(frozen=True, slots=True)
class Estimate:
    """One window's outcome. Where there is no analysis, `problem` says why."""

    state: State
    end_index: int
    time_ns: int | None
    analysis: dsp.Analysis | None
    problem: str | None = None


@dataclass(frozen=True, slots=True)
class StreamReport:
    name: str
    settings: StreamSettings
    sensors: int | None
    window: int | None
    sample_rate_hz: float | None
    frequency_hz: float | None
    counters: Counters
    estimate: Estimate | None
    estimate_at: float  # When the estimate's newest block arrived.
    latency_s: float  # From then until the estimate was made.
    received_at: float  # When the newest block arrived.
    input_rate_hz: float
    load: float
    last_error: str | None
    failing: bool  # Its last block or estimate raised, or it has only refused blocks of late.
    lag_s: float = 0.0  # How much newer news may be waiting on another machine.

    def state(self, now: float) -> State:
        if now - self.received_at > self.settings.stale_after + self.lag_s:
            return "stale"
        return self.estimate.state if self.estimate else "warming_up"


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


@dataclass(frozen=True, slots=True)
class Change:
    stream: str
    action: Literal["update", "reset", "remove"]
    settings: dict[str, Any] = field(default_factory=dict)
