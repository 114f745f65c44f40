"""One model of why a wavefront is not the plane wave that was fitted to it.

A real array hears the wavefront w, where

    w ∝ (I + diag(g))·(I + c·Z)⁻¹·(a(θ + δ) + e·a(φ) + m)

δ is how far the fitted direction θ is from the truth, and the other unknowns are the causes of that:

    g    each channel's own error, in phase and in gain
    c    how strongly the antennas couple, where dipoles have 1. m is what a mast among them re-radiates
    e    an echo, from the direction φ

The model is made linear in them, about c = 0 and about a c near 1, and each is given a Gaussian prior. The
priors' sizes are not known. So each kind of array, each size of g and each φ is weighed by how well it
explains w. That posterior gives the direction with its interval, and the chance that an echo is there.
Several wavefronts share c, and most of g.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.coupling import USUAL_STRENGTH
from dsp._arrays.geometry import stated
from dsp._arrays.manifold import OTHER_LOBE, Manifold, manifold_for
from dsp._estimators.subspace import Subspace
from dsp._estimators.wavefronts import Wavefronts
from dsp._kernels.flaws import Guesses, Scales, weigh_flaws
from dsp._kernels.response import Model, respond

UNEXPLAINED = 0.24  # Radians. A wavefront that takes larger phase errors than this has another cause.

_SURELY_COUPLED = 0.8  # Its chance. An ideal line with channel errors often reaches 0.5.


class _Kind(NamedTuple):
    """A kind of array. Its errors are standard deviations."""

    coupling: float
    coupling_error: float
    gain_error: float | None
    """None if it is as large as the phases'."""
    percent: tuple[float, ...]
    """The prior, for each of `_PHASE_ERRORS`."""


_PHASE_ERRORS = 2.0 ** np.arange(-7, 1)  # In radians: 0.4° to 57°.
_KINDS = (
    _Kind(0.0, 0.0, None, (2, 2, 4, 9, 9, 4, 1, 1)),
    # Matched receivers behind unequal cables. Without this kind, their intervals hold in 80%.
    _Kind(0.0, 0.0, 0.02, (0, 0, 2, 5, 5, 2, 0, 0)),
    # Receivers whose gains were never matched, as on a real testbed.
    _Kind(0.0, 0.0, 0.3, (0, 0, 0, 1, 2, 10, 3, 0)),
    # Short whips and patches.
    _Kind(0.0, 0.4, None, (0, 0, 1, 3, 3, 0, 0, 0)),
    # Dipoles, and whips on a roof. Their mismatch to the receivers adds to the channels' errors.
    _Kind(USUAL_STRENGTH, 0.25, None, (0, 0, 2, 8, 24, 12, 2, 0)),
)
_MAST = 0.6  # The size of m, over that of c's error. Without it, the interval beside a mast is a fifth wider.
_ECHO, _ECHO_CHANCE = 0.4, 0.35  # Its amplitude over its source's, and how often there is one.
_TURN = OTHER_LOBE  # The size of δ, in radians of phase. It is wide enough to leave δ to the data.
# A roof turns a wave as well, unseen, and may offset the coupling's turn. So this share of that turn is left.
_HEDGE = 0.25  # At 0, the error on one car is 1.1 times the beam's.
_OWN_SHARE = 0.3  # Of g's variance, which differs between directions. At 0, it passes for echoes.
_LINEAR_TO = 1e-3  # Of a wavefront. What the model leaves out acts as noise of this size.
_MOST_ECHOES = 96  # Directions φ. Only an array many wavelengths across has more, and its likeliest are kept.


class Posterior(NamedTuple):
    directions: NDArray[np.float64]
    """As (source, coordinate)."""
    half_widths: NDArray[np.float64]
    """Of the 95% intervals about them, for noise and model error together."""
    evidence: float
    """The log likelihood, by which other directions for the same wavefronts can be compared."""
    echo_chance: float
    is_coupled: bool
    """Whether the antennas surely couple about as dipoles do."""
    phase_error: float
    """The channels' RMS error, in radians."""


class _Prior(NamedTuple):
    models: list[Model]
    """The array at each strength of coupling."""
    guesses: Guesses
    echoes: NDArray[np.complex128]
    """Their steering vectors, as (guess, sensor, direction)."""


def explain(
    fronts: Wavefronts,
    manifold: Manifold,
    directions: NDArray[np.float64],
    echo: NDArray[np.float64] | None = None,
) -> Posterior:
    """The posterior near `directions`. `echo` is a direction φ to try beside those of the grid."""
    models, guesses, echoes = _prior(manifold)
    directions = np.ascontiguousarray(directions).reshape(-1, manifold.coordinates)
    odds = _ECHO_CHANCE / (1 - _ECHO_CHANCE) / (len(directions) * echoes.shape[2])
    if echo is not None:
        echoes = np.dstack([echoes, [respond(model, echo[None].copy()).steering[0] for model in models]])
    if echoes.shape[2] > _MOST_ECHOES:
        waves = [Subspace(manifold, directions, model) for model in models]
        echoes = np.array([_likeliest(*each, fronts) for each in zip(echoes, waves, strict=True)], order="C")
    hedge = _HEDGE if models[1:] else 1.0  # Once the coupling is known, only an echo is worth correcting.
    scales = Scales(_TURN / manifold.phase_rate, _ECHO / 2**0.5, odds, 1 - _OWN_SHARE, _LINEAR_TO, hedge)
    turns, evidence, without_echo, uncoupled, phase_variance = weigh_flaws(
        models[0], guesses, echoes, directions, fronts.fit.fronts, fronts.doubts, scales
    )
    is_coupled = 1 - uncoupled > _SURELY_COUPLED
    return Posterior(
        directions + turns[0], turns[1], evidence, 1 - without_echo, is_coupled, phase_variance**0.5
    )


@lru_cache(maxsize=256)
def _prior(manifold: Manifold) -> _Prior:
    array, step = stated(manifold.array), 1e-4
    response, all_round = array._response, manifold_for(array, None)
    kinds = [kind for kind in _KINDS if not (kind.coupling_error and response.knows_coupling)]
    rows = np.array(
        [
            (kind.coupling, phase**2, (kind.gain_error or phase) ** 2, kind.coupling_error**2 / 2, percent)
            for kind in kinds
            for phase, percent in zip(_PHASE_ERRORS, kind.percent, strict=True)
            if percent
        ]
    )
    strengths, starts = np.unique(rows[:, 0], return_index=True)
    matrices = np.array([response.with_coupling(each) for each in strengths], np.complex128)
    changes = np.array([response.with_coupling(each + step) for each in strengths]) - matrices
    more_coupling = (changes / step @ np.linalg.pinv(matrices)).conj().transpose(0, 2, 1).copy()
    masts = matrices.sum(axis=2) * manifold.sensors**0.5 / np.linalg.norm(matrices, axis=(1, 2))[:, None]
    guesses = Guesses(
        matrices,
        more_coupling,
        _MAST * (not manifold.is_line) * masts,
        np.append(starts, len(rows)),
        rows[:, 1:4].copy(),
        rows[:, 4].copy(),
    )
    models = [manifold.model._replace(matrix=matrix, is_ideal=False) for matrix in matrices]
    level, grid = all_round.model.coordinates, all_round.grid[:, None].copy()
    echoes = [respond(model._replace(coordinates=level), grid).steering.T for model in models]
    return _Prior(models, guesses, np.array(echoes, order="C"))


def _likeliest(echoes: NDArray[np.complex128], waves: Subspace, fronts: Wavefronts) -> NDArray[np.complex128]:
    """An echo matters if it is like the misfit, or like a turn."""
    likeness = abs((waves.complement @ echoes).T.conj() @ np.hstack([fronts.fit.fronts.T, waves.slope]))
    return echoes[:, (likeness / (likeness.max(axis=0) + 1e-300)).max(axis=1).argsort()[-_MOST_ECHOES:]]
