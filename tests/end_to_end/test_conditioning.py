"""Channel selection, calibration and the outputs of `estimate`, through the command."""

import csv
import json

import numpy as np
import pytest

import dsp
from clients.cli.offline import Run
from clients.files import open_recording
from clients.sender import Sender
from service.settings import StreamSettings

ULA = dsp.ULA(4)


def whole_file(path, **settings):
    run = Run(open_recording(path), StreamSettings(**settings))
    (estimate,) = run.measurements(run.recording.snapshots, lambda count: None)
    return estimate.result


@pytest.mark.parametrize(("first", "truth"), [(0, 25.9), (8, -28.9), (16, -34.1), (32, -2.6), (40, -31.0)])
def test_real_microphones(real_data, first, truth):
    result = whole_file(
        real_data / "pyramic" / "speech-48ch.wav",
        channels=[first + step for step in (0, 1, 2, 5, 6, 7)],
        spacing_m=0.04,
        speed=345.087,
        offset_hz=3000,
        bandwidth_hz=200,
    )
    assert result.detected
    assert result.aoa_deg == pytest.approx(truth, abs=2.5)


def test_calibration_carries_over_between_real_positions(real_data, mtdoa, tmp_path):
    rng = np.random.default_rng(7)
    gains = 10 ** (rng.uniform(-3, 3, 4) / 20) * np.exp(2j * np.pi * rng.random(4))
    for position in (1, 4, 7):
        np.save(
            tmp_path / f"{position}.npy", np.load(real_data / "powder" / f"position{position}.npy") * gains
        )
    saved = tmp_path / "cal.json"
    done = mtdoa("calibrate", tmp_path / "1.npy", "--aoa-deg", -11.8, "--spacing", 0.9396, "--out", saved)
    assert done.returncode == 0, done.stderr
    for position, truth in ((4, 13.1), (7, 26.8)):
        assert abs(whole_file(tmp_path / f"{position}.npy", spacing=0.9396).aoa_deg - truth) > 2.5
        result = whole_file(tmp_path / f"{position}.npy", spacing=0.9396, calibration=saved)
        assert result.aoa_deg == pytest.approx(truth, abs=2.5)


def test_calibrating_live(start_mtdoa, tmp_path):
    address, saved = f"ipc://{tmp_path}/in", tmp_path / "cal.json"
    process = start_mtdoa("calibrate", "--aoa-deg", 30, "--zmq", address, "--seconds", 60, "--out", saved)
    x = dsp.Simulator(ULA, [dsp.Emitter(30, 10)], seed=0).read(2**16) * [1, 1j, 2, -1j]
    with Sender(address, frequency_hz=433.92e6) as sender:
        for _ in range(16):
            sender.send(x)
    assert process.wait(60) == 0
    calibration = json.loads(saved.read_text())
    assert (calibration["version"], calibration["frequency_hz"]) == (2, 433.92e6)
    assert [each["phase_deg"] for each in calibration["channels"]] == pytest.approx([0, 90, 0, -90], abs=0.5)


def test_estimate_writes_csv_and_a_plot(mtdoa, tmp_path):
    np.save(tmp_path / "x.npy", dsp.Simulator(ULA, noise=dsp.Noise("k"), seed=0).read(20_000))
    arguments = ["--window", "0.1s", "--rate", 50_000, "--bandwidth-hz", 10_000, "--json"]
    done = mtdoa(
        "estimate", tmp_path / "x.npy", *arguments, "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"
    )
    printed = [json.loads(line) for line in done.stdout.splitlines()]
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["end_index"]) for row in rows] == [5000, 10_000, 15_000, 20_000]
    assert [float(row["aoa_deg"]) for row in rows] == [result["aoa_deg"] for result in printed]
    assert printed[-1]["snapshots"] == 1250
    assert f"source at {printed[-1]['aoa_deg']:.2f}°" in (tmp_path / "a.svg").read_text()
