"""mtdoa calibrate on antennas that couple, and the streams that use its file."""

import json
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from typer.testing import CliRunner

from benchmarks.antennas.computed import CENTRE_HZ, Antennas
from benchmarks.antennas.tables import rms
from clients.cli.app import app
from clients.files.sigmf_writer import SigmfWriter
from clients.sender import Sender
from service.block import Block

TWELVE, TRANSMITTER = list(range(-180, 180, 30)), (48.0, 11.0)
ARRAY = ["--radius-m", 0.35 * 299_792_458 / CENTRE_HZ]
TUNED = [*ARRAY, "--frequency-hz", CENTRE_HZ]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def car():
    antennas = Antennas("car-uhf")
    antennas.recable(any_length=True)
    return antennas


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def refusal(*arguments):
    done = run(*arguments)
    assert done.exit_code
    return f"{done.exception} {done.output}"


def from_files(car, *more, angles=TWELVE, ratio=1.0, receivers=lambda x: x):
    for angle in angles:
        np.save(f"at{angle}.npy", receivers(car.hear(car.wave(angle, ratio=ratio))))
    files, told = [f"at{angle}.npy" for angle in angles], ",".join(map(str, angles))
    done = run("calibrate", *files, f"--aoa-deg={told}", *ARRAY, "--frequency-hz", ratio * CENTRE_HZ, *more)
    assert done.exit_code == 0, done.exception
    return done.stdout


def errors(car, *more, receivers=lambda x: x):
    """Of `estimate` with the file, at other angles. Each must be held, and not warned of."""
    truths = np.arange(-166, 180, 28)
    np.save("x.npy", receivers(np.concatenate([car.hear(car.wave(each)) for each in truths])))
    done = run(
        "estimate", "x.npy", *TUNED, "--calibration", "calibration.json", "--window", 3000, "--json", *more
    )
    lines = list(map(json.loads, done.stdout.splitlines()))
    for line, truth in zip(lines, truths, strict=True):
        assert line["ci95_total_deg"][0] <= truth <= line["ci95_total_deg"][1] and not line["warnings"]
    return rms([line["aoa_deg"] - truth for line, truth in zip(lines, truths, strict=True)])


def moving(car, is_drive):
    """Blocks of a steady turn, or of a drive round a ring road with the transmitter to one side."""
    for k in range(180):
        headings, place, bearing = 2 * (k + np.arange(600) / 600), {}, 75.0
        if is_drive:
            road = Geodesic.WGS84.Direct(48.004, 11.0, headings[0] - 90, 200)
            place = {"latitude_deg": road["lat2"], "longitude_deg": road["lon2"]}
            bearing = Geodesic.WGS84.Inverse(road["lat2"], road["lon2"], *TRANSMITTER)["azi1"]
        echo = car.wave(car.angle()) * 0.18 * np.exp(2j * np.pi * car.rng.random())
        wave = car.wave(car.angle()) if k % 7 == 3 else car.wave(bearing - headings) + echo
        pose = {"heading_deg": float(headings[0]), **place}
        yield Block("car", car.hear(wave, snapshots=600), 600 * k, None, 6000, CENTRE_HZ, **pose)


def test_twelve_files_give_a_matrix_its_errors_and_a_plot(car):
    said = from_files(car, "--plot", "errors.svg")
    assert "with no calibration" in said and "with a full matrix, which is chosen" in said
    assert "Warning" not in said and "True angle" in Path("errors.svg").read_text()
    assert json.loads(Path("calibration.json").read_text())["version"] == 2
    assert errors(car) < 0.5


def test_receivers_with_unequal_gains_bring_no_second_source(car):
    def receivers(x):
        return x * [1, 3, 0.5, 1, 2]

    from_files(car, receivers=receivers)
    assert errors(car, "--sources", "auto", receivers=receivers) < 0.5
    lines = run(
        "estimate",
        "x.npy",
        *TUNED,
        "--calibration",
        "calibration.json",
        "--window",
        3000,
        "--json",
        "--sources",
        "auto",
    )
    assert {len(json.loads(line)["sources"]) for line in lines.stdout.splitlines()} == {1}


@pytest.mark.parametrize(
    "where", [["--bearing-deg", 75], ["--transmitter", "48 N,11 E"]], ids=["turn", "drive"]
)
def test_a_recorded_turn_or_drive(car, where):
    with SigmfWriter(Path("moving")) as writer:
        for block in moving(car, where[0] == "--transmitter"):
            writer.write(block)
    done = run("calibrate", "moving.sigmf-meta", *where, *ARRAY, "--plot", "errors.png")
    assert "faint or wild" in done.stdout, done.exception
    assert errors(car) < 0.8


def test_a_live_turn(car, start_mtdoa, tmp_path, until):
    address, out = f"ipc://{tmp_path}/in", tmp_path / "calibration.json"
    process = start_mtdoa(
        "calibrate", "--bearing-deg", 75, *ARRAY, "--zmq", address, "--seconds", 3, "--out", out
    )
    blocks = list(moving(car, is_drive=False))
    with Sender(address, frequency_hz=CENTRE_HZ) as sender:
        for block in blocks:
            sender.send(block.samples, heading_deg=block.heading_deg)
    assert process.wait(60) == 0
    assert errors(car) < 0.8


def test_mirrored_cables_are_mended_by_the_file_or_by_the_flag_that_is_printed(car):
    def mirrored(x):
        return x[:, [0, 4, 3, 2, 1]]

    assert "--channels 0,4,3,2,1" in from_files(car, receivers=mirrored)
    assert errors(car, receivers=mirrored) < 0.5
    assert errors(car, "--channels", "0,4,3,2,1", receivers=mirrored) < 0.5
    assert "Warning" not in from_files(car, "--channels", "0,4,3,2,1", receivers=mirrored)


def test_one_angle_says_what_it_cannot_know(car):
    assert "cannot show how the antennas couple" in from_files(car, "--plot", "errors.png", angles=[30])
    assert errors(car) < 2


def test_a_gap_in_the_angles_is_named(car):
    assert "No angle from 90° to -90°" in from_files(car, angles=[-90, -45, 0, 45, 90])


def test_a_scan_between_the_frequencies_of_one_file(car):
    for ratio in (0.95, 0.9, 1.05, 0.95):
        from_files(car, "--add", ratio=ratio)
    assert len(json.loads(Path("calibration.json").read_text())["other_frequencies"]) == 2
    truths, time = np.arange(-150, 180, 60), np.arange(100_000)[:, None] / 200e3
    carriers = (np.exp(2j * np.pi * 400 * truth * time) * car.wave(truth) for truth in truths)
    np.save("band.npy", car.hear(snapshots=len(time)) + 0.5 * (abs(time - 0.25) < 0.15) * sum(carriers))
    done = run("scan", "band.npy", *TUNED, "--rate", 200e3, "--calibration", "calibration.json", "--json")
    rows = sorted(map(json.loads, done.stdout.splitlines()), key=lambda row: row["offset_hz"])
    assert rms([row["aoa_deg"] - truth for row, truth in zip(rows, truths, strict=True)]) < 1
    assert not any(row["warnings"] for row in rows)


def test_a_service_uses_the_file_and_shows_its_age(car, serve, until):
    from_files(car)
    with serve(*TUNED, "--calibration", Path("calibration.json").absolute(), "--window", 3000) as service:
        with Sender(service.zmq, "car") as sender:
            sender.send(car.hear(car.wave(47)))
        until(lambda: service.client.streams())
        estimate = until(lambda: service.client.aoa("car"), lambda found: found["end_index"] == 3000)
        assert estimate["aoa_deg"] == pytest.approx(47, abs=0.5)
        assert 0 < service.client.streams()[0]["calibration_age_s"] < 600


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "one of --aoa-deg, --bearing-deg and --transmitter"),
        (["--aoa-deg", "0,30"], "2 angles for 1 files"),
        (["--aoa-deg", "north"], "give a number"),
        (["--bearing-deg", 10], "no heading"),
        (["--transmitter", "48.5"], "a latitude and a longitude"),
        (["--transmitter", "100,11"], "latitude within"),
    ],
)
def test_what_is_missing_is_named(car, flags, cause):
    np.save("x.npy", car.hear(car.wave(0)))
    assert cause in " ".join(refusal("calibrate", "x.npy", *TUNED, *flags).replace("│", "").split())
    assert not Path("calibration.json").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--radius", 0.5], "another shape or size"),
        ([], "another shape"),
        (["--channels", "0-3", "--radius", 0.35], "needs them all"),
    ],
)
def test_a_matrix_is_refused_for_another_array(car, flags, cause):
    from_files(car)
    assert cause in refusal("estimate", "at0.npy", "--calibration", "calibration.json", *flags)
