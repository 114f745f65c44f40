"""The stage that makes one measurement from a sliding window."""

from __future__ import annotations

from typing import Any

import numpy as np
from msgspec.structs import replace

import dsp
from service.block import Block
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement
from service.pipeline.warning_codes import NOT_ENOUGH_DATA
from service.settings import StreamSettings

_BAND_WINDOW_S = 2.0  # Speech has pauses, and only the starts of its sounds are free of echoes.
_BAND_WINDOW_CYCLES = 240  # Of the band's width. A narrow band needs long frames.
_BAND_WINDOW_VALUES = 2**20  # Samples times sensors. An estimate from more would hold up the input.
# While it runs, an estimate across a band takes this many times the window's memory:
_BAND_COPIES, _CELL_COPIES = 2, 10  # for the samples, and for the cells of a band as wide as the rate.
_GATHERED_SNAPSHOTS = 2048  # A narrow channel gives a few for each block, and every update has a fixed cost.


class BandPlan:
    """What a band comes to for one input, before a window is chosen."""

    def __init__(self, settings: StreamSettings, conditioning: Conditioning) -> None:
        rate_hz, is_real = conditioning.input_rate_hz, conditioning.is_real
        assert rate_hz  # The conditioning has checked.
        self._array = array = settings.build_array(
            len(conditioning.channels), conditioning.carrier_hz, is_real
        )
        self._options: dict[str, Any] = {"band_hz": conditioning.band_hz, "sample_rate_hz": rate_hz}
        self._options |= settings.options()
        self._no_samples = np.empty((0, array.sensors), float if conditioning.is_real else complex)
        self.longest = dsp.max_window(array, **self._options)
        edges_hz = self.estimator(self.longest).band_hz
        assert edges_hz
        self.edges_hz, width_hz = edges_hz, edges_hz[1] - edges_hz[0]
        self.work_copies = _BAND_COPIES + _CELL_COPIES * width_hz / rate_hz
        usual = min(_BAND_WINDOW_S * rate_hz, _BAND_WINDOW_VALUES // array.sensors)
        self.default_window = min(round(max(usual, _BAND_WINDOW_CYCLES * rate_hz / width_hz)), self.longest)

    def estimator(self, window: int) -> dsp.StreamingEstimator:
        estimator = dsp.StreamingEstimator(self._array, window, **self._options)
        estimator.update(self._no_samples)  # It settles the band, or refuses it.
        return estimator


class Window:
    """`length` counts the snapshots that leave the channel filter, and all else counts the input's."""

    def __init__(self, settings: StreamSettings, conditioning: Conditioning) -> None:
        if conditioning.band_hz:
            plan = BandPlan(settings, conditioning)
            asked = settings.window_snapshots(conditioning.rate_hz, plan.longest) if settings.window else None
            self._estimator, copies = plan.estimator(asked or plan.default_window), 1 + plan.work_copies
        else:
            options = settings.options() | {"fractional_bandwidth": conditioning.fractional_bandwidth}
            array = conditioning.calibrated(
                settings.build_array(len(conditioning.channels), conditioning.carrier_hz)
            )
            length = settings.window_snapshots(conditioning.rate_hz, dsp.max_window(array, **options))
            self._estimator = dsp.StreamingEstimator(
                array, length, sample_rate_hz=conditioning.rate_hz, **options
            )
            copies = 1
        self.length, self.band_hz = self._estimator.window, self._estimator.band_hz
        self._conditioning, self._invalid = conditioning, 0
        self._gathered: list[np.ndarray] = []
        self._gathered_snapshots = 0
        self.memory_bytes = conditioning.memory_bytes + round(copies * self._estimator.memory_bytes)
        self.span = self.length * conditioning.decimation
        self.long_gap = self.span  # Nothing before such a gap is kept.

    def counts(self) -> dict[str, int]:
        conditioning = self._conditioning
        # A filter counts the invalid ones as they go in.
        invalid = conditioning.invalid_snapshots if conditioning.filters else self._invalid
        return {"invalid_snapshots": invalid, "blanked_snapshots": conditioning.blanked_snapshots}

    def update(self, block: Block, is_repeat: bool) -> None:
        snapshots = self._conditioning.process(block)
        if not self._conditioning.filters:
            self._invalid += self._estimator.update(snapshots)
        elif len(snapshots):
            self._gathered.append(snapshots)
            self._gathered_snapshots += len(snapshots)
            if self._gathered_snapshots >= _GATHERED_SNAPSHOTS:
                self._caught_up()

    def set_heading(self, heading_deg: float | None, ahead: int) -> None:
        self._caught_up().set_heading(heading_deg, ahead // self._conditioning.decimation)

    def skip(self, snapshots: int) -> None:
        self._conditioning.reset()
        self._caught_up().skip(snapshots // self._conditioning.decimation)

    def reset(self) -> None:
        self._caught_up().reset()

    def measure(self, now: Measurement) -> Measurement:
        """`now` is an empty measurement at the input's end."""
        conditioning, estimator = self._conditioning, self._caught_up()
        analysis, problem = None, None
        try:
            analysis = estimator.analyse().with_warnings(conditioning.warnings(estimator.filled))
        except dsp.NotEnoughData as error:
            problem = NOT_ENOUGH_DATA, str(error)
        detected = analysis is not None and analysis.result.detected
        # Finding nothing in a window that is under half full does not show that nothing is there.
        warming_up = 2 * estimator.filled < estimator.window
        covered = min(estimator.filled * conditioning.decimation, now.end_index)
        return replace(
            now,
            state="ok" if detected else "warming_up" if warming_up else "no_signal",
            start_index=now.end_index - covered,
            duration_s=covered / conditioning.input_rate_hz if conditioning.input_rate_hz else None,
            frequency_hz=self._centre_hz(now.frequency_hz),
            analysis=analysis,
            problem=problem,
        )

    def signal_index(self, measurement: Measurement) -> int:
        """Return the middle of the signal in the measurement that was just made."""
        assert measurement.result
        age = self._estimator.signal_age(measurement.result) * self._conditioning.decimation
        return measurement.end_index - round(age)

    def _caught_up(self) -> dsp.StreamingEstimator:
        """Return the estimator, once it has every snapshot so far."""
        gathered, self._gathered, self._gathered_snapshots = self._gathered, [], 0
        if gathered:
            self._estimator.update(np.concatenate(gathered))
        return self._estimator

    def _centre_hz(self, tuned_hz: float | None) -> float | None:
        if tuned_hz and self.band_hz and not self._conditioning.is_real:
            return tuned_hz + sum(self.band_hz) / 2
        return tuned_hz
