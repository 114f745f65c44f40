"""The prior over the plane, and points at which to sum a likelihood times that prior.

The points lie in range and angle about a station, along the likelihood's ridge. So a thousand of them serve
for a small round fix, and for one that runs to the horizon.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dsp._fixes.errors import Likelihood

_FARTHEST = 1e4  # Times the stations' spread.
_DISTANT_PRIOR = 0.05  # The chance that the range could be of any order up to that.
_NEAREST = 0.01  # The same, from the station that the points lie about.
_POINTS, _LATTICE_STEP = 987, 610  # Fibonacci numbers, which fill a square most evenly.
_ACROSS = (np.arange(_POINTS) * _LATTICE_STEP % _POINTS + 0.5) / _POINTS
_RUNGS = 41  # Ranges at which the ridge is found.
_SWINGS = 3  # Newton steps in angle, from a start that is already near.
_MAX_STEPS = 12  # Of a fit, which most often settles in three.


class Prior(NamedTuple):
    """Even among the stations, and falling beyond them as the cube of the range, with a thin far tail."""

    centre: complex
    spread: float

    @classmethod
    def about(cls, origins: np.ndarray) -> Self:
        return cls(complex(origins.mean()), float(origins.std()))

    def log(self, points: np.ndarray) -> np.ndarray:
        square = 1 + abs((points - self.centre) / self.spread) ** 2
        density = (1 - _DISTANT_PRIOR) / square**1.5 + _DISTANT_PRIOR / math.log(_FARTHEST) / square
        return np.log(density / (2 * math.pi * self.spread**2))


def best_fit(point: complex, likelihood: Likelihood) -> complex:
    """Return the point of least squares, by Gauss-Newton steps too short to leap over the stations."""
    lines = likelihood.lines
    for _ in range(_MAX_STEPS):
        slopes, distance = lines.slopes(point), abs(point - lines.origin).mean()
        white = np.array([slopes.real, slopes.imag, lines.residuals(point)]) @ likelihood.whitening
        step = complex(*np.linalg.lstsq(white[:2].T, white[2])[0])
        point += step * min(1, distance / 2 / (abs(step) + 1e-300))
        if abs(step) < 1e-5 * distance:
            break
    return point


def summed(likelihood: Likelihood, prior: Prior, near: complex) -> tuple[np.ndarray, np.ndarray]:
    """Return points, and the log of the likelihood times the prior's chance of each."""
    lines = likelihood.lines
    pivot = lines.origin[abs(lines.origin - near).argmax()]
    ends = np.log(prior.spread * np.array([_NEAREST, _FARTHEST]))
    middle, angle = np.clip(math.log(abs(near - pivot)), *ends), np.angle(near - pivot)
    slopes = lines.slopes(near).conj() * (near - pivot)
    white = np.array([slopes.real, slopes.imag]) @ likelihood.whitening
    width = math.sqrt(np.linalg.inv(white @ white.T + np.eye(2))[0, 0])

    # The best fit may lie far from where the prior puts the most, so the ranges are laid out twice.
    rungs, steps = _cauchy(np.linspace(0, 1, _RUNGS), middle, width, *ends)
    angles, widths, squares = _ridge(likelihood, pivot, np.exp(rungs), angle)
    log = prior.log(pivot + np.exp(rungs + 1j * angles)) + 2 * rungs + np.log(steps * widths) - squares / 2
    below = np.cumsum(mass := np.exp(log - log.max())) - mass / 2
    low, middle, high = np.interp(np.array([0.16, 0.5, 0.84]) * mass.sum(), below, rungs)
    log_range, range_steps = _cauchy((np.arange(_POINTS) + 0.5) / _POINTS, middle, 0.75 * (high - low), *ends)

    # Far off, the ridge's angle goes as the inverse of the range.
    at = -np.exp(-log_range), -np.exp(-rungs)
    angle, angle_steps = _cauchy(_ACROSS, 0, 1.5 * np.interp(*at, widths), -math.pi, math.pi)
    points = pivot + np.exp(log_range + 1j * (angle + np.interp(*at, angles)))
    log_areas = 2 * log_range + np.log(range_steps * angle_steps / _POINTS)
    return points, likelihood.log(points) + prior.log(points) + log_areas


def _ridge(
    likelihood: Likelihood, pivot: complex, ranges: np.ndarray, start: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best angle at each range, its standard deviation, and the sum of squares there."""
    angles = np.full(len(ranges), start)
    for _ in range(_SWINGS):
        arms = ranges * np.exp(1j * angles)
        turns = (
            likelihood.lines.slopes(pivot + arms).conj() * 1j * arms[:, None]
        ).real @ likelihood.whitening
        misses = likelihood.lines.residuals(pivot + arms) @ likelihood.whitening
        information, score = (turns**2).sum(1) + 1, (turns * misses).sum(1)
        step = np.clip(score / information, -0.5, 0.5)
        angles += step
    return angles, information**-0.5, (misses**2).sum(1) - step * (2 * score - step * information)


def _cauchy(
    shares: np.ndarray, middle: float, width: float | np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles of a Cauchy distribution that is cut off at both ends, and their derivatives."""
    first, last = np.arctan((low - middle) / width), np.arctan((high - middle) / width)
    tangent = np.tan(first + shares * (last - first))
    return middle + width * tangent, width * (last - first) * (1 + tangent**2)
