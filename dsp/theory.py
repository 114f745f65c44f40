"""Closed forms for large N: the MT-GQMLE's MSE and influence function, and the Cramér-Rao bound.

Scenes are described as for the simulator. In the angle formulas z has unit power per sensor, which fixes
the unit of ω and y. They hold for any array, which enters only through D = ‖ȧ‖² − |aᴴȧ|²/p. On a ULA of
spacing d, D = (2πd·cos θ)²·p(p² − 1)/12.

The angle formulas are those of Todros and Hero's section 5.2, and the regression ones of section 5.1.
docs/study.md lists where they differ from the printed ones.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp._arrays.geometry import Array, checked_array
from dsp._checks import positive, whole
from dsp._general.samples import Complex, Real, as_points, checked_regressors, energy
from dsp._simulation.scene import Emitter, Noise

__all__ = ["angle_influence_deg", "angle_mse_deg2", "crlb_deg2", "regression_influence", "regression_mse"]

_DEG = 180 / np.pi
_BLIND = 1e-24  # Of D at other angles. At endfire, rounding leaves less.
_LOG_ODDS = np.linspace(-60, 60, 1201)  # Quantiles that reach far into both tails of the texture.


def crlb_deg2(array: Array, emitter: Emitter, snapshots: int) -> float:
    """The bound for a Gaussian signal in Gaussian noise: (1 + p·SNR)/(2·N·p·SNR²·D).

    It is infinite where the array cannot sense a turn, as at a ULA's endfire.
    """
    return angle_mse_deg2(array, emitter, Noise(), snapshots, np.inf)


def angle_mse_deg2(array: Array, emitter: Emitter, noise: Noise, snapshots: int, omega: float) -> float:
    """The asymptotic MSE of `dsp.estimate` with a fixed ω. Without weights in t noise it may be infinite."""
    emitter, _, _, aperture = _heard(array, emitter)
    p, snr, width = array.sensors, 10 ** (emitter.snr_db / 10), _squared(omega)
    count = whole("snapshots", snapshots, 1)
    if width == np.inf:
        ratio = (_texture_moment(noise, 2) + p * snr * _texture_moment(noise, 1)) / (p * snr) ** 2
    else:
        texture, _ = _texture(noise)
        gain = p * texture * width / (2 * texture + width)
        spread = np.logaddexp(
            _log_mean_h(p, emitter, noise, width / 2, texture**2, with_power=False),
            _log_mean_h(p, emitter, noise, width / 2, gain, with_power=True),
        )
        with np.errstate(over="ignore"):
            ratio = np.exp(spread - 2 * _log_mean_h(p, emitter, noise, width, p, with_power=True))
    return float(_DEG**2 * ratio * p / (2 * aperture * count)) if aperture else np.inf


def angle_influence_deg(y: ArrayLike, array: Array, emitter: Emitter, noise: Noise, omega: float) -> Real:
    """A share ε of outliers at a row of y moves the angle by ε times α(y)·u(y)/(2p·D·E[|S|²h])."""
    (emitter, steering, slope, aperture), width = _heard(array, emitter), _squared(omega)
    if not aperture:
        raise ValueError(f"the array cannot sense a turn at {emitter.aoa_deg:g}°, so no influence is defined")
    points = as_points(y, array.sensors)
    score = 2 * ((points @ slope.conj()) * (points @ steering.conj()).conj()).real
    log_power = _log_mean_h(array.sensors, emitter, noise, width, 1, with_power=True)
    return _DEG * score * np.exp(-energy(points) / width - log_power) / (2 * array.sensors * aperture)


def regression_mse(
    regressors: ArrayLike, noise: Noise, snapshots: int, omega: float, noise_power: float = 1.0
) -> Real:
    """The asymptotic MSE matrix of (Re α̂, Im α̂). With Gaussian noise and ω = ∞ it is the Cramér-Rao bound."""
    matrix, power = checked_regressors(regressors), positive("noise_power", noise_power)
    width, count = _squared(omega) / power, whole("snapshots", snapshots, 1)
    if width == np.inf:
        ratio = _texture_moment(noise, 1)
    else:
        spread = _log_mean_weight(matrix, noise, width / 2, _texture(noise)[0])
        ratio = np.exp(spread - 2 * _log_mean_weight(matrix, noise, width, 1))
    inverse = np.linalg.inv(matrix.conj().T @ matrix)
    bound = power / (2 * count) * np.block([[inverse.real, -inverse.imag], [inverse.imag, inverse.real]])
    return np.where(bound == 0, 0, ratio) * bound


def regression_influence(
    y: ArrayLike,
    regressors: ArrayLike,
    coefficients: ArrayLike,
    noise: Noise,
    omega: float,
    noise_power: float = 1.0,
) -> Complex:
    """A share ε of outliers at a row of y moves α̂ by ε times (A⁺y − α)·u(y)/E[u]."""
    matrix, width, truth = checked_regressors(regressors), _squared(omega), np.asarray(coefficients)
    if truth.shape != matrix.shape[1:] or truth.dtype.kind not in "iufc":
        raise ValueError(f"coefficients must be {matrix.shape[1]} numbers, one for each regressor")
    points = as_points(y, len(matrix))
    each = points @ np.linalg.pinv(matrix).T
    log_mean = _log_mean_weight(matrix, noise, width / positive("noise_power", noise_power), 1)
    return (each - truth) * np.exp(-energy(points - each @ matrix.T) / width - log_mean)[:, None]


def _squared(omega: float) -> float:
    return np.inf if omega == np.inf else positive("omega", omega) ** 2


class _Heard(NamedTuple):
    emitter: Emitter
    """With the SNR that it has at the sensors, on average."""
    steering: Complex
    slope: Complex
    aperture: float
    """D"""


def _heard(array: Array, emitter: Emitter) -> _Heard:
    response = checked_array(array)._response
    if not isinstance(emitter, Emitter) or emitter.duty < 1 or emitter.sweep_deg:
        raise ValueError("emitter must be a dsp.Emitter that is always on and does not move")
    if emitter.echoes or emitter.fading_snapshots:
        raise ValueError("emitter must have no echoes and no fading")
    direction = emitter.aoa_deg, emitter.elevation_deg
    steering, slope = response.beams(*direction), response.slopes(*direction)
    aperture = np.vdot(slope, slope).real - abs(np.vdot(steering, slope)) ** 2 / array.sensors
    gain_db = 10 * math.log10(np.mean(abs(response.steering(*direction)) ** 2))
    emitter = dataclasses.replace(emitter, snr_db=min(emitter.snr_db + gain_db, 200))
    return _Heard(emitter, steering, slope, aperture if aperture > _BLIND * (response.axes**2).sum() else 0.0)


def _log_mean_h(
    sensors: int, emitter: Emitter, noise: Noise, width: float, factor: Real | float, with_power: bool
) -> float:
    """log E[factor·h], times |S|² if `with_power`, for h = (1 + ν²/ω²)^(−p−2)·exp(−p·|S|²/(ν² + ω²))."""
    texture, chance = _texture(noise)
    snr = 10 ** (emitter.snr_db / 10)
    decay = sensors * snr / (texture + width)
    if emitter.signal == "gaussian":
        decay = (1 + with_power) * np.log1p(decay)
    log_h = -(sensors + 2) * np.log1p(texture / width) - decay
    return _log_mean(log_h, chance * factor * snr**with_power)


def _log_mean_weight(matrix: Complex, noise: Noise, width: float, factor: Real | float) -> float:
    """log E[factor·u] in regression, where the residual has p − q dimensions."""
    texture, chance = _texture(noise)
    return _log_mean(-(len(matrix) - matrix.shape[1]) * np.log1p(texture / width), chance * factor)


def _log_mean(logs: Real, weights: Real) -> float:
    return special.logsumexp(logs[weights > 0] + np.log(weights[weights > 0]))


def _texture(noise: Noise) -> tuple[Real, Real]:
    """Values of ν² and their probabilities, as a quadrature rule."""
    if not isinstance(noise, Noise):
        raise ValueError(f"noise must be a dsp.Noise, not {type(noise).__name__}")
    if noise.outside_db is not None:
        raise ValueError("noise must be independent between sensors: leave outside_db unset")
    if noise.kind == "impulsive":
        return np.array([1, 10 ** (noise.impulse_db / 10)]), np.array(
            [1 - noise.impulse_rate, noise.impulse_rate]
        )
    if noise.kind == "gaussian" or noise.shape is None:
        return np.ones(1), np.ones(1)
    below, above = special.expit(_LOG_ODDS), special.expit(-_LOG_ODDS)
    shape = noise.shape if noise.kind == "k" else noise.shape / 2
    gamma = (
        np.where(below < 0.5, special.gammaincinv(shape, below), special.gammainccinv(shape, above)) / shape
    )
    gamma = np.maximum(gamma, 1e-100)
    return gamma if noise.kind == "k" else 1 / gamma, below * above / (below @ above)


def _texture_moment(noise: Noise, order: int) -> float:
    """E[(ν²)^order]. A quadrature cannot tell that a moment of t noise diverges."""
    texture, chance = _texture(noise)
    if noise.kind != "t" or noise.shape is None:
        return float(chance @ texture**order)
    half = noise.shape / 2
    return half**order / special.poch(half - order, order) if half > order else np.inf
