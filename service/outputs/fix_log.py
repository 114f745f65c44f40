"""Chooses which of a fix's updates the history keeps."""

from collections.abc import Sequence

from service.locating.fix import Fix
from service.locating.geodesy import distance_m

_SOONEST_S = 5.0  # Between the rows of a fix that has changed.
_LATEST_S = 60.0  # Between those of one that is only heard again.
_CHANGE = 0.25  # Of the ellipse's longer semi-axis. Less would hardly show on a map.


class FixLog:
    def __init__(self) -> None:
        self._stored: dict[int, tuple[Fix, float]] = {}
        self._latest: dict[int, Fix] = {}

    def due(self, fixes: Sequence[Fix], now: float) -> list[Fix]:
        """Take the current fixes, and return the rows to store. One that has gone gives its last."""
        gone, self._latest, rows = self._latest, {}, []
        for fix in fixes:
            if (before := gone.pop(fix.id, None)) and _has_only_aged(before, fix):
                fix = before
            self._latest[fix.id] = fix
            stored, at = self._stored.get(fix.id, (None, now))
            if stored is None or (
                stored is not fix and now - at >= (_SOONEST_S if _differ(stored, fix) else _LATEST_S)
            ):
                self._stored[fix.id] = fix, now
                rows.append(fix)
        return rows + [fix for fix in gone.values() if self._stored.pop(fix.id)[0] is not fix]


def _has_only_aged(old: Fix, new: Fix) -> bool:
    """With no new bearing, a fix changes only by forgetting old ones, and that is no news."""
    return new.time == old.time and new.bearings_used <= old.bearings_used


def _differ(old: Fix, new: Fix) -> bool:
    if (old.stations, old.warning_codes) != (new.stations, new.warning_codes):
        return True
    if not (old.ellipse95 and new.ellipse95):
        return old.ellipse95 != new.ellipse95
    here, there = ((each.latitude_deg or 0.0, each.longitude_deg or 0.0) for each in (old, new))
    sizes = old.ellipse95.major_m, new.ellipse95.major_m
    return max(distance_m(here, there), abs(sizes[0] - sizes[1])) > _CHANGE * min(sizes)
