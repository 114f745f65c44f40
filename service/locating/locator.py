"""Bearings in, and a fix for each transmitter out. It reads no clock: its caller says what time it is."""

import bisect
import itertools
import math
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from service.locating.bearing import Bearing
from service.locating.fix import Ellipse, Fix, FixBearing, FlatFix
from service.locating.frequency_group import FrequencyGroup, Kept, source_of
from service.locating.solving import Solved, solve

QUIET_S = 60.0  # After this long a fix is stale, and a station that others still hear past is left out.
_FITS_EACH = 16  # Frequencies of one peer in one live round, so that the others' wait for no more.
_NEIGHBOURS = 2  # Groups on each side of a frequency that it may belong to.
_STALE = "It has not been heard for over a minute, and may have moved since."


@dataclass
class Overflow:
    """How often each bound was hit."""

    thinned_bearings: int = 0
    """Dropped from the places with the most, at `max_bearings`. A parked station gets there in time."""
    dropped_frequencies: int = 0
    """Dropped for new ones at `max_fixes`: that heard longest ago, of the peer that has the most."""
    hidden_fixes: int = 0
    """Those past `max_fixes` in the latest list."""


class _Fitted(NamedTuple):
    fix: Fix
    used: list[Kept]
    rejected: list[Kept]
    solved: Solved


class Locator:
    """`max_bearings` is for each frequency. On flat ground, positions are north and east in metres.

    With `one_transmitter`, all the bearings are taken to be of one, whatever their frequencies and times.
    """

    def __init__(
        self,
        keep_s: float = 600.0,
        max_fixes: int = 64,
        max_bearings: int = 2000,
        is_flat: bool = False,
        ids: Iterator[int] | None = None,
        one_transmitter: bool = False,
    ) -> None:
        self._keep_s, self._max_fixes, self._max_bearings = keep_s, max_fixes, max_bearings
        self._is_flat, self._is_one = is_flat, one_transmitter
        self.overflow = Overflow()
        self._groups: dict[FrequencyGroup, None] = {}  # The one heard longest ago is first.
        self._by_frequency: list[FrequencyGroup] = []
        self._fitted: dict[
            FrequencyGroup, tuple[int, list[_Fitted]]
        ] = {}  # The one fitted longest ago is first.
        self._serials, self._ids = itertools.count(), ids or itertools.count(1)
        self._lock, self._fitting = threading.Lock(), threading.Lock()

    def add(self, bearings: Iterable[Bearing], now: float | None = None) -> None:
        """Take bearings, from any thread. They age from `now` or, without it, from their own times."""
        with self._lock:
            for bearing in bearings:
                group = self._group_for(bearing)
                kept = Kept(next(self._serials), bearing.time_s if now is None else now, bearing)
                self.overflow.thinned_bearings += group.add(kept)

    def fixes(self, now: float | None = None) -> list[Fix]:
        """Fit what has changed, and return every fix in order of id. Without `now`, nothing ages."""
        with self._fitting:
            with self._lock:
                if now is not None:
                    for group in self._groups:
                        group.forget(now - self._keep_s)
                    for group in [each for each in self._groups if not each.kept]:
                        self._drop(group)
                current = {each: (each.version, each.kept.copy()) for each in self._groups}
            fitted, fits = (
                {each: self._fitted[each] for each in self._fitted if each in current},
                Counter[str](),
            )
            for group in [*(each for each in current if each not in fitted), *fitted]:
                (version, kept), (was, before) = current[group], fitted.get(group, (None, []))
                if version != was and (now is None or fits[group.source] < _FITS_EACH):
                    fits[group.source] += 1
                    fitted.pop(group, None)
                    fitted[group] = version, self._fit(kept if now is None else _without_silent(kept), before)
            self._fitted = fitted
            every = self._every()
            self.overflow.hidden_fixes = sum(len(each) for _, each in fitted.values()) - len(every)
        return [_aged(each, now) for each in every]

    def bearings(self, each_fix: int = 60) -> list[FixBearing]:
        """Return those behind the latest `fixes`: so many for each, shared among its stations."""
        found = []
        for fix, used, rejected, _ in self._every():
            weighed = [(each, True) for each in used] + [(each, False) for each in rejected]
            stations: dict[str, list[FixBearing]] = {}
            for kept, is_used in sorted(weighed, key=lambda pair: -pair[0].serial):
                stations.setdefault(kept.bearing.station, []).append(
                    FixBearing(fix.id, kept.bearing, is_used)
                )
            share = max(each_fix // max(len(stations), 1), 1)
            thinned = [each for own in stations.values() for each in own[:: math.ceil(len(own) / share)]]
            found += thinned[:each_fix]
        return found

    def solved(self) -> dict[int, Solved]:
        """Return the fit behind each of the latest `fixes`, by its id."""
        return {each.fix.id: each.solved for each in self._every()}

    def _every(self) -> list[_Fitted]:
        """Past the limit, each frequency keeps its best fix before any has a second."""
        ranked = [(rank, each) for _, own in self._fitted.values() for rank, each in enumerate(own)]
        shown = sorted(ranked, key=lambda pair: pair[0])[: self._max_fixes]
        return sorted((each for _, each in shown), key=lambda each: each.fix.id)

    def _group_for(self, bearing: Bearing) -> FrequencyGroup:
        if self._is_one and self._groups:
            return self._by_frequency[0]
        at = bisect.bisect(self._by_frequency, _in_order(bearing), key=_in_order)
        beside = self._by_frequency[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        if near := {each: gap for each in beside if (gap := each.gap_hz(bearing)) is not None}:
            group = min(near, key=near.__getitem__)
            del self._groups[group]
        else:
            self._by_frequency.insert(at, group := FrequencyGroup(bearing, self._max_bearings, self._is_flat))
            if len(self._groups) >= self._max_fixes:
                counts = Counter([source_of(bearing), *(each.source for each in self._groups)])
                self._drop(max(self._groups, key=lambda each: counts[each.source]))
                self.overflow.dropped_frequencies += 1
        self._groups[group] = None
        return group

    def _drop(self, group: FrequencyGroup) -> None:
        del self._groups[group]
        self._by_frequency.remove(group)

    def _fit(self, kept: list[Kept], before: list[_Fitted]) -> list[_Fitted]:
        solved = solve([each.bearing for each in kept], self._is_flat, self._is_one)
        rejected = [
            kept[at] for at in np.flatnonzero(~np.any([each.location.used for each in solved], axis=0))
        ]
        used = [[kept[at] for at in np.flatnonzero(each.location.used)] for each in solved]
        return [
            _Fitted(self._fix(number, each, own or kept, len(own), len(rejected)), own, rejected, each)
            for number, each, own in zip(self._ids_for(used, before), solved, used, strict=True)
        ]

    def _ids_for(self, used: list[list[Kept]], before: list[_Fitted]) -> list[int]:
        """A fix takes the id of the earlier one that it shares the most bearings with."""
        earlier = {each.fix.id: {kept.serial for kept in each.used} for each in before}
        shared = [
            (sum(kept.serial in serials for kept in own), at, number)
            for at, own in enumerate(used)
            for number, serials in earlier.items()
        ]
        ids: dict[int, int] = {}
        for _, at, number in sorted(shared, key=lambda each: -each[0]):
            if at not in ids and number not in ids.values():
                ids[at] = number
        return [ids.get(at) or next(self._ids) for at in range(len(used))]

    def _fix(self, number: int, solved: Solved, own: list[Kept], used: int, rejected: int) -> Fix:
        bearings, axes = [each.bearing for each in own], solved.ellipse95
        frequencies = [each.frequency_hz for each in bearings if each.frequency_hz is not None]
        # The last to come, since the greatest time may be from a clock that was wrong.
        times_s = [each.time_s for each in bearings if each.time_s is not None]
        north, east = solved.position or (None, None)
        fix = Fix(
            id=number,
            frequency_hz=float(np.median(frequencies)) if frequencies else None,
            latitude_deg=None if self._is_flat else north,
            longitude_deg=None if self._is_flat else east,
            ellipse95=axes and Ellipse(major_m=axes[0], minor_m=axes[1], orientation_deg=axes[2]),
            bearings_used=used,
            bearings_rejected=rejected,
            stations=sorted({each.station for each in bearings} - {""}),
            time=datetime.fromtimestamp(times_s[-1], UTC) if times_s else None,
            first_time=datetime.fromtimestamp(times_s[0], UTC) if times_s else None,
            warnings=list(solved.location.warnings),
            warning_codes=list(solved.location.warning_codes),
        )
        return FlatFix(**dict(fix), east_m=east, north_m=north) if self._is_flat else fix


def _in_order(heard: Bearing | FrequencyGroup) -> float:
    return -math.inf if heard.frequency_hz is None else heard.frequency_hz


def _without_silent(kept: list[Kept]) -> list[Kept]:
    """Leave out stations that fell silent while two others went on: the transmitter may have moved since."""
    heard = {each.bearing.station: each.heard_s for each in kept if each.heard_s is not None}
    if len(heard) < 3:
        return kept
    since = sorted(heard.values())[-2] - QUIET_S
    return [each for each in kept if heard.get(each.bearing.station, since) >= since]


def _aged(fitted: _Fitted, now: float | None) -> Fix:
    fix = fitted.fix
    heard_s = max((each.heard_s for each in fitted.used if each.heard_s is not None), default=None)
    if now is None or heard_s is None or now - heard_s <= QUIET_S:
        return fix
    return fix.model_copy(
        update={"warnings": [*fix.warnings, _STALE], "warning_codes": [*fix.warning_codes, "stale"]}
    )
