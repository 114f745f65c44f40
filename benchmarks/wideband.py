"""Estimates across a band, beside pyroomacoustics's: `python -m benchmarks.wideband`.

The real recordings are used if MTDOA_TEST_DATA names their folder.
"""

import os
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
from scipy.io import wavfile
from threadpoolctl import threadpool_limits

import dsp

from . import rooms

CIRCLE = dsp.UCA.from_metres(6, 0.045, 1000, rooms.SPEED)
SQUARE = dsp.PlanarArray.from_metres(
    0.02285 * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]), 1000, rooms.SPEED
)
LINE = dsp.ULA.from_metres(4, 0.04, 1000, rooms.SPEED)
HYDROPHONES_M = [
    (-0.858, -0.86, -0.671),
    (-0.858, -0.86, 0.479),
    (0.858, -0.86, -0.671),
    (0.028, 0, -0.002),
    (-0.858, 0.86, -0.671),
    (0.858, 0.86, 0.671),
]
BAND_HZ = (320, 3800)  # What "auto" chooses for the circle and the square.
ROOMS = 20
WINDOWS_S = (0.25, 0.5, 1, 2)


def metres(array):
    return (array.positions - array.positions.mean(axis=0)) * rooms.SPEED / array.frequency_hz


def ours(x, array, rate_hz, count):
    result = dsp.estimate(x, array, band_hz="auto", sample_rate_hz=rate_hz, sources=count)
    return [source.aoa_deg for source in result.sources or [result]]


def peer(name):
    def estimate(x, array, rate_hz, count):
        length = 512 if rate_hz < 32_000 else 1024
        cells = pra.transform.stft.analysis(x, length, length // 2, win=pra.hann(length)).transpose(2, 1, 0)
        grid = np.radians(np.arange(-90, 91) if array is LINE else np.arange(360))
        doa = pra.doa.algorithms[name](
            metres(array).T, rate_hz, length, c=rooms.SPEED, num_src=count, azimuth=grid
        )
        doa.locate_sources(cells, freq_range=BAND_HZ)
        return -np.degrees(doa.azimuth_recon)

    return estimate


METHODS = {"mtdoa": ours, "SRP-PHAT": peer("SRP"), "NormMUSIC": peer("NormMUSIC")}


def plane_wave(sound, array, rate_hz, angle_deg):
    angle = np.radians(angle_deg)
    leads = array.positions[:, :2] @ [np.cos(angle), -np.sin(angle)] / array.frequency_hz
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(len(sound), 1 / rate_hz)[:, None] * leads)
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * turns, len(sound), axis=0)


def errors(found, truths):
    """From each true angle to the nearest one found."""
    return abs((np.subtract.outer(truths, found) + 180) % 360 - 180).min(axis=1, initial=180)


def holds(source, truths):
    return errors(truths, [np.mean(source.ci95_total_deg)])[0] <= np.ptp(source.ci95_total_deg) / 2


def row(name, cases, steady=0):
    """Each case is the samples, the array, the rate and the talkers' angles. `steady` ones count too."""
    cells = []
    for method in METHODS.values():
        each = np.concatenate([errors(method(*case, len(truths)), truths) for *case, truths in cases])
        cells.append(f"{np.median(each):.1f}° / {np.sqrt(np.mean(each**2)):.1f}°")
    counted, held = [], []
    for x, array, rate_hz, truths in cases:
        sources = dsp.estimate(x, array, band_hz="auto", sample_rate_hz=rate_hz, sources="auto").sources
        counted.append(len(sources) == len(truths) + steady)
        held += [holds(source, truths) for source in sources[: len(truths)]]
    print(
        f"| {name} |",
        " | ".join(cells),
        f"| {sum(counted)} of {len(cases)} | {np.mean(held):.0%} |",
        flush=True,
    )


def read(path):
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        rate_hz, x = wavfile.read(path)
    return x.astype(np.float32), rate_hz


def recordings(folder):
    def case(name, array, *truths):
        x, rate_hz = read(folder / f"{name}.wav")
        return x[:, : array.sensors], array, rate_hz, truths

    circles = ("A02_X05", -166.8), ("A03_X03", -37.1), ("A03_X06", 163.3)
    return [
        case("respeaker/one-talker", SQUARE, 180),
        *(case(f"room/{name}", CIRCLE, truth) for name, truth in circles),
        case("respeaker/two-talkers", SQUARE, 180, 135),
        case("respeaker/three-talkers", SQUARE, 180, 135, 90),
    ]


def beside_steady_sound(case, rng, louder_db=5):
    """The recording with a hiss added from 60° or more away, which falls with frequency as a fan's does."""
    x, array, rate_hz, truths = case
    slope = np.sqrt(np.maximum(np.fft.rfftfreq(len(x), 1 / rate_hz), 100))
    hiss = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(x))) / slope, len(x))
    steady = plane_wave(hiss, array, rate_hz, truths[0] + rng.uniform(60, 300))
    return x + steady * (10 ** (louder_db / 20) * x.std(axis=0).mean() / steady.std()), array, rate_hz, truths


def real_rooms(cases, rng):
    *alone, two, three = cases
    row("Real, one talker", alone)
    clicked = []
    for x, array, rate_hz, truths in 5 * alone:
        sound = rooms.clicks(rng, len(x), rate_hz, 10 * abs(x).max())
        clicked.append(
            (x + plane_wave(sound, array, rate_hz, truths[0] + rng.uniform(40, 320)), array, rate_hz, truths)
        )
    row("Real, one talker and clicks", clicked)
    hissing = [beside_steady_sound(case, rng) for case in 5 * alone]
    row("Real, one talker 5 dB under steady sound", hissing, steady=1)
    row("Real, two talkers", [two])
    row("Real, three talkers", [three])


def simulated_rooms(name, array, rng):
    scenes = []
    for _ in range(ROOMS):
        if array is LINE:
            angles = rng.permutation([-45, 0, 45])[[0, 1, 2, 1]] + rng.uniform(-6, 6, 4)
        else:
            angles = rng.uniform(-180, 180) + rng.uniform([0, 45, -120, 40], [0, 120, -45, 320])
        heard = rooms.room(rng, metres(array), angles)
        scenes.append((heard, 0.1 * heard[0].std() * rng.normal(size=heard[0].shape), angles))

    def cases(playing, talkers):
        return [
            (heard[playing].sum(axis=0) + noise, array, rooms.RATE_HZ, at[:talkers])
            for heard, noise, at in scenes
        ]

    row(f"Simulated {name}, one talker", cases([0], 1))
    row(f"Simulated {name}, one talker and clicks", cases([0, 3], 1))
    row(f"Simulated {name}, three talkers", cases([0, 1, 2], 3))
    return cases([0], 1) + cases([0, 1], 2) + cases([0, 1, 2], 3)


def short_windows(name, cases):
    """Of the windows with a source, those with no `several_sources` and an interval that holds no talker."""
    for label, is_several in (("one talker", False), ("two or three", True)):
        cells = []
        for seconds in WINDOWS_S:
            wrong = []
            for x, array, rate_hz, truths in (case for case in cases if (len(case[3]) > 1) == is_several):
                length = int(seconds * rate_hz)
                for start in range(0, len(x) - length + 1, rate_hz // (4 if name == "Real" else 1)):
                    options = {"band_hz": "auto", "sample_rate_hz": rate_hz, "sources": "auto"}
                    result = dsp.estimate(x[start : start + length], array, **options)
                    if result.detected:
                        is_held = all(holds(source, truths) for source in result.sources)
                        wrong.append(not is_held and "several_sources" not in result.warning_codes)
            cells.append(f"{sum(wrong)} of {len(wrong)}")
        print(f"| {name}, {label} |", " | ".join(cells), "|", flush=True)


def sea(folder, rng):
    noise, rate_hz = read(folder / "hydrophones/sea.wav")
    array, found = dsp.PlanarArray.from_metres(HYDROPHONES_M, 600, 1484), []
    in_band = abs(np.fft.rfftfreq(rate_hz, 1 / rate_hz) - 600) <= 300
    for second in noise[: len(noise) // rate_hz * rate_hz].reshape(-1, rate_hz, 6):
        power = np.mean(abs(np.fft.rfft(second, axis=0)[in_band]) ** 2)
        sound = np.fft.irfft(in_band * np.sqrt(power / 2) * (rng.normal(size=(len(in_band), 2)) @ [1, 1j]))
        x = second + plane_wave(sound, array, rate_hz, angle := rng.uniform(-180, 180))
        found += list(
            errors([dsp.estimate(x, array, band_hz=(300, 900), sample_rate_hz=rate_hz).aoa_deg], [angle])
        )
    print(f"\nA source at 0 dB in sea noise: median error {np.median(found):.1f}°, worst {max(found):.1f}°")


def speed(rate_hz, rng):
    sound = np.interp(
        np.arange(5 * rate_hz) / rate_hz,
        np.arange(5 * rooms.RATE_HZ) / rooms.RATE_HZ,
        rooms.speech(rng, 5 * rooms.RATE_HZ),
    )
    x = (plane_wave(sound, CIRCLE, rate_hz, 40) + 0.1 * rng.normal(size=(len(sound), 6))).astype(np.float32)
    # They take turns and count CPU time, since a busy machine interrupts the longer call more.
    timers = [
        timeit.Timer(partial(METHODS[name], x, CIRCLE, rate_hz, 1), timer=time.process_time)
        for name in ("mtdoa", "SRP-PHAT")
    ]
    us, them = np.min([[min(timer.repeat(3, 1)) for timer in timers] for _ in range(20)], axis=0)
    print(f"5 s of six microphones at {rate_hz} Hz: {us * 1e3:.0f} ms, {them / us:.1f}× as fast as SRP-PHAT")


def main():
    folder = os.environ.get("MTDOA_TEST_DATA")
    print("| Median / RMS error |", " | ".join(METHODS), "| Counted rightly | Total interval holds |")
    print("|---" * 6 + "|")
    heard = {}
    if folder:
        heard["Real"] = recordings(Path(folder))
        real_rooms(heard["Real"], np.random.default_rng(1))
    for name, array in (("circle", CIRCLE), ("square", SQUARE), ("line", LINE)):
        heard[f"Simulated {name}"] = simulated_rooms(name, array, np.random.default_rng(2))
    print("\n| Missed with no warning |", " | ".join(f"{seconds} s" for seconds in WINDOWS_S), "|")
    print("|---" * 5 + "|")
    for name, cases in heard.items():
        short_windows(name, cases)
    if folder:
        sea(Path(folder), np.random.default_rng(3))
    for rate_hz in (16_000, 44_100):
        speed(rate_hz, np.random.default_rng(4))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
