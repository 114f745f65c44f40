"""The impulses that a scan blanks. If they all come from one direction, they are a transmission too."""

import numpy as np
from numpy.typing import NDArray

from dsp._results.warnings import IMPULSES
from dsp._scanning.direction import DirectionFinder
from dsp._scanning.transmission import Transmission

IMPULSE_WINDOW = 1024  # Snapshots. Impulses are so strong that only the array's own error is then left.

_FEWEST = 64  # Snapshots, for a first estimate. After that it waits each time until there are twice as many.
_LEAST_SNR_DB = 3.0  # A steady signal under the impulses has a direction too, but is 13 dB weaker.


class Impulses:
    """One spell of them. Times are in snapshots of the input."""

    def __init__(self, finder: DirectionFinder, rate_hz: float, start: float) -> None:
        self._rate_hz = rate_hz
        self.finder, self.start, self.end = finder, start, start
        self.id: int | None = None
        self._count, self._next_look = 0, _FEWEST

    def update(self, snapshots: NDArray[np.complex64], start: float, end: float) -> None:
        self.finder.update(snapshots, start, end)
        self._count, self.end = self._count + len(snapshots), end

    def have_one_direction(self, now: int) -> bool:
        if self._count < self._next_look:
            return False
        self._next_look = 2 * self._count
        analysis = self.finder.analyse(0.0, now)
        return analysis is not None and (analysis.result.snr_db or np.inf) > _LEAST_SNR_DB

    def listed(self, now: int, active: bool) -> list[Transmission]:
        """As a transmission across the whole band, if they have one direction."""
        if self.id is None or (analysis := self.finder.analyse(0.0, now)) is None:
            return []
        times_s = self.start / self._rate_hz, self.end / self._rate_hz
        return [
            Transmission(self.id, active, 0.0, self._rate_hz, *times_s, analysis.with_warnings([IMPULSES]))
        ]
