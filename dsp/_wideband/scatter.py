"""The error that shows as disagreement between groups of cells.

    variance      Σ(F⁻¹·Σuα)² over the groups; α is the slope of |aᴴx|², and F the sum's curvature

Groups in time give the error from noise. Echoes bias each sub-band differently, so groups in frequency give
most of the model's error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp._angles import Z95
from dsp._kernels.wideband import sum_both_ways
from dsp._wideband.waves import inverse

_TIME_BLOCKS = 48  # Doubled, intervals narrow by 10%, since a block is then shorter than an echo.
_SUB_BANDS = 12  # Doubled, a talker's interval narrows by 20%, since neighbours then share their echoes.
_FEWEST_SUB_BANDS = 3  # Doubled, a tone's interval has no model error.
_MOST_LEVERAGE = 0.9  # It keeps the variance finite where one group holds all of the signal.


class Scatter(NamedTuple):
    """Each field has a row for each candidate width."""

    steps: NDArray[np.float64]
    """Newton's step towards its peak."""
    in_time: NDArray[np.float64]
    in_frequency: NDArray[np.float64]
    """It is 0 if the signal fills too few sub-bands."""
    curvatures: NDArray[np.float64]
    """In azimuth."""


def scatter(weights: NDArray[np.float32], terms: NDArray[np.float32], each: int) -> Scatter:
    """`terms` are each cell's α for `each` coordinates, and then its curvature's entries."""
    count, bins, frames = weights.shape
    by_bin, by_frame = (np.zeros((count, len(terms), size), np.float32) for size in (bins, frames))
    sum_both_ways(weights, terms, by_bin, by_frame)
    totals = by_bin.sum(axis=-1, dtype=float)
    inverses = inverse(totals[:, each:].reshape(count, each, each))
    steps = np.einsum("kij,kj->ki", inverses, totals[:, :each])

    def variance(groups: NDArray[np.float64]) -> NDArray[np.float64]:
        slopes, curvatures = groups[:, :each], groups[:, each:].reshape(count, each, each, -1)
        # A group that holds much of the curvature draws the estimate to itself, and hides its own error.
        leverages = np.clip(np.einsum("kij,kjig->kig", inverses, curvatures), 0, _MOST_LEVERAGE)
        influences = inverses @ (slopes - np.einsum("kijg,kj->kig", curvatures, steps))
        freedom = np.clip(leverages.sum(axis=-1) ** 2 / ((leverages**2).sum(axis=-1) + 1e-30) - 1, 2, None)
        students = (stdtrit(freedom, 0.975) / Z95) ** 2
        return np.asarray((influences**2 / (1 - leverages)).sum(axis=-1) * students)

    blocks = min(_TIME_BLOCKS, frames)
    in_time = variance(np.add.reduceat(by_frame, np.arange(blocks) * frames // blocks, -1, float))
    curvatures = np.maximum(by_bin[:, each], 0, dtype=float)
    members = sub_bands(curvatures, _SUB_BANDS)
    are_enough = members.any(axis=-1).sum(axis=-1, keepdims=True) > _FEWEST_SUB_BANDS
    in_frequency = variance(by_bin.astype(float) @ members.swapaxes(1, 2)) * are_enough
    return Scatter(steps, in_time, in_frequency, curvatures.sum(axis=-1) + 1e-30)


def sub_bands(curvatures: NDArray[np.float64], count: int) -> NDArray[np.float32]:
    """(…, sub-band, bin), 1 for its own bins. They share the curvature equally, wherever the signal lies."""
    totals = np.cumsum(curvatures, axis=-1)
    places = np.minimum(count * totals // (totals[..., -1:] + 1e-300), count - 1)
    return np.asarray(places[..., None, :] == np.arange(count)[:, None], np.float32)
