"""Telling a further source from a flaw of the array.

Channel errors distort a wavefront, which then looks like a plane wave with a weak echo. But a source with a
signal of its own raises the covariance's rank, and a flaw does not. So a further source must either add rank,
or hold more power than flaws could misplace.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._estimators.detection import ECHO_SHARE, FAINTEST
from dsp._estimators.subspace import Subspace

_NOISE_IMBALANCE = 0.3  # Channels with gain errors of ±1 dB differ by this share from their mean noise power.
_CONVINCING = 0.8  # Of a wavefront's misfit. An echo that no one asked for must explain this much.
_BY_CHANCE = 10.0  # Times the mean sampling error, which leaves room for snapshots that are correlated.
_SQUINT_MARGIN = 3.0  # Times the power that a band's width misplaces, which is only roughly known.


class Model(NamedTuple):
    """Some sources, and the covariance that they are fitted to."""

    subspace: Subspace
    covariance: NDArray[np.complex128]
    """With the diffuse noise beside them taken off, if `has_diffuse`."""
    has_diffuse: bool
    powers: NDArray[np.float64]
    """Its eigenvalues, rising."""
    vectors: NDArray[np.complex128]
    residuals: NDArray[np.float64]
    """u·q for each snapshot of the sample, where q is its energy outside the subspace."""
    significance: float = math.inf
    """That of the source that was added last."""

    @property
    def sources(self) -> int:
        return len(self.subspace.directions)

    def noise(self, sources: int) -> float:
        """The mean of the eigenvalues that so many sources would leave."""
        return float(self.powers[:-sources].sum()) / (len(self.powers) - sources)


def leaves_only_flaws(model: Model) -> bool:
    """Whether any further source could only be a flaw, so that there is no need to look for one."""
    known, noise = model.subspace, model.noise(model.sources + 1)
    misfit = known.left_over(model.covariance) - known.spare_dimensions * noise
    if not misfit < ECHO_SHARE * (model.powers.sum() - len(model.powers) * noise):
        return False
    return bool((model.powers > (1 + _NOISE_IMBALANCE) * noise).sum() <= _rank(model, known, noise))


def could_be_a_flaw(model: Model, more: Subspace, gain: float, misplaced: float, must_convince: bool) -> bool:
    """Whether the source that `more` adds could be one. It explains the power `gain`."""
    known, covariance, p, total = model.subspace, model.covariance, len(model.powers), model.powers.sum()
    noise = more.left_over(covariance) / more.spare_dimensions
    signal, imbalance = total - p * noise, abs(covariance.diagonal().real - total / p).max()
    if gain < max(min(imbalance, _NOISE_IMBALANCE * noise / 2), _SQUINT_MARGIN * misplaced * signal):
        return True
    least = model.noise(model.sources + 1)
    misfit = known.left_over(covariance) - known.spare_dimensions * least
    explained = misfit - more.spare_dimensions * (noise - least)
    is_weak = gain < ECHO_SHARE * signal or (must_convince and explained < _CONVINCING * misfit)
    return bool(is_weak and _rank(model, more, noise) <= _rank(model, known, noise))


def are_plane_waves(model: Model, effective: float) -> bool:
    """Whether the waves span the covariance's signal subspace. Channels that differ in delay add rank too."""
    powers, spare, noise = model.powers, model.subspace.spare_dimensions, model.noise(model.sources)
    if spare == 1 and model.subspace.powers(model.covariance).min() < ECHO_SHARE * powers[-1] / len(powers):
        # With one dimension to spare, nearly anything would fit. But three sensors never have more.
        return len(powers) == 3
    return all(
        outside < ECHO_SHARE + _BY_CHANCE * spare * noise * power / (effective * (power - noise) ** 2)
        for power, outside in zip(
            powers[spare:], model.subspace.outside(model.vectors[:, spare:]), strict=True
        )
        if power > max((1 + _NOISE_IMBALANCE) * noise, noise)
    )


def spread(model: Model, misplaced: float) -> float:
    """The RMS spread in azimuth of arrivals too close to be counted. They add rank along the wave's slope."""
    if len(model.powers) <= 2:
        return 0.0
    (*_, second, first), (*_, second_front, front), noise = model.powers, model.vectors.T, model.noise(2)
    # The real wavefront turns as the steering vector does, whatever the channels' errors.
    slope = model.subspace.slope[:, 0] / model.subspace.steering[:, 0] * front
    slope -= front * np.vdot(front, slope)
    along, size = abs(np.vdot(second_front, slope)) ** 2, np.vdot(slope, slope).real
    if second <= (1 + _NOISE_IMBALANCE) * noise or along <= _CONVINCING * size:
        return 0.0
    share = (second - noise) / (first - noise)
    return math.sqrt(share / size) if share > max(FAINTEST, _SQUINT_MARGIN * misplaced) else 0.0


def _rank(model: Model, subspace: Subspace, noise: float) -> int:
    """How many of the covariance's dimensions within the subspace stand above any channel's noise."""
    floor = (1 + _NOISE_IMBALANCE) * noise
    above = subspace.inverse @ model.covariance @ subspace.duals - floor * subspace.inverse_gram
    return int((np.linalg.eigvalsh(above) > 0).sum())
