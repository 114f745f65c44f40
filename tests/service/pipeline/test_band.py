"""Estimating across a band: the setting, the pipeline, the command and the service."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from clients.cli.app import app
from clients.sender import Sender
from service.block import Block
from service.errors import Rejected
from service.pipeline.stream import Stream
from service.settings import StreamSettings

RATE, LINE = 16_000, {"spacing_m": 0.04, "speed": 343}
CALIBRATION = {"version": 1, "channels": [{"channel": k, "gain_db": 0, "phase_deg": 0} for k in range(4)]}


def sound(angle_deg, samples=RATE, carrier_hz=0):
    """White noise that reaches each of four sensors later than the last. With a carrier, it is complex."""
    rng = np.random.default_rng(0)
    delays = 0.04 * np.arange(4) * np.sin(np.radians(angle_deg)) / 343
    phases = np.exp(-2j * np.pi * np.outer(carrier_hz + np.fft.fftfreq(samples, 1 / RATE), delays))
    x = np.fft.ifft(np.fft.fft(rng.standard_normal((samples, 1)), axis=0) * phases, axis=0)
    x += 0.2 * rng.standard_normal((samples, 8)).view(complex)
    return x.astype(np.complex64) if carrier_hz else x.real.astype(np.float32)


def estimate(path, samples, *flags):
    np.save(path / "x.npy", samples)
    line = ["--spacing-m", "4cm", "--speed", "343", "--rate", "16k", "--json"]
    done = CliRunner().invoke(app, ["estimate", str(path / "x.npy"), *line, *flags], catch_exceptions=False)
    return [json.loads(each) for each in done.stdout.splitlines()], done.stderr


@pytest.mark.parametrize("given", ["300,4k", "0.3 kHz, 4 kHz", [300, "4k"]])
def test_a_band_takes_units(given):
    assert StreamSettings(band_hz=given).band_hz == (300, 4000)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"band_hz": "4k,300"}, "lower frequency first"),
        ({"band_hz": "300"}, "two frequencies"),
        ({"bandwidth_hz": 200}, "unset bandwidth_hz"),
        ({"scan": True}, "unset scan"),
        ({"radius": 0.4}, "give radius_m"),
        ({"calibration": CALIBRATION}, "unset calibration"),
        ({"method": "mt-music"}, "use mt-gqmle"),
    ],
)
def test_what_contradicts_a_band_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        StreamSettings(**{"band_hz": "300,4k"} | settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "size in metres"),
        ({"spacing_m": 0.04}, "set --speed"),
        (LINE | {"calibration": CALIBRATION}, "calibration unset"),
        (LINE | {"band_hz": "300,9k"}, "Nyquist"),
    ],
)
def test_sound_that_cannot_have_its_band_is_refused(settings, cause):
    with pytest.raises(Rejected, match=cause):
        Stream("a", StreamSettings(**settings)).push(Block("a", sound(0, 100), 0, None, RATE))


def test_complex_samples_are_taken_at_each_frequency_and_claim_their_memory():
    claims, x = [], sound(-35, carrier_hz=2500)
    stream = Stream("a", StreamSettings(**LINE, band_hz="-1k,1.5k", window="10s"), claims.append)
    stream.push(Block("a", x, 0, None, RATE, 2500))
    measurement = stream.measure()
    assert measurement.result.aoa_deg == pytest.approx(-35, abs=0.5)
    assert measurement.frequency_hz == 2750
    assert claims[0] > 3 * 10 * x.nbytes


def test_sound_needs_no_frequency(tmp_path):
    (result,), notes = estimate(tmp_path, sound(25), "--channels", "3-0", "--heading", "100")
    assert result["bearing_deg"] == pytest.approx(75, abs=0.5)
    assert result["snapshots"] == RATE
    assert "from 360 to 4300 Hz" in notes


def test_a_file_too_long_for_one_estimate_says_what_was_used(tmp_path, monkeypatch):
    monkeypatch.setattr("clients.cli.offline._MOST_BAND_COPIES", 0.02)
    x = np.concatenate([sound(25, 2 * RATE), sound(-10, 2 * RATE)])
    (result,), notes = estimate(tmp_path, x)
    assert f"first {result['snapshots'] / RATE:.3g} s of 4 s" in notes
    results, notes = estimate(tmp_path, x, "--window", "2s", "--band-hz", "500,3k")
    assert [each["aoa_deg"] for each in results] == pytest.approx([25, -10], abs=0.5)
    assert not notes


def test_the_service_chooses_a_band_and_takes_another(serve, until):
    with serve("--spacing-m", 0.04, "--speed", 343) as service:
        client = service.client
        with Sender(service.zmq, "mics", sample_rate_hz=RATE) as sender:
            for band_hz, angle_deg in (([360, 4300], 25), ([500, 3000], -10)):
                sender.send(sound(angle_deg))
                found = until(lambda: client.aoa("mics"), lambda each: each["end_index"] == sender.index)
                assert found["aoa_deg"] == pytest.approx(angle_deg, abs=0.5)
                status = client.stream("mics")
                assert (status["band_hz"], status["window"]) == (band_hz, 2 * RATE)
                client.change("mics", band_hz="500,3k")
