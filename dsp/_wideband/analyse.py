"""From a window of samples to the analysis of a band."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, phase_axes
from dsp._arrays.sky import Sky, sky_for
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._results.analysis import Analysis
from dsp._results.result import Result
from dsp._wideband.band import Band
from dsp._wideband.cells import Cells, cells_of
from dsp._wideband.fit import Fit, fit_source
from dsp._wideband.report import report
from dsp._wideband.search import Detector, owners, voted
from dsp._wideband.waves import Direction, Waves

_SAME_SOURCE = 0.5  # Radians of phase. Two fits that end this near each other have climbed one peak.


def analyse_band(samples: NDArray[Any], array: Array, band: Band, options: Options) -> Analysis:
    if options.elevation:
        sky_for(array.at(band.centre_hz + band.edges_hz[1]), options.sector_deg)  # It says why it cannot.
    whole = cells_of(samples, band)
    waves = Waves(array, band, whole.frequencies_hz, options.sector_deg)
    is_burst = whole.burst_frames()
    # Each view is tried in turn, until one holds a source.
    views = [whole]
    if is_burst.any() and options._fixed_omega != math.inf:
        steady, bursts = whole.during(~is_burst), whole.during(is_burst)
        views = {"auto": [steady, bursts], "interference": [steady], "signal": [bursts, whole]}[
            options.bursts
        ]
    for cells in views:
        directions, detected = _find(cells, waves)
        if detected:
            break
    else:
        cells = max(views, key=lambda view: view.x.size)
    burst = None
    if detected and cells is not whole and cells is steady:
        detector = Detector(bursts, waves)
        burst = direction if detector.detects(direction := detector.strongest()) else None
    fits = _fit(cells, waves, directions, options)
    result = report(fits, detected, burst, cells, waves, len(samples), options)
    return BandAnalysis(result, fits, whole, waves)


def _find(cells: Cells, waves: Waves) -> tuple[list[Direction], bool]:
    """The sources' rough directions, or the best guess at one, and whether any was detected."""
    detector = Detector(cells, waves)
    peaks = voted(cells, waves, min(MAX_SOURCES, max(waves.manifold.sensors - 1, 2)))
    for first, peak in enumerate(peaks):
        if detector.detects(peak):
            return peaks[first:], True
    strongest = detector.strongest()
    return [strongest], detector.detects(strongest)


def _fit(cells: Cells, waves: Waves, directions: list[Direction], options: Options) -> list[Fit]:
    """Each source is fitted to the cells that it explains best, whether or not it will be listed."""
    owner = owners(cells, waves, directions) if directions[1:] else np.zeros(cells.energies.shape, np.intp)
    fits = [
        fit_source(cells, waves, owner == k, start, options._fixed_omega, options.bursts)
        for k, start in enumerate(directions)
    ]
    for k, fit in enumerate(fits):
        if any(waves.separation(fit.direction, other.direction) < _SAME_SOURCE for other in fits[:k]):
            return _fit(cells, waves, directions[:k] + directions[k + 1 :], options)
    return fits


class BandAnalysis(Analysis):
    """Its spectrum is the sum of every bin's."""

    __slots__ = ("_ratios",)

    def __init__(self, result: Result, fits: list[Fit], whole: Cells, waves: Waves) -> None:
        manifold, first = waves.manifold, fits[0]
        self._result, self._manifold, self._curve = result, manifold.azimuth, first.curve
        plain = whole.covariances(np.ones_like(whole.energies))
        self._covariances = np.sum([fit.covariances for fit in fits], axis=0), plain
        self._ratios, self._elevation_deg = waves.ratios, 0.0
        if isinstance(manifold, Sky):
            self._elevation_deg = manifold.elevation_deg(first.direction[1])

    @property
    def plain_aoa_deg(self) -> float:
        angles = np.linspace(*self._manifold.span_deg, 721)
        if sector := self._manifold.sector_deg:
            angles = sector[0] + np.linspace(0, (sector[1] - sector[0]) % 360 or 360, 721)
        return float(180 - (180 - angles[self._powers(angles)[1].argmax()]) % 360)

    def _powers(self, angles_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        angle, up = np.radians(angles_deg)[..., None], math.radians(self._elevation_deg)
        ahead, right, above = phase_axes(self._manifold.array)
        phases = (ahead * np.cos(angle) + right * np.sin(angle)) * math.cos(up) + above * math.sin(up)
        power = np.zeros((2, *angles_deg.shape))
        for ratio, *covariances in zip(self._ratios, *self._covariances, strict=True):
            steering = np.exp(1j * ratio * phases)
            power += ((steering.conj() @ np.array(covariances)) * steering).real.sum(axis=-1)
        return power
