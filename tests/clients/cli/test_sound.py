"""Sound in files, and microphone boards by name."""

import json

import numpy as np
import pytest
from scipy.io import wavfile
from typer.testing import CliRunner

from clients.cli.app import app
from service.settings import load_settings


def estimate(*arguments):
    return CliRunner().invoke(app, ["estimate", *map(str, arguments)], catch_exceptions=False)


def test_all_that_is_lacking_is_asked_for_at_once(tmp_path):
    x = np.random.default_rng(0).normal(size=(8000, 3)).astype(np.float32)
    np.save(tmp_path / "a.npy", x)
    wavfile.write(tmp_path / "a.wav", 16_000, x)
    with pytest.raises(ValueError, match=r"--radius-m.*--array.*--sample-rate-hz.*--speed"):
        estimate(tmp_path / "a.npy")
    with pytest.raises(ValueError, match="--radius-m") as refusal:
        estimate(tmp_path / "a.wav")
    assert "--speed" not in str(refusal.value)
    with pytest.raises(ValueError, match=r"3 channels, and the array needs 6.*firmware"):
        estimate(tmp_path / "a.wav", "--array", "respeaker-usb")


def test_a_real_board_needs_only_its_name_or_its_size(real_data, kernels):
    """It has the four microphones alone. Its talker is at 180°, in a frame that is turned by 135°."""
    path = real_data / "respeaker/one-talker.wav"
    assert json.loads(estimate(path, "--array", "respeaker-usb", "--json").stdout)[
        "aoa_deg"
    ] == pytest.approx(45, abs=6)
    by_size, with_speed = (
        estimate(path, "--radius-m", 0.032, "--json", *more) for more in ([], ["--speed", 343])
    )
    assert by_size.stdout == with_speed.stdout and "sound in air" in by_size.stderr
    assert "sound in air" not in with_speed.stderr


def test_a_board_is_its_settings_and_yields_to_those_beside_it():
    board = load_settings({"array": "UMA-8", "speed": 340}, environ={}).defaults
    assert (board.array, board.channels, board.speed) == ("planar", tuple(range(7)), 340)
    changed = load_settings({"radius_m": 0.2}, environ={}).defaults.updated({"array": "uma-16"})
    assert (changed.radius_m, len(changed.positions_m), changed.speed) == (None, 16, 343)
    assert load_settings({"audio": True, "radius_m": 0.04}, environ={}).for_stream("audio").speed == 343
