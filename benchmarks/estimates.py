"""The time of one estimate, on one core, over so many windows that none stays in the cache."""

from functools import partial

import numpy as np

import dsp
from tests import reference

from .antennas.computed import Antennas
from .antennas.tables import calibrated
from .timing import Row, best_times

WINDOWS, SNAPSHOTS = 64, 5000
LINE = dsp.ULA(4)
FIVES = {"line": dsp.ULA(5), "circle": dsp.UCA(5, 0.4)}


def windows(array, angles=(30,), snr_db=0, noise="k"):
    emitters = [dsp.Emitter(angle, snr_db) for angle in angles]
    simulator = dsp.Simulator(array, emitters, dsp.Noise(noise), seed=1)
    return [simulator.read(SNAPSHOTS) for _ in range(WINDOWS)]


def mean_times(*jobs):
    """The time for one window, of each pair of a function and its windows."""
    passes = (lambda call=call, inputs=inputs: [call(x) for x in inputs] for call, inputs in jobs)
    return [each / WINDOWS for each in best_times(*passes, seconds=6)]


def estimate():
    from doa_py.algorithm import root_music
    from doa_py.arrays import UniformLinearArray

    ours, peer_array = partial(dsp.estimate, array=LINE), UniformLinearArray(4, 0.5)
    for name, noise, snr_db in (
        ("K", "k", 0),
        ("K", "k", -10),
        ("K", "k", -15),
        ("Gaussian", "gaussian", 20),
    ):
        inputs = windows(LINE, snr_db=snr_db, noise=noise)
        by_sensor = [np.ascontiguousarray(x.T) for x in inputs]
        ours_s, peer_s = mean_times((ours, inputs), (lambda x: root_music(x, 1, peer_array, 3e8), by_sensor))
        yield Row(
            f"`dsp.estimate`, at {snr_db} dB in {name} noise",
            "doa_py's `root_music`",
            f"{peer_s / ours_s:.2f}×",
            f"{ours_s * 1e6:.0f} µs against {peer_s * 1e6:.0f} µs",
        )
    x = windows(LINE)[0]
    ours_s, plain_s = best_times(partial(ours, x), partial(reference.adaptive, x))
    yield Row("`dsp.estimate`", "tests/reference.py", f"{plain_s / ours_s:.0f}×", "One window")


def real_scenes(name="circle5-medium", snr_db=10):
    """Return each scene's array and windows. Five dipoles hear every window from another angle."""
    antennas = Antennas(name, seed=1)

    def heard(second_db=None, echo_db=None):
        angle = antennas.angle()
        waves = [antennas.wave(angle, echo_db)]
        if second_db is not None:
            waves.append(10 ** (second_db / 20) * antennas.wave(antennas.angle(angle, 40)))
        return antennas.hear(*waves, snr_db=snr_db, snapshots=SNAPSHOTS)

    scenes = {"one source": {}, "with an echo": {"echo_db": -6}, "with a second source": {"second_db": -3}}
    found = {name: (antennas.array, [heard(**more) for _ in range(WINDOWS)]) for name, more in scenes.items()}
    array = calibrated(antennas, "12 angles")  # this changes the cables, so its windows are heard after it
    return found | {"calibrated": (array, [heard() for _ in range(WINDOWS)])}


def antennas():
    from doa_py.algorithm import C, music
    from doa_py.arrays import UniformCircularArray

    scenes, grid = real_scenes(), np.arange(-180.0, 180)
    theirs = UniformCircularArray(5, scenes["one source"][0].radius)
    for name, (array, inputs) in scenes.items():
        peer = partial(music, num_signal=1 + ("second" in name), array=theirs, signal_fre=C, angle_grids=grid)
        by_sensor = [np.ascontiguousarray(x.T) for x in inputs]
        ours_s, peer_s = mean_times((partial(dsp.estimate, array=array), inputs), (peer, by_sensor))
        yield Row(
            f"`dsp.estimate`, five coupled antennas, {name}",
            "doa_py's `music` on a 1° grid",
            f"{peer_s / ours_s:.2f}×",
            f"{ours_s * 1e6:.0f} µs against {peer_s * 1e6:.0f} µs",
        )


def methods():
    """The default is timed on one source, since a second one sends it down the same path as "auto"."""
    for name, array in FIVES.items():
        default, one, two = partial(dsp.estimate, array=array), windows(array), windows(array, (30, -20))
        default_s, *others = mean_times(
            (default, one),
            (partial(default, sources="auto"), two),
            (partial(default, method="mt-refined"), one),
        )
        for work, seconds in zip(('`sources="auto"` with two sources', "`mt-refined`"), others, strict=True):
            yield Row(
                f"The time of {work}, on a {name} of five",
                "The default's, with one source",
                f"{seconds / default_s:.1f}×",
                f"{seconds * 1e6:.0f} µs against {default_s * 1e6:.0f} µs",
            )
