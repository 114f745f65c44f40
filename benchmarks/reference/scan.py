"""Short bands for the scanner, each near the edge of one of its rules, and channels for the conditioner."""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

import dsp
from benchmarks.bands import ARRAY, DC, NOISE, NOISE_STEPS, owner
from benchmarks.field import off
from dsp import Transmitter

from .outcome import Outcome, of_result

SEEDS = range(1000, 1003)
_RATE_HZ, _SECONDS = 150e3, 0.7  # 64 bins, each as wide as at a KrakenSDR's rate.
_QUIET = dsp.Noise()
_STORM = dsp.Noise("impulsive", impulse_rate=0.01, impulse_db=30)
_LINE = dsp.ULA(4)


class Scan(NamedTuple):
    scene: str
    x: np.ndarray
    sent: list[Transmitter]
    """Each should be found once, and nothing else."""
    rate_hz: float = _RATE_HZ
    window_s: float | None = None


class Channel(NamedTuple):
    scene: str
    x: np.ndarray
    options: dict


def cases():
    groups = (_kinds, _neighbours, _in_time, _skirts, _receivers, _channels)
    return [case for group in groups for seed in SEEDS for case in group(seed, np.random.default_rng(seed))]


def outcomes(cases):
    return [each for case in cases for each in (_scanned if isinstance(case, Scan) else _conditioned)(case)]


def _scanned(case):
    scanner = dsp.Scanner(ARRAY, case.rate_hz, window_s=case.window_s)
    scanner.update(case.x)
    scanner.finish()
    found = scanner.collect()
    owners = [owner(each, case.sent) if case.sent else None for each in found]
    yield Outcome(f"{case.scene}: false rows", str(owners.count(None)), None not in owners)
    for index, sent in enumerate(case.sent):
        matches = [each for each, at in zip(found, owners, strict=True) if at == index]
        if len(matches) == 1:
            yield _scored(case.scene, *matches, sent, min(sent.end_s, len(case.x) / case.rate_hz))
        else:
            yield Outcome(case.scene, f"{len(matches)} rows", False)


def _scored(scene, found, sent, end_s):
    """Angles are in units of the bound on their error, so that faint and strong count alike."""
    is_timed = max(abs(found.start_s - sent.start_s), abs(found.end_s - end_s)) <= 0.03
    fits = abs(found.bandwidth_hz - sent.bandwidth_hz) <= 5e3 + sent.bandwidth_hz / 4
    verdict = " ".join(["once", *["mistimed"] * (not is_timed), *["misfit"] * (not fits)])
    cells = round((end_s - sent.start_s) * sent.bandwidth_hz)
    bound = math.sqrt(dsp.theory.crlb_deg2(ARRAY, dsp.Emitter(sent.aoa_deg, min(sent.snr_db, 20)), cells))
    result = found.result
    error, (low, high) = off(result.aoa_deg, sent.aoa_deg), result.ci95_total_deg
    is_held = low <= result.aoa_deg - error <= high
    verdict = " ".join([verdict, *result.warning_codes])
    return Outcome(scene, verdict, True, error / bound, (high - low) / 2 / bound, is_held)


def _conditioned(case):
    x = dsp.Conditioner(4, **case.options).process(case.x)
    yield of_result(case.scene, dsp.estimate(x, _LINE), (30,))


def _band(sent, seed, noise=NOISE, seconds=_SECONDS, rate_hz=_RATE_HZ):
    return dsp.BandSimulator(ARRAY, rate_hz, sent, noise, seed).read(round(seconds * rate_hz))


def _heard(scene, sent, seed, noise=NOISE, seconds=_SECONDS, rate_hz=_RATE_HZ):
    return Scan(scene, _band(sent, seed, noise, seconds, rate_hz), sent, rate_hz)


def _eight_bits(x):
    steps = (x * NOISE_STEPS + DC).astype(np.complex64, "C").view(np.float32)
    return (np.clip(np.floor(steps), -128, 127) + np.float32(0.5)).view(np.complex64)


def _places(rng, count, span_hz=120e3):
    """Offsets that are evenly spread, each with a direction at least 20° from the one before."""
    offsets = span_hz * ((np.arange(count) + 0.5) / count - 0.5) + rng.uniform(-1200, 1200, count)
    return zip(offsets, np.cumsum(rng.uniform(20, 340, count)) % 360 - 180, strict=True)


def _tag(offset_hz, aoa_deg, snr_db, start_s, length_s=0.02):
    return Transmitter(offset_hz, aoa_deg, snr_db, 2.5e3, "carrier", start_s, start_s + length_s)


def _kinds(seed, rng):
    sent = [_tag(*place, -1, rng.uniform(0.05, 0.6)) for place in _places(rng, 8)]
    yield _heard("Faint tags", sent, seed)
    sent = [_tag(*place, 12, rng.uniform(0.05, 0.6), 0.004) for place in _places(rng, 6)]
    yield _heard("Tags shorter than a slot", sent, seed)
    sent = [_tag(*place, rng.uniform(-11, -6), 0, 1) for place in _places(rng, 4)]
    yield _heard("Faint carriers", sent, seed)
    sent = [Transmitter(*place, -4, start_s=0.1, end_s=rng.uniform(0.3, 0.6)) for place in _places(rng, 4)]
    yield _heard("Faint push-to-talk", sent, seed)
    chirp, broadcast = _places(rng, 2, 560e3)
    sent = [
        Transmitter(*chirp, 5 * (seed % 3), 125e3, "chirp", 0.1, rng.uniform(0.15, 0.4)),
        Transmitter(*broadcast, 15 * (seed % 2), 180e3),
        _tag(-30e3, 60, 2, 0.3),
        Transmitter(-260e3, -70, 30, start_s=0.15, end_s=0.35),
    ]
    case = _heard("Wide signals, 8 bits", sent, seed, seconds=0.5, rate_hz=600e3)
    yield case._replace(x=_eight_bits(case.x))


def _neighbours(seed, rng):
    for louder_db in (0, 20, 35):
        sent = []
        for offset, angle in _places(rng, 2, 140e3):
            other = angle + rng.uniform(15, 90)
            sent += [Transmitter(offset, angle, 5 + louder_db), Transmitter(offset + 12.5e3, other, 5)]
        yield _heard(f"A neighbour {louder_db} dB louder", sent, seed, seconds=0.5)
    sent = []
    for offset, angle in _places(rng, 4):
        change = rng.uniform(0.2, 0.4)
        sent += [
            Transmitter(offset, angle, rng.choice([5, 15, 30]), start_s=0.05, end_s=change),
            Transmitter(offset, angle + rng.choice([10, 15, 25, 90]), 12, start_s=change, end_s=0.6),
        ]
    yield _heard("Two in turn", sent, seed)
    sent = [
        _tag(offset, rng.uniform(-180, 180), 20, 0.2 + 0.014 * k, 0.014)
        for offset in (-30e3, 40e3)
        for k in range(4)
    ]
    yield _heard("Four in quick turn", sent, seed, seconds=0.4)
    sent = [Transmitter(-40e3, 50, 35), _tag(-40e3 + 15e3 * 2 ** (seed % 3), 50, 5, 0.2, 0.3)]
    yield _heard("A faint one from a strong one's direction", sent, seed)


def _in_time(seed, rng):
    sent = [
        _tag(*place, 15, 0.1 + k * period)
        for place, period in zip(_places(rng, 2), (0.11, 0.2), strict=True)
        for k in range(3)
    ]
    yield _heard("A tag's pulses", sent, seed)
    sent = [Transmitter(*place, snr_db) for place, snr_db in zip(_places(rng, 2), (8, 25), strict=True)]
    noise, time = _band([], seed, seconds=1.2), np.arange(round(1.2 * _RATE_HZ))[:, None] / _RATE_HZ
    fade = np.cos(2 * np.pi * (1.7, 2.6, 5.1)[seed % 3] * (time - 0.6)).clip(0).astype(np.float32)
    yield Scan("Fades", noise + (_band(sent, seed, seconds=1.2) - noise) * fade, sent)
    overs = [Transmitter(30e3, 40, 15, end_s=0.3), Transmitter(30e3, 40, 15, start_s=0.85)]
    yield _heard("Two overs", overs, seed, seconds=1.1)
    step = 0.5 * 2 ** (seed % 3)
    steps = [_tag(50e3, 40 + k * step, 20, k / 20, 1 / 20) for k in range(14)]
    latest = [_tag(50e3, steps[-2].aoa_deg, 0, 0, 1)]
    yield Scan("A source that moves", _band(steps, seed), latest, window_s=0.1)
    time = np.arange(round(_SECONDS * _RATE_HZ)) / _RATE_HZ
    drift = 0.3 * np.exp(2j * np.pi * (20e3 * time + (sweep_hz := 12e3 * (1 + seed % 3)) * time**2 / 2))
    x = _band([], seed) + np.outer(drift, ARRAY.steering(-50)).astype(np.complex64)
    yield Scan("A carrier that drifts", x, [Transmitter(20e3 + sweep_hz * 0.35, -50, 0, sweep_hz * 0.7)])


def _skirts(seed, rng):
    x = _band([faint := Transmitter(-50e3, -60, 5)], seed)
    symbols = np.repeat(rng.choice([1, 1j, -1, -1j], 2400), 25)
    wave = symbols * np.exp(2j * np.pi * 25e3 / _RATE_HZ * np.arange(len(symbols)))
    x[30_000:90_000] += 10 ** (seed % 3 / 2) * np.outer(wave, ARRAY.steering(75)).astype(np.complex64)
    yield Scan("Hard keying", x, [faint, Transmitter(25e3, 75, 20, 30e3, start_s=0.2, end_s=0.6)])
    sent = [Transmitter(*place, 40 + 10 * (seed % 3), start_s=0.2, end_s=0.5) for place in _places(rng, 2)]
    yield _heard("Very strong, keyed", sent, seed)
    sent = [Transmitter(-30e3, 10, 55), _tag(40e3, 100, 5 + 4 * (seed % 3), 0.2, 0.3)]
    yield _heard("Faint beside very strong", sent, seed, _QUIET)
    if seed % 2:
        yield _heard("No noise", [Transmitter(50e3, 40, 150, start_s=0.2, end_s=0.5)], seed, _QUIET)


def _receivers(seed, rng):
    sent = [Transmitter(-40e3, 130, 8, start_s=0.3, end_s=0.6), _tag(30e3, -20, 6, 0.45)]
    storm = dsp.Noise("impulsive", impulse_rate=0.01, impulse_db=30, outside_db=(None, 5, 10)[seed % 3])
    x = signal.lfilter([1, 0.6j], 1, _band(sent, seed, storm), axis=0)
    yield Scan("A sloping passband, impulses and diffuse noise", _eight_bits(x), sent)
    x, before = _band([], seed, dsp.Noise(outside_db=0), 1.2), _band([], seed + 99, _QUIET, 1.2)
    rise = np.linspace(0, 1, len(x), dtype=np.float32)[:, None]
    yield Scan("Diffuse noise that rises", before + rise * x, [])
    yield Scan("A large DC", _band(sent, seed, _STORM) + np.complex64(5 ** (seed % 3) * (1 + 1j)), sent)
    sparks = (rng.random(len(x := _band(sent, seed, _QUIET))) < 2e-4) * 10 ** (0.5 + seed % 3 / 2)
    yield Scan("Sparks from one side", x + np.outer(sparks, ARRAY.steering(80)).astype(np.complex64), sent)
    x = _band([Transmitter(-20e3, 0, 30), *sent[1:]], seed, _STORM)
    yield Scan("Impulses under a strong signal", x, [Transmitter(-20e3, 0, 30), *sent[1:]])
    steady = [Transmitter(50e3, 40, 10)]
    x = _eight_bits(_band(steady, seed))
    for start in rng.integers(10_000, 70_000, 2):
        x[start : start + rng.choice([300, 3000, 20_000])] = (0, 0.5 + 0.5j, x[start])[seed % 3]
    yield Scan("Dropouts", x, steady)
    x = _band(steady, seed) * np.float32([1, 1, 1, 1, 0.01 * (seed % 2)])
    yield Scan("A dead channel", x, steady)
    sent = [_tag(5 * 6 ** (seed % 3), 70, 15, 0, 1)]
    yield Scan("A carrier beside DC", _eight_bits(_band(sent, seed)), sent)


def _channels(seed, _):
    def heard(noise, level=0.1, count=20_000):
        tone = level * np.exp(0.21j * np.pi * np.arange(count))
        return dsp.Simulator(_LINE, [], noise, seed=seed).read(count) + np.outer(tone, _LINE.steering(30))

    channel = {"sample_rate_hz": 1, "offset_hz": 0.1, "bandwidth_hz": 0.05}
    dense = dsp.Noise("impulsive", impulse_rate=0.05, impulse_db=30)
    yield Channel("A channel in impulses", heard(dense), channel)
    yield Channel("A channel's first moments", heard(dense, 0.5, 1500), channel)
    spread = heard(_QUIET, 0.3) + signal.lfilter(np.ones(6), 1, heard(_STORM, 0) - heard(_QUIET, 0), axis=0)
    yield Channel("A wide channel, spread impulses", spread, channel | {"bandwidth_hz": 0.5})
    gain = np.where(np.arange(20_000) // 2000 % 2, 10, 1)[:, None]
    yield Channel("A channel whose gain jumps", gain * heard(dense), channel)
    drifting = (5 + 5j) * (1 + np.linspace(0, 0.03, 40_000)[:, None])
    yield Channel("DC that drifts, in impulses", heard(dense, 0.3, 40_000) + drifting, {"remove_dc": True})
