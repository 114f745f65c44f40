"""The scanner's passes over signatures, against NumPy twins."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from dsp._kernels import coherence


@pytest.fixture(params=[2, 20])
def signatures(request):
    """Noise, with a source in some tiles, another in some, and some already taken."""
    rng = np.random.default_rng(0)
    found = rng.standard_normal((6, 40, request.param)).astype("f4")
    found[:, 5:9] += 3
    found[2:, 20, 0] -= 9
    found[1, 30:33] = 0
    return found


def test_the_match_of_each_tile(signatures):
    total, entries = np.full(signatures.shape[2], 7, "f4"), signatures.shape[2]
    along, whole = signatures.sum(axis=2) / entries**0.5, (signatures**2).sum(axis=2)
    noise = np.minimum(2 * (1 - np.sqrt(whole / (16 * entries))), 1)
    twin = whole - np.maximum(along, 0) ** 2 > 3 * entries * noise + 0.08 * whole
    found, is_other = coherence.match_tiles(signatures, total, 3.0 * entries, 16.0 * entries)
    np.testing.assert_allclose(found, along, atol=1e-5)
    assert (is_other == twin).all()
    assert twin[2:, 20].all()


def test_what_quiet_tiles_share_is_taken_off(signatures):
    whole = (signatures**2).sum(axis=2, keepdims=True)
    shared = (signatures * (whole < 2.5 * signatures.shape[2])).mean(axis=1, keepdims=True)
    twin = signatures - shared * (whole > 0)
    coherence.remove_impulses(signatures)
    np.testing.assert_allclose(signatures, twin, atol=1e-5)


def test_the_score_of_each_box(signatures):
    coherence.box_scores(signatures, found := np.empty((4, 4, 40), "f4"))
    for scores, (slots, bins) in zip(found, [(1, 1), (1, 3), (3, 1), (3, 3)], strict=True):
        twin = slots * bins * (uniform_filter(signatures, (slots, bins, 1))[1:-1] ** 2).sum(axis=2)
        twin[:, [0, -1]] *= bins == 1
        np.testing.assert_allclose(scores, twin, atol=1e-3)
