"""The stage that makes one measurement from a sliding window."""

from msgspec.structs import replace

import dsp
from service.block import Block
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement
from service.pipeline.warning_codes import NOT_ENOUGH_DATA
from service.settings import StreamSettings


class Window:
    """`length` counts the snapshots that leave the channel filter, and all else counts the input's."""

    def __init__(self, settings: StreamSettings, conditioning: Conditioning) -> None:
        options = settings.options() | {"fractional_bandwidth": conditioning.fractional_bandwidth}
        array = settings.build_array(len(conditioning.channels), conditioning.carrier_hz)
        self.length = settings.window_snapshots(conditioning.rate_hz, dsp.max_window(array, **options))
        self._estimator = dsp.StreamingEstimator(array, window=self.length, **options)
        self._conditioning, self._invalid = conditioning, 0
        self.memory_bytes = conditioning.memory_bytes + self._estimator.memory_bytes
        self.long_gap = self.length * conditioning.decimation  # Nothing before such a gap is kept.

    def counts(self) -> dict[str, int]:
        conditioning = self._conditioning
        # A filter counts the invalid ones as they go in.
        invalid = conditioning.invalid_snapshots if conditioning.filters else self._invalid
        return {"invalid_snapshots": invalid, "blanked_snapshots": conditioning.blanked_snapshots}

    def update(self, block: Block, is_repeat: bool) -> None:
        self._invalid += self._estimator.update(self._conditioning.process(block))

    def skip(self, snapshots: int) -> None:
        self._conditioning.reset()

    def reset(self) -> None:
        self._estimator.reset()

    def measure(self, now: Measurement) -> Measurement:
        """`now` is an empty measurement at the input's end."""
        conditioning, estimator = self._conditioning, self._estimator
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
            analysis=analysis,
            problem=problem,
        )
