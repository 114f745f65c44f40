"""The simulated drive, against geodesy and the estimator."""

import contextlib
import json
from itertools import pairwise

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from msgspec.structs import replace
from typer.testing import CliRunner

import dsp
from clients.cli import demo_hunt, hunt_scene
from clients.cli.app import app
from clients.cli.hunt_scene import RATE_HZ, TRANSMITTER, Drive
from clients.rest import Client
from clients.sender import Sender
from service.server import Server
from service.settings import load_settings


def wrapped(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


@pytest.mark.parametrize("transmitter", [TRANSMITTER, (85.0, 180.0)])
def test_the_car_goes_where_it_points_and_turns_as_a_car_can(transmitter):
    drive, step_s = Drive(1, transmitter), 0.25
    poses = np.array([drive.truth(time_s) for time_s in np.arange(0, 140, step_s)])  # Over a lap.
    steps = [Geodesic.WGS84.Inverse(*a[:2], *b[:2]) for a, b in pairwise(poses)]
    turns = wrapped(np.diff(poses[:, 2]))
    assert abs(wrapped([step["azi1"] for step in steps] - poses[:-1, 2] - turns / 2)).max() < 0.5
    assert (turns.min() / step_s, turns.max() / step_s) == pytest.approx((-30, 30), abs=0.1)
    assert all(7 < step["s12"] / step_s < 21 for step in steps)
    bearings = [Geodesic.WGS84.Inverse(*pose[:2], *transmitter)["azi1"] for pose in poses]
    assert abs(wrapped(poses[:, 3] - bearings)).max() < 1e-6


def test_most_bearings_are_true_some_are_echoes_and_the_key_makes_silences(kernels):
    drive, count, errors = Drive(2), RATE_HZ // 10, []
    for step in range(300):
        block, middle_s = drive.read(count), (step + 0.5) / 10
        result, (_, _, heading, bearing) = dsp.estimate(block.samples, drive.array), drive.truth(middle_s)
        assert (block.latitude_deg, block.longitude_deg, block.heading_deg) == drive.truth(step / 10)[:3]
        assert result.detected == (middle_s % hunt_scene.PERIOD_S < hunt_scene.ON_S)
        errors += [abs(wrapped(result.aoa_deg + heading - bearing))] * result.detected
    assert np.median(errors) < 1.5
    assert 0.02 < np.mean(np.array(errors) > 10) < 0.3


def test_the_drive_over_a_socket_gives_a_fix_on_the_transmitter(kernels, until):
    given = {"http": "0", "zmq": "tcp://127.0.0.1:*", "history": False, "interval": 0.01}
    with contextlib.ExitStack() as stack:
        server = Server(load_settings(given | demo_hunt.SETTINGS, environ={}))
        stack.callback(server.stop)
        until(server.ready)
        client, drive = stack.enter_context(Client(server.url)), Drive(1)
        sender = stack.enter_context(Sender(server.reports()[0].address, "car"))
        for _ in range(50):
            for _ in range(5):
                block = drive.read(RATE_HZ // 10)
                sender.send_block(replace(block, time_ns=10**18 + block.index * 10**9 // RATE_HZ))
            until(lambda: client.aoa("car")["end_index"] == sender.index)
        # A fix is renewed only now and then, so wait for one that has the first 23 s of the drive.
        fix = until(lambda: client.fixes()[0], lambda fix: fix["time"] > "2001-09-09T01:47:03")
    assert abs(hunt_scene.offset_m(fix["latitude_deg"], fix["longitude_deg"])) < 10
    assert fix["ellipse95"]["major_m"] < 40  # The antennas couple, so each bearing is good to about 2°.


@pytest.mark.parametrize("command", ["estimate --window 0.5s", "scan"])
def test_a_recorded_drive_gives_a_fix_on_the_transmitter(kernels, tmp_path, monkeypatch, command):
    def run(line):
        return CliRunner().invoke(app, line, catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    run("simulate --scene hunt --seconds 20 --seed 1 --block 2000 --out drive")
    if "estimate" in command:
        assert "give --window" in run("estimate drive --radius-m 0.24").stderr
    run(f"{command} drive --radius-m 0.24 --csv drive.csv")
    fixes = map(json.loads, run("locate drive.csv --json").stdout.splitlines())
    fix = max(fixes, key=lambda each: each["bearings_used"])
    assert (
        abs(hunt_scene.offset_m(fix["latitude_deg"], fix["longitude_deg"])) < fix["ellipse95"]["major_m"] < 60
    )
    assert fix["stations"] == ["drive.csv"]


@pytest.mark.parametrize(("orientation_deg", "verdict"), [(60, "inside"), (120, "OUTSIDE")])
def test_the_demo_says_whether_the_ellipse_holds_the_truth(orientation_deg, verdict):
    end = Geodesic.WGS84.Direct(*TRANSMITTER, 60, 30)
    fix = {
        "latitude_deg": end["lat2"],
        "longitude_deg": end["lon2"],
        "ellipse95": {"major_m": 40, "minor_m": 10, "orientation_deg": orientation_deg},
        "bearings_used": 9,
        "bearings_rejected": 2,
    }
    assert f"true error 30.0 m, {verdict}" in demo_hunt.describe([fix])
