"""What the user should know about a result: each warning is a stable code and a sentence."""

from collections.abc import Iterator

from dsp._arrays.manifold import Manifold
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution
from dsp._kernels.plane_wave import fit_wave
from dsp._kernels.weighting import MIN_EFFECTIVE
from dsp._results.channel_faults import channel_warnings, is_incoherent
from dsp._windows.summary import Summary

_BURST_SEPARATION = 0.3  # Radians of phase: nearer than this, it is the same arrival.
_MAIN_LOBE = 2.0  # Radians of phase from a beam's peak to about its first null.


def warnings(
    solution: Solution,
    summary: Summary,
    manifold: Manifold,
    options: Options,
    poor_fit: float | None,
    aliases: tuple[float, ...],
) -> Iterator[tuple[str, str]]:
    direction = solution.arrivals[0].direction
    if summary.invalid:
        yield (
            "invalid_snapshots",
            (
                f"{summary.invalid} of {summary.invalid + summary.snapshots} snapshots were all zero or not "
                "finite, and were left out. Check the front end for dropouts."
            ),
        )
    if (effective := solution.weighting.effective) < MIN_EFFECTIVE:
        remedy = "Raise omega, or leave it unset." if options.omega else "Use more snapshots."
        yield (
            "few_snapshots",
            f"Only {effective:.0f} snapshots carry weight, too few to trust the error bar. {remedy}",
        )
    if effective >= MIN_EFFECTIVE:
        yield from channel_warnings(solution.for_powers.covariance)
    if (poor_fit is not None or not solution.detected) and is_incoherent(summary):
        yield (
            "incoherent",
            (
                "The channels are not coherent: they hold a signal, but the phase between them does not hold "
                "still. Check that they share a clock and an oscillator, and are aligned in time."
            ),
        )
    if not solution.detected:
        yield (
            "no_source",
            (
                "No source stands out from the noise, so any angle is a guess. Try a longer window; "
                "if the signal is strong, check that the channels are coherent."
            ),
        )
        return
    if options.sources != "auto" and len(solution.arrivals) < options.sources:
        yield (
            "fewer_sources",
            (
                f"Only {len(solution.arrivals)} of {options.sources} sources could be told apart from "
                "each other and from the noise. Try a longer window."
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
    if options.sector_deg is not None and manifold.at_edge(direction):
        yield (
            "sector_edge",
            "The angle is at the edge of the sector, so the source may lie outside it. Widen the sector.",
        )
    if (burst := _burst_angle(solution, manifold)) is not None:
        yield (
            "bursts_rejected",
            f'Strong bursts from {burst:.1f}° were rejected. Set bursts to "signal" to follow them.',
        )


def _burst_angle(solution: Solution, manifold: Manifold) -> float | None:
    burst = solution.burst_direction
    if burst is None:
        return None
    if any(
        manifold.separation(burst, arrival.direction) < _BURST_SEPARATION for arrival in solution.arrivals
    ):
        return None
    if manifold.separation(burst, solution.arrivals[0].direction) > _MAIN_LOBE:
        powers = [
            fit_wave(solution.weighting.covariance, manifold.axes, at).signal
            for at in (burst, solution.arrivals[0].direction)
        ]
        if powers[0] > powers[1] / 2:  # It is there between the bursts too: a second steady source.
            return None
    return manifold.angle_deg(manifold.resolve(burst, 0.0)[0])
