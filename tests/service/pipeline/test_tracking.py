"""Tracks from snapshots, through the pipeline, the commands and a service's sockets."""

import csv
import json

import httpx
import numpy as np
import pytest
from typer.testing import CliRunner

import dsp
from benchmarks import tracks as scenes
from benchmarks.tracks import Setup
from clients.cli.app import app
from clients.sender import Sender
from service.block import Block
from service.pipeline.recorded import RecordedScan
from service.pipeline.stream import Stream
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream
from service.schema import Track
from service.settings import Limits, StreamSettings

pytestmark = pytest.mark.usefixtures("kernels")


def active(stream):
    return [track for track in stream.tracks() if track.active]


@pytest.fixture
def play(plane_wave):
    """Push blocks that each fill a window, and return the last one's tracks."""
    seeds = iter(range(1000))

    def play(stream, angle, start, count=4, **header):
        for index in range(start, start + 1000 * count, 1000):
            stream.push(Block("a", plane_wave(angle, 1000, seed=next(seeds)), index, **header))
            measurement = stream.measure()
        return measurement.tracks

    return play


@pytest.mark.parametrize("setup, seed", [(Setup("ULA 4", 0, 0.2), 0), (Setup("UCA 5", 10, 1.0), 1)])
def test_sources_that_cross_keep_their_ids(setup, seed):
    assert scenes.keeps_ids(setup, seed)


def test_a_steady_source_is_smoothed_and_its_interval_holds():
    score = scenes.score(Setup("ULA 4", -8, 0.1), scenes.steady(5), range(10))
    assert score.track < 0.7 * score.raw and 0.9 <= score.covered <= 0.99 and score.one_id == 1


def test_a_drive_past_keeps_one_id_and_an_honest_interval():
    score = scenes.score(Setup("UCA 5", 0, 0.3), scenes.drive_past, [0])
    assert score.track < 0.7 * score.raw and score.covered > 0.85 and score.worst < 2 and score.one_id == 1


def test_a_track_outlives_a_gap_a_restart_and_a_visit_to_another_frequency(play):
    stream, header = Stream("a", StreamSettings(window=1000)), {"sample_rate_hz": 2e3, "frequency_hz": 1e8}
    assert play(stream, 20, 0, **header) == (1,)
    assert play(stream, 20, 9000, 1, **header) == play(stream, 20, 0, 1, **header) == (1,)
    assert play(stream, 20, 1000, **header | {"frequency_hz": 2e8}) == (2,)
    assert play(stream, 20, 5000, 1, **header) == (1,)
    assert [track.frequency_hz for track in active(stream)] == [1e8, 2e8]
    assert play(stream, 20, 30_000, 1, **header) == (None,) and not active(stream)


def test_a_track_holds_its_bearing_while_the_array_turns(play):
    stream = Stream("a", StreamSettings(window=1000, sample_rate_hz=1e3))
    for k, heading in enumerate([350, 10, 30, 340]):
        stream.reset()
        stream.reconfigure(stream.settings.updated({"heading_deg": heading}))
        play(stream, scenes.wrapped(-heading), 1000 * k, 1)
    (track,) = active(stream)
    assert (scenes.wrapped(track.bearing_deg), track.aoa_deg) == pytest.approx((0, 20), abs=0.3)
    assert track.ci95_total_deg[0] < track.aoa_deg < track.ci95_total_deg[1]


def test_with_no_rate_and_no_mse_there_is_a_track_but_no_rate_or_interval(play):
    stream = Stream("a", StreamSettings(window=1000, method="sgn-music"))
    assert play(stream, 20, 0) == (1,)
    (track,) = active(stream)
    assert track.aoa_deg == pytest.approx(20, abs=0.3) and track.rate_deg_s is track.ci95_total_deg is None


@pytest.mark.parametrize("rate_hz", [None, 2e4])
def test_a_silent_streams_track_ends_by_the_clock(plane_wave, rate_hz):
    stream = LiveStream("a", StreamSettings(window=100, track_timeout=1), Budget(Limits()), now=0)
    for k in range(5):  # Each block is twenty windows long.
        stream.push(Block("a", plane_wave(20, seed=k), 2000 * k, sample_rate_hz=rate_hz), now=0.1 * k)
        stream.measure_if_due(0.1 * k + 0.05)
    (track,) = (report := stream.report(1.3)).tracks
    assert track.active and 1e14 <= track.id < 1e15
    assert Track.of(track, report, 1.3).active and not Track.of(track, report, 1.5).active
    assert [(each.id, each.active) for each in stream.report(1.5).tracks] == [(track.id, False)]


def test_a_scan_joins_a_tags_pulses_and_tells_two_radios_on_a_channel_apart():
    scene = [
        dsp.Transmitter(20e3, 40, 25, 2e3, "carrier", 0.2, 0.22, period_s=1.0),
        dsp.Transmitter(-15e3, -30, start_s=0.1, end_s=1.3),
        dsp.Transmitter(-15e3, 10, start_s=2.0, end_s=3.3),
    ]
    band = dsp.BandSimulator(dsp.ULA(4), 100e3, scene, seed=1)
    blocks = (Block("a", band.read(50_000), 50_000 * k, sample_rate_hz=100e3) for k in range(7))
    found = {40: [], -30: [], 10: []}
    for each in RecordedScan(StreamSettings()).transmissions(blocks):
        found[round(each.result.aoa_deg, -1)] += each.tracks
    first, *later = found[40]
    assert first is None and len(later) == 3 and len(set(later)) == 1
    assert {later[0], *found[-30], *found[10]} == {1, 2, 3}


def test_a_files_windows_name_their_tracks(tmp_path):
    emitters = [dsp.Emitter(-20, 10), dsp.Emitter(35, 5)]
    np.save(path := tmp_path / "two.npy", dsp.Simulator(dsp.ULA(4), emitters, seed=0).read(4000))
    command = ["estimate", str(path), "--window", "1000", "--sources", "2"]
    lines = CliRunner().invoke(app, [*command, "--json", "--csv", str(tmp_path / "a.csv")]).stdout
    last = json.loads(lines.splitlines()[-1])
    assert [last["track"], *(source["track"] for source in last["sources"])] == [1, 1, 2]
    row = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))[-1]
    assert (row["track"], row["other_sources_track"]) == ("1", "2")
    assert "track 1  other source" in CliRunner().invoke(app, command).stdout


def test_two_sources_cross_over_real_sockets(service, estimate_at):
    def tracks():
        return httpx.get(f"{service.url}/v1/tracks", params={"stream": "crossing"}).json()

    paths, seen = [lambda time: 10 * time - 30, lambda time: 30 - 10 * time], []
    with Sender(service.zmq, "crossing", sample_rate_hz=scenes.RATE_HZ) as sender:
        for block in scenes.blocks(Setup("ULA 4", 10, 0.4, 0.2), paths, 6, seed=0):
            sender.send(block.samples)
            estimate = estimate_at("crossing", block.index + len(block.samples))
            if not block.index:
                service.client.change("crossing", sources=2)
            seen.append({each["track"]: each["aoa_deg"] for each in estimate["sources"]})
    rising, falling = sorted(seen[9], key=seen[9].get)
    found = {track["id"]: track for track in tracks()}
    assert set(found) == set(seen[-1]) == {rising, falling}
    for track, sign in ((found[rising], 1), (found[falling], -1)):
        assert track["active"] and track["first_heard"] < track["last_heard"]
        assert (track["aoa_deg"], track["rate_deg_s"]) == pytest.approx((30 * sign, 10 * sign), abs=0.7)


@pytest.mark.parametrize(("window", "has_track"), [(8000, False), (1000, True)])
def test_a_guessed_rate_that_leaps_parts_no_windows_that_overlap(plane_wave, window, has_track):
    stream = Stream("a", StreamSettings(window=window))
    for number in range(8):
        stream.pace_hz = 1000.0 * 4**number
        stream.push(Block("a", plane_wave(20, 1000, seed=number), 1000 * number))
        (track,) = stream.measure().tracks
    assert (track is not None) == has_track
