"""A receiver that clips spreads products of its strong signals over the band, and each has a direction."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from dsp._results.channel_faults import clipped_channels
from dsp._scanning.grid import UNSETTLED_STEPS

# The most power in one product, over the band's, for each share of the values that is clipped.
_PRODUCTS = 0.12  # A hard limiter's third harmonic has 0.11.
_AT_RAIL = 0.99


class Overload:
    def __init__(self) -> None:
        # A step is judged with those to each side, since an overload may begin or end within it.
        self._shares = deque[float](maxlen=UNSETTLED_STEPS + 2)

    def take(self, glance: NDArray[np.complex64]) -> None:
        """Take some raw snapshots from the newest step."""
        sizes = abs(np.stack([glance.real, glance.imag]))
        clipped = (sizes[..., channel] for channel in clipped_channels(glance)) if len(glance) else ()
        self._shares.append(
            max((float((each > _AT_RAIL * each.max()).mean()) for each in clipped), default=0.0)
        )

    @property
    def products(self) -> float:
        """The share of the settled step's power that one product may have. It is 0 with no clipping."""
        return _PRODUCTS * max(self._shares, default=0.0)
