"""From a window of samples to the band's cells, each frequency scaled by its noise floor."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dsp._checks import NotEnoughData
from dsp._kernels.limits import MOST_ENERGY
from dsp._kernels.repeats import count_copies
from dsp._kernels.wideband import add_past, fill_powers, gather, sum_products
from dsp._wideband.passband import FEWEST_FRAMES, Passband

_CHUNK = 2**18  # Values transformed at a time, so that they stay in the cache.
_ROUNDING = 1e-11  # Of the energy at 0 Hz. A frame with less in the band is a constant.
_MARGIN = 16  # Bins to each side of the band. From further out, a signal leaks in under −53 dB.
_BUSY = 4.0  # Times the lowest decile. A higher median is not the floor. Doubled, talkers are miscounted.
_LEAKAGE = 0.3  # Over distance⁴, it is well above what a Hann window leaks, at the wrong wavelength.
_BURST = 4.0  # Times the level of the frames around. Doubled, clicks that echo take a talker's place.
_BURST_FRAMES = (
    6  # A click lifts the band for fewer, and a word for more. Doubled, 20 of 299 verdicts change.
)
_ECHO_FRAMES = 0.5 ** np.arange(1, 7, dtype=np.float32)  # Each earlier frame's share in a cell's past.
_STEADY = 2.0  # Times the floor: a past that is no echo. Halved or doubled, three talkers are miscounted.
_ECHO = 100.0  # Echoes do far more harm than noise of their size. Halved, a line's error grows by 15%.
_LINGERING = 2.5  # Times the level before a burst. Halved or doubled, intervals among clicks widen by 20%.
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

    def covariances(self, weights: NDArray[np.float32]) -> NDArray[np.complex128]:
        """Σu·xxᴴ for each bin."""
        p = self.parts.shape[1] // 2
        out = np.empty((len(self.parts), p, p), complex)
        sum_products(np.ascontiguousarray(self.parts), np.ascontiguousarray(weights), out)
        return out

    def powers(self, waves: NDArray[np.complex128]) -> NDArray[np.float32]:
        """|aᴴx|² for waves of (bin, wave, sensor), as (bin, wave, frame)."""
        return beam_powers(waves, self.parts)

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


def beam_powers(waves: NDArray[np.complex128], parts: NDArray[np.float32]) -> NDArray[np.float32]:
    out = np.empty((*waves.shape[:2], parts.shape[2]), np.float32)
    fill_powers(np.ascontiguousarray(waves), parts, np.empty((2, *out.shape[1:]), np.float32), out)
    return out


def cells_of(samples: NDArray[Any], band: Passband, clicks: NDArray[np.intp]) -> Cells:
    """The samples are contiguous, in single precision. Frames that hold one of `clicks` are bursts."""
    length = band.frame_length(len(samples))
    offsets = (np.arange(length) - length // 2) * band.sample_rate_hz / length
    # The window spreads a constant over the bins next to 0 Hz.
    inside = (offsets >= band.edges_hz[0]) & (offsets <= band.edges_hz[1]) & (offsets + band.centre_hz > 0)
    inside[length // 2 - 1 : length // 2 + 2] = False
    bins = np.flatnonzero(inside)
    near = np.arange(max(bins[0] - _MARGIN, 0), min(bins[-1] + _MARGIN + 1, length))
    near = np.concatenate([bins, near[(abs(near - length // 2) > 1) & ~inside[near]]])
    wanted, invalid = near - length // 2, 0
    x, energies, constants = _transform(samples, length, wanted)
    # An invalid sample shows in its frames, unless it follows the last one.
    if not np.maximum(energies.max(), _energies(samples[-length:]).max()) < MOST_ENERGY / length**2:
        is_valid = _energies(samples) < MOST_ENERGY
        invalid = int((~is_valid).sum())
        x, energies, constants = _transform(np.where(is_valid[:, None], samples, 0), length, wanted)
    is_live = energies.mean(axis=0, dtype=np.float64) > _ROUNDING * constants + 1e-30
    if is_live.sum() < FEWEST_FRAMES:
        raise NotEnoughData(
            f"an estimate needs {FEWEST_FRAMES} usable frames of {length} samples, and there are "
            f"{is_live.sum()}: the rest are silent, constant, not finite, or outside 1e-15 to 1e15"
        )
    if not is_live.all():  # Only then are zeros a fault: a quiet recording has samples that round to zero.
        x, energies = x.compress(is_live, 2), energies.compress(is_live, 1)
        invalid = max(invalid + int((_energies(samples) == 0).sum()), int((~is_live).sum()) * (length // 2))
    quiet, medians = np.sort(energies, axis=1)[:, [is_live.sum() // 10, is_live.sum() // 2]].T.astype(float)
    gaps = abs(bins[:, None] - near)
    leaks = _LEAKAGE * (gaps > 1) / np.square(np.maximum(gaps, 1.0) ** 2)
    levels = np.maximum((leaks * medians).max(axis=1), _ROUNDING * float(energies.max()))
    levels = np.maximum(levels, np.minimum(medians, _BUSY * quiet)[: len(bins)])
    scales = (levels[:, None] ** -0.5).astype(np.float32)
    x, energies = x[: len(bins)], energies[: len(bins)] * scales * scales
    x *= scales[..., None]
    starts = np.flatnonzero(is_live) * (length // 2)
    has_click = clicks.searchsorted(starts) < clicks.searchsorted(starts + length)
    is_burst = _burst_frames(_level(energies)) | has_click
    is_noisy = 2 * (medians > _NOISELESS * medians.max()).sum() > len(medians)
    copies = count_copies(samples.view(np.float32), 1) if is_noisy else 1
    frequencies = offsets[bins] + band.centre_hz
    return Cells(x, energies, _echoes(energies, is_burst), is_burst, frequencies, levels, invalid, copies)


def _level(energies: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each frame's median."""
    return np.sort(energies.T, axis=1)[:, len(energies) // 2]


def _burst_frames(level: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Those in which most of the band is briefly far above the frames around."""
    lasting = minimum_filter1d(level, _BURST_FRAMES, mode="mirror")
    is_burst = np.asarray(level > _BURST * maximum_filter1d(lasting, _BURST_FRAMES, mode="mirror", origin=-1))
    is_burst[:-1] |= is_burst[1:]  # The frame before holds its start, at the window's edge.
    return is_burst


def _echoes(energies: NDArray[np.float32], is_burst: NDArray[np.bool_]) -> NDArray[np.float32]:
    # A click counts only as much as what it leaves behind, or it would hide the start of the next word.
    frames = np.arange(len(is_burst))
    heard = energies.take(np.minimum.accumulate(np.where(is_burst, frames[-1], frames)[::-1])[::-1], 1)
    past = np.full(energies.shape, -_STEADY, np.float32)
    add_past(heard, _ECHO_FRAMES, past)
    return np.asarray(np.maximum(past, 0) * (np.float32(_ECHO) * ~is_burst))


def _energies(samples: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(np.einsum("nk,nk->n", samples.view(np.float32), samples.view(np.float32)))


def _transform(
    samples: NDArray[Any], length: int, bins: NDArray[np.intp]
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]:
    """These bins' parts and energies, and a sensor's energy at 0 Hz in each frame."""
    sensors = samples.shape[1]
    if sensors % 2:  # Otherwise two real sensors share one complex transform.
        samples = samples.astype(np.complex64, copy=False)
    frames = sliding_window_view(samples.view(np.complex64), length, 0)[:: length // 2].transpose(2, 0, 1)
    count, floats = frames.shape[1], 2 * frames.shape[2]
    wanted, at_once = np.append(bins, 0), max(_CHUNK // (length * floats), 1)
    parts = np.empty((len(wanted), 2 * sensors, count), np.float32)
    rows = np.empty((2, at_once * floats), np.float32)
    for first in range(0, count, at_once):
        spectra = np.ascontiguousarray(fft.fft(frames[:, first : first + at_once], axis=0))
        gather(spectra.reshape(length, -1).view(np.float32), wanted, floats, first, rows, parts)
    energies = np.einsum("fmt,fmt->ft", parts, parts)
    return parts[:-1], energies[:-1], energies[-1] / sensors
