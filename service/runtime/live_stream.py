"""A stream as the service runs it: on a clock, metered, and with its faults contained."""

import functools
import logging
import math
import time
from collections.abc import Callable

from msgspec.structs import replace

from service.block import Block
from service.errors import Rejected, describe
from service.ids import IDS
from service.ingest.pose_queue import PoseQueue
from service.pipeline.measurement import Measurement
from service.pipeline.platform import Pose
from service.pipeline.stream import Stream
from service.runtime.budget import Budget
from service.runtime.reports import StreamReport
from service.runtime.scan_log import ScanLog
from service.settings import StreamSettings

_METER_PERIOD_S = 1.0  # The rate and load are averaged over this, to span many blocks.
# A scan's updates and a band's estimates are slow, so they may take only this share of the time.
_SLOW_UPDATE_SHARE, _LONGEST_DELAY_S = 0.15, 1.0
_POSE_WAIT_S = 5.0  # For its samples, which a frame and a calibration delay. A silent stream then moves on.

log = logging.getLogger(__name__)


def next_multiple(now: float, period: float) -> float:
    """Return the next time on a grid, so that streams with one period are all due in one pass."""
    return (now // period + 1) * period


class LiveStream:
    def __init__(
        self, name: str, settings: StreamSettings, budget: Budget, now: float, *, is_stray: bool = True
    ) -> None:
        """Raise `Rejected` if the budget has no room for another stream."""
        budget.admit(self, name, is_stray=is_stray)
        self.name = name
        self.due_at = next_multiple(now, settings.interval)
        self._claim = functools.partial(budget.claim, self)
        self._stream = Stream(name, settings, self._claim, IDS)
        self._scan_log, self._may_be_active = ScanLog(), False
        self._measurement: Measurement | None = None
        self._last_direction: tuple[Measurement, float] | None = None  # With its `_window_end_at`.
        self._received_at = self._window_end_at = self._metered_at = self._heard_at = self._changed_at = now
        self._fresh = self._is_corrected = self._push_failed = self._measure_failed = False
        self._last_error: str | None = None
        self._band_hz: tuple[float, float] | None = None  # As last logged.
        self._latency_s = self._busy_s = self._rate_hz = self._load = 0.0
        self._metered_snapshots, self._moved_at = 0, -math.inf
        self._pace = 0, now, 0.0, 0.0  # The snapshots as of a time, and the recent snapshots and seconds.
        self._poses, self._poses_wait = PoseQueue(), True  # Until a block comes that has no timing.
        self._sampled_at = now  # When the newest snapshot was taken.
        self._calibrating_at: Callable[[], float] | None = None

    @property
    def settings(self) -> StreamSettings:
        return self._stream.settings

    def push(self, block: Block, now: float) -> None:
        """Take a block that arrived at `now`. Whatever goes wrong comes out as `Rejected`."""
        self._heard_at, was_frozen = now, self._stream.is_frozen
        self._stream.pause_s = now - self._received_at
        try:
            self._stream.push(block)
        except Rejected as error:
            # A stray block among good ones is only counted. The stream fails when nothing else comes.
            if not self._stream.snapshots or now - self._received_at > self.settings.stale_after:
                self._push_failed = True
            raise Rejected(str(error), self.name) from None
        except Exception as error:
            self._push_failed = True
            raise Rejected(self._recover(error), self.name) from None
        if self._stream.is_repeating:
            self._time_repeats(now)
        else:
            self._changed_at, self._may_be_active = now, True
            if was_frozen:
                self._measurement = self._last_direction = None
        self._push_failed, self._fresh, self._received_at = False, True, now
        self._calibrating_at = block.calibrating_at
        self._sampled_at = block.end_at(now)
        if self._poses_wait:
            self._tell_until(self._sampled_at)
        self._poses_wait = block.timing is not None
        self._busy_s += time.monotonic() - now

    def count_rejection(self, cause: str) -> None:
        self._stream.rejected_blocks += 1
        self._last_error = cause

    def is_idle(self, now: float) -> bool:
        return now - self._heard_at > self.settings.expire_after

    def tell(self, pose: Pose, at: float) -> None:
        """Take news of the platform, as of a time."""
        self._poses.add(pose, at)
        self._tell_until(self._sampled_at if self._poses_wait else at)

    def reconfigure(self, settings: StreamSettings, at: float | None = None) -> None:
        """Take settings that were sent at a time, or raise `Rejected` and keep the old."""
        now, old = time.monotonic(), self._stream.station
        if settings.gpsd_address != self.settings.gpsd_address:
            self._poses = PoseQueue()
        if self._stream.reconfigure(settings, (at or now) - self._sampled_at):
            self._forget()
        self.due_at = min(self.due_at, next_multiple(now, settings.interval))
        if self._stream.station != old:
            # A correction shows at once. The changes of a platform that moves wait for the next estimate.
            if self._measurement and now - self._moved_at > settings.stale_after:
                self._is_corrected, self.due_at = True, now
            self._moved_at = now

    def prepare_beside(self, other: "LiveStream") -> None:
        """Raise `Rejected` if the other's input does not suit these settings, or memory is short."""
        self._stream.prepare_beside(other._stream)

    def settings_for_channel(self) -> StreamSettings:
        """A scan's size in wavelengths holds at the input's centre, so its channel needs it in metres."""
        settings = self.settings
        if not settings.scan:
            return settings
        return settings.in_metres(self._stream.frequency_hz or settings.frequency_hz)

    def reset(self) -> None:
        self._stream.reset()
        self._forget()

    def free_memory(self) -> None:
        """Keep only the settings and the pose. The next block asks for memory again."""
        self.end_transmissions()
        old, self._stream = self._stream, Stream(self.name, self.settings, self._claim, IDS)
        self._stream.take_pose_of(old)
        self._forget()
        self._metered_snapshots, self._pace = 0, (0, self._received_at, 0.0, 0.0)
        self._last_error = "its share of max_memory_bytes went to a stream in the settings file"
        log.warning("stream %s starts afresh: %s", self.name, self._last_error)

    def measure_if_due(self, now: float) -> bool:
        """Return whether there is a new measurement."""
        self._keep_pace()
        self._tell_until(now - _POSE_WAIT_S)
        if now < self.due_at:
            return False
        self.due_at = next_multiple(now, self._stream.settings.interval)
        if not (self._fresh or self._is_corrected):
            return False
        started, is_new, self._fresh, self._is_corrected = time.monotonic(), self._fresh, False, False
        try:
            self._log_transmissions(active=True)
            measurement = self._stream.measure()
        except Exception as error:
            self._measure_failed, self._last_error = True, self._recover(error)
            return False
        if measurement.end_ns is None:
            measurement = replace(measurement, end_ns=self._arrival_ns(self._stream.now_s))
        finished, self._measure_failed = time.monotonic(), False
        self._busy_s, self._latency_s = self._busy_s + finished - started, finished - self._received_at
        if self._band_hz != (band_hz := self._stream.band_hz):
            self._band_hz = band_hz
            if band_hz:
                log.info("stream %s is estimated across the band from %.7g to %.7g Hz", self.name, *band_hz)
        if self.settings.scan or band_hz:
            delay_s = min((finished - started) / _SLOW_UPDATE_SHARE, _LONGEST_DELAY_S)
            self.due_at = max(self.due_at, now + delay_s)
        return self._show(measurement) and is_new  # The same window is not sent and stored twice.

    def end_transmissions(self) -> None:
        self._collect_ended(end_all=True)

    def take_news(self, now: float) -> tuple[Measurement, ...]:
        """Return the transmissions' updates since the last call. A stream that is stale ends them all."""
        self._collect_ended(self._stream.is_frozen or now - self._received_at > self.settings.stale_after)
        return self._scan_log.take_news()

    def report(self, now: float) -> StreamReport:
        stream, measurement, band = self._stream, self._measurement, self._stream.band
        if band and band.end_ns is None:
            band = band._replace(end_ns=self._arrival_ns(band.end_s))
        if (elapsed := now - self._metered_at) >= _METER_PERIOD_S:
            self._rate_hz = (stream.snapshots - self._metered_snapshots) / elapsed
            self._load = self._busy_s / elapsed
            self._metered_at, self._metered_snapshots, self._busy_s = now, stream.snapshots, 0.0
        return StreamReport(
            name=self.name,
            settings=stream.settings,
            sensors=stream.sensors,
            window=stream.window,
            sample_rate_hz=stream.sample_rate_hz,
            frequency_hz=stream.frequency_hz,
            counters=stream.counters(),
            measurement=measurement.as_frozen() if measurement and stream.is_frozen else measurement,
            window_end_at=self._window_end_at,
            latency_s=self._latency_s,
            received_at=self._received_at,
            input_rate_hz=self._rate_hz,
            load=self._load,
            last_error=self._last_error,
            failing=self._push_failed or self._measure_failed,
            frozen=stream.is_frozen,
            transmissions=self._scan_log.listed(),
            band=band,
            band_hz=stream.band_hz,
            tracks=stream.tracks(max(now - self._received_at, 0.0), self._arrival_ns(stream.now_s)),
            missed_tracks=stream.missed_tracks,
            station=stream.station,
            calibrating_at=self._calibrating_at() if self._calibrating_at else -math.inf,
        )

    def _tell_until(self, until: float) -> None:
        for pose, at in self._poses.take(until):
            self._stream.tell(pose, at - self._sampled_at)

    def _collect_ended(self, end_all: bool) -> None:
        try:
            if end_all and self._may_be_active and self.settings.scan:
                self._may_be_active = False
                self._stream.reset()
            self._log_transmissions(active=False)
        except Exception as error:
            self._measure_failed, self._last_error = True, self._recover(error)

    def _log_transmissions(self, active: bool) -> None:
        self._scan_log.add(
            [
                replace(each, end_ns=self._arrival_ns(each.transmission.end_s))
                if each.end_ns is None and each.transmission
                else each
                for each in self._stream.transmissions(active)
            ]
        )

    def _arrival_ns(self, at_s: float) -> int:
        """Date a moment on the stream's clock by the newest block's arrival, for a sender with no time."""
        age_s = time.monotonic() - self._received_at + (self._stream.now_s - at_s)
        return max(time.time_ns() - round(age_s * 1e9), 0)

    def _keep_pace(self) -> None:
        """Measure an input that states no rate. Fading sums keep a burst from passing for a long time."""
        stream, (snapshots, at, recent, recent_s) = self._stream, self._pace
        if stream.snapshots > snapshots:
            elapsed_s = max(self._received_at - at, 0.0)
            fade = math.exp(-elapsed_s / _METER_PERIOD_S)
            recent, recent_s = fade * recent + stream.snapshots - snapshots, fade * recent_s + elapsed_s
            stream.pace_hz = recent / max(recent_s, self.settings.interval)
            self._pace = stream.snapshots, self._received_at, recent, recent_s

    def _time_repeats(self, now: float) -> None:
        stale_after = self.settings.stale_after
        if now - self._received_at > stale_after:  # Silence is not repetition: a file may be sent anew.
            self._changed_at = now
        elif now - self._changed_at > stale_after:
            self._stream.is_frozen = True

    def _show(self, measurement: Measurement) -> bool:
        """Return False if a frozen stream's last direction is shown in its place."""
        if measurement.state == "ok":
            self._last_direction = measurement, self._received_at
        elif self._stream.is_frozen and self._last_direction:
            last, ended_at = self._last_direction
            # A source that had gone well before the freeze is not brought back.
            if self._changed_at - ended_at < self.settings.stale_after + self.settings.interval:
                self._measurement, self._window_end_at = replace(last, station=measurement.station), ended_at
                return False
        self._measurement, self._window_end_at = measurement, self._received_at
        return True

    def _forget(self) -> None:
        self._measurement, self._last_direction, self._fresh = None, None, False

    def _recover(self, error: Exception) -> str:
        """Drop a window that an unexpected exception may have left half updated, and return the cause."""
        cause = describe(error)
        if cause != self._last_error:
            log.error("stream %s failed, and starts a new window", self.name, exc_info=error)
        self._stream.recover()
        return cause
