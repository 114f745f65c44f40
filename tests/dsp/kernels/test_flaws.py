"""The posterior of an array's flaws, against a NumPy twin that conditions each Gaussian in full."""

import itertools

import numpy as np
import pytest
from scipy import stats

import dsp
from dsp._arrays.manifold import manifold_for
from dsp._arrays.sky import sky_for
from dsp._estimators.subspace import Subspace
from dsp._kernels.flaws import Guesses, Scales, weigh_flaws

SCALES = Scales(turn=0.5, echo=0.3, echo_odds=0.05, shared=0.7, least_noise=1e-3, hedge=0.25)
SENSORS, ECHOES = 5, 6


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def twin_components(waves, fronts, doubts, more_coupling, mast, echoes, sizes):
    """Yield each component's likelihood, and the turns' means and variances."""
    amplitudes = waves.inverse @ fronts.T
    fitted = (waves.steering @ amplitudes).T
    units = np.sqrt(doubts / 2 + (SCALES.least_noise * np.linalg.norm(fitted, axis=1)) ** 2)

    def seen(effects):
        outside = np.array(effects) @ waves.complement.T / units[:, None]
        return outside.reshape(len(effects), -1).view(np.float64)

    rank = len(fronts)
    sharing = np.sqrt([[SCALES.shared] * rank, *(1 - SCALES.shared) * np.eye(rank)])
    gains = np.array([share[:, None] * one * fitted for share in sharing for one in np.eye(SENSORS)])
    coupling = np.array([fronts @ more_coupling.conj(), np.outer(amplitudes.sum(axis=0), mast)])
    causes = seen(1j * gains), seen(gains), seen([*coupling, *1j * coupling])
    turns = SCALES.turn * seen(
        [np.outer(amplitudes[k], d) for k, d in zip(waves.owners, waves.slope.T, strict=True)]
    )
    extras = [0 * fronts, *(SCALES.echo * np.outer(s, a) for s in amplitudes for a in echoes.T)]
    (data,) = seen([fronts])
    for row, extra in itertools.product(sizes, extras):
        others = np.vstack([turns, seen([extra, 1j * extra])])
        covariance = np.eye(len(data)) + others.T @ others
        covariance += sum(size * each.T @ each for size, each in zip(row, causes, strict=True))
        gain = turns @ np.linalg.inv(covariance)
        likelihood = stats.multivariate_normal(cov=covariance).pdf(data) * (2 * np.pi) ** (len(data) / 2)
        yield likelihood, gain @ data, 1 - np.diag(gain @ turns.T)


@pytest.mark.parametrize(
    ("kind", "directions", "rank"),
    [
        (manifold_for, [[0.4]], 1),
        (manifold_for, [[0.4], [2.0]], 1),
        (manifold_for, [[0.4], [2.0], [-1.5]], 2),
        (sky_for, [[0.4, 0.8]], 1),
        (sky_for, [[0.4, 0.8], [2.5, 0.6]], 2),
    ],
)
def test_the_posterior_is_that_of_the_gaussian_mixture(kind, directions, rank):
    rng, manifold, directions = (
        np.random.default_rng(rank),
        kind(dsp.UCA(SENSORS, 0.35), None),
        np.array(directions),
    )
    matrices = np.eye(SENSORS) + 0.03 * noise(rng, 2, SENSORS, SENSORS)
    more_coupling, masts = 0.2 * noise(rng, 2, SENSORS, SENSORS), noise(rng, 2, SENSORS)
    sizes, priors, starts = 10 ** rng.uniform(-4, -1, (5, 3)), rng.uniform(1, 9, 5), np.array([0, 3, 5])
    echoes, doubts = np.exp(1j * rng.uniform(0, 7, (2, SENSORS, ECHOES))), rng.uniform(1e-3, 1e-2, rank)
    fronts = noise(rng, rank, len(directions)) @ manifold.steering(directions).T + 0.1 * noise(
        rng, rank, SENSORS
    )
    model = manifold.model._replace(is_ideal=False)
    guesses = Guesses(matrices, more_coupling, masts, starts, sizes, priors)
    found = weigh_flaws(model, guesses, echoes, directions, fronts, doubts, SCALES)

    components = []
    for k, own_sizes in enumerate(np.split(sizes, starts[1:2])):
        waves = Subspace(manifold, directions, model._replace(matrix=matrices[k]))
        components += twin_components(waves, fronts, doubts, more_coupling[k], masts[k], echoes[k], own_sizes)
    likelihoods, means, variances = map(np.array, zip(*components, strict=True))
    weights = likelihoods.reshape(5, -1) * priors[:, None]
    weights[:, 1:] *= SCALES.echo_odds
    assert found.evidence == pytest.approx(np.log(weights.sum()), abs=1e-6)
    weights /= weights.sum()
    chances = weights[:, 0].sum(), weights[:3].sum(), weights.sum(axis=1) @ sizes[:, 0]
    assert found[2:] == pytest.approx(chances, abs=1e-6)
    centres, widths = found.turns.reshape(2, -1) / SCALES.turn
    assert centres == pytest.approx((1 - SCALES.hedge * chances[0]) * weights.ravel() @ means, abs=1e-3)
    low, high = (stats.norm(means, variances**0.5).cdf(centres + side * widths) for side in (-1, 1))
    assert weights.ravel() @ (high - low) == pytest.approx(0.95, abs=2e-3)
