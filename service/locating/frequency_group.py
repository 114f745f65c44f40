"""The bearings that are kept of one frequency, which are fitted together."""

import math
from typing import NamedTuple

import numpy as np

from dsp._fixes.lines import later_in_group
from service.locating.bearing import Bearing
from service.locating.geodesy import roughly_flat, short_distance_m

_DRIFT = 5e-6  # Of a frequency: how far two receivers' oscillators differ.
_TUNING_HZ = 3000.0  # Under half of the narrowest usual spacing of radio channels.
_TUNING_SHARE = 0.01  # Of a frequency, so that sound is not all one channel.
_OVERLAP = 0.15  # Of a window. Windows that are meant to abut overlap this much by the clock's jitter.
_LONGEST_S = 10.0  # Of longer windows one is kept this often, so that a fix stays fresh.
_FASTEST_M_S = 400.0  # A car's position may come in steps of a second, between windows 0.1 s apart.
_THINNED_TO = 0.75  # Of the bound, so that thinning is rare.
_SQUARES_ACROSS = 500  # The stations' extent, at most.
_SQUARE_M = 16.0  # At first, at most: one stray position must not make a whole drive one square.


class Kept(NamedTuple):
    serial: int
    heard_s: float | None
    """When it came, on the caller's clock."""
    bearing: Bearing


def source_of(bearing: Bearing) -> str:
    """Return the peer that a bearing came from, or "" for this service."""
    return bearing.station.rpartition("/")[0].partition("/")[0]


class FrequencyGroup:
    def __init__(self, first: Bearing, max_bearings: int, is_flat: bool) -> None:
        self.frequency_hz, self._bandwidth_hz = first.frequency_hz, first.bandwidth_hz
        self._max_bearings, self._is_flat, self._anchor = max_bearings, is_flat, first.position
        self.source = source_of(first)
        self.kept: list[Kept] = []
        self.version = 0
        """It changes whenever `kept` does."""
        self._latest: dict[tuple[str, object], Bearing] = {}

    def gap_hz(self, bearing: Bearing) -> float | None:
        """Return how far off this group's frequency a bearing is, or None if it belongs to another."""
        if self.frequency_hz is None or bearing.frequency_hz is None:
            return 0.0 if self.frequency_hz == bearing.frequency_hz else None
        gap, size = abs(bearing.frequency_hz - self.frequency_hz), abs(self.frequency_hz)
        width = min(self._bandwidth_hz or 0, bearing.bandwidth_hz or 0) or self._bandwidth_hz or 0
        near = max(_DRIFT * size, min(_TUNING_HZ, _TUNING_SHARE * size), width / 2)
        return gap if gap <= near else None

    def add(self, new: Kept) -> int:
        """Keep a bearing, unless its data was mostly heard before. Return how many made way for it."""
        bearing = new.bearing
        key = bearing.station, bearing.track if bearing.track is not None else (bearing.is_strongest,)
        if (last := self._latest.get(key)) and _overlaps(last, bearing, self._is_flat):
            return 0
        self._latest[key] = bearing
        self.kept.append(new)
        self.version += 1
        if self.frequency_hz is not None and bearing.frequency_hz is not None:
            self.frequency_hz += (bearing.frequency_hz - self.frequency_hz) / len(self.kept)
        if (count := len(self.kept)) > self._max_bearings:
            self._thin()
        return count - len(self.kept)

    def forget(self, before_s: float) -> None:
        kept = [each for each in self.kept if each.heard_s is None or each.heard_s >= before_s]
        if len(kept) < len(self.kept):
            self._replace(kept)

    def _thin(self) -> None:
        """Drop the oldest in the squares that have the most, so that no station pushes out another's."""
        positions = np.array([each.bearing.position for each in self.kept])
        points = positions @ [1, 1j] if self._is_flat else roughly_flat(positions, self._anchor)
        count = max(round(_THINNED_TO * self._max_bearings), 1)
        # The squares stay put from one thinning to the next. If they moved, a road would wear away.
        side = min(2.0 ** math.frexp(abs(points - points[0]).max() / _SQUARES_ACROSS)[1], _SQUARE_M)
        while len(np.unique(squares := np.round(points / side))) > max(count / 2, 4):
            side *= 2
        later = later_in_group(np.unique(squares, return_inverse=True)[1])
        chosen = len(later) - 1 - np.argsort(later[::-1], kind="stable")[:count]
        self._replace([self.kept[at] for at in np.sort(chosen)])

    def _replace(self, kept: list[Kept]) -> None:
        self.kept, self.version = kept, self.version + 1
        alive = {id(each.bearing) for each in kept}
        self._latest = {key: each for key, each in self._latest.items() if id(each) in alive}


def _overlaps(last: Bearing, new: Bearing, is_flat: bool) -> bool:
    if last.time_s is None or new.time_s is None or not new.duration_s or not last.duration_s:
        return False
    gap_s = abs(new.time_s - last.time_s)
    moved_m = (math.dist if is_flat else short_distance_m)(last.position, new.position)
    if moved_m > _FASTEST_M_S * gap_s + 1:
        return False  # Two stations have one name.
    # A transmission's updates reach back to its start, so the shorter of the two decides.
    return gap_s < (1 - _OVERLAP) * min(new.duration_s, last.duration_s, _LONGEST_S)
