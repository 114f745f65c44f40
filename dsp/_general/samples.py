"""What the plain NumPy estimators share: checked observations, and the guard on a choice of weights."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._checks import NotEnoughData

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

_FEWEST_EFFECTIVE = 30  # An MSE from fewer snapshots can be near zero by chance.


def as_matrix(name: str, value: ArrayLike, axes: str) -> Complex:
    try:
        matrix = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a matrix of shape ({axes}), but its rows differ") from None
    if matrix.dtype.kind not in "iufc" or matrix.ndim != 2 or not matrix.shape[1]:
        raise ValueError(f"{name} must be numbers of shape ({axes}), not {matrix.dtype} of {matrix.shape}")
    return matrix.astype(np.complex128, copy=False)


def usable(x: ArrayLike) -> Complex:
    """The snapshots that are finite and not all zero: a zero-filled gap would take all the weight."""
    matrix = as_matrix("x", x, "snapshots, sensors")
    keep = np.isfinite(matrix).all(axis=1) & matrix.any(axis=1)
    if keep.sum() < 2:
        raise NotEnoughData(f"x needs 2 snapshots that are finite and not all zero, but has {keep.sum()}")
    return matrix if keep.all() else matrix[keep]


def as_points(y: ArrayLike, sensors: int) -> Complex:
    """The points at which an influence function is wanted."""
    points = as_matrix("y", y, "points, sensors")
    if points.shape[1] != sensors or not np.isfinite(points).all():
        raise ValueError(f"y must be finite and have {sensors} columns, one for each sensor")
    return points


def energy(rows: Complex) -> Real:
    return (rows.real**2 + rows.imag**2).sum(axis=-1)


def effective_count(weights: Real) -> Real:
    """(Σu)²/Σu² along the last axis."""
    return weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)


def guard(weights: Real) -> Real:
    """The factor on an empirical MSE when weights compete: (F/(F − 2·se(F)))², with F = Σu.

    It is infinite where so few snapshots count that their MSE may be near zero by chance.
    """
    count, effective = weights.shape[-1], effective_count(weights)
    margin = 1 - 2 * np.sqrt(np.maximum(1 / effective - 1 / count, 0))
    allowed = (effective >= min(_FEWEST_EFFECTIVE, count / 2)) & (margin > 0)
    return np.where(allowed, 1 / np.where(allowed, margin, 1) ** 2, np.inf)


def checked_regressors(regressors: ArrayLike) -> Complex:
    matrix = as_matrix("regressors", regressors, "sensors, coefficients")
    if matrix.shape[1] >= len(matrix):
        raise ValueError(f"regressors must have more rows (sensors) than columns, not shape {matrix.shape}")
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise ValueError("regressors must be finite, with linearly independent columns")
    return matrix
