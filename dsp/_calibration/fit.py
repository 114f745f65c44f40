"""An array's response from captures at known angles, judged by its error on angles that were left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._arrays.calibrated import CalibratedArray, MeasuredResponse, ideal_of
from dsp._arrays.coupling import USUAL_STRENGTH
from dsp._arrays.geometry import Array, checked_array
from dsp._arrays.manifold import OTHER_LOBE, SAME_SOURCE, Manifold, manifold_for
from dsp._calibration.cables import find_order
from dsp._calibration.capture import Capture, measure, normalised, require_steady
from dsp._calibration.matrix import Rows, are_wild, fit_gains, fit_matrix, misfits
from dsp._windows.summary import NotEnoughData

Flags = NDArray[np.bool_]

_SECTORS = 12  # Of the angles. Each is left out in turn.
_FEWEST_FOR_MORE = 3  # Sectors. With fewer, neither a matrix nor another order of cables can be checked.
_WORTH_A_MATRIX = 0.9  # Its error in angle times its misfit, each over that of plain gains.
_HOPELESS = 0.15  # Of the power. Echoes 10 dB down leave less of a typical wavefront.
_FAR_OFF, _NEVER_WILD_DEG = 5.0, 3.0  # Times the median error, which is 3.4 standard deviations.
_FINE = 40  # Steps of the search for an angle, in each step of the manifold's grid.


@dataclass(frozen=True, eq=False)
class FitReport:
    """How well a response fits. The arrays have an entry for each capture, or else for each channel."""

    aoa_deg: NDArray[np.float64]
    is_used: Flags
    """False for a capture with no steady source, or one that is far from its stated angle."""
    before_deg: NDArray[np.float64]
    """The angle's error with no calibration. NaN where there is no source."""
    after_deg: NDArray[np.float64]
    """Its error under a response that was fitted without that capture's sector. NaN with only one angle."""
    rms_deg: dict[str, float]
    """The RMS of the sectors' median errors: for "none", and for "gains" and "matrix" if they were tried."""
    order: tuple[int, ...]
    """The channel that each sensor is on. The response allows for it."""
    phase_std_deg: NDArray[np.float64]
    noise_db: NDArray[np.float64]
    """Each channel's noise, over their mean."""


class FittedArray(CalibratedArray):
    """What `fit_response` gives: a calibrated array with its `report`."""

    report: FitReport


def fit_response(
    captures: Sequence[ArrayLike] | NDArray[Any], array: Array, aoa_deg: ArrayLike, *, bursts: str = "auto"
) -> FittedArray:
    """The array as it really hears, from `captures` of one source, each at its own angle in `aoa_deg`.

    Plain gains are chosen, unless a full matrix has less error at the angles that are left out.
    Raises `ValueError` if a channel holds no steady source, or if no response explains the captures.
    """
    ideal, angles = ideal_of(checked_array(array)), _as_angles(aoa_deg)
    captures = [captures] if isinstance(captures, np.ndarray) and captures.ndim == 2 else captures
    if len(captures) != len(angles):
        raise ValueError(f"there are {len(captures)} captures and {len(angles)} angles: give one for each")
    heard = _measured(captures, ideal.sensors, bursts)
    found, manifold = list(heard.values()), manifold_for(ideal, None)
    fronts = np.array([each.wavefront / np.linalg.norm(each.wavefront) for each in found])
    trial = _Trial(manifold, fronts, angles[list(heard)])

    kind = "matrix" if trial.prefers_matrix else "gains"
    matrix, used = trial.fits[kind](~trial.is_wild), ~trial.is_wild
    if trial.misfit > _HOPELESS:
        raise ValueError(
            "no response explains the captures at these angles: check the angles, the array's shape and "
            "size, and whether I and Q are swapped"
        )
    phase_std_deg = np.median([each.phase_std_deg for each in found], axis=0) / math.sqrt(used.sum())
    from_noise = np.linalg.norm(phase_std_deg) / (manifold.phase_rate * (ideal.sensors - 1) / 2**0.5)
    gains = normalised(matrix[trial.order, range(ideal.sensors)][np.argsort(trial.order)])
    coupling = (
        matrix / matrix[range(ideal.sensors), np.argsort(trial.order)][:, None] if kind == "matrix" else None
    )
    covered = tuple(np.unique(trial.angles[used].round(1 if used.sum() <= _SECTORS else 0)).tolist())
    error_deg = trial.rms_deg.get(kind, float(from_noise))
    fitted = FittedArray(ideal, [MeasuredResponse(gains, coupling, covered, error_deg, ideal.frequency_hz)])

    errors, is_used = np.full((2, len(angles)), np.nan), np.zeros(len(angles), bool)
    errors[:, list(heard)], is_used[list(heard)] = (trial.errors["none"], trial.errors[kind]), used
    noise_db = np.median([10 * np.log10(each.noise / each.noise.mean()) for each in found], axis=0)
    fitted.report = FitReport(
        angles,
        is_used,
        errors[0],
        errors[1],
        trial.rms_deg,
        tuple(trial.order),
        phase_std_deg,
        noise_db - noise_db.mean(),
    )
    return fitted


def _as_angles(aoa_deg: ArrayLike) -> NDArray[np.float64]:
    angles = np.atleast_1d(np.asarray(aoa_deg))
    if angles.dtype.kind not in "iuf" or angles.ndim > 1 or not angles.size or not np.isfinite(angles).all():
        raise ValueError("aoa_deg must be one finite number for each capture")
    return 180 - (180 - angles.astype(np.float64)) % 360


def _measured(captures: Sequence[ArrayLike] | NDArray[Any], sensors: int, bursts: str) -> dict[int, Capture]:
    """Those that hold a source, by their place. One sensor may lie in a null, but not in half of them."""
    found, refusal = dict[int, Capture](), NotEnoughData()
    for k, x in enumerate(captures):
        try:
            found[k] = measure(x, sensors, bursts)
        except NotEnoughData as error:
            refusal = error
    if not found:
        raise refusal
    heard = {k: each for k, each in found.items() if each.is_steady.mean() > 0.5}
    require_steady(np.mean([each.is_steady for each in (heard or found).values()], axis=0) > 0.5)
    return heard or found


class _Trial:
    """Each kind of response, tried on the sectors of angle that it was not fitted to."""

    def __init__(self, manifold: Manifold, fronts: Rows, angles: NDArray[np.float64]) -> None:
        response, self.angles = manifold.response, angles
        self._manifold, self._fronts, self.waves = manifold, fronts, response.beams(angles)
        self._truths = np.sin(np.radians(angles)) if manifold.is_line else np.radians(angles)
        self._sectors = self._in_sectors()
        self._couplings = [response.with_coupling(strength) for strength in (0.0, USUAL_STRENGTH)]
        self.order = list(range(manifold.sensors))
        self.fits: dict[str, Callable[[Flags], Rows]] = {"gains": self._gains}
        if len(self._sectors) >= _FEWEST_FOR_MORE:
            self.order = find_order(fronts, [self.waves @ each.T for each in self._couplings])
            self.fits["matrix"] = self._matrix
        matrix = self._matrix(every := np.ones(len(angles), bool))
        fitted, errors = self.waves @ matrix.T, abs(self._errors_deg(matrix, every))
        self.misfit = float(np.median(misfits(fronts, fitted)))
        # On a small array, a wave from 30° away misfits no more than one with an echo. Its angle shows it.
        self.is_wild = are_wild(fronts, fitted) | (
            errors > max(_FAR_OFF * np.median(errors), _NEVER_WILD_DEG)
        )
        self.errors = {"none": self._errors_deg(np.eye(manifold.sensors, dtype=complex), every)}
        self._misfits: dict[str, float] = {}
        for kind, fit in self.fits.items():
            self.errors[kind], self._misfits[kind] = self._left_out(fit)
        self.rms_deg = {
            kind: self._rms(each) for kind, each in self.errors.items() if np.isfinite(each).all()
        }

    @property
    def prefers_matrix(self) -> bool:
        """Echoes can hide its gain in the angles, but not in the wavefronts. Only it can reorder cables."""
        if "matrix" not in self.fits:
            return False
        error, misfit = (each["matrix"] / (each["gains"] + 1e-12) for each in (self.rms_deg, self._misfits))
        return error * misfit < _WORTH_A_MATRIX or self.order != sorted(self.order)

    def _in_sectors(self) -> list[Flags]:
        """Angles whose waves are nearly alike stay together, or one would vouch for the other."""
        places = np.round(self._truths * self._manifold.phase_rate / (SAME_SOURCE / 3))
        distinct = np.unique(places)
        return [np.isin(places, each) for each in np.array_split(distinct, min(len(distinct), _SECTORS))]

    def _gains(self, kept: Flags) -> Rows:
        return np.diag(fit_gains(self._fronts[kept][:, self.order], self.waves[kept]))[np.argsort(self.order)]

    def _matrix(self, kept: Flags) -> Rows:
        return fit_matrix(self._fronts[kept][:, self.order], self.waves[kept], self._couplings)[
            np.argsort(self.order)
        ]

    def _left_out(self, fit: Callable[[Flags], Rows]) -> tuple[NDArray[np.float64], float]:
        """Each capture's error in angle, and the median misfit of their wavefronts."""
        errors, left = np.full((2, len(self.angles)), np.nan)
        for sector in self._sectors if len(self._sectors) > 1 else ():
            matrix = fit(~sector & ~self.is_wild if (~sector & ~self.is_wild).any() else ~sector)
            errors[sector] = self._errors_deg(matrix, sector)
            left[sector] = misfits(self._fronts[sector], self.waves[sector] @ matrix.T)
        return errors, float(np.median(left))

    def _errors_deg(self, matrix: Rows, kept: Flags) -> NDArray[np.float64]:
        """Of the beam's peak. Between lobes that are all but equal, the true one is taken."""
        manifold = self._manifold
        grid = np.linspace(manifold.low, manifold.high, _FINE * len(manifold.grid))
        waves = matrix @ manifold.steering(grid)
        beams = abs(self._fronts[kept].conj() @ waves) / np.linalg.norm(waves, axis=0)
        errors = manifold.difference(grid, self._truths[kept, None])
        best = (beams - 1e-3 * (abs(errors) * manifold.phase_rate > OTHER_LOBE)).argmax(axis=1)
        return np.asarray(np.degrees(errors[range(len(best)), best]))

    def _rms(self, errors: NDArray[np.float64]) -> float:
        """A sector's median is the response's error there. The scatter about it is the captures' own."""
        kept = (errors[sector & ~self.is_wild] for sector in self._sectors)
        return math.sqrt(np.mean([np.median(each) ** 2 for each in kept if len(each)]))
