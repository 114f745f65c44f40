"""The Gaussian mixture's posterior, against a NumPy twin."""

import numpy as np
import pytest
from scipy import stats

from dsp._kernels.mixture import condition, summarise_mixture


def test_each_component_is_a_gaussian_posterior():
    rng, wanted, extras = np.random.default_rng(0), 2, 4
    causes, kinds, sizes = rng.normal(size=(5, 7)), np.array([0, 0, 1, 2, 2]), rng.random((3, 3))
    data, effects, pairs = rng.normal(size=7), rng.normal(size=(wanted, 7)), rng.normal(size=(2, extras, 7))
    pairs[:, 0] = 0
    found = condition(causes, kinds, sizes, np.vstack([data, effects, *pairs]).T.copy(), wanted)
    for row, extra in np.ndindex(len(sizes), extras):
        units = np.vstack([effects, pairs[:, extra]])
        covariance = np.eye(7) + units.T @ units + causes.T * sizes[row, kinds] @ causes
        gains = effects @ np.linalg.inv(covariance)
        likelihood = stats.multivariate_normal(cov=covariance).logpdf(data) + 7 / 2 * np.log(2 * np.pi)
        assert found.log_likelihoods[row, extra] == pytest.approx(likelihood)
        assert found.means[:, row, extra] == pytest.approx(gains @ data)
        assert found.variances[:, row, extra] == pytest.approx(1 - np.diag(gains @ effects.T))


@pytest.mark.parametrize("pull", [0.0, 0.75, 1.0])
@pytest.mark.parametrize("seed", range(5))
def test_the_interval_holds_its_share_of_the_mixture(seed, pull):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(12, 0.3)).reshape(3, 4)
    means, stds = rng.normal(size=(2, 3, 4)), 10 ** rng.uniform(-1, 1, (2, 3, 4))
    centres, widths = summarise_mixture(weights, means, stds**2, pull, 0.95)
    low, high = (stats.norm(means, stds).cdf((centres + side * widths)[:, None, None]) for side in (-1, 1))
    assert centres == pytest.approx(pull * (weights * means).sum(axis=(1, 2)), abs=1e-3)
    assert (weights * (high - low)).sum(axis=(1, 2)) == pytest.approx([0.95, 0.95], abs=2e-3)
