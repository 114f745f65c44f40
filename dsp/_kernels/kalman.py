"""A bank of Kalman filters on an angle and its rate, which white noise in the acceleration drives.

`process_noise` is the variance that a second adds to each filter's rate. `t` is the time since the filters'
own, and may be negative.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Real1, helper, kernel


class Filters(NamedTuple):
    """Each field has an entry for each filter."""

    angle: Real1
    rate: Real1
    angle_variance: Real1
    covariance: Real1
    rate_variance: Real1


@helper
def _predicted(filters: Filters, process_noise: Real1, t: float) -> Filters:
    """x ← F·x and P ← F·P·Fᵀ + Q, in new arrays."""
    angle, rate, angle_variance, covariance, rate_variance = np.empty((5, len(process_noise)))
    for k in range(len(process_noise)):
        added = process_noise[k] * abs(t)
        angle[k], rate[k] = filters.angle[k] + t * filters.rate[k], filters.rate[k]
        carried = filters.covariance[k] + t * filters.rate_variance[k]
        angle_variance[k] = filters.angle_variance[k] + t * (filters.covariance[k] + carried)
        angle_variance[k] += added * t * t / 3
        covariance[k] = carried + added * t / 2
        rate_variance[k] = filters.rate_variance[k] + added
    return Filters(angle, rate, angle_variance, covariance, rate_variance)


@kernel
def forecast(
    filters: Filters, weights: Real1, process_noise: Real1, t: float
) -> tuple[float, float, Real1, Real1]:
    """The mean angle and rate, and each filter's RMS distance from the one and from the other."""
    angle, rate, angle_variance, _, rate_variance = _predicted(filters, process_noise, t)
    mean_angle = mean_rate = 0.0
    for k in range(len(weights)):
        mean_angle += weights[k] * angle[k]
        mean_rate += weights[k] * rate[k]
    stds, rate_stds = np.empty(len(weights)), np.empty(len(weights))
    for k in range(len(weights)):
        stds[k] = math.sqrt((angle[k] - mean_angle) ** 2 + angle_variance[k])
        rate_stds[k] = math.sqrt((rate[k] - mean_rate) ** 2 + rate_variance[k])
    return mean_angle, mean_rate, stds, rate_stds


@kernel
def correct(
    filters: Filters, process_noise: Real1, t: float, measured: float, variances: Real1, time_std_s: float
) -> tuple[Filters, Real1, Real1]:
    """The filters once an angle is measured, with each one's innovation and the variance of that.

    `variances` has the measurement's in each filter. `time_std_s` is the error of its time.
    """
    corrected = _predicted(filters, process_noise, t)
    angle, rate, angle_variance, covariance, rate_variance = corrected
    innovations, totals = np.empty(len(variances)), np.empty(len(variances))
    for k in range(len(variances)):
        variance = variances[k] + time_std_s**2 * (rate[k] ** 2 + rate_variance[k])
        innovations[k], totals[k] = measured - angle[k], angle_variance[k] + variance
        gain, rate_gain = angle_variance[k] / totals[k], covariance[k] / totals[k]
        angle[k] += gain * innovations[k]
        rate[k] += rate_gain * innovations[k]
        rate_variance[k] -= rate_gain * covariance[k]
        angle_variance[k], covariance[k] = gain * variance, rate_gain * variance
    return corrected, innovations, totals
