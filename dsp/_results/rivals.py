"""Other lobes that fit a wavefront about as well as the reported one, given how badly that one fits."""

from functools import cache

import numpy as np
from scipy.special import fdtri

from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import Sky, sky_if_any
from dsp._kernels.plane_wave import WaveFit
from dsp._results.sources import Located

_MOST_RIVALS = 6
_TWINS = 0.01  # A lobe with less misfit than this is one of the manifold's own aliases.
_MOST_WORSE = 0.3  # Of the power. A lobe that fits worse by more is an ordinary sidelobe.
_OTHER_LOBE = 1.0  # Radians of phase.


def rival_angles(first: Located, wave: WaveFit, manifold: Manifold) -> list[tuple[float, float]]:
    """Each rival's angle and elevation. It may be raised, whether or not elevation was asked for."""
    p, arrival = manifold.sensors, first.arrival
    misfit = wave.phase_squares / p
    noise = (arrival.beam_variance or arrival.variance or 0.0) * arrival.short_dependence * wave.leverage
    allowed = min(_ratio(max(p - 1 - manifold.coordinates, 1)) * max(misfit, noise), misfit + _MOST_WORSE)
    if allowed < _TWINS and manifold.coordinates == 1:
        return []
    reported = manifold.steering(arrival.coordinates)[:, 0]
    front = reported * np.exp(1j * wave.phases) / p
    space = sky_if_any(manifold.array, None) or manifold
    lobes = space.highest_peaks(np.outer(front, front.conj()), _MOST_RIVALS)
    lobes = space.in_sight(lobes) if isinstance(space, Sky) else lobes
    misfits = 1 - abs(front.conj() @ space.steering(lobes)) ** 2
    own = manifold.phases(arrival.coordinates)
    return [
        (space.azimuth.angle_deg(lobe[0]), space.elevation_deg(lobe[1]) if isinstance(space, Sky) else 0.0)
        for lobe in lobes[misfits < max(allowed, _TWINS)]
        if np.sqrt(2) * (space.phases(lobe) - own).std(ddof=1) > _OTHER_LOBE
    ]


@cache
def _ratio(freedom: int) -> float:
    """Of two misfits with the same cause, one is this many times the other in 5% of windows."""
    return float(fdtri(freedom, freedom, 0.95))
