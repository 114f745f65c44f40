"""UTM's zones, as people write them, and its grid."""

import re
from functools import lru_cache
from typing import NamedTuple

import utm

from service.block import Position

_ZONE = re.compile(r"(?:utm|zone|[ _])*(\d{1,2})(?:[.,]0+)? ?(north|south|[c-hj-np-x]|)")
_EPSG = re.compile(r"(?:epsg:?)? ?32([67])(\d\d)")
_BAND_S_M = 3.53e6, 4.44e6  # The northings of latitude band S, which lies north of the equator.


class Zone(NamedTuple):
    number: int
    is_north: bool

    def position(self, north_m: float, east_m: float) -> Position:
        if not (0 < east_m < 1e6 and 0 <= north_m <= 1e7):
            raise ValueError(
                f"easting {east_m:.0f} and northing {north_m:.0f} are off UTM's grid: are they swapped?"
            )
        return _position(self, north_m, east_m)

    def grid(self, position: Position) -> tuple[float, float]:
        """Return north and east in metres, even beyond the zone's edge."""
        letter = "N" if self.is_north else "M"
        latitude = min(max(position[0], -80), 84)
        east_m, north_m, _, _ = utm.from_latlon(latitude, position[1], self.number, letter)
        return float(north_m), float(east_m)


@lru_cache(maxsize=4096)
def _position(zone: Zone, north_m: float, east_m: float) -> Position:
    latitude, longitude = utm.to_latlon(east_m, north_m, zone.number, northern=zone.is_north, strict=False)
    return float(latitude), float(longitude)


def zone_of(text: str, north_m: float, given: str | None) -> Zone:
    """Read a cell. Where it is only a number, the hemisphere is that of the zone `given`, or else north."""
    number, side = _parts(text)
    if given and (not side or side == "s"):
        side = _parts(given)[1] or side
    if side == "s" and _BAND_S_M[0] < north_m < _BAND_S_M[1]:
        raise ValueError(
            f"zone {number}S could be south of the equator, or latitude band S, which is north of it: "
            f"set --utm-zone {number}south or {number}north"
        )
    return Zone(number, side in ("", "north") or (side >= "n" and side not in ("s", "south")))


def has_hemisphere(text: str) -> bool:
    return bool(_parts(text)[1])


@lru_cache(maxsize=256)
def _parts(text: str) -> tuple[int, str]:
    number, side = 0, ""
    if match := _EPSG.fullmatch(text.strip().lower()):
        number, side = int(match[2]), "north" if match[1] == "6" else "south"
    elif match := _ZONE.fullmatch(text.strip().lower()):
        number, side = int(match[1]), match[2]
    if not 1 <= number <= 60:
        raise ValueError(f"{text[:40]!a} is no UTM zone: write it as in 22N or 56S")
    return number, side
