"""Which of a table's columns are sensors, and in what order, going by their headings and values."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from clients.files.hints import Hints
from clients.files.iq import IN_PHASE, QUADRATURE, named_pairs

TIME = re.compile(r"(time|timestamp|index|idx|seconds?)([ _(\[][^0-9]*)?", re.I)

_MAYBE_TIME = re.compile(r"(t|n|samples?|snapshot)([ _(\[][^0-9]*)?|", re.I)
_MAGNITUDE = re.compile(r"(?<![a-z])(mag|magn|magnitude|amp|ampl|amplitude|abs|power|db|dbm)(?![a-z])", re.I)
_PHASE = re.compile(r"(?<![a-z])(ph|pha|phi|phase|ang|angle|arg|deg|rad)(?![a-z])", re.I)
_NUMBER = re.compile(r"[0-9]{1,9}")
_LONG = 64  # Over more rows than this, no sensor's values only rise, or stay the same, by chance.


class Table(NamedTuple):
    values: np.ndarray  # Complex, with a column for each of `places`.
    places: tuple[int, ...]  # Which of a line's cells are numbers.
    headings: list[str]  # Of all of a line's cells; empty if there are none.
    first_row: list[str]  # All of its cells.
    first_column: list[str]  # The first number of each row, as it is written.

    def heading(self, place: int) -> str:
        return self.headings[place] if place < len(self.headings) else ""

    def label(self, place: int) -> str:
        name = self.heading(place)
        return f"the column headed {name[:40]!a}" if name else f"column {place + 1}"

    def column(self, place: int) -> np.ndarray:
        return self.values[:, self.places.index(place)]


def sensor_matrix(table: Table, hints: Hints) -> tuple[np.ndarray, list[str]]:
    """Return the samples, real or complex, and notes on what was left out or moved."""
    is_complex, notes = bool(table.values.imag.any()), []
    places = [
        place
        for at, place in enumerate(table.places)
        if not _counts(table.values[:, at], table.heading(place) if table.headings else None, at, is_complex)
    ] or list(table.places)
    if len(places) < len(table.places):
        notes.append("A column that counts rows or time is not read as a sensor.")
    by_column = len(table.values) >= len(places)
    if hints.layout or hints.sensor_axis is not None:
        by_column = hints.layout == "snapshot" if hints.sensor_axis is None else hints.sensor_axis == 1
    if by_column:
        places = _without_strays(table, places, is_complex, notes)
        _check_holes(table, places, notes)
    elif is_complex:
        for row, cell in enumerate(table.first_column):
            if _is_real(table.values[row], cell):
                raise ValueError(f"row {row + 1} of its numbers is real among complex ones: remove it")
    matrix = table.values[:, np.searchsorted(table.places, places)]
    names = [table.heading(place) for place in places]
    if not is_complex:
        matrix = matrix.real
        _refuse_polar(names, hints)
        if hints.iq is not False and (pairs := named_pairs(names)):
            in_phase, quadrature = map(list, zip(*pairs, strict=True))
            matrix, names = matrix[:, in_phase] + 1j * matrix[:, quadrature], [names[at] for at in in_phase]
            by_column = True
    if by_column and (order := _order(names, notes)):
        if hints.keep_order:
            notes.append(
                "Its headings are out of order, but channels is set, and counts the columns as they lie."
            )
            return matrix, notes
        if hints.iq and not np.iscomplexobj(matrix):  # The numbers may count sensors, or columns.
            notes.append(
                "Its headings are out of order, but --iq pairs the columns as they lie. "
                "To have them sorted, head them I0, Q0, I1 and so on."
            )
            return matrix, notes
        matrix, first = matrix[:, order], names[order[0]][:40]
        notes.append(
            f"Its headings are out of order, so the columns are sorted: channel 0 is {first!a}. "
            "A service that is sent them must not reorder them again."
        )
    return matrix, notes


def _counts(column: np.ndarray, name: str | None, at: int, among_complex: bool) -> bool:
    """Tell an index or a time from a sensor."""
    if column.imag.any():
        return False
    if name and TIME.fullmatch(name):
        return True
    named = name is not None and bool(_MAYBE_TIME.fullmatch(name))
    likely = named or len(column) > _LONG or (at == 0 and among_complex)
    return likely and bool(np.all(np.diff(column.real) > 0))


def _is_real(values: np.ndarray, written: str) -> bool:
    """A sensor may have no imaginary part, but then one of 0 is written."""
    return not values.imag.any() and not re.search("[ij,]", written, re.I)


def _family(name: str) -> str | None:
    """Return what ch0 and ch1 have in common, and None for a name with no number."""
    return _NUMBER.sub("#", name.lower()) if _NUMBER.search(name) else None


def _without_strays(table: Table, places: list[int], is_complex: bool, notes: list[str]) -> list[int]:
    """Leave out columns such as a frequency or a gain, or raise ValueError if one could be a sensor."""

    def is_odd(place: int) -> bool:
        column = table.column(place)
        if is_complex:
            return _is_real(column, table.first_row[place])
        return len(column) > _LONG and bool(column[0]) and bool((column == column[0]).all())

    odd = [place for place in places if is_odd(place)]
    if not (usual := [place for place in places if place not in odd]):
        return places
    families = {_family(table.heading(place)) for place in usual} - {None}
    strays = [place for place in odd if _family(table.heading(place)) not in families]
    for place in strays:
        what = f"{table.label(place)} is {'real among complex ones' if is_complex else 'constant'}"
        is_dead = not np.nan_to_num(table.column(place)).any()
        if is_dead or usual[0] < place < usual[-1] or not table.heading(place):
            raise ValueError(f"{what}: remove it or, if it is a sensor, head the sensors ch0, ch1 and so on")
        notes.append(f"{what[0].upper()}{what[1:]}, and is not read as a sensor.")
    return [place for place in places if place not in strays]


def _check_holes(table: Table, places: list[int], notes: list[str]) -> None:
    """If a sensor's column closed up, the sensors after it would take its place in the array."""
    families = {_family(table.heading(place)) for place in places} - {None}
    for place in range(max(places[-1], len(table.headings))):
        name = table.heading(place)
        if place in table.places or (table.headings and not name):  # The second only spaces the others.
            continue
        if places[0] < place < places[-1] or _family(name) in families:
            raise ValueError(
                f"{table.label(place)} holds no numbers: remove it, and give the other sensors' --positions"
            )
        if place > places[-1] and len(places) > 1:
            notes.append(f"The column headed {name[:40]!a} holds no numbers.")


def _refuse_polar(names: list[str], hints: Hints) -> None:
    plain = [name for name in names if not (IN_PHASE.search(name) or QUADRATURE.search(name))]
    phases = [name for name in plain if _PHASE.search(name)]
    if phases and (hints.iq or any(map(_MAGNITUDE.search, plain))):
        raise ValueError(
            f"the column headed {phases[0][:40]!a} is a phase: save I and Q, or complex numbers, "
            "in place of magnitude and phase"
        )


def _order(names: list[str], notes: list[str]) -> list[int] | None:
    """Return the columns in the order of their headings' numbers, if they do not lie so."""
    numbers = [[int(each) for each in _NUMBER.findall(name)] for name in names]
    if len({_family(name) for name in names}) > 1 or not all(numbers):
        return None
    order = sorted(range(len(names)), key=lambda at: numbers[at])
    steps = {numbers[after][-1] - numbers[before][-1] for before, after in itertools.pairwise(order)}
    if len(steps - {0}) > 1 and min(steps) > 0:
        notes.append("Its headings skip a number. If a sensor is missing, give the others' --positions.")
    return None if order == sorted(order) else order
