"""`dsp.locate` on the fixes' table, on geometry with little range, on echoes, and on real bearings."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dsp
from benchmarks import fixes

from .outcome import Outcome

SEEDS = range(1000, 1012)  # Apart from those of the published table.
ROAD = np.linspace(-2000, 2000, 60) - 1200j
THREE = np.array([3000, 4000j, -2500 - 2000j])
OTHER = 900 + 1500j


class Case(NamedTuple):
    """Points are north + i·east, in metres."""

    scene: str
    origins: np.ndarray
    bearings_deg: np.ndarray
    truths: tuple
    """Those that should get a position."""
    keywords: dict


def cases():
    groups = _table, _few, _little_range, _several, _shared_errors
    found = [case for group in groups for seed in SEEDS for case in group(seed)]
    if folder := os.environ.get("MTDOA_TEST_DATA"):
        found += _recorded(Path(folder))
    return found


def outcomes(cases):
    return [_located(case) for case in cases]


def _located(case):
    """The first position is scored against the nearest truth."""
    found = dsp.locate(case.origins.imag, case.origins.real, case.bearings_deg, **case.keywords)
    verdict = "; ".join(" ".join(each.warning_codes) or "fix" for each in found)
    placed = [each for each in found if each.ellipse95]
    is_right = len(placed) == len(case.truths)
    if not placed or not case.truths:
        return Outcome(case.scene, verdict, is_right)
    major, minor, orientation = placed[0].ellipse95
    miss = min((complex(placed[0].north_m, placed[0].east_m) - each for each in case.truths), key=abs)
    miss *= np.exp(-1j * math.radians(orientation))
    is_held = math.hypot(miss.real / major, miss.imag / minor) <= 1
    return Outcome(case.scene, verdict, is_right, abs(miss), major, is_held)


def _seen(scene, origins, errors_deg, targets=0, truths=(0,), std_deg=2.0, **more):
    origins = np.asarray(origins, complex)
    bearings_deg = np.degrees(np.angle(targets - origins)) + errors_deg
    return Case(scene, origins, bearings_deg, truths, {"std_deg": std_deg or math.nan, **more})


def _of_table(name, scene, every=1):
    origins, errors, stations = (each[::every] for each in (scene.origins, scene.errors_deg, scene.stations))
    return _seen(name, origins, errors, std_deg=scene.std_deg, station=stations)


def _errors(rng, count, outliers=0.0, std_deg=2.0):
    is_outlier = rng.random(count) < outliers
    return np.where(is_outlier, rng.uniform(-180, 180, count), rng.normal(0, std_deg, count))


def _table(seed):
    """Long scenes are thinned, as the service thins them, and the slow ones take turns."""
    for k, (name, make) in enumerate(fixes.SCENES.items()):
        scene = make(np.random.default_rng(seed))
        if len(scene.origins) < 100 or (seed + k) % 2:
            yield _of_table(name, scene, 1 if len(scene.origins) < 1000 else 10 if "car" in name else 20)


def _few(seed):
    rng, step = np.random.default_rng(seed), seed % 12
    yield _seen("One of three is off", THREE, _errors(rng, 3) + np.array([0, 0, 4 + 3 * step]))
    off = fixes.parked(rng, stations=4 + step % 2, each=5)
    yield _of_table(
        "One station is off", off._replace(errors_deg=off.errors_deg + (off.stations == 0) * 2 * step)
    )
    yield _of_table("Eight bearings, some outliers", fixes.drive(rng, 8))
    yield _of_table("Understated, few", fixes.parked(rng, 4 + step % 4, noise=2 + step / 2, stated=1.5))
    yield _of_table("Nothing stated, few", fixes.parked(rng, 3 + step % 3, noise=1 + step / 2, stated=None))
    yield _of_table("Rough", fixes.drive(rng, 20, 0.1, [None, 8 + step][step % 2], 8 + step))
    exact = np.tile(THREE, 1 + step % 4)
    yield _seen(
        "Exact, or repeated", exact, np.resize(_errors(rng, 3) * (step % 3), len(exact)), std_deg=None
    )


def _little_range(seed):
    rng, step = np.random.default_rng(seed), seed % 12
    count = (12, 30, 60)[step % 3]
    road = np.linspace(-2000, 2000, count) - 1200j
    yield _seen("Parallel", road, _errors(rng, count, 0.3), 1e9j, ())
    yield _seen("Straight at it", np.linspace(-5000, -1500, count), _errors(rng, count, 0.3), truths=())
    yield _seen("All outliers", road, _errors(rng, count, 1), truths=(), std_deg=[2, None][step % 2])
    yield _seen("Mostly outliers", ROAD, _errors(rng, 60, 0.55 + step / 50))
    yield _seen("A short road", road.real * (1 + step) / 100 - 1200j, _errors(rng, count, 0.1))
    wander = rng.normal(0, 3, (90, 2)) @ [1, 1j]
    errors = _errors(rng, 90) + np.tile([0, 0, 1], 30) * _errors(rng, 90, 1)
    yield _seen(
        "One station hears only outliers", np.tile(THREE, 30) + wander, errors, station=[0, 1, 2] * 30
    )
    yield _seen("One of two hears only outliers", np.tile(THREE[[0, 0, 2]], 30), errors, truths=())


def _several(seed):
    rng, step = np.random.default_rng(seed), seed % 12
    origins, turns = np.tile(THREE, 20) if step % 2 else ROAD, np.arange(60) // 3 % 10

    def heard(scene, tenths, truths, other=OTHER, **more):
        return _seen(
            scene, origins, _errors(rng, 60, 0.05), np.where(turns < tenths, other, 0), truths, **more
        )

    yield heard("Two transmitters", 5, (0, OTHER), std_deg=[2, 2, None][step % 3])
    yield heard("An echo", 2 + step // 6, (0,))
    yield heard("A rarer, tracked transmitter", 3, (0, OTHER), track=(turns < 3) * 1)
    yield heard("A weaker source", tenths := 4 + step // 6, (0,), strongest=turns >= tenths)
    near = OTHER * (0.15 + step / 30)
    yield heard("Two near each other", 5, (0, near), near)
    if step % 2:
        targets = np.tile([0, 0, -1500 - 900j, -1500 - 900j], 10)
        yield _seen("Two stations, two transmitters", np.tile(THREE[:2], 20), _errors(rng, 40), targets, ())
    elif step % 4:
        three = 0, OTHER, -1500 + 300j
        yield _seen("Three transmitters", ROAD, _errors(rng, 60, std_deg=1), np.resize(three, 60), three, 1.0)


def _shared_errors(seed):
    rng, step = np.random.default_rng(seed), seed % 12
    yield _of_table("A compass that is off", fixes.drive(rng, 30, 0, 3.0, 2.0, compass=2.2))
    aoa = np.angle(-ROAD[::2])
    errors = _errors(rng, 30, std_deg=0.5) + rng.normal(0, 1.4, 2) @ [np.cos(aoa), np.sin(aoa)]
    yield _seen("The array's own error", ROAD[::2], errors, aoa_deg=np.degrees(aoa), noise_std_deg=0.5)
    if step % 2:
        walk = np.repeat(np.arange(-149, 1), 3) * (1 + step / 4) * 1j
        yield _seen("A walker", np.tile(THREE, 150), _errors(rng, 450), walk, station=[0, 1, 2] * 150)
    else:
        origins = np.r_[ROAD[::3], 3000 + rng.normal(0, 2, (500, 2)) @ [1, 1j]]
        errors = _errors(rng, 520) + (5 + 2 * step) * (np.arange(520) >= 20)
        yield _seen("A drive, then parked in an echo", origins, errors)


def _recorded(folder):
    for name, truth in {"lenth": 1.97 + 7.21j, "beacon-a": 12 - 12j, "beacon-b": 0}.items():
        east, north, bearings_deg = np.loadtxt(folder / f"bearings/{name}.csv", delimiter=",", skiprows=1).T
        yield Case("Real bearings", north + 1j * east, bearings_deg, (truth,), {})
