"""Linear regression in heavy-tailed noise: each snapshot is x = A·α + ν·z (Todros and Hero, section 5.1).

`x` is (snapshots, sensors), and `regressors`, A, is (sensors, coefficients).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special

from dsp._checks import NotEnoughData, positive, whole, within
from dsp._general.samples import Complex, Real, checked_regressors, effective_count, energy, guard, usable

__all__ = ["Fit", "estimate", "least_squares", "t_mle", "tukey", "tukey_constant"]

_WIDTHS = 2.0 ** np.arange(-14, 9)  # ω², in medians of the residual energy.
_MAD_TO_STD = 1 / special.ndtri(0.75)
_ITERATIONS, _TOLERANCE = 100, 1e-6  # The paper's stopping rule for the M-estimators.


@dataclass(frozen=True, eq=False)
class Fit:
    """α̂, and the empirical MSE matrix of (Re α̂, Im α̂). A method with no MSE or no width has None."""

    coefficients: Complex
    mse: Real | None
    omega: float | None
    effective_snapshots: float


def estimate(x: ArrayLike, regressors: ArrayLike, omega: float | None = None) -> Fit:
    """The MT-GQMLE: α̂ = A⁺·Σu·x/Σu, where u = exp(−‖P⊥x‖²/ω²) and P⊥ projects off the range of A.

    Unless given, ω is the candidate with the least MSE, under guards. The candidates follow the data's scale.
    """
    _, each, residual = _project(x, regressors)
    if omega is not None:
        widths = np.array([omega if omega == np.inf else positive("omega", omega)]) ** 2.0
    else:
        median = np.median(residual)
        widths = np.append(median * _WIDTHS if median > 0 else [], np.inf)
    # Only the weights' ratios matter. With the largest at 1, they cannot all underflow.
    weights = np.exp((residual.min() - residual) / widths[:, None])
    shares = weights / weights.sum(axis=1, keepdims=True)
    means = shares @ each
    traces = np.array([share**2 @ energy(each - mean) for share, mean in zip(shares, means, strict=True)])
    factors = guard(shares)
    best = int(np.argmin(np.where(np.isinf(factors), 1, traces) * factors))
    pulls = shares[best, :, None] * (each - means[best])
    parts = np.hstack([pulls.real, pulls.imag])
    return Fit(
        means[best], parts.T @ parts, float(np.sqrt(widths[best])), float(effective_count(shares[best]))
    )


def least_squares(x: ArrayLike, regressors: ArrayLike) -> Fit:
    """The plain GQMLE, which is the MLE in Gaussian noise."""
    return estimate(x, regressors, np.inf)


def tukey(x: ArrayLike, regressors: ArrayLike, efficiency: float = 0.95) -> Fit:
    """Tukey's bi-square M-estimator, with its scale from the median absolute deviation."""
    snapshots, each, residual = _project(x, regressors)
    centre = _median(snapshots)
    centred = snapshots - centre
    variance = _MAD_TO_STD**2 * energy(_median(abs(centred.real) + 1j * abs(centred.imag))) / len(centre)
    if variance == 0:
        raise NotEnoughData("over half of the snapshots are equal, so Tukey's estimator has no scale")
    reach = tukey_constant(len(centre), efficiency) ** 2 * variance
    return _reweight(
        regressors, centre, each, residual, lambda square: np.maximum(1 - square / reach, 0) ** 2
    )


def t_mle(x: ArrayLike, regressors: ArrayLike, shape: float, noise_power: float) -> Fit:
    """The MLE in t noise of `shape` degrees of freedom, where z has `noise_power` per sensor."""
    scale = positive("shape", shape) * positive("noise_power", noise_power) / 2
    snapshots, each, residual = _project(x, regressors)
    return _reweight(regressors, _median(snapshots), each, residual, lambda square: 1 / (1 + square / scale))


def tukey_constant(sensors: int, efficiency: float = 0.95) -> float:
    """The cut-off c at which the bi-square has this efficiency in Gaussian noise."""
    return _tukey_constant(whole("sensors", sensors, 1), within("efficiency", efficiency, 0.5, 0.999))


@lru_cache
def _tukey_constant(sensors: int, efficiency: float) -> float:
    def shortfall(c: float) -> float:
        # √2·R is chi with 2p degrees of freedom, so R² is Gamma(p).
        def mean(function: Callable[[Real, Real], Real]) -> float:
            def integrand(share: Real) -> Real:
                square = special.gammaincinv(sensors, share)
                return function(square, 1 - square / c**2)

            return integrate.fixed_quad(integrand, 0, special.gammainc(sensors, c**2), n=200)[0]

        slope = mean(lambda square, taper: taper**2 - 2 * taper * square / (c**2 * sensors))
        return slope**2 / mean(lambda square, taper: taper**4 * square / sensors) - efficiency

    return optimize.brentq(shortfall, 0.8 * np.sqrt(sensors), 50 * np.sqrt(sensors))


def _project(x: ArrayLike, regressors: ArrayLike) -> tuple[Complex, Complex, Real]:
    """The usable snapshots, each one's own least-squares coefficients, and ‖P⊥x‖²."""
    snapshots, matrix = usable(x), checked_regressors(regressors)
    if snapshots.shape[1] != len(matrix):
        raise ValueError(
            f"x has {snapshots.shape[1]} sensors (columns) but regressors has {len(matrix)} rows"
        )
    each = snapshots @ np.linalg.pinv(matrix).T
    return snapshots, each, energy(snapshots - each @ matrix.T)


def _median(rows: Complex) -> Complex:
    return np.median(rows.real, axis=0) + 1j * np.median(rows.imag, axis=0)


def _reweight(
    regressors: ArrayLike, centre: Complex, each: Complex, residual: Real, weight: Callable[[Real], Real]
) -> Fit:
    """Iterate α = Σw·A⁺x/Σw from the fit to `centre`, w being a function of ‖x − A·α‖²."""
    matrix = np.asarray(regressors, np.complex128)
    triangle = np.linalg.qr(matrix).R
    coefficients = np.linalg.pinv(matrix) @ centre
    for _ in range(_ITERATIONS):
        weights = weight(residual + energy((each - coefficients) @ triangle.T))
        if not weights.any():
            raise NotEnoughData("every snapshot is rejected as an outlier: the regressors do not fit x")
        previous, coefficients = coefficients, weights @ each / weights.sum()
        if np.linalg.norm(coefficients - previous) <= _TOLERANCE * np.linalg.norm(previous):
            break
    return Fit(coefficients, None, None, float(effective_count(weights)))
