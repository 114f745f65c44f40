"""Bearings from a file: a table, the history's CSV, or the JSON lines of `estimate` and `scan`."""

import json
import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import chain, repeat
from typing import Any, NamedTuple

from clients.files.csv_cells import numbered_lines
from clients.files.csv_named import NamedTable
from service.block import as_position
from service.locating.bearing import Bearing, bearings_at, bearings_in, seconds
from service.settings import units
from service.settings.text import decode_text

MAX_BYTES = 2**28

_UNITS = {
    "bearing_deg": units.DEGREES,
    "latitude_deg": units.LATITUDE,
    "longitude_deg": units.LONGITUDE,
    "north_m": units.METRES,
    "east_m": units.METRES,
    "std_deg": units.DEGREES,
    "aoa_deg": units.DEGREES,
    "ci95_low_deg": units.DEGREES,
    "ci95_high_deg": units.DEGREES,
    "ci95_total_low_deg": units.DEGREES,
    "ci95_total_high_deg": units.DEGREES,
    "frequency_hz": units.HERTZ,
    "bandwidth_hz": units.HERTZ,
    "duration_s": units.SECONDS,
    "start_s": units.SECONDS,
    "end_s": units.SECONDS,
}
_OTHERS = [f"other_sources_{name}" for name in ("bearing_deg", "ci95_total_low_deg", "ci95_total_high_deg")]
_TEXTS = ("station", "time", "end", "track", "detected", "state", "warning_codes", "other_sources_track")
_ALIASES = {name: name for name in (*_UNITS, *_TEXTS)} | {
    **{
        name.removesuffix("_deg"): name
        for name in ("bearing_deg", "latitude_deg", "longitude_deg", "std_deg")
    },
    **{"lat": "latitude_deg", "lon": "longitude_deg", "timestamp": "time"},
}
_LOOKS_USEFUL = re.compile("freq|std|sigma|err|station|time")
_NO_POSITIONS = (
    "it has no positions: it needs latitude_deg and longitude_deg, or east_m and north_m. "
    "Estimates have them when the station's position is set, but never those of release 0.1"
)


class BearingFile(NamedTuple):
    bearings: list[Bearing]
    is_flat: bool
    """Its positions are in metres."""
    notes: list[str]


def read_bearings(data: bytes, decimal: str | None = None) -> BearingFile:
    """Raise ValueError if the file has no bearing with a position, or a line that cannot be read."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES} bytes: export a shorter time")
    lines = numbered_lines(text := decode_text(data))
    if not lines:
        raise ValueError("it is empty")
    notes: list[str] = []
    if not text.isascii() and b"\0" not in data[:256] and "\ufffd" in data.decode(errors="replace"):
        notes.append("It is not UTF-8, so it is read as Western text. If names look wrong, save it as UTF-8.")
    if lines[0][1].lstrip().startswith("{"):
        is_flat, rows = False, _events(lines)
    else:
        table = NamedTable(lines, "bearing_deg", _ALIASES)
        is_flat = not {"latitude_deg", "longitude_deg"} <= {*table.names}
        rows = _rows(table, is_flat, decimal, notes)
    found = list(rows)
    if not any(found):
        raise ValueError(
            "no line has both a bearing and a position. "
            "An estimate has them when a source is detected, and the station's heading and position are set"
        )
    if skipped := found.count([]):
        notes.append(f"{skipped} of its {len(found)} rows have no bearing or no position, and are left out.")
    return BearingFile(list(chain.from_iterable(found)), is_flat, notes)


def _events(lines: list[tuple[int, str]]) -> Iterator[list[Bearing]]:
    has_positions = False
    for number, line in lines:
        try:
            event = json.loads(line)
            if not isinstance(event, dict):
                raise ValueError("it is not an estimate or a transmission")
            has_positions |= "latitude_deg" in event
            yield bearings_in(event)
        except (json.JSONDecodeError, RecursionError):
            raise ValueError(f"line {number} is not a whole object of JSON: give one on each line") from None
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    if not has_positions:
        raise ValueError(_NO_POSITIONS)


def _rows(table: NamedTable, is_flat: bool, decimal: str | None, notes: list[str]) -> Iterator[list[Bearing]]:
    axes = ("north_m", "east_m") if is_flat else ("latitude_deg", "longitude_deg")
    if not {*axes} <= {*table.names}:
        raise ValueError(_NO_POSITIONS)
    notes += _unread_columns(table)
    unused = {"latitude_deg", "longitude_deg", "north_m", "east_m"} - {*axes}
    numeric = [
        (name, at, _UNITS[name]) for name in _UNITS.keys() - unused if (at := table.place(name)) is not None
    ]
    textual = [(name, at) for name in (*_TEXTS, *_OTHERS) if (at := table.place(name)) is not None]
    read, odd_time = table.number_reader([name for name, _, _ in numeric], decimal), None
    for index, (number, cells) in enumerate(table.rows()):
        if index == 0 and not re.search(r"\d", "".join(cells)):
            continue  # A row of units.
        texts = {name: cells[at].strip(" \t'") for name, at in textual}
        values, name = {}, ""
        try:
            for name, at, unit in numeric:
                values[name] = read(cells[at], unit)
            name, time = "", texts.get("time") or texts.get("end")
            time_s = _time(time, read) if time else None
            odd_time = odd_time or (time if time_s is None else None)
            position = as_position(values[axes[0]], values[axes[1]])
            yield bearings_at(position, time_s, _as_estimate(values, texts), is_flat)
        except ValueError as error:
            raise ValueError(f"line {number}{name and ', ' + name}: {error}") from None
    if odd_time:
        notes.append(f"Times such as {odd_time[:40]!a} are not read. Write them as in 2026-03-01T14:05:00Z.")


def _unread_columns(table: NamedTable) -> list[str]:
    if "aoa_deg" in table.names:  # Our own exports have many columns that a fix does not need.
        return []
    unread = [name for name in table.names if name not in _ALIASES and _LOOKS_USEFUL.search(name)]
    return [f"The column {name[:40]!a} is not read: see mtdoa locate --help." for name in unread]


def _time(cell: str, read: Callable[[str, units.Unit], float | None]) -> float | None:
    """Read ISO 8601 or seconds. 01/02/2026 is two different days, and a fix can do without."""
    try:
        if cell[4:5] == "-":
            return seconds(datetime.fromisoformat(cell.removesuffix(" UTC")))
        value = read(cell, units.SECONDS)
    except (ValueError, OverflowError):
        return None
    return value if value is not None and 0 <= value < 1e10 else None


def _as_estimate(values: dict[str, float | None], texts: dict[str, str]) -> dict[str, Any]:
    """Return a row's fields as an estimate's JSON has them, or none if it has no bearing to trust."""
    bearing_deg = values["bearing_deg"]
    is_guess = texts.get("detected", "").lower() in ("false", "0") or texts.get("state") == "stale"
    if bearing_deg is None or is_guess:
        return {}
    first: dict[str, Any] = {**values, "track": texts.get("track") or None}
    for name in ("ci95", "ci95_total"):
        ends = values.get(f"{name}_low_deg"), values.get(f"{name}_high_deg")
        first[f"{name}_deg"] = None if None in ends else ends
    return {
        **values,
        "station": texts.get("station"),
        "warning_codes": re.findall(r"\w+", texts.get("warning_codes", "")),
        "sources": [first, *_other_sources(texts, bearing_deg, values.get("aoa_deg"))],
    }


def _other_sources(texts: dict[str, str], first_deg: float, aoa_deg: float | None) -> list[dict[str, Any]]:
    """Our own tables list them in one cell for each field. The first source has this bearing and angle."""
    if not texts.get(_OTHERS[0]):
        return []
    listed = ([float(each.replace(",", ".")) for each in texts.get(name, "").split()] for name in _OTHERS)
    tracks = chain(texts.get("other_sources_track", "").split(), repeat("nan"))
    return [
        {
            "bearing_deg": bearing_deg,
            "aoa_deg": None if aoa_deg is None else math.remainder(aoa_deg + bearing_deg - first_deg, 360),
            "ci95_total_deg": ends,
            "track": None if track == "nan" else track,
        }
        for bearing_deg, *ends, track in zip(*listed, tracks, strict=False)
    ]
