"""The diagnosis of a solution at one wavelength: each source's power and errors, and what is amiss."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsp._angles import Z95
from dsp._arrays.manifold import Manifold
from dsp._estimators.candidates import MIN_EFFECTIVE
from dsp._estimators.correction import likely_manifold
from dsp._estimators.dependence import noise_dependence
from dsp._estimators.model_error import UNEXPLAINED
from dsp._estimators.options import Options
from dsp._estimators.rivals import ambiguous_lobes
from dsp._estimators.solution import Arrival, Solution, Weighting, paired
from dsp._estimators.squint import Squint, squint
from dsp._estimators.subspace import Subspace
from dsp._estimators.wavefronts import NOISE_IMBALANCE
from dsp._kernels.plane_wave import WaveFit, fit_wave
from dsp._results import warnings
from dsp._results.channel_faults import channel_warnings, has_dc, is_incoherent
from dsp._results.report import Diagnosis
from dsp._results.sources import ErrorBudget, Found, describe
from dsp._windows.summary import Summary, energies

_GOOD_FIT = 0.9  # Phase errors of about 15° on each channel bring the fit down to this.
_HOPELESS_FIT = 0.6  # Antennas on a small roof keep 0.7.
_BEYOND_SAMPLING = 4.0  # Sampling alone leaves about `scatter` unexplained, and seldom this many times it.
_WIDE_BAND = 0.1  # Radians of RMS phase error, as much as a poor calibration leaves.
_WORTH_NAMING = 0.01  # Of the first source's power. A fainter one is fitted, but not worth a warning.
_ABOVE_HORIZON_DEG = 5.0  # Less shortens a flat array by under 0.4%, which no one builds it to.
# Radians of phase: two arrivals this close may be one scattered source. Halved, an interval on speech misses;
# doubled, those of close pairs widen by 60%.
_UNRESOLVED = 0.5
_SUMS_SNR = 1e3  # Above this, the rounding of float32 sums may be over 2% of the noise.
_HIGHEST_SNR = 1e11  # Above this, so is the rounding of float32 samples.


class _Measured(NamedTuple):
    sources: list[Found]
    wave: WaveFit
    """The first one's, with the others taken out."""
    squint: Squint


def diagnose(
    solution: Solution, summary: Summary, manifold: Manifold, options: Options, looks_raised: bool
) -> Diagnosis:
    sources, wave, _ = measured = _measure(solution, summary, manifold, options)
    if solution.others:
        sources = sources + [
            each
            for each in _measure(solution.others, summary, manifold, options).sources
            if not any(manifold.is_same_source(each.arrival.coordinates, own) for own in solution.directions)
        ]
    fit = wave.explained / (wave.explained + wave.unexplained) if wave.explained else 0.0
    is_poor = _is_poor(fit, wave, solution, summary)

    causes = list(_causes(solution, measured, sources, summary, manifold, options, looks_raised))
    if not causes and (is_poor or not solution.detected):
        causes += [warnings.INCOHERENT] * is_incoherent(summary)
        causes += [warnings.poor_fit(fit)] * solution.detected
    return Diagnosis(
        sources,
        fit,
        ambiguous_lobes(manifold, solution) if solution.detected else [],
        [*_about_the_input(solution, summary, options), *causes],
        summary.snapshots,
        summary.invalid,
    )


def _is_poor(fit: float, wave: WaveFit, solution: Solution, summary: Summary) -> bool:
    """Whether the misfit is more than sampling leaves, and more than coupling or an echo explains."""
    sampling = solution.weighting.scatter * noise_dependence(summary, solution.arrivals[0].dependence)
    if fit >= _GOOD_FIT or wave.unexplained <= _BEYOND_SAMPLING * sampling:
        return False
    assert solution.fronts
    heard, posterior = solution.fronts.fit, solution.posterior
    strongest = len(solution.weighting.covariance) * heard.powers.max()
    has_more = heard.other_waves > max((1 - _GOOD_FIT) * strongest**2, _BEYOND_SAMPLING * sampling)
    return fit < _HOPELESS_FIT or has_more or posterior is None or posterior.phase_error > UNEXPLAINED


def _measure(solution: Solution, summary: Summary, manifold: Manifold, options: Options) -> _Measured:
    arrivals, weighting, for_powers = solution.arrivals, solution.weighting, solution.for_powers
    first, likely = arrivals[0], likely_manifold(manifold, solution)
    if len(arrivals) == 1 and first.elevation is None:
        assert solution.fronts
        if likely is manifold and first.wave and options._method.last_step is None:
            steering, wave = first.wave[0][None], solution.fronts.fit
        else:
            steering = likely.waves(solution.best_directions).steering
            wave = fit_wave(weighting.covariance, steering, NOISE_IMBALANCE)
        even = wave if for_powers is weighting else fit_wave(for_powers.covariance, steering, NOISE_IMBALANCE)
        powers, noise, total = [even.signal], even.noise, even.powers.item() + even.noise
    else:
        subspace = Subspace(likely, solution.best_directions)
        alone, steering = subspace.first_alone(weighting.covariance), subspace.steering.T[:1].copy()
        wave = fit_wave(alone, steering, NOISE_IMBALANCE)
        eigenvalues, powers = (
            np.linalg.eigvalsh(for_powers.covariance),
            subspace.powers(for_powers.covariance).tolist(),
        )
        noise, total = float(eigenvalues[: subspace.spare_dimensions].mean()), float(eigenvalues.mean())
    if total > _SUMS_SNR * noise:
        noise = _faint_noise(summary, for_powers, len(arrivals))
    band = squint(summary, manifold, weighting, first.coordinates, options.fractional_bandwidth)

    sources, each = [], manifold.coordinates
    moved, errors = _with_model_errors(solution, summary, manifold, options)
    for k, (arrival, power) in enumerate(zip(moved, powers, strict=True)):
        neighbour = _unlisted_neighbour(arrivals[k], arrivals, manifold, options)
        budget = ErrorBudget(
            errors[each * k : each * (k + 1)], math.hypot(solution.extent, band.bias, neighbour)
        )
        snr_db = 10 * math.log10(power / noise) if 0 < power < _HIGHEST_SNR * noise else None
        sources.append(describe(arrival, budget, power / total, snr_db, manifold, options))
    return _Measured(sources, wave, band)


def _with_model_errors(
    solution: Solution, summary: Summary, manifold: Manifold, options: Options
) -> tuple[list[Arrival], list[float | None]]:
    """The arrivals where the posterior puts them, and what it adds to each coordinate's half-width."""
    arrivals, each, posterior = solution.arrivals, manifold.coordinates, solution.posterior
    freedom = 2 * solution.rank * (manifold.sensors - len(arrivals)) - len(arrivals) * each
    if posterior is None or freedom <= each or arrivals[0].variance is None:
        return arrivals, [0.0 if freedom > each else None] * (len(arrivals) * each)
    # A source that is no point has a wavefront that the model does not describe.
    moves = (
        options._is_corrected and not solution.extent and solution.fronts and solution.fronts.is_plainly_bent
    )
    errors: list[float | None]
    parts, errors = [], []
    fitted = (part for arrival in arrivals for part in (arrival, arrival.elevation) if part)
    for part, mean, width in zip(fitted, posterior.directions.flat, posterior.half_widths.flat, strict=True):
        parts.append(part._replace(direction=float(mean)) if moves else part)
        reach = width + abs(manifold.azimuth.difference(mean, parts[-1].direction))
        noise = Z95**2 * (part.variance or 0.0) * noise_dependence(summary, part.dependence)
        errors.append(math.sqrt(max(reach**2 - noise, 0.0)))
    return paired(parts, each), errors


def _unlisted_neighbour(
    arrival: Arrival, fitted: list[Arrival], manifold: Manifold, options: Options
) -> float:
    """How far away a source is that the user will not see, if it is too close to be surely another."""
    gaps = [
        abs(manifold.azimuth.difference(arrival.direction, other.direction))
        for other in fitted[options._most_listed :]
        if manifold.separation(arrival.coordinates, other.coordinates) < _UNRESOLVED
    ]
    return max(gaps, default=0.0)


def _faint_noise(summary: Summary, weighting: Weighting, sources: int) -> float:
    """The noise at each sensor, from the sample in float64."""
    x, weights = summary.sample.astype(np.complex128), summary.scaled_up(weighting.of_sample(summary))
    quiet = np.linalg.eigh((x.T * weights) @ x.conj())[1][:, :-sources]
    return float(weights @ energies(np.ascontiguousarray(x @ quiet.conj()))) / quiet.shape[1]


def _about_the_input(solution: Solution, summary: Summary, options: Options) -> Iterator[warnings.Coded]:
    if summary.invalid:
        yield warnings.invalid_snapshots(summary.invalid, summary.invalid + summary.snapshots)
    if summary.copies >= warnings.FROZEN_COPIES or summary.is_constant:
        yield warnings.FROZEN
    if (effective := solution.weighting.effective) < MIN_EFFECTIVE:
        yield warnings.few_snapshots(effective, options)
    else:
        yield from channel_warnings(solution.for_powers.covariance, summary.sample)


def _causes(
    solution: Solution,
    measured: _Measured,
    sources: list[Found],
    summary: Summary,
    manifold: Manifold,
    options: Options,
    looks_raised: bool,
) -> Iterator[warnings.Coded]:
    """The known reasons why the data is not one level plane wave."""
    if not solution.detected:
        # There is no direction to go by, so the band is taken as full and the wave as end-on.
        if options.fractional_bandwidth * manifold.phase_rate / 5 > _WIDE_BAND and is_incoherent(summary):
            yield warnings.WIDE_BAND
        return
    if measured.squint.decorrelation > _WIDE_BAND:
        yield warnings.WIDE_BAND
    unlisted = [
        each for each in sources[options._most_listed :] if each.power > _WORTH_NAMING * sources[0].power
    ]
    weakest = min([each.power for each in measured.sources])
    if is_dc := has_dc(summary, solution.weighting, weakest) and not summary.is_constant:
        yield warnings.DC
        unlisted = unlisted[1:]
    yield from warnings.about_the_scene(solution, unlisted)
    if is_dc:  # A DC that is alike on all channels looks like a source overhead.
        return
    if looks_raised:
        yield warnings.elevated(None)
    elif warnings.is_off_the_plane(sources[0].source, _ABOVE_HORIZON_DEG, options):
        yield warnings.elevated(sources[0].source.elevation_deg)
