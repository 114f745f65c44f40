"""Plane waves at each of a band's frequencies: the phases of one manifold, scaled."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, Interval
from dsp._arrays.manifold import GRID_STEP, LONGEST_STEP, manifold_for
from dsp._arrays.sky import Sky, sky_if_any
from dsp._estimators.significance import threshold
from dsp._kernels.wideband import fill_waves, orthogonalise
from dsp._wideband.cells import beam_powers
from dsp._wideband.passband import Passband

Direction = NDArray[np.float64]

_UNALIASED = 0.45  # Wavelengths across an array that has no grating lobes.
_MOST_STEPS, _SETTLED = 30, 5e-3  # Steps, and radians of phase. Two or three steps are usual.
_CHUNK = 2**18  # Steering values made at a time.
_MOST_KEPT = 2**23  # Bytes of them kept for the next estimate. A large array's could fill the memory.


class _Wave(NamedTuple):
    key: bytes
    rates: NDArray[np.float64]
    outer: NDArray[np.complex128]


class BandWaves:
    """The elevation is always fitted where the array can tell it, since it would pass for an error."""

    def __init__(
        self, array: Array, band: Passband, frequencies_hz: tuple[float, ...], sector_deg: Interval | None
    ) -> None:
        reference_hz = band.centre_hz + band.edges_hz[1]
        sky = sky_if_any(array.at(reference_hz), sector_deg)
        if sky is None:
            # One frequency's grating lobes are not the band's, so the manifold must have none.
            reference_hz = min(reference_hz, _UNALIASED / band.crossing_s)
        self.manifold = manifold = sky or manifold_for(array.at(reference_hz), sector_deg)
        self.ratios = np.array(frequencies_hz) / reference_hz
        self.phase_rate = manifold.phase_rate * self.ratios[-1]
        if sky:
            self.grid, self.threshold = _thinned(sky), threshold(sky.looks)
        else:
            span = (manifold.high - manifold.low) * self.phase_rate
            count = max(math.ceil(2 * span / GRID_STEP), len(manifold.grid))
            self.grid = np.linspace(manifold.low, manifold.high, count)[:, None]
            self.threshold = threshold(1 + span / math.tau)
        self.grid_phases = self.phases(self.grid)
        self._kept: dict[int, NDArray[np.float32]] = {}
        self._latest: _Wave | None = None

    def phases(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """(direction, sensor), not wrapped, where the ratio is 1."""
        return self.manifold.paths(directions).phases

    def rates(self, direction: Direction) -> NDArray[np.float64]:
        """The phases' derivatives, as (coordinate, sensor)."""
        return self._wave(direction).rates

    def steering(self, direction: Direction) -> NDArray[np.complex128]:
        """(bin, sensor), with the first sensor's phase as 0."""
        return self.outer(direction)[:, :, 0]

    def outer(self, direction: Direction) -> NDArray[np.complex128]:
        """aaᴴ for each bin."""
        return self._wave(direction).outer

    def _wave(self, direction: Direction) -> _Wave:
        """The latest is kept, since most steps ask for the same one. Callers must not write to it."""
        if (wave := self._latest) is None or wave.key != direction.tobytes():
            rates = self.manifold.paths(direction).slopes[0]
            outer = np.empty((len(self.ratios), self.manifold.sensors, self.manifold.sensors), complex)
            fill_waves(self.phases(direction)[0], self.ratios, outer)
            self._latest = wave = _Wave(direction.tobytes(), rates, outer)
        return wave

    def grid_beams(self, vectors: NDArray[np.complex128]) -> NDArray[np.float32]:
        """|xᴴa|² for vectors of (bin, vector, sensor), as (bin, vector, grid point)."""
        pieces = list(self._grid_pieces(vectors))
        return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]

    def _grid_pieces(self, vectors: NDArray[np.complex128]) -> Iterator[NDArray[np.float32]]:
        step = max(_CHUNK // self.grid_phases.size, 1)
        for k, first in enumerate(range(0, len(vectors), step)):
            if (steering := self._kept.get(k)) is None:
                phases = (self.ratios[first : first + step, None, None] * self.grid_phases.T).astype(
                    "f4", "C"
                )
                steering = np.concatenate([np.cos(phases), np.sin(phases)], axis=1)
                if (k + 1) * steering.nbytes < _MOST_KEPT:
                    self._kept[k] = steering
            yield beam_powers(vectors[first : first + step], steering)

    def grid_power(self, covariances: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Σ aᴴCa at each grid point, less a constant."""
        values, vectors = np.linalg.eigh(covariances)
        roots = vectors * np.sqrt(values - values[:, :1])[:, None]
        return self.grid_total(roots.transpose(0, 2, 1))

    def grid_total(self, vectors: NDArray[np.complex128]) -> NDArray[np.float64]:
        return np.sum(
            [each.sum(axis=(0, 1)) for each in self._grid_pieces(vectors)], axis=0, dtype=np.float64
        )

    @cached_property
    def diffuse(self) -> NDArray[np.float64]:
        """The covariances of diffuse noise, as (bin, kind, row, column)."""
        return self.manifold.response.diffuse(self.ratios).real

    def aligned(self, covariances: NDArray[np.complex128], direction: Direction) -> NDArray[np.complex128]:
        """The covariances with this wave's phases taken off, so that it is all ones in every bin."""
        return covariances * self.outer(direction).conj()

    def slopes(
        self, covariances: NDArray[np.complex128], direction: Direction
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The gradient of Σ aᴴCa, and minus its second derivatives with the phases taken as linear."""
        aligned, rates = self.aligned(covariances, direction), self.rates(direction)
        gaps = (rates[:, :, None] - rates[:, None, :]).reshape(len(rates), -1)
        flat = aligned.reshape(len(aligned), -1)
        return gaps @ (self.ratios @ flat).imag, gaps * (self.ratios**2 @ flat).real @ gaps.T

    def refine(self, covariances: NDArray[np.complex128], direction: Direction) -> Direction:
        """The peak of Σ aᴴCa that is uphill of this direction, by Newton's method."""
        for _ in range(_MOST_STEPS):
            gradient, curvature = self.slopes(covariances, direction)
            step = inverse(curvature) @ gradient
            step /= max(np.linalg.norm(step) * self.phase_rate / LONGEST_STEP, 1.0)
            before, direction = direction, self.manifold.confine((direction + step)[None])[0]
            if abs(direction - before).max() * self.phase_rate < _SETTLED:
                break
        return direction

    def unmix(
        self, covariances: NDArray[np.complex128], directions: list[Direction]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """The powers of these waves and of the diffuse noises, their variances, and the squares left."""
        scale = self.ratios[:, None, None] * (1 - np.eye(self.manifold.sensors))
        shapes = np.array([*map(self.outer, directions), *self.diffuse.swapaxes(0, 1)]) * scale
        shapes = shapes.reshape(len(shapes), -1)
        seen, duals = (covariances * scale).ravel(), np.linalg.pinv((shapes.conj() @ shapes.T).real)
        powers = duals @ (shapes.conj() @ seen).real
        left = float((abs(seen - powers @ shapes) ** 2).sum())
        return powers, duals.diagonal() * left / seen.size, left

    def separation(self, first: Direction, second: Direction) -> float:
        """The RMS phase between two sensors that tells the directions apart, at the top of the band."""
        return math.sqrt(2) * float((self.phases(first) - self.phases(second)).std(ddof=1) * self.ratios[-1])


def _thinned(sky: Sky) -> NDArray[np.float64]:
    """Its grid, with fewer azimuths on the small rings near the zenith."""
    azimuths, rings = np.unique(sky.grid[:, 0], return_inverse=True)[1], sky.grid[:, 1]
    return sky.grid[azimuths % (1 / (rings if sky.is_flat else np.cos(rings))) < 1]


@lru_cache(maxsize=8)
def waves_for(
    array: Array,
    _array_hz: float | None,
    band: Passband,
    frequencies_hz: tuple[float, ...],
    sector_deg: Interval | None,
) -> BandWaves:
    """Arrays of one size in wavelengths are equal, so their frequency is part of the key."""
    return BandWaves(array, band, frequencies_hz, sector_deg)


def projected_out(known: NDArray[np.inexact], *matrices: NDArray[np.inexact]) -> list[NDArray[np.complex128]]:
    """Each bin's matrix off its diagonal, less the best fit of `known`: (bin, shape, row, column)."""
    rows = np.array([*known.swapaxes(0, 1), *matrices], complex)
    between = np.repeat(1 - np.eye(known.shape[-1]), 2)
    orthogonalise(rows.reshape(*rows.shape[:2], -1).view(np.float64), known.shape[1], between)
    return list(rows[known.shape[1] :])


def inverse(curvature: NDArray[np.float64]) -> NDArray[np.float64]:
    """With every eigenvalue made positive, so that a step leads uphill and a variance is finite."""
    values, vectors = np.linalg.eigh(curvature)
    sizes = abs(values) + 1e-9 * abs(values).max(axis=-1, keepdims=True) + 1e-60
    return np.asarray((vectors / sizes[..., None, :]) @ vectors.swapaxes(-1, -2))
