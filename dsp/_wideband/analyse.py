"""From a window of samples to the analysis of a band."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array
from dsp._arrays.manifold import OTHER_LOBE, SAME_SOURCE
from dsp._arrays.sky import sky_for
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution, Weighting
from dsp._results.analysis import Analysis
from dsp._results.report import report
from dsp._results.warnings import FROZEN_COPIES, above_the_band
from dsp._wideband.cancelling import fit_beside, fit_pair, is_steady
from dsp._wideband.cells import Cells
from dsp._wideband.choice import Sound, choose
from dsp._wideband.clicks import band_of_clicks
from dsp._wideband.diagnosis import diagnose, explained_share, is_poor
from dsp._wideband.fit import SourceFit, fit_sources
from dsp._wideband.passband import FEWEST_FRAMES, Passband
from dsp._wideband.waves import BandWaves, Direction

_ONE_STEADY_SOURCE = 0.95  # A fit. Four motors that read as one have 0.88.
_STAYS = 0.4  # Radians of phase. A known source that is silent drifts further, or scatters more.


class _Heard(NamedTuple):
    """The sources in a window, in the order of listing."""

    fits: list[SourceFit]
    detected: bool
    burst: Direction | None
    steady: list[SourceFit]
    """Those that were cancelled so that the first could be found."""
    cells: Cells


def analyse_band(
    samples: NDArray[Any], array: Array, band: Passband, options: Options, known: Sequence[Direction] = ()
) -> Analysis:
    """`known` are the places of several sources that were heard a little earlier."""
    if options.elevation:
        sky_for(array.at(band.centre_hz + band.edges_hz[1]), options.sector_deg)  # It says why it cannot.
    with np.errstate(over="ignore"):  # What overflows is counted as invalid.
        samples = np.ascontiguousarray(samples, np.float32 if np.isrealobj(samples) else np.complex64)
    sound = Sound.of(samples, band)
    whole, waves = sound.whole, sound.waves(array, options.sector_deg)
    heard = _listen(sound, waves, options)
    heard = _among_known(heard, known, waves, options)
    if options.sector_deg and _may_be_outside(heard, waves):
        all_round = sound.waves(array, None)
        if all_round.manifold.is_line == waves.manifold.is_line:
            heard = _within_sector(_listen(sound, all_round, options), waves) or heard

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


def _listen(sound: Sound, waves: BandWaves, options: Options) -> _Heard:
    cells, directions, detected, burst = choose(sound, waves, options)
    fits = _fit(cells, waves, directions, options)
    steady = [
        fit for fit in fits if detected and options._is_corrected and is_steady(cells, waves, fit.direction)
    ]
    # A loop has too few frames of its own to learn the steady sound from.
    beside = fit_beside(cells, waves) if steady and cells.copies < FROZEN_COPIES else None
    if beside is None or not _is_new(beside.direction, steady, burst if len(sound.clicks) else None, waves):
        fits = _parted(fits, bool(steady), cells, waves, options) if detected else fits
        return _Heard(fits, detected, burst, [], cells)
    # Its own fit among the steady sound was drawn towards that.
    rest = [fit for fit in fits if all(fit is not each for each in steady)]
    rest = [fit for fit in rest if waves.separation(beside.direction, fit.direction) > OTHER_LOBE]
    return _Heard([beside, *rest, *steady], detected, burst, steady, cells)


def _is_new(direction: Direction, steady: list[SourceFit], burst: Direction | None, waves: BandWaves) -> bool:
    """Whether it is neither the steady sound itself, nor the echoes of clicks that were left out."""
    if burst is not None and waves.separation(direction, burst) < OTHER_LOBE:
        return False
    return all(waves.separation(direction, fit.direction) >= SAME_SOURCE for fit in steady)


def _parted(
    fits: list[SourceFit], is_lasting: bool, cells: Cells, waves: BandWaves, options: Options
) -> list[SourceFit]:
    """Sources that share every cell vote for one direction between them, which then fits poorly."""
    if waves.manifold.sensors < 4 or not options._is_corrected or len(fits) > 2:
        return fits
    is_doubtful = is_poor(fits[0], waves) or (
        is_lasting and explained_share(fits[0], waves) < _ONE_STEADY_SOURCE
    )
    return (is_doubtful and fit_pair(cells, waves)) or fits


def sources_in(samples: NDArray[Any], array: Array, band: Passband, options: Options) -> list[Direction]:
    """The directions of all that is detected, with no diagnosis."""
    sound = Sound.of(samples, band)
    heard = _listen(sound, sound.waves(array, options.sector_deg), options)
    return [fit.direction for fit in heard.fits] if heard.detected and not heard.steady else []


def _among_known(heard: _Heard, known: Sequence[Direction], waves: BandWaves, options: Options) -> _Heard:
    """A short window cannot part two talkers by itself, but can tell which of the known ones speak."""
    if len(known) < 2 or not heard.detected or heard.steady:
        return heard
    new = [
        fit.direction
        for fit in heard.fits
        if all(waves.separation(fit.direction, each) > OTHER_LOBE for each in known)
    ]
    starts = [*known, *new][: waves.manifold.sensors - 1]
    fits = fit_sources(heard.cells, waves, starts, options._fixed_omega, options.bursts)
    stayed = [
        fit
        for fit, start in zip(fits, starts, strict=True)
        if max(waves.separation(fit.direction, start), fit.mse**0.5 * waves.phase_rate) < _STAYS
        and fit.effective >= FEWEST_FRAMES  # A few cells of noise can agree by chance.
    ]
    return heard._replace(fits=sorted(stayed, key=lambda fit: fit.mse)) if stayed else heard


def _may_be_outside(heard: _Heard, waves: BandWaves) -> bool:
    """A source outside the sector shows as its edge, or as a poor fit."""
    first = heard.fits[0]
    directions = [first.direction] if heard.burst is None else [first.direction, heard.burst]
    return any(waves.manifold.azimuth.at_edge(each.item(0)) for each in directions) or is_poor(first, waves)


def _within_sector(heard: _Heard, waves: BandWaves) -> _Heard | None:
    """What a search all round has found inside the sector, if anything. The rest were fitted beside it."""
    azimuth, inside = waves.manifold.azimuth, []
    for fit in heard.fits if heard.detected else ():
        direction = fit.arrival.direction
        if not azimuth.is_line:
            direction = azimuth.low + (direction - azimuth.low) % math.tau
        if azimuth.low <= direction <= azimuth.high:
            inside.append(fit._replace(arrival=fit.arrival._replace(direction=direction)))
    return heard._replace(fits=inside, burst=None) if inside else None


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
