"""From a window of samples to the analysis of a band."""

import contextlib
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array
from dsp._arrays.manifold import OTHER_LOBE, SAME_SOURCE
from dsp._arrays.sky import sky_for
from dsp._checks import NotEnoughData
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.solution import Solution, Weighting
from dsp._results.analysis import Analysis
from dsp._results.report import report
from dsp._wideband.cells import Cells, cells_of
from dsp._wideband.clicks import band_of_clicks, find_clicks, without_clicks
from dsp._wideband.diagnosis import above_the_band, diagnose, is_poor
from dsp._wideband.fit import SourceFit, fit_sources
from dsp._wideband.passband import FEWEST_FRAMES, Passband
from dsp._wideband.search import BeamTest, like_bursts, own_bursts, voted
from dsp._wideband.steady import fit_beside, is_steady
from dsp._wideband.waves import BandWaves, Direction, waves_for

_WORTH_CUTTING = (
    3  # Clicks. Fewer do not repay a second transform. Doubled, the error in clicks grows by 40%.
)
_REPEATED = 5  # Bursts. Fewer may be a talker's own. Doubled, clicks that echo can take a talker's place.


class _Choice(NamedTuple):
    """The cells to estimate from, and what they show."""

    cells: Cells
    directions: list[Direction]
    detected: bool
    burst: Direction | None = None
    """Where the bursts that were left out come from."""


class _Heard(NamedTuple):
    """The sources in a window, in the order of listing."""

    fits: list[SourceFit]
    detected: bool
    burst: Direction | None
    steady: list[SourceFit]
    """Those that were cancelled so that the first could be found."""
    cells: Cells


def analyse_band(samples: NDArray[Any], array: Array, band: Passband, options: Options) -> Analysis:
    if options.elevation:
        sky_for(array.at(band.centre_hz + band.edges_hz[1]), options.sector_deg)  # It says why it cannot.
    with np.errstate(over="ignore"):  # What overflows is counted as invalid.
        samples = np.ascontiguousarray(samples, np.float32 if np.isrealobj(samples) else np.complex64)
    clicks = find_clicks(samples, band)
    whole = cells_of(samples, band, clicks)
    waves_within = partial(waves_for, array, array.frequency_hz, band, tuple(whole.frequencies_hz.tolist()))
    waves = waves_within(options.sector_deg)
    heard = _listen(samples, band, clicks, whole, waves, options)
    if options.sector_deg and _may_be_outside(heard, waves):
        all_round = waves_within(None)
        if all_round.manifold.is_line == waves.manifold.is_line:
            heard = _within_sector(_listen(samples, band, clicks, whole, all_round, options), waves) or heard

    solution = _solution(heard.fits, heard.detected, heard.burst, waves)
    diagnosis = diagnose(solution, heard.fits, heard.steady, heard.cells, waves, len(samples), options)
    plain = whole.covariances(np.ones_like(whole.energies))
    result = report(solution, diagnosis, waves.manifold, options)
    analysis = Analysis(result, solution, waves.manifold, plain, ratios=waves.ratios.tolist())
    if result.detected or whole.is_burst.any() or not (edges_hz := band_of_clicks(samples, band)):
        return analysis
    with contextlib.suppress(ValueError):  # The array may be too large to search there.
        above = analyse_band(samples, array, band._replace(edges_hz=edges_hz, left_above_hz=0.0), options)
        analysis = analysis if above.result.warnings else above
    return analysis.with_warnings([above_the_band(band.edges_hz[1], edges_hz)])


def _listen(
    samples: NDArray[Any],
    band: Passband,
    clicks: NDArray[np.intp],
    whole: Cells,
    waves: BandWaves,
    options: Options,
) -> _Heard:
    choice = _between_clicks(samples, band, clicks, whole, waves, options)
    cells, directions, detected, burst = choice or _choose_cells(whole, waves, options, options.bursts)
    fits = _fit(cells, waves, directions, options)
    steady = [
        fit for fit in fits if detected and options._is_corrected and is_steady(cells, waves, fit.direction)
    ]
    beside = fit_beside(cells, waves) if steady else None
    if beside is None or any(
        waves.separation(beside.direction, fit.direction) < SAME_SOURCE for fit in steady
    ):
        return _Heard(fits, detected, burst, [], cells)
    # Its own fit among the steady sound was drawn towards that.
    rest = [fit for fit in fits if all(fit is not each for each in steady)]
    rest = [fit for fit in rest if waves.separation(beside.direction, fit.direction) > OTHER_LOBE]
    return _Heard([beside, *rest, *steady], detected, burst, steady, cells)


def _may_be_outside(heard: _Heard, waves: BandWaves) -> bool:
    """A source outside the sector shows as its edge, or as a poor fit."""
    first = heard.fits[0]
    return waves.manifold.azimuth.at_edge(first.direction.item(0)) or is_poor(first, waves)


def _within_sector(heard: _Heard, waves: BandWaves) -> _Heard | None:
    """What a search all round has found inside the sector, if anything. The rest were fitted beside it."""
    azimuth, inside = waves.manifold.azimuth, []
    for fit in heard.fits if heard.detected else ():
        direction = fit.arrival.direction
        if not azimuth.is_line:
            direction = azimuth.low + (direction - azimuth.low) % math.tau
        if azimuth.low <= direction <= azimuth.high:
            inside.append(fit._replace(arrival=fit.arrival._replace(direction=direction)))
    return heard._replace(fits=inside, steady=[], burst=None) if inside else None


def _between_clicks(
    samples: NDArray[Any],
    band: Passband,
    clicks: NDArray[np.intp],
    whole: Cells,
    waves: BandWaves,
    options: Options,
) -> _Choice | None:
    """The choice with the clicks cut out, if that leaves a source, and they are not its own."""
    if not len(clicks) or options.bursts == "signal" or options._fixed_omega == math.inf:
        return None
    if (np.diff(clicks) > band.frame_length(len(samples))).sum() + 1 < _WORTH_CUTTING:
        return None
    if whole.bursts_linger():  # Their first echoes would stay, so their frames must go.
        return None
    try:
        calm = cells_of(without_clicks(samples, clicks, band), band, clicks[:0])
    except NotEnoughData:
        return None
    calm = calm._replace(copies=whole.copies, invalid=whole.invalid)
    cells, directions, detected, _ = _choose_cells(calm, waves, options, "interference")
    burst = BeamTest(whole.during(whole.is_burst), waves).burst()
    if not detected or (burst is not None and waves.separation(burst, directions[0]) < OTHER_LOBE):
        return None
    return _Choice(cells, directions, detected, burst)


def _choose_cells(whole: Cells, waves: BandWaves, options: Options, bursts: str) -> _Choice:
    """The choice among whole frames, as `bursts` asks."""
    is_burst = whole.is_burst
    if not is_burst.any() or options._fixed_omega == math.inf:
        return _Choice(whole, *_find(whole, waves))
    burst = BeamTest(whole.during(is_burst), waves).burst()
    if burst is not None and np.diff(is_burst).sum() >= 2 * _REPEATED:
        is_burst = is_burst | like_bursts(whole, waves, burst)
    steady = whole.during(~is_burst) if (~is_burst).sum() >= FEWEST_FRAMES else whole
    directions, detected = _find(steady, waves)
    if burst is not None and (bursts == "signal" or (bursts == "auto" and not detected)):
        # A lone click is too short for an error bar, so the frames around it stay.
        cells = whole.during(is_burst) if is_burst.sum() >= FEWEST_FRAMES else whole
        return _Choice(cells, _find(cells, waves)[0], detected=True)
    if detected and steady is not whole:
        is_own = own_bursts(whole._replace(is_burst=is_burst), waves, directions[0])
        if is_own.any():  # They become frames like any other, so it matters little which were marked.
            steady = whole.with_bursts(whole.is_burst & ~is_own).during(~is_burst | is_own)
    return _Choice(steady, directions, detected, burst)


def _find(cells: Cells, waves: BandWaves) -> tuple[list[Direction], bool]:
    """The sources' rough directions, or the best guess at one, and whether any was detected."""
    test = BeamTest(cells, waves)
    peaks = voted(cells, waves, min(MAX_SOURCES, waves.manifold.sensors - 1))
    if kept := test.confirmed(peaks):
        return kept, True
    strongest = test.strongest()
    return [strongest], test.detects(strongest)


def _fit(cells: Cells, waves: BandWaves, directions: list[Direction], options: Options) -> list[SourceFit]:
    """Every source is fitted, whether or not it will be listed."""
    fits = fit_sources(cells, waves, directions, options._fixed_omega, options.bursts)
    for k, fit in enumerate(fits):
        if any(waves.separation(fit.direction, other.direction) < SAME_SOURCE for other in fits[:k]):
            return _fit(cells, waves, directions[:k] + directions[k + 1 :], options)
    return fits


def _solution(fits: list[SourceFit], detected: bool, burst: Direction | None, waves: BandWaves) -> Solution:
    first = fits[0]
    weighting = Weighting(first.omega, first.effective, np.sum([fit.covariances for fit in fits], axis=0))
    is_elsewhere = burst is not None and all(
        waves.separation(burst, fit.direction) > OTHER_LOBE for fit in fits
    )
    return Solution(
        [fit.arrival for fit in fits],
        detected,
        weighting,
        weighting,
        first.curve,
        burst_direction=burst.item(0) if burst is not None and is_elsewhere else None,
        is_spread=any(fit.spread.is_sure for fit in fits),
    )
