"""The scanner's passes over coherences, against NumPy twins."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from dsp._kernels import coherence


@pytest.fixture(params=[2, 20])
def coherences(request):
    """Noise, with a source in some tiles, another in some, and some already taken."""
    rng = np.random.default_rng(0)
    found = rng.standard_normal((6, 40, request.param)).astype("f4")
    found[:, 5:9] += 3
    found[2:, 20, 0] -= 9
    found[1, 30:33] = 0
    return found


def test_what_quiet_tiles_share_is_taken_off(coherences):
    squares, limit = (coherences**2).sum(axis=2, keepdims=True), 1.2 * coherences.shape[2]
    shared = (coherences * (squares < limit)).mean(axis=1, keepdims=True)
    twin = coherences - shared * (squares > 0)
    coherence.subtract_shared(coherences, limit)
    np.testing.assert_allclose(coherences, twin, atol=1e-5)


def test_the_score_of_each_box(coherences):
    for scores, (slots, bins) in zip(coherence.box_scores(coherences), coherence.SEED_SHAPES, strict=True):
        twin = slots * bins * (uniform_filter(coherences, (slots, bins, 1))[1:-1] ** 2).sum(axis=2)
        twin[:, [0, -1]] *= bins == 1
        np.testing.assert_allclose(scores, twin, atol=1e-3)
