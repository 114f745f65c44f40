"""Numbers, places and times, as they are typed in a table's cells."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import lru_cache

from clients.files.csv_cells import parser, plain
from service.locating.bearing import seconds
from service.settings import units

_MISSING = frozenset(["", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"])
_PART = r"(\d+(?:\.\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([nsew]?) ?([-+]?){_PART}(?:(?: ?(?:°|deg|d|:) ?| ){_PART}(?:(?: ?['′’m:] ?| ){_PART})?)?[ °'′’\"”]*"
    r"(n|s|e|w|north|south|east|west|)",
    re.I,
)
_CLOCK = re.compile(r"(?:^|[T ,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))? ?([ap]m)? ?(Z|UTC|GMT)?$", re.I)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})[-/.](\d{4}|\d\d)\b")
_DATES = "%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y"
_DAY_S = 86_400
_SPREADSHEET_1970 = 25_569  # Spreadsheets count days from the end of 1899.
_LAST_SECOND = 1e10  # The year 2286. A greater number counts thousandths, millionths or billionths.


def is_missing(cell: str) -> bool:
    return cell.strip(" \t'\xa0").lower() in _MISSING


def number_reader(mark: str) -> Callable[[str, units.Unit, str], float | None]:
    """Return what reads a cell with this decimal mark. A bare number is in its column's unit."""
    parse = parser(mark)

    def bare(cell: str) -> float | None:
        if mark == "." or "." not in cell:
            try:  # Nearly every cell ends here.
                return value if math.isfinite(value := float(cell.replace(mark, "."))) else None
            except ValueError:
                pass
        number = parse(plain(cell).strip(" \t'"))
        return number.real if number is not None and not number.imag and math.isfinite(number.real) else None

    def read(cell: str, unit: units.Unit, column_unit: str) -> float | None:
        if (value := bare(cell)) is not None:
            return (
                value if unit.sizes.get(column_unit, 1) == 1 else units.parse(f"{value} {column_unit}", unit)
            )
        if is_missing(cell):
            return None
        if mark == "," and "." in cell:
            raise ValueError(f"{cell[:40]!a} has a point, where other numbers have a decimal comma")
        text = plain(cell).strip(" \t'").replace(mark, ".")
        return units.parse(_in_degrees(text, column_unit) if "°" in unit.sizes else text, unit)

    return read


def _in_degrees(text: str, column_unit: str) -> str:
    """Spell N48°02'24" as 48.04 N. Other text stays as it is."""
    if not (match := _SEXAGESIMAL.fullmatch(text)) or (match[1] and match[6]):
        return text
    before, sign, *parts, after = match.groups()
    parts = [part for part in parts if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise ValueError(f"{text[:40]!a} is not degrees, minutes and seconds")
    degrees = sum(float(part) / 60**power for power, part in enumerate(parts))
    return f"{sign}{degrees:.12f} {(before or after)[:1] or column_unit}"


class Clock:
    """Reads a table's times. Whether a day or a month comes first is told from all its dates."""

    def __init__(self, dates: Iterable[str]) -> None:
        found = [match for each in set(dates) if (match := _DAY_AND_MONTH.match(each.strip(" '")))]
        self._is_month_first = any(int(each[3]) > 12 for each in found)
        is_clear = self._is_month_first or any(int(each[1]) > 12 or each[2] == "." for each in found)
        self.unclear = next(
            (each[0] for each in found if not is_clear and int(each[1]) != int(each[3])), None
        )
        """A date that could be two different days."""
        self._day_s = lru_cache(maxsize=1024)(self._read_day_s)

    def seconds(self, date: str, time: str, unit: str = "") -> float:
        """Return the Unix time, or seconds from some other start. Raise ValueError if it cannot be read."""
        text = time or date
        if text[4:5] == "-" and text[7:8] == "-":
            try:
                return seconds(datetime.fromisoformat(text.removesuffix(" UTC")))
            except ValueError:
                pass
        if clock := _CLOCK.search(text := plain(text)):
            hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
            since_s = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
            date = text[: clock.start()] or (date if time else "")
            return (self._day_s(date) if date else 0) + since_s
        if not time or not re.fullmatch(r"\d*[.,]?\d+(e\+?\d+)?", time, re.I):
            is_zoned = date and re.fullmatch(r"\d\d:[\d:.]+[-+][\d:]+", time)
            return (
                self._day_s(date) + seconds(datetime.fromisoformat(f"1970-01-01T{time}"))
                if is_zoned
                else self._day_s(text)
            )
        number = float(time.replace(",", ".")) * units.SECONDS.sizes.get(unit, 1)
        if date and not unit and number < 240_000:
            if time.isdigit():  # 101145, or 1011
                hour, minute, second = (
                    int(time.zfill(6 if len(time) > 4 else 4)[at : at + 2] or 0) for at in (0, 2, 4)
                )
                return self._day_s(date) + 3600 * hour + 60 * minute + second
            return self._day_s(date) + number * (_DAY_S if number < 1 else 3600)
        while _LAST_SECOND <= number < math.inf:
            number /= 1000
        return number

    def _read_day_s(self, date: str) -> float:
        if re.fullmatch(r"\d{5}([.,]\d*)?", date):
            return (float(date.replace(",", ".")) - _SPREADSHEET_1970) * _DAY_S
        order = "%m %d" if self._is_month_first else "%d %m"
        words = " ".join(re.findall(r"[^\W_]+", re.sub("[T ]00:00(:00)?$", "", date)))
        for form in (f"{order} %Y", f"{order} %y", *_DATES):
            try:
                return datetime.strptime(words, form).replace(tzinfo=UTC).timestamp()
            except ValueError:
                pass
        raise ValueError(date)
