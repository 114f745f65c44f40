import numpy as np
import pytest

import dsp


@pytest.fixture(scope="session")
def scene():
    """One seeded window of a single source, or of noise alone if `snr_db` is None."""

    def make(snr_db=0, noise="gaussian", count=5000, seed=0, angle=30, array=None, signal="bpsk", **more):
        emitters = [] if snr_db is None else [dsp.Emitter(angle, snr_db, signal)]
        return dsp.Simulator(array or dsp.ULA(4), emitters, dsp.Noise(noise), seed=seed, **more).read(count)

    return make


@pytest.fixture(scope="session")
def score():
    """The RMSE of some results or sources, and the share of their intervals that hold the truth."""

    def measure(results, truth):
        errors = (np.array([result.aoa_deg for result in results]) - truth + 180) % 360 - 180
        bounds = np.array(
            [np.subtract(result.ci95_deg or np.nan, [result.aoa_deg] * 2) for result in results]
        )
        held = (bounds[:, 0] - 1e-9 <= -errors) & (-errors <= bounds[:, 1] + 1e-9)
        return np.sqrt(np.mean(errors**2)), np.mean(held)

    return measure
