"""From a sheet's rows to bearings."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

from clients.files.bearings import headings, utm_zones
from clients.files.bearings.cells import Clock, is_missing, number_reader
from clients.files.bearings.headings import OTHER_SOURCES, ROLES, Column
from clients.files.bearings.sheets import Sheet
from clients.files.csv_cells import find_decimal, plain
from service.block import as_position
from service.locating.bearing import Bearing, bearings_at
from service.settings import units

NO_POSITIONS = (
    "it has no positions: it needs latitude_deg and longitude_deg, or east_m and north_m. "
    "Estimates have them when the station's position is set"
)

_SAMPLE_ROWS = 500
_PARTS = {
    "latitude_deg": ("latitude_minutes", "latitude_seconds", "north_south"),
    "longitude_deg": ("longitude_minutes", "longitude_seconds", "east_west"),
}
_SIDES = {"north_south": {"n", "s", "north", "south"}, "east_west": {"e", "w", "east", "west"}}
_TOTALS = {"total", "totals", "sum", "mean", "average"}  # A last row that begins so is no bearing.
_BARE_FREQUENCIES = ("MHz", 6e3), ("kHz", 1e6)  # The unit of those that state none, and are under so much.


class Options(NamedTuple):
    decimal: str | None = None
    named: Mapping[str, str] = {}
    """The heading of each role that the user names."""
    group_by: Sequence[str] = ()
    declination_deg: float | None = None
    utm_zone: str | None = None


class Table:
    """Raises ValueError if a column that a fix needs is missing or unclear."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self._rows, self._options, self.notes = sheet.rows, options, list(sheet.notes)
        self._columns = columns = headings.columns_of(sheet.headings, options.named)
        self._grouped = [headings.required(each, sheet.headings) for each in options.group_by]
        is_in_degrees = {"latitude_deg", "longitude_deg"} <= columns.keys()
        self._axes = ("latitude_deg", "longitude_deg") if is_in_degrees else ("north_m", "east_m")
        if not {*self._axes} <= columns.keys():
            raise ValueError(f"{NO_POSITIONS}. Name them with --column. {headings.listed(sheet.headings)}")
        for role in {"latitude_deg", "longitude_deg", "north_m", "east_m"} - {*self._axes}:
            columns.pop(role, None)
        self._is_utm = not is_in_degrees and bool(options.utm_zone or "zone" in columns)
        self.is_flat = not is_in_degrees and not self._is_utm
        self.zones: Counter[utm_zones.Zone] = Counter()

        self._take_row_of_units()
        if self._rows and self._rows[-1][1][0].strip(" :").lower() in _TOTALS:
            self._rows = self._rows[:-1]
        self._sample = [cells for _, cells in self._rows[:: len(self._rows) // _SAMPLE_ROWS + 1]]
        self._find_hemispheres()
        numbers = [column.at for role, column in columns.items() if ROLES[role][0]]
        cells = [plain(row[at]) for row in self._sample for at in numbers]
        self._read = number_reader(options.decimal or find_decimal(cells, sheet.delimiter))
        self._guess_unit_of_frequency()
        dated = [columns[role].at for role in ("date", "time") if role in columns]
        self.clock = Clock(cells[at][:10] for _, cells in self._rows for at in dated)

        if columns["bearing_deg"].is_magnetic and options.declination_deg is None:
            raise ValueError(
                "its bearings are magnetic: set --declination-deg, east of true north, even to 0"
            )
        if self.clock.unclear:
            self.notes.append(
                f"In {self.clock.unclear} either could be the month, so the fixes give no time."
            )
        if "aoa_deg" not in columns:  # Our own exports have many columns that a fix does not need.
            unread = set(headings.unread(sheet.headings, columns)) - {
                sheet.headings[at] for at in self._grouped
            }
            self.notes += [
                f"The column {each[:40]!a} is not read. --column can name it." for each in sorted(unread)
            ]

    def rows(self) -> Iterator[tuple[tuple[str, ...], list[Bearing]]]:
        """Yield each row's cells to group by, and its bearings."""
        columns = self._columns
        numeric = [
            (role, column, unit, [columns[each].at for each in _PARTS.get(role, ()) if each in columns])
            for role, column in columns.items()
            if (unit := ROLES[role][0])
        ]
        textual = [(role, column.at) for role, column in columns.items() if not ROLES[role][0]]
        for number, cells in self._rows:
            texts = {role: _unquoted(cells[at]) for role, at in textual}
            values, role = {}, ""
            try:
                for role, column, unit, parts in numeric:
                    cell = cells[column.at]
                    if parts and not is_missing(cell):
                        cell = " ".join([cell.strip(), *(cells[at].strip() for at in parts)]).strip()
                    values[role] = self._read(cell, unit, column.unit)
                role, fields = "", _as_estimate(values, texts)
                position = self._position(values[self._axes[0]], values[self._axes[1]], texts.get("zone"))
                found = bearings_at(position, self._time_s(texts), fields, self.is_flat)
            except ValueError as error:
                raise ValueError(f"line {number}{role and ', ' + role}: {error}") from None
            yield tuple(cells[at].strip() for at in self._grouped), found

    def _take_row_of_units(self) -> None:
        if not self._rows:
            return
        cells, numbers = self._rows[0][1], [role for role in self._columns if ROLES[role][0]]
        words = {role: headings.words_of(cells[column.at]) for role, column in self._columns.items()}
        if any(word[0].isdigit() and word != "84" for role in numbers for word in words[role]):
            return
        self._rows = self._rows[1:]
        for role, column in self._columns.items():
            is_magnetic = column.is_magnetic or (role == "bearing_deg" and headings.is_magnetic(words[role]))
            self._columns[role] = Column(
                column.at, headings.unit_in(words[role], role) or column.unit, is_magnetic
            )

    def _find_hemispheres(self) -> None:
        """Whatever its heading, a column of N or S beside the latitude is its hemisphere, and so on."""
        for axis, (*parts, role) in _PARTS.items():
            own = [self._columns[each].at for each in (axis, *parts) if each in self._columns]
            for at in (max(own) + 1, min(own) - 1) if own and role not in self._columns else ():
                cells = {row[at].strip().lower() for row in self._sample if 0 <= at < len(row)} - {""}
                if cells and cells <= _SIDES[role]:
                    self._columns.setdefault(role, Column(at))

    def _guess_unit_of_frequency(self) -> None:
        if (column := self._columns.get("frequency_hz")) is None or column.unit:
            return
        bare = [row[column.at] for row in self._sample if re.fullmatch(r" ?\d+([.,]\d*)* ?", row[column.at])]
        largest = max((self._read(cell, units.HERTZ, "") or 0 for cell in bare), default=math.inf)
        if unit := next((unit for unit, most in _BARE_FREQUENCIES if largest < most), None):
            self._columns["frequency_hz"] = column._replace(unit=unit.lower())
            self.notes.append(
                f"Its frequencies are taken to be in {unit}. If not, put the unit in their heading."
            )

    def _position(
        self, north: float | None, east: float | None, zone: str | None
    ) -> tuple[float, float] | None:
        if north is None or east is None or (north == east == 0 and not self.is_flat):
            return None  # A GPS gives 0, 0 until it knows where it is.
        if self._is_utm:
            given = self._options.utm_zone
            if not (zone := given if is_missing(zone or "") else zone):
                raise ValueError("it has no UTM zone: fill it in, or set --utm-zone")
            found = utm_zones.zone_of(zone, north, given)
            if not self.zones and not any(map(utm_zones.has_hemisphere, filter(None, (zone, given)))):
                self.notes.append(
                    f"Zone {found.number} is taken to be north. If not, set --utm-zone {found.number}S."
                )
            self.zones[found] += 1
            return found.position(north, east)
        if not self.is_flat and abs(east) <= 90 < abs(north) <= 180:
            raise ValueError(
                f"latitude_deg is {north:g}, which is past a pole: are latitude and longitude swapped?"
            )
        return as_position(north, east)

    def _time_s(self, texts: dict[str, str]) -> float | None:
        date, time = ("" if is_missing(cell := texts.get(role, "")) else cell for role in ("date", "time"))
        if not (date or time):
            return None
        try:
            return self.clock.seconds(date, time, self._columns["time"].unit if time else "")
        except (ValueError, OverflowError):
            if not any(note.startswith("Times such as") for note in self.notes):
                example = f"{date} {time}".strip()[:40]
                self.notes.append(
                    f"Times such as {example!a} are not read. Write them as in 2026-03-01T14:05:00Z."
                )
            return None


def _unquoted(cell: str) -> str:
    """Spreadsheets, and our own CSV, put ' before text that would read as a formula or a number."""
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and not cell[1:2].isalpha() else cell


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
    if not texts.get(OTHER_SOURCES[0]):
        return []
    listed = (
        [float(each.replace(",", ".")) for each in texts.get(name, "").split()] for name in OTHER_SOURCES
    )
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
