"""Headings and rows of text, from a CSV, a workbook, records of JSON, or the KrakenSDR's log."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple

from clients.files.bearings.headings import ROLES, listed, roles_in
from clients.files.csv_cells import split

MAX_BYTES = 2**28

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100  # The headings are within this many of the top.
_ASIDE = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|```|[-=:|+ ]+$)")  # A comment, or a rule under headings.
_NUMBERED_NAME = re.compile(r"\s*# ?\d")
_KRAKEN = re.compile(r"\s*\d{12,}(,[^,]*){4}, ?(ULA|UCA|Custom),")

Row = tuple[int, list[str]]
"""A line's number, and a cell for each heading."""


class Sheet(NamedTuple):
    headings: list[str]
    rows: list[Row]
    delimiter: str = ","
    notes: tuple[str, ...] = ()


def from_text(lines: list[tuple[int, str]], named: Mapping[str, str]) -> Sheet:
    if any(_KRAKEN.match(line) for _, line in lines[:2]):
        return _from_kraken(lines)
    tried = [
        (
            at,
            delimiter,
            split(line[:10_000].lstrip("% ").removeprefix("#" * (line[1:2] != delimiter)), delimiter),
        )
        for at, (_, line) in enumerate(lines[:_TITLE_LINES])
        for delimiter in _DELIMITERS
        if delimiter in line
    ]
    at, delimiter, headings = tried[_heading_row([cells for _, _, cells in tried], named)]
    is_named_first = not any(ROLES[role][0] for role in roles_in(headings[:1], named))
    body, notes = [], []
    for number, line in lines[at + 1 :]:
        if _ASIDE.match(line):
            is_whole = "#" in line and len(split(line, delimiter)) >= min(len(headings), 3)
            if not (is_whole and is_named_first and _NUMBERED_NAME.match(line) and delimiter != " "):
                notes += [number] * (is_whole and delimiter != " " and bool(re.search(r"\d.*\d", line)))
                continue
        if line != lines[at][1]:  # Files that were joined repeat it.
            body.append((number, " ".join(line.split()) if delimiter == " " else line))
    said = [
        f"Line {number} begins with #, so it is a comment. If it is a row, quote its first cell."
        for number in notes
    ]
    return Sheet(headings, _rows(body, delimiter, len(headings)), delimiter, tuple(said[:3]))


def _heading_row(rows: Sequence[list[str]], named: Mapping[str, str]) -> int:
    """Return the first row to name the most roles, if the bearing is among them."""
    roles = [roles_in(cells[:1000], named) for cells in rows]
    ranks = [(len(own), "bearing_deg" in own) for own in roles]
    best = ranks.index(max(ranks)) if rows else None
    if best is None or "bearing_deg" not in roles[best]:
        raise ValueError(
            "no column is headed bearing_deg, bearing or azimuth: name it with --column bearing=HEADING. "
            + (listed(rows[best]) if best is not None else "It has no line of headings")
        )
    return best


def _rows(lines: list[tuple[int, str]], delimiter: str, width: int) -> list[Row]:
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, read = [], 0
    try:
        for cells in reader:
            if len(cells) != width:
                if any(map(str.strip, cells[width:])) or delimiter == " ":
                    raise csv.Error(f"it has {len(cells)} cells under {width} headings")
                cells += [""] * (width - len(cells))
            rows.append((lines[read][0], cells))
            read = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {lines[read][0]}: {error}: check its quotes and separators") from None
    return rows


def _from_kraken(lines: list[tuple[int, str]]) -> Sheet:
    """Its angle is from the array's zero, and a field says which of its two headings to add."""
    rows = []
    for number, line in lines:
        if not _KRAKEN.match(line) and number == lines[0][0]:
            continue
        try:
            ms, angle, _, _, hertz, _, _, station, north, east, by_gps, by_compass, which = (
                cell.strip() for cell in line.split(",", 13)[:13]
            )
            bearing = (float(angle) + float(by_compass if which.lower() == "compass" else by_gps)) % 360
        except ValueError:
            raise ValueError(f"line {number} is not a whole line of the KrakenSDR's log: remove it") from None
        rows.append((number, [ms, repr(bearing), hertz, station, north, east]))
    return Sheet(["time", "bearing_deg", "frequency_hz", "station", "latitude_deg", "longitude_deg"], rows)


def from_records(records: list[tuple[int, dict[str, Any]]], named: Mapping[str, str]) -> Sheet:
    headings = list(dict.fromkeys(key for _, record in records for key in record))[:1000]
    _heading_row([headings], named)
    return Sheet(headings, [(number, _texts(map(record.get, headings))) for number, record in records])


def from_workbook(data: bytes, named: Mapping[str, str]) -> Sheet:
    """Read the first worksheet that has bearings."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "a workbook needs the xlsx extra: pip install '.[xlsx]', or save it as CSV"
        ) from None
    try:
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to over the limit of {MAX_BYTES} bytes")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {}
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs state them wrongly.
            rows = enumerate(page.iter_rows(values_only=True), 1)
            pages[page.title] = [(number, _texts(cells)) for number, cells in rows if set(cells) - {None}]
    except Exception as error:  # A damaged archive fails in many ways.
        raise ValueError(f"it cannot be read as an .xlsx workbook ({error}): save it as CSV") from None
    having = [
        title
        for title, cells in pages.items()
        if any("bearing_deg" in roles_in(row, named) and len(row) > 2 for _, row in cells[:_TITLE_LINES])
    ]
    found = pages[(having or list(pages))[0]] if pages else []
    headings = found[at := _heading_row([cells for _, cells in found[:_TITLE_LINES]], named)][1]
    body = [(number, cells + [""] * (len(headings) - len(cells))) for number, cells in found[at + 1 :]]
    notes = (
        [f"Only the sheet {having[0][:40]!r} is read. Save the others as files of their own."]
        if having[1:]
        else []
    )
    return Sheet(headings, [row for row in body if row[1] != headings], notes=tuple(notes))


def _texts(values: Iterable[Any]) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, datetime):
            return (value.date() if value.time() == time() else value).isoformat()
        return "" if value is None else str(value)

    return [text(value) for value in values]
