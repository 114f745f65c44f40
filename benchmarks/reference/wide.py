"""Estimates across a band: talkers in simulated rooms, steady waves, clicks, noise alone, and recordings."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dsp
from benchmarks import rooms, wideband
from benchmarks.wideband import CIRCLE, LINE, SQUARE, plane_wave

from .outcome import of_result

SEEDS = range(1000, 1004)
_RATE_HZ = rooms.RATE_HZ
_ARRAYS = {"circle": CIRCLE, "square": SQUARE, "line": LINE}


class Case(NamedTuple):
    scene: str
    x: np.ndarray
    array: dsp.Array
    truths: tuple
    options: dict
    rate_hz: float = _RATE_HZ


def cases():
    groups = _rooms, _steady, _loud_sounds
    found = [case for group in groups for seed in SEEDS for case in group(np.random.default_rng(seed))]
    if folder := os.environ.get("MTDOA_TEST_DATA"):
        found += _recordings(Path(folder))
    return [case._replace(x=case.x.astype(np.float32)) for case in found]


def outcomes(cases):
    found = []
    for scene, x, array, truths, options, rate_hz in cases:
        options = {"band_hz": "auto", "sources": "auto"} | options
        result = dsp.estimate(x, array, sample_rate_hz=rate_hz, **options)
        found.append(of_result(scene, result, truths, len(truths)))
    return found


def _rooms(rng):
    for name, array in _ARRAYS.items():
        if array is LINE:
            angles = rng.permutation([-45, 0, 45])[[0, 1, 2, 1]] + rng.uniform(-6, 6, 4)
        else:
            angles = rng.uniform(-180, 180) + rng.uniform([0, 45, -120, 40], [0, 120, -45, 320])
        heard = rooms.room(rng, wideband.metres(array), angles, seconds=2)
        noise = 0.1 * heard[0].std() * rng.normal(size=heard[0].shape)
        playing = {"One talker": [0], "A talker and clicks": [0, 3], "Two": [0, 1], "Three": [0, 1, 2]}
        for scene, sources in playing.items():
            x, truths = heard[sources].sum(axis=0) + noise, tuple(angles[k] for k in sources if k < 3)
            yield Case(f"{scene}, {name}", x, array, truths, {})
            if len(sources) < 3:
                yield from (Case(f"{scene}, 0.5 s", each, array, truths, {}) for each in np.split(x, 4)[1:3])


def _heard(rng, array, *angles, noise=1.0, count=_RATE_HZ // 2):
    waves = (plane_wave(rng.normal(size=count), array, _RATE_HZ, each) for each in angles)
    return sum(waves) + noise * rng.normal(size=(count, array.sensors))


def _steady(rng):
    angle, time = rng.uniform(20, 55), np.arange(_RATE_HZ // 2) / _RATE_HZ
    for array in (*_ARRAYS.values(), dsp.UCA.from_metres(3, 0.04, 1000, rooms.SPEED)):
        white, all_round = _heard(rng, array), _heard(rng, array, *rng.uniform(-180, 180, 200)) / 200**0.5
        for x in (white.cumsum(axis=0), white * rng.standard_t(2, (len(white), 1)), all_round):
            yield Case("Noise alone", x, array, (), {})
        yield Case("A faint source", _heard(rng, array, angle, noise=rng.uniform(2, 6)), array, (angle,), {})
        yield Case("In diffuse noise", _heard(rng, array, angle, noise=0.1) + all_round, array, (angle,), {})
        pair = angle, angle - rng.uniform(15, 60)
        yield Case("Two steady sources", _heard(rng, array, *pair, noise=0.3), array, pair, {})
        in_turn = np.concatenate([_heard(rng, array, each, noise=1.5, count=4000) for each in pair])
        yield Case("Two in turn", in_turn, array, pair, {})
    tone = np.sin(2 * np.pi * rng.uniform(2000, 3500) * time)
    yield Case(
        "A tone", plane_wave(tone, CIRCLE, _RATE_HZ, angle) + _heard(rng, CIRCLE), CIRCLE, (angle,), {}
    )
    hum = plane_wave(300 * np.sin(2 * np.pi * rng.uniform(200, 300) * time), CIRCLE, _RATE_HZ, -100)
    yield Case("A hum below the band", hum + _heard(rng, CIRCLE, angle), CIRCLE, (angle,), {})
    sparse, band = dsp.ULA.from_metres(4, 0.2, 1000, rooms.SPEED), {"band_hz": (300, 4000)}
    yield Case("A sparse line", _heard(rng, sparse, angle), sparse, (angle,), band)
    x = plane_wave(tone, sparse, _RATE_HZ, angle) + _heard(rng, sparse, noise=0.1)
    yield Case("A tone on a sparse line", x, sparse, (angle,), band)
    x = _heard(rng, CIRCLE, angle)[:, rng.permutation(6)]
    yield Case("Swapped cables", x, CIRCLE, (angle,), {})


def _loud_sounds(rng):
    count = 3 * _RATE_HZ // 2
    x = _heard(rng, CIRCLE, 40, count=count)
    for length, size in ((1, 100), (60, 20), (1280, 300)):
        sound = np.zeros(count)
        for at in range(1000, count - length, rng.integers(2000, 8000) + 8 * length):
            sound[at : at + length] = size * rng.choice([-1, 1], length)
        loud = plane_wave(sound, CIRCLE, _RATE_HZ, -70)
        yield Case(f"Bursts of {length} samples", x + loud, CIRCLE, (40,), {})
    yield Case("Bursts alone", _heard(rng, CIRCLE, count=count) + loud, CIRCLE, (-70,), {})


def _recordings(folder):
    rng = np.random.default_rng(SEEDS[0])
    for x, array, rate_hz, truths in wideband.recordings(folder):
        yield Case("Recordings", x, array, truths, {}, rate_hz)
        for start in range(0, len(x) - rate_hz, rate_hz):
            yield Case("Recordings, 1 s", x[start : start + rate_hz], array, truths, {}, rate_hz)
        if len(truths) == 1:
            sound = rooms.clicks(rng, len(x), rate_hz, 10 * abs(x).max())
            clicks = plane_wave(sound, array, rate_hz, truths[0] + rng.uniform(40, 320))
            yield Case("Recordings and clicks", x + clicks, array, truths, {}, rate_hz)
