"""Outings: bearings with long silences between them, which are one fix only if they agree."""

import math
from collections.abc import Callable

import numpy as np

from dsp._fixes.lines import Lines
from dsp._fixes.location import Location, agree, with_warning

_LEAST_SILENCE_S = 30.0
_USUAL_STEPS = 5.0  # A silence is this many times the usual step from one bearing to the next,
_LONG_SILENCE_S = 6 * 3600.0  # or this long. One observer on foot takes four hours over five bearings.
_FALSE_MOVE = 0.01  # The chance that a transmitter that stays is taken to have moved.
# Of many outings, so many that fit worst are located alone. If they agree with the whole, so do the others.
_MANY, _CHECKED = 30, 3
_ROUND = 0.15  # An ellipse that is narrower than this for its length gives little more than a direction.
_ROUGH = 0.3  # Of its range: the semi-axis of an ellipse that would hide an ordinary move.

Locate = Callable[[np.ndarray], list[Location]]
"""It locates the lines that are marked, as if they were of one time."""


def by_outing(lines: Lines, locate: Locate) -> list[Location]:
    whole, (outing, day) = locate(np.ones(len(lines.std), bool)), _outings(lines.time_s)
    crossed = np.flatnonzero(np.bincount(np.unique(outing + 1j * lines.place).real.astype(int)) >= 2)
    alone: dict[int, list[Location]] = {}  # The outings that place the transmitter by themselves.
    # Ellipses hold 95%. Among many outings, some lie farther out than that by chance.
    limit = math.sqrt(math.log((outing.max() + 1) / _FALSE_MOVE) / math.log(20))

    def is_confirmed(some: list[Location], others: list[Location]) -> bool:
        """Rough fixes agree wherever the transmitter is, so from day to day that shows nothing."""
        is_one_day = np.ptp(day[some[0].used | others[0].used]) == 0
        return agree(some, others, limit) and (
            is_one_day or all(_is_precise(each[0], lines) for each in (some, others))
        )

    def warned(found: Location) -> Location:
        checks = sum(number in alone for number in np.unique(outing[found.used]))
        is_on_trust = found.ellipse95 and np.ptp(day[found.used]) > 0 and checks < 2
        return with_warning(found, "several_outings") if is_on_trust else found

    if outing.max() == 0:
        return whole
    misses = lines.residuals(np.array([complex(each.north_m, each.east_m) for each in whole])) / lines.std
    misfit = np.bincount(outing, np.minimum(abs(misses).min(0), 4) ** 2) / np.bincount(outing)
    for checked, number in enumerate(crossed[np.argsort(-misfit[crossed])], 1):
        if placed := [each for each in locate(outing == number) if _is_telling(each, lines)]:
            alone[number] = placed
        is_enough = checked >= _CHECKED and len(crossed) > _MANY and len(alone) in (0, _CHECKED)
        if is_enough and whole[0].ellipse95 and all(is_confirmed(each, whole) for each in alone.values()):
            return [warned(each) for each in whole]

    stays: list[list[int]] = []  # Each begins with its most precise outing.
    for number in sorted(alone, key=lambda number: math.prod(_axes(alone[number][0])[:2])):
        if stay := next((each for each in stays if is_confirmed(alone[each[0]], alone[number])), None):
            stay.append(number)
        else:
            stays.append([number])
    if not stays or (len(stays) == 1 and agree(alone[stays[0][0]], whole, limit)):
        return [warned(each) for each in whole]

    # It moves, or may. What is left over is put together only day by day.
    found = [
        each for stay in stays for each in (locate(np.isin(outing, stay)) if stay[1:] else alone[stay[0]])
    ]
    rest = ~np.isin(outing, list(alone))
    found += [each for number in np.unique(day[rest]) for each in locate(rest & (day == number))]
    return sorted(found, key=lambda each: (not each.ellipse95, -each.used.sum(), each.used.argmax()))


def _outings(time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number each bearing's outing, and its day, which only a long silence ends. All must have a time."""
    order, (outing, day) = np.argsort(time_s), np.zeros((2, len(time_s)), int)
    if len(time_s) > 1 and np.isfinite(time_s).all():
        steps = np.diff(time_s[order])
        silence_s = np.clip(_USUAL_STEPS * np.median(steps), _LEAST_SILENCE_S, _LONG_SILENCE_S)
        outing[order[1:]], day[order[1:]] = np.cumsum(steps > silence_s), np.cumsum(steps > _LONG_SILENCE_S)
    return outing, day


def _axes(location: Location) -> tuple[float, float, float]:
    assert location.ellipse95
    return location.ellipse95


def _is_precise(location: Location, lines: Lines) -> bool:
    range_m = np.median(abs(complex(location.north_m, location.east_m) - lines.origin[location.used]))
    return bool(_axes(location)[0] < _ROUGH * range_m)


def _is_telling(location: Location, lines: Lines) -> bool:
    """Tell whether an outing places the transmitter by itself."""
    axes = location.ellipse95
    return axes is not None and (axes[1] > _ROUND * axes[0] or _is_precise(location, lines))
