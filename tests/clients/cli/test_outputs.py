"""No command writes over an input, or over a file that is not its own."""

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
    for name in ("theirs.csv", "theirs.png", "theirs.key_secret", "timing.md"):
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
        ("calibrate x.npy --aoa 20 --overwrite --out x.npy", "is an input"),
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
