"""Which directions hold a source: votes tell several apart, and a test of the beam detects one.

vote          v(θ) = Σ f²·exp(−misfit/κ) over strong cells, with misfit = 1 − |aᴴ(θ, f)·x/|x||²/p²
evidence      z = Σ u·xᴴWx over its standard error, where W is aaᴴ less what noise from all round could give

Talkers seldom share a cell, so each has a peak of votes, where their beams would merge.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._wideband.cells import Cells
from dsp._wideband.waves import Direction, Waves

_VOTERS, _MOST_VOTES = 2400, 2**23  # Cells, and cells times grid points.
_STRONG = 0.25  # The share of each bin's cells that the voters are drawn from.
_SHARPEST = 0.02  # The least κ: the misfit that a real array leaves of a clean wave.
_CLAIM = 3.0  # Times κ. A source takes the votes of the cells that fit it so nearly as well as any direction.
_LESSER_PEAK = 0.2  # Of the first source's votes. Echoes stay under it.
_CLEAR = 4.0  # Standard errors by which a peak of votes stands above the mean.
_APART = 0.9  # Radians of phase. A nearer peak is the skirt of the same source.
_LEAST_SHARE = 0.1  # Of the structure that the background leaves. Real backgrounds are not quite even.


def voted(cells: Cells, waves: Waves, most: int) -> list[Direction]:
    """The clear peaks of the vote, highest first. Each takes its cells' votes away from the rest."""
    bins, frames, sensors = cells.x.shape
    strong = max(round(_STRONG * frames), min(frames, 8))
    each = min(max(min(_VOTERS, _MOST_VOTES // len(waves.grid)) // bins, 1), strong)
    ranks = frames - 1 - np.arange(each) * strong // each
    chosen = np.arange(bins)[:, None], np.argsort(cells.energies, axis=1)[:, ranks]
    x = cells.x[chosen].conj()
    x /= sensors * abs(x) + 1e-30
    fits: NDArray[np.float32] = np.empty((bins, each, len(waves.grid)), np.float32)
    for voters, a, out in zip(x, waves.grid_steering(), fits, strict=True):
        np.abs(voters @ a, out=out)
    fits = np.square(fits, out=fits).reshape(bins * each, -1)
    best = fits.max(axis=1)
    width = max(_SHARPEST, float(np.quantile(1 - best, 0.1)) / 2)
    # Cells that only leakage fills are far below their bin's level.
    say = (waves.ratios[:, None] ** 2 * np.minimum(cells.energies[chosen], 1)).astype(np.float32).ravel()
    say *= np.exp((best - 1) / width)
    fits -= best[:, None]
    fits *= 1 / width
    votes = np.exp(np.maximum(fits, -30, out=fits), out=fits)
    found: list[Direction] = []
    highest = 0.0
    for _ in range(2 * most):
        tally = say @ votes
        peak = int(tally.argmax())
        highest, error = max(highest, tally[peak]), np.linalg.norm(say * votes[:, peak])
        if tally[peak] <= max(_LESSER_PEAK * highest, tally.mean() + _CLEAR * error) or len(found) == most:
            break
        if all(waves.separation(waves.grid[peak], other) > _APART for other in found):
            found.append(waves.grid[peak])
        say = say * (votes[:, peak] < math.exp(-_CLAIM))
    return found


def owners(cells: Cells, waves: Waves, directions: list[Direction]) -> NDArray[np.intp]:
    """For each cell, the direction whose wave fits it best."""
    steering = np.stack([waves.steering(each).conj() for each in directions], axis=-1)
    return np.asarray(abs(cells.x @ steering.astype(np.complex64)).argmax(axis=-1))


class Detector:
    """Its weights, u = 1/(1 + ‖x‖²), give no cell much more say than another."""

    def __init__(self, cells: Cells, waves: Waves) -> None:
        self._waves, self._frames, sensors = waves, cells.x.shape[1], cells.x.shape[2]
        self.covariances = cells.covariances(np.reciprocal(1 + cells.energies))
        self._backgrounds, self._between = waves.backgrounds(), 1 - np.eye(sensors)
        shapes = (self._backgrounds * self._between).reshape(len(waves.ratios), 2, -1)
        _, sizes, basis = np.linalg.svd(shapes, full_matrices=False)
        self._basis = basis * (sizes > 1e-6)[..., None]
        self._rest = self._without_background(self.covariances)

    def _without_background(self, matrices: NDArray[np.complex128]) -> NDArray[np.complex128]:
        flat = (matrices * self._between).reshape(len(matrices), 1, -1)
        return np.asarray(flat - flat.real @ self._basis.transpose(0, 2, 1) @ self._basis).reshape(
            matrices.shape
        )

    def strongest(self) -> Direction:
        """The peak of the beam, which finds a source too faint for any one cell to vote for."""
        waves = self._waves
        return waves.climb(self.covariances, waves.grid[waves.grid_power(self._rest).argmax()])

    def detects(self, direction: Direction) -> bool:
        """Either test will do. Square on to a short line, a wave differs from a background only in size."""
        a = self._waves.steering(direction)
        wave = a[:, :, None] * a.conj()[:, None, :]
        most = np.einsum("fkij,fij->fk", self._backgrounds, wave.real).max(axis=1) / len(a.T)
        above = wave - np.maximum(most, 1)[:, None, None] * np.eye(len(a.T))
        apart = self._without_background(wave)
        along = np.einsum("fij,fji->f", apart, self._rest).real
        sizes = (abs(apart) ** 2).sum(axis=(1, 2)) + 1e-9
        explained, left = (along**2 / sizes).sum(), (abs(self._rest) ** 2).sum()
        return self._is_evident(above) or (
            self._is_evident(apart) and explained > _LEAST_SHARE * left / len(a.T)
        )

    def _is_evident(self, test: NDArray[np.complex128]) -> bool:
        # For Gaussian cells, tr(W·C) has the variance tr(WCWC)/frames. A Hann window's overlaps double it.
        product = test @ self.covariances
        variance = 2.1 * np.einsum("fij,fji->", product, product).real / self._frames
        return bool(np.einsum("fii->", product).real > math.sqrt(2 * self._waves.threshold * variance) + 1e-6)
