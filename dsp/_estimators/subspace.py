"""Derivatives of xᴴP(θ)x for any number of sources, in float64. P projects onto their steering vectors.

For one source xᴴPx = |aᴴx|²/p, so these are the paper's α and β, over p.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Arrival, Weighting
from dsp._kernels.selection import dependence
from dsp._kernels.weighting import weigh_parts
from dsp._windows.summary import Snapshots, Summary, energies

_BY_CHANCE = 6.6  # 1 + this/√freedom is close to the 99.9% point of χ²/freedom.


class Sandwich(NamedTuple):
    """The parts of the empirical MSE F⁻¹·G·F⁻¹ (Todros and Hero, section 4.2), for each source."""

    influences: NDArray[np.float64]
    """F⁻¹·score for each snapshot."""
    variances: NDArray[np.float64]
    curvature_errors: NDArray[np.float64]
    """se(F)/F, along F's diagonal."""


class Subspace:
    """The sources' steering vectors A at some directions, with the derivatives D and the inverse A⁺."""

    def __init__(self, manifold: Manifold, directions: NDArray[np.float64]) -> None:
        self.directions, self.spare_dimensions = directions, manifold.sensors - len(directions)
        self.steering, slope, bend = manifold.response(directions)
        gram = self.steering.conj().T @ self.steering
        # The loading matters only when two directions meet.
        self._inverse_gram = np.linalg.inv(gram + 1e-13 * manifold.sensors * np.eye(len(gram)))
        self.inverse = self._inverse_gram @ self.steering.conj().T
        self.complement = np.eye(manifold.sensors) - self.steering @ self.inverse
        self._slope_out = slope.conj().T @ self.complement
        self._bend_out = bend.conj().T @ self.complement
        self._slope_in = self.inverse @ slope
        self._slope_gram = self._slope_out @ slope

    def residuals(self, x: Snapshots) -> NDArray[np.float64]:
        """Each snapshot's energy outside the subspace."""
        return energies(x @ self.complement.T)

    def left_over(self, covariance: NDArray[np.complex128]) -> float:
        """The power outside the subspace."""
        return float(np.vdot(self.complement, covariance).real)

    def source_covariance(self, covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """R in the fit C ≈ A·R·Aᴴ + noise·I."""
        noise = self.left_over(covariance) / self.spare_dimensions
        return self.inverse @ covariance @ self.inverse.conj().T - noise * self._inverse_gram

    def powers(self, covariance: NDArray[np.complex128]) -> NDArray[np.float64]:
        return self.source_covariance(covariance).diagonal().real

    def first_alone(self, covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The covariance with all fitted sources but the first taken out."""
        others = self.source_covariance(covariance)
        others[0, 0] = 0
        return covariance - self.steering @ others @ self.steering.conj().T

    def gradients(self, x: Snapshots) -> NDArray[np.float64]:
        """(source, snapshot): α = 2·Re(s̄·t), with the amplitudes s = A⁺x and t = Dᴴ(I − P)x."""
        s, t = np.split(np.concatenate([self.inverse, self._slope_out]) @ x.T, 2)
        return 2 * (s.real * t.real + s.imag * t.imag)

    def derivatives(self, x: Snapshots) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The gradients α, and the (source, source, snapshot) Hessians β."""
        s, t = self.inverse @ x.T, self._slope_out @ x.T
        s_rate = self._inverse_gram[..., None] * t - self._slope_in[..., None] * s
        t_rate = -self._slope_gram[..., None] * s - self._slope_in.conj().T[..., None] * t
        t_rate[np.diag_indices(len(s))] += self._bend_out @ x.T
        return 2 * (s.conj() * t).real, 2 * (s_rate.conj() * t[:, None] + s.conj()[:, None] * t_rate).real

    def gradient_forms(self) -> NDArray[np.float64]:
        """(source, cell): the packed ∂P, whose dot product with a packed Σxxᴴ is Σα."""
        half = self.inverse.conj()[:, :, None] * self._slope_out[:, None, :]
        forms = half + half.conj().transpose(0, 2, 1)
        return (forms.real + forms.imag).reshape(len(forms), -1)


def factor(covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """p snapshots whose Σxxᴴ is `covariance`, so that sums of α and β over them are the window's."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def sandwich(
    scores: NDArray[np.float64],
    curvature_terms: NDArray[np.float64],
    curvature: NDArray[np.float64],
    counts: NDArray[np.float64],
) -> Sandwich:
    """`scores` and `curvature_terms` are each snapshot's share of the gradient and of F's diagonal.

    `curvature` is F, and `counts` says how many snapshots each one stands for.
    """
    influences = np.linalg.inv(curvature).astype(np.float64) @ scores
    spread = (curvature_terms / curvature.diagonal()[:, None]) ** 2 @ counts - 1 / counts.sum()
    return Sandwich(influences, influences**2 @ counts, np.sqrt(np.maximum(spread, 0)))


def arrivals(summary: Summary, subspace: Subspace, weighting: Weighting) -> list[Arrival]:
    """Each source with its empirical MSE, from the scores u·α and F = −Σuβ."""
    directions = subspace.directions.tolist()
    curvature = -subspace.derivatives(factor(weighting.covariance))[1].sum(axis=-1)
    if not curvature.diagonal().all() or np.linalg.cond(curvature) > 1e14:
        return [Arrival(direction, math.inf) for direction in directions]
    scores = subspace.gradients(summary.sample) * weighting.of_sample(summary)
    inverse = np.linalg.inv(curvature).astype(np.float64)
    influences = inverse @ scores
    variances = influences**2 @ summary.multiplicities()
    found = [
        Arrival(direction, variances.item(k), *dependence(influences[k, : summary.ordered]))
        for k, direction in enumerate(directions)
    ]
    if summary.parts is None:
        return found
    by_part = weigh_parts(*summary.parts, summary.places, weighting.of_bins(summary))
    return list(map(with_drift, found, inverse @ subspace.gradient_forms() @ by_part.T))


def with_drift(arrival: Arrival, influences: NDArray[np.float64]) -> Arrival:
    """Raise the dependence if the parts of a window pull the estimate further apart than it explains.

    The sample's runs are too short to see a source move; the exact sums of the parts are not.
    """
    freedom = len(influences) - 1
    if not freedom or not arrival.variance:
        return arrival
    pulls = influences.tolist()
    ratio = (sum(pull * pull for pull in pulls) - sum(pulls) ** 2 / len(pulls)) / arrival.variance
    ratio *= (freedom + 1) / freedom
    chance = 1 + _BY_CHANCE / freedom**0.5
    return arrival._replace(dependence=ratio) if ratio > chance * arrival.dependence else arrival
