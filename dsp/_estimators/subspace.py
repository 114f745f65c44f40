"""Derivatives of xᴴP(θ)x for any number of sources, in float64. P projects onto their steering vectors.

For one source xᴴPx = |aᴴx|²/p, so these are the paper's α and β, over p.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Arrival, Weighting, paired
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
    """The sources' steering vectors A in some directions, with the derivatives D and the inverse A⁺.

    Derivatives run over every coordinate of every source in turn, and `owners` gives each one's source.
    """

    def __init__(self, manifold: Manifold, directions: NDArray[np.float64]) -> None:
        self.directions = directions = directions.reshape(-1, manifold.coordinates)
        self.spare_dimensions = manifold.sensors - len(directions)
        self.owners = np.arange(directions.size) // manifold.coordinates
        self.steering, slope, bend = manifold.response(directions)
        self.slope = slope.reshape(manifold.sensors, -1)
        gram = self.steering.conj().T @ self.steering
        # The loading matters only when two directions meet.
        self._inverse_gram = np.linalg.inv(gram + 1e-13 * manifold.sensors * np.eye(len(gram)))
        self.inverse = self._inverse_gram @ self.steering.conj().T
        self.complement = np.eye(manifold.sensors) - self.steering @ self.inverse
        self._slope_out = self.slope.conj().T @ self.complement
        self._bend_out = bend.reshape(manifold.sensors, -1).conj().T @ self.complement
        self._slope_in = (self.inverse @ self.slope)[self.owners]
        self._slope_gram = self._slope_out @ self.slope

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
        """(coordinate, snapshot): α = 2·Re(s̄·t), with the amplitudes s = A⁺x and t = Dᴴ(I − P)x."""
        s, t = np.split(np.concatenate([self.inverse[self.owners], self._slope_out]) @ x.T, 2)
        return 2 * (s.real * t.real + s.imag * t.imag)

    def derivatives(self, x: Snapshots) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The gradients α, and the (coordinate, coordinate, snapshot) Hessians β."""
        owners = self.owners
        s, t = self.inverse[owners] @ x.T, self._slope_out @ x.T
        s_rate = self._inverse_gram[owners[:, None], owners, None] * t - self._slope_in[..., None] * s
        t_rate = -self._slope_gram[..., None] * s - self._slope_in.conj().T[..., None] * t
        t_rate[owners[:, None] == owners] += self._bend_out @ x.T
        return 2 * (s.conj() * t).real, 2 * (s_rate.conj() * t[:, None] + s.conj()[:, None] * t_rate).real

    def totals(self, covariances: NDArray[np.complex128]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Σuα and F = −Σuβ, from Σu·xxᴴ. They are the derivatives above, with each product of x's summed."""
        owners = self.owners
        rows = np.concatenate([self.inverse[owners], self._slope_out])
        products, count = rows.conj() @ covariances.conj() @ rows.T, len(owners)  # Σ s̄·s, s̄·t, t̄·s and t̄·t.
        ss, st, tt = (
            products[..., :count, :count],
            products[..., :count, count:],
            products[..., count:, count:],
        )
        crossed = self._slope_in.conj() * st.swapaxes(-1, -2)
        hessian = (
            self._inverse_gram[owners[:, None], owners].conj() * tt.swapaxes(-1, -2)
            - crossed
            - crossed.swapaxes(-1, -2)
            - self._slope_gram * ss
        )
        own = owners[:, None] == owners
        amplitudes = self.inverse[owners[own.nonzero()[0]]]
        hessian[..., own] += ((self._bend_out @ covariances) * amplitudes.conj()).sum(axis=-1)
        return 2 * np.diagonal(st, axis1=-2, axis2=-1).real, -2 * hessian.real

    def curvature_terms(self, x: Snapshots) -> NDArray[np.float64]:
        """(coordinate, snapshot): the main part of β's diagonal, which shows how much F owes to a few."""
        s, t = np.split(np.concatenate([self.inverse[self.owners], self._slope_out]) @ x.T, 2)
        per_source = self._bend_out.reshape(len(self.directions), -1, self._bend_out.shape[1])
        bends = per_source[:, :: self.directions.shape[1] + 1].reshape(len(self.owners), -1) @ x.T
        inward = self._inverse_gram.diagonal().real[self.owners, None] * (t.real**2 + t.imag**2)
        return 2 * (inward + (s.conj() * (bends - self._slope_gram.diagonal()[:, None] * s)).real)

    def gradient_forms(self) -> NDArray[np.float64]:
        """(coordinate, cell): the packed ∂P, whose dot product with a packed Σxxᴴ is Σα."""
        half = self.inverse[self.owners].conj()[:, :, None] * self._slope_out[:, None, :]
        forms = half + half.conj().transpose(0, 2, 1)
        return (forms.real + forms.imag).reshape(len(forms), -1)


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
    directions, coordinates = subspace.directions.ravel().tolist(), subspace.directions.shape[1]
    curvature = subspace.totals(weighting.covariance)[1]
    if not curvature.diagonal().all() or np.linalg.cond(curvature) > 1e14:
        return paired([Arrival(direction, math.inf) for direction in directions], coordinates)
    scores = subspace.gradients(summary.sample) * weighting.of_sample(summary)
    inverse = np.linalg.inv(curvature).astype(np.float64)
    influences = inverse @ scores
    variances = influences**2 @ summary.multiplicities()
    found = [
        Arrival(direction, variances.item(k), *summary.dependence(influences[k]))
        for k, direction in enumerate(directions)
    ]
    if summary.parts is not None:
        by_part = weigh_parts(*summary.parts, summary.places, weighting.of_bins(summary))
        found = list(map(with_drift, found, inverse @ subspace.gradient_forms() @ by_part.T))
    return paired(found, coordinates)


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
