"""Headings and positions, into a recording and out again."""

import contextlib
import json
import subprocess

import numpy as np
import pytest
import sigmf
import zmq
from typer.testing import CliRunner

from clients.cli.app import app
from clients.cli.poses import GpsdPoses
from clients.files import Hints, open_recording
from clients.files.sigmf_writer import SigmfWriter
from clients.sender import Sender
from service.block import Block
from service.wire.native import NativeDecoder
from tests.service.ingest.gpsd_server import NO_FIX, GpsdServer, tpv
from tests.service.ingest.kraken_servers import SuiteServer

RATE_HZ = 1000


def block(index, heading=None, position=(None, None), count=10):
    samples = np.full((count, 2), 1j * index, np.complex64)
    pose = {"heading_deg": heading, "latitude_deg": position[0], "longitude_deg": position[1]}
    return Block("a", samples, index, sample_rate_hz=RATE_HZ, frequency_hz=1e8, **pose)


def written(folder, blocks):
    with SigmfWriter(folder / "take") as writer:
        for each in blocks:
            writer.write(each)
    return writer.meta_path


def poses(blocks):
    every = ((each.index, each.heading_deg, each.latitude_deg, each.longitude_deg) for each in blocks)
    return [each for each in every if each[1:] != (None,) * 3]


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@contextlib.contextmanager
def receiver():
    """Yield an address, and a function that returns the next block sent there."""
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvtimeo, pull.linger = 20_000, 0
        pull.bind("tcp://127.0.0.1:*")
        yield (
            pull.last_endpoint.decode(),
            lambda: NativeDecoder().decode(list(map(memoryview, pull.recv_multipart())))[0],
        )


SPARSE = [block(0), block(10, 350), block(20, None, (1, 2)), block(30, count=500)]
SPARSE += [block(600, count=400), block(1000, 20, (-3, 179.5), 200), block(1200, None, (4, 5))]


@pytest.mark.parametrize("size", [1, 7, 10**6])
def test_each_pose_comes_back_at_its_snapshot_and_nowhere_else(tmp_path, size):
    recording = open_recording(written(tmp_path, SPARSE))
    blocks = list(recording.blocks("a", size))
    assert poses(blocks) == poses(SPARSE) and not recording.settings
    assert np.array_equal(*(np.concatenate([each.samples for each in both]) for both in (blocks, SPARSE)))


def test_other_programs_find_the_pose_in_every_capture_of_a_valid_file(tmp_path):
    with SigmfWriter(tmp_path / "take") as writer:
        for each in SPARSE:
            writer.write(each)
            sigmf.fromfile(writer.meta_path).validate()
    handle = sigmf.fromfile(writer.meta_path)
    handle.validate()
    after_gap = handle.get_capture_info(600)
    assert (after_gap["core:global_index"], after_gap["spatial:aperture_azimuth"]) == (600, 350)
    assert after_gap["core:geolocation"] == {"type": "Point", "coordinates": [2, 1]}
    assert {each["core:frequency"] for each in handle.get_captures()} == {1e8}
    for capture in handle.get_captures():  # Also the first, which came before any heading.
        assert capture["spatial:element_geometry"] == [{"unknown": True}] * 2


def test_a_geometry_that_the_user_adds_is_not_hidden_by_the_unknown_one(tmp_path):
    meta = json.loads((path := written(tmp_path, SPARSE)).read_text())
    assert not open_recording(path).notes
    meta["global"]["spatial:element_geometry"] = [{"point": [0, 0, 0]}, {"point": [0, 0.2, 0]}]
    path.write_text(json.dumps(meta))
    assert open_recording(path).settings == {"spacing_m": 0.2}


def test_a_pose_on_every_block_is_thinned_to_a_line_that_follows_it(tmp_path):
    """A halt, a turn through north, a halt, a jump and a halt."""
    index = np.arange(0, 20_000, 2)
    heading = np.interp(index, [5000, 10_000, 15_000, 15_002], [300, 450, 450, 530])
    latitude = np.interp(index, [3000, 8000], [50, 50.001])
    sent = zip(index.tolist(), heading.tolist(), latitude.tolist(), strict=True)
    path = written(tmp_path, (block(at, turn, (north, 7), 2) for at, turn, north in sent))
    recording = open_recording(path)
    at, turn, north, _ = np.array(poses(recording.blocks("a", 999)), float).T
    assert len(at) < 80 and len(recording.segments) == 1
    assert np.interp(index, at, np.unwrap(turn, period=360)) == pytest.approx(heading, abs=0.8)
    assert np.interp(index, at, north) == pytest.approx(latitude, abs=6e-6)


def test_a_pose_that_stands_is_a_setting_unless_it_came_late(tmp_path):
    recording = open_recording(
        written(tmp_path, [block(0, 10), block(10, 10, (1, 2)), block(20, 10, (1, 2))])
    )
    assert recording.settings == {"heading_deg": 10}
    assert poses(recording.blocks("a", 100)) == [(10, None, 1, 2), (20, None, 1, 2)]


def foreign(folder, captures, name="other", **top):
    np.zeros((100, 2), np.complex64).tofile(folder / f"{name}.sigmf-data")
    meta = {"global": {"core:datatype": "cf32_le", "core:num_channels": 2, **top}, "captures": captures}
    (path := folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
    return path


def point(*coordinates):
    return {"core:geolocation": {"type": "Point", "coordinates": coordinates}}


def test_other_programs_poses_are_read_and_bad_ones_are_noted(tmp_path):
    captures = [
        {"core:sample_start": 0, "spatial:aperture_bearing": {"azimuth": -10}, **point(2, 1, 300)},
        {"core:sample_start": 10, "spatial:calibration": {"caltype": "tone"}, **point(9, 9)},
        {"core:sample_start": 30, "spatial:aperture_azimuth": 5, **point(51, 120)},
        {"core:sample_start": 40, "core:geolocation": "home"},
        {"core:sample_start": 50, **point(4, 3)},
    ]
    recording = open_recording(path := foreign(tmp_path, captures, **point(8, 8)))
    assert poses(recording.blocks("a", 100)) == [(0, 350, 1, 2), (30, 5, None, None), (50, None, 3, 4)]
    assert "core:geolocation" in recording.notes[-1]
    assert open_recording(path, foreign(tmp_path, captures, "twin", **point(8, 8))).marks == recording.marks
    captures[0]["spatial:aperture_bearing"]["azimuth"] = 77
    differing = open_recording(path, foreign(tmp_path, captures, "twin"))
    assert not differing.marks and "differ in heading or position" in differing.notes[-1]
    fixed = open_recording(foreign(tmp_path, [], **point(8, 7)))
    assert fixed.settings == {"latitude_deg": 7, "longitude_deg": 8}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ((), poses(SPARSE)),
        (
            ("--heading", 5),
            [(0, 5, None, None), (20, None, 1, 2), (1000, None, -3, 179.5), (1200, None, 4, 5)],
        ),
        (
            ("--latitude", 8, "--longitude", 9),
            [(0, None, 8, 9), (10, 350, None, None), (1000, 20, None, None)],
        ),
        (("--no-pose",), []),
    ],
)
def test_replay_sends_the_files_poses_or_the_users(tmp_path, flags, expected):
    with receiver() as (address, receive):
        run("replay", written(tmp_path, SPARSE), "--zmq", address, "--flat-out", "--block", 64, *flags)
        blocks = [receive()]
        while blocks[-1].index + len(blocks[-1].samples) < 1210:
            blocks.append(receive())
    assert poses(blocks) == expected


@pytest.fixture
def drive(tmp_path, plane_wave, kernels):
    """A source at 100°, from an array that faces 80° and then 130°."""
    parts = [(80, 20), (80, 20), (130, -30), (130, -30)]
    blocks = [
        Block("a", plane_wave(angle, 500, seed=at), 500 * at, sample_rate_hz=RATE_HZ, heading_deg=heading)
        for at, (heading, angle) in enumerate(parts)
    ]
    blocks[1:2] = [
        Block("a", blocks[1].samples[:-1], 500),
        Block("a", blocks[1].samples[-1:], 999, heading_deg=80),
    ]
    return written(tmp_path, blocks)


def bearings(*arguments):
    lines = run("estimate", *arguments, "--window", 1000, "--json").stdout.splitlines()
    return [json.loads(each)["bearing_deg"] for each in lines]


def test_estimate_follows_the_files_heading_unless_it_is_given_one(drive):
    assert bearings(drive) == pytest.approx([100, 100], abs=0.5)
    assert bearings(drive, "--heading", 200) == pytest.approx([220, 170], abs=0.5)


def test_scan_gives_each_transmission_the_pose_of_its_time(tmp_path, kernels):
    rng, blocks = np.random.default_rng(0), []
    for at in range(40):
        heading, latitude = (80, 1) if at < 20 else (130, 2)
        steering = np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(100 - heading)))
        tone = np.exp(0.5j * np.pi * np.arange(5000))[:, None] * (5 <= at % 20 < 12)
        samples = (tone * steering + rng.standard_normal((5000, 4, 2)) @ [0.2, 0.2j]).astype(np.complex64)
        pose = {"heading_deg": heading, "latitude_deg": latitude, "longitude_deg": 7}
        blocks.append(Block("a", samples, 5000 * at, sample_rate_hz=50_000, **pose))
    found = list(map(json.loads, run("scan", written(tmp_path, blocks), "--json").stdout.splitlines()))
    assert [each["bearing_deg"] for each in found] == pytest.approx([100, 100], abs=0.5)
    assert [each["latitude_deg"] for each in found] == [1, 2]


def test_news_from_gpsd_cuts_a_block_where_it_fell(until):
    with (
        GpsdServer(tpv(track=40, speed=9)) as gps,
        contextlib.closing(GpsdPoses(("127.0.0.1", gps.port))) as own,
    ):
        long = block(5, count=100 * RATE_HZ)
        pieces = until(lambda: [each for each, _ in own.pieces(long)], poses)
        starts = np.cumsum([5, *(len(each.samples) for each in pieces)]).tolist()
        assert starts == [*(each.index for each in pieces), 5 + len(long.samples)]
        assert poses(pieces)[0][0] > 50 * RATE_HZ and poses(pieces)[0][1:] == (40, 51.5, -0.1)
        steered = until(lambda: poses(each for each, _ in own.pieces(block(0, 7))), lambda got: got[-1][2])
        assert {each[1] for each in steered} <= {7, None}


def test_record_keeps_gpsds_poses_and_marks_a_tunnel(start_mtdoa, tmp_path, until):
    meta = tmp_path / "take.sigmf-meta"
    address = f"ipc://{tmp_path}/in"
    with GpsdServer() as gps:
        legs = [
            (None, '"core:sample_start"'),  # The first block must come before gpsd's first report.
            (tpv(track=40, speed=9), '"position"'),
            (NO_FIX, "pose_lost"),
            (tpv(1, 2, track=9, speed=9), "pose_found"),
        ]
        flags = "--zmq", address, "--gpsd", gps.address, "--heading", 33, "--seconds", 30
        recorder = start_mtdoa("record", meta, *flags)
        with Sender(address, "a", sample_rate_hz=RATE_HZ) as sender:

            def metadata():
                sender.send(block(0).samples)
                return meta.read_text() if meta.exists() else ""

            for gps.report, sign in legs:
                until(metadata, lambda text, sign=sign: sign in text)
        recorder.terminate()
        assert recorder.wait(20) == 0
    recording, whole = open_recording(meta), open_recording(meta, hints=Hints(pose=False))
    stated = [each[1:] for each in poses(recording.blocks("a", 1000))]
    assert list(dict.fromkeys(stated)) == [(33, None, None), (40, 51.5, -0.1), (9, 1, 2)]
    last = recording.segments[-1]
    assert whole.snapshots - recording.snapshots == last.stream_index - last.start > 0
    assert "--no-pose" in recording.notes[0] and not whole.marks


def test_the_bridge_sends_gpsds_poses_and_nothing_in_a_tunnel(start_mtdoa, until):
    with GpsdServer(tpv(track=40, speed=9)) as gps, SuiteServer() as radio, receiver() as (address, receive):
        flags = "--protocol", "suite", "--zmq", address, "--gpsd", gps.address, "--seconds", 30
        bridge = start_mtdoa("bridge", "kraken", radio.address, *flags, stderr=subprocess.PIPE)
        last = until(receive, lambda got: got.heading_deg)
        assert poses([last])[0][1:] == (40, 51.5, -0.1)
        gps.report = NO_FIX
        assert any("has no fix" in line for line in bridge.stderr)  # It has now left out a frame.
        gps.report = tpv(1, 2, track=9, speed=9)
        while (following := receive()).heading_deg != 9:
            last = following
        assert following.index > last.index + len(last.samples)
