"""The paper's equations for a ULA, written out in NumPy with no thought for speed.

It is the yardstick for both correctness and speed.
"""

import numpy as np
from scipy.optimize import brentq

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 10_000, endpoint=False)
OMEGAS = np.linspace(1, 30, 30)


def steering(theta, sensors, spacing):
    return np.exp(-2j * np.pi * spacing * np.multiply.outer(np.arange(sensors), np.sin(theta)))


def scores(x, theta, spacing):
    """α and β: the first and second θ-derivatives of |aᴴx|²."""
    a = steering(theta, x.shape[1], spacing)
    k = -2j * np.pi * spacing * np.arange(x.shape[1])
    da = k * np.cos(theta) * a
    dda = ((k * np.cos(theta)) ** 2 - k * np.sin(theta)) * a
    y, dy, ddy = x @ a.conj(), x @ da.conj(), x @ dda.conj()
    return 2 * (dy * y.conj()).real, 2 * (ddy * y.conj() + abs(dy) ** 2).real


def fixed(x, omega, spacing=0.5, grid=None, off_grid=True):
    """The angle in degrees and its empirical MSE in degrees squared."""
    grid = steering(ANGLES, x.shape[1], spacing) if grid is None else grid
    u = np.exp(-(abs(x) ** 2).sum(axis=1) / omega**2)
    covariance = (x.T * u) @ x.conj() / u.sum()
    theta = ANGLES[(grid.conj() * (covariance @ grid)).sum(axis=0).real.argmax()]
    if off_grid:
        theta = brentq(lambda t: scores(x, t, spacing)[0] @ u, theta - 4e-4, theta + 4e-4, xtol=1e-14)
    alpha, beta = scores(x, theta, spacing)
    return np.degrees(theta), np.degrees(1) ** 2 * (alpha**2 @ u**2) / (beta @ u) ** 2


def adaptive(x, spacing=0.5):
    """The least empirical MSE over the paper's grids."""
    grid = steering(ANGLES, x.shape[1], spacing)
    return min((fixed(x, omega, spacing, grid, off_grid=False) for omega in OMEGAS), key=lambda fit: fit[1])
