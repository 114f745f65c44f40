"""What each column of a table of bearings holds, going by its heading."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from clients.files.csv_cells import plain
from service.settings import units

_BEARING = units.DEGREES._replace(
    sizes={
        **units.DEGREES.sizes,
        **{mark + north: 1 for mark in ("", "°", "deg") for north in ("t", "true")},
        **dict.fromkeys(("radian", "radians"), math.degrees(1)),
        **dict.fromkeys(("mil", "mils"), 360 / 6400),
        **dict.fromkeys(("gon", "grad", "grads"), 0.9),
    }
)
_OWN_DEGREES = "aoa_deg", "ci95_low_deg", "ci95_high_deg", "ci95_total_low_deg", "ci95_total_high_deg"
OTHER_SOURCES = [f"other_sources_{name}" for name in ("bearing_deg", *_OWN_DEGREES[3:])]
_OWN_TEXTS = "track", "detected", "state", "warning_codes", "other_sources_track", *OTHER_SOURCES

# Each role, with its unit if it is a number, and its other names. Those after a | are a last resort.
ROLES: dict[str, tuple[units.Unit | None, str]] = {
    "bearing_deg": (_BEARING, "bearing azimuth azi az brg lob | direction"),
    "latitude_deg": (units.LATITUDE, "latitude lat"),
    "longitude_deg": (units.LONGITUDE, "longitude lon long lng"),
    "east_m": (units.METRES, "east easting eastings utm_e utme utm_x utmx x_utm | x"),
    "north_m": (units.METRES, "north northing northings utm_n utmn utm_y utmy y_utm | y"),
    "std_deg": (_BEARING, "std sd sigma stdev std_dev stddev bearing_std bearing_sd azimuth_sd"),
    "frequency_hz": (units.HERTZ, "frequency freq |  mhz khz ghz hz qrg"),
    "station": (None, "station_id station_name | site receiver observer callsign name"),
    "time": (None, "timestamp datetime date_time | end"),
    "date": (None, "| day"),
    "zone": (None, ""),
    "north_south": (None, "n_s ns lat_ns lat_hemisphere latitude_hemisphere lat_dir lat_ref latitude_ref"),
    "east_west": (None, "e_w ew lon_ew lon_hemisphere longitude_hemisphere lon_dir lon_ref longitude_ref"),
    "latitude_minutes": (None, "lat_min lat_mins lat_minutes latitude_min lat_m"),
    "latitude_seconds": (None, "lat_sec lat_secs lat_seconds latitude_sec"),
    "longitude_minutes": (None, "lon_min long_min lon_mins lon_minutes long_minutes longitude_min lon_m"),
    "longitude_seconds": (None, "lon_sec long_sec lon_secs lon_seconds long_seconds longitude_sec"),
    # The rest are in our own exports.
    "bandwidth_hz": (units.HERTZ, "bandwidth"),
    **dict.fromkeys(("duration_s", "start_s", "end_s"), (units.SECONDS, "")),
    **dict.fromkeys(_OWN_DEGREES, (units.DEGREES, "")),
    **dict.fromkeys(_OWN_TEXTS, (None, "")),
}
_NAMES = {
    name: (role, tier)
    for role, (_, names) in ROLES.items()
    for tier, listed in enumerate(f"{role} {names}".split("|"))
    for name in listed.split()
}
_FILLERS = {
    "true",
    "compass",
    "gps",
    "utm",
    "wgs84",
    "wgs",
    "84",
    "decimal",
    "dd",
    "dms",
    "in",
    "utc",
    "local",
}
_MAGNETIC = {"magnetic", "mag"}
_SIDES = {"north": "n", "south": "s", "east": "e", "west": "w"}
_LOOKS_USEFUL = re.compile("freq|std|sigma|err|station|time|date|zone|declin|hemis", re.I)
_LISTED = 30  # Headings in a message.


class Column(NamedTuple):
    at: int
    unit: str = ""
    """As its heading or the row of units gives it."""
    is_magnetic: bool = False


def words_of(heading: str) -> list[str]:
    """`TrueBearing (°)` is true, bearing, deg."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", plain(heading[:200])).replace("°", " deg ")
    return re.findall(r"[^\W_]+", spaced.lower())


def unit_in(words: Sequence[str], role: str) -> str | None:
    """Return the unit that these words name for a role, "" if they are only filling, or else None."""
    suffix = "".join(_SIDES.get(word, word) for word in words if word not in _FILLERS | _MAGNETIC)
    unit = ROLES[role][0] or (units.SECONDS if role == "time" else None)
    return suffix if not suffix or (unit and suffix in unit.sizes) else None


def is_magnetic(words: Sequence[str]) -> bool:
    return bool(_MAGNETIC.intersection(words)) or list(words[-2:]) in (["deg", "m"], ["m"])


def _role_of(heading: str, at: int) -> tuple[str, int, Column] | None:
    """A heading is a name, with filling before it, and filling or a unit after it."""
    words = words_of(heading)
    for first in range(len(words)):
        for last in range(len(words), first, -1):
            role, tier = _NAMES.get(name := "_".join(words[first:last]), ("", 0))
            magnetic = role == "bearing_deg" and is_magnetic(words[:first] + words[last:])
            rest = [word for word in words[last:] if not (magnetic and word == "m")]
            if role and (unit := unit_in(rest, role)) is not None:
                unit = unit or (name.removeprefix("frequency_") if name.endswith("hz") else "")
                return role, tier + magnetic, Column(at, unit_in([unit], role) or "", magnetic)
        if words[first] not in _FILLERS | _MAGNETIC | {"station", "observer", "obs", "receiver", "rx"}:
            break
    return None


def roles_in(headings: Sequence[str], named: Mapping[str, str]) -> set[str]:
    found = {each[0] for heading in headings if (each := _role_of(heading, 0))}
    return found | {role for role, heading in named.items() if place_of(heading, headings) is not None}


def place_of(name: str, headings: Sequence[str]) -> int | None:
    """Find a heading as it is typed or, failing that, whatever its case and punctuation."""
    exact = [at for at, each in enumerate(headings) if each == name.strip()]
    alike = [at for at, each in enumerate(headings) if words_of(each) == words_of(name) != []]
    return next(iter(exact + alike), None)


def role_named(name: str) -> str:
    if (found := _role_of(name, 0)) is None:
        raise ValueError(f"{name[:40]!a} is no role of a column: give one of {', '.join(list(ROLES)[:11])}")
    return found[0]


def columns_of(headings: Sequence[str], named: Mapping[str, str]) -> dict[str, Column]:
    """Return the column of each role. `named` gives some headings. Raise ValueError if one is unclear."""
    chosen = {}
    for role, heading in named.items():
        at = required(heading, headings)
        words = words_of(headings[at])
        tails = (unit_in(words[first:], role) for first in range(len(words)))
        chosen[role] = Column(at, next(filter(None, tails), ""), bool(_MAGNETIC.intersection(words)))
    taken = {column.at for column in chosen.values()}
    found = sorted(
        each for at, heading in enumerate(headings) if at not in taken and (each := _role_of(heading, at))
    )
    for (role, tier, column), following in zip(found, [*found[1:], ("", 0, None)], strict=False):
        if role not in chosen and following[:2] == (role, tier) and (tier == 0 or ROLES[role][0]):
            raise ValueError(
                f"two columns could be {role}: choose one with --column {role}=HEADING. {listed(headings)}"
            )
        chosen.setdefault(role, column)
    return chosen


def required(heading: str, headings: Sequence[str]) -> int:
    if (at := place_of(heading, headings)) is None:
        raise ValueError(f"no column is headed {heading[:40]!r}. {listed(headings)}")
    return at


def listed(headings: Sequence[str]) -> str:
    names = [repr(each[:40]) for each in headings if each]
    return f"Its headings are {', '.join(names[:_LISTED])}{', …' if names[_LISTED:] else ''}"


def unread(headings: Sequence[str], columns: Mapping[str, Column]) -> list[str]:
    """Return those that look as if a fix would want them, and that nothing stands in for."""
    read = " ".join([*columns, "err sigma" if "std_deg" in columns else ""])
    return [
        heading
        for at, heading in enumerate(headings)
        if (hint := _LOOKS_USEFUL.search(heading))
        and hint[0].lower() not in read
        and at not in {column.at for column in columns.values()}
    ]
