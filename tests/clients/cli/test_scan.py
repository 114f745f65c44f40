import csv
import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from typer.testing import CliRunner

import dsp
from clients.cli import band_scene
from clients.cli.app import app
from clients.cli.scan_plot import Spectrogram
from clients.files import Recording, open_recording
from service.settings import StreamSettings

RATE, CENTRE = 200_000, 433.92e6
FLAGS = ["--radius-m", "0.24", "--rate", RATE, "--frequency-hz", CENTRE]
SENT = [
    dsp.Transmitter(-40e3, -130, start_s=0.1, end_s=0.3),
    dsp.Transmitter(50e3, 35, start_s=0.6, end_s=0.9),
]


def band(transmitters=SENT):
    array = dsp.UCA.from_metres(5, 0.24, CENTRE)
    return dsp.BandSimulator(array, RATE, transmitters, dsp.Noise("gaussian"), seed=1).read(RATE)


def scan(*arguments):
    result = CliRunner().invoke(app, ["scan", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def save_sigmf(name, samples, captures, annotations=()):
    samples.tofile(f"{name}.sigmf-data")
    top = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:author": "Ada"}
    top |= {"core:num_channels": samples.shape[1], "core:sample_rate": RATE}
    with Path(f"{name}.sigmf-meta").open("w") as file:
        json.dump({"global": top, "captures": captures, "annotations": list(annotations)}, file)


def validated(name):
    recording = sigmf.fromfile(name)
    recording.validate()
    return recording


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_band(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", band())


def test_every_output_has_each_transmission_once(tmp_path):
    outputs = ["--csv", "x.csv", "--annotate", "new", "--heading", 90]
    found = [json.loads(line) for line in scan("x.npy", *FLAGS, "--json", *outputs).stdout.splitlines()]
    rows = csv.DictReader((tmp_path / "x.csv").read_text("utf-8-sig").splitlines())
    copy = validated("new.sigmf-meta")
    for sent, each, row, note in zip(SENT, found, rows, copy.get_annotations(), strict=True):
        assert each["bearing_deg"] == float(row["bearing_deg"])
        assert each["bearing_deg"] == pytest.approx((sent.aoa_deg + 90) % 360, abs=1)
        assert note["spatial:signal_bearing"]["azimuth"] == pytest.approx(sent.aoa_deg % 360, abs=1)
        assert note["core:sample_start"] / RATE == pytest.approx(sent.start_s, abs=0.02)
        assert note["core:sample_count"] / RATE == pytest.approx(sent.end_s - sent.start_s, abs=0.04)
        assert note["core:freq_lower_edge"] < CENTRE + sent.offset_hz < note["core:freq_upper_edge"]
    assert "core:datetime" not in copy.get_captures()[0]
    reopened = open_recording(tmp_path / "new.sigmf-meta")
    assert (reopened.frequency_hz, reopened.settings, reopened.notes) == (CENTRE, {"heading_deg": 90}, ())
    np.testing.assert_array_equal(reopened.read(0, RATE), np.load("x.npy"))


def test_the_table_fits_and_earlier_outputs_are_replaced(tmp_path):
    for _ in range(2):
        lines = scan("x.npy", *FLAGS, "--plot", "x.png", "--csv", "x.csv").stdout.splitlines()
    assert max(map(len, lines)) <= 80
    assert [float(line.split()[0]) for line in lines[1:3]] == pytest.approx([433.88, 433.97], abs=0.002)
    assert lines[3:] == ["2 transmissions in 1.00 s."]
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_band_says_so_and_still_tells_of_clipping(tmp_path):
    np.save("x.npy", band([]).view(np.float32).clip(-0.7, 0.7).view(np.complex64))
    result = scan("x.npy", *FLAGS, "--csv", "x.csv", "--plot", "x.svg")
    assert result.stdout == "No transmissions in 1.00 s.\n"
    assert "clipping" in result.stderr
    assert len((tmp_path / "x.csv").read_text().splitlines()) == 1


def test_a_frozen_file_is_not_called_quiet():
    frozen = np.tile(band([])[:1024], (128, 1))
    np.save("x.npy", np.concatenate([frozen, band([])]))
    assert "131072 of 331072 snapshots were not scanned" in scan("x.npy", *FLAGS).stderr
    np.save("x.npy", frozen)
    with pytest.raises(ValueError, match="nothing could be scanned"):
        scan("x.npy", *FLAGS)


def test_annotations_count_stored_samples_and_keep_what_was_there(tmp_path):
    samples = band()
    captures = [
        {"core:sample_start": 0, "core:global_index": 0},
        {"core:sample_start": 90_000, "spatial:calibration": {"caltype": "other"}},
        {"core:sample_start": 100_000, "core:global_index": 5 * RATE},
    ]
    old = {"core:sample_start": 50_000, "core:sample_count": 9, "core:label": "mine"}
    save_sigmf("old", samples, captures, [old])
    before = (tmp_path / "old.sigmf-meta").read_bytes()
    with pytest.raises(ValueError, match="is an input"):
        scan("old.sigmf-meta", *FLAGS, "--annotate", "old", "--overwrite")
    for extra in ([], ["--overwrite"]):
        scan("old.sigmf-meta", *FLAGS, "--annotate", "new.sigmf-meta", *extra)
    with pytest.raises(ValueError, match="give --overwrite"):
        scan("old.sigmf-meta", *FLAGS, "--annotate", "new")
    copy = validated("new.sigmf-meta")
    first, kept, second = copy.get_annotations()
    assert (kept, copy.get_global_field("core:author")) == (old, "Ada")
    starts = [each["core:sample_start"] / RATE for each in (first, second)]
    assert starts == pytest.approx([0.1, 0.6], abs=0.02)
    assert (tmp_path / "new.sigmf-data").read_bytes() == samples.tobytes()
    assert (tmp_path / "old.sigmf-meta").read_bytes() == before


def test_a_recording_for_each_channel_becomes_a_collection(tmp_path):
    samples = band()
    for channel in range(5):
        save_sigmf(f"ch{channel}", samples[:, [channel]], [])
    scan(*(f"ch{channel}.sigmf-meta" for channel in range(5)), *FLAGS, "--annotate", "new")
    reopened = open_recording(tmp_path / "new.sigmf-collection")
    assert reopened.notes == ()
    np.testing.assert_array_equal(reopened.read(0, RATE), samples)
    assert len(validated("new-4.sigmf-meta").get_annotations()) == 2


@pytest.mark.parametrize("conjugate", [False, True])
def test_the_spectrogram_keeps_a_tone_in_place_as_it_shrinks(conjugate):
    time = np.arange(2**21) / RATE
    tone = np.exp(2j * np.pi * 25e3 * time) * np.where(time > 8, 1, 1e-3)
    recording = Recording(len(tone), 1, lambda start, count: tone[start : start + count, None], RATE)
    spectrogram = Spectrogram(RATE, StreamSettings(conjugate=conjugate))
    for block in recording.blocks("file", 65_536):
        spectrogram.add(block, block.index / RATE)
    power = spectrogram.power_db()
    row = power.max(axis=1).argmax()
    assert spectrogram.offsets_hz[row] == pytest.approx(-25e3 if conjugate else 25e3)
    assert np.argmax(power[row].filled(0) > power.max() - 6) * spectrogram.column_s == pytest.approx(
        8, abs=0.03
    )


def test_the_simulated_band_is_what_a_scan_finds():
    np.save("x.npy", band_scene.simulator(1).read(band_scene.RATE_HZ))
    flags = ["--radius-m", band_scene.RADIUS_M, "--rate", band_scene.RATE_HZ]
    lines = scan("x.npy", *flags, "--frequency-hz", band_scene.CENTRE_HZ, "--json").stdout.splitlines()
    sent = sorted(each.aoa_deg for each in band_scene.TRANSMITTERS.values() if each.start_s < 1)
    assert sorted(json.loads(line)["aoa_deg"] for line in lines) == pytest.approx(sent, abs=1)
    with pytest.raises(ValueError, match="leave out --aoa-deg"):
        CliRunner().invoke(app, ["simulate", "--scene", "band", "--aoa", "3"], catch_exceptions=False)
