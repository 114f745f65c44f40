"""What each place says: its bearings, pooled into the few directions that they cluster about."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp._fixes.crossing import GATE_STDS, weight
from dsp._fixes.lines import KEPT_AT_SPOT, Lines, later_at_spot, later_in_group, wrapped

_DIRECTIONS = 3  # Of one place: the transmitter's, and two echoes'.
_SHIFTS = 3  # Steps of a direction toward the middle of its cluster.
_STEADYING = 4  # As if so many more bearings lay where it began, so that a few cannot lead it far.
_STEP_WORTH = 2 / 3  # In degrees of freedom, since neighbouring steps share a bearing.
_CHANCE_STEP = 2.0  # Variances: what is put down to noise, of the step between two means.
_MOSTLY = 3  # The prior of the share q of a right place's bearings that are right is as q².
# Of the variance: repeated rows are not proof of a perfect bearing. Without it, 3 more of 12 such fixes miss.
_LEAST_SCATTER = 1e-3


class Pooled(NamedTuple):
    lines: Lines
    """The mean line of each cluster, with the `std` of one of its bearings."""
    sizes: np.ndarray
    """How many bearings each is worth."""
    log_trust: np.ndarray
    """0 for a place's main direction, and less for a rarer one, or one that outliers could make."""
    cluster: np.ndarray
    """For each bearing, the number of its mean line, or -1."""
    scatter: float
    """The sum of squares within the clusters that point at the crossing."""
    repeats: float
    """Its degrees of freedom."""


def pooled(lines: Lines, point: complex, scale: float) -> Pooled:
    """Pool the lines by how far they miss a crossing. `scale` is their errors, as a multiple of `std`."""
    misses, votes, gate = lines.residuals(point), lines.votes(), GATE_STDS * scale * lines.std
    rank = _ranks(lines, misses, votes, scale)
    member = rank >= 0
    labels, cluster = np.unique((lines.place * _DIRECTIONS + rank)[member], return_inverse=True)
    own, own_misses = lines.only(member), misses[member]
    latest = later_in_group(cluster) == 0
    first = np.flatnonzero(latest)[np.argsort(cluster[latest])]
    own_misses = own_misses[first][cluster] + wrapped(own_misses - own_misses[first][cluster])

    age = later_at_spot(own._replace(station=own.station * _DIRECTIONS + rank[member])) // KEPT_AT_SPOT
    counted = age == 0
    precision = (counted | latest) / own.std**2
    total, count = np.bincount(cluster, precision), np.bincount(cluster, counted | latest)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(cluster, precision * values) / total

    origin = mean(own.origin.real) + 1j * mean(own.origin.imag)
    means = own.only(first)._replace(
        origin=origin,
        bearing=np.angle(point - origin) + mean(own_misses),
        std=np.sqrt(count / total),
        aoa=np.arctan2(mean(np.sin(own.aoa)), mean(np.cos(own.aoa))),
    )
    scatter, repeats = _scatter(own_misses / own.std, np.where(labels[cluster] % _DIRECTIONS, -1, cluster))
    of_bearing = np.full(len(misses), -1)
    of_bearing[member] = cluster
    share = np.bincount(cluster, (votes * lines.strengths())[member])
    heard = 1 / np.bincount(lines.place, votes**2)[means.place]
    log_trust = _log_trust(means.place, share, heard, mean(gate[member]))
    lag = _lag((own_misses - mean(own_misses)[cluster]) / own.std, cluster, age == 1)
    return Pooled(means, 1 / (1 / count + lag**2), log_trust, of_bearing, scatter, repeats)


def _lag(misses: np.ndarray, cluster: np.ndarray, is_earlier: np.ndarray) -> np.ndarray:
    """Return how far each mean trails a transmitter that moves: half its step from the mean before it."""
    count = np.bincount(cluster, is_earlier) + 1e-9
    square = (np.bincount(cluster, misses * is_earlier) / count) ** 2
    return np.sqrt(np.maximum(square - _CHANCE_STEP * (1 / count + 1 / KEPT_AT_SPOT), 0)) / 2


def _scatter(misses: np.ndarray, cluster: np.ndarray) -> tuple[float, float]:
    """Go by the step from each bearing to the next, since a drift does not average out as noise does."""
    order = np.argsort(cluster, kind="stable")[(cluster < 0).sum() :]
    steps = np.diff(misses[order])[np.diff(cluster[order]) == 0]
    repeats = _STEP_WORTH * len(steps)
    return max(_STEP_WORTH * float(steps @ steps) / 2, _LEAST_SCATTER * repeats), repeats


def _ranks(lines: Lines, misses: np.ndarray, votes: np.ndarray, scale: float) -> np.ndarray:
    """Number each place's clusters: first that about the crossing, and then the densest that are left."""
    place, std, rank = lines.place, scale * lines.std, np.full(len(misses), -1)
    centre, steadying = np.zeros(place.max() + 1), _STEADYING * np.bincount(place, votes**2) + 1e-300
    for number in range(_DIRECTIONS):
        free, offset, shift = rank < 0, wrapped(misses - centre[place]), np.zeros(len(centre))
        for _ in range(_SHIFTS):
            weights = votes * free * weight((offset - shift[place]) / std)
            shift = np.bincount(place, weights * offset) / (np.bincount(place, weights) + steadying)
        rank[free & (abs(offset - shift[place]) < GATE_STDS * std)] = number
        if not len(left := np.flatnonzero(rank < 0)):
            break
        bins = np.unique(place[left] + 1j * np.round(misses / (GATE_STDS * std))[left], return_inverse=True)[
            1
        ]
        densest_last = left[np.argsort(np.bincount(bins, votes[left])[bins], kind="stable")]
        centre[place[densest_last]] = misses[densest_last]
    return rank


def _log_trust(place: np.ndarray, share: np.ndarray, heard: np.ndarray, gate: np.ndarray) -> np.ndarray:
    """`share` is each cluster's part of the `heard` bearings of its place."""
    largest = np.zeros(place.max() + 1)
    np.maximum.at(largest, place, share)
    own = share * heard
    # The odds that so many bearings have one cause, against outliers that fall together.
    odds = special.betaln(own + _MOSTLY, np.maximum(heard - own, 0) + 1) + math.log(_MOSTLY + 1)
    odds += (own - 1) * np.log(np.maximum(math.pi / gate, 2))
    return np.minimum(2 * np.log(share / largest[place]), odds)
