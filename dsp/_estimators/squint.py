"""What a band's width does to a wave, when the whole band is taken at the carrier's wavelength."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Weighting
from dsp._windows.summary import Summary

_NEGLIGIBLE = 0.01  # Radians of phase across the array, at the edge of the band.


class Squint(NamedTuple):
    decorrelation: float = 0.0
    """The RMS phase error at a sensor, in radians. Its square is the share of the power that is misplaced."""
    bias: float = 0.0
    """How far the direction is off, if the signal lies to one side of the carrier."""


_NONE = Squint()


def squint(
    summary: Summary,
    manifold: Manifold,
    weighting: Weighting,
    direction: ArrayLike,
    fractional_bandwidth: float,
) -> Squint:
    """The signal's centre and width come from its correlation between sensors, one snapshot apart."""
    if fractional_bandwidth * manifold.phase_rate / 2 < _NEGLIGIBLE or weighting.rule is None:
        return _NONE
    (phases,), ((rates, *_),) = manifold.paths(direction)
    roots = np.sqrt(weighting.of_sample(summary))[: summary.ordered, None]
    aligned = summary.sample[: summary.ordered] * roots * manifold.waves(direction).steering.conj()
    beam = aligned.sum(axis=1)
    power = (np.vdot(beam, beam) - np.vdot(aligned, aligned)).real
    lagged = np.vdot(beam[:-1], beam[1:]) - np.vdot(aligned[:-1], aligned[1:])
    size, turn = cmath.polar(lagged / power if power > 0 else 0)
    centre = min(size, 1.0) * turn / math.tau  # In cycles a snapshot. An even spread has the variance 1/12.
    spread = math.sqrt(centre**2 + max(1 - size, 0.0) / 12)
    shift = float(phases @ rates / (rates @ rates + 1e-300))
    return Squint(
        fractional_bandwidth * spread * float(phases.std()), fractional_bandwidth * abs(centre * shift)
    )
