"""Other lobes that fit a wavefront about as well as the reported one, given how badly that one fits."""

import math
from functools import cache

import numpy as np
from scipy.special import fdtri

from dsp._arrays.manifold import OTHER_LOBE, Manifold
from dsp._arrays.sky import Sky, sky_if_any
from dsp._estimators.solution import Arrival
from dsp._kernels.plane_wave import WaveFit

_MOST_LOBES = 6  # A warning names four.
_TWINS = 0.01  # A lobe with less misfit than this is one of the manifold's own aliases.
_MOST_WORSE = 0.3  # Of the power. A lobe that fits worse by more is an ordinary sidelobe.
_OFF_GRID = 0.3  # Radians: the most of an angle between a steering vector and the nearest on a grid.


def ambiguous_lobes(arrival: Arrival, wave: WaveFit, manifold: Manifold) -> list[tuple[float, float]]:
    """Each one's angle and elevation. It may be raised, whether or not elevation was asked for."""
    p, misfit = manifold.sensors, wave.phase_squares / manifold.sensors
    noise = (
        (arrival.beam_variance or arrival.variance or 0.0) * arrival.dependence.short_range * wave.leverage
    )
    allowed = _ratio(p - 1 - manifold.coordinates) * max(misfit, noise)
    if allowed < _TWINS and manifold.coordinates == 1:
        return []
    if allowed < _MOST_WORSE and manifold.response.is_uniform_line:  # Its sidelobes are 9 dB down or more.
        return []
    allowed = max(min(allowed, misfit + _MOST_WORSE), _TWINS)
    front = manifold.waves(arrival.coordinates).steering[0] * np.exp(1j * wave.phases) / p
    matrix, space = front[:, None] * front.conj(), sky_if_any(manifold.array, None) or manifold
    floor = max(math.cos(math.asin(math.sqrt(min(allowed, 1.0))) + _OFF_GRID), 0.0) ** 2
    lobes = space.lobes(matrix, _MOST_LOBES, floor)
    lobes = space.local_maxima(matrix, lobes)[:_MOST_LOBES]
    lobes = space.in_sight(lobes) if isinstance(space, Sky) else lobes
    gaps = space.paths(lobes).phases - manifold.paths(arrival.coordinates).phases
    is_other = 2 * (gaps**2).sum(axis=1) / (p - 1) > OTHER_LOBE**2
    fits_as_well = 1 - abs(space.waves(lobes).steering @ front.conj()) ** 2 < allowed
    return [
        (space.azimuth.angle_deg(lobe[0]), space.elevation_deg(lobe[1]) if isinstance(space, Sky) else 0.0)
        for lobe in lobes[is_other & fits_as_well].tolist()
    ]


@cache
def _ratio(freedom: int) -> float:
    """Of two misfits with the same cause, one is this many times the other in 5% of windows."""
    return float(fdtri(max(freedom, 1), max(freedom, 1), 0.95))
