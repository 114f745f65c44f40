"""Talkers in a simulated room, as a circle of microphones hears them."""

import itertools

import numpy as np
from scipy import signal

from service.settings.boards import BOARDS, SOUND_IN_AIR

BOARD, RATE_HZ = "respeaker-6", 16_000
TALKERS_DEG = {"Left": -70.0, "Ahead": 20.0, "Behind": 150.0}

_ROOM_M, _BOARD_AT_M, _RANGE_M = np.array([6.0, 5.0, 2.7]), np.array([2.8, 2.4, 1.0]), 1.4
_REFLECTED = 0.5  # Of the amplitude, at each wall.
_NOISE = 0.02  # Beside a talker of amplitude 1.


def speech(rng: np.random.Generator, count: int) -> np.ndarray:
    """Syllables with pauses between: a gliding pitch and some breath, through three resonances."""
    out, at = np.zeros(count + RATE_HZ), int(rng.uniform(0, 0.3) * RATE_HZ)
    while at < count:
        length = int(rng.uniform(0.12, 0.35) * RATE_HZ)
        low, high = rng.uniform(100, 220) * rng.uniform(0.9, 1.1, 2)
        cycles = np.cumsum(np.linspace(low, high, length)) / RATE_HZ
        source = np.diff(np.floor(cycles), prepend=0) + 0.02 * rng.normal(size=length)
        formants = rng.uniform([300, 900, 2300], [800, 2200, 3500])
        sound = sum(signal.lfilter(*signal.iirpeak(f, 5, RATE_HZ), source) / f for f in formants)
        out[at : at + length] = sound * signal.windows.tukey(length, 0.3) * rng.uniform(0.3, 1)
        at += length + int(rng.exponential(0.15) * RATE_HZ)
    return out[:count] / out.std()


class Room:
    def __init__(self, seed: int | None) -> None:
        self._rng = np.random.default_rng(seed)
        self._responses = [_response(angle_deg) for angle_deg in TALKERS_DEG.values()]
        self._ringing = np.zeros((len(self._responses[0]) - 1, self._responses[0].shape[1]))

    def read(self, count: int) -> np.ndarray:
        """Return a few seconds or more, as (samples, microphones)."""
        heard = np.sum(
            [signal.oaconvolve(speech(self._rng, count)[:, None], each) for each in self._responses], 0
        )
        heard[: len(self._ringing)] += self._ringing
        self._ringing = heard[count:]
        return (heard[:count] + _NOISE * self._rng.normal(size=heard[:count].shape)).astype(np.float32)


def _response(angle_deg: float) -> np.ndarray:
    """Add up the talker's images in the walls, the floor and the ceiling."""
    microphones = _BOARD_AT_M + np.pad(BOARDS[BOARD].settings["positions_m"], ((0, 0), (0, 1)))
    talker = _BOARD_AT_M + _RANGE_M * np.array(
        [np.cos(np.radians(angle_deg)), -np.sin(np.radians(angle_deg)), 0]
    )
    rooms = np.array(list(itertools.product(range(-2, 3), repeat=3)))
    images = rooms * _ROOM_M + np.where(rooms % 2, _ROOM_M - talker, talker)
    ranges = np.linalg.norm(images[:, None] - microphones, axis=-1)
    gains = _RANGE_M / ranges * _REFLECTED ** abs(rooms).sum(1)[:, None]
    taps = np.arange(RATE_HZ // 16)[:, None, None]
    return (gains * np.sinc(taps - ranges * RATE_HZ / SOUND_IN_AIR)).sum(1)
