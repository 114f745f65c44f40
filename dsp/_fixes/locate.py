"""From bearings in a plane to the transmitters: each one's position and ellipse, or why there is none."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp._fixes.crossing import (
    FAR,
    KEPT_AT_SPOT,
    WIDEST_GATE,
    Crossing,
    crossings,
    least_squares,
    support,
    votes_of,
)
from dsp._fixes.ellipse import Errors, errors_at
from dsp._fixes.lines import Lines, later_at_spot, later_in_group, places

ASSUMED_STD_DEG = 4.0  # Where none is stated. The residuals overrule it.
WARNINGS = {
    "one_spot": "The bearings were all taken from one spot, so they give no range. Take some from another.",
    "no_range": "The bearings give no range: they are parallel, part, or lie along one line. "
    "Take some from farther to one side.",
    "ambiguous": "The bearings cross in several places, and nothing tells which is right. "
    "Take some from another place.",
    "unchecked": "Only two places give this fix, so a wild bearing would not show. Take some from a third.",
    "assumed_error": "No error is stated, and too few places show it, so the ellipse rests on a guess of "
    f"about {ASSUMED_STD_DEG:g}°. Give std_deg.",
    "errors_understated": "The bearings disagree by far more than their stated errors, so the ellipse is "
    "widened. Check each station's heading, and look for echoes or a transmitter that moves.",
    "shared_frequency": "Another fix has this frequency. One may be a strong reflector, or where the "
    "transmitter was before.",
}

_TIE = 0.25  # Of a place's vote: a rival this close is as good.
_APART = 0.3  # Of a crossing's votes: a point that loses fewer is the same crossing.
_CHANCE = 0.3  # See `_is_chance`.
_UNDERSTATED = 2.0  # Times the stated errors, from which it is worth a warning.
_MANY = 10  # Lines from one place, among which some wild one points anywhere.
_FEW = 30  # Fewer lines than this may agree by luck, and the rejected ones beside them be as good.
# What a further transmitter needs, as a share of the first one's bearings. Echoes on 30% of them make 0.43.
_FURTHER_SHARE, _FURTHER_TRACKED_SHARE = 0.65, 0.25


@dataclass(frozen=True, slots=True)
class Location:
    """A transmitter. Without an ellipse it has no position: the point is only where the search ended."""

    east_m: float
    north_m: float
    ellipse95: tuple[float, float, float] | None
    """The two semi-axes in metres, and the major one's compass bearing, from 0° to 180°."""
    used: np.ndarray
    """Which bearings point at it."""
    warning_codes: tuple[str, ...]


def locate(
    east_m: ArrayLike,
    north_m: ArrayLike,
    bearing_deg: ArrayLike,
    std_deg: ArrayLike = math.nan,
    *,
    station: ArrayLike = 0,
    track: ArrayLike = -1,
    strongest: ArrayLike = True,
    aoa_deg: ArrayLike = 0.0,
    noise_std_deg: ArrayLike = math.nan,
) -> list[Location]:
    """Locate the transmitters of one frequency, the best supported first. Give the oldest bearing first.

    `std_deg` is each bearing's total error, or NaN. `station` labels who took it. `track` numbers that
    station's tracks from 0, with -1 for none. One that is not the `strongest` of its moment may be an echo.
    Where `noise_std_deg` is known, the rest of the error may be the array's, at the angle `aoa_deg`.
    """
    east, north, bearing, std, names, tracks, leads, aoa, noise = np.broadcast_arrays(
        *map(
            np.atleast_1d,
            (east_m, north_m, bearing_deg, std_deg, station, track, strongest, aoa_deg, noise_std_deg),
        )
    )
    if east.ndim != 1 or not east.size or not np.isfinite([east, north, bearing]).all():
        raise ValueError("give a finite position and bearing for each of one or more bearings")
    if (std <= 0).any() or np.isinf(std).any():
        raise ValueError("std_deg must be finite and above 0, or NaN where it is unknown")
    known = ~np.isnan(std)
    std = np.where(
        known, std, max(np.median(std[known]), ASSUMED_STD_DEG) if known.any() else ASSUMED_STD_DEG
    )
    origin, is_stated = north + 1j * east, bool(known.any())
    labels = np.unique(names, return_inverse=True)[1]
    pairs = np.unique(labels + 1j * tracks, return_inverse=True)[1]
    lines = Lines(
        origin,
        np.radians(bearing),
        np.radians(std),
        labels,
        pairs,
        places(origin),
        np.radians(aoa),
        np.radians(np.fmin(noise, std)),
    )

    strong = _strong(crossings(lines, is_stated), lines, tracks >= 0, leads.astype(bool))
    found = [_judged(each, lines, strong, is_stated) for each in strong]
    found = [each for each in found if each.ellipse95] or found[:1]
    if len(found) > 1:
        return [replace(each, warning_codes=(*each.warning_codes, "shared_frequency")) for each in found]
    return found


def _strong(found: list[Crossing], lines: Lines, tracked: np.ndarray, leads: np.ndarray) -> list[Crossing]:
    """Return the best crossing, and those that are too well heard to be echoes."""
    votes = votes_of(lines)
    first, *others = sorted(found, key=lambda each: -support(lines, votes, each.agrees * (0.5 + leads / 2)))
    fits = [abs(lines.residuals(each.point)) < each.gate for each in found]
    telling = np.sum(fits, axis=0) == 1
    counts = np.minimum(1, KEPT_AT_SPOT / np.bincount(lines.place)[lines.place]) * leads
    worth = counts * telling / np.where(tracked, _FURTHER_TRACKED_SHARE, _FURTHER_SHARE)
    needed = max(counts @ (first.agrees & telling), counts @ first.agrees * 2 / 3)
    least = max(2, lines.count_places(first.agrees) * _FURTHER_TRACKED_SHARE)
    heard = (each for each in others if worth @ each.agrees >= needed)
    return [first, *(each for each in heard if lines.count_places(each.agrees) > least)]


def _beyond_chance(crossing: Crossing, lines: Lines) -> np.ndarray:
    """Return the lines that agree, less those of places with many lines of which only a chance few do."""
    heard, agreed = np.bincount(lines.place), np.bincount(lines.place, crossing.agrees)
    tail = special.bdtrc(agreed - 1, heard, np.bincount(lines.place, crossing.gate) / heard.clip(1) / math.pi)
    return crossing.agrees & ~((heard >= _MANY) & (2 * agreed < heard) & (tail > 1e-3))[lines.place]


def _is_chance(agree: np.ndarray, among: np.ndarray, gate: np.ndarray, free: int) -> bool:
    """Tell whether wild lines could agree so well, where any `free` of them can be made to."""
    count, total = int(agree.sum()), int(among.sum())
    if count == total:
        return count < free
    tail = special.bdtrc(count - free - 1, total - free, gate[among].mean() / math.pi) if count > free else 1
    return bool(tail * math.comb(total, free) * (total - count) > _CHANCE)


def _judged(crossing: Crossing, lines: Lines, every: list[Crossing], is_stated: bool) -> Location:
    point, agrees = crossing.point, crossing.agrees

    def without_position(code: str) -> Location:
        return Location(point.imag, point.real, None, agrees, (code,))

    if lines.place.max() == 0:
        return without_position("one_spot")
    free = agrees | ~np.any([each.agrees for each in every], axis=0)
    lines, crossing = lines.only(free), crossing._replace(agrees=agrees[free], gate=crossing.gate[free])
    fitted = _fitted(point, lines, _beyond_chance(crossing, lines), is_stated)
    recent = later_in_group(lines.place) < KEPT_AT_SPOT  # A parked station's repeats are no further chances.
    agreeing = crossing.agrees & recent
    is_chance = 2 * agreeing.sum() < recent.sum() and _is_chance(agreeing, recent, crossing.gate, free=2)
    if fitted is None or is_chance:
        return without_position("no_range")
    point, errors, count = fitted
    parallel = _parallel_but_for_chance(crossing, lines, recent)
    if parallel is not None and _fitted(point, lines, parallel, is_stated) is None:
        return without_position("no_range")
    if _has_rival(crossing, lines, errors.ellipse):
        return without_position("ambiguous")
    if (doubtful := _with_near_misses(crossing, lines)) is not None:
        errors = errors_at(point, lines.only(doubtful), np.ones(doubtful.sum(), bool), is_stated)
    said = {
        "unchecked": count == 2,
        "assumed_error": not is_stated and count < 5,
        "errors_understated": is_stated and errors.scale > _UNDERSTATED,
    }
    squares, axes = np.linalg.eigh(errors.ellipse)
    minor, major = np.sqrt(np.maximum(squares, 0)).tolist()
    ellipse = major, minor, math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180
    return Location(point.imag, point.real, ellipse, agrees, tuple(code for code in said if said[code]))


def _fitted(
    point: complex, every: Lines, chosen: np.ndarray, is_stated: bool
) -> tuple[complex, Errors, int] | None:
    """Return the point, its errors and the number of places, or None if the chosen lines give no range."""
    lines = every.only(chosen)
    if len(np.unique(lines.place)) < 2:
        return None
    lines = lines._replace(place=places(lines.origin))
    counted = later_at_spot(lines) < KEPT_AT_SPOT
    own = lines.only(counted)
    try:
        point = least_squares(point, own, votes_of(own) / own.std**2)
        errors = errors_at(point, lines, counted, is_stated)
    except np.linalg.LinAlgError:
        return None
    point = least_squares(point, own, errors.weights)
    # Among many lines of which some are wild, the one that tells most of the range may be wild too.
    rises = _rises_with_range(point, own, errors.weights)
    rise = rises.sum(1) - (rises.max(1) if chosen.sum() >= _MANY and not chosen.all() else 0)
    has_range = rise.min() > errors.bound and np.trace(errors.ellipse) < abs(own.origin - point).max() ** 2
    return (point, errors, len(np.unique(own.place))) if has_range else None


def _rises_with_range(point: complex, lines: Lines, weights: np.ndarray) -> np.ndarray:
    """Return how much worse each line fits at half the range, twice it, and far away."""
    pivot = lines.origin[abs(lines.origin - point).argmax()]
    others = pivot + (point - pivot) * np.array([0.5, 2, FAR])
    for _ in range(4):  # Each swings about the pivot, to where it fits best.
        turn = (lines.slopes(others).conj() * 1j * (others - pivot)[:, None]).real
        angle = (turn * lines.residuals(others)) @ weights / (turn**2 @ weights)
        others = pivot + (others - pivot) * np.exp(1j * angle)
    return (lines.residuals(others) ** 2 - lines.residuals(point) ** 2) * weights


def _parallel_but_for_chance(crossing: Crossing, lines: Lines, recent: np.ndarray) -> np.ndarray | None:
    """Return the lines that are about parallel, if so few others agree that those may be wild."""
    bearings = lines.bearing[crossing.agrees]
    directions = bearings[:: len(bearings) // 50 + 1]
    near = abs(np.angle(np.exp(1j * np.subtract.outer(directions, lines.bearing)))) < crossing.gate
    parallel = near[(near & crossing.agrees).sum(1).argmax()]
    across = ~parallel & crossing.agrees & recent
    if across.sum() > parallel.sum() or parallel.sum() < 3 or not across.any():
        return None
    return (
        parallel & crossing.agrees if _is_chance(across, ~parallel & recent, crossing.gate, free=1) else None
    )


def _with_near_misses(crossing: Crossing, lines: Lines) -> np.ndarray | None:
    """Return the lines to take errors from, if a few agree and too many others just miss to be wild."""
    near = abs(lines.residuals(crossing.point)) < WIDEST_GATE
    misses, rejected = (near & ~crossing.agrees).sum(), (~crossing.agrees).sum()
    if crossing.agrees.sum() >= _FEW or not misses:
        return None
    return near if special.bdtrc(misses - 1, rejected, WIDEST_GATE / math.pi) < 0.01 else None


def _has_rival(crossing: Crossing, lines: Lines, ellipse: np.ndarray) -> bool:
    """Tell whether as many places agree on a point outside the ellipse, by way of other lines."""
    offset = crossing.rivals - crossing.point
    steps = np.column_stack([offset.real, offset.imag])
    rivals = crossing.rivals[(steps @ np.linalg.pinv(ellipse) * steps).sum(1) > 1]
    votes = votes_of(lines)
    own, theirs = (abs(lines.residuals(each)) < crossing.gate for each in (crossing.point, rivals))
    is_other = ((own & ~theirs) @ votes > _APART * (own @ votes)) & ((theirs & ~own) @ votes > _TIE)
    return bool((is_other & (support(lines, votes, theirs) > support(lines, votes, own) - _TIE)).any())
