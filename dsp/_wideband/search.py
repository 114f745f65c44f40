"""Which directions hold a source: votes tell several apart, and a test of the beam detects one.

vote          v(θ) = Σ f²·exp(−misfit/κ) over the clearest cells, with misfit = 1 − |aᴴ(θ, f)·x/|x||²/p²
test          z = Σ u·xᴴWx over its standard error, where W is aaᴴ less what diffuse noise could give

Talkers seldom share a cell, so each has a peak of votes, where their beams would merge.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import OTHER_LOBE
from dsp._kernels.wideband import add_votes
from dsp._wideband.cells import Cells
from dsp._wideband.waves import BandWaves, Direction, projected_out

# Halving or doubling any of these six changes the count in 3 to 24 of 299 windows.
_VOTERS = 1300  # Cells.
_NOISE = 9.0  # Times the noise floor. A cell this strong has half a vote.
_FULL_FRAME = 0.05  # A frame with a greater mean vote shares it out, so that what lasts outvotes a click.
_SHARPEST = 0.02  # The least κ: the misfit that a real array leaves of a clean wave.
_CLAIM = 3.0  # Times κ. A source takes the votes of the cells that fit it so nearly as well as any direction.
_LESSER_PEAK = 0.2  # Of the first source's votes. Echoes stay under it.
_MOST_VOTES = 2**23  # Cells times grid points. It bounds the memory.
# Standard errors above the mean vote, for the first peak and the rest. Doubled, no third talker is found.
_CLEAR, _CLEAR_LATER = 4.0, 2.5
_CLEAR_BURST = 0.4  # The mean coherence of two sensors. Doubled, clicks that echo are not recognised.
_AS_LOUD = 1.5  # In the natural logarithm of energy. Without it, a talker's frames go with nearby clicks.
_ALIKE = 6.0  # Entries of a band's covariances that share one error: three neighbours, and both triangles.
_FAR_APART = 3 * OTHER_LOBE  # Beams this far apart do not overlap.
_SKEW = 4.0  # Scores below 0 hold under half of a beam's variance. Halved or doubled, 4 to 6 verdicts change.


def voted(cells: Cells, waves: BandWaves, most: int) -> list[Direction]:
    """The clear peaks of the vote, highest first. Each takes its cells' votes away from the rest."""
    (bins, frames), sensors = cells.energies.shape, waves.manifold.sensors
    clarity = cells.energies / (_NOISE + cells.energies + cells.echoes)
    clarity /= _FULL_FRAME + clarity.mean(axis=0)
    each = max(min(min(_VOTERS, _MOST_VOTES // len(waves.grid)) // bins, frames // 2), 1)
    chosen = np.arange(bins)[:, None], np.argpartition(clarity, -each, axis=1)[:, -each:]
    parts = cells.parts[chosen[0], :, chosen[1]]
    x = parts[..., :sensors] + 1j * parts[..., sensors:]
    x = (x / (sensors * abs(x) + 1e-30)).astype(complex)
    fits = waves.grid_beams(x).reshape(bins * each, -1)
    best = fits.max(axis=1)
    width = max(_SHARPEST, (1 - float(np.sort(best)[len(best) * 9 // 10])) / 2)
    weights = (waves.ratios[:, None] ** 2 * clarity[chosen]).astype(np.float32).ravel()
    found: list[Direction] = []
    highest = 0.0
    for _ in range(2 * most):
        add_votes(fits, weights, width, tally := np.zeros(len(waves.grid), np.float32))
        peak = int(tally.argmax())
        highest, error = (
            max(highest, tally[peak]),
            np.linalg.norm(weights * np.exp((fits[:, peak] - 1) / width)),
        )
        if (
            tally[peak]
            <= max(_LESSER_PEAK * highest, tally.mean() + (_CLEAR_LATER if found else _CLEAR) * error)
            or len(found) == most
        ):
            break
        if all(waves.separation(waves.grid[peak], other) > OTHER_LOBE for other in found):
            found.append(waves.grid[peak])
        weights = weights * (fits[:, peak] < best - _CLAIM * width)
    return found


def own_bursts(cells: Cells, waves: BandWaves, source: Direction) -> NDArray[np.bool_]:
    """The frames of the bursts that come from the source. Each is judged alone, so none sways another."""
    is_own = np.zeros_like(cells.is_burst)
    for start, end in cells.bursts:
        burst = cells._replace(parts=cells.parts[..., start:end], energies=cells.energies[:, start:end])
        test = BeamTest(burst, waves)
        if test.coherence(source) > _CLEAR_BURST:
            is_own[start:end] = waves.separation(waves.refine(test.covariances, source), source) < OTHER_LOBE
    return is_own


def like_bursts(cells: Cells, waves: BandWaves, burst: Direction) -> NDArray[np.bool_]:
    """The frames that are about as loud as the bursts, and from their direction: clicks that ran together."""
    p, levels = waves.manifold.sensors, np.log1p(cells.energies).mean(axis=0)
    fits = cells.powers(waves.steering(burst)[:, None])[:, 0] / (cells.energies + 1e-30)
    coherences = (np.average(fits, axis=0, weights=waves.ratios**2) - 1) / (p - 1)
    return np.asarray((coherences > _CLEAR_BURST) & (levels > np.median(levels[cells.is_burst]) - _AS_LOUD))


class BeamTest:
    """Its weights, u = 1/(1 + ‖x‖²), give no cell much more weight than another."""

    def __init__(self, cells: Cells, waves: BandWaves) -> None:
        self._cells, self._waves = cells, waves
        self.covariances = cells.covariances(np.reciprocal(1 + cells.energies))

    def confirmed(self, peaks: list[Direction]) -> list[Direction]:
        """Those that the others cannot stand in for. Steady sources share cells, which vote between them."""
        peaks, waves = list(peaks), self._waves
        while len(peaks) > 1:
            powers, errors, left = waves.unmix(self.covariances, peaks)
            chance, margins = (
                _ALIKE * left / self.covariances.size,
                powers - _CLEAR * np.sqrt(_ALIKE * errors),
            )
            margins = margins[: len(peaks)]
            if margins.min() <= 0:
                del peaks[margins.argmin()]
                continue
            # Noise can split one source's votes, and a wave between the halves then fits as well.
            between = waves.refine(self.covariances, peaks[0])
            if all(waves.separation(between, other) > _FAR_APART for other in peaks[1:]):
                left = min(left, waves.unmix(self.covariances, [between, *peaks[1:]])[2])  # It is no half.
            if waves.unmix(self.covariances, [between])[2] < left + _CLEAR**2 * chance:
                peaks = [between]
            break
        # Several talkers together can pass for diffuse noise, so each is also tried beside the others.
        tries = [
            (peak, others) for k, peak in enumerate(peaks) for others in ([], peaks[:k] + peaks[k + 1 :])
        ]
        return peaks if any(self.detects(*each) for each in tries) else []

    def strongest(self) -> Direction:
        """The peak of the beam, which finds a source too faint for any one cell to vote for."""
        waves, (rest,) = self._waves, projected_out(self._waves.diffuse, self.covariances)
        return waves.refine(self.covariances, waves.grid[waves.grid_power(rest).argmax()])

    def detects(self, direction: Direction, others: Sequence[Direction] = ()) -> bool:
        """Whether the wave explains what neither diffuse noise nor the other waves can."""
        wave, sensors = self._waves.outer(direction), self._waves.manifold.sensors
        known = np.concatenate(
            [self._waves.diffuse, *(self._waves.outer(each)[:, None] for each in others)], axis=1
        )
        if self._is_significant(*projected_out(known, wave)):
            return True
        # Square on to a short line, a wave differs from diffuse noise only in being more coherent.
        most = np.einsum("fkij,fji->fk", known, wave).real.max(axis=1) / sensors
        return self._is_significant(wave - np.maximum(most, 1)[:, None, None] * np.eye(sensors))

    def burst(self) -> Direction | None:
        """Where brief sounds come from. The test alone is unsure in so few frames, so they must fit well."""
        direction = self.strongest()
        return direction if self.coherence(direction) > _CLEAR_BURST and self.detects(direction) else None

    def coherence(self, direction: Direction) -> float:
        """The mean between two sensors, with this wave's phases taken off."""
        aligned = self._waves.aligned(self.covariances, direction).real.sum(axis=0)
        return float((aligned.sum() / np.trace(aligned) - 1) / (len(aligned) - 1))

    def _is_significant(self, test: NDArray[np.complex128]) -> bool:
        cells, product = self._cells, test @ self.covariances
        bins, frames = cells.energies.shape
        # The variance that the sum could have and still pass.
        allowed = max(np.einsum("fii->", product).real - 1e-6, 0) ** 2 / (
            2 * self._waves.threshold * cells.copies
        )
        # For Gaussian cells, tr(W·C) has the variance tr(WCWC)/frames. A Hann window's overlaps double it.
        variance = 2.1 * np.einsum("fij,fji->", product, product).real / frames
        if not variance < allowed <= variance * bins / 4:
            return bool(variance < allowed)
        # An impulse fills every bin of a frame alike. Frames that score below 0 show how much that adds.
        as_real = np.block([[test.real, -test.imag], [test.imag, test.real]]).astype(np.float32)
        terms = np.einsum("fmt,fmt->ft", as_real @ cells.parts, cells.parts)
        against = np.minimum((terms / (1 + cells.energies)).sum(axis=0), 0)
        return bool(_SKEW * against @ against < allowed)
