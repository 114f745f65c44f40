"""Fitting a parametric complex Gaussian to a given mean and covariance, by Newton's method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dsp._checks import NotEnoughData
from dsp._general.samples import Complex, Real

Model = Callable[[Real], tuple[ArrayLike, ArrayLike]]

_STEP = 1e-4  # For differences, in units of 1/√(Fisher information), so θ's own units do not matter.
_ITERATIONS = 200
_CONVERGED = 1e-13  # A gain in log-likelihood that rounding would hide.
_SINGULAR = 1e-10


class GaussianFit:
    def __init__(self, model: Model, mean: Complex, covariance: Complex) -> None:
        if not callable(model):
            raise ValueError(f"model must be a function of θ, not {type(model).__name__}")
        self._model, self._mean, self._covariance = model, mean, covariance
        self._steps = np.empty(0)

    def checked_likelihood(self, theta: Real) -> float:
        value = self._likelihood(theta)
        if not np.isfinite(value):
            raise ValueError(f"at θ = {theta}, the model must be finite, its covariance positive definite")
        return value

    def maximise(self, theta: Real) -> tuple[Real, Real]:
        """The local maximum, and minus the Hessian there."""
        value = self.checked_likelihood(theta)
        self._steps = _STEP * np.where(theta == 0, 1, abs(theta))
        self._information(theta)
        for _ in range(_ITERATIONS):
            information, gradient = self._information(theta), self._gradient(theta)
            curvature = -self._differences(self._gradient, theta)
            curvature = (curvature + curvature.T) / 2
            concave = _definite(curvature)
            step = np.linalg.solve(curvature if concave else information, gradient)
            gain = gradient @ step
            if concave and gain < _CONVERGED * max(1, abs(value)):
                return theta + step, curvature
            # At most one unit of information at a time, so as not to leap to another peak.
            step /= max(1, np.sqrt(step @ information @ step))
            for _ in range(40):
                if (tried := self._likelihood(theta + step)) > value:
                    theta, value = theta + step, tried
                    break
                step /= 2
            else:
                if concave and gain < np.sqrt(_CONVERGED):
                    return theta, curvature
                break
        raise NotEnoughData(f"the search found no maximum and stopped at θ = {theta}: try another start")

    def scores(self, theta: Real, points: Complex) -> Real:
        """ψ, the gradient of the Gaussian log-density, as (point, parameter)."""
        mean, inverse, d_mean, d_covariance = self._local(theta)
        whitened = (points - mean) @ inverse.T
        quadratic = ((whitened.conj() @ d_covariance) * whitened).sum(axis=2).T
        return (quadratic + 2 * whitened @ d_mean.conj().T - np.einsum("kij,ji", d_covariance, inverse)).real

    def _at(self, theta: Real) -> Complex:
        """The model's mean, as a row on top of its covariance."""
        sensors, given = len(self._mean), self._model(theta)
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ValueError("model must return a pair: (mean, covariance)")
        mean, covariance = (np.asarray(part, np.complex128) for part in given)
        if mean.shape != (sensors,) or covariance.shape != (sensors, sensors):
            raise ValueError(
                f"model must return shapes ({sensors},) and ({sensors}, {sensors}) to match x, "
                f"not {mean.shape} and {covariance.shape}"
            )
        if abs(covariance - covariance.conj().T).max() > 1e-8 * abs(covariance).max():
            raise ValueError("model must return a Hermitian covariance")
        return np.vstack([mean, covariance])

    def _scatter(self, mean: Complex) -> Complex:
        return self._covariance + np.outer(self._mean - mean, (self._mean - mean).conj())

    def _likelihood(self, theta: Real) -> float:
        both = self._at(theta)
        if not np.isfinite(both).all() or (powers := np.linalg.eigvalsh(both[1:]))[0] <= 0:
            return -np.inf
        return -np.log(powers).sum() - np.linalg.solve(both[1:], self._scatter(both[0])).trace().real

    def _differences(self, function: Callable[[Real], np.ndarray], theta: Real) -> np.ndarray:
        shifts = np.diag(self._steps)
        return np.array([(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in shifts])

    def _local(self, theta: Real) -> tuple[np.ndarray, ...]:
        """The mean, the inverse covariance, and the θ-derivatives of the mean and the covariance."""
        both, slopes = self._at(theta), self._differences(self._at, theta)
        return both[0], np.linalg.inv(both[1:]), slopes[:, 0], slopes[:, 1:]

    def _gradient(self, theta: Real) -> Real:
        mean, inverse, d_mean, d_covariance = self._local(theta)
        misfit = inverse @ self._scatter(mean) @ inverse - inverse
        return (
            np.einsum("kij,ji", d_covariance, misfit) + 2 * d_mean.conj() @ inverse @ (self._mean - mean)
        ).real

    def _information(self, theta: Real) -> Real:
        """The Gaussian's Fisher information. It also sets the steps for later differences."""
        _, inverse, d_mean, d_covariance = self._local(theta)
        relative = inverse @ d_covariance
        information = (np.einsum("kij,lji", relative, relative) + 2 * d_mean.conj() @ inverse @ d_mean.T).real
        if not _definite(information):
            raise NotEnoughData(
                f"at θ = {theta}, some change of θ alters neither the mean nor the covariance"
            )
        self._steps = _STEP / np.sqrt(information.diagonal())
        return information


def _definite(matrix: Real) -> bool:
    if not np.isfinite(matrix).all() or (matrix.diagonal() <= 0).any():
        return False
    scale = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > _SINGULAR)
