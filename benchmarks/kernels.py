"""The estimators against the plain method, on one core."""

import dsp

from . import literal
from .timing import Row, best_times

BLOCK, WINDOW = 4096, 2**20


def scene(sensors, snapshots):
    return dsp.Simulator(dsp.ULA(sensors), noise=dsp.Noise("k"), seed=1).read(snapshots)


def update():
    for sensors in (4, 5, 8, 16, 32):
        blocks = list(scene(sensors, 16 * BLOCK).reshape(16, BLOCK, sensors)) * (WINDOW // BLOCK // 16)
        stream = dsp.StreamingEstimator(dsp.ULA(sensors), WINDOW)

        def ours(blocks=blocks, stream=stream):
            for block in blocks:
                stream.update(block)
            stream.estimate()

        def plain(blocks=blocks):
            for x in blocks:
                x.T @ x.conj()

        ours_s, plain_s = best_times(ours, plain)
        yield Row(
            f"`update`, p = {sensors}",
            "`x.T @ x.conj()`",
            "≥ 1×" if sensors <= 8 else "≥ 0.6×",
            f"{plain_s / ours_s:.2f}×",
            f"{WINDOW / ours_s / 1e6:.0f} million snapshots/s",
        )


def estimate():
    x, array = scene(4, 5000), dsp.ULA(4)
    ours_s, literal_s = best_times(lambda: dsp.estimate(x, array), lambda: literal.adaptive(x))
    detail = f"{ours_s * 1e6:.0f} µs against {literal_s * 1e3:.1f} ms"
    yield Row("`dsp.estimate`, N = 5000", "literal NumPy", "≥ 30×", f"{literal_s / ours_s:.0f}×", detail)
