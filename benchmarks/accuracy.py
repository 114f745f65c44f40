"""Print the accuracy tables, in which every method sees the same data: `python -m benchmarks.accuracy`."""

import argparse
import math
import sys
from collections import defaultdict
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track

import dsp
from dsp import theory

from . import awkward, bands, field, fixes, tracks, turning
from .antennas import computed
from .antennas import tables as antennas

METHODS = ("mt-gqmle", "mt-refined", "gqmle", "mt-music", "sgn-music", "tyler-music")


class Scene(NamedTuple):
    name: str
    noise: str
    snr_db: float
    snapshots: int = 5000
    array: dsp.Array = dsp.ULA(4)
    angles: tuple | None = (30,)
    """None is one source, whose bearing goes round the circle over the trials."""
    signal: str = "bpsk"


PAIR = (2000, dsp.ULA(8), (-10, 8), "gaussian")
CIRCLE = (5000, dsp.UCA(5, 0.4), None, "gaussian")
SCENES = [
    *(Scene("Gaussian", "gaussian", snr_db) for snr_db in (0, -10)),
    *(Scene("K", "k", snr_db) for snr_db in (10, 0, -10, -15, -25)),
    Scene("K, N = 200", "k", -10, 200),
    Scene("t", "t", -5),
    Scene("Impulses", "impulsive", -5),
    Scene("Two sources, Gaussian", "gaussian", -5, *PAIR),
    *(Scene("Two sources, K", "k", snr_db, *PAIR) for snr_db in (-5, -15)),
    Scene("UCA, Gaussian", "gaussian", -5, *CIRCLE),
    Scene("UCA, K", "k", -5, *CIRCLE),
]


def errors(angles, truths):
    """Each source's error, and which estimate it has. Where a method gives too few, one serves for two."""
    difference = (np.subtract.outer(angles, truths) + 180) % 360 - 180
    which = np.argsort(angles) if len(angles) == len(truths) else abs(difference).argmin(axis=0)
    return difference[which, np.arange(len(truths))], which


def row(scene, trials, peers):
    missed, held = defaultdict(list), defaultdict(list)
    for seed in range(trials):
        truths = scene.angles or (360 * (seed + 1) / trials - 180,)
        emitters = [dsp.Emitter(angle, scene.snr_db, scene.signal) for angle in truths]
        x = dsp.Simulator(scene.array, emitters, dsp.Noise(scene.noise), seed=seed).read(scene.snapshots)
        for method in METHODS:
            result = dsp.estimate(x, scene.array, method=method, sources=len(truths))
            found = result.sources or [result]  # An undetected source's best guess counts too.
            error, which = errors([source.aoa_deg for source in found], truths)
            missed[method].extend(error)
            for miss, source in zip(error, (found[index] for index in which), strict=True):
                if source.ci95_deg is not None:
                    held[method].append(source.ci95_deg[0] <= source.aoa_deg - miss <= source.ci95_deg[1])
        for name, peer in peers.items():
            if (angles := peer(x.astype(np.complex128), scene.array, len(truths))) is not None:
                missed[name].extend(errors(angles, truths)[0])

    def cell(name):
        rmse = _figure(np.mean(np.square(missed[name]))) if missed[name] else "–"
        return f"{rmse} ({np.mean(held[name]):.0%})" if held[name] else rmse

    bounded = scene.noise == "gaussian" and len(emitters) == 1
    bound = _figure(theory.crlb_deg2(scene.array, emitters[0], scene.snapshots)) if bounded else "–"
    return [scene.name, f"{scene.snr_db:g}", bound, *map(cell, [*METHODS, *peers])]


def _figure(mse):
    return f"{np.sqrt(mse):#.3g}".rstrip(".")


TABLES = (
    "paper",
    "field",
    "antennas",
    "calibrated",
    "scan",
    "awkward",
    "turning",
    "crossings",
    "tracks",
    "fixes",
    "rough",
    "foxes",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("table", nargs="?", choices=TABLES, help="by default, all")
    parser.add_argument("--trials", type=int, default=400, help="for each row (default: %(default)s)")
    arguments = parser.parse_args()
    if (trials := arguments.trials) < 1:
        parser.error("--trials must be at least 1")
    try:
        from threadpoolctl import threadpool_limits

        from .peers import PEERS, doa_py_music
    except ModuleNotFoundError as error:
        sys.exit(f"the accuracy table needs {error.name}, which is missing: pip install '.[peers]'")
    tables = {
        "paper": (
            ["Scene", "SNR, dB", "CRLB", *(f"`{method}`" for method in METHODS), *PEERS],
            [partial(row, scene, trials, PEERS) for scene in SCENES],
        ),
        "field": (
            field.HEADING,
            [partial(field.row, *case, trials, doa_py_music) for case in product(field.SCENES, field.ARRAYS)],
        ),
        "antennas": (
            antennas.HEADING,
            [partial(antennas.row, *case, trials) for case in product(computed.NAMES, (20, 0))],
        ),
        "calibrated": (
            antennas.CALIBRATED_HEADING,
            [partial(antennas.calibrated_row, name, trials) for name in computed.NAMES],
        ),
        "scan": (bands.HEADING, [partial(bands.trial, seed) for seed in range(math.ceil(trials / 10))]),
        "awkward": (
            awkward.HEADING,
            [partial(awkward.row, *case, math.ceil(trials / 16)) for case in product(awkward.KINDS, (0, 1))],
        ),
        "turning": (turning.HEADING, [partial(turning.row, name, trials // 2) for name in turning.DRIVES]),
        # Each trial of these two is hundreds of estimates.
        "crossings": (
            tracks.CROSSING_HEADING,
            [
                partial(tracks.crossing_row, *case, math.ceil(trials / 50))
                for case in product(tracks.ARRAYS, (-5, 10))
            ],
        ),
        "tracks": (
            tracks.HEADING,
            [partial(tracks.row, *case, math.ceil(trials * 0.06)) for case in tracks.CASES],
        ),
        "fixes": (fixes.HEADING, fixes.rows(math.ceil(trials / 2))),
        "foxes": (
            fixes.FOX_HEADING,
            [partial(fixes.fox_row, name, trials // 10) for name in fixes.FOX_HUNTS],
        ),
        "rough": (fixes.ROUGH_HEADING, [partial(fixes.rough_row, n, trials) for n in (3, 5, 10, 30, 200)]),
    }
    for name in [arguments.table] if arguments.table else tables:
        heading, jobs = tables[name]
        with threadpool_limits(1):
            rows = [job() for job in track(jobs, "Simulating", console=Console(stderr=True), transient=True)]
        if name == "scan":
            rows = [
                *bands.rows(rows),
                *bands.on_dipoles(len(rows) // 2 or 1),
                bands.empty_band(seconds=math.ceil(trials * 0.45)),
            ]
        for cells in [heading, ["---"] * len(heading), *rows]:
            print("|", " | ".join(cells), "|")
        print()


if __name__ == "__main__":
    main()
