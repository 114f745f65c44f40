"""The wavefront in one capture of a source, and the gains that it gives at a known angle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.geometry import Array
from dsp._checks import finite, one_of
from dsp._estimators.candidates import Candidates
from dsp._estimators.options import BURSTS
from dsp._windows.summary import NotEnoughData, as_snapshots, summarise

_PARTS = 16  # Their scatter gives a standard error to about 20%.
_FEWEST_SNAPSHOTS = 4 * _PARTS
_WORST_PHASE_DEG = 8.0  # Noise alone gives about 14°, which is a radian over √16.
_MOST_ROUNDS, _SETTLED = 100, 1e-7  # Of fitting the wave and the noise in turn.


class Gains(NamedTuple):
    gains: NDArray[np.complex128]
    """Each sensor's response over the ideal one. Sensor 0 has phase 0, and the sizes average 0 dB."""
    phase_std_deg: NDArray[np.float64]
    snapshots: int


class Capture(NamedTuple):
    wavefront: NDArray[np.complex128]
    phase_std_deg: NDArray[np.float64]
    noise: NDArray[np.float64]
    """Each channel's power, less the wave's."""
    snapshots: int

    @property
    def is_steady(self) -> NDArray[np.bool_]:
        """Whether each sensor holds the source with a steady phase."""
        return self.phase_std_deg <= _WORST_PHASE_DEG


def calibrate(x: ArrayLike, array: Array, aoa_deg: float, *, bursts: str = "auto") -> Gains:
    """Fit one wavefront to the MT covariance, and compare it with the plane wave from `aoa_deg`.

    Raises `ValueError` unless every channel holds the source with a steady phase.
    """
    ideal = array.steering(finite("aoa_deg", aoa_deg))
    capture = measure(x, array.sensors, bursts)
    require_steady(capture.is_steady)
    return Gains(normalised(capture.wavefront / ideal), capture.phase_std_deg, capture.snapshots)


def measure(x: ArrayLike, sensors: int, bursts: str) -> Capture:
    """With `bursts="auto"`, bursts are let in if that shows the source on more sensors."""
    one_of("bursts", bursts, BURSTS)
    summary = summarise(as_snapshots("x", x, sensors), None)
    if summary.snapshots < _FEWEST_SNAPSHOTS:
        raise NotEnoughData(
            f"calibration needs {_FEWEST_SNAPSHOTS} usable snapshots, not {summary.snapshots}"
        )
    candidates, tried = Candidates(summary), []
    weights, widest = candidates.weights, candidates.widest_rejecting
    for candidate in {"interference": [widest], "signal": [-1], "auto": [widest, -1]}[bursts]:
        weighted = summary.sample * np.sqrt(weights[candidate, summary.bins, None])
        parts = np.array([each.T @ each.conj() for each in np.array_split(weighted, _PARTS)])
        tried.append(Capture(*_wavefront(parts), summary.snapshots))
        if tried[-1].is_steady.all():
            break
    return max(tried, key=lambda each: each.is_steady.sum())


def require_steady(is_steady: NDArray[np.bool_]) -> None:
    if unsteady := ", ".join(map(str, np.flatnonzero(~is_steady))):
        raise ValueError(
            f"no source with a steady phase is heard on sensor {unsteady}: check that the source is on and "
            "still, and that the channels are connected and coherent, or use more snapshots"
        )


def normalised(gains: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.asarray(gains / np.exp(np.log(abs(gains)).mean() + 1j * np.angle(gains[0])))


def _wavefront(
    parts: NDArray[np.complex128],
) -> tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64]]:
    """The rank-one fit to the covariance off its diagonal, where unequal noise cannot reach.

    With it come each phase's standard error, from its scatter over the parts, and each channel's noise.
    """
    covariance = parts.sum(axis=0)
    levels = np.sqrt(np.maximum(covariance.diagonal().real, 1e-12 * covariance.trace().real))
    parts = parts / np.outer(levels, levels) * (1 - np.eye(len(levels)))
    coherence, shares = parts.sum(axis=0), np.ones(len(levels))
    for _ in range(_MOST_ROUNDS):
        values, vectors = np.linalg.eigh(coherence + np.diag(shares))
        vector, before = vectors[:, -1], shares
        shares = np.minimum(values[-1] * abs(vector) ** 2, 1)
        if abs(shares - before).max() < _SETTLED:
            break
    agreement = (parts @ vector) * vector.conj()
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = agreement.imag.std(axis=0, ddof=1) * np.sqrt(len(parts)) / abs(agreement.real.sum(axis=0))
    return vector * levels, np.degrees(errors), np.maximum(1 - shares, _SETTLED * 10) * levels**2
