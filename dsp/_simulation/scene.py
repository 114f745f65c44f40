"""What a simulated array hears: emitters with their echoes, and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._checks import finite, one_of, positive, whole, within

SIGNALS = ("bpsk", "qpsk", "gaussian", "tone")
NOISES = ("gaussian", "k", "t", "impulsive")
_DEFAULT_SHAPES = {"k": 0.75, "t": 1.0}
_LONGEST_FADE = 2**18  # Its filter has twelve taps for each snapshot.
_LARGEST_TEXTURE = 1e26  # Keeps the heaviest t noise inside the range of complex64 energies.


@dataclass(frozen=True)
class Echo:
    """A reflection of an emitter's signal, `gain_db` above the direct wave.

    flutter_period: its phase turns once in so many snapshots, as when the reflector moves. 0 holds it still.
    """

    aoa_deg: float
    gain_db: float = -6.0
    phase_deg: float = 0.0
    flutter_period: float = 0.0

    def __post_init__(self) -> None:
        for name in ("aoa_deg", "phase_deg", "flutter_period"):
            finite(name, getattr(self, name))
        within("gain_db", self.gain_db, -200, 200)

    def gain_at(self, index: NDArray[np.int64]) -> NDArray[np.complex128]:
        turns = index / self.flutter_period if self.flutter_period else 0.0 * index
        return 10 ** (self.gain_db / 20) * np.exp(1j * (np.radians(self.phase_deg) + 2 * np.pi * turns))


@dataclass(frozen=True)
class Emitter:
    """A far source. `snr_db` is its power per sensor, while it is on, over that of z.

    duty: the share of the time that it is on, in pulses of `pulse_snapshots`, the first at `pulse_start`.
    sweep_deg: it swings this far to each side of `aoa_deg`, once in `sweep_period` snapshots.
    fading_snapshots: its amplitude follows Rayleigh's law, changing over so many snapshots. 0 holds it
    steady.
    """

    aoa_deg: float = 30.0
    snr_db: float = 0.0
    signal: str = "bpsk"
    duty: float = 1.0
    sweep_deg: float = 0.0
    sweep_period: float = 100_000
    pulse_snapshots: int = 10
    pulse_start: int = 0
    elevation_deg: float = 0.0
    fading_snapshots: int = 0
    echoes: tuple[Echo, ...] = ()

    def __post_init__(self) -> None:
        finite("aoa_deg", self.aoa_deg)
        within("snr_db", self.snr_db, -200, 200)
        one_of("signal", self.signal, SIGNALS)
        within("duty", positive("duty", self.duty), 0, 1)
        finite("sweep_deg", self.sweep_deg)
        positive("sweep_period", self.sweep_period)
        whole("pulse_snapshots", self.pulse_snapshots, 1)
        whole("pulse_start", self.pulse_start, 0)
        within("elevation_deg", self.elevation_deg, -90, 90)
        whole("fading_snapshots", self.fading_snapshots, 0, _LONGEST_FADE)
        object.__setattr__(self, "echoes", tuple(self.echoes))
        if not all(isinstance(echo, Echo) for echo in self.echoes):
            raise ValueError("echoes must all be dsp.Echo")

    def angle_at(self, index: ArrayLike) -> Any:
        """The true angle in degrees at a snapshot's index, or at each of an array of them."""
        return self.aoa_deg + self.sweep_deg * np.sin(2 * np.pi * np.asarray(index) / self.sweep_period)


@dataclass(frozen=True)
class Noise:
    """Spherical noise ν·z, by the law of its texture ν².

    "gaussian": 1. "k": Gamma(shape, mean 1), shape 0.75 by default. "t": shape/χ²(shape), shape 1
    by default. "impulsive": `impulse_db` up on a share `impulse_rate` of the snapshots.

    outside_db: the power, over that of z, of Gaussian noise that reaches the sensors from all round.
    outside: whether that comes from the "horizon" or from the whole "sky", above and below.
    """

    kind: str = "gaussian"
    shape: float | None = None
    impulse_rate: float = 0.1
    impulse_db: float = 30.0
    outside_db: float | None = None
    outside: str = "horizon"

    def __post_init__(self) -> None:
        one_of("noise", self.kind, NOISES)
        if self.shape is None:
            object.__setattr__(self, "shape", _DEFAULT_SHAPES.get(self.kind))
        else:
            positive("shape", self.shape)
        within("impulse_rate", self.impulse_rate, 0, 1)
        within("impulse_db", self.impulse_db, -200, 200)
        one_of("outside", self.outside, ("horizon", "sky"))
        if self.outside_db is not None:
            within("outside_db", self.outside_db, -200, 200)

    def texture(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Draw ν² for `count` snapshots."""
        if self.kind == "impulsive":
            return np.where(rng.random(count) < self.impulse_rate, 10 ** (self.impulse_db / 10), 1.0)
        if self.kind == "gaussian" or self.shape is None:
            return np.ones(count)
        if self.kind == "k":
            return rng.gamma(self.shape, 1 / self.shape, count)
        return self.shape / np.maximum(rng.chisquare(self.shape, count), self.shape / _LARGEST_TEXTURE)
