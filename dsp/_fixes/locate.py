"""From bearings in a plane to the transmitters: each one's position and ellipse, or why there is none."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dsp._fixes.crossing import Crossings, crossings, support
from dsp._fixes.lines import KEPT_AT_SPOT, Lines, places
from dsp._fixes.location import ASSUMED_STD_DEG, Location, agree, location, with_warning
from dsp._fixes.outings import by_outing
from dsp._fixes.turns import turns

# What a further transmitter needs, as a share of the first one's bearings. Echoes on 30% of them make 0.43.
# Halved, 9 of 12 echoes get a fix; doubled, no second transmitter does.
_FURTHER_SHARE = 0.65
_FURTHER_TRACKED_SHARE = 0.25  # The same, for bearings in tracks. Doubled, 9 of 12 rarer ones get no fix.
# Of the first one's bearings, at least so many count in that, even if they fit both. Doubled, 11 of 12 second
# transmitters get no fix.
_LEAST_COUNTED_SHARE = 2 / 3
_LEAST_STEP_SCALE = 1 / 3  # Of an assumed error. Steps do not show the errors that last.
_AS_GOOD = 0.9  # Of the best crossing's support.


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
    time_s: ArrayLike = math.nan,
    one_transmitter: bool = False,
) -> list[Location]:
    """Locate the transmitters of one frequency, the best supported first. Give the oldest bearing first.

    `std_deg` is each bearing's total error, or NaN. `station` labels who took it. `track` numbers that
    station's tracks from 0, with -1 for none. One that is not the `strongest` of its moment may be an echo.
    Where `noise_std_deg` is known, the rest of the error may be the array's, at the angle `aoa_deg`.
    With `time_s`, transmitters may take turns, or move between outings. `one_transmitter` rules out both.
    """
    given = east_m, north_m, bearing_deg, std_deg, station, track, strongest, aoa_deg, noise_std_deg, time_s
    east, north, bearing, std, names, tracks, leads, aoa, noise, times = np.broadcast_arrays(
        *map(np.atleast_1d, given)
    )
    if east.ndim != 1 or not east.size or not np.isfinite([east, north, bearing]).all():
        raise ValueError("give a finite position and bearing for each of one or more bearings")
    if (std <= 0).any() or np.isinf(std).any():
        raise ValueError("std_deg must be finite and above 0, or NaN where it is unknown")
    known = ~np.isnan(std)
    is_stated = bool(known.any())
    std = np.where(known, std, max(np.median(std[known]) if is_stated else 0, ASSUMED_STD_DEG))
    origin, stations = north + 1j * east, np.unique(names, return_inverse=True)[1]
    lines = Lines(
        origin=origin,
        bearing=np.radians(bearing),
        std=np.radians(std),
        station=stations,
        track=np.unique(stations + 1j * tracks, return_inverse=True)[1],
        place=places(origin),
        aoa=np.radians(aoa),
        is_from_array=noise < std,
        is_tracked=tracks >= 0,
        is_strongest=leads.astype(bool),
        time_s=times.astype(float),
    )

    def located(chosen: np.ndarray) -> list[Location]:
        return [_among(each, chosen) for each in _in_one_outing(lines.apart(chosen), is_stated)]

    found = _all_at_once(lines, is_stated, is_one=True) if one_transmitter else by_outing(lines, located)
    return [replace(each, _lines=lines) for each in found]


def _in_one_outing(lines: Lines, is_stated: bool) -> list[Location]:
    """Locate transmitters that stay where they are, whether they take turns or send at once."""
    found = [
        _among(each, own)
        for own in turns(lines, 1.0 if is_stated else _LEAST_STEP_SCALE)
        for each in _all_at_once(lines.apart(own), is_stated)
    ]
    placed = sorted((each for each in found if each.ellipse95), key=lambda each: -each.used.sum())
    if len(placed) < 2 or _first_repeated(placed) is not None:
        found = _all_at_once(lines, is_stated)
        placed = [each for each in found if each.ellipse95]
    return [with_warning(each, "shared_frequency") for each in placed] if placed[1:] else placed or found[:1]


def _all_at_once(lines: Lines, is_stated: bool, is_one: bool = False) -> list[Location]:
    found = crossings(lines, is_stated)
    supports = support(lines, lines.votes(), found.owned * lines.strengths())
    ranked = np.argsort(-supports, kind="stable").tolist()
    heard = ranked[:1] if is_one else _not_echoes(ranked, found, lines)
    # An echo's lines are set aside. But those of a crossing that is as good as the first are its rivals.
    explained = [at for at in ranked if at in heard or supports[at] < _AS_GOOD * supports.max()]

    def located(at: int) -> Location:
        free = found.owned[at] | ~found.owned[explained].any(0)
        return _among(location(lines.apart(free), complex(found.points[at]), found.scale, is_stated), free)

    while (half := _first_repeated(every := [located(at) for at in heard])) is not None:
        explained.remove(heard.pop(half))
    return every


def _first_repeated(found: list[Location]) -> int | None:
    """Return the first whose ellipse overlaps an earlier one's: they are halves of one transmitter."""
    return next(
        (at for at, each in enumerate(found) if each.ellipse95 and agree([each], found[:at], 1.0)), None
    )


def _among(found: Location, chosen: np.ndarray) -> Location:
    """Mark the bearings that it uses among all, where it was given only those chosen."""
    used = np.zeros(len(chosen), bool)
    used[chosen] = found.used
    return replace(found, used=used)


def _not_echoes(ranked: list[int], found: Crossings, lines: Lines) -> list[int]:
    """Return the best crossing, and those that are too well heard to be echoes."""
    (first, *others), owned, fits_one = ranked, found.owned, found.fits.sum(0) == 1
    counts = np.minimum(1, KEPT_AT_SPOT / np.bincount(lines.place)[lines.place]) * lines.is_strongest
    worth = counts * fits_one / np.where(lines.is_tracked, _FURTHER_TRACKED_SHARE, _FURTHER_SHARE)
    needed = max(counts @ (owned[first] & fits_one), _LEAST_COUNTED_SHARE * (counts @ owned[first]))
    too_few_places = max(2, lines.count_places(owned[first]) * _FURTHER_TRACKED_SHARE)
    heard = (at for at in others if worth @ owned[at] >= needed)
    return [first, *(at for at in heard if lines.count_places(owned[at]) > too_few_places)]
