"""From a solution to a result. A narrow band and a wide one differ only in how they are diagnosed."""

import dataclasses
from typing import NamedTuple

from dsp._angles import wrapped
from dsp._arrays.manifold import Manifold
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution
from dsp._results import warnings
from dsp._results.result import Result, Source
from dsp._results.sources import Found

_SAME_DEG = 5.0  # An ambiguous lobe this near an angle that is already given tells the user nothing.


class Diagnosis(NamedTuple):
    """What the window says about a solution."""

    sources: list[Found]
    """All that were fitted, in the order of listing."""
    fit: float
    ambiguous: list[tuple[float, float]]
    """The angle and elevation of each other lobe that fits about as well as the first source's."""
    warnings: list[warnings.Coded]
    """Those about the input and the scene."""
    snapshots: int
    invalid_snapshots: int


def report(solution: Solution, diagnosis: Diagnosis, manifold: Manifold, options: Options) -> Result:
    first, *others = diagnosis.sources[: options._most_listed]
    listed = [_with_ambiguous(first, diagnosis.ambiguous), *others]
    said = diagnosis.warnings + list(warnings.about_the_answer(solution, listed, manifold, options))
    sources = [each.source for each in listed]
    if manifold.coordinates > 1 and not options.elevation:  # It was fitted only to keep the angle true.
        sources = list(map(_without_elevation, sources))
    source = sources[0]
    return Result(
        aoa_deg=source.aoa_deg,
        mse_deg2=source.mse_deg2,
        std_deg=source.std_deg,
        ci95_deg=source.ci95_deg,
        dependence=None if first.arrival.variance is None else float(first.arrival.dependence.whole),
        ci95_total_deg=source.ci95_total_deg,
        omega=solution.weighting.omega,
        snapshots=diagnosis.snapshots,
        effective_snapshots=solution.weighting.effective,
        invalid_snapshots=diagnosis.invalid_snapshots,
        detected=solution.detected,
        fit=diagnosis.fit,
        snr_db=source.snr_db,
        sources=tuple(sources) if solution.detected else (),
        aliases_deg=listed[0].aliases_deg,
        bearing_deg=source.bearing_deg,
        method=options.method,
        warnings=tuple([text for _, text in said]),
        warning_codes=tuple([code for code, _ in said]),
        elevation_deg=source.elevation_deg,
        elevation_ci95_deg=source.elevation_ci95_deg,
        elevation_ci95_total_deg=source.elevation_ci95_total_deg,
    )


def _without_elevation(source: Source) -> Source:
    return dataclasses.replace(
        source, elevation_deg=None, elevation_ci95_deg=None, elevation_ci95_total_deg=None
    )


def _with_ambiguous(found: Found, lobes: list[tuple[float, float]]) -> Found:
    """A lobe at another angle is an alias. One that differs in elevation alone widens that interval."""
    for angle, elevation in lobes:
        source, aliases = found.source, found.aliases_deg
        apart = [abs(wrapped(angle - each)) for each in (source.aoa_deg, *aliases)]
        if min(apart) > _SAME_DEG:
            found = found._replace(aliases_deg=tuple(sorted((*aliases, angle))))
        elif apart[0] <= _SAME_DEG and (interval := source.elevation_ci95_total_deg):
            wider = min(interval[0], elevation), max(interval[1], elevation)
            found = found._replace(source=dataclasses.replace(source, elevation_ci95_total_deg=wider))
    return found
