"""The fit of one frequency's bearings, on the ellipsoid or on flat ground."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsp._fixes.locate import Location, locate
from service.block import Position
from service.locating.bearing import Bearing
from service.locating.geodesy import RADIUS_M, distance_m, flattened, reached, roughly_flat

_FLAT_M = 50_000.0  # Within this of its centre, the plane bends no bearing by more than 0.002°.
_SETTLED = 1e-4  # Of the stations' distance: the plane is centred on the fix.
_MAX_MOVES = 8
_FARTHEST_M = RADIUS_M * math.pi / 2  # Beyond a quarter of the way round, lines that part meet again.


class Solved(NamedTuple):
    position: Position | None
    location: Location
    """Its ellipse is turned to north at the position."""


def solve(bearings: Sequence[Bearing], is_flat: bool) -> list[Solved]:
    positions = [each.position for each in bearings]
    if is_flat:
        found = _locate(bearings, np.array(positions) @ [1, 1j], np.zeros(len(bearings)))
        return [Solved((each.north_m, each.east_m) if each.ellipse95 else None, each) for each in found]
    rough = roughly_flat(positions, positions[-1])
    centre = positions[abs(rough - np.median(rough.real) - 1j * np.median(rough.imag)).argmin()]
    origins, turns = flattened(centre, positions)
    solved = [_settled(bearings, centre, origins, each) for each in _locate(bearings, origins, turns)]
    return [each for each in solved if each.position] or solved[:1]


def _settled(bearings: Sequence[Bearing], centre: Position, origins: np.ndarray, found: Location) -> Solved:
    """Fit again in a plane about the fix, until that changes nothing."""
    start = centre
    for _ in range(_MAX_MOVES):
        point, spread = complex(found.north_m, found.east_m), abs(origins).max()
        if max(spread, abs(point) if found.ellipse95 else 0) < _FLAT_M or abs(point) < _SETTLED * spread:
            break
        centre = reached(centre, point * min(1, RADIUS_M / 2 / abs(point)))[0]
        origins, turns = flattened(centre, [each.position for each in bearings])
        found = max(_locate(bearings, origins, turns), key=lambda each: (each.used & found.used).sum())
    if found.ellipse95 is None:
        return Solved(None, found)
    point = complex(found.north_m, found.east_m)
    position, turn = reached(centre, point)
    is_lost = abs(point) > max(_FLAT_M, found.ellipse95[1])
    if is_lost or (centre != start and distance_m(start, position) > _FARTHEST_M):
        return Solved(None, replace(found, ellipse95=None, warning_codes=("no_range",)))
    major_m, minor_m, orientation_deg = found.ellipse95
    return Solved(position, replace(found, ellipse95=(major_m, minor_m, (orientation_deg + turn) % 180)))


def _locate(bearings: Sequence[Bearing], origins: np.ndarray, turns: np.ndarray) -> list[Location]:
    tracks: dict[int | str, int] = {}
    return locate(
        origins.imag,
        origins.real,
        turns + [each.bearing_deg for each in bearings],
        [each.std_deg or math.nan for each in bearings],
        station=[each.station for each in bearings],
        track=[-1 if each.track is None else tracks.setdefault(each.track, len(tracks)) for each in bearings],
        strongest=[each.is_strongest for each in bearings],
        aoa_deg=[each.aoa_deg or 0.0 for each in bearings],
        noise_std_deg=[each.noise_std_deg or math.nan for each in bearings],
    )
