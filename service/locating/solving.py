"""The fit of one frequency's bearings, on the ellipsoid or on flat ground."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsp._fixes.locate import locate
from dsp._fixes.location import Location
from service.block import Position
from service.locating.bearing import Bearing
from service.locating.geodesy import FLAT_M, RADIUS_M, distance_m, flattened, reached, roughly_flat

_SETTLED = 1e-4  # Of the stations' distance: the plane is centred on the fix.
_MAX_MOVES = 8
_FARTHEST_M = RADIUS_M * math.pi / 2  # Beyond a quarter of the way round, lines that part meet again.
_TOO_FAR = "The bearings give no range: they meet only a quarter of the way round the Earth, or beyond."


class Solved(NamedTuple):
    position: Position | None
    ellipse95: tuple[float, float, float] | None
    """It is turned to north at the position."""
    location: Location
    centre: Position | None
    """Of the plane that the location lies in, or None on flat ground."""


def solve(bearings: Sequence[Bearing], is_flat: bool, one_transmitter: bool = False) -> list[Solved]:
    def located(origins: np.ndarray, turns: np.ndarray) -> list[Location]:
        return _locate(bearings, origins, turns, one_transmitter)

    positions = [each.position for each in bearings]
    if is_flat:
        found = located(np.array(positions) @ [1, 1j], np.zeros(len(bearings)))
        return [
            Solved(each.ellipse95 and (each.north_m, each.east_m), each.ellipse95, each, None)
            for each in found
        ]
    rough = roughly_flat(positions, positions[-1])
    centre = positions[abs(rough - np.median(rough.real) - 1j * np.median(rough.imag)).argmin()]
    origins, turns = flattened(centre, positions)

    def about(centre: Position) -> tuple[float, list[Location]]:
        origins, turns = flattened(centre, positions)
        return abs(origins).max(), located(origins, turns)

    return [_settled(about, centre, abs(origins).max(), each) for each in located(origins, turns)]


def _settled(
    about: Callable[[Position], tuple[float, list[Location]]],
    centre: Position,
    spread: float,
    found: Location,
) -> Solved:
    """Fit again in a plane about the fix, until that changes nothing."""
    start = centre
    for _ in range(_MAX_MOVES):
        point = complex(found.north_m, found.east_m)
        if max(spread, abs(point) if found.ellipse95 else 0) < FLAT_M or abs(point) < _SETTLED * spread:
            break
        centre = reached(centre, point * min(1, RADIUS_M / 2 / abs(point)))[0]
        spread, again = about(centre)
        found = max(again, key=lambda each: (each.used & found.used).sum())
    if found.ellipse95 is None:
        return Solved(None, None, found, centre)
    point = complex(found.north_m, found.east_m)
    position, turn = reached(centre, point)
    major_m, minor_m, orientation_deg = found.ellipse95
    is_lost = abs(point) > max(FLAT_M, minor_m) or major_m > _FARTHEST_M
    if is_lost or (centre != start and distance_m(start, position) > _FARTHEST_M):
        lost = Location(found.east_m, found.north_m, None, found.used, ("no_range",), (_TOO_FAR,))
        return Solved(None, None, lost, centre)
    return Solved(position, (major_m, minor_m, (orientation_deg + turn) % 180), found, centre)


def _locate(
    bearings: Sequence[Bearing], origins: np.ndarray, turns: np.ndarray, is_one: bool
) -> list[Location]:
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
        time_s=[math.nan if each.time_s is None else each.time_s for each in bearings],
        one_transmitter=is_one,
    )
