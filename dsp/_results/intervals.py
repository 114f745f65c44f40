"""The two 95% intervals.

`ci95_deg` is θ̂ ± `Arrival.half_width`, from noise alone. `ci95_total_deg` adds the array's own error,
which shows as a wavefront that is not quite plane:

    total² = noise half-width² + t²·(wavefront variance − what noise explains) + (1.96·model_error_deg)²

t is Student's factor, since the wavefront's variance rests on only p − 2 degrees of freedom.
"""

import math
from functools import cache

from scipy.special import chdtri, stdtrit

from dsp._arrays.geometry import Interval
from dsp._arrays.manifold import Z95, Manifold
from dsp._estimators.solution import Arrival
from dsp._windows.summary import Summary

_BY_CHANCE = 0.01  # A perfect array's interval is widened in this share of windows.
_SURELY_INDEPENDENT = 250  # Snapshots. Dependence beyond that is taken for drift in the array's errors.


def noise_dependence(arrival: Arrival, summary: Summary) -> float:
    """The dependence that is surely the noise's."""
    return arrival.capped_dependence(summary, _SURELY_INDEPENDENT)


def total_half_width(arrival: Arrival, wavefront_variance: float, summary: Summary, sensors: int) -> float:
    by_chance, student = _quantiles(sensors)
    noise = (arrival.beam_variance or arrival.variance or 0.0) * noise_dependence(arrival, summary)
    model_variance = max(wavefront_variance - by_chance * noise, 0.0)
    return math.sqrt(arrival.half_width**2 + student**2 * model_variance)


def total_interval(manifold: Manifold, direction: float, half_width: float, floor_deg: float) -> Interval:
    """In degrees, with a known standard deviation `floor_deg` added."""
    low, high = manifold.interval_deg(direction, half_width)
    if not floor_deg:
        return low, high
    angle, floor = manifold.angle_deg(direction), Z95 * floor_deg
    return manifold.clip_deg(angle, math.hypot(angle - low, floor), math.hypot(high - angle, floor))


@cache
def _quantiles(sensors: int) -> tuple[float, float]:
    """How many times its own variance noise can seem to give the wavefront; and Student's 95% factor."""
    freedom = max(sensors - 2, 1)
    return float(chdtri(freedom, _BY_CHANCE)) / freedom, float(stdtrit(freedom, 0.975))
