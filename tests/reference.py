"""The whole estimator in plain NumPy, as in Todros and Hero's section 5.2. Start reading here.

It goes from the snapshots of a uniform line to an angle, a width ω and a 95% interval, with no thought for
speed. `tests/dsp/estimators/test_reference.py` holds the product to it. Angles are in radians until the end.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 2001)


class Estimate(NamedTuple):
    aoa_deg: float
    mse_deg2: float
    omega: float
    effective_snapshots: float

    @property
    def ci95_deg(self):
        return self.aoa_deg + 1.96 * np.sqrt(self.mse_deg2) * np.array([-1, 1])


def steering(theta, sensors, spacing):
    """a(θ): what each sensor hears of a plane wave. The spacing is in wavelengths."""
    return np.exp(-2j * np.pi * spacing * np.multiply.outer(np.arange(sensors), np.sin(theta)))


def scores(x, theta, spacing):
    """α and β: the first and second θ-derivatives of each snapshot's beam, |aᴴx|²."""
    a, k = steering(theta, x.shape[1], spacing), -2j * np.pi * spacing * np.arange(x.shape[1])
    da = k * np.cos(theta) * a
    dda = ((k * np.cos(theta)) ** 2 - k * np.sin(theta)) * a
    y, dy, ddy = x @ a.conj(), x @ da.conj(), x @ dda.conj()
    return 2 * (dy * y.conj()).real, 2 * (ddy * y.conj() + abs(dy) ** 2).real


def fixed(x, omega, spacing=0.5):
    """The MT-GQMLE for one width. `x` is complex, (snapshots, sensors)."""
    # Strong snapshots get little weight, so that impulses cannot move the angle.
    u = np.exp(-(abs(x) ** 2).sum(axis=1) / omega**2)
    covariance = (x.T * u) @ x.conj() / u.sum()

    # The angle is where the beam aᴴCa peaks: first on a grid, and then where its slope Σuα is 0.
    grid = steering(ANGLES, x.shape[1], spacing)
    theta, step = ANGLES[(grid.conj() * (covariance @ grid)).sum(axis=0).real.argmax()], ANGLES[1] - ANGLES[0]
    theta = brentq(lambda each: scores(x, each, spacing)[0] @ u, theta - step, theta + step, xtol=1e-14)

    # The data gives the error too: the scatter of the slope's terms, over the peak's sharpness.
    alpha, beta = scores(x, theta, spacing)
    mse = (alpha**2 @ u**2) / (beta @ u) ** 2
    return Estimate(np.degrees(theta), np.degrees(1) ** 2 * mse, omega, u.sum() ** 2 / (u @ u))


def adaptive(x, spacing=0.5):
    """The estimate whose width gives the least MSE. One from under 30 snapshots cannot be believed."""
    energies, estimates = (abs(x) ** 2).sum(axis=1), []
    for omega in np.sqrt(3 * np.median(energies) * 2.0 ** np.r_[np.inf, 7:-16:-1]):
        estimates.append(fixed(x, omega, spacing))
        if estimates[-1].effective_snapshots < 30:
            estimates.pop()
            break
    return min(estimates, key=lambda each: each.mse_deg2)
