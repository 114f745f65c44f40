"""doa_py and pyargus, called as their users would. Nothing else imports them."""

import numpy as np
from doa_py import algorithm, arrays
from pyargus import directionEstimation as argus

import dsp


def _peaks(spectrum, array, count):
    """The highest peaks on a 1° grid, then located to 0.002°, so that the grid holds no peer back."""
    linear = isinstance(array, dsp.ULA)
    grid = np.arange(-90.0, 91) if linear else np.arange(-180.0, 180)
    power = abs(spectrum(grid))
    padded = np.pad(power, 1, "constant" if linear else "wrap")
    peaks = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
    angles = []
    for angle in grid[peaks[np.argsort(-power[peaks])[:count]]]:
        for reach in (1, 1 / 8, 1 / 64):
            near = angle + np.linspace(-reach, reach, 17)
            angle = near[abs(spectrum(near)).argmax()]
        angles.append(angle)
    return angles


def doa_py_music(x, array, count):
    # At a frequency of C, metres are wavelengths. Its circular array counts angles from the opposite side.
    if isinstance(array, dsp.ULA):
        theirs, turn = arrays.UniformLinearArray(array.sensors, array.spacing), 0
    else:
        theirs, turn = arrays.UniformCircularArray(array.sensors, array.radius), 180
    return _peaks(
        lambda angles: algorithm.music(x.T, count, theirs, algorithm.C, angles + turn), array, count
    )


def doa_py_root_music(x, array, count):
    if not isinstance(array, dsp.ULA):
        return None
    return algorithm.root_music(
        x.T, count, arrays.UniformLinearArray(array.sensors, array.spacing), algorithm.C
    )


def _pyargus(method):
    def estimate(x, array, count):
        covariance = argus.corr_matrix_estimate(x, imp="fast")
        return _peaks(lambda angles: method(covariance, array.steering(angles).T), array, count)

    return estimate


PEERS = {
    "doa_py MUSIC": doa_py_music,
    "doa_py root-MUSIC": doa_py_root_music,
    "pyargus Bartlett": _pyargus(argus.DOA_Bartlett),
    "pyargus Capon": _pyargus(argus.DOA_Capon),
}
