"""An array and a sector, as the search sees them.

The search runs over a `direction`: sin θ on a ULA, and θ in radians on other arrays. Ranking and
intervals in sin θ favour no direction, and stay sound near endfire.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import j0

from dsp._angles import Z95, wrapped
from dsp._arrays.geometry import ULA, Array, Interval, UnevenLine, phase_axes
from dsp._kernels.climbing import LEVEL, Space, climb, respond
from dsp._kernels.peak import Peaks, find_lobes, find_peaks

GRID_PHASE_STEP = 0.35  # Radians of RMS phase across the array between grid points.
_FEWEST_GRID_POINTS = 16
_FINE_STEPS = 12  # MUSIC's peaks can be this much closer together than a beam's.
FALSE_ALARMS = 0.001  # The design rate of detections in noise alone, for each window.
_ALIAS_LIKENESS = 0.995  # |aᴴb|/p. Phase errors of 6° would change a wave as much.
_LOBE_LIKENESS = 0.95  # A grid point this like a wave may lie on the lobe of an alias.
_PAST_ENDFIRE = 0.1  # In sin θ: the furthest that noise is taken to have pushed an alias out of sight.
_SAME_PEAK = 1e-4  # Of |aᴴb|/p. Two climbs that end with less between them have reached one peak.
_FAR_FROM_ENDFIRE = 0.1  # With cos²θ over this and the variance under it, a line's MSE needs no bound.
_SQUARE_DEGREES = math.degrees(1) ** 2
_SAME_LOBE = 0.5  # Radians of phase. Further apart, two such directions are aliases.


class Manifold:
    """The steering vectors to search, with directions from `low` to `high`."""

    coordinates = 1
    """How many numbers make a direction. Several directions are an array of (source, coordinate)."""
    sector_deg: Interval | None = None
    span_deg: Interval
    """All the angles that the array can report."""

    def __init__(self, array: Array, axes: NDArray[np.float64], low: float, high: float, period: float):
        self.array, self.sensors = array, array.sensors
        self.axes = np.ascontiguousarray(axes - axes.mean(axis=1, keepdims=True))
        self.low, self.high = low, high
        self.period = period
        """Directions this far apart are the same, and the search spans them all. 0 if it has ends."""
        self.phase_rate = math.sqrt(2 * (self.axes**2).sum() / (len(axes) * (self.sensors - 1)))
        """The RMS rate of change of the phase between two sensors."""
        phase_span = (high - low) * self.phase_rate
        self.grid = np.linspace(
            low, high, max(_FEWEST_GRID_POINTS, math.ceil(phase_span / GRID_PHASE_STEP) + 1)
        )
        limits = np.array([[-math.inf, math.inf] if period else [low, high]])
        self.space = Space(self.axes, np.zeros(self.sensors), LEVEL, limits, self.phase_rate)
        self.grid_steering = self.steering(self.grid)
        self._search = self.axes, self.grid, as_table(self.grid_steering), period
        # Rice's count of level crossings gives the independent looks in angle; the search in ω adds more.
        self.threshold = math.log(2 * (1 + phase_span / (2 * math.pi)) / FALSE_ALARMS)
        """The evidence that counts as a detection."""

    @property
    def azimuth(self) -> "Manifold":
        """The manifold that turns a direction's first coordinate into an angle."""
        return self

    @cached_property
    def backgrounds(self) -> NDArray[np.float64]:
        """The array's `background_shapes`, less the diagonal."""
        return background_shapes(self.array) - np.eye(self.sensors)

    def phases(self, direction: ArrayLike) -> NDArray[np.float64]:
        """One wave's, not wrapped. A sinusoid in θ is minus its own second derivative."""
        rows = self.waves(direction)[0]
        return rows[2] * direction if len(self.axes) == 1 else -rows[3]

    def waves(self, directions: ArrayLike) -> NDArray[np.float64]:
        """The rows of `respond` for each direction."""
        listed = np.array(directions, np.float64, order="C").reshape(-1, self.coordinates)
        return respond(*self.space[:3], listed)

    def steering(self, directions: ArrayLike) -> NDArray[np.complex128]:
        """(sensor, source), with phases relative to the array's centre."""
        rows = self.waves(directions).transpose(1, 2, 0)
        return np.ascontiguousarray(rows[0] + 1j * rows[1])

    def peaks(self, covariances: NDArray[np.complex128]) -> Peaks:
        return find_peaks(covariances, *self._search)

    @cached_property
    def _lobe_grid(self) -> tuple[NDArray[np.float64], NDArray[np.float64], int]:
        """Its directions, their table, and how many share each azimuth."""
        fine = np.linspace(self.low, self.high, _FINE_STEPS * len(self.grid), endpoint=not self.period)
        return fine[:, None], as_table(self.steering(fine)), 1

    def lobes(
        self, matrix: NDArray[np.complex128], count: int, floor: float = -math.inf
    ) -> NDArray[np.float64]:
        """A grid's highest lobes of aᴴ·matrix·a over `floor`: `count` and two more, as it misses tops."""
        grid, table, rings = self._lobe_grid
        return grid.take(find_lobes(matrix, table, rings, self.period > 0, count + 2, floor), axis=0)

    def summits(self, matrix: NDArray[np.complex128], lobes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The peaks of those lobes, each once and the highest first."""
        peaks: list[list[float]] = []
        heights = climb(matrix[None], self.space, ends := lobes[:, None].copy())
        for peak in ends[(-heights).argsort(kind="stable"), 0].tolist():
            if not any(self._is_one_peak(peak, other) for other in peaks):
                peaks.append(peak)
        return self.confine(np.array(peaks).reshape(lobes[: len(peaks)].shape))

    def _is_one_peak(self, first: list[float], second: list[float]) -> bool:
        gaps = math.sin((first[0] - second[0]) / 2), first[-1] - second[-1]
        if max(map(abs, gaps[: self.coordinates])) * self.phase_rate >= _SAME_LOBE:
            return False
        return bool(abs(np.vdot(*self.steering([first, second]).T)) > (1 - _SAME_PEAK) * self.sensors)

    def highest_peaks(self, matrix: NDArray[np.complex128], count: int) -> NDArray[np.float64]:
        """The directions of up to `count` of the highest peaks of aᴴ·matrix·a, however close together."""
        return self.summits(matrix, self.lobes(matrix, count))[:count]

    def climb(self, covariance: NDArray[np.complex128], *starts: ArrayLike) -> NDArray[np.float64]:
        """The directions of the highest peak of tr(P·C) that is uphill of one of the `starts`."""
        ends = np.array(starts, np.float64, order="C").reshape(len(starts), -1, self.coordinates)
        return self.confine(ends[climb(np.ascontiguousarray(covariance)[None], self.space, ends).argmax()])

    def confine(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        return directions if self.period else np.minimum(np.maximum(directions, self.low), self.high)

    def separation(self, first: Any, second: Any) -> float:
        """The RMS phase across the array between two directions, in radians."""
        return abs(self.difference(np.asarray(first).item(0), np.asarray(second).item(0))) * self.phase_rate

    def difference(self, first: float, second: float) -> float:
        """first − second, the short way round."""
        return math.remainder(first - second, self.period) if self.period else first - second

    def wrap(self, direction: float) -> float:
        inside = self.low <= direction <= self.high or not self.period
        return direction if inside else self.low + (direction - self.low) % self.period

    def at_edge(self, direction: float) -> bool:
        margin = 1e-6 * (self.high - self.low)
        return not self.period and not self.low + margin < direction < self.high - margin

    def resolve(self, direction: float, half_width: float) -> tuple[float, tuple[float, ...]]:
        """The direction to report, of those that look the same, and the others' angles in degrees."""
        raise NotImplementedError

    def angle_deg(self, direction: float) -> float:
        raise NotImplementedError

    def mse_deg2(self, direction: float, variance: float) -> float:
        raise NotImplementedError

    def interval_deg(self, direction: float, half_width: float) -> Interval:
        raise NotImplementedError

    def clip_deg(self, angle: float, below: float, above: float) -> Interval:
        """The interval that reaches so far to each side of `angle`, as far as the array allows."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[object, ...]:
        return manifold_for, (self.array, self.sector_deg)


class _Line(Manifold):
    span_deg: Interval = (-90.0, 90.0)

    def __init__(self, array: ULA | UnevenLine, sector_deg: Interval | None) -> None:
        start, end = sector_deg or self.span_deg
        low, high = sorted((math.sin(math.radians(start)), math.sin(math.radians(end))))
        self._repeat = 1 / array.spacing
        repeats = high - low >= self._repeat
        if repeats:  # Search the one period that lies nearest to boresight.
            low = min(max(-self._repeat / 2, low), high - self._repeat)
            high = low + self._repeat
        axes = phase_axes(array)[1:2]
        super().__init__(array, axes, low, high, self._repeat if repeats else 0.0)

    def resolve(self, direction: float, half_width: float) -> tuple[float, tuple[float, ...]]:
        # An alias that noise may have pushed just past endfire still counts.
        direction = self.wrap(direction)
        if abs(direction) + 1 + _PAST_ENDFIRE < self._repeat:
            return direction, ()
        reach = 1 + min(2 * half_width, _PAST_ENDFIRE)
        first = math.ceil((-reach - direction) / self._repeat)
        last = math.floor((reach - direction) / self._repeat)
        return direction, tuple(
            self.angle_deg(direction + k * self._repeat) for k in range(first, last + 1) if k
        )

    def angle_deg(self, direction: float) -> float:
        return math.degrees(math.asin(direction)) if -1 < direction < 1 else math.copysign(90.0, direction)

    def mse_deg2(self, direction: float, variance: float) -> float:
        if (cos2 := 1 - direction * direction) > _FAR_FROM_ENDFIRE > variance:
            return variance / cos2 * _SQUARE_DEGREES
        # 1/cos²θ has no bound at endfire, where the error cannot exceed the interval's far end.
        reach = math.acos(max(min(abs(direction), 1.0) - Z95 * math.sqrt(variance), -1.0))
        return min(variance / max(cos2, 1e-300), reach**2) * _SQUARE_DEGREES

    def interval_deg(self, direction: float, half_width: float) -> Interval:
        return self.angle_deg(direction - half_width), self.angle_deg(direction + half_width)

    def clip_deg(self, angle: float, below: float, above: float) -> Interval:
        return max(angle - below, -90.0), min(angle + above, 90.0)


class _LineBehind(_Line):
    """A line whose sector lies behind it. It reports the mirror image of each angle."""

    span_deg = (-180.0, 180.0)

    def angle_deg(self, direction: float) -> float:
        return 180 - super().angle_deg(direction) % 360

    def interval_deg(self, direction: float, half_width: float) -> Interval:
        high, low, front = (_Line.angle_deg(self, direction + side * half_width) for side in (-1, 1, 0))
        angle = self.angle_deg(direction)
        return angle - (low - front), angle + (front - high)

    def clip_deg(self, angle: float, below: float, above: float) -> Interval:
        return angle - min(below, (angle - 90) % 360), angle + min(above, (270 - angle) % 360)


class _Plane(Manifold):
    span_deg = (-180.0, 180.0)
    _compass: Manifold

    def __init__(self, array: Array, sector_deg: Interval | None) -> None:
        start, end = sector_deg or self.span_deg
        width = (end - start) % 360
        low, axes = math.radians(start), phase_axes(array)[:2]
        super().__init__(array, axes, low, low + math.radians(width or 360), 0.0 if width else 2 * math.pi)
        self._compass = self if sector_deg is None else _Plane(array, None)
        self._may_alias = self._has_lookalikes()

    def _has_lookalikes(self) -> bool:
        """Whether any grid direction has a second lobe that nears its main one."""
        steering = self._compass.grid_steering[:, :-1]
        for first in range(0, steering.shape[1], 64):
            likeness = abs(steering[:, first : first + 64].conj().T @ steering) / self.sensors
            if (_is_lobe(likeness).sum(axis=1) > 1).any():
                return True
        return False

    def _lookalikes(self, direction: float) -> dict[float, float]:
        """Other directions with nearly the same steering vector, and |aᴴb|/p for each."""
        compass, wave = self._compass, self.steering([direction]).conj()[:, 0]
        spacing = compass.grid[1] - compass.grid[0]
        found = {}
        for lobe in compass.grid[:-1][_is_lobe(abs(wave @ compass.grid_steering[:, :-1]) / self.sensors)]:
            for scale in 8.0 ** -np.arange(7):
                nearby = lobe + spacing * scale * np.linspace(-1, 1, 17)
                likeness = abs(wave @ self.steering(nearby)) / self.sensors
                lobe = nearby[likeness.argmax()]
            if (
                likeness.max() > _ALIAS_LIKENESS
                and abs(math.remainder(lobe - direction, math.tau)) > spacing / 8
            ):
                found[float(lobe)] = float(likeness.max())
        return found

    def resolve(self, direction: float, half_width: float) -> tuple[float, tuple[float, ...]]:
        if not self._may_alias:
            return direction, ()
        others = self._lookalikes(direction)
        twins = [
            other
            for other, likeness in others.items()
            if likeness > 1 - 1e-9 and (other - self.low) % math.tau <= self.high - self.low
        ]
        nearest = min([direction, *twins], key=lambda other: abs(self.angle_deg(other)))
        aliases = sorted(self.angle_deg(other) for other in [direction, *others] if other != nearest)
        return self.low + (nearest - self.low) % math.tau if twins else direction, tuple(aliases)

    def angle_deg(self, direction: float) -> float:
        return wrapped(math.degrees(direction))

    def mse_deg2(self, direction: float, variance: float) -> float:
        return min(variance, math.pi**2) * _SQUARE_DEGREES

    def interval_deg(self, direction: float, half_width: float) -> Interval:
        return self.clip_deg(self.angle_deg(direction), math.degrees(half_width), math.degrees(half_width))

    def clip_deg(self, angle: float, below: float, above: float) -> Interval:
        return angle - min(below, 180.0), angle + min(above, 180.0)


def background_shapes(array: Array, ratios: ArrayLike = 1.0) -> NDArray[np.float64]:
    """The covariances of noise from all round the horizon and from the whole sky, for each frequency.

    `ratios` are the frequencies over the array's own.
    """
    axes, scales = phase_axes(array), np.asarray(ratios)[..., None, None]
    gaps = axes[:, :, None] - axes[:, None, :]
    horizon, sky = np.hypot(*gaps[:2]), np.linalg.norm(gaps, axis=0)
    return np.stack([j0(scales * horizon), np.sinc(scales * sky / np.pi)], axis=-3)


def as_table(steering: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Steering vectors as the kernels scan them."""
    return np.array([steering.real, steering.imag], order="C")


def _is_lobe(likeness: NDArray[np.float64]) -> NDArray[np.bool_]:
    before, after = np.roll(likeness, 1, axis=-1), np.roll(likeness, -1, axis=-1)
    return (likeness > _LOBE_LIKENESS) & (likeness > before) & (likeness >= after)


def _kind(array: Array, sector_deg: Interval | None) -> Any:
    """A ULA is searched in sin θ, unless its sector reaches round an end of it."""
    if not isinstance(array, ULA | UnevenLine):
        return _Plane
    start, end = sector_deg or _Line.span_deg
    if -90 < end < start < 90:
        raise ValueError(
            f"a ULA's sector_deg must rise, not run from {start:g} to {end:g}; behind it is 90 to -90"
        )
    width = (end - start) % 360 or 360
    if (start + 90) % 360 + width <= 180:
        return _Line
    return _LineBehind if (start - 90) % 360 + width <= 180 else _Plane


@lru_cache(maxsize=2048)
def manifold_for(array: Array, sector_deg: Interval | None) -> Manifold:
    manifold = _kind(array, sector_deg)(array, sector_deg)
    manifold.sector_deg = sector_deg
    return manifold
