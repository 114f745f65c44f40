"""Derivatives of xᴴP(θ)x for any number of sources, in float64. P projects onto their steering vectors.

For one source xᴴPx = |aᴴx|²/p, so these are the paper's α and β, over p.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import MERGED, Manifold
from dsp._estimators.dependence import dependence_of, with_drift
from dsp._estimators.solution import Arrival, Weighting, paired
from dsp._kernels.forms import products
from dsp._kernels.newton import Expansion, expand, project
from dsp._kernels.response import Model
from dsp._windows.summary import Summary

_SINGULAR = 1e-14  # Of a matrix's largest eigenvalue. A smaller one is rounding.


class Subspace:
    """The sources' steering vectors A in some directions, with the derivatives D and the inverse A⁺.

    Derivatives run over every coordinate of every source in turn, and `owners` gives each one's source.
    """

    def __init__(
        self, manifold: Manifold, directions: NDArray[np.float64], model: Model | None = None
    ) -> None:
        """`model` stands in for the manifold's own response."""
        self.directions = np.ascontiguousarray(directions).reshape(-1, manifold.coordinates)
        self.spare_dimensions = manifold.sensors - len(self.directions)
        self._projection = found = project(model or manifold.model, self.directions)
        self.steering, self.duals, self.inverse_gram = found.steering, found.duals, found.inverse_gram
        self.complement, self._outside = found.complement, found.outside
        self._gradients: tuple[Summary, NDArray[np.float64]] | None = None
        self.inverse = self.duals.T.conj()

    @property
    def owners(self) -> NDArray[np.intp]:
        return np.arange(self.directions.size) // self.directions.shape[1]

    @property
    def is_merged(self) -> bool:
        """Whether some of the directions are too close together to be different sources."""
        return bool(
            np.linalg.eigvalsh(self.steering.T.conj() @ self.steering)[0] <= MERGED * len(self.steering)
        )

    @property
    def slope(self) -> NDArray[np.complex128]:
        """(I − P)·D"""
        return self._outside[:, : self.directions.size]

    def residuals(self, summary: Summary) -> NDArray[np.float64]:
        """Each snapshot's energy outside the subspace."""
        exact = self.inverse + self.inverse.dot(self.complement)  # This undoes the loading of A⁺.
        return summary.energies_outside(self.steering.T.conj(), exact)

    def modes(self, covariance: NDArray[np.complex128]) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """The covariance's eigenvalues within the subspace, falling, and their vectors as rows."""
        if len(self.directions) == 1:
            vector = self.steering.T * len(self.steering) ** -0.5
            return vector.conj().dot(covariance).dot(vector.T).real[0], vector
        basis = np.linalg.qr(self.steering)[0]
        powers, vectors = np.linalg.eigh(basis.T.conj() @ covariance @ basis)
        return powers[::-1], (basis @ vectors).T[::-1]

    def outside(self, vectors: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The squared norm of what each column has outside the subspace."""
        return np.asarray((vectors.conj() * (self.complement @ vectors)).real.sum(axis=0))

    def left_over(self, covariance: NDArray[np.complex128]) -> float:
        """The power outside the subspace."""
        return float(np.vdot(self.complement, covariance).real)

    def source_covariance(self, covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """R in the fit C ≈ A·R·Aᴴ + noise·I."""
        noise = self.left_over(covariance) / self.spare_dimensions
        return self.inverse.dot(covariance).dot(self.duals) - noise * self.inverse_gram

    def powers(self, covariance: NDArray[np.complex128]) -> NDArray[np.float64]:
        return self.source_covariance(covariance).diagonal().real

    def first_alone(self, covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The covariance with all fitted sources but the first taken out."""
        others = self.source_covariance(covariance)
        others[0, 0] = 0
        return covariance - self.steering.dot(others).dot(self.steering.T.conj())

    def _rows(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128], NDArray[np.complex128]]:
        """For each coordinate, the rows that make s = A⁺x and t = Dᴴ(I − P)x; then those of the bends."""
        outside, size = self._outside.T.conj(), self.directions.size
        return self.inverse.repeat(self.directions.shape[1], axis=0), outside[:size], outside[size:]

    def gradients(self, summary: Summary) -> NDArray[np.float64]:
        """(coordinate, snapshot): α = 2·Re(s̄·t). It is kept for the next caller, so must not be changed."""
        if self._gradients is None or self._gradients[0] is not summary:
            s, t, _ = self._rows()
            self._gradients = summary, _forms(summary, s[:, None], 2 * t[:, None])
        return self._gradients[1]

    def hessians(self, summary: Summary) -> NDArray[np.float64]:
        """(coordinate, coordinate, snapshot): β."""
        (s, t, bends), owners = self._rows(), self.owners
        inside = self._projection.inside[owners, : len(s)]
        left, right = np.empty((2, len(s), len(s), 2, s.shape[1]), np.complex128)
        left[:, :, 0] = self.inverse_gram[owners[:, None], owners, None] * t - inside[..., None] * s
        right[:, :, 0], left[:, :, 1] = t[:, None], s[:, None]
        right[:, :, 1] = -(t @ self.slope)[..., None] * s - inside.conj().T[..., None] * t
        right[owners[:, None] == owners, 1] += bends
        shape = -1, *left.shape[2:]
        return _forms(summary, left.reshape(shape), 2 * right.reshape(shape)).reshape(len(s), len(s), -1)

    def expansion(self, covariances: NDArray[np.complex128]) -> Expansion:
        """tr(P·C), Σuα and F = −Σuβ, for each C = Σu·xxᴴ."""
        return expand(np.ascontiguousarray(covariances), self._projection, self.directions.shape[1])

    def curvature_terms(self, summary: Summary) -> NDArray[np.float64]:
        """(coordinate, snapshot): the main part of β's diagonal, which shows how much F owes to a few."""
        (s, t, bends), (count, each) = self._rows(), self.directions.shape
        own = bends.reshape(count, each * each, -1)[:, :: each + 1].reshape(s.shape)
        inward = self.inverse_gram.diagonal().real.repeat(each)[:, None] * t
        left, right = np.array([[t, s], [inward, own - (t @ self.slope).diagonal()[:, None] * s]])
        return _forms(summary, left.swapaxes(0, 1), 2 * right.swapaxes(0, 1))


def _forms(
    summary: Summary, left: NDArray[np.complex128], right: NDArray[np.complex128]
) -> NDArray[np.float64]:
    return products(summary.planes, np.ascontiguousarray(left), np.ascontiguousarray(right))


def invert_curvatures(curvatures: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each F's pseudo-inverse, and its least eigenvalue. That is given as 0 if F is singular."""
    values, vectors = np.linalg.eigh(curvatures)
    is_regular = abs(values) > _SINGULAR * abs(values).max(axis=-1, keepdims=True)
    inverses = (vectors / np.where(is_regular, values, math.inf)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return inverses, values[..., 0] * is_regular.all(axis=-1)


def arrivals(summary: Summary, subspace: Subspace, weighting: Weighting) -> list[Arrival]:
    """Each source with its empirical MSE, from each snapshot's influence F⁻¹·u·α."""
    directions, coordinates = subspace.directions.ravel().tolist(), subspace.directions.shape[1]
    inverse, least = invert_curvatures(subspace.expansion(weighting.covariance[None]).curvatures[0])
    if not least:
        return paired([Arrival(direction, math.inf) for direction in directions], coordinates)
    influences = inverse @ subspace.gradients(summary) * weighting.of_sample(summary)
    variances = [float(summary.scaled_up(each) @ each) for each in influences]
    dependences = [dependence_of(summary, each) for each in influences]
    if summary.sub_windows is not None:
        by_sub_window = (
            inverse @ subspace.expansion(summary.by_sub_window(weighting.of_bins(summary))).gradients.T
        )
        dependences = list(map(with_drift, dependences, variances, by_sub_window))
    return paired(list(map(Arrival, directions, variances, dependences)), coordinates)
