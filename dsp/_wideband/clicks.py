"""Clicks are cut out of the samples, since a transform would spread each over whole frames.

Speech's direction rests on the starts of a few words, so every frame that is lost may move it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dsp._kernels.wideband import sum_changes
from dsp._wideband.passband import Passband

_STEPS = 32  # In a frame, so about 1 ms each for speech. Doubled, a knock of 80 ms is taken for a source.
_PITCH, _CLICK, _WORD = 15, 21, 160  # Steps: between a voice's pulses, the longest click, and a short word.
_SHARP = 30.0  # Times the energy around: a click's peak. Doubled, clicks can take a talker's place.
_SKIRT = 4.0  # Likewise, the rest of it. Halved or doubled, errors among clicks move by 10%.
_FADE = 1.0  # Steps. Halved, low sounds spread over the band, and a recording's error in clicks grows by 40%.


def find_clicks(samples: NDArray[Any], band: Passband) -> NDArray[np.intp]:
    """The indices of the samples that hold a click or a knock, in order."""
    energies, step = _changes(samples, band)
    outline = maximum_filter1d(energies, _PITCH)
    around = maximum_filter1d(minimum_filter1d(outline, _PITCH + _CLICK), _CLICK)
    # A knock is longer, and is known by being far louder than anything that lasts.
    around = np.minimum(around, minimum_filter1d(outline, _PITCH + _WORD).max())
    is_click = maximum_filter1d(energies > _SHARP * around, _CLICK) & (energies > _SKIRT * around)
    return (np.flatnonzero(is_click)[:, None] * step + np.arange(step) + 1).ravel()


def band_of_clicks(samples: NDArray[Any], band: Passband) -> tuple[float, float] | None:
    """Two octaves about the loudest click, if that lies above an automatic band."""
    if not band.left_above_hz:
        return None
    energies, step = _changes(samples, band)
    if not energies.max() > _SKIRT * np.median(energies):
        return None
    loudest = samples[max(int(energies.argmax()) - 1, 0) * step :][: 3 * step]
    powers = (abs(np.fft.rfft((loudest - loudest.mean(axis=0)).T * np.hanning(len(loudest)))) ** 2).sum(
        axis=0
    )
    peak_hz = powers.argmax() * band.sample_rate_hz / len(loudest)
    if not band.edges_hz[1] < peak_hz < band.left_above_hz:
        return None
    return float(f"{peak_hz / 2:.2g}"), min(float(f"{2 * peak_hz:.2g}"), band.left_above_hz)


def _changes(samples: NDArray[Any], band: Passband) -> tuple[NDArray[np.float64], int]:
    """The energy in each step, and a step's length. Differences leave out constants and rumble."""
    step = max(band.frame_length(len(samples)) // _STEPS, 1)
    sum_changes(samples.view(np.float32), step, energies := np.empty((len(samples) - 1) // step))
    return energies, step


def without_clicks(samples: NDArray[Any], clicks: NDArray[np.intp], band: Passband) -> NDArray[Any]:
    """Every sensor fades alike, which keeps the phases between them."""
    step = max(band.frame_length(len(samples)) / _STEPS, 1)
    is_near = np.zeros(len(samples), bool)
    is_near[clicks] = True
    at = np.flatnonzero(maximum_filter1d(is_near, 2 * round((_FADE + 0.5) * step) + 1))
    sides = clicks.take(clicks.searchsorted(at) - np.array([[1], [0]]), mode="clip")
    gains = np.sin(np.pi / 2 * np.clip((abs(at - sides).min(axis=0) / step - 0.5) / _FADE, 0, 1)) ** 2
    calm = samples.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        # A gap in a constant would be a click of its own.
        some = np.nan_to_num(samples[:: max(len(samples) // 4999, 1)], posinf=0, neginf=0)
        middle = np.median(some.view(np.float32), axis=0).view(samples.dtype)
        calm[at] = middle + (samples[at] - middle) * gains[:, None]
    return calm
