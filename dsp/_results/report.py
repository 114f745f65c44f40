"""From a fit to a result: degrees, intervals, the model error and warnings."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import chdtri, stdtrit

from dsp._arrays.manifold import Z95, Manifold
from dsp._estimators.fit import Arrival, Fit
from dsp._estimators.options import Options
from dsp._estimators.subspace import Subspace
from dsp._kernels.plane_wave import assess
from dsp._kernels.weighting import MIN_EFFECTIVE
from dsp._results.channel_faults import channel_warnings, is_incoherent
from dsp._results.result import Interval, Result, Source
from dsp._windows.summary import Summary

_POOR_FIT = 0.9
_BURST_SEPARATION = 0.3  # Radians of phase: nearer than this, it is the same arrival.


def report(fit: Fit, summary: Summary, manifold: Manifold, options: Options) -> Result:
    located = [_locate(arrival, manifold) for arrival in fit.arrivals]
    (source, position, aliases), arrival = located[0], fit.arrivals[0]
    covariance, mild_covariance = fit.weighting.covariance, fit.mild.covariance
    if len(located) > 1:
        subspace = Subspace(manifold, np.array([each.position for each in fit.arrivals]))
        covariance, mild_covariance = subspace.first_alone(covariance), subspace.first_alone(mild_covariance)
    _, _, explained, unexplained, ripple = assess(covariance, manifold.axes, position)
    signal, noise, *_ = assess(mild_covariance, manifold.axes, position)
    share = explained / (explained + unexplained) if explained else 0.0
    # Sampling alone leaves about `scatter` unexplained.
    misfit = share < _POOR_FIT and unexplained > 4 * fit.weighting.scatter * _noise_dependence(
        arrival, summary
    )
    warnings = list(_warnings(fit, summary, manifold, options, share if misfit else None, aliases))
    return Result(
        aoa_deg=source.aoa_deg,
        mse_deg2=source.mse_deg2,
        std_deg=source.std_deg,
        ci95_deg=source.ci95_deg,
        dependence=None if arrival.variance is None else arrival.dependence,
        ci95_total_deg=_total_interval(arrival, position, ripple, summary, manifold, options),
        omega=fit.weighting.omega,
        snapshots=summary.snapshots,
        effective_snapshots=fit.weighting.effective,
        invalid_snapshots=summary.invalid,
        detected=fit.detected,
        fit=share,
        snr_db=10 * math.log10(signal / max(noise, 1e-12 * signal)) if signal else None,
        sources=tuple(found for found, _, _ in located) if fit.detected else (),
        aliases_deg=aliases,
        bearing_deg=None
        if options.heading_deg is None
        else (options.heading_deg + source.aoa_deg) % 360 % 360,
        method=options.method,
        warnings=tuple(text for _, text in warnings),
        warning_codes=tuple(code for code, _ in warnings),
    )


def _locate(arrival: Arrival, manifold: Manifold) -> tuple[Source, float, tuple[float, ...]]:
    """The source, the position of the alias that it is reported at, and its other aliases."""
    half_width = arrival.half_width
    position, aliases = manifold.resolve(arrival.position, half_width)
    angle = manifold.angle_deg(position)
    if arrival.variance is None:
        return Source(angle, None, None, None), position, aliases
    mse = manifold.mse_deg2(position, arrival.variance * arrival.dependence)
    return Source(angle, mse, math.sqrt(mse), manifold.interval_deg(position, half_width)), position, aliases


def _noise_dependence(arrival: Arrival, summary: Summary) -> float:
    """The dependence that is surely the noise's. An array's own errors, as they drift, add more."""
    return arrival.capped_dependence(summary, independent=250)


@cache
def _ripple_quantiles(sensors: int) -> tuple[float, float]:
    """The ripple, over the variance, that noise passes once in 100 windows; and Student's 95% factor."""
    freedom = max(sensors - 2, 1)
    return float(chdtri(freedom, 0.01)) / freedom, float(stdtrit(freedom, 0.975))


def _total_interval(
    arrival: Arrival, position: float, ripple: float, summary: Summary, manifold: Manifold, options: Options
) -> Interval | None:
    if arrival.variance is None:
        return None
    by_chance, student = _ripple_quantiles(manifold.sensors)
    noise = (arrival.beam_variance or arrival.variance) * _noise_dependence(arrival, summary)
    model_variance = max(ripple - by_chance * noise, 0.0)
    half_width = math.sqrt(arrival.half_width**2 + student**2 * model_variance)
    low, high = manifold.interval_deg(position, half_width)
    if not options.model_error_deg:
        return low, high
    angle, floor = manifold.angle_deg(position), Z95 * options.model_error_deg
    return manifold.clip_deg(angle, math.hypot(angle - low, floor), math.hypot(high - angle, floor))


def _warnings(
    fit: Fit,
    summary: Summary,
    manifold: Manifold,
    options: Options,
    poor_fit: float | None,
    aliases: tuple[float, ...],
) -> Iterator[tuple[str, str]]:
    position = fit.arrivals[0].position
    if summary.invalid:
        yield (
            "invalid_snapshots",
            (
                f"{summary.invalid} of {summary.invalid + summary.snapshots} snapshots were all zero or not "
                "finite, and were left out. Check the front end for dropouts."
            ),
        )
    if (effective := fit.weighting.effective) < MIN_EFFECTIVE:
        remedy = "Raise omega, or leave it unset." if options.omega else "Use more snapshots."
        yield (
            "few_snapshots",
            f"Only {effective:.0f} snapshots carry weight, too few to trust the error bar. {remedy}",
        )
    if effective >= MIN_EFFECTIVE:
        yield from channel_warnings(fit.mild.covariance)
    if (poor_fit is not None or not fit.detected) and is_incoherent(summary):
        yield (
            "incoherent",
            (
                "The channels are not coherent: they hold a signal, but the phase between them does not hold "
                "still. Check that they share a clock and an oscillator, and are aligned in time."
            ),
        )
    if not fit.detected:
        yield (
            "no_source",
            (
                "No source stands out from the noise, so any angle is a guess. Try a longer window; "
                "if the signal is strong, check that the channels are coherent."
            ),
        )
        return
    if options.sources != "auto" and len(fit.arrivals) < options.sources:
        yield (
            "fewer_sources",
            (
                f"Only {len(fit.arrivals)} of {options.sources} sources could be told apart from each other "
                "and from the noise. Try a longer window."
            ),
        )
    if poor_fit is not None:
        yield (
            "poor_fit",
            (
                f"The data fits the plane-wave model poorly (fit {poor_fit:.2f}), so the angle may be wrong. "
                "Look for another source or multipath, and check the calibration and the sensors' order."
            ),
        )
    if aliases and options.sector_deg is None:
        listed = ", ".join(f"{alias:.1f}°" for alias in aliases[:4]) + (" and more" if aliases[4:] else "")
        yield (
            "aliases",
            f"This array cannot tell the angle from {listed}. Set a sector if the source may be there.",
        )
    if options.sector_deg is not None and manifold.at_edge(position):
        yield (
            "sector_edge",
            "The angle is at the edge of the sector, so the source may lie outside it. Widen the sector.",
        )
    if (burst := _burst_angle(fit, manifold)) is not None:
        yield (
            "bursts_rejected",
            f'Strong bursts from {burst:.1f}° were rejected. Set bursts to "signal" to follow them.',
        )


def _burst_angle(fit: Fit, manifold: Manifold) -> float | None:
    burst = fit.burst_position
    if burst is None:
        return None
    if any(manifold.separation(burst, arrival.position) < _BURST_SEPARATION for arrival in fit.arrivals):
        return None
    if manifold.separation(burst, fit.arrivals[0].position) > 2:  # Outside the main lobe.
        powers = [
            assess(fit.weighting.covariance, manifold.axes, at)[0] for at in (burst, fit.arrivals[0].position)
        ]
        if powers[0] > powers[1] / 2:  # It is there between the bursts too: a second steady source.
            return None
    return manifold.angle_deg(manifold.resolve(burst, 0.0)[0])
