"""The manifold of azimuth and elevation together.

A direction is (θ, q). On a flat array q = cos ε, in which the phases are linear, so intervals stay sound at
the horizon as a ULA's do at endfire. On an array with height, q is the elevation ε itself, in radians.
"""

import math
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, Interval, SupposedDipoles, stated
from dsp._arrays.manifold import GRID_STEP, Manifold, as_table, manifold_for
from dsp._kernels.peak import Peaks
from dsp._kernels.response import Coordinates

_Search = TypeVar("_Search", bound=Manifold)

MAX_GRID_VALUES = 2**21  # Directions times sensors. It allows eight sensors on a radius of 12 wavelengths.

_NEGLIGIBLE = 0.02  # Radians, RMS. An array with less extent along an axis has none.
_PAST_HORIZON = 1.15  # Noise may push cos ε this far, and cutting it off at 1 would bias the azimuth.
_FEWEST_RINGS, _FINE_RINGS = 6, 4


class Sky(Manifold):
    coordinates = 2
    _miss = 0.25  # Its grid is coarse, and a top may lie past the horizon.

    def __init__(self, level: Manifold) -> None:
        self._level, self.array, self.sensors = level, level.array, level.sensors
        self.sector_deg, self.period = level.sector_deg, level.period
        self.response, self.is_line = level.response, False
        height = float(self.response.axes[2].std())
        self.is_flat = height < _NEGLIGIBLE
        self.model = self.response.model(Coordinates.FLAT if self.is_flat else Coordinates.SOLID)
        self.phase_rate = max(level.phase_rate, math.sqrt(2) * height)
        low, high = (0.0, 1.0) if self.is_flat else (-math.pi / 2, math.pi / 2)
        count = max(math.ceil((high - low) * self.phase_rate / GRID_STEP), _FEWEST_RINGS)
        rings = low + (high - low) * (np.arange(count) + 0.5) / count
        self._upright = np.linspace((0, low), (0, high), _FINE_RINGS * count)
        azimuths = level.grid[:-1] if level.period else level.grid
        if len(azimuths) * count * self.sensors > MAX_GRID_VALUES:
            raise ValueError("the array is too many wavelengths across to search in elevation")
        # Where the azimuth is free, q may pass the zenith, and `confine` then turns the direction round.
        ends = [-_PAST_HORIZON if level.period else 0.0, _PAST_HORIZON] if self.is_flat else [low, high]
        least, most = (-np.pi, np.pi) if level.period and not self.is_flat else ends
        self.limits = self._limits([*level.limits.low, least], [*level.limits.high, most])
        grid = np.stack(np.meshgrid(azimuths, rings, indexing="ij"), axis=-1)
        self.grid = grid.reshape(-1, 2)
        self.grid_steering = self.steering(self.grid)
        self._lobe_grid = self.grid, as_table(self.grid_steering), count
        self.looks = (1 + len(azimuths) * GRID_STEP / math.tau) * (1 + count * GRID_STEP)

    @property
    def azimuth(self) -> Manifold:
        return self._level

    def above(self, azimuth: float) -> NDArray[np.float64]:
        """Directions at one azimuth, so close together that a wave between two is nearly that of either."""
        directions = self._upright.copy()
        directions[:, 0] = azimuth
        return directions

    def confine(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        low, high = (0.0, _PAST_HORIZON) if self.is_flat else (-math.pi / 2, math.pi / 2)
        confined = directions.copy()
        confined[:, 0] = self._level.confine(directions[:, 0])
        for k, (azimuth, q) in enumerate(confined.tolist()):
            if self.period and (q < 0 if self.is_flat else abs(q) > high):
                # Past the zenith, it comes down the other side.
                azimuth, q = azimuth + math.pi, (0 if self.is_flat else math.copysign(math.pi, q)) - q
            confined[k] = azimuth, min(max(q, low), high)
        return confined

    def in_sight(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The directions, with any that lie past the horizon brought back to it."""
        return np.minimum(directions, [np.inf, 1.0]) if self.is_flat else directions

    def separation(self, first: Any, second: Any) -> float:
        return self.separations(first, self, second)[0]

    def peaks(self, covariances: NDArray[np.complex128]) -> Peaks:
        """Without their curvatures, which only the one-angle kernels use."""
        directions = np.concatenate([self.refine(each, *self.lobes(each, 1)) for each in covariances])
        a, slopes, _ = self.waves(directions)
        excesses = np.einsum("ki,kij,kj->k", a.conj(), covariances, a) - np.einsum("kii->k", covariances)
        return Peaks(directions, excesses.real, np.zeros(len(a)), a, slopes[:, 0].copy())

    def elevation_deg(self, q: float) -> float:
        if self.is_flat:
            return math.degrees(math.acos(min(max(q, 0.0), 1.0)))
        return min(max(math.degrees(q), -90.0), 90.0)

    def elevation_interval_deg(self, q: float, half_width: float) -> Interval:
        low, high = sorted((self.elevation_deg(q - half_width), self.elevation_deg(q + half_width)))
        return low, high

    def __reduce__(self) -> tuple[object, ...]:
        return sky_for, (self.array, self.sector_deg)


@lru_cache(maxsize=64)
def sky_for(array: Array, sector_deg: Interval | None) -> Sky:
    """Raise ValueError for an array that cannot measure elevation."""
    extents = np.linalg.svd(array._response.axes, compute_uv=False)
    if array.sensors < 3 or extents[1] < min(
        _NEGLIGIBLE * math.sqrt(array.sensors), _NEGLIGIBLE * extents[0]
    ):
        raise ValueError("elevation needs sensors that are not all on one line")
    return Sky(manifold_for(array, sector_deg))


@lru_cache(maxsize=256)
def with_dipoles(manifold: _Search) -> _Search:
    """The same search, with the coupling that antennas usually have."""
    kind = sky_for if isinstance(manifold, Sky) else manifold_for
    return cast(_Search, kind(SupposedDipoles(stated(manifold.array)), manifold.sector_deg))


@lru_cache(maxsize=64)
def sky_if_any(array: Array, sector_deg: Interval | None) -> Sky | None:
    try:
        return sky_for(array, sector_deg)
    except ValueError:
        return None
