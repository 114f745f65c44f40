"""The matrix M for which each measured wavefront w is a multiple of M·a, where a is the ideal wave.

Wavefronts and waves are rows, and each wavefront has unit length. Every multiple is unknown, so the multiples
and M are fitted in turn. A wavefront that fits far worse than most is given little weight.
"""

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.complex128]

_GAIN_ROUNDS, _MATRIX_ROUNDS = 10, 20  # With twice as many, no angle moves by 0.02°.
_OUTLYING = 5.0  # Times the median misfit, at which a wavefront's weight is halved.
_LEAST_MISFIT = 1e-3  # Of the power. Among wavefronts that all fit better, none is an outlier.
_LEAST_SPREAD = 0.06  # Of a gain. No start is trusted further: at 0, a line of four is three times as wrong.
_WILD = 0.2  # A wavefront with less weight than this is of some other direction.


def fit_gains(fronts: Rows, waves: Rows) -> Rows:
    """The diagonal M. It starts from phases that need no guess, so the cables may have any length."""
    products = fronts * waves.conj()
    gains = np.exp(1j * np.angle(np.linalg.eigh(products.T @ products.conj())[1][:, -1]))
    for _ in range(_GAIN_ROUNDS):
        multiples, misfits = _fitted(fronts, waves * gains)
        weights = _weights(misfits) * multiples.conj()
        gains = weights @ products / ((weights * multiples).real @ abs(waves) ** 2 + 1e-300)
    return np.asarray(gains)


def fit_matrix(fronts: Rows, waves: Rows, couplings: list[Rows]) -> Rows:
    """The full M. Where the wavefronts leave it open, it is gains times the best of these `couplings`."""
    starts = [fit_gains(fronts, waves @ each.T)[:, None] * each for each in couplings]
    matrix = start = min(starts, key=lambda each: float(np.median(_fitted(fronts, waves @ each.T)[1])))
    p, count, spread = len(start), len(fronts), float(np.mean(abs(start) ** 2))
    least_spread = _LEAST_SPREAD**2 * p * spread
    for _ in range(_MATRIX_ROUNDS):
        multiples, misfits = _fitted(fronts, waves @ matrix.T)
        heard = waves * multiples[:, None]
        weighted = heard.conj().T * _weights(misfits)
        # A fit to few wavefronts leaves less misfit than they have.
        misfit = max(float(np.median(misfits)) * count / max(count - p - 1, 1), _LEAST_MISFIT / 10)
        # The ridge is the noise's variance over that of M about the start. Both come from the fit so far.
        ridge = misfit / (p - 1) / max(spread, least_spread)
        inverse = np.linalg.inv(weighted @ heard + ridge * np.eye(p))
        matrix = (inverse @ (weighted @ fronts + ridge * start.T)).T
        spread *= ridge * inverse.trace().real / p
        spread += float(np.mean(abs(matrix - start) ** 2))
    return np.asarray(matrix, np.complex128)


def misfits(fronts: Rows, waves: Rows) -> NDArray[np.float64]:
    """The share of each wavefront's power that its wave leaves."""
    return _fitted(fronts, waves)[1]


def are_wild(fronts: Rows, waves: Rows) -> NDArray[np.bool_]:
    return _weights(misfits(fronts, waves)) < _WILD


def _fitted(fronts: Rows, waves: Rows) -> tuple[Rows, NDArray[np.float64]]:
    overlaps, squares = (waves.conj() * fronts).sum(axis=1), (abs(waves) ** 2).sum(axis=1) + 1e-300
    return overlaps / squares, 1 - abs(overlaps) ** 2 / squares


def _weights(misfits: NDArray[np.float64]) -> NDArray[np.float64]:
    return 1 / (1 + (misfits / (_OUTLYING * max(float(np.median(misfits)), _LEAST_MISFIT))) ** 2)
