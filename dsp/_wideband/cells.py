"""From a window of samples to the band's cells, each frequency scaled by its median energy."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from dsp._checks import NotEnoughData
from dsp._frontend.filter_bank import FilterBank
from dsp._wideband.band import FEWEST_FRAMES, Band

_CHUNK = 2**16  # Values transformed at a time, so that they stay in the cache.
_ROUNDING = 1e-11  # Of the energy at 0 Hz. A frame with less in the band is a constant.
_MARGIN = 16  # Bins to each side of the band, from which a strong signal could leak in.
_LEAKAGE = 1.0  # Over distance⁴, it is well above what a Hann window leaks, at the wrong wavelength.
_BURST, _BURST_FRAMES = 4.0, 11  # A click lifts most of the band for up to three frames, and a word for more.


class Cells(NamedTuple):
    x: NDArray[np.complex64]
    """(bin, frame, sensor)"""
    energies: NDArray[np.float32]
    """(bin, frame)"""
    frequencies_hz: NDArray[np.float64]
    levels: NDArray[np.float64]
    """The energy that each bin was divided by."""
    invalid: int
    """The samples that were left out."""

    def covariances(self, weights: NDArray[np.floating[Any]]) -> NDArray[np.complex128]:
        """Σu·xxᴴ for each bin."""
        floats = self.x.view(np.float32)
        sums = ((floats * weights[..., None]).transpose(0, 2, 1) @ floats).astype(np.float64)
        return sums[:, ::2, ::2] + sums[:, 1::2, 1::2] + 1j * (sums[:, 1::2, ::2] - sums[:, ::2, 1::2])

    def burst_frames(self) -> NDArray[np.bool_]:
        """Those in which most of the band is far above the frames around."""
        level = _median(self.energies.T)
        return np.asarray(level > _BURST * median_filter(level, _BURST_FRAMES, mode="mirror"))

    def during(self, frames: NDArray[np.bool_]) -> "Cells":
        return self._replace(x=self.x.compress(frames, 1), energies=self.energies.compress(frames, 1))


def as_samples(name: str, x: object, sensors: int) -> NDArray[Any]:
    block = x.filled(0) if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    if block.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {block.dtype}")
    if block.ndim != 2 or block.shape[1] != sensors:
        hint = "; transpose it" if block.ndim == 2 and block.shape[0] == sensors else ""
        raise ValueError(f"{name} must have the shape (samples, {sensors} sensors), not {block.shape}{hint}")
    return block


def cells_of(samples: NDArray[Any], band: Band) -> Cells:
    length, sensors = band.frame_length(len(samples)), samples.shape[1]
    frames = max(_CHUNK // (length * sensors), 1)
    bank = FilterBank(sensors, length, np.hanning(length + 1)[:-1], length // 2, frames, None)
    offsets = bank.offsets_hz(band.sample_rate_hz)
    # The window spreads a constant over the bins next to 0 Hz.
    inside = (offsets >= band.edges_hz[0]) & (offsets <= band.edges_hz[1]) & (offsets + band.centre_hz > 0)
    inside[length // 2 - 1 : length // 2 + 2] = False
    bins = np.flatnonzero(inside)
    near = np.arange(max(bins[0] - _MARGIN, 0), min(bins[-1] + _MARGIN + 1, length))
    near = near[abs(near - length // 2) > 1]
    pieces, constants = [], []
    for piece in _transform(bank, samples):
        pieces.append(piece.transpose(2, 0, 1)[near])
        constants.append(abs(piece[:, :, length // 2]).max(axis=1))
    x = np.ascontiguousarray(np.concatenate(pieces, axis=1))
    energies = np.einsum("ftm,ftm->ft", x.view(np.float32), x.view(np.float32))
    is_live = energies.mean(axis=0, dtype=np.float64) > _ROUNDING * np.concatenate(constants) ** 2 + 1e-30
    if is_live.sum() < FEWEST_FRAMES:
        raise NotEnoughData(
            f"an estimate needs {FEWEST_FRAMES} usable frames of {length} samples, and there are "
            f"{is_live.sum()}: the rest are silent, constant, not finite, or outside 1e-15 to 1e15"
        )
    # A quiet recording has samples that round to zero, and they are no fault.
    invalid = bank.invalid_snapshots
    if not is_live.all():
        x, energies = x.compress(is_live, 1), energies.compress(is_live, 1)
        invalid = max(invalid, int((~is_live).sum()) * bank.hop)
    elif invalid:
        invalid = int((~np.isfinite(samples).all(axis=1)).sum())
    medians = _median(energies).astype(np.float64)
    leaks = _LEAKAGE / np.maximum(abs(bins[:, None] - near), 1.0) ** 4
    levels = np.maximum((leaks * medians).max(axis=1), _ROUNDING * float(energies.max()))
    scales = (levels[:, None] ** -0.5).astype(np.float32)
    x, energies = x[inside[near]] * scales[..., None], energies[inside[near]] * scales * scales
    return Cells(x, energies, offsets[bins] + band.centre_hz, levels, invalid)


def _transform(bank: FilterBank, samples: NDArray[Any]) -> Iterator[NDArray[np.complex64]]:
    yield from bank.process(samples)
    yield bank.flush()


def _median(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.sort(rows, axis=1)[:, rows.shape[1] // 2]
