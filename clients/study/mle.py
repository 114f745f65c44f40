"""The omniscient MLE of an angle: it knows the noise's law, both powers, and that the signal is BPSK."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize, special

import dsp

_LOG_ENERGY = np.linspace(-30, 12, 4201)
_POINTS_PER_SENSOR = 8


def omniscient_mle(x: np.ndarray, array: dsp.ULA, snr_db: float, noise: dsp.Noise) -> float:
    """The angle in degrees that maximises Σ log(g(‖x − s·a‖²) + g(‖x + s·a‖²)), g being the noise's density.

    It searches a grid over all of sin θ, then between the best point's neighbours by Brent's method.
    """
    log_density = _log_density(noise, array.sensors)
    x, amplitude = x.astype(np.complex128), 10 ** (snr_db / 20)
    energy = (abs(x) ** 2).sum(axis=1) + array.sensors * amplitude**2

    def cost(sine: float) -> float:
        cross = 2 * amplitude * (x @ array.steering(np.degrees(np.arcsin(sine))).conj()).real
        minus, plus = log_density(energy - cross), log_density(energy + cross)
        return -(np.maximum(minus, plus) + np.log1p(np.exp(-abs(minus - plus)))).sum()

    grid = np.linspace(-1, 1, _POINTS_PER_SENSOR * array.sensors)
    best = int(np.argmin([cost(sine) for sine in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    sine = optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-6}).x
    return float(np.degrees(np.arcsin(sine)))


@lru_cache
def _log_density(noise: dsp.Noise, sensors: int) -> Callable[[np.ndarray], np.ndarray]:
    """log g, up to a constant, as a function of a noise snapshot's energy q."""
    if noise.kind == "gaussian":
        return np.negative
    if noise.kind != "k" or noise.shape is None:
        raise ValueError(f"the omniscient MLE knows gaussian and k noise, not {noise.kind}")
    # g ∝ q^((λ − p)/2)·K_(λ − p)(2√(λq)). The Bessel function is slow, so it is tabulated.
    order, argument = noise.shape - sensors, 2 * np.sqrt(noise.shape * np.exp(_LOG_ENERGY))
    table = order / 2 * _LOG_ENERGY + np.log(special.kve(order, argument)) - argument
    slopes, step = np.diff(table), _LOG_ENERGY[1] - _LOG_ENERGY[0]

    def interpolate(energy: np.ndarray) -> np.ndarray:
        position = (np.log(np.maximum(energy, np.exp(_LOG_ENERGY[0]))) - _LOG_ENERGY[0]) / step
        cell = np.minimum(position.astype(np.intp), len(slopes) - 1)
        return table[cell] + (position - cell) * slopes[cell]

    return interpolate
