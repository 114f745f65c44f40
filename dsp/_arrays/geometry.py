"""Sensor arrays.

+x is boresight, +y is left and +z is up. Angles are degrees clockwise from boresight, and elevation is above
the x-y plane. `dsp/_arrays/response.py` says what an array hears.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.coupling import USUAL_STRENGTH
from dsp._arrays.response import Response
from dsp._checks import positive, whole

Interval = tuple[float, float]
"""Two angles in degrees."""

SPEED_OF_LIGHT = 299_792_458.0
MAX_SENSORS = 256  # An energy bin holds sensors² sums, so memory sets this.
MIN_SIZE, MAX_SIZE = 1e-4, 100.0  # A spacing or radius, in wavelengths. The search grid grows with it.
_FINEST_DIVISION = 1000  # Of the least gap. Gaps with no common step above this have none at all.


class Array:
    """What every geometry offers: `sensors`, `positions` in wavelengths, and `steering`."""

    sensors: int
    frequency_hz: float | None = None
    """The frequency whose wavelengths `positions` are in. `from_metres` sets it."""
    _is_untuned = False
    """That frequency is only one at which it has a usual size."""

    def at(self, frequency_hz: float) -> "Array":
        """The same sensors, in the wavelengths of another frequency."""
        if self.frequency_hz is None:
            raise ValueError("this needs the array's size in metres: make it with from_metres")
        factor = positive("frequency_hz", frequency_hz) / self.frequency_hz
        return _built_in(self)._scaled(factor)._tuned(frequency_hz)

    def _scaled(self, factor: float) -> "Array":
        raise NotImplementedError

    def _tuned(self, frequency_hz: float) -> Self:
        object.__setattr__(self, "frequency_hz", float(frequency_hz))
        return self

    @classmethod
    def _from_metres(
        cls, make: Callable[[float], Self], size_m: float, frequency_hz: float | None, speed: float
    ) -> Self:
        """`make` is given the wavelength."""
        if frequency_hz is None and speed == SPEED_OF_LIGHT:
            raise ValueError("give frequency_hz for a radio wave, or speed for sound: 343 in air")
        speed = positive("speed", speed)
        tuned_hz = (
            speed / (2 * size_m or 1) if frequency_hz is None else positive("frequency_hz", frequency_hz)
        )
        array = make(speed / tuned_hz)._tuned(tuned_hz)
        object.__setattr__(array, "_is_untuned", frequency_hz is None)
        return array

    def _check_tuned(self) -> None:
        if self._is_untuned:
            raise ValueError(
                "the array has no frequency, so it takes only real samples across a band: "
                "give those with sample_rate_hz, or make it with frequency_hz"
            )

    @property
    def positions(self) -> NDArray[np.float64]:
        """Each sensor's (x, y) or (x, y, z), in wavelengths."""
        raise NotImplementedError

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> NDArray[np.complex128]:
        """The response to a unit plane wave from each direction, with the sensors on the last axis."""
        return self._response.steering(angle_deg, elevation_deg)

    @property
    def _response(self) -> Response:
        return Response(self.positions)

    def _calibration_std(self, angle_deg: float, phase_rate: float) -> float:
        """The error that a calibration leaves in a direction, whose unit is `phase_rate` radians of phase."""
        return 0.0


def checked_array(array: object) -> Array:
    """The same sensors as one of our own classes, which compare by value and so can be a cache's key.

    An array whose own `steering` is not what its positions give is refused.
    """
    if not isinstance(array, Array):
        raise ValueError(f"array must be a dsp.ULA, dsp.UCA or dsp.PlanarArray, not {type(array).__name__}")
    if type(array).steering is Array.steering:
        return _built_in(array)
    angles = np.arange(-179.0, 180.0, 2.0)
    ratio = array.steering(angles) / Array.steering(array, angles)
    # A factor that all sensors share, such as another phase reference, moves no estimate.
    if not np.allclose(ratio, ratio[:, :1], rtol=1e-6, atol=0):
        raise ValueError(
            f"{type(array).__name__} overrides steering() with a response that its positions do not give. "
            "Override positions instead, correct fixed gains with dsp.Conditioner, or use dsp.general"
        )
    return _built_in(array)


def _built_in(array: Array) -> Array:
    """A subclass may have positions of its own, whatever its parent's fields say."""
    if type(array) in (ULA, UCA, PlanarArray, UnevenLine) or isinstance(array, CoupledArray):
        return array
    points = _as_points("positions", array.positions)
    same: Array
    if not isinstance(array, ULA) or np.ptp(np.delete(points, 1, axis=1), axis=0).any():
        same = PlanarArray(points)
    elif np.allclose(np.diff(points[:, 1]), array.spacing, rtol=1e-9, atol=0):
        same = ULA(len(points), array.spacing)
    else:
        same = UnevenLine(points)
    return same if array.frequency_hz is None else same._tuned(array.frequency_hz)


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
        cls, sensors: int, spacing_m: float, frequency_hz: float | None = None, speed: float = SPEED_OF_LIGHT
    ) -> Self:
        size_m = positive("spacing_m", spacing_m)
        return cls._from_metres(lambda wave_m: cls(sensors, size_m / wave_m), size_m, frequency_hz, speed)

    def _scaled(self, factor: float) -> Array:
        return ULA(self.sensors, self.spacing * factor)

    @property
    def _response(self) -> Response:
        return Response(self.positions, line_step=self.spacing)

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
        cls, sensors: int, radius_m: float, frequency_hz: float | None = None, speed: float = SPEED_OF_LIGHT
    ) -> Self:
        size_m = positive("radius_m", radius_m)
        return cls._from_metres(lambda wave_m: cls(sensors, size_m / wave_m), size_m, frequency_hz, speed)

    def _scaled(self, factor: float) -> Array:
        return UCA(self.sensors, self.radius * factor)

    @property
    def positions(self) -> NDArray[np.float64]:
        angle = 2 * np.pi * np.arange(self.sensors) / self.sensors
        return self.radius * np.column_stack([np.cos(angle), -np.sin(angle)])


class PlanarArray(Array):
    """Sensors at any (x, y) or (x, y, z) positions, in wavelengths. Angles lie in (−180°, 180°]."""

    def __init__(self, positions: ArrayLike) -> None:
        points = _as_points("positions", positions)
        self.sensors = whole("the number of positions", len(points), 2, MAX_SENSORS)
        self._points = tuple(map(tuple, points.tolist()))
        if len(set(self._points)) < self.sensors:
            raise ValueError("positions must all differ: two sensors are at the same point")
        if not np.ptp(points[:, :2], axis=0).any():
            raise ValueError("positions are all above one point, so they cannot tell one angle from another")
        _check_size("the array's radius", np.linalg.norm(points - points.mean(axis=0), axis=1).max())

    @classmethod
    def from_metres(
        cls, positions_m: ArrayLike, frequency_hz: float | None = None, speed: float = SPEED_OF_LIGHT
    ) -> Self:
        points = _as_points("positions_m", positions_m)
        size_m = float(np.linalg.norm(points - points[:1], axis=1).max(initial=0))
        return cls._from_metres(lambda wave_m: cls(points / wave_m), size_m, frequency_hz, speed)

    def _scaled(self, factor: float) -> Array:
        return type(self)(self.positions * factor)

    @property
    def positions(self) -> NDArray[np.float64]:
        return np.array(self._points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanarArray) and type(other) is type(self) and self._points == other._points

    def __hash__(self) -> int:
        return hash(self._points)

    def __repr__(self) -> str:
        return f"PlanarArray({list(self._points)})"


class UnevenLine(PlanarArray):
    """Sensors anywhere along y, which face forward as a ULA's do. A ULA's subclass may be one."""

    @property
    def _response(self) -> Response:
        gaps = np.diff(np.sort(self.positions[:, 1]))
        fractions = [Fraction(gap / gaps.min()).limit_denominator(_FINEST_DIVISION) for gap in gaps]
        step = gaps.min() / math.lcm(*(each.denominator for each in fractions))
        return Response(self.positions, line_step=float(step))


class CoupledArray(Array):
    """An array whose sensors are not ideal: it hears `matrix` times what the `ideal` one would."""

    def __init__(self, ideal: Array, matrix: ArrayLike) -> None:
        self._ideal, self._matrix = checked_array(ideal), np.array(matrix, np.complex128)
        self.sensors, self.frequency_hz = ideal.sensors, ideal.frequency_hz
        if self._matrix.shape != (self.sensors, self.sensors) or not np.isfinite(self._matrix).all():
            raise ValueError(f"matrix must be {self.sensors} by {self.sensors} finite numbers")

    def _scaled(self, factor: float) -> Array:
        return CoupledArray(self._ideal._scaled(factor), self._matrix)

    @property
    def positions(self) -> NDArray[np.float64]:
        return self._ideal.positions

    @property
    def _response(self) -> Response:
        return Response(self.positions, self._matrix, self._ideal._response.line_step)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CoupledArray) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return self._ideal, self._matrix.tobytes()


@dataclass(frozen=True)
class SupposedDipoles(Array):
    """An array whose coupling is unknown, with the coupling that antennas usually have."""

    stated: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "sensors", self.stated.sensors)

    @property
    def positions(self) -> NDArray[np.float64]:
        return self.stated.positions

    @property
    def _response(self) -> Response:
        stated = self.stated._response
        return Response(self.positions, stated.with_coupling(USUAL_STRENGTH), stated.line_step)

    def _calibration_std(self, angle_deg: float, phase_rate: float) -> float:
        return self.stated._calibration_std(angle_deg, phase_rate)


def stated(array: Array) -> Array:
    """The array as the user gave it."""
    return array.stated if isinstance(array, SupposedDipoles) else array


def _check_size(name: str, wavelengths: float) -> None:
    if not MIN_SIZE <= wavelengths <= MAX_SIZE:
        raise ValueError(
            f"{name} is {wavelengths:.4g} wavelengths, outside the limits of {MIN_SIZE:g} to "
            f"{MAX_SIZE:g}: check its unit, the frequency and the wave speed"
        )


def _as_points(name: str, positions: ArrayLike) -> NDArray[np.float64]:
    try:
        points = np.asarray(positions)
    except ValueError:
        points = np.empty(0)
    if (
        points.dtype.kind not in "iuf"
        or points.shape[1:] not in ((2,), (3,))
        or not np.isfinite(points).all()
    ):
        raise ValueError(f"{name} must be one finite (x, y) pair for each sensor, or one (x, y, z) for each")
    return points.astype(np.float64)
