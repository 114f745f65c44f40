"""How far a fit reaches to each side, if it is several sources that were taken for one.

Those that take turns move the direction in time. Those that sound together lower the sensors' coherence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._angles import Z95
from dsp._wideband.scatter import sub_bands
from dsp._wideband.waves import BandWaves, Direction, projected_out

# Radians of phase. Halved, one talker's interval widens by up to 60%; doubled, two in turn are missed.
_LEAST_SPREAD = 0.13
_SURE_SPREAD = 0.35  # Likewise. Halved, one talker gets a warning; doubled, 15 of 299 windows lose theirs.
_SURE_STDS = 3.0  # Halved, a faint source is taken for several.
_SUB_BANDS = 24  # A faint talker may fill only two. Doubled, they share echoes, and one talker seems several.
_SYLLABLE = 8  # Moments. Each so many ask for a standard error more. Doubled, faint intervals widen by 20%.
_OVERLAP = 2 * 19 / 9  # Each product is counted twice, and moments of three frames overlap.
_EXPLAINED = 0.5  # Of what a wave and diffuse noise leave. Doubled, 3 more of 16 close pairs are missed.


class Spread(NamedTuple):
    half_width: float = 0.0
    is_sure: bool = False


def spread_in_time(
    weights: NDArray[np.float32],
    slopes: NDArray[np.float32],
    curvatures: NDArray[np.float32],
    waves: BandWaves,
) -> Spread:
    """Noise and echoes move each sub-band its own way, and a change of talker moves them all alike.

    So products between different sub-bands at one moment give the variance of the true direction.
    """
    slopes, curvatures = weights * slopes, weights * curvatures
    members = sub_bands(np.maximum(curvatures.sum(axis=1), 0, dtype=float), _SUB_BANDS)
    groups = np.array([members @ slopes, members @ curvatures], float)
    scores, sizes = groups[..., :-2] + groups[..., 1:-1] + groups[..., 2:]  # A moment is three frames.
    scores -= sizes * (scores.sum() / (sizes.sum() + 1e-300))
    products, others = scores @ scores.T, ~np.eye(_SUB_BANDS, dtype=bool)
    if (possible := (sizes @ sizes.T)[others].sum()) <= 0:
        return Spread()
    std = math.sqrt(max(products[others].sum(), 0) / possible)
    touching = members[:, 1:] @ members[:, :-1].T  # Neighbouring bins share noise, so they prove nothing.
    apart = others & (touching + touching.T == 0)
    z = products[apart].sum() / math.sqrt(_OVERLAP * (scores**2 @ scores.T**2)[apart].sum() + 1e-300)
    # A few moments can neither prove it nor rule it out. Many can, and chance would far outgrow their error.
    squares = (scores**2).sum(axis=0)
    moments = squares.sum() ** 2 / (squares @ squares + 1e-300)
    if z < min(moments / _SYLLABLE - 2, _SURE_STDS) or std * waves.phase_rate < _LEAST_SPREAD:
        return Spread()
    return Spread(Z95 * std, bool(z > _SURE_STDS and std * waves.phase_rate > _SURE_SPREAD))


def spread_at_once(covariances: NDArray[np.complex128], waves: BandWaves, direction: Direction) -> Spread:
    """Directions spread by σ lower the coherence of two sensors by (σ·the rate of their phase)²/2."""
    wave, rates = waves.outer(direction), waves.rates(direction)[0]
    loss = -wave * (waves.ratios[:, None, None] * (rates[:, None] - rates)) ** 2 / 2
    powers = np.einsum("fii->f", covariances).real[:, None, None] / len(rates)
    known = np.concatenate([wave[:, None], waves.diffuse], axis=1)
    shape, rest = projected_out(known, loss * powers, covariances)
    along = max(np.vdot(shape, rest).real, 0)
    variance = along / (np.vdot(shape, shape).real + 1e-9 * (powers**2).sum() + 1e-300)
    explains_most = variance * along > _EXPLAINED * np.vdot(rest, rest).real
    is_spread = explains_most and math.sqrt(variance) * waves.phase_rate > _LEAST_SPREAD
    return Spread(Z95 * math.sqrt(variance), True) if is_spread else Spread()
