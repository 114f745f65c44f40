"""The direction of one detection, from its own cells and at its own wavelength."""

import contextlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp._analyse import prepare
from dsp._arrays.geometry import Array
from dsp._results.analysis import Analysis
from dsp._turning.window import CompassWindow

_WAVELENGTH_STEP = 2e-4  # Frequencies this close share an array, which turns a bearing by under 0.01°.


class DirectionFinder:
    def __init__(self, window: CompassWindow, array: Array, options: dict[str, Any], real: bool) -> None:
        self.window, self._array, self._options, self._real = window, array, options, real
        self._latest: Analysis | None = None
        self._has_new_cells = False

    def update(self, cells: NDArray[np.complex64], start: float, end: float) -> None:
        """The times are in snapshots of the input."""
        self.window.update(cells, start, end)
        self._has_new_cells = True

    def analyse(self, offset_hz: float, now: int) -> Analysis | None:
        """The latest analysis that found a source. So a fade leaves the one before it in place."""
        if self._has_new_cells:
            self._has_new_cells = False
            with contextlib.suppress(
                ValueError
            ):  # Too few cells, or a frequency that gives the array no size.
                analysis = self.window.analyse(*prepare(self._array_at(offset_hz), self._options), now)
                if analysis.result.detected:
                    self._latest = analysis
        return self._latest

    def _array_at(self, offset_hz: float) -> Array:
        if (centre_hz := self._array.frequency_hz) is None:
            return self._array
        frequency_hz = offset_hz if self._real else centre_hz + offset_hz
        if frequency_hz <= 0:
            raise ValueError(f"{frequency_hz:g} Hz has no wavelength")
        steps = round(math.log(frequency_hz / centre_hz) / _WAVELENGTH_STEP)
        return self._array.at(centre_hz * math.exp(steps * _WAVELENGTH_STEP))
