"""The drive that `--scene hunt` simulates: a car goes round a few streets, past a keyed transmitter.

Places are complex numbers here, in metres north + j·east of the transmitter, so a phase is a compass bearing.
"""

import math
from typing import Any

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike, NDArray

import dsp
from service.block import Block

RATE_HZ = 20_000
FREQUENCY_HZ, RADIUS_M = 433.92e6, 0.24
TRANSMITTER = (52.2, 0.1)  # Its latitude and longitude.
ON_S, PERIOD_S = 4.0, 5.0

_START, _START_DEG = -340 - 70j, 75.0
# Seconds of straight road, and the corner at its end. They add up to half a turn, so twice is a closed lap.
_STREETS = ((13, -90), (8, 90), (12, 90), (19, 90))
_TURN_DEG_S, _CORNER_M_S, _STRAIGHT_M_S = 30.0, 8.0, 20.0
_STEP_S = 0.01
_EASING_S, _BRAKING_S = 0.7, 3.0  # How long the driver takes to turn the wheel, and to change speed.

_SNR_DB = 5.0
_NOISE = dsp.Noise("impulsive", impulse_rate=0.05, impulse_db=30)  # The car's own ignition.
_GAIN_ERROR_DB, _PHASE_ERROR_DEG = 0.3, 2.0
_WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
_WALL_EVERY_S, _WALL_FROM_ROAD_M = 5.0, (25, 60)
_ECHO_DB = (-10, 4)  # Over the direct wave, where the car is nearest to the wall.
_ECHO_REACH_M = 25.0  # A wall throws its echo on a short stretch of road.


def _eased(values: NDArray[Any], seconds: float) -> NDArray[Any]:
    steps = round(seconds / _STEP_S)
    return np.mean([np.roll(values, shift - steps // 2) for shift in range(steps)], axis=0)


def _lap() -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return the times, places and headings of a lap. The headings are not wrapped."""
    turning: list[float] = []
    for straight_s, corner_deg in _STREETS * 2:
        turning += [0.0] * round(straight_s / _STEP_S)
        turning += [math.copysign(_TURN_DEG_S, corner_deg)] * round(abs(corner_deg) / _TURN_DEG_S / _STEP_S)
    speed = _eased(np.where(turning, _CORNER_M_S, _STRAIGHT_M_S), _BRAKING_S)
    heading = _START_DEG + _STEP_S * np.cumsum([0, *_eased(np.array(turning), _EASING_S)])
    steps = _STEP_S * speed * np.exp(1j * np.radians(heading[1:]))
    return _STEP_S * np.arange(len(heading)), _START + np.cumsum([0, *steps]), heading


def offset_m(latitude_deg: float, longitude_deg: float) -> complex:
    """Return a position's place."""
    line = Geodesic.WGS84.Inverse(*TRANSMITTER, latitude_deg, longitude_deg)
    return complex(line["s12"] * np.exp(1j * math.radians(line["azi1"])))


class Drive:
    """An endless drive. The road is fixed, and the seed draws the walls, the noise and the errors."""

    def __init__(self, seed: int | None = None, transmitter: tuple[float, float] = TRANSMITTER) -> None:
        self.transmitter, self.array = transmitter, dsp.UCA.from_metres(5, RADIUS_M, FREQUENCY_HZ)
        self._times, self._places, self._headings = _lap()
        self._receiver = dsp.Simulator(
            self.array,
            (),
            _NOISE,
            seed=seed,
            gain_error_db=_GAIN_ERROR_DB,
            phase_error_deg=_PHASE_ERROR_DEG,
            coupling=1,
        )
        self._rng = rng = np.random.default_rng(seed)
        count = round(self._times[-1] / _WALL_EVERY_S)
        self._lit, headings = self._car(_WALL_EVERY_S * (np.arange(count) + rng.random(count)))
        aside = rng.choice([-1j, 1j], count) * rng.uniform(*_WALL_FROM_ROAD_M, count)
        self._walls = self._lit + aside * np.exp(1j * np.radians(headings))
        self._echoes = 10 ** (rng.uniform(*_ECHO_DB, count) / 20)

    def truth(self, time_s: float) -> tuple[float, float, float, float]:
        """Return the car's latitude, longitude and heading, and the transmitter's compass bearing from it."""
        place, heading = self._car(time_s)
        outward = float(np.angle(place, deg=True))
        line = Geodesic.WGS84.Direct(*self.transmitter, outward, float(abs(place)))
        # North at the car is not quite north at the transmitter.
        heading_deg = float(heading + line["azi2"] - outward) % 360
        return line["lat2"], line["lon2"], heading_deg, (line["azi2"] + 180) % 360

    def read(self, count: int) -> Block:
        """Return the next snapshots, with the heading and the position at the first."""
        index = self._receiver.index
        times = (index + np.arange(count)) / RATE_HZ
        place, heading = self._car(times)
        wave = self._receiver.antennas.steering(np.angle(-place, deg=True) - heading)
        near = abs(self._lit[:, None] - place[::100]).min(axis=1) < 3 * _ECHO_REACH_M
        for wall, lit, echo in zip(self._walls[near], self._lit[near], self._echoes[near], strict=True):
            detour = (abs(wall) + abs(wall - place) - abs(place)) / _WAVELENGTH_M
            gain = echo * np.exp(-((abs(place - lit) / _ECHO_REACH_M) ** 2) - 2j * np.pi * detour)
            wave = wave + gain[:, None] * self._receiver.antennas.steering(
                np.angle(wall - place, deg=True) - heading
            )
        signal = (
            10 ** (_SNR_DB / 20) * (times % PERIOD_S < ON_S) * np.exp(2j * np.pi * self._rng.random(count))
        )
        samples = self._receiver.read(count) + signal[:, None] * wave * self._receiver.gains
        latitude, longitude, heading_deg, _ = self.truth(index / RATE_HZ)
        return Block(
            "car",
            samples.astype(np.complex64),
            index,
            sample_rate_hz=RATE_HZ,
            frequency_hz=FREQUENCY_HZ,
            heading_deg=heading_deg,
            latitude_deg=latitude,
            longitude_deg=longitude,
        )

    def _car(self, time_s: ArrayLike) -> tuple[Any, Any]:
        in_lap = np.mod(time_s, self._times[-1])
        return np.interp(in_lap, self._times, self._places), np.interp(in_lap, self._times, self._headings)
