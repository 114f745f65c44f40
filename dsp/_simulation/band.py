"""A simulated radio band: transmitters of the usual kinds, each at its own frequency, time and direction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array
from dsp._checks import finite, one_of, positive, whole, within
from dsp._simulation.scene import Noise
from dsp._simulation.simulator import Simulator, with_coupling

MODULATIONS = ("carrier", "fm", "chirp")

_RAMP_S = 2e-4  # A transmitter takes about this long to key.
_TONES = 12  # They stand for speech or music.
_CHIRP_SYMBOLS = 512  # LoRa's spreading factor 9.


@dataclass(frozen=True)
class Transmitter:
    """`snr_db` is its power per sensor over that of the receivers' noise within `bandwidth_hz`.

    It is on from `start_s` to `end_s`, and again in every `period_s` if that is given.
    """

    offset_hz: float
    aoa_deg: float
    snr_db: float = 20.0
    bandwidth_hz: float = 11e3
    modulation: str = "fm"
    start_s: float = 0.0
    end_s: float = math.inf
    period_s: float | None = None

    def __post_init__(self) -> None:
        for name in ("offset_hz", "aoa_deg", "start_s"):
            finite(name, getattr(self, name))
        within("snr_db", self.snr_db, -200, 200)
        positive("bandwidth_hz", self.bandwidth_hz)
        one_of("modulation", self.modulation, MODULATIONS)
        if not self.end_s > self.start_s:
            raise ValueError(f"end_s must be after start_s, not {self.end_s!r}")
        if self.period_s is not None:
            positive("period_s", self.period_s)


class BandSimulator:
    """An endless stream of samples, like `Simulator`'s. The receivers' noise has unit power over the band."""

    def __init__(
        self,
        array: Array,
        sample_rate_hz: float,
        transmitters: Sequence[Transmitter],
        noise: Noise | None = None,
        seed: int | None = None,
        coupling: float = 0.0,
    ) -> None:
        self.array, self.transmitters = array, tuple(transmitters)
        self._rate_hz = positive("sample_rate_hz", sample_rate_hz)
        self._noise = Simulator(array, [], noise or Noise(), seed=seed, coupling=coupling)
        self._draws = np.random.default_rng(seed).random((len(self.transmitters), 2, _TONES))
        centre_hz = array.frequency_hz
        self._waves = np.array(
            [
                with_coupling(
                    array.at(centre_hz + each.offset_hz) if centre_hz else array, coupling
                ).steering(each.aoa_deg)
                * math.sqrt(10 ** (each.snr_db / 10) * each.bandwidth_hz / self._rate_hz)
                for each in self.transmitters
            ],
            np.complex64,
        ).reshape(-1, array.sensors)

    def read(self, count: int) -> NDArray[np.complex64]:
        """The next (count, sensors) block."""
        time = (self._noise.index + np.arange(whole("count", count, 0))) / self._rate_hz
        signals = np.zeros((len(self.transmitters), count), np.complex64)
        for each, draws, signal in zip(self.transmitters, self._draws, signals, strict=True):
            since = time - each.start_s if each.period_s is None else (time - each.start_s) % each.period_s
            on = np.flatnonzero((since >= 0) & (since < each.end_s - each.start_s))
            if len(on):
                edge = np.minimum(since[on], each.end_s - each.start_s - since[on])
                cycles = each.offset_hz * time[on] + _modulation(each, time[on], draws)
                phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
                level = np.sin(np.pi / 2 * np.minimum(edge / _RAMP_S, 1).astype(np.float32)) ** 2
                signal[on] = level * (np.cos(phase) + 1j * np.sin(phase))
        return self._noise.read(count) + signals.T @ self._waves


def _modulation(
    transmitter: Transmitter, time: NDArray[np.float64], draws: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The phase, in cycles."""
    width = transmitter.bandwidth_hz
    if transmitter.modulation == "carrier":
        return 0 * time
    if transmitter.modulation == "chirp":
        symbol, into = np.divmod(time * width / _CHIRP_SYMBOLS, 1)
        shift = (symbol * (0.3 + draws[0, 0])) ** 2 % 1  # Each symbol starts its sweep somewhere else.
        return _CHIRP_SYMBOLS * (((into + shift) % 1 - 0.5) ** 2 - (shift - 0.5) ** 2) / 2
    # The tones reach a quarter of the width, and the deviation is such that 99% of the power lies within it.
    tones = width / 4 * (0.1 + 0.9 * draws[0]) * min(1, math.sqrt(12e3 / width))
    deviation = width / 6 * math.sqrt(2 / _TONES)
    phase = np.zeros(len(time), np.float32)
    for tone, start in zip(tones, draws[1], strict=True):
        cycles = tone * time + start
        phase += np.float32(deviation / (2 * np.pi * tone)) * np.sin(
            (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        )
    return phase.astype(np.float64)
