"""The fixes of a table of bearings."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from clients.files.bearings.reading import BearingFile
from service.locating.bearing import Bearing
from service.locating.fix import Fix, FlatFix, with_newer_last
from service.locating.locator import Locator

_MAX_FIXES = 10_000
_MAX_BEARINGS = 4000  # Of one frequency. More would add little but time.
_FIRST_YEAR = 1980  # An earlier time counts from something other than 1970, and only gives the order.
_TRIED_SWAPPED = 2000  # Bearings, at most.
_CLEARLY_SMALLER = 3.0  # An ellipse, than another.


class Survey:
    def __init__(self, table: BearingFile, std_deg: float | None, group_by: Sequence[str] | None) -> None:
        """`std_deg` is for bearings that state none. With `group_by`, each group is one transmitter."""
        self.table, self._std_deg, self._group_by = table, std_deg, group_by
        grouped: dict[tuple[str, ...], list[Bearing]] = defaultdict(list)
        for each in table.bearings:
            grouped[each.group].append(
                each._replace(std_deg=std_deg) if std_deg and not each.std_deg else each
            )
        if len(grouped) > _MAX_FIXES:
            raise ValueError(f"--group-by makes {len(grouped)} groups, over the limit of {_MAX_FIXES}")
        self.locators: list[Locator] = []
        self.fixes: list[Fix] = []
        self.groups: dict[int, dict[str, str]] = {}
        """The columns and cells of each fix, by its id."""
        ids = itertools.count(1)
        for cells, bearings in grouped.items():
            locator = Locator(0, _MAX_FIXES, _MAX_BEARINGS, table.is_flat, ids, group_by is not None)
            locator.add(bearings)
            self.locators.append(locator)
            for fix in locator.fixes():
                self.fixes.append(self._as_in_table(fix))
                if group_by is not None:
                    self.groups[fix.id] = dict(zip(group_by, cells, strict=True))

    def as_json(self, fix: Fix) -> dict[str, Any]:
        group = {"group": self.groups[fix.id]} if fix.id in self.groups else {}
        return with_newer_last(fix.model_dump(mode="json") | group)

    def notes(self) -> Iterator[str]:
        overflows = [each.overflow for each in self.locators]
        if count := sum(each.thinned_bearings for each in overflows):
            yield f"{count} bearings are left out: the oldest, of the places with the most."
        if any(each.dropped_frequencies or each.hidden_fixes for each in overflows):
            yield f"Only {_MAX_FIXES} fixes are given. Split the table."
        if self._fits_far_better_swapped():
            axes = "east and north" if self.table.is_flat else "latitude and longitude"
            yield f"The bearings meet far better with {axes} swapped. Check those two headings."

    def _as_in_table(self, fix: Fix) -> Fix:
        if fix.time and (fix.time.year < _FIRST_YEAR or not self.table.has_clear_dates):
            fix = fix.model_copy(update={"time": None, "first_time": None})
        if self.table.zone is None:
            return fix
        north_m = east_m = None
        if fix.latitude_deg is not None and fix.longitude_deg is not None:
            north_m, east_m = self.table.zone.grid((fix.latitude_deg, fix.longitude_deg))
        return FlatFix(**dict(fix), east_m=east_m, north_m=north_m)

    def _fits_far_better_swapped(self) -> bool:
        bearings, best = self.table.bearings, _best(self.fixes)
        is_sound = best.ellipse95 and not best.warning_codes and best.bearings_used > best.bearings_rejected
        if is_sound or self.table.zone or len(bearings) > _TRIED_SWAPPED:
            return False
        if not self.table.is_flat and any(abs(each.position[1]) > 90 for each in bearings):
            return False
        swapped = self.table._replace(
            bearings=[each._replace(position=each.position[::-1]) for each in bearings]
        )
        other = _best(Survey(swapped, self._std_deg, self._group_by).fixes)
        if not other.ellipse95 or "errors_understated" in other.warning_codes:
            return False
        if not best.ellipse95:  # Of two lines that part, the mirror image often meets by chance.
            return other.bearings_used >= max(best.bearings_used + 1, min(len(bearings), 3))
        is_smaller = _CLEARLY_SMALLER * other.ellipse95.major_m < best.ellipse95.major_m
        return other.bearings_used > max(best.bearings_used - is_smaller, 2)


def _best(fixes: Sequence[Fix]) -> Fix:
    return max(fixes, key=lambda fix: (bool(fix.ellipse95), fix.bearings_used))
