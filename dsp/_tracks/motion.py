"""An angle and its rate, from a bank of Kalman filters: the interacting multiple model method.

Nobody states how sharply a source may turn, and a window's own error bar takes motion for noise. So there is
a filter for each pair of a measurement noise and a process noise, and the measurements decide among them.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dsp._kernels.kalman import Filters, correct, forecast

# Times a measurement's least variance. With half as many, bearings that jump are held in 62%, not 79%.
_NOISE_LEVELS = 4.0 ** np.arange(8)
# The variance that a second adds to the rate, in (°/s)². Without the lowest two, intervals are 13% wider.
# Without the highest two, 2 of 12 sources that turn back lose their tracks.
_PROCESS_LEVELS = 10.0 ** np.arange(-6, 4)
# The chance, at each measurement, that either noise moves to the next level, and that it moves to any.
# Halved, the error of a source that sets off grows by 60%; doubled, a drive's interval by 20%.
_STEP_CHANCE, _LEAP_CHANCE = 0.01, 0.0005

# A new source is nearly still or is not, with these standard deviations of its rate in °/s. With the first
# doubled, sources that take turns mix; with the second halved or doubled, 2 or 4 more of 297 trials go wrong.
_FIRST_RATE_STDS = (1.0, 30.0)
# The chance that its noise is the least, the stated, or any other. With the second halved, 2 more of 54
# crossings go wrong.
_LEAST_NOISE_PRIOR, _STATED_NOISE_PRIOR, _OTHER_NOISE_PRIOR = 0.55, 0.4, 0.05
# The chance of each level of either noise, over that of the one below. For the process noise, halved, 6 more
# of 297 trials go wrong; doubled, intervals are 34% wider.
_LEVEL_ODDS = 0.5

# A table for finding the 95% half-width, in multiples of the filters' typical standard deviation.
_HALF_WIDTHS = np.array([1.8, 1.95, 2.1, 2.3, 2.6, 3.0, 4.0, 6.0, 10.0, 20.0, 50.0, 200.0])


def _transitions(levels: int) -> np.ndarray:
    """The chance of going from the row's level to the column's."""
    moves = _STEP_CHANCE * (np.eye(levels, k=1) + np.eye(levels, k=-1)) + _LEAP_CHANCE / levels
    return moves + np.diag(1 - moves.sum(axis=1))


# These have an entry for each filter. The process noise changes fastest.
_NOISE_FACTOR = np.repeat(_NOISE_LEVELS, len(_PROCESS_LEVELS))
_PROCESS_NOISE = np.tile(_PROCESS_LEVELS, len(_NOISE_LEVELS))
_FIRST_RATE_VARIANCE = np.tile(np.resize(_FIRST_RATE_STDS, len(_PROCESS_LEVELS)), len(_NOISE_LEVELS)) ** 2
_TRANSITIONS = np.kron(_transitions(len(_NOISE_LEVELS)), _transitions(len(_PROCESS_LEVELS)))


class Reading(NamedTuple):
    """A measurement as the filters take it: at one time, and with its angle unwrapped."""

    time_s: float
    angle: float
    least_variance: float
    stated_variance: float | None
    time_std_s: float = 0.0


class Course(NamedTuple):
    angle: float
    rate: float
    std: float
    rate_std: float


class Motion(NamedTuple):
    time_s: float
    filters: Filters
    weights: np.ndarray
    """The chance that each filter is the right one."""

    @classmethod
    def first(cls, reading: Reading) -> Self:
        filters = Filters(
            angle=np.full(len(_NOISE_FACTOR), reading.angle, float),
            rate=np.zeros(len(_NOISE_FACTOR)),
            angle_variance=reading.least_variance * _NOISE_FACTOR
            + reading.time_std_s**2 * _FIRST_RATE_VARIANCE,
            covariance=np.zeros(len(_NOISE_FACTOR)),
            rate_variance=_FIRST_RATE_VARIANCE,
        )
        weights = np.outer(_noise_prior(reading), _LEVEL_ODDS ** np.arange(len(_PROCESS_LEVELS))).ravel()
        return cls(reading.time_s, filters, weights / weights.sum())

    @property
    def noise_factor(self) -> float:
        """A measurement's variance, over its least."""
        return float(np.sqrt(_NOISE_FACTOR).dot(self.weights)) ** 2

    def at(self, time_s: float) -> Course:
        """Standard deviations are averaged, not variances, which the least likely filters would rule."""
        angle, rate, stds, rate_stds = forecast(
            self.filters, self.weights, _PROCESS_NOISE, time_s - self.time_s
        )
        return Course(angle, rate, float(stds.dot(self.weights)), float(rate_stds.dot(self.weights)))

    def interval(self, time_s: float) -> tuple[float, float, float]:
        """Return the angle, the rate, and the half-width that holds 95% of the filters' mixture."""
        angle, rate, stds, _ = forecast(self.filters, self.weights, _PROCESS_NOISE, time_s - self.time_s)
        half_widths = _HALF_WIDTHS * math.exp(np.log(stds).dot(self.weights))
        held = 2 * special.ndtr(half_widths[:, None] / stds).dot(self.weights) - 1
        return angle, rate, float(np.interp(0.95, held, half_widths))

    def after(self, reading: Reading, new_share: float = 1.0) -> "Motion":
        """Take a reading, of whose data only `new_share` has not been taken before."""
        elapsed_s, variances = (
            reading.time_s - self.time_s,
            reading.least_variance / new_share * _NOISE_FACTOR,
        )
        filters, innovations, totals = correct(
            self.filters, _PROCESS_NOISE, elapsed_s, reading.angle, variances, reading.time_std_s
        )
        # Old data agrees with itself, which must not count as a sign of low noise.
        deviances = innovations**2 / totals + new_share * np.log(totals)
        weights = self.weights * np.exp((deviances.min() - deviances) / 2)
        return Motion(reading.time_s, filters, weights / weights.sum())

    def mixed(self) -> "Motion":
        """Let both noises change. Each filter takes in the moments of those that may lead to it."""
        angle, rate, angle_variance, covariance, rate_variance = self.filters
        mean_angle, mean_rate = angle.dot(self.weights), rate.dot(self.weights)
        angle, rate = angle - mean_angle, rate - mean_rate  # Or rounding would swallow the variances.
        moments = angle, rate, angle_variance + angle**2, covariance + angle * rate, rate_variance + rate**2
        weights = self.weights.dot(_TRANSITIONS)
        angle, rate, angle_square, product, rate_square = (np.array(moments) * self.weights).dot(
            _TRANSITIONS
        ) / weights
        filters = Filters(
            angle=angle + mean_angle,
            rate=rate + mean_rate,
            angle_variance=angle_square - angle**2,
            covariance=product - angle * rate,
            rate_variance=rate_square - rate**2,
        )
        return Motion(self.time_s, filters, weights)

    def turned(self, angle: float) -> "Motion":
        return self._replace(filters=self.filters._replace(angle=self.filters.angle + angle))


def _noise_prior(reading: Reading) -> np.ndarray:
    """A weight for each level of measurement noise. That of the stated one goes to the two nearest."""
    if reading.stated_variance is None:
        return np.ones(len(_NOISE_LEVELS))
    levels = np.arange(len(_NOISE_LEVELS))
    stated = min(math.log(reading.stated_variance / reading.least_variance, _NOISE_LEVELS[1]), levels[-1])
    return (
        _LEAST_NOISE_PRIOR * (levels == 0)
        + _STATED_NOISE_PRIOR * np.maximum(1 - abs(levels - stated), 0)
        + _OTHER_NOISE_PRIOR * _LEVEL_ODDS ** (levels + 1)
    )
