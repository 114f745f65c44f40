"""A seeded array simulator: x = g·(Σ s·a(θ) + outside noise + ν·z).

z is white, Gaussian and of unit power per sensor, and g holds the channels' gains.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.geometry import Array, CoupledArray
from dsp._checks import whole, within
from dsp._simulation.scene import Emitter, Noise
from dsp._simulation.waveforms import Draw, gaussian, oversampled, waveform

_GAUSSIAN = Noise()


class Simulator:
    """An endless stream of snapshots. For a seed, it is the same however it is cut into reads.

    `oversampling` interpolates signals and noise by that factor, as a receiver's filter would.
    `gain_error_db` and `phase_error_deg` are the standard deviations of the channels' errors, drawn once.
    `coupling` is how strongly the antennas re-radiate into each other: half-wave dipoles have 1.
    """

    def __init__(
        self,
        array: Array,
        emitters: Sequence[Emitter] = (Emitter(),),
        noise: Noise = _GAUSSIAN,
        oversampling: int = 1,
        seed: int | None = None,
        gain_error_db: float = 0.0,
        phase_error_deg: float = 0.0,
        coupling: float = 0.0,
    ) -> None:
        self.array, self.emitters, self.noise = array, tuple(emitters), noise
        self.antennas = array = with_coupling(array, coupling)
        """The array with its coupling, and without the channels' errors."""
        self.index = 0
        oversampling = whole("oversampling", oversampling, 1, 4096)
        root = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        texture_rng, speckle_rng, *signal_rngs = root.spawn(2 + len(self.emitters))
        outside_rng, error_rng, *fading_rngs = root.spawn(2 + len(self.emitters))
        decibels = within("gain_error_db", gain_error_db, 0, 20) * error_rng.standard_normal(array.sensors)
        degrees = within("phase_error_deg", phase_error_deg, 0, 360) * error_rng.standard_normal(
            array.sensors
        )
        self.gains = 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
        mixing = (
            None
            if noise.outside_db is None
            else 10 ** (noise.outside_db / 20) * _diffuse_mixing(array, noise.outside)
        )

        def draw_noise(count: int) -> NDArray[np.complex128]:
            amplitude = np.sqrt(noise.texture(texture_rng, count))
            own = amplitude[:, None] * gaussian(speckle_rng, count, array.sensors)
            return own if mixing is None else own + gaussian(outside_rng, count, array.sensors) @ mixing

        self._noise = oversampled(draw_noise, oversampling)
        self._signals = [
            _faded(waveform(emitter.signal, rng, oversampling), fading_rng, emitter.fading_snapshots)
            for emitter, rng, fading_rng in zip(self.emitters, signal_rngs, fading_rngs, strict=True)
        ]

    def read(self, count: int, heading_deg: ArrayLike = 0.0) -> NDArray[np.complex64]:
        """The next (count, sensors) block.

        With a heading, or one for each snapshot, the scene's angles are compass bearings.
        """
        heading = np.asarray(heading_deg, np.float64)
        if heading.shape not in ((), (count,)) or not np.isfinite(heading).all():
            raise ValueError(f"heading_deg must be one finite number, or {count} of them")
        count = whole("count", count, 0)
        index = self.index + np.arange(count)
        block = self._noise(count)
        for emitter, draw in zip(self.emitters, self._signals, strict=True):
            signal = draw(count) * 10 ** (emitter.snr_db / 20)
            if emitter.duty < 1:
                period = emitter.pulse_snapshots / emitter.duty
                signal[(index - emitter.pulse_start) % period >= emitter.pulse_snapshots] = 0
            angle = emitter.angle_at(index) if emitter.sweep_deg else emitter.aoa_deg
            # A subclass may take no elevation.
            raised = (emitter.elevation_deg,) if emitter.elevation_deg else ()
            block += signal * self.antennas.steering(angle - heading, *raised)
            for echo in emitter.echoes:
                block += (
                    signal * echo.gain_at(index)[:, None] * self.antennas.steering(echo.aoa_deg - heading)
                )
        self.index += count
        return (block * self.gains).astype(np.complex64)


def with_coupling(array: Array, strength: float) -> Array:
    """The array with antennas that couple so much. Their mean gain stays 1, which keeps an SNR true."""
    if not within("coupling", strength, 0, 1.5):
        return array
    if array._response.matrix is not None:
        raise ValueError("coupling cannot be added to a calibrated array, which has its own")
    matrix = array._response.with_coupling(strength)
    horizon = array._response.diffuse()[0]
    return CoupledArray(
        array, matrix / np.sqrt(np.trace(matrix @ horizon @ matrix.conj().T).real / array.sensors)
    )


def _faded(draw: Draw, rng: np.random.Generator, snapshots: int) -> Draw:
    if not snapshots:
        return draw
    fading = oversampled(partial(gaussian, rng), snapshots)
    return lambda count: draw(count) * fading(count)


def _diffuse_mixing(array: Array, where: str) -> NDArray[np.complex128]:
    """The matrix that turns rows of white noise into noise from all round."""
    horizon, sky = array._response.diffuse()
    values, vectors = np.linalg.eigh(sky if where == "sky" else horizon)
    # Only the Hermitian root is unique. A circle's eigenvectors differ from one processor to another.
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.conj().T).T
