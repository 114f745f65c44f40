"""Lines of text as cells, and cells as numbers, however the program that saved them spells those."""

import csv
import re
import unicodedata
from collections.abc import Callable

Parser = Callable[[str], complex | None]

_DELIMITERS = "\t;|, "
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None})
_SPACED_SIGN = re.compile(r"(?<=\S) +([+-]) +")
_REAL = r"[-+]?(?:[0-9.]+(?:e[-+]?[0-9]+)?|inf|nan|na)"
_PAIR = re.compile(rf"\( ?({_REAL}), ?({_REAL})\)", re.I)
_NUMERAL = re.compile(r"[0-9.,]*[0-9]")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that hold something, with their numbers."""
    lines = enumerate(text.split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip(_DELIMITERS + '"\xa0')]


def plain(text: str) -> str:
    """Spell digits, signs and spaces as ASCII does. That changes names too, so it is for numbers alone."""
    return unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).translate(_SPELLINGS)


def is_pairs(line: str) -> bool:
    """Tell a line of Octave's or C++'s (real,imaginary). Among other cells, (1,5) is a negative number."""
    rest, count = _PAIR.subn("", line[:4000])
    return count > 0 and len(rest.strip(_DELIMITERS + '"')) < (64 if len(line) > 4000 else 1)


def without_pairs(line: str) -> str:
    return _PAIR.sub(r"\1+\2j", line).replace("+-", "-").replace("++", "+")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = _SPACED_SIGN.sub(r"\1", line).split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    if re.fullmatch(r"\([0-9.]+\)", cell):  # A spreadsheet's negative number.
        cell = "-" + cell[1:-1]
    try:
        return complex(cell[:-1] + "j" if cell.endswith("i") else cell)
    except ValueError:
        pass
    cell = re.sub(r" *([+-]) *", r"\1", cell.strip("()[] ").lower()).replace("+-", "-")
    cell = re.sub(r"(?<=[0-9])f(?=-?[0-9])", "e", re.sub(r"(?<=[0-9*])im$", "j", cell))  # Julia's 1f0+2f0im
    cell = re.sub(r"(?<=[0-9][+-])[ij]\*?([0-9.][0-9.e+-]*)$", r"\1j", cell)  # 1+j2
    try:
        return complex(re.sub(r" ?\*?[ij]$", "j", cell))
    except ValueError:
        return None


def _is_grouping(mark: str, numeral: str) -> bool:
    other = "." if mark == "," else ","
    return bool(re.fullmatch(rf"[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+([{other}][0-9]*)?", numeral))


def parser(decimal: str) -> Parser:
    """Return what reads a cell with this decimal mark. The other mark may only separate thousands."""
    other = "," if decimal == "." else "."

    def ungrouped(match: re.Match[str]) -> str:
        return match[0].replace(other, "") if _is_grouping(other, match[0]) else match[0]

    def parse(cell: str) -> complex | None:
        if other in cell and other in (cell := _NUMERAL.sub(ungrouped, cell)):
            return None
        return _number(cell.replace(",", "."))

    return parse


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter under which the most lines are all numbers, but for a label or two."""
    parsers = [parser(mark) for mark in decimal or ".,"]

    def score(delimiter: str) -> tuple[int, int]:
        good = bad = 0
        for line in lines:
            cells = [cell for cell in split(line[:4000], delimiter) if cell]
            numbers = sum(any(parse(cell) is not None for parse in parsers) for cell in cells)
            good += numbers >= 2 and numbers >= len(cells) - 2
            bad += len(cells) - numbers
        return good, -bad

    # Decimal commas also cut a line into numbers, so another delimiter that works at all comes first.
    scores = {each: score(each) for each in _DELIMITERS}
    if decimal == "," and not any('"' in line for line in lines):
        del scores[","]
    for delimiter in "\t;|":
        if scores[delimiter][0] and 2 * scores[delimiter][0] >= max(scores.values())[0]:
            return delimiter
    return max(scores, key=lambda each: (scores[each][0], scores[each][1] if scores[each][0] else 0))


def find_decimal(cells: list[str], delimiter: str) -> str:
    """Return the decimal mark, or raise ValueError if the cells could mean two things."""
    numerals = [numeral for cell in cells for numeral in _NUMERAL.findall(cell)]
    used = {mark: [each for each in numerals if mark in each] for mark in ".,"}
    sure = {mark: sum(not _is_grouping(mark, each) for each in used[mark]) for mark in ".,"}
    if any(sure.values()):
        return max(sure, key=lambda mark: sure[mark])
    if doubtful := used[","] or (used["."] if delimiter == ";" else []):
        raise ValueError(f"{doubtful[0]} could be a fraction or thousands: set --decimal point or comma")
    return "."
