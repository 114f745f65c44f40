"""What a scan gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._results.analysis import Analysis
from dsp._results.result import Result


@dataclass(frozen=True, slots=True, repr=False)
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

    def __repr__(self) -> str:
        band = f"{self.offset_hz / 1e3:+.1f} kHz, {self.bandwidth_hz / 1e3:.3g} kHz wide"
        time = f"{self.start_s:.2f} to {self.end_s:.2f} s"
        return f"<Transmission {self.id}: {band}, {time}, {self.result._in_words()}>"

    def to_dict(self) -> dict[str, Any]:
        """Its fields and its result's, as JSON types."""
        names = "id", "active", "offset_hz", "bandwidth_hz", "start_s", "end_s"
        return {name: np.asarray(getattr(self, name)).item() for name in names} | self.result.to_dict()


class PowerSpectrum(NamedTuple):
    offsets_hz: NDArray[np.float64]
    power_db: NDArray[np.float64]
    """Per sensor. White noise of unit power reads 0 dB."""
