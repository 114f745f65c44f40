"""Scanning on signals that have sidebands, fill the band or upset the receiver."""

from typing import NamedTuple

import numpy as np

import dsp

from .bands import ARRAY, CENTRE_HZ
from .field import GAIN_ERROR_DB, PHASE_ERROR_DEG, off

RATE_HZ, SECONDS = 1.2e6, 0.6
COUNT = round(RATE_HZ * SECONDS)
SAME_DEG = 10  # A row with a bearing this near, and in the right band, is that transmitter's.


class Sent(NamedTuple):
    offset_hz: float
    width_hz: float
    aoa_deg: float


class Band:
    """One trial's receivers, and what has been sent to them."""

    def __init__(self, seed, coupling):
        errors = {"gain_error_db": GAIN_ERROR_DB, "phase_error_deg": PHASE_ERROR_DEG, "coupling": coupling}
        self._receiver, self.rng = (
            dsp.Simulator(ARRAY, [], seed=seed, **errors),
            np.random.default_rng([seed, 3]),
        )
        self.x, self.sent = self._receiver.read(COUNT), []

    def add(self, signal, offset_hz, width_hz, snr_db):
        """`signal` has unit power while it is on, and `snr_db` is within `width_hz`."""
        self.sent.append(Sent(offset_hz, width_hz, angle := self.rng.uniform(-180, 180)))
        wave = self._receiver.antennas.at(CENTRE_HZ + offset_hz).steering(angle) * self._receiver.gains
        shifted = signal * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(COUNT))
        self.x += np.outer(shifted * (10 ** (snr_db / 10) * width_hz / RATE_HZ) ** 0.5, wave).astype(
            np.complex64
        )

    def hiss(self, width_hz):
        """Flat over that width, as OFDM is."""
        spectrum = (
            self.rng.standard_normal((COUNT, 2))
            @ [1, 1j]
            * (abs(np.fft.fftfreq(COUNT, 1 / RATE_HZ)) < width_hz / 2)
        )
        return (signal := np.fft.ifft(spectrum)) / signal.std()

    def on_for(self, seconds):
        start = self.rng.uniform(0.1, SECONDS - seconds - 0.05)
        return (start <= (time := np.arange(COUNT) / RATE_HZ)) & (time < start + seconds)

    def offsets(self, count, reach_hz=500e3):
        """Evenly spread, and none opposite another."""
        return reach_hz * ((2 * np.arange(count) + self.rng.uniform(0.4, 0.6, count)) / count - 0.95)


def _images(band):
    for offset in band.offsets(4):
        band.add(
            band.hiss(12e3) * band.on_for(0.3) ** band.rng.integers(2), offset, 12e3, band.rng.uniform(35, 55)
        )
    band.add(band.hiss(12e3), -band.sent[0].offset_hz, 12e3, 10)  # It lies on an image.
    band.x += (0.01 * np.exp(2j * np.pi * band.rng.random(5)) * band.x.conj()).astype(np.complex64)


def _gsm(band):
    pulse = np.exp(-0.5 * (np.arange(-10, 11) / 2.2) ** 2)
    for offset in (-400e3, 0.0, 400e3):
        bits = np.convolve(np.repeat(band.rng.choice([-1, 1], COUNT // 5), 5), pulse / pulse.sum(), "same")
        band.add(np.exp(1j * np.cumsum(np.pi / 10 * bits)), offset + 7e3, 200e3, band.rng.uniform(10, 35))


def _burst(band):
    width = band.rng.uniform(0.3, 0.7) * RATE_HZ
    band.add(
        band.hiss(width) * band.on_for(band.rng.uniform(6e-4, 3e-3)),
        band.rng.uniform(-1e5, 1e5),
        width,
        band.rng.uniform(12, 25),
    )


def _remote(band):
    chip = round(band.rng.uniform(2e-4, 6e-4) * RATE_HZ)
    bits = np.array([(1, 0, 0, 0), (1, 1, 1, 0)])[band.rng.integers(2, size=COUNT // (4 * chip) + 1)]
    keying = np.repeat(bits.ravel(), chip)[:COUNT] * band.on_for(0.3)
    band.add(keying, band.rng.uniform(-4e5, 4e5), 20e3, band.rng.uniform(15, 45))


def _wide(band):
    width = band.rng.choice([0.6, 0.75, 0.9, 1]) * RATE_HZ
    band.add(band.hiss(width), 0, width, band.rng.uniform(0, 25))


def _sparks(band):
    times = np.arange(COUNT) / RATE_HZ * 100 % 1  # In bunches, twice in each cycle of the mains.
    sparks = (band.rng.random(COUNT) < 0.003) * (times < 0.2) * np.exp(2j * np.pi * band.rng.random(COUNT))
    band.add(sparks, 0, RATE_HZ, band.rng.uniform(20, 35))
    band.add(band.hiss(12e3), 200e3, 12e3, 10)


def _overload(band):
    for offset in band.offsets(3):
        band.add(band.hiss(12e3), offset, 12e3, band.rng.uniform(44, 50))
    rail = band.rng.uniform(0.5, 2) * band.x.real.std()
    band.x = np.clip(band.x.view(np.float32), -rail, rail).astype(np.float32).view(np.complex64)


KINDS = {
    "Strong signals, with images 40 dB down": _images,
    "GSM carriers": _gsm,
    "A short wide burst": _burst,
    "An on-off keyed remote": _remote,
    "A signal over most of the band": _wide,
    "Sparks from one side": _sparks,
    "An overloaded receiver": _overload,
}
HEADING = ["Kind", "Antennas", "Sent", "Found once", "False rows"]


def trial(kind, seed, coupling):
    """How many rows each transmitter got, and the rows that are no transmitter's."""
    KINDS[kind](band := Band(seed, coupling))
    scanner = dsp.Scanner(ARRAY, RATE_HZ)
    scanner.update(band.x)
    scanner.finish()
    rows, strays = [0] * len(band.sent), []
    for found in scanner.collect():
        is_own = [
            abs(found.offset_hz - each.offset_hz) < each.width_hz / 2
            and abs(off(found.result.aoa_deg, each.aoa_deg)) < SAME_DEG
            for each in band.sent
        ]
        if any(is_own):
            rows[len(is_own) - 1 - is_own[::-1].index(True)] += 1
        else:
            strays.append(found)
    return rows, strays


def row(kind, coupling, trials):
    counts, strays = zip(*(trial(kind, 500 + seed, coupling) for seed in range(trials)), strict=True)
    once, false = np.concatenate(counts) == 1, f"{sum(map(len, strays))} in {trials * SECONDS:.0f} s"
    return [kind, "Dipoles" if coupling else "Ideal", str(len(once)), f"{once.mean():.0%}", false]
