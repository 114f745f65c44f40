"""The one pipeline, from blocks to measurements. It has no sockets and no clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dsp
from service.block import Block, is_new_rate
from service.errors import Rejected
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement, Station
from service.pipeline.repeats import Repeats
from service.pipeline.warning_codes import NOT_ENOUGH_DATA
from service.settings import StreamSettings
from service.settings.stream import SERVICE_ONLY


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


class _Form(NamedTuple):
    channels: int
    is_complex: bool


class Stream:
    """Follows one array's blocks through gaps, restarts and retunes, and estimates over the latest window.

    Indices and counters count the input's snapshots. The window counts those that leave the channel filter.
    """

    def __init__(
        self, name: str, settings: StreamSettings, claim: Callable[[int], None] = lambda size: None
    ) -> None:
        """`claim` is told the bytes that a new window may take, and refuses by raising `Rejected`."""
        self.name, self.settings, self._claim = name, settings, claim
        self.station = Station.of(name, settings)
        self.sensors: int | None = None
        self.window: int | None = None
        self.sample_rate_hz: float | None = None
        self.frequency_hz: float | None = None
        self.snapshots = 0
        self.rejected_blocks = 0
        self.is_repeating = False  # The last block only repeated the one before.
        self.is_frozen = False  # Whoever has a clock sets this. The next new block clears it.
        self._repeats, self._looped = Repeats(), False
        self._blocks = self._invalid = self._lost = self._blanked = self._restarts = self._retunes = 0
        self._stages: tuple[Conditioning, dsp.StreamingEstimator] | None = None
        self._form: _Form | None = None
        self._end_index = 0
        self._stamp: tuple[int, int, int] | None = None  # Of the latest block with a time: start, end, time.

    def push(self, block: Block) -> None:
        """Add a block to the window, or raise `Rejected` and change nothing."""
        snapshots, channels = block.samples.shape
        stages, form = self._stages, (channels, block.samples.dtype.kind == "c")  # A bare tuple is quicker.
        if (
            stages is None
            or block.index != self._end_index
            or form != self._form
            or block.frequency_hz not in (self.frequency_hz, None)
            or (
                block.sample_rate_hz not in (self.sample_rate_hz, None)
                and is_new_rate(block.sample_rate_hz, self.sample_rate_hz)
            )
        ):
            stages = self._follow(block, _Form(*form))
        conditioning, estimator = stages
        self._looped = block.looped
        self.is_repeating = not block.looped and self._repeats.holds_for(block.samples)
        if self.is_frozen and not self.is_repeating:  # The window is full of what is long past.
            self.is_frozen = False
            conditioning.reset()
            estimator.reset()
        invalid = estimator.update(conditioning.process(block))
        if not conditioning.filters:  # A filter counts them as they go in.
            self._invalid += invalid
        self._blocks += 1
        self.snapshots += snapshots
        self._end_index = block.index + snapshots
        if block.time_ns is not None:
            self._stamp = (block.index, self._end_index, block.time_ns)

    def measure(self) -> Measurement:
        """Estimate over the window as it now stands."""
        analysis, problem, covered = None, None, 0
        # Finding nothing in a window that is under half full does not show that nothing is there.
        warming_up = True
        if self._stages is None:
            problem = NOT_ENOUGH_DATA, "No block has been accepted yet."
        else:
            conditioning, estimator = self._stages
            warming_up = 2 * estimator.filled < estimator.window
            covered = min(estimator.filled * conditioning.decimation, self._end_index)
            try:
                analysis = estimator.analyse().with_warnings(conditioning.warnings(estimator.filled))
            except dsp.NotEnoughData as error:
                problem = NOT_ENOUGH_DATA, str(error)
        detected = analysis is not None and analysis.result.detected
        rate_hz = self.sample_rate_hz or self.settings.sample_rate_hz
        return Measurement(
            stream=self.name,
            station=self.station,
            state="ok" if detected else "warming_up" if warming_up else "no_signal",
            start_index=self._end_index - covered,
            end_index=self._end_index,
            end_ns=self._end_time_ns(rate_hz),
            duration_s=covered / rate_hz if rate_hz else None,
            frequency_hz=self.settings.channel_hz(self.frequency_hz),
            analysis=analysis,
            problem=problem,
            frozen=False if self._looped else None,
        )

    def reconfigure(self, settings: StreamSettings) -> bool:
        """Take new settings, or raise `Rejected` and change nothing. Return whether the window is new."""
        renewed = any(
            value != getattr(self.settings, name) for name, value in settings if name not in SERVICE_ONLY
        )
        if renewed and self._form is not None:
            self._configure(settings, self._form, self.sample_rate_hz, self.frequency_hz)
        self.settings, self.station = settings, Station.of(self.name, settings)
        return renewed

    def reset(self) -> None:
        """Start a new window. The counters and the channel filter carry on."""
        if self._stages is not None:
            self._stages[1].reset()

    def counters(self) -> Counters:
        conditioning = self._stages[0] if self._stages else None
        return Counters(
            blocks=self._blocks,
            snapshots=self.snapshots,
            invalid_snapshots=self._invalid + (conditioning.invalid_snapshots if conditioning else 0),
            lost_snapshots=self._lost,
            blanked_snapshots=self._blanked + (conditioning.blanked_snapshots if conditioning else 0),
            rejected_blocks=self.rejected_blocks,
            restarts=self._restarts,
            retunes=self._retunes,
        )

    def _follow(self, block: Block, form: _Form) -> tuple[Conditioning, dsp.StreamingEstimator]:
        """Account for a block that does not simply continue the last one."""
        stages, first = self._stages, self._stages is None
        gap = 0 if first else block.index - self._end_index
        restarted = not first and (gap < 0 or form != self._form)
        rate, frequency = block.sample_rate_hz, block.frequency_hz
        if not restarted:  # A sender need not repeat what has not changed.
            rate = rate if is_new_rate(rate, self.sample_rate_hz) else self.sample_rate_hz
            frequency = self.frequency_hz if frequency is None else frequency

        if stages is None or (form, rate, frequency) != (self._form, self.sample_rate_hz, self.frequency_hz):
            stages = self._configure(self.settings, form, rate, frequency)
            self._retunes += not (first or restarted)
            self._form, self._stamp = form, None
        else:
            conditioning, estimator = stages
            conditioning.reset()
            if restarted or gap >= estimator.window * conditioning.decimation:
                estimator.reset()
        if restarted:
            self._restarts += 1
            self._stamp = None
        self._lost += max(gap, 0)
        return stages

    def _configure(
        self, settings: StreamSettings, form: _Form, rate: float | None, frequency: float | None
    ) -> tuple[Conditioning, dsp.StreamingEstimator]:
        like = np.empty((0, form.channels), complex if form.is_complex else float)
        try:
            conditioning = Conditioning(settings, like, rate=rate, frequency=frequency)
            options = settings.options() | {"fractional_bandwidth": conditioning.fractional_bandwidth}
            array = settings.build_array(len(conditioning.channels), conditioning.carrier_hz)
            window = settings.window_snapshots(conditioning.rate_hz, dsp.max_window(array, **options))
            estimator = dsp.StreamingEstimator(array, window=window, **options)
        except ValueError as error:
            raise Rejected(str(error)) from None
        self._claim(conditioning.memory_bytes + estimator.memory_bytes)
        counted = self.counters()
        self._invalid, self._blanked = counted.invalid_snapshots, counted.blanked_snapshots
        self.sensors, self.window = array.sensors, window
        self.sample_rate_hz, self.frequency_hz = rate, frequency
        self._stages = conditioning, estimator
        return self._stages

    def _end_time_ns(self, rate_hz: float | None) -> int | None:
        if self._stamp is None:
            return None
        start, end, time_ns = self._stamp
        if rate_hz:
            time_ns += round((self._end_index - start) / rate_hz * 1e9)
        elif end != self._end_index:  # With no rate to count on from, a block's start stands for its end.
            return None
        return time_ns if time_ns < 2**63 else None
