"""From bearings in a plane to the transmitters: each one's position and ellipse, or why there is none."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp._fixes import checks
from dsp._fixes.crossing import (
    KEPT_AT_SPOT,
    PLACES_SHOWING_SCALE,
    Crossing,
    crossings,
    least_squares,
    support,
    votes_of,
)
from dsp._fixes.ellipse import Errors, errors_at
from dsp._fixes.lines import Lines, later_at_spot, later_in_group, places

# Where none is stated. Many residuals overrule it. Halved, a few bearings' ellipse is 41% smaller, and a real
# beacon's misses it; doubled, it is 59% larger.
_ASSUMED_STD_DEG = 4.0
WARNINGS = {
    "one_spot": "The bearings were all taken from one spot, so they give no range. Take some from another.",
    "no_range": "The bearings give no range: they are parallel, part, or lie along one line. "
    "Take some from farther to one side.",
    "ambiguous": "The bearings cross in several places, and nothing tells which is right. "
    "Take some from another place.",
    "unchecked": "Only two places give this fix, so a false bearing would not show. Take some from a third.",
    "assumed_error": "No error is stated, and too few places show it, so the ellipse rests on a guess of "
    f"about {_ASSUMED_STD_DEG:g}°. Give std_deg.",
    "errors_understated": "The bearings disagree by far more than their stated errors, so the ellipse is "
    "widened. Check each station's heading, and look for echoes or a transmitter that moves.",
    "shared_frequency": "Another fix has this frequency. One may be a strong reflector, or where the "
    "transmitter was before.",
}

# Times the stated errors, from which it is worth a warning. At 1.5, 7 more of 372 trials have one; at 4,
# errors that are thrice those stated have none.
_UNDERSTATED_SCALE = 2.0
# What a further transmitter needs, as a share of the first one's bearings. Echoes on 30% of them make 0.43.
# Halved, 9 of 12 echoes get a fix; doubled, no second transmitter does.
_FURTHER_SHARE = 0.65
_FURTHER_TRACKED_SHARE = 0.25  # The same, for bearings in tracks. Doubled, 9 of 12 rarer ones get no fix.
# Of the first one's bearings, at least so many count in that, even if they fit both. Doubled, 11 of 12 second
# transmitters get no fix.
_LEAST_COUNTED_SHARE = 2 / 3
# Of a bearing that is not the strongest of its moment. Doubled, 2 more of 12 echoes are taken for the source.
_WEAKER_WEIGHT = 0.5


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


class _PointFit(NamedTuple):
    point: complex
    errors: Errors
    places: int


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
    is_stated = bool(known.any())
    std = np.where(known, std, max(np.median(std[known]) if is_stated else 0, _ASSUMED_STD_DEG))
    origin, stations = north + 1j * east, np.unique(names, return_inverse=True)[1]
    lines = Lines(
        origin=origin,
        bearing=np.radians(bearing),
        std=np.radians(std),
        station=stations,
        track=np.unique(stations + 1j * tracks, return_inverse=True)[1],
        place=places(origin),
        aoa=np.radians(aoa),
        noise_std=np.radians(np.fmin(noise, std)),
    )

    strong = _not_echoes(crossings(lines, is_stated), lines, tracks >= 0, leads.astype(bool))
    found = [_judged(each, lines, strong, is_stated) for each in strong]
    found = [each for each in found if each.ellipse95] or found[:1]
    if len(found) > 1:
        return [replace(each, warning_codes=(*each.warning_codes, "shared_frequency")) for each in found]
    return found


def _not_echoes(
    found: list[Crossing], lines: Lines, tracked: np.ndarray, strongest: np.ndarray
) -> list[Crossing]:
    """Return the best crossing, and those that are too well heard to be echoes."""
    votes, weights = votes_of(lines), np.where(strongest, 1, _WEAKER_WEIGHT)
    first, *others = sorted(found, key=lambda each: -support(lines, votes, each.agrees * weights))
    fits_one = np.sum([abs(lines.residuals(each.point)) < each.gate for each in found], axis=0) == 1
    counts = np.minimum(1, KEPT_AT_SPOT / np.bincount(lines.place)[lines.place]) * strongest
    worth = counts * fits_one / np.where(tracked, _FURTHER_TRACKED_SHARE, _FURTHER_SHARE)
    needed = max(counts @ (first.agrees & fits_one), _LEAST_COUNTED_SHARE * (counts @ first.agrees))
    too_few_places = max(2, lines.count_places(first.agrees) * _FURTHER_TRACKED_SHARE)
    heard = (each for each in others if worth @ each.agrees >= needed)
    return [first, *(each for each in heard if lines.count_places(each.agrees) > too_few_places)]


def _judged(crossing: Crossing, lines: Lines, every: list[Crossing], is_stated: bool) -> Location:
    """Give a crossing its ellipse and warnings, or the reason why it is no position."""
    start, agrees = crossing.point, crossing.agrees

    def without_position(code: str) -> Location:
        return Location(start.imag, start.real, None, agrees, (code,))

    if lines.place.max() == 0:
        return without_position("one_spot")
    free = agrees | ~np.any([each.agrees for each in every], axis=0)  # Not another transmitter's.
    lines, crossing = lines.only(free), crossing._replace(agrees=agrees[free], gate=crossing.gate[free])
    recent = later_in_group(lines.place) < KEPT_AT_SPOT  # A parked station's repeats are no further chances.

    fit = _fitted(start, lines, checks.beyond_chance(crossing, lines), is_stated)
    if fit is None or checks.is_chance(crossing, recent):
        return without_position("no_range")
    parallel = checks.parallel_but_for_chance(crossing, lines, recent)
    if parallel is not None and _fitted(fit.point, lines, parallel, is_stated) is None:
        return without_position("no_range")
    if checks.is_ambiguous(crossing, lines, fit.errors.ellipse):
        return without_position("ambiguous")

    errors = fit.errors
    if (near := checks.with_near_misses(crossing, lines)) is not None:
        errors = errors_at(fit.point, lines.only(near), np.ones(near.sum(), bool), is_stated)
    applies = {
        "unchecked": fit.places == 2,
        "assumed_error": not is_stated and fit.places < PLACES_SHOWING_SCALE,
        "errors_understated": is_stated and errors.scale > _UNDERSTATED_SCALE,
    }
    codes = tuple(code for code in applies if applies[code])
    return Location(fit.point.imag, fit.point.real, _axes(errors.ellipse), agrees, codes)


def _fitted(point: complex, every: Lines, chosen: np.ndarray, is_stated: bool) -> _PointFit | None:
    """Return None if the chosen lines give no range."""
    if every.count_places(chosen) < 2:
        return None
    lines = every.only(chosen)
    lines = lines._replace(place=places(lines.origin))
    counted = later_at_spot(lines) < KEPT_AT_SPOT
    own = lines.only(counted)
    try:
        point = least_squares(point, own, votes_of(own) / own.std**2)
        errors = errors_at(point, lines, counted, is_stated)
    except np.linalg.LinAlgError:
        return None
    point = least_squares(point, own, errors.weights)
    if not checks.has_range(point, own, errors, chosen):
        return None
    return _PointFit(point, errors, lines.count_places(counted))


def _axes(ellipse: np.ndarray) -> tuple[float, float, float]:
    squares, axes = np.linalg.eigh(ellipse)
    minor, major = np.sqrt(np.maximum(squares, 0)).tolist()
    return major, minor, math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180
