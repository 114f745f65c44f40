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


class Window:
    """One way to get an estimate from `length` snapshots: in batch, or streamed in blocks."""

    def __init__(self, kind):
        self.kind, self.length = kind, 16_000 if kind == "long" else 4000

    def simulate(self, array, emitters, seed=0, **more):
        return dsp.Simulator(array, emitters, seed=seed, **more).read(self.length)

    def estimate(self, x, array, **options):
        if self.kind == "batch":
            return dsp.estimate(x, array, **options)
        stream = dsp.StreamingEstimator(array, self.length, **options)
        for start in range(0, len(x), 777):
            stream.update(x[start : start + 777])
        return stream.estimate()


@pytest.fixture(scope="session", params=["batch", "short", "long"])
def window(request):
    return Window(request.param)


@pytest.fixture(scope="session")
def off():
    """How many degrees apart two angles are, the short way round."""
    return lambda first, second: abs((np.asarray(first) - second + 180) % 360 - 180)


@pytest.fixture(scope="session")
def holds():
    """Whether the total interval of a result or source holds an angle."""
    return lambda source, truth: (truth - source.ci95_total_deg[0]) % 360 <= np.ptp(source.ci95_total_deg)
