"""Each channel's gain and phase, from a source at a known angle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.geometry import Array
from dsp._checks import finite, one_of
from dsp._estimators.candidates import Candidates
from dsp._estimators.options import BURSTS
from dsp._windows.summary import as_snapshots, summarise

_PARTS = 16  # Their scatter gives a standard error to about 20%.
_FEWEST_SNAPSHOTS = 4 * _PARTS
_WORST_PHASE_DEG = 8.0  # Noise alone gives about 14°, which is a radian over √16.


class Gains(NamedTuple):
    gains: NDArray[np.complex128]
    """Each sensor's response over the ideal one. Sensor 0 has phase 0, and the sizes average 0 dB."""
    phase_std_deg: NDArray[np.float64]
    snapshots: int


def calibrate(x: ArrayLike, array: Array, aoa_deg: float, *, bursts: str = "auto") -> Gains:
    """Fit one wavefront to the MT covariance, and compare it with the plane wave from `aoa_deg`.

    Raises `ValueError` unless every channel holds the source with a steady phase.
    """
    one_of("bursts", bursts, BURSTS)
    ideal = array.steering(finite("aoa_deg", aoa_deg))
    summary = summarise(as_snapshots("x", x, array.sensors), None)
    if summary.snapshots < _FEWEST_SNAPSHOTS:
        raise ValueError(f"calibration needs {_FEWEST_SNAPSHOTS} usable snapshots, not {summary.snapshots}")
    candidates = Candidates(summary)
    weights, widest = candidates.weights, candidates.widest_rejecting
    tries = {"interference": [widest], "signal": [-1], "auto": [widest, -1]}
    for candidate in tries[bursts]:
        roots = np.sqrt(weights[candidate, summary.bins, None])
        pieces = zip(np.array_split(summary.sample, _PARTS), np.array_split(roots, _PARTS), strict=True)
        wavefront, errors = _wavefront(np.array([(y := piece * root).T @ y.conj() for piece, root in pieces]))
        if (errors <= _WORST_PHASE_DEG).all():
            gains = wavefront / ideal
            scale = np.exp(np.log(abs(gains)).mean() + 1j * np.angle(gains[0]))
            return Gains(gains / scale, errors, summary.snapshots)
    unsteady = ", ".join(map(str, np.flatnonzero(~(errors <= _WORST_PHASE_DEG))))
    raise ValueError(
        f"no source with a steady phase is heard on sensor {unsteady}: check that the source is on and "
        "still, and that the channels are connected and coherent, or use more snapshots"
    )


def _wavefront(parts: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The rank-one fit to the covariance off its diagonal, where unequal noise cannot reach; and each
    phase's standard error, from its scatter over the parts."""
    covariance = parts.sum(axis=0)
    levels = np.sqrt(np.maximum(covariance.diagonal().real, 1e-12 * covariance.trace().real))
    parts = parts / np.outer(levels, levels) * (1 - np.eye(len(levels)))
    coherence, shares = parts.sum(axis=0), np.ones(len(levels))
    for _ in range(100):
        values, vectors = np.linalg.eigh(coherence + np.diag(shares))
        vector = vectors[:, -1]
        shares = np.minimum(values[-1] * abs(vector) ** 2, 1)
    agreement = (parts @ vector) * vector.conj()
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = agreement.imag.std(axis=0, ddof=1) * np.sqrt(len(parts)) / abs(agreement.real.sum(axis=0))
    return vector * levels, np.degrees(errors)
