"""A receiver's DC is a constant in the middle bins, and would look like a source from straight ahead."""

import numpy as np
from numpy.typing import NDArray

_MEMORY_STEPS = 10  # Half a second, so only a carrier within a few hertz is taken for DC.


class DcRemover:
    def __init__(self, sensors: int, bins: int) -> None:
        self._middle = slice(bins // 2 - 1, bins // 2 + 2)  # The filter bank lets a tone into three bins.
        self._dc, self._steps = np.zeros((sensors, 3), np.complex64), 0

    def remove(self, cells: NDArray[np.complex64], has_dropout: bool) -> None:
        """Take the running mean off a step's (frame, sensor, bin)."""
        middle = cells[:, :, self._middle]
        if has_dropout:  # It was replaced by a constant, which is not quite the DC.
            middle[:] = 0
            return
        self._steps += 1
        self._dc += (middle.mean(axis=0) - self._dc) / min(self._steps, _MEMORY_STEPS)
        middle -= self._dc
