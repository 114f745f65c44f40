"""What the user should know about a result: each warning is a stable code and a sentence."""

from collections.abc import Iterable, Iterator

from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import Sky
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution
from dsp._results.result import Source
from dsp._results.sources import Found

Coded = tuple[str, str]

ELEVATED = "elevated"
FROZEN_COPIES = 3  # One block that is sent twice may be a slip. Three are a loop.
IMPULSES = (
    "impulses",
    "These are impulses from one direction, as from a sparking power line or an engine. They are blanked.",
)
OVERLOADED = (
    "clipping",
    "The receiver is overloaded, so this bearing may be off, and weaker signals are not listed. "
    "Lower its gain.",
)
FROZEN = "frozen", "The same samples come again and again. If they are not simulated, restart the front end."
DC = (
    "dc",
    "A constant is being taken for a source. It is the receiver's DC, unless a carrier lies "
    "exactly on the centre frequency. Set remove_dc, and tune a little to one side of the signal.",
)
INCOHERENT = (
    "incoherent",
    "The channels are not coherent: they hold a signal, but the phase between them does not hold "
    "still. Check that they share a clock and an oscillator, and are aligned in time.",
)
WIDE_BAND = (
    "wide_band",
    "The band is too wide to be taken at one wavelength, so the angle may be wrong. "
    "Select a narrower channel.",
)
_NO_SOURCE = (
    "no_source",
    "No source stands out from the noise, so any angle is a guess. Try a longer window; "
    "if the signal is strong, check that the channels are coherent.",
)
_TOO_CLOSE = (
    "several_sources",
    "The signal arrives from several directions too close to tell apart, and this is their mean.",
)
_MOVING = "moving", "The source moved within the window, so the angle is a mean. Shorten the window."
_UNKNOWN_MODEL_ERROR = (
    "unknown_model_error",
    "The array has too few sensors to measure its own error, so the total interval covers "
    "noise alone. Set model_error_deg.",
)
_NEAR_HORIZON = (
    "near_horizon",
    "The source is too near the horizon for a flat array to tell its elevation: only the "
    "interval's upper end means much. Sensors at other heights would help.",
)
_SECTOR_EDGE = (
    "sector_edge",
    "The angle is at the edge of the sector, so the source may lie outside it. Widen the sector.",
)


def about_the_scene(solution: Solution, unlisted: list[Found]) -> Iterator[Coded]:
    """Why what is listed is not all that arrives."""
    if unlisted:
        angles = _angles((each.source.aoa_deg for each in unlisted), unlisted[0].source)
        yield (
            "several_sources",
            (
                f"Another source or an echo arrives from {angles}, and may pull this one. "
                'Set sources to "auto" to list them all.'
            ),
        )
    elif solution.is_spread:
        yield _TOO_CLOSE
    if solution.is_moving:
        yield _MOVING


def about_the_answer(
    solution: Solution, listed: list[Found], manifold: Manifold, options: Options
) -> Iterator[Coded]:
    """What the listed sources leave open."""
    if not solution.detected:
        yield _NO_SOURCE
        return
    if len(listed) < options._asked_sources:
        yield (
            "fewer_sources",
            (
                f"Only {len(listed)} of {options.sources} sources could be told apart from each other and "
                "from the noise. Try a longer window."
            ),
        )
    if not options.model_error_deg and any(each.lacks_model_error for each in listed):
        yield _UNKNOWN_MODEL_ERROR
    is_flat = options.elevation and isinstance(manifold, Sky) and manifold.is_flat
    if is_flat and any(_elevations_deg(each.source)[0] == 0 for each in listed):
        yield _NEAR_HORIZON
    sector, azimuth, burst = options.sector_deg, manifold.azimuth, solution.burst_direction
    if aliases := [each for each in listed[0].aliases_deg if sector is None or _is_within(each, *sector)]:
        remedy = "Set a sector if the source may be there." if sector is None else "Narrow the sector."
        yield (
            "aliases",
            f"This array cannot tell the angle from {_angles(aliases, listed[0].source)}. {remedy}",
        )
    if sector is not None and azimuth.at_edge(listed[0].arrival.direction):
        yield _SECTOR_EDGE
    if burst is not None and not any(
        azimuth.is_same_source(burst, each.arrival.direction) for each in listed
    ):
        angle = _angles([azimuth.angle_deg(azimuth.resolve(burst, 0.0)[0])], listed[0].source)
        yield (
            "bursts_rejected",
            f'Strong bursts from {angle} were rejected. Set bursts to "signal" to follow them.',
        )


def above_the_band(high_hz: float, edges_hz: tuple[float, float]) -> Coded:
    return "above_band", (
        f"Nothing is heard in the automatic band, which ends at {high_hz:g} Hz, but clicks are above it. "
        f"They were sought from {edges_hz[0]:g} to {edges_hz[1]:g} Hz: set band_hz to their own band."
    )


def steady_source(steady: list[Found]) -> Coded:
    angles = _angles((each.source.aoa_deg for each in steady), steady[0].source)
    return "steady_source", (
        f"Steady sound comes from {angles}, or from several places "
        "about there. It was cancelled, and the first source is one that comes and goes beside it."
    )


def invalid_snapshots(invalid: int, total: int) -> Coded:
    return "invalid_snapshots", (
        f"{invalid} of {total} snapshots were all zero, "
        "constant fill or not finite, and were left out. Check the front end for dropouts."
    )


def few_snapshots(effective: float, options: Options) -> Coded:
    remedy = "Raise omega, or leave it unset." if options.omega else "Use more snapshots."
    return (
        "few_snapshots",
        f"Only {effective:.0f} snapshots carry weight, too few to trust the error bar. {remedy}",
    )


def poor_fit(fit: float) -> Coded:
    return "poor_fit", (
        f"The data fits the plane-wave model poorly (fit {fit:.2f}), so the angle may be "
        "wrong. Look for multipath, and check the calibration and the sensors' order."
    )


def is_off_the_plane(source: Source, least_deg: float, options: Options) -> bool:
    """Whether an elevation that no one asked for is surely so far above the horizon, or below it."""
    low, high = _elevations_deg(source)
    return not options.elevation and max(low, -high) > least_deg


def elevated(elevation_deg: float | None) -> Coded:
    where = "" if elevation_deg is None else f" by about {abs(elevation_deg):.0f}°"
    return ELEVATED, (
        f"The source seems to lie off the array's plane{where}. Set elevation to measure that; if "
        "it does not, check the array's size and the frequency."
    )


def _elevations_deg(source: Source) -> tuple[float, float]:
    """The least and the most that it may have."""
    return source.elevation_ci95_total_deg or (source.elevation_deg or 0.0, source.elevation_deg or 0.0)


def _is_within(angle: float, start: float, end: float) -> bool:
    return (angle - start) % 360 <= ((end - start) % 360 or 360)


def _angles(angles_deg: Iterable[float], beside: Source) -> str:
    """They are given as compass bearings, if the source beside them has one."""
    heading_deg = None if beside.bearing_deg is None else beside.bearing_deg - beside.aoa_deg
    angles = [
        f"{each if heading_deg is None else round(each + heading_deg, 1) % 360:.1f}°" for each in angles_deg
    ]
    listed = ", ".join(angles[:4]) + (" and more" if angles[4:] else "")
    return listed if heading_deg is None else f"a bearing of {listed}"
