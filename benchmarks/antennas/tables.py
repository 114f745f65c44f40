"""The accuracy tables for those antennas: as they come, and calibrated."""

from typing import NamedTuple

import numpy as np

import dsp
from benchmarks.field import off

from .computed import Antennas

HEADING = [
    "Array",
    "SNR, dB",
    "MUSIC error",
    "Error",
    "Half-width",
    "Held",
    "Warned",
    "Silent misses, with an echo",
]
CALIBRATED_HEADING = ["Array", "One angle", "12 angles", "A turn", "A drive", "Two sources counted"]


class Figures(NamedTuple):
    error: float
    half_width: float
    held: float
    warned: float
    silent_misses: float


def figures(results, truths):
    """The RMS error, the median half-width, and shares."""
    low, high = np.array([each.ci95_total_deg for each in results]).T
    held, warned = (truths - low) % 360 <= high - low, np.array([bool(each.warnings) for each in results])
    error = rms(off(np.array([each.aoa_deg for each in results]), truths))
    return Figures(error, np.median(high - low) / 2, held.mean(), warned.mean(), (~held & ~warned).mean())


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def uncalibrated(antennas, trials, snr_db=20, has_echo=False):
    """Our figures and MUSIC's RMS error, with new channel errors in each trial."""
    grid = np.arange(-90, 90, 0.05) if antennas.is_line else np.arange(-180, 180, 0.05)
    waves, truths, ours, music = antennas.array.steering(grid).conj(), [], [], []
    for _ in range(trials):
        antennas.recable()
        truths.append(antennas.angle())
        echo_db = antennas.rng.uniform(-15, -6) if has_echo else None
        x = antennas.hear(antennas.wave(truths[-1], echo_db), snr_db=snr_db)
        ours.append(dsp.estimate(x, antennas.array))
        music.append(grid[abs(waves @ np.linalg.eigh(x.T @ x.conj())[1][:, -1]).argmax()])
    return figures(ours, np.array(truths)), rms(off(np.array(music), np.array(truths)))


def row(name, snr_db, trials):
    ours, music = uncalibrated(Antennas(name, seed=100), trials, snr_db)
    with_echo, _ = uncalibrated(Antennas(name, seed=101), trials, snr_db, has_echo=True)
    shares = (f"{each:.0%}" for each in (ours.held, ours.warned, with_echo.silent_misses))
    return [name, str(snr_db), f"{music:.2f}", f"{ours.error:.2f}", f"{ours.half_width:.1f}", *shares]


def calibrated(antennas, way, snr_db=20):
    """The array as a calibration finds it, behind cables of any length."""
    antennas.recable(any_length=True)
    rng, reach = antennas.rng, 75 if antennas.is_line else 180
    if way == "One angle":
        told = true = np.array([antennas.angle() / 2])
    elif way == "12 angles":
        told = true = np.linspace(-reach, reach, 12, endpoint=antennas.is_line)
    else:
        true = np.linspace(-reach, reach, 200) if way == "A turn" else rng.uniform(-reach, reach, 200)
        told = true + rng.normal(0, 2, 200)
    if way == "A drive":
        true = np.where(rng.random(200) < 0.2, rng.uniform(-reach, reach, 200), true)
    echo_db, snapshots = (-15, 500) if len(true) > 12 else (-30, 3000)
    captures = [
        antennas.hear(antennas.wave(each, echo_db), snr_db=snr_db, snapshots=snapshots) for each in true
    ]
    return dsp.fit_response(captures, antennas.array, told)


def tried(antennas, way, calibrations, trials, snr_db=20):
    truths, results = [], []
    for _ in range(calibrations):
        array = calibrated(antennas, way, snr_db)
        for _ in range(trials):
            truths.append(antennas.angle())
            results.append(dsp.estimate(antennas.hear(antennas.wave(truths[-1]), snr_db=snr_db), array))
    return figures(results, np.array(truths))


def counted(antennas, trials, snr_db=20):
    """How often two sources 30° apart are listed as two, after a calibration from twelve angles."""
    array, right = calibrated(antennas, "12 angles", snr_db), 0
    for _ in range(trials):
        x = antennas.hear(*antennas.wave(antennas.angle() * 0.75 + np.array([-15, 15])), snr_db=snr_db)
        right += len(dsp.estimate(x, array, sources="auto").sources) == 2
    return right / trials


def calibrated_row(name, trials):
    antennas = Antennas(name, seed=102)
    found = [tried(antennas, way, max(trials // 40, 1), 20) for way in CALIBRATED_HEADING[1:-1]]
    cells = [f"{each.error:.2f} ± {each.half_width:.1f} ({each.held:.0%})" for each in found]
    return [name, *cells, f"{counted(antennas, trials // 2):.0%}"]
