"""Plane waves at each of a band's frequencies: the phases of one manifold, scaled."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from dsp._arrays.geometry import Array, Interval, phase_axes
from dsp._arrays.manifold import FALSE_ALARMS, GRID_PHASE_STEP, manifold_for
from dsp._arrays.sky import Sky, sky_if_any
from dsp._wideband.band import Band

Direction = NDArray[np.float64]

_UNALIASED = 0.45  # Wavelengths across an array that has no grating lobes.
_CLIMBS, _SETTLED = 30, 1e-4  # Steps, and radians of phase. Three or four steps are usual.
_LONGEST_STEP = 0.5  # Radians of phase, which keeps a climb on its own lobe.


class Waves:
    """The elevation is always fitted where the array can tell it, since it would pass for an error."""

    def __init__(
        self, array: Array, band: Band, frequencies_hz: NDArray[np.float64], sector_deg: Interval | None
    ) -> None:
        reference_hz = band.centre_hz + band.edges_hz[1]
        sky = sky_if_any(array.at(reference_hz), sector_deg)
        if sky is None:
            # One frequency's grating lobes are not the band's, so the manifold must have none.
            reference_hz = min(reference_hz, _UNALIASED / band.crossing_s)
        self.manifold = manifold = sky or manifold_for(array.at(reference_hz), sector_deg)
        self.ratios = frequencies_hz / reference_hz
        self.phase_rate = manifold.phase_rate * self.ratios[-1]
        if sky:
            self.grid, self.threshold = sky.grid, sky.threshold
        else:
            span = (manifold.high - manifold.low) * self.phase_rate
            count = max(math.ceil(2 * span / GRID_PHASE_STEP), len(manifold.grid))
            self.grid = np.linspace(manifold.low, manifold.high, count)[:, None]
            self.threshold = math.log(2 * (1 + span / math.tau) / FALSE_ALARMS)
        self.grid_phases = self.phases(self.grid)

    def phases(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """(direction, sensor), not wrapped, where the ratio is 1."""
        manifold, rows = self.manifold, self.manifold.waves(directions)
        if isinstance(manifold, Sky):
            return -rows[:, 3 if manifold.is_flat else 6]
        return rows[:, 2] * directions.reshape(-1, 1) if len(manifold.axes) == 1 else -rows[:, 3]

    def rates(self, direction: Direction) -> NDArray[np.float64]:
        """The phases' derivatives, as (coordinate, sensor)."""
        return self.manifold.waves(direction)[0, 2 : 2 * len(direction) + 1 : 2]

    def steering(self, direction: Direction) -> NDArray[np.complex128]:
        """(bin, sensor)"""
        return np.exp(1j * self.ratios[:, None] * self.phases(direction))

    def grid_steering(self) -> Iterator[NDArray[np.complex64]]:
        """(sensor, grid point) for each bin in turn, since all at once could fill the memory."""
        phases = self.grid_phases.T.astype(np.float32, order="C")
        steering = np.empty(phases.shape, np.complex64)
        for ratio in self.ratios.tolist():
            turned = ratio * phases
            steering.real, steering.imag = np.cos(turned), np.sin(turned)
            yield steering

    def grid_power(self, covariances: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Σ aᴴCa at each grid point."""
        power = np.zeros(len(self.grid))
        for a, covariance in zip(self.grid_steering(), covariances.astype(np.complex64), strict=True):
            power += (a.conj() * (covariance @ a)).real.sum(axis=0)
        return power

    def backgrounds(self) -> NDArray[np.float64]:
        """The covariances of noise from all round the horizon and from the whole sky, for each bin."""
        axes = phase_axes(self.manifold.array)
        gaps, ratios = axes[:, :, None] - axes[:, None, :], self.ratios[:, None, None]
        horizon, sky = np.hypot(*gaps[:2]), np.linalg.norm(gaps, axis=0)
        return np.stack([j0(ratios * horizon), np.sinc(ratios * sky / np.pi)], axis=1)

    def aligned(self, covariances: NDArray[np.complex128], direction: Direction) -> NDArray[np.complex128]:
        """The covariances with this wave's phases taken off, so that it is all ones in every bin."""
        a = self.steering(direction)
        return covariances * a.conj()[:, :, None] * a[:, None, :]

    def slopes(
        self, covariances: NDArray[np.complex128], direction: Direction
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each bin's gradient of aᴴCa, and minus its second derivatives with the phases taken as linear."""
        aligned, rates = self.aligned(covariances, direction), self.rates(direction)
        gaps = (rates[:, :, None] - rates[:, None, :]).reshape(len(rates), -1)
        flat, ratios = aligned.reshape(len(aligned), -1), self.ratios[:, None]
        curvatures = (flat.real * ratios**2) @ (gaps[:, None] * gaps).reshape(-1, gaps.shape[1]).T
        return (flat.imag * ratios) @ gaps.T, curvatures.reshape(-1, len(rates), len(rates))

    def climb(self, covariances: NDArray[np.complex128], direction: Direction) -> Direction:
        """The peak of Σ aᴴCa that is uphill of this direction, by Newton's method."""
        for _ in range(_CLIMBS):
            gradient, curvature = (each.sum(axis=0) for each in self.slopes(covariances, direction))
            step = inverse(curvature) @ gradient
            step /= max(np.linalg.norm(step) * self.phase_rate / _LONGEST_STEP, 1.0)
            before, direction = direction, self.manifold.confine((direction + step)[None])[0]
            if abs(direction - before).max() * self.phase_rate < _SETTLED:
                break
        return direction

    def separation(self, first: Direction, second: Direction) -> float:
        """The RMS phase between two sensors that tells the directions apart, at the top of the band."""
        return math.sqrt(2) * float((self.phases(first) - self.phases(second)).std(ddof=1) * self.ratios[-1])


def inverse(curvature: NDArray[np.float64]) -> NDArray[np.float64]:
    """With every eigenvalue made positive, so that a step leads uphill and a variance is finite."""
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray((vectors / (abs(values) + 1e-9 * abs(values).max() + 1e-60)) @ vectors.T)
