"""The tracker alone, on results that the estimator gave once: the tracks' tables, and the hard situations."""

import math
from typing import NamedTuple

import numpy as np

import dsp
from benchmarks import tracks
from benchmarks.tracks import Setup, wrapped

from .outcome import Outcome

SEEDS = range(1000, 1012)  # Apart from those of the published tables.
_SCORED_EVERY = 4  # Steps.
_FOLLOWS_DEG = 8  # A track this near a source is that source's.


class Step(NamedTuple):
    result: dsp.Result | None
    span: dsp.Span
    truths: tuple
    """Each source's angle at the span's end."""


class Case(NamedTuple):
    scene: str
    steps: list
    is_line: bool = False
    is_scan: bool = False


def cases():
    few = [case for group in (_one_source, _crossings) for seed in SEEDS[:3] for case in group(seed)]
    groups = _fast, _keyed, _manoeuvres, _neighbours, _poor_errors, _transmissions
    return few + [case for group in groups for seed in SEEDS for case in group(seed)]


def outcomes(cases):
    return [outcome for case in cases for outcome in _tracked(case)]


def _tracked(case):
    """Yield the first source's error every few steps, and then whether each source had one track."""
    tracker, started, followers = dsp.Tracker(), {}, []
    for k, (result, span, truths) in enumerate(case.steps):
        if case.is_scan:
            tracker.add_transmission(result, span, is_sure=False)
        else:
            tracker.add_window(result, span)
        started = {track.id: k for track in tracker.tracks} | started
        if (len(case.steps) - 1 - k) % _SCORED_EVERY or not truths:
            continue
        states = {track.id: track.state(span.end_s, 0 if case.is_line else None) for track in tracker.tracks}
        misses = [{key: wrapped(state.angle - truth) for key, state in states.items()} for truth in truths]
        near = [[key for key, miss in each.items() if abs(miss) < _FOLLOWS_DEG] for each in misses]
        followers.append([min(each, default=None) for each in near])
        if states:
            key, error = min(misses[0].items(), key=lambda each: abs(each[1]))
            half = states[key].half_width or math.nan
            yield Outcome(f"{case.scene}: angle", "", True, error, half, not abs(error) > half)
    first = [next(filter(None, each), None) for each in zip(*followers, strict=True)]
    last = followers[-1] if followers else []
    is_kept = case.is_scan or (first == last and None not in last and len(set(last)) == len(last))
    verdict = f"tracks from steps {sorted(started.values())}, {'kept' if is_kept else 'lost'}"
    yield Outcome(f"{case.scene}: ids", verdict, is_kept and len(started) == len(case.steps[-1].truths))


def _heard(scene, setup, paths, seconds, seed, truths=None, **more):
    """`truths` are the sources' paths, where they are not the signals'."""
    steps = [
        Step(
            measurement.result if measurement.state == "ok" else None,
            dsp.Span(time - measurement.duration_s, time),
            tuple(float(path(np.array(time))) for path in (paths if truths is None else truths)),
        )
        for time, measurement, _ in tracks.follow(setup, paths, seconds, seed, **more)
    ]
    return Case(scene, steps, "ULA" in setup.array)


def _line(start_deg, rate=0.0):
    return lambda time: start_deg + rate * time


def _one_source(seed):
    for name, scene, setup in tracks.CASES:
        path, seconds = scene(setup, np.random.default_rng(seed))
        yield _heard(f"{name}, {setup.array}, {setup.window_s:g} s", setup, [path], min(seconds, 13), seed)


def _crossings(seed):
    for array in tracks.ARRAYS:
        for snr_db in (-5, 10):
            for window_s in (0.1, 0.3, 1.0):
                rates = [(10, -10), (20, 0), (20, -20) if "UCA" in array else (4, -4)][seed % 3]
                crossing_s = 3.5 + np.random.default_rng(seed).uniform(0, 0.5)
                paths = [_line(20 * (not rates[1]) - rate * crossing_s, rate) for rate in rates]
                setup = Setup(array, snr_db, window_s)
                yield _heard("Crossing", setup, paths, crossing_s + 2, seed, sources="auto")


def _fast(seed):
    """The estimator splits such a source, or smears it."""
    step = seed % 12
    for sources in ("auto", 2):
        setup, path = Setup("UCA 5", 10 * (step % 3), 1.0, 0.2), _line(47 * step, 8 + 3 * step)
        yield _heard(f"Fast, {sources} sources", setup, [path], 7, seed, sources=sources)
    setup = Setup("ULA 8", 15, 1.0, 0.25)
    yield _heard("Fast, on a line", setup, [_line(-65, 12 + step)], 130 / (12 + step), seed, sources="auto")
    yield _heard("Very fast", Setup("UCA 5", 0, 0.1), [_line(0, 20 + 10 * step)], 3, seed)


def _keyed(seed):
    step, rng = seed % 12, np.random.default_rng(seed)
    setup = Setup("UCA 5", 10, *[(1.0, 0.25), (0.25, 0.25), (0.5, 0.5)][step % 3])
    path = _line(30, 1 + step)
    yield _heard("Keyed and moving", setup, [path], 13, seed, is_on=lambda time: (time + 0.13) % 5 < 2.4)
    pair = _line(20), _line(25 + 3 * step)
    yield _heard(
        "Two take turns",
        setup,
        [lambda time: np.where(time % 5 < 2.5, pair[0](time), pair[1](time))],
        11,
        seed,
        pair,
        is_on=lambda time: time % 2.5 < 1.6 - step % 2,
    )
    setup, start_s = setup._replace(snr_db=15), 2 - rng.uniform(0, 0.3) * (step % 2) - 0.05
    yield _heard("One burst", setup, [_line(30)], 4, seed, (), is_on=lambda time: abs(time - start_s) < 0.12)
    strays = [lambda time: time // 2 * (8 + 3 * step) * (-1) ** (time // 2)]
    yield _heard("Stray bursts", setup, strays, 7, seed, (), is_on=lambda time: abs(time % 2 - 1.1) < 0.05)


def _manoeuvres(seed):
    setup, rate = Setup("UCA 5", 10 - 15 * (seed % 2), 0.2, 0.2), 5 + 3 * (seed % 12)
    yield _heard("Sets off", setup, [lambda time: rate * np.maximum(time - 4, 0)], 8, seed)
    yield _heard("Turns back", setup, [lambda time: rate / 2 * abs(time - 4)], 8, seed)
    jumps = np.random.default_rng(seed).normal(0, 0.3 + seed % 12 / 6, 40)
    jumping = [lambda time: 30 + jumps[(time // 0.6).astype(int)]]
    yield _heard("Bearings that jump", setup._replace(snr_db=10), jumping, 8, seed, [_line(30)])


def _neighbours(seed):
    setup, apart = Setup("ULA 8", 10, 0.5, 0.25), 8 + seed % 12
    yield _heard("Side by side", setup, [_line(-40, 10), _line(apart - 40, 10)], 6, seed, sources=2)
    near_miss = [_line(0), lambda time: apart - 4 + 2 * (time - 4) ** 2]
    yield _heard("A near miss", setup, near_miss, 8, seed, sources="auto")


def _poor_errors(seed):
    """What a window says of its own error is partial, or nothing."""
    setup = Setup("UCA 5", 10 - 15 * (seed % 2), 0.2, 0.2)
    yield _heard("Phase errors", setup._replace(phase_error_deg=1 + seed % 3), [_line(0, 12)], 12, seed)
    yield _heard("No MSE", setup, [_line(0, 5)], 5, seed, method="sgn-music")
    array = dsp.ULA(4)
    simulator = dsp.Simulator(array, [dsp.Emitter(20, 0)], seed=seed, oversampling=4 * (1 + seed % 4))
    results = (dsp.estimate(simulator.read(2000), array) for _ in range(20))
    yield Case("Oversampled", [Step(each, dsp.Span(k, k + 1), (20,)) for k, each in enumerate(results)], True)


def _transmissions(seed):
    """Two tags lie in one direction, on channels that are near each other, and each wanders."""
    array, rng = dsp.UCA(5, 0.4), np.random.default_rng(seed)
    simulator, steps = dsp.Simulator(array, [dsp.Emitter(40, 5)], seed=seed), []
    for k in range(16):
        frequency_hz = 150e6 + k % 2 * (2000 + 200 * (seed % 12)) + rng.normal(0, 250)
        span = dsp.Span(k / 2, k / 2 + 0.02, frequency_hz, 3000)
        steps.append(Step(dsp.estimate(simulator.read(200), array), span, (40, 40)))
    yield Case("Tags on near channels", steps, is_scan=True)
