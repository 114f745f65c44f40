"""How an array hears. No other module knows.

    a(θ, ε) = M·exp(jφ),    φ = 2π((x·cos θ − y·sin θ)·cos ε + z·sin ε)

φ is the phase of the path to a sensor at (x, y, z) wavelengths. M is the identity for ideal sensors. For real
ones it holds their gains, and what each couples into the others.

The estimators search with a scaled to ‖a‖² = p, so that the beam |aᴴx|² favours no direction. That form and
its derivatives are compiled, in `dsp/_kernels/response.py`.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.coupling import coupling_matrix

if TYPE_CHECKING:
    from dsp._kernels.response import Coordinates, Model

_STEP_DEG = 1e-4  # A central difference over it is good to about 1e-9.


class Response:
    def __init__(
        self,
        positions: NDArray[np.float64],
        matrix: NDArray[np.complex128] | None = None,
        line_step: float | None = None,
        gains_from_deg: tuple[float, ...] = (),
    ) -> None:
        """`line_step` is for a line that faces forward: the longest step that divides all of its gaps.

        `gains_from_deg` is for a matrix that holds gains alone: the angles that they were measured from.
        """
        self.gains_from_deg = gains_from_deg
        x, y, *z = positions.T
        self.sensors, self.matrix, self.line_step = len(positions), matrix, line_step
        self._axes = 2 * np.pi * np.array([x, -y, z[0] if z else 0 * x])
        self.axes = self._axes - self._axes.mean(axis=1, keepdims=True)
        """φ about the array's centre, for waves from straight ahead, from the right and from above."""

    @cached_property
    def is_uniform_line(self) -> bool:
        """Whether every run of sensors hears alike, forwards and backwards."""
        steps = np.diff(self.axes[1]) / (-2 * np.pi)
        return self.matrix is None and self.line_step is not None and np.allclose(steps, self.line_step)

    @property
    def knows_coupling(self) -> bool:
        return self.matrix is not None and not self.gains_from_deg

    def with_coupling(self, strength: float) -> NDArray[np.complex128]:
        """The matrix that the array has if it couples so much, unless its coupling is known.

        Measured gains already hold what coupling does at the angles that they were measured from.
        """
        if self.matrix is not None and self.knows_coupling:
            return self.matrix.copy()
        coupling = coupling_matrix(self.axes.T / (2 * np.pi), strength)
        if not self.gains_from_deg:
            return coupling
        gains = np.eye(self.sensors) if self.matrix is None else self.matrix
        ideal = np.exp(1j * _phases(self.axes, self.gains_from_deg, 0.0))
        held = ideal @ coupling.T / ideal
        return np.asarray(gains / (held / held.mean(axis=1, keepdims=True)).mean(axis=0) @ coupling)

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> NDArray[np.complex128]:
        """What a unit plane wave from each direction gives, with the sensors on the last axis."""
        return self._heard(_phases(self._axes, angle_deg, elevation_deg))

    def beams(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, ratio: float = 1.0
    ) -> NDArray[np.complex128]:
        """The same about the array's centre and scaled to ‖a‖² = p, at `ratio` times its frequency."""
        a = self._heard(ratio * _phases(self.axes, angle_deg, elevation_deg))
        return a if self.matrix is None else a / np.sqrt((abs(a) ** 2).mean(axis=-1, keepdims=True))

    def slopes(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> NDArray[np.complex128]:
        """The derivative of `beams` by the angle in radians, for those who need no kernel."""
        after, before = (self.beams(np.add(angle_deg, side * _STEP_DEG), elevation_deg) for side in (1, -1))
        return (after - before) / np.radians(2 * _STEP_DEG)

    def diffuse(self, ratios: ArrayLike = 1.0) -> NDArray[np.complex128]:
        """The covariances of unit noise from all round the horizon, and from the whole sky.

        For ideal sensors d wavelengths apart, they are J₀(2πd) and sinc(2πd). There is such a pair for each
        of `ratios`, which are frequencies over the array's own.
        """
        from scipy.special import j0  # Importing `dsp` loads no SciPy.

        gaps, scales = self.axes[:, :, None] - self.axes[:, None, :], np.asarray(ratios)[..., None, None]
        horizon, sky = np.hypot(*gaps[:2]), np.linalg.norm(gaps, axis=0)
        ideal = np.stack([j0(scales * horizon), np.sinc(scales * sky / np.pi)], axis=-3).astype(np.complex128)
        return ideal if self.matrix is None else self.matrix @ ideal @ self.matrix.conj().T

    def model(self, coordinates: "Coordinates") -> "Model":
        """The response as the kernels take it, for directions in these coordinates."""
        from dsp._kernels.response import Model  # A simulator needs no numba.

        matrix = np.eye(self.sensors) if self.matrix is None else self.matrix
        return Model(
            self.axes, np.array(matrix, np.complex128, order="C"), self.matrix is None, int(coordinates)
        )

    def _heard(self, phases: NDArray[np.float64]) -> NDArray[np.complex128]:
        ideal = np.exp(1j * phases)
        return ideal if self.matrix is None else ideal @ self.matrix.T


def _phases(axes: NDArray[np.float64], angle_deg: ArrayLike, elevation_deg: ArrayLike) -> NDArray[np.float64]:
    angle, up = (np.radians(np.asarray(each, np.float64))[..., None] for each in (angle_deg, elevation_deg))
    ahead, right, above = axes
    return np.asarray((ahead * np.cos(angle) + right * np.sin(angle)) * np.cos(up) + above * np.sin(up))
