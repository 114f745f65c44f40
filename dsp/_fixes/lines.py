"""Bearing lines in a plane, and which of them were taken from one place.

A point is a complex number, north + i·east, so that its argument is a compass bearing.
"""

from typing import NamedTuple, Self

import numpy as np

# A parked station counts by its latest bearings. Halved, an hour's error grows by 60%; doubled, a fix lags a
# walker, and its ellipse misses.
KEPT_AT_SPOT = 32
# Of a bearing that is not the strongest of its moment. Doubled, 2 more of 12 echoes are taken for the source.
_WEAKER_WEIGHT = 0.5
_MAX_PLACES = 48  # The posterior's cost grows with the cube of this.
# A place is wider than a parked receiver's GPS wanders. Halved, a station that hears only outliers passes for
# a check in 4 of 12 trials.
_PLACE_M = 30.0
_PLACE_SHARE = 1 / 50  # Of the stations' extent, at most, so that a room has places too.


class Lines(NamedTuple):
    """Oldest first. A time may be NaN. Angles are in radians."""

    origin: np.ndarray
    bearing: np.ndarray
    std: np.ndarray
    station: np.ndarray
    """A number for each station."""
    track: np.ndarray
    """A number for each of a station's tracks, and one for its lines that have none."""
    place: np.ndarray
    """A number for each parked station, and for each stretch of a road."""
    aoa: np.ndarray
    is_from_array: np.ndarray
    """Part of `std` is the array's own error, which comes again at the same `aoa`."""

    is_tracked: np.ndarray
    is_strongest: np.ndarray
    """Of the sources at its moment."""
    time_s: np.ndarray

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(*(each[chosen] for each in self))

    def apart(self, chosen: np.ndarray) -> Self:
        """Return some, with places of their own."""
        return self if chosen.all() else self.only(chosen)._replace(place=places(self.origin[chosen]))

    def residuals(self, points: np.ndarray | complex) -> np.ndarray:
        """Return a row for each point. A point behind a station is half a turn off."""
        north, east = (np.subtract.outer(part(points), part(self.origin)) for part in (np.real, np.imag))
        return wrapped(self.bearing - np.arctan2(east, north))

    def slopes(self, points: np.ndarray | complex) -> np.ndarray:
        """Return the gradient of each line's bearing to each point."""
        offset = np.subtract.outer(points, self.origin)
        return 1j * offset / (abs(offset) ** 2 + 1e-12)

    def count_places(self, chosen: np.ndarray) -> int:
        return int(np.count_nonzero(np.bincount(self.place[chosen])))

    def strengths(self) -> np.ndarray:
        return np.where(self.is_strongest, 1, _WEAKER_WEIGHT)

    def votes(self) -> np.ndarray:
        """Give each place one vote, shared among its lines with more to the latest."""
        votes = 0.5 ** np.minimum(later_at_spot(self) / KEPT_AT_SPOT, 30)  # None may round to 0.
        return votes / np.bincount(self.place, votes)[self.place]

    def ranges_to_crossings(self, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far along each of two lines they cross. Behind a station is negative."""
        along, across = np.exp(1j * self.bearing[one]), np.exp(1j * self.bearing[other])
        base, sine = self.origin[other] - self.origin[one], (along.conj() * across).imag
        sine[sine == 0] = 1e-100
        return (base.conj() * across).imag / sine, (base.conj() * along).imag / sine


def wrapped(angle: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def places(origin: np.ndarray) -> np.ndarray:
    """Number the places, by taking the point farthest from them as the next, until none is far."""
    distance, labels = abs(origin - origin[0]), np.zeros(len(origin), int)
    near = _place_width(distance)
    for label in range(1, _MAX_PLACES):
        if distance.max() <= near:
            break
        new = abs(origin - origin[distance.argmax()])
        labels[new < distance] = label
        distance = np.minimum(distance, new)
    return labels


def later_in_group(labels: np.ndarray) -> np.ndarray:
    """Count, for each label, the equal ones that come after it."""
    order = np.argsort(labels, kind="stable")
    later = np.empty(len(labels), int)
    later[order] = np.searchsorted(labels[order], labels[order], "right") - 1 - np.arange(len(labels))
    return later


def later_at_spot(lines: Lines) -> np.ndarray:
    """Count, for each line, those that its station took later without having moved."""
    offset = lines.origin - lines.origin[-1]
    step = _place_width(abs(offset)) or 1.0
    north, east = (np.round(each / step).astype(np.int64) for each in (offset.real, offset.imag))
    return later_in_group((north * 2**24 + east) * 2**14 + lines.station)


def _place_width(distances: np.ndarray) -> float:
    return min(distances.max() * _PLACE_SHARE, _PLACE_M)
