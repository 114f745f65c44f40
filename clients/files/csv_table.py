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
from service.settings.text import decode_text

_MAX_BYTES = 2**28
_SAMPLE_LINES = 60
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)[#% ]*")  # But #VALUE! is a spreadsheet's bad cell.
_TIME = re.compile(r"(time|timestamp|index|idx|seconds?)([ _(\[][^0-9]*)?", re.I)
_MAYBE_TIME = re.compile(r"(t|n|samples?|snapshot)([ _(\[][^0-9]*)?|", re.I)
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
    body = [line for _, line in lines if not _COMMENT.match(line)]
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
        bare = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        if rows and bare != line:
            continue
        cells = split(bare, delimiter)
        chosen = [cells[at] if at < len(cells) else "" for at in columns]
        values = [parse(cell) for cell in chosen]
        if not rows and (bare != line or _is_heading(chosen, values)):
            if len(cells) > columns[-1] and _meaning(chosen) >= _meaning(names):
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
    if len(set(numbered)) > 1 and list(dict.fromkeys(numbered)) != sorted(set(numbered)):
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
    columns = range(values.shape[1])
    kept = [
        at for at in columns if not _counts(values[:, at], names[at] if names else None, at == 0, is_complex)
    ]
    if 0 < len(kept) < len(columns):
        values, names = values[:, kept], [names[at] for at in kept if names]
        notes = [*notes, "A column that counts rows or time is not read as a sensor."]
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
    if in_phase and quadrature and not whole:
        raise ValueError(
            f"of its {len(names)} columns, {len(in_phase)} are headed as I and {len(quadrature)} as Q: "
            "keep only pairs, or set --no-iq"
        )
    return (in_phase, quadrature) if names and whole else None


def _counts(column: np.ndarray, name: str | None, is_first: bool, among_complex: bool) -> bool:
    """Tell an index or a time from a sensor."""
    if column.imag.any():
        return False
    if name and _TIME.fullmatch(name):
        return True
    named = name is not None and bool(_MAYBE_TIME.fullmatch(name))
    return (named or len(column) > 64 or (is_first and among_complex)) and bool(
        np.all(np.diff(column.real) > 0)
    )


def _meaning(names: list[str]) -> int:
    """Rank headings, so that the names are not lost to a row of units below them."""
    return sum(any(each.match(name) for each in (_TIME, _IN_PHASE, _QUADRATURE)) for name in names)
