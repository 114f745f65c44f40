"""An angle and its rate, from a bank of Kalman filters: the interacting multiple model method.

Nobody states how sharply a source may turn, and a window's own error bar takes motion for noise. So there is
a filter for each pair of a noise level and an agility, and the measurements decide among them.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.kalman import Course, correct, forecast, interval

_NOISES = 4.0 ** np.arange(8)  # Times a measurement's least variance.
_AGILITIES = 10.0 ** np.arange(-6, 4)  # The variance that a second adds to the rate, in (°/s)².
_FIRST_RATES = (1.0, 30.0)  # A new source is nearly still, or is not. Standard deviations, in °/s.
# The chance that a measurement finds the noise or the agility a step away, and that it finds it anywhere.
_NOISE_CHANGES, _AGILITY_CHANGES = (0.002, 0.0002), (0.01, 0.0005)
# A new track's belief in the least noise, in the stated one, and in any at all.
_FIRST_NOISES = (0.55, 0.4, 0.05)
_FIRST_AGILITY = 0.5  # Its belief in each agility, over that in the one below. Most sources are steady.


def _changes(count: int, step: float, leap: float) -> NDArray[np.float64]:
    moves = step * (np.eye(count, k=1) + np.eye(count, k=-1)) + leap / count
    return np.asarray(moves + np.diag(1 - moves.sum(axis=1)))


_CHANGES = np.kron(_changes(len(_NOISES), *_NOISE_CHANGES), _changes(len(_AGILITIES), *_AGILITY_CHANGES))
_NOISE, _AGILITY = np.repeat(_NOISES, len(_AGILITIES)), np.tile(_AGILITIES, len(_NOISES))
_FIRST_RATE = np.tile(np.resize(_FIRST_RATES, len(_AGILITIES)), len(_NOISES))
_NOISE_STD = np.sqrt(_NOISE)


class Reading(NamedTuple):
    """A measured angle, unwrapped. Its variance is at least `least`, and is said to be `stated`."""

    time_s: float
    angle: float
    least: float
    stated: float | None
    vague_s: float = 0.0
    """The standard deviation of `time_s`."""


class Motion(NamedTuple):
    time_s: float
    filters: NDArray[np.float64]
    """As the kernels take them. The last row is the agility."""
    weights: NDArray[np.float64]

    @classmethod
    def first(cls, reading: Reading) -> Self:
        filters = np.zeros((6, len(_NOISE)))
        filters[0], filters[4], filters[5] = reading.angle, _FIRST_RATE**2, _AGILITY
        filters[2] = reading.least * _NOISE + reading.vague_s**2 * filters[4]
        noises = np.ones(len(_NOISES))
        if reading.stated is not None:
            least, stated, other = _FIRST_NOISES
            steps = np.log(min(reading.stated / reading.least, _NOISES[-1]) / _NOISES) / math.log(_NOISES[1])
            noises = stated * np.maximum(1 - abs(steps), 0) + other * 0.5 ** np.arange(1, len(_NOISES) + 1)
            noises[0] += least
        weights = np.outer(noises, _FIRST_AGILITY ** np.arange(len(_AGILITIES))).ravel()
        return cls(reading.time_s, filters, weights / weights.sum())

    @property
    def noise(self) -> float:
        """A measurement's standard deviation, over its least."""
        return float(_NOISE_STD.dot(self.weights))

    def at(self, time_s: float) -> Course:
        return forecast(self.filters, self.weights, time_s - self.time_s)

    def reach(self, time_s: float) -> tuple[float, float, float]:
        """Return the angle, the rate, and the half-width of the angle's 95% interval."""
        return interval(self.filters, self.weights, time_s - self.time_s)

    def after(self, reading: Reading, share: float = 1.0) -> "Motion":
        """Take a reading, of whose data only `share` is new."""
        time_s, angle, least, _, vague_s = reading
        t, noises = time_s - self.time_s, least * _NOISE
        return Motion(time_s, *correct(self.filters, self.weights, t, angle, noises, vague_s, share))

    def mixed(self) -> "Motion":
        """Let the noise and the agility change. Each filter takes in the states that may lead to it."""
        filters, mean = self.filters.copy(), self.filters[:2].dot(self.weights)[:, None]
        filters[:2] -= mean
        filters[2:4] += filters[:2] * filters[0]
        filters[4] += filters[1] ** 2
        filters[5] = 1.0
        filters = (filters * self.weights).dot(_CHANGES)
        weights = filters[5].copy()
        filters /= weights
        filters[2:4] -= filters[:2] * filters[0]
        filters[4] -= filters[1] ** 2
        filters[:2] += mean
        filters[5] = _AGILITY
        return Motion(self.time_s, filters, weights)

    def turned(self, angle: float) -> "Motion":
        filters = self.filters.copy()
        filters[0] += angle
        return self._replace(filters=filters)
