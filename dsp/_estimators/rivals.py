"""Other directions for the same wavefronts: another lobe of the beam, or a place above the horizon.

The model of the wavefront's error weighs each against the one that was found.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import GRID_STEP, OTHER_LOBE, Manifold
from dsp._arrays.sky import Sky, sky_if_any, with_dipoles
from dsp._estimators.correction import likely_manifold
from dsp._estimators.model_error import explain
from dsp._estimators.solution import Solution
from dsp._estimators.subspace import Subspace
from dsp._estimators.wavefronts import Wavefronts

_MOST_LOBES = 6  # A warning names four.
_ALIAS_ODDS = 0.05  # A lobe with lower odds than this lies outside what a 95% interval promises.
_RAISED_ODDS = 10.0  # Most sources are level, so a raised one must be this many times as likely.
_WORTH_WEIGHING = 4.0  # Times the found direction's misfit. A lobe with more is never likely enough.
_TWINS = 0.01  # Of the power. Lobes that differ by less are the array's own aliases.
_MOST_WORSE = 0.3  # Of the power. A lobe that fits worse by more is an ordinary sidelobe.
_LEAST_RISE = 0.007  # Of the power: what 18° of elevation does to a circle of radius 0.35 wavelengths.
_HIDES_COUPLING = 0.03  # Of the power. Coupling alone misplaces at least so much.
_FEWEST_SENSORS = 4  # Three fit any phases with an azimuth and an elevation.


def raised_sky(manifold: Manifold, solution: Solution) -> Sky | None:
    """The sky to search, if raised sources explain the wavefronts much better than level ones."""
    fronts, posterior = solution.fronts, solution.posterior
    if fronts is None or posterior is None or manifold.sensors < _FEWEST_SENSORS:
        return None
    manifold, rank = likely_manifold(manifold, solution), len(fronts.variances)
    if (sky := sky_if_any(manifold.array, manifold.sector_deg)) is None:
        return None
    # Echoes are left out, since two level waves can mimic one that is raised.
    has_echoes = rank < len(solution.arrivals)
    level = manifold.highest_peaks(fronts.projector, rank) if has_echoes else posterior.directions
    if rank == 1 and _is_plainly_level(fronts, manifold, sky, level):
        return None
    projector = fronts.projector
    if (misfit := Subspace(manifold, level).left_over(projector)) < _LEAST_RISE:
        return None
    # An elevation can hide the coupling from a level fit.
    skies = (
        [sky] if manifold.response.knows_coupling or misfit < _HIDES_COUPLING else [sky, with_dipoles(sky)]
    )
    fits = {each: Subspace(each, each.in_sight(each.highest_peaks(projector, rank))) for each in skies}
    sky, raised = min(fits.items(), key=lambda fit: fit[1].left_over(projector))
    if len(raised.directions) < rank or raised.left_over(projector) > misfit - max(_LEAST_RISE, misfit / 3):
        return None
    odds = explain(fronts, sky, raised.directions).evidence - explain(fronts, manifold, level).evidence
    return sky if odds > math.log(_RAISED_ODDS) else None


def _is_plainly_level(fronts: Wavefronts, manifold: Manifold, sky: Sky, level: NDArray[np.float64]) -> bool:
    """A near fit to one wavefront has the right azimuth, so a look straight up saves a search."""
    (front,) = fronts.fit.fronts
    if not _LEAST_RISE <= (misfit := manifold.misfits(level, front)[0]) < _HIDES_COUPLING:
        return misfit < _LEAST_RISE
    return min(sky.misfits(sky.above(level.item(0)), front)) > misfit - _LEAST_RISE / 2


def ambiguous_lobes(manifold: Manifold, solution: Solution) -> list[tuple[float, float]]:
    """The angle and elevation of each lobe that could be the first source's. It may be a raised one."""
    fronts, manifold = _first_alone(manifold, solution), likely_manifold(manifold, solution)
    if not fronts.is_bent and _WORTH_WEIGHING * fronts.variances[0] < _TWINS and manifold.coordinates == 1:
        return []
    own, (front,) = solution.best_directions[0], fronts.fit.fronts
    misfit = max(manifold.misfits(own, front)[0], fronts.variances[0])
    allowed = min(_WORTH_WEIGHING * (misfit + _TWINS), misfit + _MOST_WORSE, 1.0)
    if allowed < _MOST_WORSE and manifold.response.is_uniform_line:  # Its sidelobes are 9 dB down or more.
        return []

    space, beam = sky_if_any(manifold.array, None) or manifold, fronts.projector / manifold.sensors
    least_on_grid = max(math.cos(math.asin(math.sqrt(allowed)) + GRID_STEP), 0.0) ** 2
    lobes = space.lobes(beam, _MOST_LOBES, least_on_grid)
    if max(space.separations(lobes, manifold, own), default=0.0) <= OTHER_LOBE:
        return []
    lobes = space.local_maxima(beam, lobes)[:_MOST_LOBES]
    lobes = space.in_sight(lobes) if isinstance(space, Sky) else lobes
    misfits = np.array(space.misfits(lobes, front))
    is_other = np.greater(space.separations(lobes, manifold, own), OTHER_LOBE)
    if not len(rivals := np.flatnonzero(is_other & (misfits < allowed))):
        return []
    found = explain(fronts, manifold, own) if is_other.all() else explain(fronts, space, lobes[~is_other][0])
    least = found.evidence + math.log(_ALIAS_ODDS)
    return [
        (space.azimuth.angle_deg(lobe[0]), space.elevation_deg(lobe[1]) if isinstance(space, Sky) else 0.0)
        for lobe, misfit in zip(lobes[rivals], misfits[rivals], strict=True)
        if misfit < _TWINS or explain(fronts, space, lobe).evidence > least
    ]


def _first_alone(manifold: Manifold, solution: Solution) -> Wavefronts:
    """The first source's wavefront, with all of the misfit that it could be the cause of."""
    fronts = solution.fronts
    assert fronts
    if len(solution.arrivals) == 1:
        return fronts
    waves = Subspace(manifold, solution.directions)
    amplitudes = fronts.fit.fronts @ waves.inverse[0]
    shares = amplitudes.conj() / (np.vdot(amplitudes, amplitudes).real + 1e-12)
    front = waves.steering[:, 0] + waves.complement @ (shares @ fronts.fit.fronts)
    variance = float(abs(shares) ** 2 @ fronts.variances)
    fit = fronts.fit._replace(fronts=front[None], powers=fronts.fit.powers[:1])
    return fronts._replace(fit=fit, variances=[variance])
