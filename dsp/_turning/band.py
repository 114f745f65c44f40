"""A wide band's window, on an array that may have turned. It is not focused."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp._angles import Z95
from dsp._arrays.geometry import Array
from dsp._estimators.options import Options
from dsp._results.analysis import Analysis
from dsp._turning.headings import Headings, facing
from dsp._wideband.window import BandWindow

_TURNED_DEG = 1.0  # To each side: about a talker's error in a real room. A larger turn is worth a warning.


class UnfocusedWindow:
    """It is used as a `CompassWindow` is."""

    def __init__(self, held: BandWindow, headings: Headings) -> None:
        self.held, self._headings, self._end = held, headings, 0.0

    def reset(self) -> None:
        self.held.reset()

    def update(self, block: NDArray[Any], start: float, end: float) -> int:
        invalid, self._end = self.held.update(block), end
        return invalid

    @property
    def start(self) -> float:
        return self._end - self.held.filled

    def signal_time(self, omega: float | None) -> float:
        return (self.start + self._end) / 2

    def analyse(self, array: Array, options: Options, now: float) -> Analysis:
        """The angle counts from the middle of a turn, and its interval spans that."""
        if self._headings.changed_at <= self.start:
            return self.held.analyse(facing(options, self._headings.expected(now)))
        headings = self._headings.hypotheses(np.linspace(self.start, now, 64), now).likeliest
        half = float(np.ptp(headings)) / 2
        analysis = self.held.analyse(facing(options, float(headings.min()) + half))._widened(half / Z95)
        text = f"The array turned by {2 * half:.0f}° in the window, so the interval is wide. Shorten it."
        return analysis.with_warnings([("turning", text)] if half > _TURNED_DEG else ())
