"""The diagnosis of a solution across a band: each source's power, and what is amiss."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import OTHER_LOBE
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution
from dsp._results import warnings
from dsp._results.channel_faults import channel_warnings
from dsp._results.report import Diagnosis
from dsp._results.sources import ErrorBudget, Found, describe
from dsp._wideband.cells import Cells
from dsp._wideband.fit import SourceFit
from dsp._wideband.waves import BandWaves, Direction

_POOR_FIT = 0.6  # Echoes alone bring a talker down to about 0.8, at which 34 of 299 windows would be warned.
_RAISED_DEG = 30.0  # Echoes make a level source seem raised. Halved, 42 of those windows change.
_ALIAS_LIKENESS = 0.9  # Of the power. The grid may miss a lobe's top by 3%. At 0.8, talkers get aliases.


def diagnose(
    solution: Solution,
    fits: list[SourceFit],
    steady: list[SourceFit],
    cells: Cells,
    waves: BandWaves,
    samples: int,
    options: Options,
) -> Diagnosis:
    sources, first = [_describe(fit, cells, waves, options) for fit in fits], fits[0]
    powers, share = _explained(first, waves)
    said = [warnings.invalid_snapshots(cells.invalid, samples)] if cells.invalid else []
    said += [warnings.FROZEN] if cells.copies >= warnings.FROZEN_COPIES else []
    said += _channel_faults(first, waves)
    ambiguous = []
    if solution.detected:
        count = sum(all(fit is not each for each in steady) for fit in fits)  # The steady ones come last.
        others, cancelled = sources[:count], sources[count:]
        causes = list(warnings.about_the_scene(solution, others[options._most_listed :]))
        causes += [warnings.steady_source(cancelled)] if cancelled else []
        said += [warnings.poor_fit(share)] if share < _POOR_FIT and not (causes or steady) else causes
        if warnings.is_off_the_plane(source := sources[0].source, _RAISED_DEG, options):
            said.append(warnings.elevated(source.elevation_deg))
        ambiguous = [
            (angle, source.elevation_deg or 0.0) for angle in _grating_lobes(first.direction, powers, waves)
        ]
    return Diagnosis(sources, share, ambiguous, said, samples - cells.invalid, cells.invalid)


def explained_share(fit: SourceFit, waves: BandWaves) -> float:
    return _explained(fit, waves)[1]


def is_poor(fit: SourceFit, waves: BandWaves) -> bool:
    return explained_share(fit, waves) < _POOR_FIT


def _describe(fit: SourceFit, cells: Cells, waves: BandWaves, options: Options) -> Found:
    aligned = np.einsum("f,fij->ij", cells.levels, waves.aligned(fit.covariances, fit.direction)).real
    p, total = len(aligned), np.trace(aligned)
    power = (aligned.sum() - total) / (p - 1)
    snr_db = 10 * math.log10(power / (total - power)) if 0 < power < total else None
    budget = ErrorBudget(fit.errors, fit.spread.half_width)
    if p <= len(fit.errors) + 1:  # The sub-bands' scatter shows echoes, but not the array's own error.
        budget = ErrorBudget([None, *fit.errors[1:]], math.hypot(fit.errors[0] or 0.0, budget.extent))
    return describe(fit.arrival, budget, power, snr_db, waves.manifold, options)


def _explained(fit: SourceFit, waves: BandWaves) -> tuple[NDArray[np.float64], float]:
    """The wave's power in each bin, and its share of what lies between the sensors, less sampling error."""
    aligned, p = waves.aligned(fit.covariances, fit.direction), waves.manifold.sensors
    between = aligned[:, ~np.eye(p, dtype=bool)]
    powers, totals = between.real.mean(axis=1), np.einsum("fii->f", aligned).real / p
    chance = (totals - powers) ** 2 * len(aligned) / max(fit.effective, 1.0)
    left = max((between.var(axis=1) + between.imag.mean(axis=1) ** 2 - chance).sum(), 0.0)
    powers = np.maximum(powers, 0)
    return powers, float(powers @ powers / (powers @ powers + left + 1e-300))


def _grating_lobes(direction: Direction, powers: NDArray[np.float64], waves: BandWaves) -> list[float]:
    """Other angles whose waves are much the same at the frequencies that the source fills."""
    shares = powers**2 / (powers @ powers + 1e-300)
    scale = math.sqrt(2 * shares @ waves.ratios**2)

    def is_far(other: Direction) -> NDArray[np.bool_]:
        return np.asarray((waves.grid_phases - waves.phases(other)).std(axis=1, ddof=1) * scale > OTHER_LOBE)

    likeness = waves.grid_total(
        (np.sqrt(shares)[:, None] * waves.steering(direction) / waves.manifold.sensors)[:, None]
    )
    alone = shares[:, None, None] * waves.outer(direction)
    likeness *= is_far(direction)
    angles: list[float] = []
    while likeness.max() > _ALIAS_LIKENESS:
        lobe = waves.grid[likeness.argmax()]
        likeness *= is_far(lobe)
        angles.append(waves.manifold.azimuth.angle_deg(waves.refine(alone, lobe)[0]))
    return angles


def _channel_faults(fit: SourceFit, waves: BandWaves) -> list[tuple[str, str]]:
    """A copied channel shows in the plain sum over bins, and the other faults once the wave is aligned."""
    plain = channel_warnings(fit.covariances.sum(axis=0))
    aligned = channel_warnings(waves.aligned(fit.covariances, fit.direction).sum(axis=0))
    return [each for each in plain if each[0] == "duplicate_sensor"] + [
        each for each in aligned if each[0] != "duplicate_sensor"
    ]
