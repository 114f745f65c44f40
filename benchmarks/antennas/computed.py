"""What those antennas hear, behind receivers with errors of their own."""

from pathlib import Path

import numpy as np

import dsp
from benchmarks.field import GAIN_ERROR_DB, LINE_REACH_DEG, PHASE_ERROR_DEG, off

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("*.npz"))
CENTRE_HZ = 433e6  # Where the frequency ratio is 1.


class Antennas:
    def __init__(self, name, seed=0):
        self._file, self.rng = np.load(Path(__file__).with_name(f"{name}.npz")), np.random.default_rng(seed)
        self.ratios = self._file["frequency_ratios"].tolist()
        self._series = np.fft.fft(self._file["response"][:, 0], axis=1, norm="forward")
        places_m, self.is_line = self._file["positions"] * 299_792_458 / CENTRE_HZ, name.startswith("line")
        kind, size_m = (dsp.ULA, places_m[1, 1]) if self.is_line else (dsp.UCA, places_m[0, 0])
        self.array = kind.from_metres(len(places_m), size_m, CENTRE_HZ)
        self.recable()

    def recable(self, any_length=False):
        """Draw new channel errors."""
        sensors, sizes = (
            self.array.sensors,
            [GAIN_ERROR_DB * np.log(10) / 20, 1j * np.radians(PHASE_ERROR_DEG)],
        )
        self.gains = np.exp(self.rng.standard_normal((sensors, 2)) @ sizes)
        if any_length:
            self.gains *= np.exp(2j * np.pi * self.rng.random(sensors))

    def angle(self, away_from=None, least_deg=20):
        while True:
            angle = self.rng.uniform(-1, 1) * (LINE_REACH_DEG if self.is_line else 180)
            if away_from is None or abs(off(angle, away_from)) >= least_deg:
                return angle

    def wave(self, angle_deg, echo_db=None, ratio=1.0):
        """The wavefront from an angle, or from each of several. One angle may have an echo from elsewhere."""
        orders = np.fft.fftfreq(count := self._series.shape[1], 1 / count)
        heard = (
            np.exp(1j * np.multiply.outer(np.radians(angle_deg), orders))
            @ self._series[self.ratios.index(ratio)]
        )
        if echo_db is None:
            return heard * self.gains
        gain = 10 ** (echo_db / 20) * np.exp(2j * np.pi * self.rng.random())
        return heard * self.gains + gain * self.wave(self.angle(angle_deg), ratio=ratio)

    def hear(self, *waves, snr_db=20, snapshots=3000, noise=None):
        """Each wave carries a Gaussian signal of its own."""
        own = dsp.Simulator(self.array, [], noise or dsp.Noise(), seed=int(self.rng.integers(2**31))).read(
            snapshots
        )
        signals = (
            self.rng.standard_normal((len(waves), snapshots, 1, 2)) @ [1, 1j] * 10 ** (snr_db / 20) / 2**0.5
        )
        return (own + sum(signal * wave for signal, wave in zip(signals, waves, strict=True))).astype(
            np.complex64
        )
