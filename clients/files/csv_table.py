"""CSV, as NumPy, pandas, MATLAB and spreadsheets save it. Text has no fixed step, so it is read whole."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from clients.files.csv_cells import Parser, find_decimal, find_delimiter, numbered_lines, parser, split
from clients.files.hints import Hints
from clients.files.joining import paired
from clients.files.matrix import Matrix, open_matrix
from clients.files.recording import Recording
from clients.files.storage import Span
from service.text import decode_text

_MAX_BYTES = 2**28
_SAMPLE_LINES = 60
_COMMENT = ("#", "%", "//")
_COUNTER = re.compile(
    r"(t|n|time|timestamp|index|idx|sample|samples|snapshot|seconds?)([ _(\[][^0-9]*)?|", re.I
)
_IN_PHASE, _QUADRATURE = (
    re.compile(rf"(?<![a-z])({names})(?![a-z])", re.I) for names in ("i|re|real", "q|im|imag|imaginary")
)

_NUMBER_LIKE = re.compile(r"\W*[0-9]+[.,][0-9].*[0-9][ij]\W*", re.I)

_Row = tuple[int, str]


def open_csv(span: Span, hints: Hints) -> Recording:
    if span.size > _MAX_BYTES:
        raise ValueError(
            f"it has {span.size} bytes, over the limit of {_MAX_BYTES} for text: save it as .npy"
        )
    lines = numbered_lines(decode_text(span.head(span.size)))
    body = [line for _, line in lines if not line.lstrip().startswith(_COMMENT)]
    sample = body[:: len(body) // _SAMPLE_LINES + 1]
    decimal = hints.decimal and {"point": ".", "comma": ","}[hints.decimal]
    delimiter = find_delimiter(sample, decimal)
    rows = [split(line, delimiter) for line in sample]
    if not decimal:
        either = parser("."), parser(",")
        cells = (cell for row in rows for cell in row[:200])
        decimal = find_decimal(
            [cell for cell in cells if any(each(cell) is not None for each in either)], delimiter
        )
    values, names, notes = _table(lines, rows, delimiter, parser(decimal))
    return _recording(values, names, notes, hints)


def _table(
    lines: list[_Row], sample: list[list[str]], delimiter: str, parse: Parser
) -> tuple[np.ndarray, list[str], list[str]]:
    """Return the numbers, their columns' headings if there are any, and notes on those."""
    patterns = Counter(tuple(at for at, cell in enumerate(row) if parse(cell) is not None) for row in sample)
    columns = max(patterns, key=lambda each: (patterns[each] * len(each), len(each)), default=())
    if not columns:
        raise ValueError("it holds no rows of numbers")
    rows: list[np.ndarray] = []
    names: list[str] = []
    unused: list[str] = []
    for number, line in lines:
        bare = line.lstrip("#%/ ") if line.lstrip().startswith(_COMMENT) else line
        if rows and bare != line:
            continue
        cells = split(bare, delimiter)
        chosen = [cells[at] if at < len(cells) else "" for at in columns]
        values = [parse(cell) for cell in chosen]
        if not rows and (bare != line or _is_heading(chosen, values)):
            if len(cells) > columns[-1]:
                names, unused = chosen, cells[columns[-1] + 1 :] if delimiter != " " else []
        elif None in values or any(parse(cell) is not None for cell in cells[columns[-1] + 1 :]):
            if chosen != names:  # Files that were joined repeat their heading.
                raise ValueError(_fault(number, chosen, values, last=number == lines[-1][0]))
        else:
            rows.append(np.array(values, np.complex128))
    if not rows:
        raise ValueError("it holds no rows of numbers")
    notes = [f"The column headed {name[:40]!a} holds no numbers." for name in unused[:1] if len(columns) > 1]
    numbered = [int(match[0]) for name in names if (match := re.search(r"[0-9]{1,4}$", name))]
    if len(set(numbered)) == len(names) and numbered != sorted(numbered):
        notes.append(
            "Its headings are numbered out of order, but columns are taken as they lie: see --channels."
        )
    return np.array(rows), names, notes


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


def _recording(values: np.ndarray, names: list[str], notes: list[str], hints: Hints) -> Recording:
    is_complex = bool(values.imag.any())
    while values.shape[1] > 1 and _counts(values[:, 0], names[0] if names else None, is_complex):
        values, names = values[:, 1:], names[1:]
        notes = [*notes, "A leading column counts rows or time, and is not read as a sensor."]
    matrix = values if is_complex else values.real
    if not is_complex and hints.iq is not False and (pairs := _named_pairs(names)):
        matrix, is_complex = matrix[:, pairs[0]] + 1j * matrix[:, pairs[1]], True
    recording = open_matrix(Matrix(matrix.shape, is_complex, lambda box: matrix[box].copy()), hints)
    recording = replace(recording, notes=tuple(notes))
    if is_complex or hints.iq is False or recording.sensors % 2:
        return recording
    if hints.iq is None:
        raise ValueError(
            f"its {recording.sensors} real channels could be pairs of I and Q: set --iq, or --no-iq for sound"
        )
    return paired(recording)


def _named_pairs(names: list[str]) -> tuple[list[int], list[int]] | None:
    """Return the columns of I and those of Q, if the headings say so of every column."""
    in_phase = [at for at, name in enumerate(names) if _IN_PHASE.search(name)]
    quadrature = [at for at, name in enumerate(names) if _QUADRATURE.search(name)]
    whole = len(in_phase) == len(quadrature) and sorted(in_phase + quadrature) == list(range(len(names)))
    return (in_phase, quadrature) if names and whole else None


def _counts(column: np.ndarray, name: str | None, among_complex: bool) -> bool:
    """Tell an index or a time from a sensor."""
    if column.imag.any() or not (np.diff(column.real) > 0).all():
        return False
    return among_complex or len(column) > 64 or (name is not None and bool(_COUNTER.fullmatch(name)))
