"""The whole service's CPU for a KrakenSDR's samples: five channels at 2.4 MS/s."""

import itertools
import multiprocessing
import time

import numpy as np
import zmq

import dsp
from tests.service.ingest import kraken_servers

from .processes import (
    DISTINCT_BLOCKS,
    KRAKEN_BLOCK,
    KRAKEN_RATE_HZ,
    KRAKEN_SENSORS,
    Service,
    in_process,
    send,
)
from .timing import Row

RADIUS = 0.4
HEIMDALL_FRAME = 2**20  # Snapshots, as in its usual settings.
SECONDS = 12 * HEIMDALL_FRAME / KRAKEN_RATE_HZ  # A whole number of its frames.


def scene(snapshots=DISTINCT_BLOCKS * KRAKEN_BLOCK):
    """A source that fills the band, so that every channel has a bearing to give and to store."""
    return dsp.Simulator(dsp.UCA(KRAKEN_SENSORS, RADIUS), noise=dsp.Noise("k"), seed=1).read(snapshots)


STREAM = {"sensors": KRAKEN_SENSORS, "block": KRAKEN_BLOCK, "rate_hz": KRAKEN_RATE_HZ, "make": scene}


def channels(count, feed):
    """Settings for so many 12.5 kHz channels, on no grid."""
    offsets_hz = np.random.default_rng(0).uniform(-1.1e6, 1.1e6, count)
    return f"radius = {RADIUS}\n" + "".join(
        f'streams.c{number} = {{from_stream = "{feed}", offset_hz = {offset_hz}, bandwidth_hz = 12.5e3}}\n'
        for number, offset_hz in enumerate(offsets_hz)
    )


LOADS = (("the whole band", 0), ("one channel", 1), ("16 channels", 16))


def bare_cores(copy):
    """The share of a core that a process takes only to receive the stream."""
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.bind("tcp://127.0.0.1:*")
        with in_process(send, socket.last_endpoint.decode(), SECONDS + 10, **STREAM):
            for _ in range(DISTINCT_BLOCKS):
                socket.recv_multipart(copy=copy)
            started, cpu_s = time.monotonic(), time.process_time()
            while (elapsed := time.monotonic() - started) < SECONDS:
                socket.recv_multipart(copy=copy)
            return (time.process_time() - cpu_s) / elapsed


def _cores(service, count):
    rate_hz, cores = service.measure(SECONDS)
    return cores, f"at {rate_hz / max(count, 1) / 1e6:.2f} million snapshots/s"


def over_zeromq():
    bare = min(bare_cores(copy=True), bare_cores(copy=False))
    for (name, count), layout in itertools.product(LOADS, ("snapshot", "channel")):
        with (
            Service(channels(count, "bench")) as service,
            in_process(send, service.inputs[0], SECONDS + 10, layout=layout, **STREAM),
        ):
            cores, rate = _cores(service, count)
        yield Row(
            f"The service's CPU for a Kraken stream, {name}, {layout} layout",
            "a bare pyzmq receiver",
            f"{cores / bare:.2f}×",
            f"{cores:.1%} against {bare:.1%} of a core, {rate}",
        )


def _radio(protocol, addresses, seconds):
    """Be a Kraken, at its real rate."""
    is_heimdall = protocol == "heimdall"
    length = HEIMDALL_FRAME if is_heimdall else KRAKEN_BLOCK
    samples = scene(max(2 * length, DISTINCT_BLOCKS * KRAKEN_BLOCK)) / 30
    pieces = [np.asfortranarray(each) for each in samples.reshape(-1, length, KRAKEN_SENSORS)]

    def frames():
        packets = [] if is_heimdall else [kraken_servers.suite_packet(each) for each in pieces]
        started, rate = time.monotonic(), round(KRAKEN_RATE_HZ)
        for number in itertools.count():
            time.sleep(max(started + number * length / KRAKEN_RATE_HZ - time.monotonic(), 0))
            if is_heimdall:
                now_ms, piece = time.time_ns() // 10**6, pieces[number % len(pieces)]
                yield kraken_servers.heimdall_frame(number, piece, buffer=4 * number, ms=now_ms, rate=rate)
            else:
                yield packets[number % len(packets)]

    with (kraken_servers.HeimdallServer if is_heimdall else kraken_servers.SuiteServer)(frames()) as server:
        addresses.put(server.address)
        time.sleep(seconds)


def direct():
    """`serve --kraken`, against test servers that speak each protocol."""
    addresses = multiprocessing.get_context("spawn").Queue()
    for name, count in LOADS:
        cores = {}
        for protocol in ("heimdall", "suite"):
            with in_process(_radio, protocol, addresses, SECONDS + 60):
                source = f'[[inputs]]\nkraken = "{addresses.get(timeout=60)}"\nkraken_protocol = "{protocol}"'
                with Service(channels(count, "kraken") + source, inputs=0) as service:
                    cores[protocol], rate = _cores(service, count)
        yield Row(
            f"The CPU of `serve --kraken` on Suite V2, {name}",
            "the same on Heimdall",
            f"{cores['suite'] / cores['heimdall']:.2f}×",
            f"{cores['suite']:.1%} against {cores['heimdall']:.1%} of a core, {rate}",
        )
