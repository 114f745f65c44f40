"""A seeded array simulator: x = Σ s·a(θ) + ν·z, with z white, Gaussian and of unit power per sensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.geometry import Array
from dsp._checks import finite, one_of, positive, whole, within

SIGNALS = ("bpsk", "qpsk", "gaussian", "tone")
NOISES = ("gaussian", "k", "t", "impulsive")
_DEFAULT_SHAPES = {"k": 0.75, "t": 1.0}
_LARGEST_TEXTURE = 1e26  # Keeps the heaviest t noise inside the range of complex64 energies.

_Draw = Callable[[int], NDArray[np.complex128]]


@dataclass(frozen=True)
class Emitter:
    """A far source. `snr_db` is its power per sensor, while it is on, over that of z.

    duty: the share of the time that it is on, in pulses of `pulse_snapshots`.
    sweep_deg: it swings this far to each side of `aoa_deg`, once in `sweep_period` snapshots.
    """

    aoa_deg: float = 30.0
    snr_db: float = 0.0
    signal: str = "bpsk"
    duty: float = 1.0
    sweep_deg: float = 0.0
    sweep_period: float = 100_000
    pulse_snapshots: int = 10

    def __post_init__(self) -> None:
        finite("aoa_deg", self.aoa_deg)
        within("snr_db", self.snr_db, -200, 200)
        one_of("signal", self.signal, SIGNALS)
        within("duty", positive("duty", self.duty), 0, 1)
        finite("sweep_deg", self.sweep_deg)
        positive("sweep_period", self.sweep_period)
        whole("pulse_snapshots", self.pulse_snapshots, 1)

    def angle_at(self, index: ArrayLike) -> Any:
        """The true angle in degrees at a snapshot's index, or at each of an array of them."""
        return self.aoa_deg + self.sweep_deg * np.sin(2 * np.pi * np.asarray(index) / self.sweep_period)


@dataclass(frozen=True)
class Noise:
    """Spherical noise ν·z, by the law of its texture ν².

    "gaussian": 1. "k": Gamma(shape, mean 1), shape 0.75 by default. "t": shape/χ²(shape), shape 1
    by default. "impulsive": `impulse_db` up on a share `impulse_rate` of the snapshots.
    """

    kind: str = "gaussian"
    shape: float | None = None
    impulse_rate: float = 0.1
    impulse_db: float = 30.0

    def __post_init__(self) -> None:
        one_of("noise", self.kind, NOISES)
        if self.shape is None:
            object.__setattr__(self, "shape", _DEFAULT_SHAPES.get(self.kind))
        else:
            positive("shape", self.shape)
        within("impulse_rate", self.impulse_rate, 0, 1)
        within("impulse_db", self.impulse_db, -200, 200)

    def texture(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Draw ν² for `count` snapshots."""
        if self.kind == "impulsive":
            return np.where(rng.random(count) < self.impulse_rate, 10 ** (self.impulse_db / 10), 1.0)
        if self.kind == "gaussian" or self.shape is None:
            return np.ones(count)
        if self.kind == "k":
            return rng.gamma(self.shape, 1 / self.shape, count)
        return self.shape / np.maximum(rng.chisquare(self.shape, count), self.shape / _LARGEST_TEXTURE)


class Simulator:
    """An endless stream of snapshots. For a seed, it is the same however it is cut into reads.

    `oversampling` interpolates signals and noise by that factor, as a receiver's filter would.
    """

    def __init__(
        self,
        array: Array,
        emitters: Sequence[Emitter] = (Emitter(),),
        noise: Noise = Noise(),
        oversampling: int = 1,
        seed: int | None = None,
    ) -> None:
        self.array, self.emitters, self.noise = array, tuple(emitters), noise
        self.index = 0
        oversampling = whole("oversampling", oversampling, 1, 4096)
        root = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        texture_rng, speckle_rng, *signal_rngs = root.spawn(2 + len(self.emitters))

        def draw_noise(count: int) -> NDArray[np.complex128]:
            amplitude = np.sqrt(noise.texture(texture_rng, count))
            return amplitude[:, None] * _gaussian(speckle_rng, count, array.sensors)

        self._noise = _oversampled(draw_noise, oversampling)
        self._signals = [
            _waveform(emitter.signal, rng, oversampling)
            for emitter, rng in zip(self.emitters, signal_rngs, strict=True)
        ]

    def read(self, count: int) -> NDArray[np.complex64]:
        """The next (count, sensors) block."""
        count = whole("count", count, 0)
        index = self.index + np.arange(count)
        block = self._noise(count)
        for emitter, draw in zip(self.emitters, self._signals, strict=True):
            signal = draw(count) * 10 ** (emitter.snr_db / 20)
            if emitter.duty < 1:
                period = emitter.pulse_snapshots / emitter.duty
                signal[index % period >= emitter.pulse_snapshots] = 0
            angle = emitter.angle_at(index) if emitter.sweep_deg else emitter.aoa_deg
            block += signal * self.array.steering(angle)
        self.index += count
        return block.astype(np.complex64)


def _gaussian(rng: np.random.Generator, count: int, columns: int = 1) -> NDArray[np.complex128]:
    return np.sqrt(0.5) * rng.standard_normal((count, 2 * columns)).view(np.complex128)


def _waveform(signal: str, rng: np.random.Generator, oversampling: int) -> _Draw:
    """A source of (count, 1) samples of unit power."""
    if signal == "tone":
        return _tone(cycles_per_sample=rng.uniform(-0.25, 0.25) / oversampling)
    if signal == "gaussian":
        return _oversampled(partial(_gaussian, rng), oversampling)
    symbols = np.array([1, -1], complex) if signal == "bpsk" else 1j ** (np.arange(4) + 0.5)
    return _oversampled(
        lambda count: symbols[(len(symbols) * rng.random((count, 1))).astype(int)], oversampling
    )


def _oversampled(draw: _Draw, factor: int) -> _Draw:
    return draw if factor == 1 else _Interpolator(draw, factor)


def _tone(cycles_per_sample: float) -> _Draw:
    drawn = 0

    def draw(count: int) -> NDArray[np.complex128]:
        nonlocal drawn
        drawn += count
        return np.exp(2j * np.pi * cycles_per_sample * np.arange(drawn - count, drawn))[:, None]

    return draw


class _Interpolator:
    """Windowed-sinc interpolation of a source, keeping its power."""

    _TAPS = 12

    def __init__(self, draw: _Draw, factor: int) -> None:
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
