"""The product is held to the plain estimator of tests/reference.py."""

import numpy as np
import pytest

import dsp
from tests import reference


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    ("sensors", "spacing", "angle", "noise", "omega"),
    [
        (4, 0.5, 30, "k", 2.0),
        (4, 0.5, -72, "gaussian", 5.0),
        (2, 0.5, 10, "t", 1.0),
        (13, 0.37, -41, "impulsive", 6.0),
        (8, 0.5, 3, "gaussian", np.inf),
    ],
)
def test_a_fixed_omega_gives_the_papers_formulas(scene, dtype, sensors, spacing, angle, noise, omega):
    array = dsp.ULA(sensors, spacing)
    x = (scene(0, noise, angle=angle, array=array).astype(complex) / 1.1).astype(dtype)
    plain, result = reference.fixed(x.astype(complex), omega, spacing), dsp.estimate(x, array, omega=omega)
    assert result.aoa_deg == pytest.approx(plain.aoa_deg, abs=1e-8)
    assert result.mse_deg2 == pytest.approx(plain.mse_deg2, rel=1e-8)
    assert result.effective_snapshots == pytest.approx(plain.effective_snapshots)
    assert result.ci95_deg == pytest.approx(plain.ci95_deg, abs=0.05 * result.std_deg)
    assert (result.omega, result.dependence) == (omega, 1)


@pytest.mark.parametrize(
    ("noise", "snr_db"), [("gaussian", 0), ("k", 0), ("k", -15), ("t", -5), ("impulsive", -5)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_chosen_omega_gives_the_same_angle_and_interval(scene, noise, snr_db, seed):
    """The product's weights are constant within a bin, and it favours a wider ω where two are as good."""
    x = scene(snr_db, noise, 3000, seed).astype(complex)
    plain, result = reference.adaptive(x), dsp.estimate(x, dsp.ULA(4))
    at_our_omega = reference.fixed(x, result.omega)
    assert at_our_omega.mse_deg2 <= 1.2 * plain.mse_deg2
    assert result.aoa_deg == pytest.approx(at_our_omega.aoa_deg, abs=0.25 * result.std_deg)
    assert np.ptp(result.ci95_deg) == pytest.approx(np.ptp(at_our_omega.ci95_deg), rel=0.1)
    if noise != "gaussian":  # In Gaussian noise, every wide ω is as good as the next.
        assert 0.5 < result.omega / plain.omega < 2.2
