"""A band's arguments, and a sliding window of its samples."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, checked_array
from dsp._checks import NotEnoughData
from dsp._estimators.options import Options
from dsp._results.analysis import Analysis
from dsp._wideband.passband import BandHz, Passband, band_for, check_band
from dsp._windows.ring import Ring

MAX_VALUES = 2**24  # Samples times sensors: a minute of six microphones at 44.1 kHz.

_REMEMBERED_FRAMES = 340  # Five seconds of speech.
_MOST_REMEMBERED = 2**20  # Samples times sensors. A search of more would hold up the input.
_LOOKS = 10  # At what is remembered, in the time that it takes to be renewed.


def band_options(array: Array, band_hz: Any, sample_rate_hz: Any, keywords: dict[str, Any]) -> Options:
    """Check the arguments against each other."""
    check_band(checked_array(array), band_hz, sample_rate_hz)
    options = Options._for_array(array.sensors, keywords)
    if options.keeps_raw:
        raise ValueError(
            f"method {options.method} works at one wavelength: with band_hz, use mt-gqmle or gqmle"
        )
    return options


def as_samples(name: str, x: object, sensors: int) -> NDArray[Any]:
    block = x.filled(0) if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    if block.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {block.dtype}")
    if block.ndim != 2 or block.shape[1] != sensors:
        hint = "; transpose it" if block.ndim == 2 and block.shape[0] == sensors else ""
        raise ValueError(f"{name} must have the shape (samples, {sensors} sensors), not {block.shape}{hint}")
    return block


def analyse_samples(
    samples: NDArray[Any],
    array: Array,
    band: Passband,
    options: Options,
    known: Sequence[NDArray[np.float64]] = (),
) -> Analysis:
    from dsp._wideband.analyse import analyse_band  # Only now, since its kernels take long to compile.

    return analyse_band(samples, checked_array(array), band, options, known)


class BandWindow:
    """The newest `length` samples, and where several sources were heard before them.

    The first block says whether the samples are real or complex.
    """

    def __init__(self, array: Array, length: int, band_hz: BandHz, sample_rate_hz: float) -> None:
        self._array, self._length, self._asked = array, length, (band_hz, sample_rate_hz)
        self._ring = Ring(0, array.sensors, np.float64)
        self.band: Passband | None = None
        self._known: list[NDArray[np.float64]] = []
        self._unheard = self._misses = (
            0  # Samples since the last search, and searches since `_known` was found.
        )

    def memory_bytes(self, sensors: int, length: int) -> int:
        return 8 * sensors * (self._kept(self.band) if self.band else length)

    @property
    def filled(self) -> int:
        return min(self._ring.filled, self._length)

    def reset(self) -> None:
        self._ring.clear()
        self._known = []

    def update(self, samples: NDArray[Any]) -> int:
        """Returns how many samples are not finite."""
        kind = np.float32 if np.isrealobj(samples) else np.complex64
        if kind != self._ring.dtype:
            self._start(kind)
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is left out as invalid.
            self._ring.append(samples)
        self._unheard += len(samples)
        is_finite = np.isfinite(samples)
        return 0 if is_finite.all() else int((~is_finite.all(axis=1)).sum())

    def _start(self, kind: type) -> None:
        if self.filled:
            raise ValueError(
                "block must be real if the window's samples are, and complex if they are: reset it"
            )
        band = band_for(self._array, *self._asked, is_real=kind is np.float32)
        if self._length < band.fewest_samples:
            raise ValueError(
                f"window must be at least {band.fewest_samples} for this band, not {self._length}"
            )
        self.band, self._ring = band, Ring(self._kept(band), self._array.sensors, kind)

    def analyse(self, options: Options) -> Analysis:
        if self.band is None:
            raise NotEnoughData("an estimate needs samples, and there are none")
        samples = self._ring.oldest_first()
        if len(samples) > self._length and self._unheard >= len(samples) // _LOOKS:
            from dsp._wideband.analyse import sources_in

            found, self._unheard, self._misses = [], 0, self._misses + 1
            with contextlib.suppress(NotEnoughData):
                found = sources_in(samples, self._array, self.band, options)
            # One search may lose a talker whom the next will find again.
            if len(found) >= len(self._known) or self._misses > _LOOKS // 2:
                self._known, self._misses = found, 0
        return analyse_samples(samples[-self._length :], self._array, self.band, options, self._known)

    def _kept(self, band: Passband) -> int:
        """The window, and for a short one as much before it as several talkers need."""
        enough = min(
            _REMEMBERED_FRAMES * band.frame_length(MAX_VALUES) // 2, _MOST_REMEMBERED // self._array.sensors
        )
        return enough if enough >= 2 * self._length else self._length
