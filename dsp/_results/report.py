"""From a solution to a result."""

import math

import numpy as np

from dsp._arrays.manifold import Manifold
from dsp._estimators.options import Options
from dsp._estimators.solution import Arrival, Solution
from dsp._estimators.subspace import Subspace
from dsp._kernels.plane_wave import fit_wave
from dsp._results.intervals import noise_dependence, total_half_width, total_interval
from dsp._results.result import Result, Source
from dsp._results.warnings import warnings
from dsp._windows.summary import Summary

_POOR_FIT = 0.9  # Phase errors of about 15° on each channel bring the fit down to this.
_BEYOND_SAMPLING = 4.0  # Sampling alone leaves about `scatter` unexplained, and seldom this many times it.
_HIGHEST_SNR = 1e12


def report(solution: Solution, summary: Summary, manifold: Manifold, options: Options) -> Result:
    located = [_locate(arrival, manifold) for arrival in solution.arrivals]
    (source, direction, aliases), arrival = located[0], solution.arrivals[0]
    weightings = [solution.weighting.covariance]
    if solution.for_powers is not solution.weighting:
        weightings.append(solution.for_powers.covariance)
    if len(located) > 1:
        subspace = Subspace(manifold, np.array([each.direction for each in solution.arrivals]))
        weightings = list(map(subspace.first_alone, weightings))
    waves = [fit_wave(covariance, manifold.axes, direction) for covariance in weightings]
    wave, (signal, noise, *_) = waves[0], waves[-1]
    share = wave.explained / (wave.explained + wave.unexplained) if wave.explained else 0.0
    sampling = solution.weighting.scatter * noise_dependence(arrival, summary)
    poor_fit = share if share < _POOR_FIT and wave.unexplained > _BEYOND_SAMPLING * sampling else None
    total = None
    if arrival.variance is not None:
        half_width = total_half_width(arrival, wave.wavefront_variance, summary, manifold.sensors)
        total = total_interval(manifold, direction, half_width, options.model_error_deg)
    said = list(warnings(solution, summary, manifold, options, poor_fit, aliases))
    codes, texts = zip(*said, strict=True) if said else ((), ())
    heading = options.heading_deg
    return Result(
        aoa_deg=source.aoa_deg,
        mse_deg2=source.mse_deg2,
        std_deg=source.std_deg,
        ci95_deg=source.ci95_deg,
        dependence=None if arrival.variance is None else arrival.dependence,
        ci95_total_deg=total,
        omega=solution.weighting.omega,
        snapshots=summary.snapshots,
        effective_snapshots=solution.weighting.effective,
        invalid_snapshots=summary.invalid,
        detected=solution.detected,
        fit=share,
        snr_db=10 * math.log10(signal / max(noise, signal / _HIGHEST_SNR)) if signal else None,
        sources=tuple(found for found, _, _ in located) if solution.detected else (),
        aliases_deg=aliases,
        # Twice, since a tiny negative sum rounds to 360 the first time.
        bearing_deg=None if heading is None else (heading + source.aoa_deg) % 360 % 360,
        method=options.method,
        warnings=texts,
        warning_codes=codes,
    )


def _locate(arrival: Arrival, manifold: Manifold) -> tuple[Source, float, tuple[float, ...]]:
    """The source, the direction of the alias that it is reported at, and its other aliases."""
    half_width = arrival.half_width
    direction, aliases = manifold.resolve(arrival.direction, half_width)
    angle = manifold.angle_deg(direction)
    if arrival.variance is None:
        return Source(angle, None, None, None), direction, aliases
    mse = manifold.mse_deg2(direction, arrival.variance * arrival.dependence)
    return (
        Source(angle, mse, math.sqrt(mse), manifold.interval_deg(direction, half_width)),
        direction,
        aliases,
    )
