"""Bearings from a file: a table, a workbook, JSON, the KrakenSDR's log, or our own exports."""

import json
from typing import Any, NamedTuple

from clients.files.bearings import sheets
from clients.files.bearings.sheets import MAX_BYTES
from clients.files.bearings.table import NO_POSITIONS, Options, Table
from clients.files.bearings.utm_zones import Zone
from clients.files.csv_cells import numbered_lines
from service.locating.bearing import Bearing, bearings_in
from service.settings.text import decode_text

_OF_EVENTS = {"aoa_deg", "sources", "kind", "ci95_total_deg"}

_Record = tuple[int, dict[str, Any]]
_Row = tuple[tuple[str, ...], list[Bearing]]


class BearingFile(NamedTuple):
    bearings: list[Bearing]
    is_flat: bool
    """Its positions are in metres."""
    notes: list[str]
    zone: Zone | None = None
    """The UTM zone of most of its rows. Their positions are given in degrees."""
    has_clear_dates: bool = True


def read_bearings(data: bytes, options: Options = Options()) -> BearingFile:  # noqa: B008
    """Raise ValueError if the file has no bearing with a position, or a line that cannot be read."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES} bytes: export a shorter time")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "it is a workbook in the old .xls format, or has a password: save it as .xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        return _from_sheet(sheets.from_workbook(data, options.named), options, [])
    if not (lines := numbered_lines(text := decode_text(data))):
        raise ValueError("it is empty")
    notes = []
    if not text.isascii() and b"\0" not in data[:256] and "\ufffd" in data.decode(errors="replace"):
        notes.append("It is not UTF-8, so it is read as Western text. If names look wrong, save it as UTF-8.")
    if "".join(text[:1000].split())[:2] not in ('{"', "[{", "[]", "{}"):
        return _from_sheet(sheets.from_text(lines, options.named), options, notes)
    if not (records := _records(text)):
        raise ValueError("its list is empty")
    if not any(_OF_EVENTS & record.keys() for _, record in records):
        return _from_sheet(sheets.from_records(records, options.named), options, notes)
    return BearingFile(_gathered(_events(records, options), options, notes), False, notes)


def _from_sheet(sheet: sheets.Sheet, options: Options, notes: list[str]) -> BearingFile:
    table = Table(sheet, options)
    bearings = _gathered(list(table.rows()), options, table.notes)
    zone = max(table.zones, key=table.zones.__getitem__, default=None)
    return BearingFile(bearings, table.is_flat, notes + table.notes, zone, not table.clock.unclear)


def _gathered(rows: list[_Row], options: Options, notes: list[str]) -> list[Bearing]:
    if (skipped := sum(not found for _, found in rows)) == len(rows):
        raise ValueError(
            "no line has both a bearing and a position. "
            "An estimate has them when a source is detected, and the station's heading and position are set"
        )
    if skipped:
        notes.append(f"{skipped} of its {len(rows)} rows have no bearing or no position, and are left out.")
    if not (turn_deg := options.declination_deg or 0) and not options.group_by:
        return [each for _, found in rows for each in found]
    return [
        each._replace(bearing_deg=(each.bearing_deg + turn_deg) % 360, group=group)
        for group, found in rows
        for each in found
    ]


def _records(text: str) -> list[_Record]:
    """Read one object after another, whether they are in an array or each on its line."""
    decoder, records = json.JSONDecoder(), []
    at, counted, number = text.index("{") if "{" in text else len(text), 0, 1
    while at < len(text):
        number, counted = number + text.count("\n", counted, at), at
        try:
            record, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError(
                f"line {number} is not a whole object of JSON: give an array, or one on each line"
            )
        records.append((number, record))
        while at < len(text) and text[at] in ", \t\n]":
            at += 1
    # A page of the history, for one, wraps its array in an object.
    lists = [each for each in records[0][1].values() if isinstance(each, list)] if len(records) == 1 else []
    if (
        len(lists) == 1
        and not _OF_EVENTS & records[0][1].keys()
        and all(isinstance(each, dict) for each in lists[0])
    ):
        return list(enumerate(lists[0], 1))
    return records


def _events(records: list[_Record], options: Options) -> list[_Row]:
    if not any("latitude_deg" in event for _, event in records):
        raise ValueError(NO_POSITIONS)
    if absent := [name for name in options.group_by if not any(name in event for _, event in records)]:
        raise ValueError(
            f"it has no field {absent[0][:40]!r}. Its fields are {', '.join(records[0][1]):.600}"
        )
    rows = []
    for number, event in records:
        try:
            rows.append((tuple(str(event.get(name)) for name in options.group_by), bearings_in(event)))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return rows
