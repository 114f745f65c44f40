"""The test for a source. Its measure, *significance*, is −log of the chance that noise alone gives as much.

A source is detected when its significance passes `threshold`, times the snapshots' dependence. The
kernel `diffuse.significance` works it out.
"""

import math
from typing import Any

_FALSE_ALARMS = 0.001  # The design rate of detections in noise alone, for each window.


def threshold(looks: float) -> float:
    """For a search over so many independent beams. The search over ω doubles them."""
    return math.log(2 * looks / _FALSE_ALARMS)


def sampling_variance(scatter: Any, dimensions: int) -> Any:
    """That of a covariance along any one direction in the space of matrices, if the noise is white."""
    return scatter / (dimensions * (dimensions + 1))
