"""The Earth as a plane about a centre. Points in the plane are complex: north + i·east, in metres."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from service.block import Position

_EARTH = Geodesic.WGS84
_WANTED = Geodesic.AZIMUTH | Geodesic.REDUCEDLENGTH
RADIUS_M = 6_371_000.0
FLAT_M = 50_000.0  # Within this of its centre, the plane bends no bearing by more than 0.002°.


def flattened(centre: Position, positions: Sequence[Position]) -> tuple[np.ndarray, np.ndarray]:
    """Return each position in the plane, and the degrees to add to a bearing that is taken there.

    A bearing then misses the centre by just as much as on the ellipsoid. The distance is the geodesic's
    reduced length, so the bearing also turns at the true rate as a point moves off the centre.
    """
    spots, norths, easts = _in_space(np.array([centre, *positions]))
    plane = norths[0] + 1j * easts[0]
    # Near the centre, that is the view from straight above, which is far quicker to work out.
    points, turns = (spots[1:] - spots[0]) @ plane, np.degrees(np.angle(norths[1:] @ plane))
    far = np.flatnonzero(np.linalg.norm(spots[1:] - spots[0], axis=1) > FLAT_M).tolist()
    paths = {each: _EARTH.Inverse(*centre, *each, _WANTED) for each in {positions[at] for at in far}}
    for at in far:
        path = paths[positions[at]]
        points[at] = cmath.rect(abs(path["m12"]), math.radians(path["azi1"]))
        turns[at] = path["azi1"] - path["azi2"]
    return points, turns


def _in_space(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each position from the Earth's centre, and the unit vectors north and east there."""
    (sin, y), (cos, x) = np.sin(np.radians(positions).T), np.cos(np.radians(positions).T)
    squash = (1 - _EARTH.f) ** 2
    radius = _EARTH.a / np.sqrt(1 - (1 - squash) * sin**2)
    spots = radius * np.array([cos * x, cos * y, squash * sin])
    return spots.T, np.array([-sin * x, -sin * y, cos]).T, np.array([-y, x, 0 * x]).T


def reached(centre: Position, point: complex) -> tuple[Position, float]:
    """Return where a point of the plane is, and the degrees to add there to a direction in the plane."""
    path = _EARTH.Direct(*centre, math.degrees(cmath.phase(point)), abs(point))
    return (path["lat2"], path["lon2"]), path["azi2"] - path["azi1"]


def roughly_flat(positions: ArrayLike, centre: Position) -> np.ndarray:
    """Return points that are good enough to tell near from far, quickly."""
    (latitude, longitude), (middle, meridian) = np.radians(positions).T, np.radians(centre)
    turn = longitude - meridian
    north = np.sin(latitude) * np.cos(middle) - np.cos(latitude) * np.sin(middle) * np.cos(turn)
    return RADIUS_M * (north + 1j * np.cos(latitude) * np.sin(turn))


def outline(major_m: float, minor_m: float, orientation_deg: float, corners: int = 72) -> np.ndarray:
    """Return an ellipse's points about 0, anticlockwise on a map. The last is the first."""
    angles = -2 * np.pi * (np.arange(corners + 1) % corners) / corners
    return (major_m * np.cos(angles) + 1j * minor_m * np.sin(angles)) * np.exp(
        1j * np.radians(orientation_deg)
    )


def distance_m(one: Position, other: Position) -> float:
    return _EARTH.Inverse(*one, *other, Geodesic.DISTANCE)["s12"]


def bearing_deg(here: Position, there: Position) -> float:
    return _EARTH.Inverse(*here, *there, Geodesic.AZIMUTH)["azi1"] % 360


def short_distance_m(one: Position, other: Position) -> float:
    """Take the Earth as flat, which is far quicker than `distance_m` and will do over a few kilometres."""
    east_deg = math.remainder(one[1] - other[1], 360) * math.cos(math.radians(one[0]))
    return RADIUS_M * math.radians(math.hypot(one[0] - other[0], east_deg))
