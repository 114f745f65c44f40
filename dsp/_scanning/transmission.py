"""What a scan gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._results.analysis import Analysis
from dsp._results.result import Result


@dataclass(frozen=True, slots=True)
class Transmission:
    """Times count from the first sample."""

    id: int
    active: bool
    offset_hz: float
    """Its centre, from the input's."""
    bandwidth_hz: float
    """The width that holds 99% of its power, in whole bins."""
    start_s: float
    end_s: float
    analysis: Analysis

    @property
    def result(self) -> Result:
        """From its own cells, at its own wavelength."""
        return self.analysis.result


class PowerSpectrum(NamedTuple):
    offsets_hz: NDArray[np.float64]
    power_db: NDArray[np.float64]
    """Per sensor. White noise of unit power reads 0 dB."""
