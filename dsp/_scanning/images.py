"""A receiver whose I and Q are not quite matched adds each signal's conjugate at the opposite offset.

Each channel has its own mismatch, which changes across the band. So it is fitted in each bin that lies
opposite a much stronger one, and taken off. Another transmitter in that bin has another waveform, and stays.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._scanning.coherence import Floats

_STRONGER = 30.0  # In power. Receivers reject an image by 25 dB or more, and a signal's sidebands are alike.
_BY_CHANCE = 2.5  # Times the share that a fit takes from noise. It only saves work on bins with no image.


def cancel_images(cells: NDArray[np.complex64], powers: Floats) -> NDArray[np.intp]:
    """Take them out of a step's (frame, sensor, bin), given each bin's power. Return the bins changed."""
    strong = 1 + np.flatnonzero(powers[1:] > _STRONGER * powers[:0:-1])  # The first bin has no opposite.
    if not len(strong):
        return strong
    opposite, own = len(powers) - strong, cells[:, :, strong]
    energies = (own.real**2 + own.imag**2).sum(axis=0) + np.float32(1e-30)
    mismatches = (cells[:, :, opposite] * own).sum(axis=0) / energies
    has_image = (abs(mismatches) ** 2 * energies).mean(axis=0) > _BY_CHANCE * powers[opposite]
    cells[:, :, opposite[has_image]] -= mismatches[:, has_image] * own[:, :, has_image].conj()
    return opposite[has_image]
