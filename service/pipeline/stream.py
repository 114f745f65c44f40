"""The one pipeline, from blocks to measurements. It has no sockets and no clock."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from service.block import Block, Timing, is_new_rate
from service.errors import Rejected
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement, Station
from service.pipeline.platform import Moment, Platform, Pose
from service.pipeline.repeats import Repeats
from service.pipeline.scan import BandSpectrum, Scan
from service.pipeline.tracking import Tracking, TrackReport
from service.pipeline.warning_codes import NOT_ENOUGH_DATA
from service.pipeline.window import Window
from service.settings import StreamSettings
from service.settings.stream import KEEPS_WINDOW

_TRANSIT_S = 2.0  # A radio's samples are at most so far behind the clock, while they flow.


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
    transmissions: int = 0
    missed_transmissions: int = 0


class _Form(NamedTuple):
    channels: int
    is_complex: bool


class Stream:
    """Follows one array's blocks through gaps, restarts and retunes, and feeds a `Window` or a `Scan`.

    Indices and counters count the input's snapshots. The window counts those that leave the channel filter.
    """

    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        claim: Callable[[int], None] = lambda size: None,
        ids: Iterator[int] | None = None,
    ) -> None:
        """`claim` is told the bytes that a new stage may take, and refuses by raising `Rejected`.

        Transmissions and tracks are numbered from `ids`, or else each from 1.
        """
        self.name, self.settings, self._claim = name, settings, claim
        self._platform = Platform(name, settings)
        self._block_length = 0
        self._timing: Timing | None = None
        self.sensors: int | None = None
        self.window: int | None = None
        self.sample_rate_hz: float | None = None
        self.frequency_hz: float | None = None
        self.snapshots = 0
        self.rejected_blocks = 0
        self.is_repeating = False  # The last block only repeated the one before.
        self.is_frozen = False  # Whoever has a clock sets this. The next new block clears it.
        self._repeats, self._looped = Repeats(), False
        self._blocks = self._lost = self._restarts = self._retunes = 0
        self._stage: Window | Scan | None = None
        self._counted = Counter(invalid_snapshots=0, blanked_snapshots=0)  # By the stages before this one.
        self._ids = ids or itertools.count(1)
        self._tracking = Tracking(settings, ids)
        # Whoever has a clock sets these for the tracks, where the blocks cannot tell the time.
        self.pace_hz: float | None = None  # Snapshots a second, for an input with no sample rate.
        self.pause_s = 0.0  # Since the last block, in case the next is a restart.
        self._ended: list[Measurement] = []  # Transmissions that a break has ended, until they are taken.
        self._form: _Form | None = None
        self._end_index = 0
        self._stamp: tuple[int, int, int] | None = None  # Of the latest block with a time: start, end, time.

    @property
    def station(self) -> Station:
        return self._platform.station

    @property
    def band(self) -> BandSpectrum | None:
        """A scan's power spectrum, as of the last `measure`."""
        return self._stage.band if isinstance(self._stage, Scan) else None

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The band that a window is estimated across, as offsets for complex samples."""
        return self._stage.band_hz if isinstance(self._stage, Window) else None

    @property
    def missed_tracks(self) -> int:
        return self._tracking.missed

    @property
    def now_s(self) -> float:
        """The input's end, on the clock of a transmission's `start_s`."""
        if isinstance(self._stage, Scan):
            return self._stage.now_s
        return (self.snapshots + self._lost) / rate_hz if (rate_hz := self._rate_hz) else 0.0

    def push(self, block: Block, is_repeat: bool = False) -> None:
        """Take a block, or raise `Rejected` and change nothing. `is_repeat` says that it is frozen."""
        snapshots, channels = block.samples.shape
        stage, form = self._stage, (channels, block.samples.dtype.kind == "c")  # A bare tuple is quicker.
        if (
            stage is None
            or block.index != self._end_index
            or form != self._form
            or block.frequency_hz not in (self.frequency_hz, None)
            or (
                block.sample_rate_hz not in (self.sample_rate_hz, None)
                and is_new_rate(block.sample_rate_hz, self.sample_rate_hz)
            )
        ):
            stage = self._follow(block, _Form(*form))
        self._looped = block.looped
        self.is_repeating = not block.looped and self._repeats.holds_for(block.samples)
        if self.is_frozen and not self.is_repeating:  # The window is full of what is long past.
            self.is_frozen = False
            stage.skip(0)
            self.reset()
        if block.heading_deg is not None or block.latitude_deg is not None:
            self._platform.take(block, self.snapshots + self._lost)
        stage.update(block, is_repeat or self.is_repeating)
        self._block_length, self._timing = snapshots, block.timing
        self._blocks += 1
        self.snapshots += snapshots
        self._end_index = block.index + snapshots
        if block.time_ns is not None:
            self._stamp = (block.index, self._end_index, block.time_ns)

    def tell(self, pose: Pose, after_s: float = 0.0) -> None:
        """Take news of the platform, from so long after the last snapshot. The blocks' own comes first."""
        self._platform.tell(pose, self._moment(after_s), self._timing.doubt_s if self._timing else 0.0)

    def measure(self) -> Measurement:
        """Estimate over the window as it now stands. A scan gives the strongest of its `transmissions`."""
        if self._stage is None:
            return replace(self._now(), problem=(NOT_ENOUGH_DATA, "No block has been accepted yet."))
        measurement = self._placed(self._stage.measure(self._now()))
        if isinstance(self._stage, Scan):
            return self._tracking.as_before(measurement)
        return measurement if self.is_frozen else self._timed().of_window(measurement)

    def transmissions(self, active: bool = True) -> list[Measurement]:
        """Return those that have ended since the last call and, with `active`, the others as they are now."""
        found = self._stage.collect(self._now(), active) if isinstance(self._stage, Scan) else []
        if found and self._stage:
            placed = [self._placed(each) for each in found]
            found = self._timed().of_transmissions(placed, self._end_index, self._stage.span)
        found, self._ended = self._ended + found, []
        return found

    def tracks(self, silent_s: float = 0.0, arrival_ns: int = 0) -> tuple[TrackReport, ...]:
        """The last block came `silent_s` ago. Its arrival dates the tracks, if the sender gives no time."""
        now_ns = self._end_time_ns(self._rate_hz) or arrival_ns
        return self._timed().reports(silent_s, now_ns, self.station.heading_deg)

    def reconfigure(self, settings: StreamSettings, after_s: float = 0.0) -> bool:
        """Take new settings, or raise `Rejected` and change nothing. Return whether the stage is new."""
        renewed = any(
            value != getattr(self.settings, name) for name, value in settings if name not in KEEPS_WINDOW
        )
        if renewed and self._form is not None:
            self._configure(settings, self._form, self.sample_rate_hz, self.frequency_hz)
        self._timed().reconfigure(settings)
        self.settings = settings
        self._platform.reconfigure(settings, self._moment(after_s, _TRANSIT_S if self._timing else 0.0))
        return renewed

    def prepare_beside(self, other: Stream) -> None:
        """Claim memory for the input that another stream has, or raise `Rejected` as its blocks would."""
        if form := other._form:
            self._claim(
                self._build(self.settings, form, other.sample_rate_hz, other.frequency_hz).memory_bytes
            )
        self.take_pose_of(other)

    def take_pose_of(self, other: Stream) -> None:
        """Start from what the blocks told another stream of the same input, as they need not say it again."""
        self._platform.inherit(other._platform)

    def reset(self) -> None:
        """Start a new window, or end every transmission. The counters and the channel filter carry on."""
        if self._stage is not None:
            self._stage.reset()
            self._ended = self.transmissions(active=False)

    def recover(self) -> None:
        """Drop what an unexpected exception may have left half updated."""
        if isinstance(self._stage, Scan) and self._form:
            self._ended += map(self._tracking.as_before, self._stage.abandon())
            self._install(self._build(self.settings, self._form, self.sample_rate_hz, self.frequency_hz))
        else:
            self.reset()

    def counters(self) -> Counters:
        counts = self._counted.copy()
        counts.update(self._stage.counts() if self._stage else {})
        return Counters(
            blocks=self._blocks,
            snapshots=self.snapshots,
            lost_snapshots=self._lost,
            rejected_blocks=self.rejected_blocks,
            restarts=self._restarts,
            retunes=self._retunes,
            **counts,
        )

    @property
    def _rate_hz(self) -> float | None:
        return self.sample_rate_hz or self.settings.sample_rate_hz

    def _timed(self) -> Tracking:
        """With neither a rate nor a clock, a window counts as a second."""
        guess_hz = self.pace_hz or (self._stage.span if self._stage else 1)
        self._tracking.advance(self.snapshots + self._lost, self._rate_hz, guess_hz)
        return self._tracking

    def _now(self) -> Measurement:
        """Return an empty measurement at the input's end, for a stage to fill."""
        return Measurement(
            stream=self.name,
            station=self.station,
            state="warming_up",
            start_index=self._end_index,
            end_index=self._end_index,
            end_ns=self._end_time_ns(self._rate_hz),
            duration_s=0.0 if self._rate_hz else None,
            frequency_hz=self.settings.channel_hz(self.frequency_hz),
            analysis=None,
            frozen=False if self._looped else None,
        )

    def _moment(self, after_s: float, transit_s: float = 0.0) -> Moment:
        """A sender that has paused, or runs faster than the clock, takes up from where it was."""
        ahead = round(after_s * (self._rate_hz or 0))
        if after_s > transit_s:
            ahead = min(ahead, self._block_length)
        patience = self.settings.stale_after * (self._rate_hz or self.pace_hz or math.inf)
        return Moment(self._end_index, ahead, self.snapshots + self._lost, patience)

    def _placed(self, measurement: Measurement) -> Measurement:
        assert self._stage
        start = max(measurement.start_index, measurement.end_index - self._stage.span)
        middle = (start + measurement.end_index) // 2
        has_moved = measurement.state == "ok" and self._platform.has_moved(start, measurement.end_index)
        if has_moved and isinstance(self._stage, Window):
            middle = self._stage.signal_index(measurement)
        return self._platform.placed(measurement, middle, self._stage.span)

    def _follow(self, block: Block, form: _Form) -> Window | Scan:
        """Account for a block that does not simply continue the last one."""
        stage, first = self._stage, self._stage is None
        self._timed()  # While the old rate holds.
        gap = 0 if first else block.index - self._end_index
        restarted = not first and (gap < 0 or form != self._form)
        rate, frequency = block.sample_rate_hz, block.frequency_hz
        if not restarted:  # A sender need not repeat what has not changed.
            rate = rate if is_new_rate(rate, self.sample_rate_hz) else self.sample_rate_hz
            frequency = self.frequency_hz if frequency is None else frequency

        if stage is None or (form, rate, frequency) != (self._form, self.sample_rate_hz, self.frequency_hz):
            stage = self._configure(self.settings, form, rate, frequency)
            self._retunes += not (first or restarted)
            self._form, self._stamp = form, None
        elif restarted or gap >= stage.long_gap:
            self.reset()
        stage.skip(max(gap, 0))
        if restarted:
            self._restarts += 1
            self._tracking.wait(self.pause_s)
            self._platform.restart()
            self._stamp = None
        self._lost += max(gap, 0)
        return stage

    def _configure(
        self, settings: StreamSettings, form: _Form, rate: float | None, frequency: float | None
    ) -> Window | Scan:
        stage = self._build(settings, form, rate, frequency)
        self._claim(stage.memory_bytes)
        self.reset()
        self.sensors, self.window = len(settings.channels or range(form.channels)), stage.length
        self.sample_rate_hz, self.frequency_hz = rate, frequency
        self._install(stage)
        return stage

    def _build(
        self, settings: StreamSettings, form: _Form, rate: float | None, frequency: float | None
    ) -> Window | Scan:
        like = np.empty((0, form.channels), complex if form.is_complex else float)
        try:
            conditioning = Conditioning(settings, like, rate=rate, frequency=frequency)
            if settings.scan:
                return Scan(settings, conditioning, self._ids, self.now_s)
            return Window(settings, conditioning)
        except ValueError as error:
            raise Rejected(str(error)) from None

    def _install(self, stage: Window | Scan) -> None:
        self._counted.update(self._stage.counts() if self._stage else {})
        self._stage = stage
        self._platform.feed(stage.set_heading, self._rate_hz)

    def _end_time_ns(self, rate_hz: float | None) -> int | None:
        if self._stamp is None:
            return None
        start, end, time_ns = self._stamp
        if rate_hz:
            time_ns += round((self._end_index - start) / rate_hz * 1e9)
        elif end != self._end_index:  # With no rate to count on from, a block's start stands for its end.
            return None
        return time_ns if time_ns < 2**63 else None
