"""The two protocols, over loopback and in this process."""

import contextlib
import itertools
import random
import socket
import threading
import time
import types

import numpy as np
import pytest

from clients.cli import live
from clients.files import open_recording
from service.block import Block
from service.ingest.kraken import link, radio, tuner
from service.ingest.kraken.heimdall import Heimdall
from service.ingest.kraken.link import BadFrame, Link
from service.ingest.kraken.suite import KrakenSuite
from service.pipeline.stream import Stream
from service.settings import StreamSettings, load_settings
from service.wire import native
from tests.service.ingest.kraken_servers import (
    BEARING_DEG,
    RADIUS_M,
    RAMP,
    START_MS,
    HeimdallServer,
    SuiteServer,
    heimdall_frame,
    suite_packet,
)

both = pytest.mark.parametrize("kind", [HeimdallServer, SuiteServer])


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(radio, "RETRY_S", 0.01)
    monkeypatch.setattr(radio, "MAX_PAUSE_S", 600)  # Or a stall would cost a script its connection.


class Reader:
    def __init__(self, server, frequency_hz=None, gain_db=None, **options):
        self.said, self.stop, deadline = [], threading.Event(), time.monotonic() + 20
        protocol = radio.choose_protocol(server.protocol, None, "k", rate_hz=None, **options)
        self.radio = radio.Radio(
            protocol, server.host, server.port, say=self.said.append, warn=self.said.append
        )
        self.radio.tuner.tuning = self.radio.tuner.tuning_for(frequency_hz, gain_db)
        self.until = lambda: False
        self.blocks = self.radio.blocks(
            lambda: self.stop.is_set() or self.until() or time.monotonic() > deadline
        )

    def take(self, count):
        with contextlib.closing(self.blocks):
            return list(itertools.islice(self.blocks, count))

    def has_said(self, words):
        return any(words in line for line in self.said)


def stale(counter):
    return [heimdall_frame((counter + step) % 2**32, RAMP * 0) for step in range(2)]


def test_heimdall_skips_counts_and_leaves_gaps_across_reconnections():
    first = [
        *stale(2**32 - 4),
        heimdall_frame(2**32 - 2),
        heimdall_frame(2**32 - 1, np.tile(RAMP, (3, 1)), kind=3, noise=1),
        heimdall_frame(0, RAMP[:0], kind=1),
        heimdall_frame(1, delay=0),
        heimdall_frame(2, iq=0),
        heimdall_frame(3, noise=1),
        heimdall_frame(5, overdrive=0b10010),
    ]
    third = [*stale(6), heimdall_frame(9, hz=868_000_000), heimdall_frame(0)]
    with HeimdallServer(first, [bytes(1024)], third) as server:
        blocks = (reader := Reader(server)).take(4)
    seen = [(block.index, block.frequency_hz, block.clipped) for block in blocks]
    assert seen == [(0, 433e6, ()), (50, 433e6, (1, 4)), (82, 868e6, ()), (0, 433e6, ())]
    counts = {"stale": 4, "calibration": 2, "without data": 1, "unsynchronised": 2, "lost": 1, "malformed": 1}
    assert reader.radio.counts == counts
    np.testing.assert_array_equal([block.samples for block in blocks], [RAMP] * 4)
    assert (blocks[0].sample_rate_hz, blocks[0].time_ns) == (8000, (START_MS - 1) * 10**6)


@pytest.mark.parametrize("buffers", [1, 2, 4, 8])
def test_a_dummy_frame_lasts_one_buffer_live_and_in_files(buffers, tmp_path):
    kinds = [0, 0, 0, 0, 1, 1, 1, 0]
    ends = itertools.accumulate(1 if kind else buffers for kind in kinds)
    frames = [
        heimdall_frame(number, RAMP[: 0 if kind else 8], kind, buffer=end)
        for number, (kind, end) in enumerate(zip(kinds, ends, strict=True))
    ]
    expected = [0, 8, 16 + 3 * 8 // buffers]
    with HeimdallServer(frames) as server:
        assert [block.index for block in Reader(server).take(3)] == expected
    for number, frame in enumerate(frames):
        (tmp_path / f"{number}.iqf").write_bytes(frame)
    for numbers in ([2, 3, 4, 5, 6, 7], [2, 3, 7]):  # A recorder need not keep the dummies.
        recording = open_recording(*(tmp_path / f"{number}.iqf" for number in numbers))
        assert [block.index for block in recording.blocks("a", 8)] == expected


def test_the_first_block_of_a_connection_is_current():
    connected_ns = time.time_ns()
    with HeimdallServer() as server:
        (block,) = Reader(server).take(1)
    assert block.time_ns > connected_ns - 10**9  # The frame lasts half a second, and stale ones are 10 s old.


def test_the_test_server_dies_as_the_firmware_does(until):
    with HeimdallServer() as server:
        left = threading.Event()
        server.mid_frame = lambda: left.wait(20)
        with socket.create_connection((server.host, server.port)) as client:
            client.sendall(b"streaming")
            client.recv(1024)
        left.set()
        until(lambda: server.dead)


@pytest.mark.parametrize("cause", ["a stop in mid-frame", "enough frames", "an error"])
def test_heimdall_is_left_between_frames(cause, until):
    with HeimdallServer() as server:
        reader = Reader(server)
        next(reader.blocks)
        if cause == "a stop in mid-frame":
            server.mid_frame = lambda: (reader.stop.set(), time.sleep(0.25))
            assert len(list(reader.blocks)) == 1
        elif cause == "an error":
            with pytest.raises(KeyboardInterrupt):
                reader.blocks.throw(KeyboardInterrupt)
        reader.blocks.close()
        assert until(lambda: server.farewells) == [b"q"] and not server.dead


@pytest.mark.parametrize(
    "frame", [heimdall_frame(0, np.tile(RAMP, (9, 1))), bytes(5000)], ids=["large", "bad"]
)
def test_a_refused_frame_is_heard_out(frame):
    with HeimdallServer([frame], [*stale(0), heimdall_frame(2)]) as server:
        reader = Reader(server, max_frame_bytes=1000)
        assert len(reader.take(1)) == 1
        assert reader.radio.counts["malformed"] == 1 and not server.dead


def test_a_frame_that_never_ends_does_not_hold_up_a_stop(monkeypatch):
    monkeypatch.setattr(link, "LEAVE_S", 0.1)
    with HeimdallServer() as server:
        reader, released = Reader(server), threading.Event()
        server.mid_frame = lambda: (reader.stop.set(), released.wait(20))
        assert reader.take(1) == [] and reader.has_said("may need a restart")
        released.set()


@both
def test_what_waited_through_a_pause_is_shed(kind, monkeypatch):
    monkeypatch.setattr(radio, "MAX_PAUSE_S", -1)
    with kind() as server:
        first, second = Reader(server).take(2)
        assert server.connections == 2 and second.index > first.index + len(first.samples) and not server.dead


@both
def test_the_radio_is_tuned_and_tuned_again_after_a_restart(kind, until):
    with kind() as server:
        reader = Reader(server, 433_920_007, 29.7)
        blocks = [next(reader.blocks)]
        server.restart()
        blocks += itertools.takewhile(lambda _: server.connections < 2, reader.blocks)
        blocks += reader.take(2)
        assert server.commands == [("gain", 29.7), ("frequency", 433_920_007)] * 2
        assert (server.hz, server.gain_db) == (433_920_007, 29.7)
    assert {block.frequency_hz for block in blocks} == {433_920_007}
    assert reader.radio.counts["on another frequency"] >= 2


@both
def test_a_radio_that_is_already_tuned_keeps_its_calibration(kind):
    with kind() as server:
        server.hz = 433_920_007
        assert len(Reader(server, 433_920_007).take(3)) == 3 and server.commands == []


@both
def test_a_radio_that_cannot_be_tuned_gives_the_cause_and_no_blocks_until_it_can(kind, monkeypatch):
    monkeypatch.setattr(tuner, "ASK_AGAIN_S", 0)

    def mend_once_told():
        server.deaf &= not reader.has_said(f"Cannot tune the Kraken through its port {server.port + 1}")

    with kind() as server:
        server.deaf, reader = True, Reader(server, 868e6)
        reader.until = mend_once_told
        assert reader.take(1)[0].frequency_hz == server.hz == 868e6 and not server.deaf


def angle_deg(block):
    stream = Stream("k", StreamSettings(radius_m=RADIUS_M, window=len(block.samples)))
    stream.push(block)
    return stream.measure().result.aoa_deg


@both
@pytest.mark.parametrize("step_hz", [500, -1000])
def test_a_small_retune_is_calibrated(kind, step_hz, kernels):
    with kind() as server:
        (block,) = Reader(server, server.hz + step_hz).take(1)
    assert (server.hz, angle_deg(block)) == (700e6 + step_hz, pytest.approx(BEARING_DEG, abs=0.5))


def test_heimdall_is_not_retuned_while_it_calibrates(kernels):
    with HeimdallServer() as server:
        server.calibrating = 12
        (block,) = Reader(server, 433e6).take(1)
    assert angle_deg(block) == pytest.approx(BEARING_DEG, abs=0.5)


def test_a_radio_that_cannot_calibrate_can_still_be_tuned_away(monkeypatch):
    monkeypatch.setattr(radio, "PATIENCE_S", 0.1)
    with HeimdallServer() as server:
        server.calibrating = 10**6
        assert Reader(server, 433e6).take(1)


def test_another_programs_small_retune_of_suite_is_left_out_until_it_calibrates():
    nudged = suite_packet(hz=433_000_500)
    with SuiteServer(
        [suite_packet(), nudged, nudged, suite_packet(hz=433_000_500, noise=1), nudged]
    ) as server:
        assert [block.index for block in Reader(server).take(2)] == [0, 32]


def test_heimdall_is_waited_for_through_a_stall(monkeypatch, until):
    monkeypatch.setattr(link, "SILENCE_S", 0.05)

    def stall():
        server.mid_frame = lambda: None
        until(lambda: reader.has_said("Still waiting"))

    with HeimdallServer() as server:
        server.mid_frame, reader = stall, Reader(server)
        assert reader.take(1) and (server.connections, server.dead) == (1, False)
    assert reader.has_said("Still waiting") and reader.has_said("Receiving again")


def test_a_command_outwaits_a_stall_though_its_time_is_up(monkeypatch, until):
    monkeypatch.setattr(link, "_OVERDUE_S", 0.0)
    monkeypatch.setattr(link, "LEAVE_S", 0.0)
    monkeypatch.setattr(live, "Lifetime", lambda: types.SimpleNamespace(over=False))  # It would take signals.
    monkeypatch.setattr(live, "_MIN_WAIT_S", 1.0)

    def stall():
        server.mid_frame = lambda: None
        until(lambda: time.monotonic() > started + 1.3)

    with HeimdallServer() as server:
        server.mid_frame, started = stall, time.monotonic()
        settings = load_settings({"kraken": f"127.0.0.1:{server.port}"}, None, {})
        blocks = live.live_blocks(settings, None, 0.1)
        assert next(blocks) and not server.dead
        monkeypatch.setattr(link, "LEAVE_S", 4.0)
        blocks.close()


def test_a_peer_that_tcp_gives_up_on_is_not_taken_for_a_silent_one(monkeypatch):
    """Loopback loses nothing, but TCP also gives up on a peer that takes no more bytes."""
    monkeypatch.setattr(link, "DEAD_S", 0.2)
    deadline = time.monotonic() + 20
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        link.connect(listener.getsockname(), lambda: time.monotonic() > deadline) as ours,
    ):
        assert ours._connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        with contextlib.suppress(TimeoutError):
            ours.write(bytes(32 << 20))
        with pytest.raises(OSError, match=r"timed out|closed"):
            ours.read(1)


def test_suites_refusal_is_passed_on():
    with SuiteServer() as server:
        reader = Reader(server, 3e9)
        reader.until = lambda: reader.has_said("out of range")
        assert reader.take(1) == [] and reader.has_said("out of range")


def test_suite_skips_counts_and_finds_the_next_packet():
    loud = RAMP / 100 + [0, 0, 2, 0, 0]
    faults = ({"noise": 1}, {"state": 2}, {"retuning": 1}, {"hz": np.arange(5)})
    first = [suite_packet(), *(suite_packet(**fault) for fault in faults)]
    first += [suite_packet(loud, hz=868e6), b"MCHQ" + bytes(27), suite_packet()]
    with SuiteServer(first, [suite_packet()]) as server:
        *blocks, rejoined = (reader := Reader(server)).take(4)
    seen = [(block.index, block.frequency_hz, block.clipped) for block in blocks]
    assert seen == [(0, 433e6, ()), (40, 868e6, (2,)), (56, 433e6, ())]
    assert rejoined.index >= 72
    causes = ["calibration", "unsynchronised", "retuning", "not tuned as one array", "malformed"]
    assert reader.radio.counts == dict.fromkeys(causes, 1)
    np.testing.assert_allclose(blocks[0].samples, (RAMP - RAMP.mean(axis=0)) / 100, atol=0.01)


def test_a_kerberos_is_used_only_while_its_calibration_holds(monkeypatch):
    monkeypatch.setattr(radio, "PATIENCE_S", -1)
    with SuiteServer([suite_packet(state=state) for state in (0x102, 0x304, 0x804, 0x104)]) as server:
        reader = Reader(server)
        assert reader.take(1)[0].index == 24
    assert reader.has_said("left out: in need of a new calibration by hand")


def test_suites_rounded_frequency_is_restored():
    tuned = [145_512_500, 433_920_100, 446_006_250, 446_003_125, 868_300_000, 1_090_000_000, 1_296_210_000]
    assert any(float(np.float32(hz)) != hz for hz in tuned)
    with SuiteServer([suite_packet(hz=hz) for hz in tuned]) as server:
        assert [block.frequency_hz for block in Reader(server).take(len(tuned))] == tuned


def test_suites_dc_is_not_a_source(kernels):
    noise = np.random.default_rng(0).standard_normal((8, 1024, 5, 2)) @ [0.03, 0.03j]
    stream = Stream("a", StreamSettings(window=8192))
    with SuiteServer([suite_packet(each + 0.05) for each in noise]) as server:
        for block in Reader(server).take(8):
            stream.push(block)
    assert stream.measure().state == "no_signal"


@pytest.mark.parametrize(
    ("protocol", "frame"),
    [(Heimdall, heimdall_frame(1)), (KrakenSuite, suite_packet())],
    ids=["heimdall", "suite"],
)
def test_truncated_and_corrupted_frames_give_valid_blocks_or_our_errors(protocol, frame):
    rng, passed = random.Random(0), 0
    for _ in range(400):
        data = bytearray(frame * 5)
        start = 3 * len(frame) + rng.randrange(110)
        data[start : start + rng.choice([0, 3, 3, 3])] = rng.choice([rng.randbytes(3), bytes(3), b"\xff" * 3])
        ours, theirs = socket.socketpair()
        with ours, theirs, pytest.raises((BadFrame, ConnectionError)):
            theirs.sendall(data[: rng.randrange(3 * len(frame), 2 * len(data))])
            theirs.shutdown(socket.SHUT_WR)
            for each in protocol("k").frames(Link(ours)):
                if isinstance(each.content, Block):
                    frames = [memoryview(bytes(part)) for part in native.encode(each.content)]
                    passed += len(native.NativeDecoder().decode(frames))
    assert passed > 400
