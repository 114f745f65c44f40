"""An estimate together with the evidence behind it."""

import copy
import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._angles import wrapped
from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import Sky
from dsp._estimators.solution import Solution
from dsp._results.result import Result, Source

_Angled = TypeVar("_Angled", Result, Source)

_FLOOR_DB = -120.0
_PLAIN_ANGLES = 721  # Half a degree apart, at most.


class OmegaPoint(NamedTuple):
    """A candidate width. One that is not `eligible` was ruled out by a guard or by `bursts`."""

    omega: float
    aoa_deg: float
    mse_deg2: float
    effective_snapshots: float
    eligible: bool


class Spectrum(NamedTuple):
    """aᴴCa with and without the weights, each in dB below its own highest value."""

    angles_deg: NDArray[np.float64]
    mt_db: NDArray[np.float64]
    plain_db: NDArray[np.float64]


class Analysis:
    """A `result`, and plots of the same window that are worked out when asked for."""

    __slots__ = ("_arrivals", "_covariances", "_curve", "_manifold", "_plain_direction", "_ratios", "_result")

    def __init__(
        self,
        result: Result,
        solution: Solution,
        manifold: Manifold,
        plain: NDArray[np.complex128],
        plain_direction: float | None = None,
        ratios: Sequence[float] = (1.0,),
    ) -> None:
        """`plain` is the covariance with no weights. A wide band has one for each of its `ratios`."""
        self._result, self._manifold, self._curve, self._ratios = result, manifold, solution.curve, ratios
        self._covariances, self._plain_direction = (solution.weighting.covariance, plain), plain_direction
        self._arrivals = solution.arrivals + (solution.others.arrivals if solution.others else [])

    def __repr__(self) -> str:
        return f"<Analysis: {self._result._in_words()}>"

    @property
    def result(self) -> Result:
        return self._result

    def with_warnings(self, warnings: Iterable[tuple[str, str] | str]) -> "Analysis":
        """A copy whose result also has these warnings, about what the estimator could not see.

        Each is a code and a sentence. A bare sentence gets the code "other".
        """
        if not (added := [("other", each) if isinstance(each, str) else each for each in warnings]):
            return self
        (codes, texts), old = zip(*added, strict=True), self._result
        changed = copy.copy(self)
        changed._result = dataclasses.replace(
            old, warnings=texts + old.warnings, warning_codes=codes + old.warning_codes
        )
        return changed

    def _widened(self, std_deg: float) -> "Analysis":
        """A copy whose total intervals also allow for an error of the heading."""
        if not std_deg or self._result.ci95_total_deg is None:
            return self
        old, changed, azimuth = self._result, copy.copy(self), self._manifold.azimuth

        def wider(each: _Angled) -> _Angled:
            total = each.ci95_total_deg and azimuth.widened_deg(each.aoa_deg, each.ci95_total_deg, std_deg)
            return dataclasses.replace(each, ci95_total_deg=total)

        changed._result = dataclasses.replace(wider(old), sources=tuple(map(wider, old.sources)))
        return changed

    @property
    def plain_aoa_deg(self) -> float:
        """The estimate without weights."""
        azimuth = self._manifold.azimuth
        if self._plain_direction is not None:
            return azimuth.angle_deg(azimuth.resolve(self._plain_direction, 0.0)[0])
        start, end = azimuth.sector_deg or azimuth.span_deg
        angles = start + np.linspace(0, (end - start) % 360 or 360, _PLAIN_ANGLES)
        return wrapped(angles.item(self._powers(angles)[1].argmax()))

    @property
    def omega_curve(self) -> tuple[OmegaPoint, ...]:
        """The MT-GQMLE's MSE, summed over sources, for the candidates that find much the same peak."""
        curve, manifold, points = self._curve, self._manifold.azimuth, []
        for k in np.flatnonzero(np.isfinite(curve.variances).all(axis=1)):
            directions = [manifold.resolve(direction, 0.0)[0] for direction in curve.directions[k].tolist()]
            variances = (curve.variances[k] * (self._result.dependence or 1.0)).tolist()
            points.append(
                OmegaPoint(
                    omega=float(curve.omegas[k]),
                    aoa_deg=manifold.angle_deg(directions[0]),
                    mse_deg2=sum(map(manifold.mse_deg2, directions, variances)),
                    effective_snapshots=float(curve.effective[k]),
                    eligible=k in curve.eligible,
                )
            )
        return tuple(points)

    def spectrum(self, angles_deg: ArrayLike | None = None) -> Spectrum:
        """By default at 361 angles across all that the array can report, at the source's elevation."""
        if angles_deg is None:
            angles_deg = np.linspace(*self._manifold.azimuth.span_deg, 361)
        angles = np.atleast_1d(np.asarray(angles_deg, np.float64))
        power = self._powers(angles)
        relative = power / np.maximum(power.max(axis=1, keepdims=True), 1e-300)
        mt_db, plain_db = 10 * np.log10(np.maximum(relative, 10 ** (_FLOOR_DB / 10)))
        return Spectrum(angles, mt_db, plain_db)

    def _directions_deg(self) -> list[tuple[float, float]]:
        """The angle and elevation of all that was fitted, whether or not it is listed."""
        manifold = self._manifold
        return [
            (
                manifold.azimuth.angle_deg(manifold.azimuth.wrap(each.direction)),
                manifold.elevation_deg(each.coordinates[1]) if isinstance(manifold, Sky) else 0.0,
            )
            for each in self._arrivals
        ]

    def _powers(self, angles_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        """The beam with and without the weights, summed over the frequencies."""
        response, (_, elevation_deg) = self._manifold.response, self._directions_deg()[0]
        covariances = np.reshape(self._covariances, (2, len(self._ratios), response.sensors, -1))
        power = np.zeros((2, *angles_deg.shape))
        for k, ratio in enumerate(self._ratios):
            beams = response.beams(angles_deg, elevation_deg, ratio)
            power += ((beams.conj() @ covariances[:, k]) * beams).real.sum(axis=-1)
        return power
