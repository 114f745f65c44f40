"""A solution, with what the model of the wavefront's error makes of it."""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import with_dipoles
from dsp._estimators import wavefronts
from dsp._estimators.dependence import noise_dependence
from dsp._estimators.detection import FAINTEST, InitialPeak
from dsp._estimators.joint_search import refined
from dsp._estimators.model_error import UNEXPLAINED, Posterior, explain
from dsp._estimators.solution import Solution
from dsp._estimators.subspace import Subspace
from dsp._estimators.sweep import Sweep
from dsp._estimators.wavefronts import Wavefronts

_STILL_LINEAR = 0.2  # Radians of phase. After a longer correction, the model is set up afresh.
_MOST_STARTS = 3
_SUSPECTED_ECHO = 0.4  # The chance at which an echo is worth fitting.
_CLEAR = 2.0  # Times the least eigenvalue. Noise alone does not reach it in a hundred snapshots.


def corrected(sweep: Sweep, solution: Solution) -> Solution:
    """An array that is perfect, as far as the window shows, needs no posterior."""
    if solution.fronts:
        return solution
    manifold, weighting, (first, *others) = sweep.manifold, solution.weighting, solution.arrivals
    dependence = noise_dependence(sweep.summary, first.dependence)
    if others or first.elevation:
        waves = Subspace(manifold, solution.directions)
        fronts = wavefronts.of_several(sweep.summary, weighting, waves, solution.rank, dependence)
    else:
        wave, variance = first.wave or manifold.wave(first.direction), min(first.variance or 0.0, 1e100)
        fronts = wavefronts.of_one_wave(weighting.covariance, *wave, variance * dependence)
    # Noise can hide a faint source's bend, but not that the channels differ.
    is_flawed = fronts.is_bent or (
        solution.detected and wavefronts.has_uneven_noise(fronts.fit, weighting.scatter * dependence)
    )
    posterior = posterior_near(fronts, manifold, solution.directions) if is_flawed else None
    return solution._replace(fronts=fronts, posterior=posterior)


def posterior_near(fronts: Wavefronts, manifold: Manifold, directions: NDArray[np.float64]) -> Posterior:
    start = directions
    if len(fronts.variances) > 1:
        # A strong wavefront's bend draws a weak source to itself, unless all wavefronts count alike.
        levelled = refined(manifold, fronts.projector, directions)
        start = directions if levelled.is_merged else levelled.directions
    for _ in range(_MOST_STARTS):
        posterior = explain(fronts, manifold, start)
        step, start = abs(posterior.directions - start).max(), posterior.directions
        if step * manifold.phase_rate < _STILL_LINEAR:
            break
    return posterior._replace(directions=manifold.confine(start))


def may_hide_an_echo(fronts: Wavefronts, posterior: Posterior) -> bool:
    """The model has room for one echo, so several leave a wavefront unexplained."""
    is_suspected = posterior.echo_chance > _SUSPECTED_ECHO or posterior.phase_error > UNEXPLAINED
    return is_suspected and fronts.is_plainly_bent


def likely_manifold(manifold: Manifold, solution: Solution) -> Manifold:
    """The manifold with the coupling that the array seems to have."""
    return with_dipoles(manifold) if solution.posterior and solution.posterior.is_coupled else manifold


def coupled_manifold(sweep: Sweep, peak: InitialPeak, dependence: float) -> Manifold | None:
    """The manifold with the usual coupling, if the window shows that the antennas have it.

    One wave's bend hardly moves its own peak. But it moves other sources far, or passes for one of them.
    """
    manifold = sweep.manifold
    if manifold.response.knows_coupling:
        return None
    coupled = with_dipoles(manifold)
    powers, vectors = np.linalg.eigh(peak.covariance)
    rank = max(int((powers[2:] > max(_CLEAR * powers[0], FAINTEST * powers[-1])).sum()), 1)
    projector = vectors[:, -rank:] @ vectors[:, -rank:].T.conj()
    fits = [Subspace(each, each.highest_peaks(projector, rank)) for each in (manifold, coupled)]
    best = min(fits, key=lambda each: each.left_over(projector))
    if len(best.directions) < rank or (rank > 1 and best is fits[0]):
        return None
    weighting = peak.weighting._replace(covariance=peak.covariance)
    fronts = wavefronts.of_several(sweep.summary, weighting, best, rank, dependence)
    return coupled if explain(fronts, manifold, best.directions).is_coupled else None
