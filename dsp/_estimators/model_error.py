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

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.coupling import USUAL_STRENGTH
from dsp._arrays.geometry import stated
from dsp._arrays.manifold import OTHER_LOBE, Manifold, manifold_for
from dsp._estimators.subspace import Subspace
from dsp._estimators.wavefronts import Wavefronts
from dsp._kernels.mixture import Components, condition, summarise_mixture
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


class _Guess(NamedTuple):
    """The array at one strength of coupling."""

    model: Model
    grid: NDArray[np.complex128]
    """The steering vectors of echoes, as columns."""
    more_coupling: NDArray[np.complex128]
    """What a unit more of c does to a row."""
    mast: NDArray[np.complex128]
    sizes: NDArray[np.float64]
    """In each row, the variances of the phases, of the gains, and of each part of c."""
    priors: NDArray[np.float64]


def explain(
    fronts: Wavefronts,
    manifold: Manifold,
    directions: NDArray[np.float64],
    echo: NDArray[np.float64] | None = None,
) -> Posterior:
    """The posterior near `directions`. `echo` is a direction φ to try beside those of the grid."""
    guesses, directions = _guesses(manifold), directions.reshape(-1, manifold.coordinates)
    found = [_components(fronts, manifold, guess, directions, echo) for guess in guesses]
    likelihoods, means, variances = (np.concatenate(each, axis=-2) for each in zip(*found, strict=True))
    best = likelihoods.max()
    weights = np.exp(likelihoods - best) * np.concatenate([guess.priors for guess in guesses])[:, None]
    weights[:, 1:] *= _ECHO_CHANCE / (1 - _ECHO_CHANCE) / (len(directions) * guesses[0].grid.shape[1])
    weights /= (total := weights.sum())
    without_echo = weights[:, 0].sum()
    hedge = _HEDGE if guesses[1:] else 1.0  # Once the coupling is known, only an echo is worth correcting.
    turns = summarise_mixture(weights, means, variances, 1 - hedge * without_echo, 0.95)
    shifts, half_widths = (_TURN / manifold.phase_rate * turns).reshape(2, *directions.shape)
    phase_variance = weights.sum(axis=1) @ np.concatenate([guess.sizes[:, 0] for guess in guesses])
    evidence, coupled = best + math.log(total), weights[len(guesses[0].priors) :].sum() > _SURELY_COUPLED
    return Posterior(
        directions + shifts, half_widths, evidence, 1 - without_echo, coupled, phase_variance**0.5
    )


@lru_cache(maxsize=256)
def _guesses(manifold: Manifold) -> list[_Guess]:
    array, guesses = stated(manifold.array), []
    response, all_round = array._response, manifold_for(array, None)
    kinds = [kind for kind in _KINDS if not (kind.coupling_error and response.knows_coupling)]
    for strength, alike in itertools.groupby(kinds, lambda kind: kind.coupling):
        rows = [
            (phase**2, (kind.gain_error or phase) ** 2, kind.coupling_error**2 / 2, percent)
            for kind in alike
            for phase, percent in zip(_PHASE_ERRORS, kind.percent, strict=True)
            if percent
        ]
        matrix, step = response.with_coupling(strength), 1e-4
        change = (
            np.linalg.lstsq(matrix.T, (response.with_coupling(strength + step) - matrix).T / step)[0] + 0j
        )
        model = manifold.model._replace(matrix=matrix, is_ideal=False)
        grid = respond(
            model._replace(coordinates=all_round.model.coordinates), all_round.grid[:, None].copy()
        )
        mast = (
            _MAST
            * (not manifold.is_line)
            * matrix.sum(axis=1)
            * manifold.sensors**0.5
            / np.linalg.norm(matrix)
        )
        guesses.append(
            _Guess(model, grid.steering.T, change, mast, np.array(rows)[:, :3].copy(), np.array(rows)[:, 3])
        )
    return guesses


def _components(
    fronts: Wavefronts,
    manifold: Manifold,
    guess: _Guess,
    directions: NDArray[np.float64],
    echo: NDArray[np.float64] | None,
) -> Components:
    """The data is what the wavefronts have outside the fitted waves."""
    waves, p = Subspace(manifold, directions, guess.model), manifold.sensors
    amplitudes = waves.inverse @ fronts.fit.fronts.T  # Of each wave in each wavefront.
    lengths = np.linalg.norm(waves.steering @ amplitudes, axis=0) + 1e-12
    amplitudes, heard = amplitudes / lengths, fronts.fit.fronts / lengths[:, None]
    noise = np.sqrt(fronts.doubts / lengths**2 / 2 + _LINEAR_TO**2)

    # Each effect is (wavefront, sensor). A complex unknown is two real ones.
    fitted = (waves.steering @ amplitudes).T
    turns = _TURN / manifold.phase_rate * amplitudes[waves.owners, :, None] * waves.slope.T[:, None]
    gains = (_sharing(len(heard))[:, None, :, None] * np.eye(p)[:, None] * fitted).reshape(-1, *heard.shape)
    coupling = np.array([heard @ guess.more_coupling, np.outer(amplitudes.sum(axis=0), guess.mast)])
    others = _ECHO / 2**0.5 * _echoes(guess, waves, heard, echo)
    echoes = (amplitudes[:, None, :, None] * others[:, None]).reshape(-1, *heard.shape)
    causes, no_echo = [1j * gains, gains, coupling, 1j * coupling], 0 * heard[None]
    effects = np.concatenate([*causes, heard[None], turns, no_echo, echoes, no_echo, 1j * echoes])

    seen = (effects.reshape(-1, p) @ waves.complement.T).reshape(effects.shape) / noise[:, None]
    rows = seen.reshape(len(effects), -1).view(np.float64)
    kinds = np.repeat([0, 1, 2, 2], [len(each) for each in causes])
    return condition(rows[: len(kinds)], kinds, guess.sizes, rows[len(kinds) :].T.copy(), len(turns))


@lru_cache
def _sharing(rank: int) -> NDArray[np.float64]:
    """How each wavefront takes a sensor's errors: there is one that all share, and one of its own."""
    if rank == 1:
        return np.ones((1, 1))
    return np.sqrt(np.vstack([np.full(rank, 1 - _OWN_SHARE), _OWN_SHARE * np.eye(rank)]))


def _echoes(
    guess: _Guess, waves: Subspace, heard: NDArray[np.complex128], extra: NDArray[np.float64] | None
) -> NDArray[np.complex128]:
    """What an echo from each direction adds to the fitted waves, as rows."""
    steering = guess.grid
    if extra is not None:
        steering = np.hstack([steering, respond(guess.model, extra[None].copy()).steering.T])
    added = (waves.complement @ steering).T
    if len(added) <= _MOST_ECHOES:
        return added
    # An echo matters if it is like the misfit, or like a turn.
    likeness = abs(added.conj() @ np.hstack([heard.T, waves.slope]))
    return added[(likeness / (likeness.max(axis=0) + 1e-300)).max(axis=1).argsort()[-_MOST_ECHOES:]]
