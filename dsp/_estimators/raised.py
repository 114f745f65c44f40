"""Whether a source above or below the horizon explains why a wavefront does not match a level plane wave."""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import sky_if_any
from dsp._estimators.detection import InitialPeaks
from dsp._estimators.solution import Solution
from dsp._estimators.subspace import Subspace
from dsp._kernels.plane_wave import fit_wave

_LEAST_MISMATCH = 0.007  # It is what 18° of elevation does to a circle of radius 0.35 wavelengths.
_ELEVATION_RATIO = 12.0  # Elevation must explain this many times its share of a wavefront's flaws.
_OWN_WAVEFRONT = 2.0  # Times the next eigenvalue. Unequal noise in the channels gives less.
_LEVEL_SHARE = _LEAST_MISMATCH / 4  # A second wave may hide most of a mismatch.
_FEWEST_SENSORS = 4  # Three fit any phases with an azimuth and an elevation.


def looks_raised(manifold: Manifold, peaks: InitialPeaks, solution: Solution | None) -> bool:
    """`solution` is the level fit, if that was free to take the mismatch for several sources."""
    first, second, _ = peaks
    peak = first if first.is_detected or first.mismatch > _LEAST_MISMATCH else second
    if peak.mismatch <= _LEAST_MISMATCH or manifold.sensors < _FEWEST_SENSORS:
        return False
    if (sky := sky_if_any(manifold.array, manifold.sector_deg)) is None:
        return False
    if solution and _are_level(manifold, solution, peak.covariance):
        return False
    (level,), ((slope,),), _ = manifold.waves(peak.direction)
    wave = fit_wave(peak.covariance, level, slope)
    front = level * np.exp(1j * wave.phases) / manifold.sensors
    raised = sky.steering(sky.in_sight(sky.highest_peaks(np.outer(front, front.conj()), 1)))
    gain = abs(np.vdot(raised, front)) ** 2 - abs(np.vdot(level, front)) ** 2
    freedom = 2 * manifold.sensors - 4
    return bool(gain > _LEAST_MISMATCH and gain * freedom > _ELEVATION_RATIO * (wave.misfit - gain))


def _are_level(manifold: Manifold, solution: Solution, covariance: NDArray[np.complex128]) -> bool:
    """Whether several sources each have a wavefront of their own, and level waves fit all of those.

    The mismatch is then only their mixture. Echoes do not count: two of them can mimic one raised wave.
    """
    if (count := len(solution.arrivals)) == 1:
        return False
    powers, vectors = np.linalg.eigh(covariance)
    outside = Subspace(manifold, solution.directions).outside(vectors[:, -count:])
    return bool(powers[-count] > _OWN_WAVEFRONT * abs(powers[-count - 1]) and outside.sum() < _LEVEL_SHARE)
