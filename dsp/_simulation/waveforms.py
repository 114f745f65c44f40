"""Endless sources of samples of unit power. Each gives the same stream however it is cut into draws."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

Draw = Callable[[int], NDArray[np.complex128]]


def gaussian(rng: np.random.Generator, count: int, columns: int = 1) -> NDArray[np.complex128]:
    return np.sqrt(0.5) * rng.standard_normal((count, 2 * columns)).view(np.complex128)


def waveform(signal: str, rng: np.random.Generator, oversampling: int) -> Draw:
    """A source of (count, 1) samples of unit power."""
    if signal == "tone":
        return _tone(cycles_per_sample=rng.uniform(-0.25, 0.25) / oversampling)
    if signal == "gaussian":
        return oversampled(partial(gaussian, rng), oversampling)
    symbols = np.array([1, -1], complex) if signal == "bpsk" else 1j ** (np.arange(4) + 0.5)
    return oversampled(
        lambda count: symbols[(len(symbols) * rng.random((count, 1))).astype(int)], oversampling
    )


def oversampled(draw: Draw, factor: int) -> Draw:
    return draw if factor == 1 else _Interpolator(draw, factor)


def _tone(cycles_per_sample: float) -> Draw:
    drawn = 0

    def draw(count: int) -> NDArray[np.complex128]:
        nonlocal drawn
        drawn += count
        return np.exp(2j * np.pi * cycles_per_sample * np.arange(drawn - count, drawn))[:, None]

    return draw


class _Interpolator:
    """Windowed-sinc interpolation of a source, keeping its power."""

    _TAPS = 12

    def __init__(self, draw: Draw, factor: int) -> None:
        offset = np.arange(self._TAPS) - (self._TAPS // 2 - 1) - np.arange(factor)[:, None] / factor
        taps = np.sinc(offset) * np.cos(np.pi * offset / self._TAPS) ** 2
        self._taps = taps / np.sqrt((taps**2).sum() / factor)
        self._draw, self._history, self._phase = draw, draw(self._TAPS), 0

    def __call__(self, count: int) -> NDArray[np.complex128]:
        start, phase = np.divmod(self._phase + np.arange(count), len(self._taps))
        consumed, self._phase = divmod(self._phase + count, len(self._taps))
        samples = np.concatenate([self._history, self._draw(consumed)])
        self._history = samples[consumed:]
        block = np.zeros((count, samples.shape[1]), np.complex128)
        for tap in range(self._TAPS):
            block += self._taps[phase, tap, None] * samples[start + tap]
        return block
