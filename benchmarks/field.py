"""The field table: scenes that break the paper's model. `python -m benchmarks.accuracy field` prints it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import dsp

ARRAYS = {"Line of 4": dsp.ULA(4), "Circle of 5": dsp.UCA(5, 0.35), "Circle of 8": dsp.UCA(8, 0.5)}
SNAPSHOTS = 8000
GAIN_ERROR_DB, PHASE_ERROR_DEG = 0.5, 3.0
LINE_REACH_DEG = 60


class Draw:
    """One trial's random choices."""

    def __init__(self, array, seed):
        self.rng, self.is_line = np.random.default_rng([seed, 1]), isinstance(array, dsp.ULA)
        self.truth = self._angle()

    def _angle(self):
        return self.rng.uniform(-1, 1) * (LINE_REACH_DEG if self.is_line else 180)

    def elsewhere(self):
        """An angle at least 20° from the truth."""
        while abs(off(angle := self._angle(), self.truth)) < 20:
            pass
        return angle

    def source(self, snr_db=20, **more):
        return dsp.Emitter(self.truth, snr_db, "tone", **more)

    def other(self, snr_db, **more):
        return dsp.Emitter(self.elsewhere(), snr_db, "tone", **more)

    def echo(self, **more):
        return (dsp.Echo(self.elsewhere(), self.rng.uniform(-15, -6), self.rng.uniform(0, 360), **more),)

    def key(self, on, duty):
        return {"pulse_snapshots": on, "duty": duty, "pulse_start": int(self.rng.integers(SNAPSHOTS - on))}


class Scene(NamedTuple):
    emitters: Callable
    """From a `Draw`. The first one is to be found."""
    noise: dsp.Noise = dsp.Noise()
    sources: int | str = 1


OUTSIDE, SKY = dsp.Noise(outside_db=0), dsp.Noise(outside_db=10, outside="sky")
SCENES = {
    "Channel errors alone": Scene(lambda draw: [draw.source()]),
    "Weak source in diffuse noise": Scene(lambda draw: [draw.source(-3)], dsp.Noise(outside_db=5)),
    "Weak source in sky noise": Scene(lambda draw: [draw.source(0)], SKY),
    "Time slots in diffuse noise": Scene(lambda draw: [draw.source(25, **draw.key(412, 0.46))], OUTSIDE),
    "Wildlife tag in diffuse noise": Scene(lambda draw: [draw.source(25, **draw.key(160, 0.02))], OUTSIDE),
    "Fading, in impulses": Scene(
        lambda draw: [draw.source(10, fading_snapshots=500)], dsp.Noise("impulsive")
    ),
    "Second talker, 3 dB down": Scene(lambda draw: [draw.source(), draw.other(17)]),
    "Talkers in turn": Scene(
        lambda draw: [
            draw.source(pulse_snapshots=800, duty=0.1, pulse_start=1000),
            draw.other(17, pulse_snapshots=800, duty=0.1, pulse_start=5000),
        ]
    ),
    "Faint source, strong keyed one": Scene(
        lambda draw: [draw.source(-5), draw.other(25, **draw.key(288, 0.3))], sources="auto"
    ),
    "Steady echo": Scene(lambda draw: [draw.source(echoes=draw.echo())]),
    "Steady echo, `sources=2`": Scene(lambda draw: [draw.source(echoes=draw.echo())], sources=2),
    "Fluttering echo": Scene(
        lambda draw: [draw.source(echoes=draw.echo(flutter_period=draw.rng.uniform(500, 8000)))]
    ),
    "Raised by 10° to 60°": Scene(lambda draw: [draw.source(elevation_deg=draw.rng.uniform(10, 60))]),
}


def off(angle, truth):
    return (angle - truth + 180) % 360 - 180


def trial(scene, array, seed):
    """The snapshots and the true angle. A line can only tell a source's angle from its own axis."""
    draw = Draw(array, seed)
    emitters, truth = scene.emitters(draw), draw.truth
    if draw.is_line:
        truth = np.degrees(
            np.arcsin(np.sin(np.radians(truth)) * np.cos(np.radians(emitters[0].elevation_deg)))
        )
    errors = {"gain_error_db": GAIN_ERROR_DB, "phase_error_deg": PHASE_ERROR_DEG}
    return dsp.Simulator(array, emitters, scene.noise, seed=seed, **errors).read(SNAPSHOTS), truth


class Score(NamedTuple):
    error: float
    half_width: float
    held: float
    warned: float
    silent_misses: float


def score(results, truths):
    """Medians and shares. An undetected source counts, at its best guess."""
    angles, truths = np.array([result.aoa_deg for result in results]), np.array(truths)
    low, high = np.array([result.ci95_total_deg for result in results]).T
    held, warned = (truths - low) % 360 <= high - low, np.array([bool(each.warnings) for each in results])
    error, half_width = np.median(abs(off(angles, truths))), np.median(high - low) / 2
    return Score(error, half_width, held.mean(), warned.mean(), (~held & ~warned).mean())


HEADING = ["Scene", "Array", "Error", "Half-width", "Held", "Warned", "Silent misses"]
HEADING += ["`gqmle` error", "`gqmle` held", "doa_py error"]


def row(name, array_name, trials, peer):
    scene, array = SCENES[name], ARRAYS[array_name]
    ours, plain, theirs, truths = [], [], [], []
    for seed in range(trials):
        x, truth = trial(scene, array, seed)
        truths.append(truth)
        ours.append(dsp.estimate(x, array, sources=scene.sources))
        plain.append(dsp.estimate(x, array, sources=scene.sources, method="gqmle"))
        # The peer is told how many emitters there are, and its nearest angle counts.
        count = max(len(scene.emitters(Draw(array, seed))), 2 if scene.sources == 2 else 1)
        theirs.append(min(abs(off(angle, truth)) for angle in peer(x.astype(np.complex128), array, count)))
    ours, plain = score(ours, truths), score(plain, truths)
    angles, shares = [f"{each:.2f}" for each in ours[:2]], [f"{each:.0%}" for each in ours[2:]]
    return [
        name,
        array_name,
        *angles,
        *shares,
        f"{plain.error:.2f}",
        f"{plain.held:.0%}",
        f"{np.median(theirs):.2f}",
    ]
