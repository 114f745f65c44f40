"""A band, checked against the array and the sample rate, and the transform that suits it."""

import math
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, checked_array
from dsp._checks import NotEnoughData, finite, positive

BandHz = tuple[float, float] | Literal["auto"]

FEWEST_FRAMES = 8  # Their scatter gives the error bar.
# Halved or doubled, a fifth of the verdicts change.
_USUAL_BINS = 100  # Across speech that makes frames of 30 ms, which seldom hold two talkers at one frequency.
_FEWEST_BINS, _MOST_BINS = 12, 1024  # One for each sub-band, and a bound on the time.
_USUAL_CROSSINGS, _FEWEST_CROSSINGS = 16, 4  # A frame's length, in the times a wave takes to cross the array.
_USABLE = 0.45  # Of the sample rate. Beyond it, a recorder's filter cuts in.
_AUTO_SPAN = 12  # A frequency's information goes with its square, so lower ones would add only echoes.


class Passband(NamedTuple):
    edges_hz: tuple[float, float]
    """As in the samples' own spectrum."""
    centre_hz: float
    """What 0 Hz in that spectrum stands for: nothing is added for real samples."""
    sample_rate_hz: float
    crossing_s: float
    left_above_hz: float = 0.0
    """The highest usable frequency, if the band is automatic and stops short of it."""

    @property
    def fewest_samples(self) -> int:
        return self._length(_FEWEST_BINS, _FEWEST_CROSSINGS) * (FEWEST_FRAMES + 1) // 2

    def frame_length(self, samples: int) -> int:
        """The usual one, or a shorter one where that would leave too few frames."""
        if samples < self.fewest_samples:
            raise NotEnoughData(f"this band needs {self.fewest_samples} samples, and there are {samples}")
        usual = min(self._length(_USUAL_BINS, _USUAL_CROSSINGS), self._length(_MOST_BINS, 0))
        short = 2 * (samples // (2 * FEWEST_FRAMES + 1))
        return max(min(usual, short), self._length(_FEWEST_BINS, _FEWEST_CROSSINGS))

    def _length(self, bins: int, crossings: int) -> int:
        seconds = max(bins / (self.edges_hz[1] - self.edges_hz[0]), crossings * self.crossing_s)
        from scipy import fft  # It adds a tenth of a second to a start, and only a band needs it.

        return 2 * int(fft.next_fast_len(math.ceil(min(seconds * self.sample_rate_hz, 2**40) / 2), real=True))


def check_band(array: Array, band_hz: Any, sample_rate_hz: Any) -> None:
    """What can be checked before it is known whether the samples are real or complex."""
    if array.frequency_hz is None:
        raise ValueError("band_hz needs the array's size in metres: make it with from_metres")
    if array._response.matrix is not None:
        raise ValueError("band_hz needs ideal sensors, since a measured response holds at one frequency")
    if sample_rate_hz is None:
        raise ValueError("band_hz needs sample_rate_hz")
    positive("sample_rate_hz", sample_rate_hz)
    if isinstance(band_hz, str) and band_hz == "auto":
        return
    if isinstance(band_hz, str | bytes) or not hasattr(band_hz, "__len__") or len(band_hz) != 2:
        raise ValueError(f'band_hz must be two frequencies, (low, high), or "auto", not {band_hz!r}')
    low, high = (finite("band_hz", edge) for edge in band_hz)
    if low >= high:
        raise ValueError(f"band_hz must rise, not run from {low:g} to {high:g}")


def band_for(array: Array, band_hz: BandHz, sample_rate_hz: float, is_real: bool) -> Passband:
    assert array.frequency_hz is not None
    if not is_real:
        array._check_tuned()
    edges = band_hz if isinstance(band_hz, str) else (float(band_hz[0]), float(band_hz[1]))
    return _band_for(checked_array(array), array.frequency_hz, edges, float(sample_rate_hz), is_real)


@lru_cache(maxsize=8)
def _band_for(
    array: Array, array_hz: float, band_hz: BandHz, sample_rate_hz: float, is_real: bool
) -> Passband:
    """Arrays of one size in wavelengths are equal, so their frequency is part of the key."""
    delays = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1) / array_hz
    centre, nyquist = 0.0 if is_real else array_hz, sample_rate_hz / 2
    if isinstance(band_hz, str):
        low, high = _automatic(delays, centre, sample_rate_hz)
    else:
        low, high = band_hz
        if high > nyquist and centre - nyquist <= low and high <= centre + nyquist:
            low, high = low - centre, high - centre
        if low < (least := 0.0 if is_real else -min(nyquist, centre)) or high > nyquist:
            kind = "real samples" if is_real else f"complex samples, as offsets from {centre:g} Hz,"
            raise ValueError(
                f"band_hz runs from {low:g} to {high:g} Hz, but at a sample rate of {sample_rate_hz:g} Hz "
                f"{kind} hold only {least:g} to {nyquist:g} Hz (the Nyquist frequency)"
            )
    array.at(centre + high)  # It refuses a size in wavelengths that cannot be searched.
    usable = _USABLE * sample_rate_hz
    return Passband(
        (low, high),
        centre,
        sample_rate_hz,
        float(delays.max()),
        usable * (isinstance(band_hz, str) and high < usable),
    )


def _automatic(delays: NDArray[np.float64], centre_hz: float, sample_rate_hz: float) -> tuple[float, float]:
    """All of a complex input. Of a real one, up to where neighbouring sensors are half a wave apart."""
    usable = _USABLE * sample_rate_hz
    if centre_hz:
        return max(-usable, (centre_hz + usable) / _AUTO_SPAN - centre_hz), usable
    # A dense array is taken as a quarter of its width apart, or its band would lie above most sounds.
    spacing = max(np.median(np.sort(delays)[:, 1]), delays.max() / 4)
    high = min(float(f"{0.5 / spacing:.2g}"), usable)
    return float(f"{high / _AUTO_SPAN:.2g}"), high
