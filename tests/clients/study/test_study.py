import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import dsp
from clients.study.mle import _log_density, omniscient_mle


def test_the_k_density_is_the_mixture_of_gaussians():
    def mixture(energy):
        def integrand(texture):
            return stats.gamma.pdf(texture, 0.75, scale=1 / 0.75) * np.exp(-energy / texture) / texture**4

        return np.log(integrate.quad(integrand, 0, 60, points=[energy / 4], epsabs=0, epsrel=1e-6)[0])

    energies = np.array([0.1, 3, 40])
    ours = _log_density(dsp.Noise("k"), 4)(energies)
    np.testing.assert_allclose(np.diff(ours), np.diff([mixture(energy) for energy in energies]), atol=1e-3)


@pytest.mark.parametrize("kind", ["gaussian", "k"])
def test_the_omniscient_mle_beats_the_blind_estimator(kind):
    array, noise = dsp.ULA(4), dsp.Noise(kind)
    data = np.split(dsp.Simulator(array, [dsp.Emitter(-40, -5)], noise, seed=0).read(60 * 500), 60)
    omniscient = np.mean([(omniscient_mle(x, array, -5, noise) + 40) ** 2 for x in data])
    assert omniscient < 0.6 * np.mean([(dsp.estimate(x, array).aoa_deg + 40) ** 2 for x in data])


def test_the_command_writes_figures_curves_and_tables(mtdoa, kernels, tmp_path):
    pytest.importorskip("matplotlib")
    out = tmp_path / "new folder"
    done = mtdoa("study", "--trials", 1, "--out", out)
    assert done.returncode == 0, done.stderr
    figures = json.loads((out / "curves.json").read_text())["figures"]
    assert len(figures) == 4
    for name, panels in figures.items():
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert {"MT-GQMLE", "GQMLE", "MLE"} <= panels[1]["mse"].keys() & panels[2]["mse"].keys()
        asymptotic, reported = panels[0]["mse"].values()
        assert np.median(np.divide(reported, asymptotic)) == pytest.approx(1, abs=0.3)
    assert (out / "timing.md").read_text().count("bare NumPy") == 2


def test_without_matplotlib_it_says_what_to_install(tmp_path):
    script = "import sys; sys.modules['matplotlib'] = None; from clients.cli import main; main()"
    command = [sys.executable, "-c", script, "study", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert done.stderr.endswith("pip install matplotlib\n") and done.stderr.count("\n") == 1


def test_the_peers_are_called_in_our_convention():
    pytest.importorskip("doa_py")
    pytest.importorskip("pyargus")
    from benchmarks.peers import PEERS

    for array, truths in [(dsp.ULA(8), [-41.3, 20.6]), (dsp.UCA(5, 0.4), [-130.4])]:
        x = dsp.Simulator(array, [dsp.Emitter(angle, 20) for angle in truths], seed=0).read(2000)
        for name, peer in PEERS.items():
            if (angles := peer(x.astype(complex), array, len(truths))) is not None:
                assert sorted(angles) == pytest.approx(truths, abs=0.3), name
