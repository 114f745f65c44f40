"""Telling plane waves from diffuse noise, which arrives from all round and which the sensors share.

    C = the waves + b₁·J + b₂·S + a diagonal

J and S are the response's covariances of noise from the horizon and from the sky. Diffuse noise is stronger
in some beams than in others, so a wave counts only for what it adds to them. Where it is clearly there, it
is also taken off before an angle is found.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.significance import sampling_variance
from dsp._estimators.solution import Arrival, Solution
from dsp._estimators.subspace import Subspace
from dsp._kernels.diffuse import DiffuseFit, fit_diffuse, project_out, weigh_waves

Covariances = NDArray[np.complex128]

UNEVEN = 0.08  # Of its power, which may pass for a wave. Doubled, a source 14 dB under it is half missed.
MOST_OF_IT = 0.5  # Of the structure. If it had to explain all, a line's error in it would be 27°, not 0.6°.

_SEEN = 9.0  # Sampling variances: three standard errors.
_CLEAR = 25.0  # Likewise: five.
_CHANNEL_ERRORS = 0.17  # Of its norm: the most that errors of 0.5 dB and 3° turn into a wave.
_NEARLY_ALL = 0.85  # Of what it leaves. At 0.7 noise alone gives a source, and at 0.93 a faint one is lost.
_MOST_CONFUSED = 0.99  # It keeps a variance finite.


class Separated(NamedTuple):
    significances: list[float]
    """Of each covariance's wave."""
    levels: NDArray[np.float64] | None
    """The b₁ and b₂ to take off each covariance. None if they are all 0."""


def separate(
    covariances: Covariances,
    scatters: NDArray[np.float64],
    skews: NDArray[np.float64],
    shapes: Covariances,
    steering: NDArray[np.complex128],
    guesses: Covariances,
) -> Separated:
    """Test each covariance's peak, which has this steering vector, and find the diffuse noise beside it.

    `guesses` are the covariances with the last estimate of that noise taken off.
    """
    significances, most_beside, most_alone = weigh_waves(covariances, scatters, skews, steering, shapes)
    if most_beside < _SEEN and most_alone < 1:  # There is no sign of diffuse noise.
        return Separated(significances.tolist(), None)

    p = steering.shape[1]
    powers, variances = covariances.trace(0, 1, 2).real / p, sampling_variance(scatters, p)
    fit = fit_diffuse(covariances, steering[:, None], shapes, powers)
    noise = np.maximum(powers - np.maximum(fit.wave_power, 0), 1e-300)
    significances *= _is_a_wave(fit, variances, p)
    # Beside the wavefront C·a as it really is, so that its flaws are not taken for diffuse noise.
    fronts = (guesses @ steering[..., None]).transpose(0, 2, 1) / powers[:, None, None]
    levels = _clear_levels(covariances, fronts, shapes, noise, variances * noise / powers, MOST_OF_IT)
    # If the peak is the diffuse noise's own, a weaker source can show only once that is taken off.
    whole, left = fit.explained_alone + fit.added + fit.residual, fit.residual - p * (p - 1) * variances
    is_own_peak = (fit.explained_alone > np.maximum(_CLEAR * variances, MOST_OF_IT * whole)) & (
        fit.added < left
    )
    levels[is_own_peak] = fit.levels_alone[is_own_peak]
    return Separated(significances.tolist(), levels if levels.any() else None)


def _is_a_wave(fit: DiffuseFit, variances: NDArray[np.float64], p: int) -> NDArray[np.bool_]:
    """Whether it is more than real diffuse noise, which is never quite even, could leave."""
    level = fit.levels.sum(axis=1) * (fit.explained > _SEEN * variances)
    stands_out = (fit.wave_power > UNEVEN * level) & (fit.added > _CHANNEL_ERRORS**2 * fit.explained_alone)
    left = fit.residual - p * (p - 1) * variances
    explains_the_rest = (fit.added > _NEARLY_ALL * (fit.added + left)) & (fit.wave_power > UNEVEN / 4 * level)
    return stands_out | explains_the_rest if p > 3 else stands_out


def levels_beside(
    subspace: Subspace,
    shapes: Covariances,
    covariances: Covariances,
    scatters: NDArray[np.float64],
    guess: Covariances,
    least_share: float = MOST_OF_IT,
) -> NDArray[np.float64] | None:
    """The levels in each covariance, beside the sources' wavefronts in `guess`. None if all are 0.

    `scatters` are each covariance's Σ(u·q)², where q is a snapshot's energy outside the subspace.
    """
    spare, fronts = subspace.spare_dimensions, (guess @ subspace.steering).T[None].repeat(len(scatters), 0)
    noise = np.maximum(np.einsum("ij,kij->k", subspace.complement.conj(), covariances).real / spare, 1e-300)
    levels = _clear_levels(
        covariances, fronts, shapes, noise, sampling_variance(scatters, spare), least_share
    )
    return levels if levels.any() else None


def _clear_levels(
    covariances: Covariances,
    fronts: NDArray[np.complex128],
    shapes: Covariances,
    noise: NDArray[np.float64],
    variances: NDArray[np.float64],
    least_share: float,
) -> NDArray[np.float64]:
    """The levels where they stand clear of the sampling error, and else 0.

    A strong wave's flaws resemble diffuse noise, so beside one they must also explain `least_share` of
    what it leaves.
    """
    p, fit = len(shapes[0]), fit_diffuse(covariances, np.ascontiguousarray(fronts), shapes, noise)
    strength = np.minimum(covariances.trace(0, 1, 2).real / p, 2 * noise) / noise - 1  # The SNR, up to 1.
    left = fit.explained + fit.residual - p * (p - 1) * variances
    return (
        fit.levels * (fit.explained > np.maximum(_CLEAR * variances, least_share * strength * left))[:, None]
    )


def without(levels: NDArray[np.float64] | None, shapes: Covariances, covariances: Covariances) -> Covariances:
    if levels is None:
        return covariances
    return covariances - (levels @ shapes.reshape(len(shapes), -1)).reshape(covariances.shape)


def inflated(solution: Solution, manifold: Manifold) -> Solution:
    """Raise each variance by as much as the diffuse noise's level could pass for a turn of that source.

    It matters on a line, where noise from all round the horizon looks much like a wave from near an end.
    """
    if not solution.has_diffuse:
        return solution
    subspace = Subspace(manifold, solution.directions)
    halves = subspace.slope.T[:, :, None] * subspace.steering.T.conj()[subspace.owners, None, :]
    matrices = np.concatenate([manifold.diffuse_shapes, halves + halves.conj().transpose(0, 2, 1)])
    shapes, turns = np.split(
        project_out(subspace.steering.T.copy(), np.ascontiguousarray(matrices)).T, [2], 1
    )
    confused = shapes @ np.linalg.lstsq(shapes, turns, rcond=1e-3)[0]
    shares = np.minimum((confused**2).sum(axis=0) / ((turns**2).sum(axis=0) + 1e-300), _MOST_CONFUSED)
    # A strong source's own wavefront pins its direction, whatever the level.
    covariance = solution.weighting.covariance
    noise = subspace.left_over(covariance) / subspace.spare_dimensions
    weakness = noise / (noise + np.maximum(subspace.powers(covariance), 0) + 1e-300)[subspace.owners]
    factors = iter((1 + weakness * shares / (1 - shares)).tolist())

    def raised(arrival: Arrival) -> Arrival:
        factor, elevation = next(factors), arrival.elevation
        return arrival._replace(inflation=factor, elevation=elevation and raised(elevation))

    return solution._replace(arrivals=list(map(raised, solution.arrivals)))
