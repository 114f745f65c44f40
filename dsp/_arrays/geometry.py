"""Sensor arrays.

+x is boresight and +y is left. Angles are degrees clockwise from boresight. A sensor at (x, y)
wavelengths sees a plane wave from θ with the phase 2π(x·cos θ − y·sin θ).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._checks import positive, whole

Interval = tuple[float, float]
"""Two angles in degrees."""

SPEED_OF_LIGHT = 299_792_458.0
MAX_SENSORS = 256
MAX_SIZE = 100.0  # A spacing or radius, in wavelengths. The search grid grows with it.


class Array:
    """What every geometry offers: `sensors`, `positions` in wavelengths, and `steering`."""

    sensors: int

    @property
    def positions(self) -> NDArray[np.float64]:
        """The (sensor, xy) positions in wavelengths."""
        raise NotImplementedError

    def steering(self, angle_deg: ArrayLike) -> NDArray[np.complex128]:
        """The response to a unit plane wave from each angle, with the sensors on the last axis."""
        angle = np.radians(np.asarray(angle_deg, dtype=np.float64))[..., None]
        x, y = self.positions.T
        return np.exp(2j * np.pi * (x * np.cos(angle) - y * np.sin(angle)))


@dataclass(frozen=True)
class ULA(Array):
    """A uniform linear array: sensor m is at y = m·spacing wavelengths. Angles lie in [−90°, 90°]."""

    sensors: int
    spacing: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "sensors", whole("sensors", self.sensors, 2, MAX_SENSORS))
        object.__setattr__(self, "spacing", positive("spacing", self.spacing))
        _check_size("spacing", self.spacing)

    @classmethod
    def from_metres(
        cls, sensors: int, spacing_m: float, frequency_hz: float, speed: float = SPEED_OF_LIGHT
    ) -> Self:
        return cls(sensors, positive("spacing_m", spacing_m) / _wavelength_m(frequency_hz, speed))

    @property
    def positions(self) -> NDArray[np.float64]:
        return np.column_stack([np.zeros(self.sensors), self.spacing * np.arange(self.sensors)])


@dataclass(frozen=True)
class UCA(Array):
    """A uniform circular array: sensor m is 360°·m/sensors clockwise from boresight."""

    sensors: int
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sensors", whole("sensors", self.sensors, 3, MAX_SENSORS))
        object.__setattr__(self, "radius", positive("radius", self.radius))
        _check_size("radius", self.radius)

    @classmethod
    def from_metres(
        cls, sensors: int, radius_m: float, frequency_hz: float, speed: float = SPEED_OF_LIGHT
    ) -> Self:
        return cls(sensors, positive("radius_m", radius_m) / _wavelength_m(frequency_hz, speed))

    @property
    def positions(self) -> NDArray[np.float64]:
        angle = 2 * np.pi * np.arange(self.sensors) / self.sensors
        return self.radius * np.column_stack([np.cos(angle), -np.sin(angle)])


class PlanarArray(Array):
    """Sensors at any (x, y) positions, in wavelengths. Angles lie in (−180°, 180°]."""

    def __init__(self, positions: ArrayLike) -> None:
        points = _as_points("positions", positions)
        self.sensors = whole("the number of positions", len(points), 2, MAX_SENSORS)
        self._points = tuple(map(tuple, points.tolist()))
        if len(set(self._points)) < self.sensors:
            raise ValueError("positions must all differ: two sensors are at the same point")
        _check_size("the array's radius", np.hypot(*(points - points.mean(axis=0)).T).max())

    @classmethod
    def from_metres(cls, positions_m: ArrayLike, frequency_hz: float, speed: float = SPEED_OF_LIGHT) -> Self:
        return cls(_as_points("positions_m", positions_m) / _wavelength_m(frequency_hz, speed))

    @property
    def positions(self) -> NDArray[np.float64]:
        return np.array(self._points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanarArray) and self._points == other._points

    def __hash__(self) -> int:
        return hash(self._points)

    def __repr__(self) -> str:
        return f"PlanarArray({list(self._points)})"


def _wavelength_m(frequency_hz: float, speed: float) -> float:
    return positive("speed", speed) / positive("frequency_hz", frequency_hz)


def _check_size(name: str, wavelengths: float) -> None:
    if not 1e-4 <= wavelengths <= MAX_SIZE:
        raise ValueError(
            f"{name} is {wavelengths:.4g} wavelengths, outside the limits of 0.0001 to "
            f"{MAX_SIZE:g}: check its unit, the frequency and the wave speed"
        )


def _as_points(name: str, positions: ArrayLike) -> NDArray[np.float64]:
    try:
        points = np.asarray(positions)
    except ValueError:
        points = np.empty(0)
    if points.dtype.kind not in "iuf" or points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise ValueError(f"{name} must be one finite (x, y) pair for each sensor")
    return points.astype(np.float64)
