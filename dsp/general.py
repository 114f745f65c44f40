"""The MT-GQMLE for any MT-function and any model (Todros and Hero, sections 3 and 4).

An MT-function `u` maps (snapshots, sensors) to one weight ≥ 0 for each snapshot. A `model` maps a real
vector θ to the mean and covariance that the data has *under those weights*.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp._checks import NotEnoughData, positive, whole
from dsp._general.gaussian_fit import GaussianFit, Model
from dsp._general.samples import Complex, Real, as_points, effective_count, energy, guard, usable

__all__ = ["Fit", "choose", "estimate", "gaussian", "moments", "objective"]

_MTFunction = Callable[[Complex], ArrayLike]


@dataclass(frozen=True, eq=False)
class Fit:
    """θ̂ and its sandwich MSE matrix, F⁻¹·G·F⁻¹/N. `parameter` is what `choose` chose."""

    theta: Real
    mse: Real
    effective_snapshots: float
    _influence: Callable[[ArrayLike], Real] = field(repr=False)
    parameter: Any = None

    def influence(self, y: ArrayLike) -> Real:
        """F⁻¹·ψ(y)·u(y) for each row of y: a share ε of outliers at y moves θ̂ by ε times this."""
        return self._influence(y)


def gaussian(omega: float) -> _MTFunction:
    """The MT-function exp(−‖x‖²/ω²). An infinite ω gives the plain GQMLE."""
    width = omega if omega == np.inf else positive("omega", omega)
    return lambda x: np.exp(-energy(x) / width**2)


def moments(x: ArrayLike, u: _MTFunction) -> tuple[Complex, Complex]:
    """The MT mean μ̂ = Σu·x/Σu and the MT covariance Σ̂ = Σu·(x − μ̂)(x − μ̂)ᴴ/Σu."""
    snapshots = usable(x)
    return _moments(snapshots, _shares(u, snapshots))


def objective(x: ArrayLike, u: _MTFunction, model: Model, theta: ArrayLike) -> float:
    """J(θ) = −D(Σ̂ ‖ Σ(θ)) − ‖μ̂ − μ(θ)‖² in the norm of Σ(θ)⁻¹, D being the log-determinant divergence.

    It is 0 for a perfect fit and otherwise negative.
    """
    mean, covariance = moments(x, u)
    likelihood = GaussianFit(model, mean, covariance).checked_likelihood(_as_theta("theta", theta))
    return float(likelihood + np.linalg.slogdet(covariance)[1] + len(mean))


def estimate(x: ArrayLike, u: _MTFunction, model: Model, start: ArrayLike) -> Fit:
    """The maximum of `objective` that is uphill from `start`. The model needs no derivatives."""
    snapshots = usable(x)
    shares = _shares(u, snapshots)
    problem = GaussianFit(model, *_moments(snapshots, shares))
    theta, curvature = problem.maximise(_as_theta("start", start))
    inverse = np.linalg.inv(curvature)
    mean_weight = _weights(u, snapshots).mean()

    def weighted_scores(points: Complex, weights: Real) -> Real:
        return weights[:, None] * problem.scores(theta, points) @ inverse

    def influence(y: ArrayLike) -> Real:
        points = as_points(y, snapshots.shape[1])
        return weighted_scores(points, _weights(u, points) / mean_weight)

    pulls = weighted_scores(snapshots, shares)
    return Fit(theta, pulls.T @ pulls, float(effective_count(shares)), influence)


def choose(
    x: ArrayLike,
    family: Callable[[Any], tuple[_MTFunction, Model]],
    parameters: Iterable[Any],
    start: ArrayLike,
    interest: Sequence[int] | None = None,
) -> Fit:
    """The fit with the least MSE among `family(parameter)`, which gives (u, model).

    The MSE is summed over the entries of θ in `interest`, or all. Weights that leave fewer than 30
    effective snapshots are passed over, and so are those for which the search finds no maximum.
    """
    snapshots, theta = usable(x), _as_theta("start", start)
    entries = range(len(theta)) if interest is None else interest
    wanted = [whole("each entry of interest", entry, 0, len(theta) - 1) for entry in entries]
    if not wanted:
        raise ValueError("interest must name at least one entry of θ")
    ranked, problem = [], "parameters is empty"
    for parameter in parameters:
        u, model = family(parameter)
        try:
            factor = guard(_shares(u, snapshots))
            if np.isinf(factor):
                raise NotEnoughData("its weights leave too few effective snapshots")
            fit = estimate(snapshots, u, model, theta)
        except NotEnoughData as error:
            problem = f"for {parameter!r}, {error}"
        else:
            ranked.append((factor * fit.mse.diagonal()[wanted].sum(), replace(fit, parameter=parameter)))
    if not ranked:
        raise NotEnoughData(f"no parameter gives a fit: {problem}")
    return min(ranked, key=lambda pair: pair[0])[1]


def _weights(u: _MTFunction, points: Complex) -> Real:
    if not callable(u):
        raise ValueError(f"u must be a function of the snapshots, not {type(u).__name__}")
    weights = np.asarray(u(points))
    if weights.shape != (len(points),) or weights.dtype.kind not in "biuf":
        raise ValueError(f"u must give one real weight a snapshot, not {weights.dtype} of {weights.shape}")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("u must give weights that are finite and not negative")
    return weights.astype(np.float64)


def _shares(u: _MTFunction, snapshots: Complex) -> Real:
    weights = _weights(u, snapshots)
    if not weights.any():
        raise NotEnoughData("u is 0 on every snapshot: it is too narrow for the data's scale")
    return weights / weights.sum()


def _moments(snapshots: Complex, shares: Real) -> tuple[Complex, Complex]:
    mean = shares @ snapshots
    centred = snapshots - mean
    return mean, (centred.T * shares) @ centred.conj()


def _as_theta(name: str, value: ArrayLike) -> Real:
    theta = np.atleast_1d(value)
    if theta.dtype.kind not in "iuf" or theta.ndim != 1 or not theta.size or not np.isfinite(theta).all():
        raise ValueError(f"{name} must be a vector of finite real numbers, not {value!r}")
    return theta.astype(np.float64)
