"""The cost of scanning a KrakenSDR's whole band."""

import os
from functools import partial

import numpy as np
import zmq
from scipy import fft

import dsp

from . import bands
from .processes import KRAKEN_BLOCK, KRAKEN_RATE_HZ, KRAKEN_SENSORS, Service, in_process, send
from .timing import Row, best_times

BINS, BLOCK = 1024, 131_072


def busy_band():
    return bands.received([each for _, each in bands.busy_band(0)], 0)


def scanner():
    x = busy_band()
    blocks = x[: len(x) // BLOCK * BLOCK].reshape(-1, BLOCK, x.shape[1])

    def ours():
        scanner = dsp.Scanner(bands.ARRAY, bands.RATE_HZ)
        for block in blocks:
            scanner.update(block)
        scanner.collect()

    def plain(transform):
        for block in blocks:
            cells = transform(block.reshape(-1, BINS, x.shape[1]), axis=1).transpose(1, 2, 0)
            cells @ cells.conj().transpose(0, 2, 1)

    own, numpy, scipy = best_times(ours, lambda: plain(np.fft.fft), lambda: plain(fft.fft))
    cores = own * bands.RATE_HZ / (len(blocks) * BLOCK)
    detail = f"{cores:.0%} of a core; {own / scipy:.1f}× with SciPy's transform"
    yield Row(
        "The time to scan a busy band",
        "NumPy's transform and each bin's covariance",
        f"{own / numpy:.2f}×",
        detail,
    )


def twelve_transmissions(rate_hz=bands.RATE_HZ, seconds=bands.SECONDS):
    """Ten of narrow FM and two carriers, which never end, on antennas that couple as dipoles do."""
    rng, offsets_hz = np.random.default_rng(0), np.linspace(-1e6, 1e6, 12)
    kinds = [(11e3, "fm")] * 10 + [(2.5e3, "carrier")] * 2
    transmitters = [
        dsp.Transmitter(offset_hz, rng.uniform(-180, 180), rng.choice([5, 10, 20]), *kind)
        for offset_hz, kind in zip(offsets_hz, kinds, strict=True)
    ]
    return bands.received(transmitters, 0, seconds, coupling=1, rate_hz=rate_hz)


def _served(settings, make, rate_hz=KRAKEN_RATE_HZ):
    """On SUB, where a service that fell behind would lose blocks."""
    settings = f'socket = "sub"\nradius_m = 0.24\nfrequency_hz = {bands.CENTRE_HZ}\n{settings}'
    stream = {"sensors": KRAKEN_SENSORS, "block": KRAKEN_BLOCK, "rate_hz": rate_hz, "kind": zmq.PUB}
    with Service(settings) as service, in_process(send, service.inputs[0], 30, make=make, **stream):
        rate_hz, cores = service.measure(10)
        return cores, f"{service.counted('lost_snapshots')} lost at {rate_hz / 1e6:.2f} million snapshots/s"


def live():
    (whole, _), (cores, detail) = (_served(each, twelve_transmissions) for each in ("", "scan = true"))
    yield Row(
        "The service's CPU for a live scan of twelve transmissions, on coupled antennas",
        "its CPU for the whole band",
        f"{cores / whole:.2f}×",
        f"{cores:.1%} against {whole:.1%} of a core; {detail}",
    )


def second_core(rate_hz=20e6):
    """A band too wide for one core. Each scan is held to so many, and they take turns."""
    blocks = twelve_transmissions(rate_hz, 64 * BLOCK / rate_hz).reshape(-1, KRAKEN_BLOCK, KRAKEN_SENSORS)
    allowed, per_estimate = sorted(os.sched_getaffinity(0)), round(0.1 * rate_hz / KRAKEN_BLOCK)

    def scan(cores, scanner):
        os.sched_setaffinity(0, allowed[:cores])
        for number, block in enumerate(blocks):
            scanner.update(block)
            if number % per_estimate == 0:
                scanner.collect()
        os.sched_setaffinity(0, allowed)

    scans = (partial(scan, cores, dsp.Scanner(bands.ARRAY, rate_hz, window_s=1)) for cores in (1, 2))
    one, two = (64 * BLOCK / rate_hz / each for each in best_times(*scans))
    yield Row(
        f"A scan of {rate_hz / 1e6:g} MS/s on two cores",
        "the same on one",
        f"{two / one:.2f}×",
        f"{two:.2f} against {one:.2f} times as fast as the samples arrive",
    )
