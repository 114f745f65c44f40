"""CSV, as NumPy, pandas, MATLAB and spreadsheets save it. Text has no fixed step, so it is read whole."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from clients.files.csv_cells import (
    Parser,
    find_decimal,
    find_delimiter,
    is_pairs,
    numbered_lines,
    parser,
    plain,
    split,
    without_pairs,
)
from clients.files.csv_columns import TIME, Table, sensor_matrix
from clients.files.hints import Hints
from clients.files.iq import IN_PHASE, QUADRATURE
from clients.files.matrix import Matrix, open_matrix
from clients.files.recording import Recording
from clients.files.storage import ByteRange
from service.settings.text import decode_text

_MAX_BYTES = 2**28
_SAMPLE_LINES = 60
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)[#% ]*")  # #VALUE! is a spreadsheet's bad cell.
_NUMBER_LIKE = re.compile(r"\W*[0-9]+[.,][0-9].*[0-9](i|j|im)\W*", re.I)

_Row = tuple[int, str]


def open_csv(span: ByteRange, hints: Hints) -> Recording:
    if span.size > _MAX_BYTES:
        raise ValueError(
            f"it has {span.size} bytes, over the limit of {_MAX_BYTES} for text: save it as .npy"
        )
    lines = numbered_lines(plain(decode_text(span.head(span.size))))
    if sum(line.startswith("# name: ") for _, line in lines) > 1:
        raise ValueError("it holds several of Octave's variables: save only the samples, or save with -v7")
    sample = _sample(lines)
    if 2 * sum(map(is_pairs, sample)) > len(sample):
        lines = [(number, without_pairs(line)) for number, line in lines]
        sample = _sample(lines)
    decimal = hints.decimal and {"point": ".", "comma": ","}[hints.decimal]
    delimiter = find_delimiter(sample, decimal)
    rows = [split(line, delimiter) for line in sample]
    if not decimal:
        either = parser("."), parser(",")
        cells = (cell for row in rows for cell in row[:200])
        decimal = find_decimal(
            [cell for cell in cells if any(each(cell) is not None for each in either)], delimiter
        )
    values, notes = sensor_matrix(_table(lines, rows, delimiter, parser(decimal)), hints)
    is_complex = np.iscomplexobj(values)
    recording = open_matrix(Matrix(values.shape, is_complex, lambda box: values[box].copy()), hints)
    if not is_complex and hints.iq is None and recording.sensors % 2 == 0:
        raise ValueError(
            f"its {recording.sensors} real channels could be pairs of I and Q: set --iq, or --no-iq for sound"
        )
    return replace(recording, notes=tuple(notes))


def _sample(lines: list[_Row]) -> list[str]:
    body = [line for _, line in lines if not _COMMENT.match(line)]
    return body[:: len(body) // _SAMPLE_LINES + 1]


def _table(lines: list[_Row], sample: list[list[str]], delimiter: str, parse: Parser) -> Table:
    patterns = Counter(tuple(at for at, cell in enumerate(row) if parse(cell) is not None) for row in sample)
    columns = max(patterns, key=lambda each: (patterns[each] * len(each), len(each)), default=())
    if not columns:
        raise ValueError("it holds no rows of numbers")
    rows: list[np.ndarray] = []
    names: list[str] = []
    headings: list[str] = []
    first_row: list[str] = []
    first_column: list[str] = []
    for number, line in lines:
        bare = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        if rows and bare != line:
            continue
        cells = split(bare, delimiter)
        chosen = [cells[at] if at < len(cells) else "" for at in columns]
        values = [parse(cell) for cell in chosen]
        if not rows and (bare != line or _is_heading(chosen, values)):
            if len(cells) > columns[-1] and _meaning(chosen) >= _meaning(names):
                # With spaces between cells, more words than numbers are a title.
                names, headings = chosen, cells[: columns[-1] + 1] if delimiter == " " else cells
        elif None in values or any(parse(cell) is not None for cell in cells[columns[-1] + 1 :]):
            if chosen != names:  # Files that were joined repeat their heading.
                raise ValueError(_fault(number, chosen, values, last=number == lines[-1][0]))
        else:
            rows.append(np.array(values, np.complex128))
            first_row = first_row or cells
            first_column.append(chosen[0])
    if not rows:
        raise ValueError("it holds no rows of numbers")
    return Table(np.array(rows), columns, headings, first_row, first_column)


def _is_heading(cells: list[str], values: list[complex | None]) -> bool:
    """Tell titles, names and pandas's numbered columns from a first row of samples, even a damaged one."""
    named = cells[1:] if not cells[0] else cells
    if len(named) > 1 and any(named == [str(first + at) for at in range(len(named))] for first in (0, 1)):
        return True
    if any(_NUMBER_LIKE.fullmatch(cell) for cell in cells):
        return False
    numbers = [
        value for cell, value in zip(cells, values, strict=True) if value is not None and len(cell) > 1
    ]
    return None in values and 2 * len(numbers) <= len(cells) and not any(value.imag for value in numbers)


def _fault(number: int, cells: list[str], values: list[complex | None], last: bool) -> str:
    if None not in values:
        return f"line {number} has more than the {len(cells)} numbers of the other lines"
    at = values.index(None)
    what = f"{cells[at][:40]!a} is not a number" if cells[at] else "is missing"
    cut = "it is truncated, or ends in a line of text: " if last and not any(cells[at + 1 :]) else ""
    return f"{cut}in line {number}, value {at + 1} of {len(cells)} {what}"


def _meaning(names: list[str]) -> int:
    """Rank headings, so that the names are not lost to a row of units below them."""
    return sum(any(each.match(name) for each in (TIME, IN_PHASE, QUADRATURE)) for name in names)
