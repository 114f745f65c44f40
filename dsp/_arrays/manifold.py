"""The array manifold: all of a response's steering vectors within a sector, and the search over them.

The search runs over a `direction`: sin θ on a line, and θ in radians on other arrays. MSEs and intervals in
sin θ favour no direction, and stay sound near endfire.

Distances between directions are in radians of phase: the RMS change in phase between two sensors. So a
threshold means the same on any array. A beam is about two of those wide.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._angles import Z95, wrapped
from dsp._arrays.geometry import Array, Interval
from dsp._kernels.newton import Limits, maximise
from dsp._kernels.peak import Peaks, find_lobes, find_peaks
from dsp._kernels.response import Coordinates, Paths, Waves, misfits, respond, separations, trace_paths

SAME_SOURCE = 0.3  # Radians of phase. Halved, a keyed source beside a faint one is more often listed twice.
OTHER_LOBE = 1.0  # Radians of phase, which is half a beam. Halved, a source's own lobe is called an alias.
MERGED = 1e-3  # Of a steering vector's power. With less outside the others' span, it only fits their slope.
LONGEST_STEP = 0.5  # Radians of phase, a quarter of a beam. It keeps a Newton step on its own lobe.
SETTLED = 1e-3  # Radians of phase. An iteration that moves a direction by less is over.
GRID_STEP = 0.35  # Radians of phase. Such a grid misses a lobe's top by 3% at most.

_FEWEST_GRID_POINTS = 16  # For an array so small that its beam spans every direction.
_CONTENDING_LOBE = 1 - GRID_STEP**2  # Of the highest lobe on the grid: four times what that can miss.
_FINE_STEPS = 12  # MUSIC's peaks can be this much closer together than a beam's.
_LAST_STEP = 1e-5  # Radians of phase. The error after a Newton step is about its square.
_SAME_PEAK = 0.02  # Radians of phase. Two searches that end nearer than this have found one maximum.
_ALIAS_LIKENESS = 0.995  # |aᴴb|/p. Phase errors of 6° would change a wave as much.
_LOBE_LIKENESS = 0.95  # A grid point this like a wave may lie on the lobe of an alias.
_PAST_ENDFIRE = 0.1  # In sin θ: the furthest that noise is taken to have pushed an alias out of sight.
_SQUARE_DEGREES = math.degrees(1) ** 2


class Manifold:
    """Its directions run from `low` to `high`. Several of them are an array of (source, coordinate)."""

    coordinates = 1
    """How many numbers make a direction."""
    _miss = 0.01  # Of a lobe's height: ten times the most by which its grid misses the top.
    sector_deg: Interval | None = None
    span_deg: Interval
    """All the angles that the array can report."""

    def __init__(self, array: Array, coordinates: Coordinates, low: float, high: float, period: float):
        self.array, self.response, self.sensors = array, array._response, array.sensors
        self.model, self.is_line = self.response.model(coordinates), coordinates == Coordinates.SINE
        self.low, self.high = low, high
        self.period = period
        """Directions this far apart are the same, and the search spans them all. 0 if it has ends."""
        axes = self.response.axes[1:2] if self.is_line else self.response.axes[:2]
        self.phase_rate = math.sqrt(2 * (axes**2).sum() / (len(axes) * (self.sensors - 1)))
        """Radians of phase in a unit of direction."""
        phase_span = (high - low) * self.phase_rate
        self.looks = 1 + phase_span / math.tau
        """How many independent beams the search amounts to, by Rice's count of level crossings."""
        self.grid = np.linspace(low, high, max(_FEWEST_GRID_POINTS, math.ceil(phase_span / GRID_STEP) + 1))
        self.grid_steering = self.steering(self.grid)
        self._table = as_table(self.grid_steering)
        self.limits = self._limits([-math.inf if period else low], [math.inf if period else high])

    def _limits(self, low: list[float], high: list[float]) -> Limits:
        longest, last = LONGEST_STEP / max(self.phase_rate, 1.0), _LAST_STEP / self.phase_rate
        return Limits(np.array(low, np.float64), np.array(high, np.float64), longest, last, MERGED)

    @property
    def azimuth(self) -> "Manifold":
        """The manifold that turns a direction's first coordinate into an angle."""
        return self

    @cached_property
    def diffuse_shapes(self) -> NDArray[np.complex128]:
        """The response's two kinds of diffuse noise, at unit power, less white noise of that power."""
        shapes = self.response.diffuse()
        return shapes / np.einsum("kii->k", shapes)[:, None, None] * self.sensors - np.eye(self.sensors)

    def waves(self, directions: ArrayLike) -> Waves:
        return respond(self.model, self._listed(directions))

    def wave(self, direction: ArrayLike) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """One direction's steering vector, and its slope in azimuth."""
        steering, slopes, _ = self.waves(direction)
        return steering[0], slopes[0, 0]

    def paths(self, directions: ArrayLike) -> Paths:
        return trace_paths(self.model, self._listed(directions))

    def misfits(self, directions: ArrayLike, front: NDArray[np.complex128]) -> list[float]:
        """The share of a wavefront's power that each direction's plane wave leaves."""
        return list(misfits(self.model, self._listed(directions), front).tolist())

    def separations(self, directions: ArrayLike, other: "Manifold", its: ArrayLike) -> list[float]:
        """In radians of phase, from one direction on the `other` manifold of this array."""
        own, coordinates = np.asarray(its).item, other.model.coordinates
        return list(separations(self.model, self._listed(directions), coordinates, own(0), own(-1)).tolist())

    def steering(self, directions: ArrayLike) -> NDArray[np.complex128]:
        """A, as (sensor, source)."""
        return np.ascontiguousarray(self.waves(directions).steering.T)

    def _listed(self, directions: ArrayLike) -> NDArray[np.float64]:
        """A copy, as the kernels take them."""
        return np.array(directions, np.float64, order="C").reshape(-1, self.coordinates)

    def peaks(self, covariances: NDArray[np.complex128]) -> Peaks:
        """The highest peak of each beam aᴴCa."""
        return find_peaks(covariances, self.model, self.grid, self._table, self.period > 0, _CONTENDING_LOBE)

    @cached_property
    def _lobe_grid(self) -> tuple[NDArray[np.float64], NDArray[np.float64], int]:
        """Its directions, their table, and how many share each azimuth."""
        fine = np.linspace(self.low, self.high, _FINE_STEPS * len(self.grid), endpoint=not self.period)
        return fine[:, None], as_table(self.steering(fine)), 1

    def lobes(
        self, matrix: NDArray[np.complex128], count: int, floor: float = -math.inf, miss: float = math.inf
    ) -> NDArray[np.float64]:
        """A grid's `count` highest lobes of aᴴ·matrix·a over `floor`, and up to two within `miss` of them."""
        grid, table, rings = self._lobe_grid
        return grid.take(find_lobes(matrix, table, rings, self.period > 0, count, floor, miss), axis=0)

    def local_maxima(self, matrix: NDArray[np.complex128], lobes: NDArray[np.float64]) -> NDArray[np.float64]:
        """The peaks of those lobes, each once and the highest first."""
        peaks: list[NDArray[np.float64]] = []
        for (peak,) in self._refined(matrix, lobes):
            if all(self.separation(peak, other) > _SAME_PEAK for other in peaks):
                peaks.append(peak)
        return self.confine(self._listed(peaks))

    def highest_peaks(self, matrix: NDArray[np.complex128], count: int) -> NDArray[np.float64]:
        """The directions of up to `count` of the highest peaks of aᴴ·matrix·a, however close together.

        The matrix's eigenvalues must lie within 1 of each other.
        """
        return self.local_maxima(matrix, self.lobes(matrix, count, miss=self._miss * self.sensors))[:count]

    def refine(self, covariance: NDArray[np.complex128], *starts: ArrayLike) -> NDArray[np.float64]:
        """The directions of the highest peak of tr(P·C) that Newton's method finds from the `starts`."""
        return self.confine(self._refined(covariance, starts)[0])

    def _refined(self, covariance: NDArray[np.complex128], starts: Any) -> list[NDArray[np.float64]]:
        """Where each start leads, the highest first."""
        ends, matrix = list(map(self._listed, starts)), np.ascontiguousarray(covariance)[None]
        heights = [maximise(matrix, self.model, self.limits, each) for each in ends]
        return [ends[k] for k in sorted(range(len(ends)), key=lambda k: -heights[k])]

    def confine(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        return directions if self.period else np.minimum(np.maximum(directions, self.low), self.high)

    def is_same_source(self, first: Any, second: Any) -> bool:
        """Whether two estimates of a direction are near enough to be of one source."""
        return self.separation(first, second) <= SAME_SOURCE

    def separation(self, first: Any, second: Any) -> float:
        """In radians of phase."""
        return abs(self.difference(np.asarray(first).item(0), np.asarray(second).item(0))) * self.phase_rate

    def difference(self, first: Any, second: Any) -> Any:
        """first − second, the short way round. They may be arrays."""
        half = self.period / 2
        return (first - second + half) % self.period - half if half else first - second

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

    def widened_deg(self, angle: float, interval: Interval, std_deg: float) -> Interval:
        """The 95% interval about `angle`, with a further error added."""
        return self.clip_deg(angle, *(math.hypot(end - angle, Z95 * std_deg) for end in interval))

    def __reduce__(self) -> tuple[object, ...]:
        return manifold_for, (self.array, self.sector_deg)


class _Line(Manifold):
    span_deg: Interval = (-90.0, 90.0)

    def __init__(self, array: Array, sector_deg: Interval | None) -> None:
        start, end = sector_deg or self.span_deg
        low, high = sorted((math.sin(math.radians(start)), math.sin(math.radians(end))))
        self._repeat = 1 / (array._response.line_step or math.nan)
        repeats = high - low >= self._repeat
        if repeats:  # Search the one period that lies nearest to boresight.
            low = min(max(-self._repeat / 2, low), high - self._repeat)
            high = low + self._repeat
        super().__init__(array, Coordinates.SINE, low, high, self._repeat if repeats else 0.0)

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
        # 1/cos²θ has no bound at endfire, where the error cannot exceed the interval's far end.
        reach = math.acos(max(min(abs(direction), 1.0) - Z95 * math.sqrt(variance), -1.0))
        return min(variance / max(1 - direction**2, 1e-300), reach**2) * _SQUARE_DEGREES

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
        low, high = math.radians(start), math.radians(start) + math.radians(width or 360)
        super().__init__(array, Coordinates.AZIMUTH, low, high, 0.0 if width else math.tau)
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


def as_table(steering: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Steering vectors as the kernels scan them."""
    return np.array([steering.real, steering.imag], order="C")


def _is_lobe(likeness: NDArray[np.float64]) -> NDArray[np.bool_]:
    before, after = np.roll(likeness, 1, axis=-1), np.roll(likeness, -1, axis=-1)
    return (likeness > _LOBE_LIKENESS) & (likeness > before) & (likeness >= after)


def _kind(array: Array, sector_deg: Interval | None) -> Any:
    """A line is searched in sin θ, unless its sector reaches round an end of it."""
    if array._response.line_step is None:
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
