"""The one pipeline, from blocks to estimates. It has no sockets and no clock."""

from __future__ import annotations

import dsp
from service.block import Block
from service.errors import Rejected
from service.reports import Counters, Estimate
from service.settings import StreamSettings


class Stream:
    """Follows one array's blocks through gaps, restarts and retunes, and estimates over the latest window."""

    def __init__(self, settings: StreamSettings) -> None:
        self.settings = settings
        self.sensors: int | None = None
        self.window: int | None = None
        self.sample_rate_hz: float | None = None
        self.frequency_hz: float | None = None
        self.snapshots = 0
        self.rejected_blocks = 0
        self._blocks = self._invalid = self._lost = self._restarts = self._retunes = 0
        self._estimator: dsp.StreamingEstimator | None = None
        self._end_index = 0
        self._stamp: tuple[int, int] | None = None  # The latest (index, time_ns) that the input gave.

    def push(self, block: Block) -> None:
        """Add a block to the window, or raise `Rejected` and change nothing."""
        snapshots, sensors = block.samples.shape
        estimator = self._estimator
        if (
            estimator is None
            or block.index != self._end_index
            or sensors != self.sensors
            or block.frequency_hz not in (self.frequency_hz, None)
            or block.sample_rate_hz not in (self.sample_rate_hz, None)
        ):
            estimator = self._follow(block, sensors)
        self._invalid += estimator.update(block.samples)
        self._blocks += 1
        self.snapshots += snapshots
        self._end_index = block.index + snapshots
        if block.time_ns is not None:
            # With no rate to count on from, the block's start stands for its end.
            self._stamp = (block.index if self.sample_rate_hz else self._end_index, block.time_ns)

    def estimate(self) -> Estimate:
        estimator = self._estimator
        if estimator is None:
            return Estimate("warming_up", 0, None, None, "No block has been accepted yet.")
        # Finding nothing in a window that has barely begun does not show that nothing is there.
        begun = 2 * estimator.filled < estimator.window
        try:
            analysis, problem = estimator.analyse(), None
        except dsp.NotEnoughData as error:
            analysis, problem = None, str(error)
        detected = analysis is not None and analysis.result.detected
        return Estimate(
            "ok" if detected else "warming_up" if begun else "no_signal",
            self._end_index,
            self._end_time_ns(),
            analysis,
            problem,
        )

    def reset(self) -> None:
        """Start a new window. The counters carry on."""
        if self._estimator is not None:
            self._estimator.reset()

    def counters(self) -> Counters:
        return Counters(
            blocks=self._blocks,
            snapshots=self.snapshots,
            invalid_snapshots=self._invalid,
            lost_snapshots=self._lost,
            rejected_blocks=self.rejected_blocks,
            restarts=self._restarts,
            retunes=self._retunes,
        )

    def _follow(self, block: Block, sensors: int) -> dsp.StreamingEstimator:
        """Account for a block that does not simply continue the last one."""
        estimator, first = self._estimator, self._estimator is None
        gap = 0 if first else block.index - self._end_index
        restarted = not first and (gap < 0 or sensors != self.sensors)
        rate, frequency = block.sample_rate_hz, block.frequency_hz
        if not restarted:  # A sender need not repeat what has not changed.
            rate = self.sample_rate_hz if rate is None else rate
            frequency = self.frequency_hz if frequency is None else frequency

        if estimator is None or (sensors, rate, frequency) != (
            self.sensors,
            self.sample_rate_hz,
            self.frequency_hz,
        ):
            estimator = self._configure(sensors, rate, frequency)
            self._retunes += not (first or restarted)
            self._stamp = None
        elif restarted or gap >= estimator.window:
            estimator.reset()
        if restarted:
            self._restarts += 1
            self._stamp = None
        self._lost += max(gap, 0)
        return estimator

    def _configure(self, sensors: int, rate: float | None, frequency: float | None) -> dsp.StreamingEstimator:
        options = self.settings.options()
        try:
            array = self.settings.build_array(sensors, frequency)
            window = self.settings.window_snapshots(rate, dsp.max_window(array, **options))
            self._estimator = dsp.StreamingEstimator(array, window=window, **options)
        except ValueError as error:
            raise Rejected(str(error)) from None
        self.sensors, self.window, self.sample_rate_hz, self.frequency_hz = sensors, window, rate, frequency
        return self._estimator

    def _end_time_ns(self) -> int | None:
        if self._stamp is None:
            return None
        index, time_ns = self._stamp
        if self.sample_rate_hz:
            time_ns += round((self._end_index - index) / self.sample_rate_hz * 1e9)
        elif index != self._end_index:
            return None
        return time_ns if time_ns < 2**63 else None
