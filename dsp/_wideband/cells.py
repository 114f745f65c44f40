"""From a window of samples to the band's cells, each frequency scaled by its background's energy."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from dsp._checks import NotEnoughData
from dsp._frontend.filter_bank import FilterBank
from dsp._kernels.stuck import count_copies
from dsp._wideband.band import FEWEST_FRAMES, Band

_CHUNK = 2**16  # Values transformed at a time, so that they stay in the cache.
_ROUNDING = 1e-11  # Of the energy at 0 Hz. A frame with less in the band is a constant.
_MARGIN = 16  # Bins to each side of the band, from which a strong signal could leak in.
_BUSY = 4.0  # Times the lowest decile. A median above that is the sounds' level, not the background's.
_LEAKAGE = 0.3  # Over distance⁴, it is well above what a Hann window leaks, at the wrong wavelength.
_BURST, _BURST_FRAMES = (
    4.0,
    6,
)  # A click lifts most of the band for fewer frames than this, and a word for more.
_ECHO_FRAMES = 0.5 ** np.arange(1, 7)  # The share that each earlier frame has in a cell's past.
_STEADY = 2.0  # Times the median. A past up to this is the steady level, which no weight can avoid.
_ECHO = 100.0  # Echoes bias every cell alike, so they do far more harm than noise of their size.
_LINGERING = 2.5  # Times the level before a burst. Speech seldom rises so much by chance.
_NOISELESS = 1e-8  # Of the strongest bin. With most bins under it, what repeats is a test tone.


class Cells(NamedTuple):
    parts: NDArray[np.float32]
    """(bin, part, frame): the sensors' real parts, then their imaginary ones. Real products are fastest."""
    energies: NDArray[np.float32]
    """(bin, frame)"""
    echoes: NDArray[np.float32]
    """What counts against a cell for following louder ones. The start of a sound comes by the direct path."""
    is_burst: NDArray[np.bool_]
    """Whether each frame holds a click."""
    frequencies_hz: NDArray[np.float64]
    levels: NDArray[np.float64]
    """The energy that each bin was divided by."""
    invalid: int
    """The samples that were left out."""
    copies: int
    """How many times over the window holds the same noise."""

    def covariances(self, weights: NDArray[np.floating[Any]]) -> NDArray[np.complex128]:
        """Σu·xxᴴ for each bin."""
        sums, p = (self.parts * weights[:, None]) @ self.parts.transpose(0, 2, 1), self.parts.shape[1] // 2
        return np.asarray(
            sums[:, :p, :p] + sums[:, p:, p:] + 1j * (sums[:, p:, :p] - sums[:, :p, p:]), complex
        )

    def beams(self, waves: NDArray[np.complex128]) -> NDArray[np.float32]:
        """aᴴx for waves of (bin, wave, sensor), as (real or imaginary, wave, bin, frame)."""
        bins, count, _ = waves.shape
        out = np.empty((2 * count, bins, self.parts.shape[2]), np.float32)
        np.matmul(as_real(waves), self.parts, out=out.transpose(1, 0, 2))
        return out.reshape(2, count, bins, -1)

    @property
    def bursts(self) -> NDArray[np.intp]:
        """Each one's first frame, and the frame after its last."""
        return np.flatnonzero(np.diff(self.is_burst, prepend=False, append=False)).reshape(-1, 2)

    def bursts_linger(self) -> bool:
        """Whether most leave the band louder than they found it, as those that echo do."""
        before, after = _level(self.energies).take(self.bursts - np.array([1, 0]), mode="clip").T
        return bool(2 * (after > _LINGERING * before).sum() >= len(before))

    def with_bursts(self, is_burst: NDArray[np.bool_]) -> "Cells":
        return self._replace(is_burst=is_burst, echoes=_echoes(self.energies, is_burst))

    def during(self, frames: NDArray[np.bool_]) -> "Cells":
        parts, energies, echoes, is_burst = (each.compress(frames, -1) for each in self[:4])
        return self._replace(parts=parts, energies=energies, echoes=echoes, is_burst=is_burst)


def as_real(rows: NDArray[np.complexfloating[Any, Any]]) -> NDArray[np.float32]:
    """The real matrix that takes a column's parts to those of its inner product with each row."""
    return np.block([[rows.real, rows.imag], [-rows.imag, rows.real]]).astype(np.float32)


def as_samples(name: str, x: object, sensors: int) -> NDArray[Any]:
    block = x.filled(0) if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    if block.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {block.dtype}")
    if block.ndim != 2 or block.shape[1] != sensors:
        hint = "; transpose it" if block.ndim == 2 and block.shape[0] == sensors else ""
        raise ValueError(f"{name} must have the shape (samples, {sensors} sensors), not {block.shape}{hint}")
    return block


def cells_of(samples: NDArray[Any], band: Band, clicks: NDArray[np.intp]) -> Cells:
    """The samples are contiguous, in single precision. Frames that hold one of `clicks` are bursts."""
    length = band.frame_length(len(samples))
    offsets = (np.arange(length) - length // 2) * band.sample_rate_hz / length
    # The window spreads a constant over the bins next to 0 Hz.
    inside = (offsets >= band.edges_hz[0]) & (offsets <= band.edges_hz[1]) & (offsets + band.centre_hz > 0)
    inside[length // 2 - 1 : length // 2 + 2] = False
    bins = np.flatnonzero(inside)
    near = np.arange(max(bins[0] - _MARGIN, 0), min(bins[-1] + _MARGIN + 1, length))
    near = near[abs(near - length // 2) > 1]
    x, constants, bank = _transform(samples, length, near)
    energies = np.einsum("fmt,fmt->ft", x, x)
    is_live = energies.mean(axis=0, dtype=np.float64) > _ROUNDING * constants**2 + 1e-30
    if is_live.sum() < FEWEST_FRAMES:
        raise NotEnoughData(
            f"an estimate needs {FEWEST_FRAMES} usable frames of {length} samples, and there are "
            f"{is_live.sum()}: the rest are silent, constant, not finite, or outside 1e-15 to 1e15"
        )
    # A quiet recording has samples that round to zero, and they are no fault.
    invalid = bank.invalid_snapshots
    if not is_live.all():
        x, energies = x.compress(is_live, 2), energies.compress(is_live, 1)
        invalid = max(invalid, int((~is_live).sum()) * bank.hop)
    elif invalid:
        invalid = int((~np.isfinite(samples).all(axis=1)).sum())
    quiet, medians = np.sort(energies, axis=1)[:, [is_live.sum() // 10, is_live.sum() // 2]].T.astype(float)
    gaps = abs(bins[:, None] - near)
    leaks = _LEAKAGE * (gaps > 1) / np.maximum(gaps, 1.0) ** 4
    levels = np.maximum((leaks * medians).max(axis=1), _ROUNDING * float(energies.max()))
    levels = np.maximum(levels, np.minimum(medians, _BUSY * quiet)[inside[near]])
    scales = (levels[:, None] ** -0.5).astype(np.float32)
    x, energies = x[inside[near]], energies[inside[near]] * scales * scales
    x *= scales[..., None]
    starts = np.flatnonzero(is_live) * bank.hop
    has_click = clicks.searchsorted(starts) < clicks.searchsorted(starts + length)
    is_burst = _burst_frames(_level(energies)) | has_click
    copies = count_copies(samples.view(np.float32)) if np.median(medians) > _NOISELESS * medians.max() else 1
    frequencies = offsets[bins] + band.centre_hz
    return Cells(x, energies, _echoes(energies, is_burst), is_burst, frequencies, levels, invalid, copies)


def _level(energies: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each frame's median."""
    return np.sort(energies.T, axis=1)[:, len(energies) // 2]


def _burst_frames(level: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Those in which most of the band is briefly far above the frames around."""
    is_burst = np.asarray(level > _BURST * grey_opening(level, _BURST_FRAMES, mode="mirror"))
    is_burst[:-1] |= is_burst[1:]  # The frame before holds its start, at the window's edge.
    return is_burst


def _echoes(energies: NDArray[np.float32], is_burst: NDArray[np.bool_]) -> NDArray[np.float32]:
    # A click counts only as much as what it leaves behind, or it would hide the start of the next word.
    frames = np.arange(len(is_burst))
    heard = energies[:, np.minimum.accumulate(np.where(is_burst, frames[-1], frames)[::-1])[::-1]]
    past = np.zeros_like(energies)
    for lag, share in enumerate(_ECHO_FRAMES.tolist(), 1):
        past[:, lag:] += share * heard[:, :-lag]
    return _ECHO * np.maximum(past - _STEADY, 0) * ~is_burst


def _transform(
    samples: NDArray[Any], length: int, bins: NDArray[np.intp]
) -> tuple[NDArray[np.float32], NDArray[np.float32], FilterBank]:
    """These bins as `Cells.parts`, each frame's size at 0 Hz, and the bank, which counts invalid samples."""
    sensors, frames = samples.shape[1], (len(samples) - length) // (length // 2) + 1
    # Two real channels share one complex transform, and the mirrored bins tell them apart.
    is_paired = np.isrealobj(samples) and sensors % 2 == 0
    if is_paired:
        samples = samples.view(np.complex64)
    at_once = min(max(_CHUNK // (length * samples.shape[1]), 1), frames)
    bank = FilterBank(samples.shape[1], length, np.hanning(length + 1)[:-1], length // 2, at_once, None)
    parts, constants, done = np.empty((len(bins), 2, sensors, frames), np.float32), [], 0
    for piece in _all_frames(bank, samples):
        cells, out = piece.T[bins], parts[..., done : done + len(piece)]
        if is_paired:
            mirrored = piece.T[-bins].conj()
            first, second = (cells + mirrored) * 0.5, (cells - mirrored) * 0.5
            out[:, 0, ::2], out[:, 1, ::2] = first.real, first.imag
            out[:, 0, 1::2], out[:, 1, 1::2] = second.imag, -second.real
        else:
            out[:, 0], out[:, 1] = cells.real, cells.imag
        constants.append(abs(piece[:, :, length // 2]).max(axis=1))
        done += len(piece)
    return parts.reshape(len(bins), -1, frames), np.concatenate(constants), bank


def _all_frames(bank: FilterBank, samples: NDArray[Any]) -> Iterator[NDArray[np.complex64]]:
    yield from bank.process(samples)
    yield bank.flush()
