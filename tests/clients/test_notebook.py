"""`import mtdoa`, as a notebook uses it."""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy.io import wavfile

import dsp
import mtdoa as m
from clients.files.sigmf_writer import SigmfWriter
from service.block import Block

ROOT = Path(__file__).parents[2]
CIRCLE = dsp.UCA.from_metres(5, 0.24, 433.92e6)

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture(autouse=True)
def no_window():
    matplotlib.use("agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def python(code, folder):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=env, capture_output=True, text=True)


def test_importing_it_is_light_and_a_module_that_hides_ours_is_named(tmp_path):
    code = "import mtdoa, sys; mtdoa.Sender, mtdoa.ULA, mtdoa.__version__"
    code += "; print({'numba', 'fastapi'} & {*sys.modules})"
    assert python(code, tmp_path).stdout == "set()\n"
    (tmp_path / "dsp.py").write_text("")
    assert f"{tmp_path / 'dsp.py'} hides mtdoa's own package dsp" in python(code, tmp_path).stderr


def test_the_notebook_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wavfile.write("mics.wav", 16_000, np.random.default_rng(0).normal(size=(16_000, 6)).astype(np.float32))
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/notebook.md").read_text("utf-8"), re.DOTALL):
        exec(code.replace("import pandas", "").replace("pandas.DataFrame", "list"), names)
    assert names["result"].aoa_deg == pytest.approx(30, abs=1) and len(names["found"]) == 2


def test_a_recording_says_what_it_knows(tmp_path):
    x = dsp.Simulator(CIRCLE, [dsp.Emitter(50, 10)], seed=1).read(2000)
    with SigmfWriter(tmp_path / "a.sigmf-meta") as writer:
        writer.write(Block("a", x, 0, None, 48e3, 433.92e6), False)
    np.save(tmp_path / "b.npy", x)
    assert vars(m.read(tmp_path / "b.npy")) | {"samples": None} == dict.fromkeys(
        vars(m.read(tmp_path / "b.npy"))
    )
    meta = json.loads((path := tmp_path / "a.sigmf-meta").read_text())
    points = [{"point": [*each, 0]} for each in (CIRCLE.positions * 299_792_458 / 433.92e6).tolist()]
    meta["global"] |= {"spatial:num_elements": 5, "spatial:channel_index": 0}
    meta["captures"][0]["spatial:element_geometry"] = points
    path.write_text(json.dumps(meta))
    recording = m.read(str(path))
    assert (recording.sample_rate_hz, recording.frequency_hz) == (48e3, 433.92e6) and (
        recording.samples == x
    ).all()
    assert m.estimate(recording.samples, recording.array).aoa_deg == pytest.approx(50, abs=0.5)
    with pytest.raises(ValueError, match="dtyp"):
        m.read(path, dtyp="cf32")


def test_everything_prints_briefly_makes_a_row_and_plots():
    radios = [dsp.Transmitter(-50e3, 40), dsp.Transmitter(25e3, -110, start_s=0.2, end_s=0.4)]
    found = m.scan(dsp.BandSimulator(CIRCLE, 300e3, radios, seed=1).read(150_000), CIRCLE, 300e3)
    assert [each.to_dict()["aoa_deg"] for each in found] == pytest.approx([40, -110], abs=1)
    tracker, fixes = m.Tracker(), m.locate([0, 1000, 500], [0, 0, 1500], [45, 315, 180], 2)
    tracker.add_transmission(found[0].result, m.Span(0, 0.5), True)
    nowhere = m.locate([0, 0], [0, 0], [5, 5])
    for each in (found[0], found[0].result, found[0].result.sources[0], *tracker.tracks, *fixes, *nowhere):
        assert 20 < len(repr(each)) < 160 and json.loads(json.dumps(each.to_dict(), allow_nan=False))
    assert fixes[0].to_dict()["east_m"] == pytest.approx(500) and nowhere[0].to_dict()["east_m"] is None
    titles = [m.plot(each).axes[0].get_title() for each in (found, found[0].analysis, fixes, nowhere[0])]
    assert [each.split()[0] for each in titles] == ["2", "Spectrum:", "Stations", "Stations"]
    with pytest.raises(ValueError, match="analyse"):
        m.plot(found[0].result)


def test_the_options_show_in_the_signature_and_the_docstring():
    for name, parameter in inspect.signature(m.Options).parameters.items():
        assert inspect.signature(m.estimate).parameters[name].default == parameter.default
        assert f"\n{name}: " in m.estimate.__doc__


def test_an_array_with_no_frequency_is_only_for_real_sound():
    microphones = m.UCA.from_metres(6, 0.045, speed=343)
    assert microphones.at(1000).radius == pytest.approx(0.045 / 0.343)
    x = np.random.default_rng(0).normal(size=(16_000, 6))
    assert (
        m.scan(x, microphones, 16_000) == []
        and not m.estimate(x, microphones, sample_rate_hz=16_000).detected
    )
    for keywords in ({}, {"band_hz": "auto", "sample_rate_hz": 16_000}):
        with pytest.raises(ValueError, match="no frequency"):
            m.estimate(x + 0j, microphones, **keywords)
    with pytest.raises(ValueError, match="frequency_hz for a radio wave"):
        m.UCA.from_metres(5, 0.24)


@pytest.mark.parametrize("method", ["music", "capon"])
def test_the_baselines_are_the_textbooks(method):
    line, angles = m.ULA(8), np.arange(-90, 90, 0.01)
    x = m.Simulator(line, [m.Emitter(-20, 0), m.Emitter(15, 0)], seed=2).read(1000).astype(complex)
    covariance, a = x.T @ x.conj(), line.steering(angles)
    noise = np.linalg.eigh(covariance)[1][:, :-2]
    form = (
        (a.conj() @ (noise @ noise.conj().T if method == "music" else np.linalg.inv(covariance))) * a
    ).real.sum(1)
    expected = [angles[side][form[side].argmin()] for side in (angles < 0, angles >= 0)]
    found = m.estimate(x, line, method=method, sources=2).sources
    assert sorted(each.aoa_deg for each in found) == pytest.approx(expected, abs=0.01)
