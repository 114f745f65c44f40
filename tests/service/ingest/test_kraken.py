"""Loopback servers written from the protocols' descriptions. No radio took part."""

import contextlib
import random
import socket
import struct
import threading

import numpy as np
import pytest

from service.ingest.kraken.heimdall import Heimdall
from service.ingest.kraken.link import BadFrame, Link, follow
from service.ingest.kraken.suite import KrakenSuite
from service.pipeline.stream import Stream
from service.settings import StreamSettings
from service.wire import native

RAMP = (np.arange(40).reshape(8, 5) * (1 + 2j)).astype(np.complex64)
START_MS = 1_700_000_000_000


def heimdall_frame(counter, samples=RAMP, kind=0, hz=433_000_000, delay=1, iq=1, noise=0, overdrive=0):
    length, channels = samples.shape
    fields = [0x2BF7B95A, kind, b"kraken5", 0, channels, 0, hz, 2_400_000, 8000, length, START_MS, 9, counter]
    fields += [0, 3, 32, overdrive, *[77] * 32, delay, iq, 6, noise, 7]
    return struct.pack("<II16sIII4xQQQI4xQIIQIII32I4I768xI", *fields) + samples.T.astype("<c8").tobytes()


def suite_packet(samples=RAMP / 100, state=4, noise=0, retuning=0, hz=433e6):
    length, channels = samples.shape
    parts = np.stack([samples.T.real, samples.T.imag], axis=-1)
    return (
        struct.pack(">4s7I", b"MCHQ", channels, length, state, noise, 0, 0, retuning)
        + np.column_stack([np.broadcast_to(hz, channels), [20] * channels]).astype("<f4").tobytes()
        + np.clip(np.rint(parts * 128 + 127.5), 0, 255).astype(np.uint8).tobytes()
    )


@contextlib.contextmanager
def kraken(*connections, asked):
    """Serve a list of frames on each connection in turn. Heimdall sends one only when it is `asked`."""

    def run():
        for frames in connections:
            with listener.accept()[0] as client:
                for number, frame in enumerate(frames):
                    if asked and client.recv(64) != (b"IQDownload" if number else b"streaming"):
                        return
                    client.sendall(frame)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        yield listener.getsockname()
        thread.join(20)


def bridged(front_end, *connections):
    failures = []
    with kraken(*connections, asked=isinstance(front_end, Heimdall)) as address:
        return list(
            follow(
                front_end,
                address,
                stopping=lambda: len(failures) == len(connections),
                pause=lambda: failures.append(1),
                say=print,
            )
        )


def test_heimdall_skips_counts_and_leaves_gaps_across_reconnections():
    first = [
        heimdall_frame(2**32 - 2),
        heimdall_frame(2**32 - 1, np.tile(RAMP, (3, 1)), kind=3, noise=1),
        heimdall_frame(0, RAMP[:0], kind=1),
        heimdall_frame(1, delay=0),
        heimdall_frame(2, iq=0),
        heimdall_frame(3, noise=1),
        heimdall_frame(4, overdrive=0b10010),
        heimdall_frame(5)[:-1],
    ]
    front_end = Heimdall("k")
    blocks = bridged(front_end, first, [bytes(1024)], [heimdall_frame(7, hz=868_000_000), heimdall_frame(0)])
    seen = [(block.index, block.frequency_hz, block.clipped) for block in blocks]
    assert seen == [(0, 433e6, ()), (48, 433e6, (1, 4)), (72, 868e6, ()), (0, 433e6, ())]
    assert front_end.counts == {
        "calibration": 2,
        "without data": 1,
        "unsynchronised": 2,
        "lost": 2,
        "malformed": 1,
    }
    np.testing.assert_array_equal(blocks[1].samples, RAMP)
    assert (blocks[0].sample_rate_hz, blocks[0].time_ns) == (8000, (START_MS - 1) * 10**6)


def test_suite_skips_counts_and_finds_the_next_packet():
    loud = RAMP / 100 + [0, 0, 2, 0, 0]
    first = [
        suite_packet(),
        *(
            suite_packet(**fault)
            for fault in ({"noise": 1}, {"state": 2}, {"retuning": 1}, {"hz": np.arange(5)})
        ),
        suite_packet(loud, hz=868e6),
        b"MCHQ" + bytes(27),
        suite_packet(),
    ]
    front_end = KrakenSuite("k")
    *blocks, rejoined = bridged(front_end, first, [suite_packet()])
    seen = [(block.index, block.frequency_hz, block.clipped) for block in blocks]
    assert seen == [(0, 433e6, ()), (40, 868e6, (2,)), (56, 433e6, ())]
    assert rejoined.index >= 72
    causes = ["calibration", "unsynchronised", "retuning", "not tuned as one array", "malformed"]
    assert front_end.counts == dict.fromkeys(causes, 1)
    np.testing.assert_allclose(blocks[0].samples, (RAMP - RAMP.mean(axis=0)) / 100, atol=0.01)


def test_suites_dc_is_not_a_source(kernels):
    noise = np.random.default_rng(0).standard_normal((8, 1024, 5, 2)) @ [0.03, 0.03j]
    stream = Stream("a", StreamSettings(window=8192))
    for block in bridged(KrakenSuite("k"), [suite_packet(each + 0.05) for each in noise]):
        stream.push(block)
    assert stream.measure().state == "no_signal"


@pytest.mark.parametrize("protocol", ["heimdall", "suite"])
def test_the_command_gives_a_circular_arrays_bearing(protocol, mtdoa, serve_circle, until):
    # Kraken's own geometry, whose angle runs anticlockwise: its -130° is 130° clockwise.
    turns, theta, rng = 2 * np.pi * np.arange(5) / 5, np.radians(-130), np.random.default_rng(0)
    x, y = np.array([np.cos(turns), -np.sin(turns)]) * 0.2 * 433e6 / 299_792_458
    samples = 0.3 * np.exp(2j * np.pi * (rng.random((4000, 1)) + x * np.cos(theta) + y * np.sin(theta)))
    samples += rng.standard_normal((4000, 5, 2)) @ [0.05, 0.05j]
    frames = [
        heimdall_frame(n, samples, noise=n == 1)
        if protocol == "heimdall"
        else suite_packet(samples, noise=n == 1)
        for n in range(3)
    ]
    with kraken(frames, asked=protocol == "heimdall") as (host, port):
        options = [
            "--zmq",
            serve_circle.zmq,
            "--stream",
            protocol,
            "--frames",
            2,
            "--block",
            1000,
            "--seconds",
            20,
        ]
        run = mtdoa("bridge", "kraken", f"{host}:{port}", "--protocol", protocol, *options)
    assert "Frames sent: 2 (0 clipped). Left out: 1 calibration." in run.stdout, run.stderr
    estimate = until(lambda: serve_circle.client.aoa(protocol), lambda found: found["end_index"] == 12_000)
    assert estimate["aoa_deg"] == pytest.approx(130, abs=0.5)
    counters = serve_circle.client.stream(protocol)["counters"]
    assert (counters["blocks"], counters["lost_snapshots"]) == (8, 4000)


@pytest.fixture(scope="module")
def serve_circle(serve):
    with serve("--radius-m", 0.2, "--window", 8000, "--stale-after", 60) as running:
        yield running


@pytest.mark.parametrize(
    ("front_end", "frame"),
    [(Heimdall, heimdall_frame(1)), (KrakenSuite, suite_packet())],
    ids=["heimdall", "suite"],
)
def test_truncated_and_corrupted_frames_give_valid_blocks_or_our_errors(front_end, frame):
    rng, passed = random.Random(0), 0
    for _ in range(400):
        data = bytearray(frame * 3)
        start = len(frame) + rng.randrange(110)
        data[start : start + rng.choice([0, 3, 3, 3])] = rng.choice([rng.randbytes(3), bytes(3), b"\xff" * 3])
        ours, theirs = socket.socketpair()
        with ours, theirs, pytest.raises((BadFrame, ConnectionError)):
            theirs.sendall(data[: rng.randrange(len(frame), 2 * len(data))])
            theirs.shutdown(socket.SHUT_WR)
            for block in front_end("k").blocks(Link(ours)):
                frames = [memoryview(bytes(each)) for each in native.encode(block)]
                passed += len(native.NativeDecoder().decode(frames))
    assert passed > 400
