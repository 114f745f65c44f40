"""The likelihood of a position, given that bearings taken near each other share their errors.

Each error has a part of its own and a part that fades with distance from where it was taken. That part's
share and reach, and the scale of both, are unknown. The likelihood is a sum over the three, so with few
bearings it has the long tails of Student's t.
"""

import math

import numpy as np
from scipy import special

from dsp._fixes.lines import Lines
from dsp._fixes.pooling import Pooled

_ODDS = np.r_[0, 2.0 ** np.arange(-7, 10.1, 0.5)]  # Of the shared variance to a bearing's own.
_SHARES = _ODDS / (1 + _ODDS)
_INDEPENDENT = 0.7  # The chance that nothing is shared.
_SHARE_PRIOR = np.r_[_INDEPENDENT, np.full(len(_ODDS) - 1, (1 - _INDEPENDENT) / (len(_ODDS) - 1))]
# As shares of the stations' extent. The last is an error of a station's compass, which goes where it goes.
_REACHES = np.array([1e-6, 0.02, 0.06, 0.2, 1e6])
_REACH_PRIOR = np.array([0.1, 0.25, 0.25, 0.25, 0.15])
_LOG_SCALES = np.r_[
    -5:-2:0.1, -2:-0.2:0.05, -0.2:0.2:0.02, 0.2:2:0.05, 2:3.5:0.1
]  # Finest where the stated errors are right.
_VARIANCES = np.exp(2 * _LOG_SCALES)
_STATED_SPREAD = 0.04  # Of the log of the scale, where the stated errors are right.
_UNDERSTATED_PRIOR = 0.2  # The chance that they are too small.
# Few places cannot tell, so that chance is multiplied by (1 − offset/places)^power.
_FEW_PLACES_OFFSET, _FEW_PLACES_POWER = 1.5, 2.5
# Where no error is stated, the bearings are an instrument's or were taken by hand. Each kind has its chance,
# its usual error in degrees, and the spread of that error's logarithm.
_KINDS = (0.4, 2.5, 0.6), (0.6, 25.0, 0.3)
_ROUGHEST = math.radians(50)  # Errors beyond this are no bearings at all.
_ARRAY_REACH = math.radians(40)  # Half the period of the error that five antennas in a circle have.
_TERMS = 64  # Of the sum, drawn evenly from the narrowest fix to the widest.


def log_prior(pooled: Pooled, is_stated: bool) -> np.ndarray:
    """Return the chance of each share, reach and scale, given only the scatter within the places."""
    own, std = 1 - _SHARES[:, None, None], float(np.median(pooled.lines.std))
    if is_stated:
        places = len(np.unique(pooled.lines.place))
        right = np.exp(-((_LOG_SCALES / _STATED_SPREAD) ** 2) / 2) / (_STATED_SPREAD * math.sqrt(2 * math.pi))
        small = np.exp(-_LOG_SCALES) * (_LOG_SCALES > 0)
        understated = _UNDERSTATED_PRIOR * max(1 - _FEW_PLACES_OFFSET / places, 0) ** _FEW_PLACES_POWER
        log = np.log((1 - understated) * right + understated * small + 1e-300)
    else:
        log_deg = _LOG_SCALES + math.log(math.degrees(std))
        kinds = (chance * _student(log_deg - math.log(usual), spread) for chance, usual, spread in _KINDS)
        log = np.log(sum(kinds, np.zeros(len(log_deg))))
    log -= (_VARIANCES * (std / max(_ROUGHEST, std)) ** 2) ** 4
    log = log + np.log(np.outer(_SHARE_PRIOR, _REACH_PRIOR)[..., None] * np.gradient(_LOG_SCALES))
    log -= (pooled.scatter / (own * _VARIANCES) + pooled.repeats * np.log(own * _VARIANCES)) / 2
    return log - special.logsumexp(log)


def _student(offset: np.ndarray, spread: float) -> np.ndarray:
    """Student's t with 5 degrees of freedom, but for a constant."""
    return (1 + (offset / spread) ** 2 / 5) ** -3 / spread


class Likelihood:
    """Of some mean lines, one from each place, all of which point at the transmitter."""

    def __init__(self, lines: Lines, count: np.ndarray, prior: np.ndarray, near: complex) -> None:
        """`count` is how many bearings each line is the mean of. The terms are drawn to suit `near`."""
        self.lines, std = lines, lines.std / np.sqrt(count)
        shared = _correlations(lines) * np.sqrt(np.outer(count, count))
        values, vectors = np.linalg.eigh(shared)
        self._rotations = vectors / std[:, None]
        spectra = 1 - _SHARES[:, None, None] + _SHARES[:, None, None] * np.maximum(values, 0)
        log_norms = -(np.log(spectra).sum(-1)[..., None] + len(std) * np.log(_VARIANCES)) / 2
        log_norms += prior - np.log(std * math.sqrt(2 * math.pi)).sum()

        squares, log_area = self._linearised(near, spectra)
        log_chance = log_norms - squares[..., None] / (2 * _VARIANCES) + log_area
        log_chance -= special.logsumexp(log_chance)
        terms, repeats = _drawn(np.exp(log_chance).ravel(), log_area.ravel())
        share, self._reach, scale = np.unravel_index(terms, log_chance.shape)
        self._log_norms = np.log(repeats / _TERMS) + (log_norms - log_chance).ravel()[terms]
        self._precisions = 1 / (spectra[share, self._reach] * _VARIANCES[scale, None])

        self.scale = math.exp(repeats @ _LOG_SCALES[scale] / _TERMS)
        """The errors, as a multiple of those stated."""
        by_reach = np.bincount(self._reach, repeats * _SHARES[share] / _TERMS, len(_REACHES))
        typical = (1 - by_reach.sum()) * np.eye(len(std)) + np.tensordot(by_reach, shared, 1)
        self.whitening = np.linalg.inv(np.linalg.cholesky(typical)).T / (self.scale * std[:, None])
        """It makes a row of residuals white, if the errors are as is typical of the sum."""

    def log(self, points: np.ndarray) -> np.ndarray:
        residuals, terms = self.lines.residuals(points), np.empty((len(self._reach), len(points)))
        for reach in np.unique(self._reach):
            own = self._reach == reach
            terms[own] = self._precisions[own] @ ((residuals @ self._rotations[reach]) ** 2).T
        terms = self._log_norms[:, None] - terms / 2
        largest = terms.max(0)
        return largest + np.log(np.exp(np.maximum(terms - largest, -50)).sum(0))

    def _linearised(self, near: complex, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least sum of squares for each share and reach, and the fix's area at each scale."""
        slopes = self.lines.slopes(near) * abs(near - self.lines.origin).max()
        both = self._rotations.mT @ np.column_stack([slopes.real, slopes.imag, self.lines.residuals(near)])
        gram = both.mT @ (both / spectra[..., None])
        # As if the position were known to within its range, since the lines may be parallel.
        information, score = gram[..., :2, :2] + np.eye(2), gram[..., :2, 2:]
        squares = gram[..., 2, 2] - (score * np.linalg.solve(information, score)).sum((-2, -1))
        return squares, np.log(_VARIANCES) - np.linalg.slogdet(information)[1][..., None] / 2


def _correlations(lines: Lines) -> np.ndarray:
    """Return those of the shared part, for each reach."""
    apart = abs(np.subtract.outer(lines.origin, lines.origin))
    fading = np.exp(-apart / (apart.max() or 1) / _REACHES[:, None, None])
    # An array's stated error leaves out the echoes. Half of it is like a compass's, and half comes again at
    # the same angle. Without it, the demo's ellipses hold in 88%, not 92%.
    if lines.is_from_array.mean() > 0.5:
        fading += (1 + np.exp((np.cos(np.subtract.outer(lines.aoa, lines.aoa)) - 1) / _ARRAY_REACH**2)) / 2
    return fading * np.equal.outer(lines.station, lines.station)


def _drawn(chance: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms at even steps of the chance, in order of size, and how often each was drawn."""
    likely = np.flatnonzero(chance > 1e-7)
    likely = likely[np.argsort(size[likely], kind="stable")]
    below = np.cumsum(chance[likely])
    steps = (np.arange(_TERMS) + 0.5) / _TERMS * below[-1]
    return np.unique(likely[np.searchsorted(below, steps)], return_counts=True)
