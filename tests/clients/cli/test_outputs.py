"""No command writes over an input, or over a file that is not its own."""

import contextlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from clients.cli.app import app
from clients.cli.outputs import Kind, Outputs

RELEASED = Path(__file__).parents[2] / "released" / "0.1.0"


def run(command):
    return CliRunner().invoke(app, command.split())


@contextlib.contextmanager
def redirected(descriptor, name, mode):
    """As a shell's <, > or >> does."""
    before = os.dup(descriptor)
    try:
        with Path(name).open(mode) as file:
            os.dup2(file.fileno(), descriptor)
            yield
    finally:
        os.dup2(before, descriptor)
        os.close(before)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, plane_wave):
    monkeypatch.chdir(tmp_path)
    for name in ("calibration.json", "recording.sigmf-meta", "recording.sigmf-data"):
        shutil.copyfile(RELEASED / name, name)
    np.save("x.npy", plane_wave(20))
    np.save("silent.npy", np.zeros((100, 4), complex))
    Path("soft.csv").symlink_to("x.npy")
    Path("hard.csv").hardlink_to("x.npy")
    Path("a.toml").write_text('calibration = "calibration.json"')
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("senders").mkdir()
    for name in ("senders/car.key", "theirs.csv", "theirs.png", "theirs.key_secret", "timing.md"):
        Path(name).write_text("1,2\n")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("estimate x.npy --overwrite --csv soft.csv", "is an input"),
        ("estimate x.npy --overwrite --csv hard.csv", "is an input"),
        ("estimate recording.sigmf-meta --overwrite --csv recording.sigmf-data", "is an input"),
        ("estimate recording --overwrite --csv recording.sigmf-meta", "is an input"),
        ("estimate x.npy --overwrite --config a.toml --csv a.toml", "is an input"),
        ("estimate x.npy --overwrite --config a.toml --csv calibration.json", "is an input"),
        ("estimate x.npy --overwrite --calibration calibration.json --csv calibration.json", "is an input"),
        ("estimate x.npy --overwrite --config ~/a.toml --csv a.toml", "is an input"),
        ("calibrate x.npy --aoa 20 --overwrite --out x.npy", "is an input"),
        (
            "calibrate --aoa 20 --zmq tcp://127.0.0.1:* --curve-key k "
            "--curve-clients senders --overwrite -o senders/car.key",
            "is an input",
        ),
        ("estimate x.npy --csv theirs.csv", "--overwrite"),
        ("estimate x.npy --csv calibration.json", "--overwrite"),
        ("estimate x.npy --plot theirs", "--overwrite"),
        ("calibrate x.npy --aoa 20 --out theirs.csv", "--overwrite"),
        ("record recording --zmq tcp://127.0.0.1:*", "--overwrite"),
        ("keys theirs", "--overwrite"),
        ("study --quick --out .", "--overwrite"),
        ("estimate x.npy --csv a.png --plot a.png", "two outputs"),
        ("estimate x.npy --csv nowhere/a.csv", "folder that exists"),
        ("estimate silent.npy --window 64 --overwrite --csv theirs.csv --plot theirs.png", "no window"),
    ],
)
def test_a_refused_or_failed_run_changes_nothing(command, cause):
    before = contents()
    assert cause in str(run(command).exception)
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "descriptor", "name", "cause"),
    [
        ("locate - --overwrite --kml theirs.csv", 0, "theirs.csv", "is an input"),
        ("locate - --overwrite --geojson hard.csv", 0, "x.npy", "is an input"),
        ("locate theirs.csv", 1, "theirs.csv", "goes to an input"),
        ("estimate soft.csv --format npy", 1, "hard.csv", "goes to an input"),
        ("estimate x.npy --config a.toml", 1, "calibration.json", "goes to an input"),
        (
            "replay recording --zmq tcp://127.0.0.1:* --bind --timeout 0.1",
            1,
            "recording.sigmf-data",
            "an input",
        ),
        ("simulate --config a.toml --zmq tcp://127.0.0.1:* --bind --timeout 0.1", 1, "a.toml", "an input"),
        ("estimate x.npy --overwrite --csv theirs.csv", 2, "theirs.csv", "standard error too"),
    ],
)
def test_nor_does_one_that_is_reached_through_a_standard_stream(command, descriptor, name, cause):
    before = contents()
    with redirected(descriptor, name, "ab" if descriptor else "rb"):
        result = run(command)
    assert cause in str(result.exception)
    assert contents() == before


@pytest.mark.parametrize("name", ["a.csv", "/dev/stdout"])
def test_an_output_that_is_standard_output_too_holds_only_itself(name):
    with redirected(1, "a.csv", "wb"):
        result = run(f"estimate x.npy --window 1000 --json --csv {name}")
    assert (result.stdout, result.stderr.count('"aoa_deg"') > 1) == ("", True)
    assert len(Path("a.csv").read_text("utf-8").splitlines()) == 3


@pytest.mark.parametrize("name", ["a.csv", "a.png", "a.svg", "a.pdf"])
def test_our_own_output_and_an_empty_file_are_replaced(name):
    Path(name).touch()
    command, seen = f"estimate x.npy --{'csv' if 'csv' in name else 'plot'} {name}", set()
    for window in (1000, 2000):
        assert run(f"{command} --window {window}").exit_code == 0
        seen.add(Path(name).read_bytes())
    assert len(seen - {b""}) == 2 and not list(Path().glob("mtdoa-*"))


def test_a_released_calibration_is_renewed_through_a_link_though_the_settings_name_it():
    Path("link.json").symlink_to("calibration.json")
    assert run("calibrate x.npy --aoa 20 --config a.toml --out link.json").exit_code == 0
    assert Path("link.json").is_symlink() and '"aoa_deg": 20' in Path("calibration.json").read_text()


def test_overwrite_replaces_a_key_pair_and_keeps_the_secret_private():
    assert run("keys theirs --overwrite").exit_code == 0
    assert "secret-key" in Path("theirs.key_secret").read_text() and Path("theirs.key").exists()
    assert Path("theirs.key_secret").stat().st_mode & 0o077 == 0


def test_a_failed_recording_is_kept_beside_the_earlier_one(capsys):
    with pytest.raises(OSError, match="full"), Outputs(lambda path: False, True) as outputs:
        (draft := outputs.claim(Kind("recording"), Path("theirs.csv"))).write_text("new")
        raise OSError("the disk is full")
    assert (Path("theirs.csv").read_text(), draft.read_text()) == ("1,2\n", "new")
    assert str(draft.parent) in capsys.readouterr().err
