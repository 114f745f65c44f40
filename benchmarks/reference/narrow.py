"""Windows at one wavelength: the paper's table, the field table, noise, options, faults and recordings."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dsp
from benchmarks import accuracy, field

from .outcome import of_result

SEEDS = range(1000, 1016)  # Apart from those of the published tables.
SNAPSHOTS, LONG = 3000, 12_000
LINE, CIRCLE, EIGHT = field.ARRAYS.values()
ERRORS = {"gain_error_db": field.GAIN_ERROR_DB, "phase_error_deg": field.PHASE_ERROR_DEG}
TALL = dsp.PlanarArray(np.column_stack([dsp.UCA(6, 0.3).positions, [0.2, -0.2] * 3]))


class Case(NamedTuple):
    scene: str
    x: np.ndarray
    array: dsp.Array
    truths: tuple
    options: dict
    count: int | None = None


def cases():
    groups = _paper, _field, _noise, _options, _several, _in_time, _other_arrays, _faults
    found = [case for group in groups for seed in SEEDS for case in group(seed)]
    if folder := os.environ.get("MTDOA_TEST_DATA"):
        found += [*_antennas(Path(folder)), *_recordings(Path(folder))]
    return found


def outcomes(cases):
    return [of_result(case.scene, _estimate(case), case.truths, case.count) for case in cases]


def _estimate(case):
    if len(case.x) < LONG:
        return dsp.estimate(case.x, case.array, **case.options)
    stream = dsp.StreamingEstimator(case.array, len(case.x), **case.options)
    stream.update(case.x)
    return stream.estimate()


def _heard(scene, array, emitters, seed, options=None, count=None, length=SNAPSHOTS, **more):
    x = dsp.Simulator(array, emitters, seed=seed, **more).read(length)
    return Case(scene, x, array, tuple(each.aoa_deg for each in emitters), options or {}, count)


def _paper(seed):
    for scene in accuracy.SCENES:
        emitters = [
            dsp.Emitter(each, scene.snr_db, scene.signal) for each in scene.angles or (seed * 47 % 360,)
        ]
        name, count = f"{scene.name}, {scene.snr_db} dB", len(emitters)
        more = {"length": scene.snapshots, "noise": dsp.Noise(scene.noise)}
        yield (case := _heard(name, scene.array, emitters, seed, {"sources": count}, count, **more))
        if scene.noise == "k" and scene.snr_db >= -10:
            yield case._replace(scene=f"{name}, refined", options={"sources": count, "method": "mt-refined"})


def _field(seed):
    for name, scene in field.SCENES.items():
        for array_name, array in field.ARRAYS.items():
            x, truth = field.trial(scene, array, seed)
            count = 1 if scene.sources == 1 else 2
            yield Case(f"{name}, {array_name}", x, array, (truth,), {"sources": scene.sources}, count)


def _noise(seed):
    for kind in dsp.NOISES:
        for oversampling in (1, 8):
            more = {"noise": dsp.Noise(kind), "oversampling": oversampling}
            yield _heard(f"Noise alone, {oversampling}× oversampled", LINE, [], seed, **more)
            yield _heard(f"Faint, {oversampling}× oversampled", CIRCLE, [dsp.Emitter(40, -10)], seed, **more)
    level_db = (seed % 16) * 2 - 10
    for outside in ("horizon", "sky"):
        noise = dsp.Noise(outside_db=level_db, outside=outside)
        for array in (LINE, dsp.ULA(4, 0.3), CIRCLE, dsp.UCA(5, 0.15), EIGHT):
            yield _heard(f"Diffuse noise alone, {array}", array, [], seed, noise=noise, **ERRORS)
        for under_db in (8, 14):
            emitters, noise = [dsp.Emitter(25, 10 - under_db)], dsp.Noise(outside_db=10, outside=outside)
            yield _heard(f"{under_db} dB under diffuse noise", CIRCLE, emitters, seed, noise=noise)
        emitters, noise = [dsp.Emitter(-54, 15)], dsp.Noise(outside_db=5, outside=outside)
        yield _heard("Diffuse noise, auto", LINE, emitters, seed, {"sources": "auto"}, noise=noise, **ERRORS)
        emitters = [dsp.Emitter(30, 8), dsp.Emitter(-70, 3)]
        yield _heard(
            "Diffuse noise, two", EIGHT, emitters, seed, {"sources": "auto"}, 2, noise=noise, **ERRORS
        )


def _options(seed):
    one, two = [dsp.Emitter(35, -3)], [dsp.Emitter(50, 6, "gaussian"), dsp.Emitter(-40, 0, "gaussian")]
    for options in ({"omega": 3.0}, *({"method": each} for each in dsp.METHODS if each != "mt-gqmle")):
        name, noise = str(*options.values()), dsp.Noise("k")
        yield _heard(f"{name}, one", LINE, one, seed, options, length=1000, noise=noise)
        yield _heard(f"{name}, two", CIRCLE, two, seed, options | {"sources": "auto"}, 2, 1000, noise=noise)
    pulsed = [dsp.Emitter(30, 0), dsp.Emitter(-40, 25, duty=0.05)]
    for bursts in ("auto", "interference", "signal"):
        yield _heard(f"Pulses beside a source, {bursts}", LINE, pulsed, seed, {"bursts": bursts})
    yield _heard("Pulses alone", LINE, [dsp.Emitter(30, 15, duty=0.02)], seed)
    yield _heard("Faint pulses alone", CIRCLE, [dsp.Emitter(30, 6, duty=0.03)], seed)
    for array in (CIRCLE, TALL):
        raised = [dsp.Emitter(50, 10, elevation_deg=(seed % 16) * 5)]
        yield _heard("Elevation", array, raised, seed, {"elevation": True}, length=1000, **ERRORS)
    yield _heard("Outside the sector", LINE, one, seed, {"sector_deg": (0, 20 + seed % 20)})
    frequencies = 1 + (share := 0.03 * (seed % 16 + 1)) * np.fft.fftfreq(SNAPSHOTS)[:, None]
    line, turns = dsp.ULA(6, 0.4), np.random.default_rng(seed).random((SNAPSHOTS, 1))
    spectrum = np.exp(2j * np.pi * (turns - 0.4 * np.arange(6) * np.sin(np.radians(40)) * frequencies))
    x = 10 * np.fft.ifft(spectrum, axis=0, norm="ortho") + _heard("", line, [], seed).x
    yield Case("A wide band", x, line, (40,), {"fractional_bandwidth": share})


def _several(seed):
    auto, apart = {"sources": "auto"}, 2 + seed % 16
    for array in (LINE, EIGHT):
        close = [dsp.Emitter(10, 15, "gaussian"), dsp.Emitter(10 + apart, 12, "gaussian")]
        yield _heard("Close together, auto", array, close, seed, auto, 2, **ERRORS)
        yield _heard("Close together", array, close, seed, **ERRORS)
        faint = [dsp.Emitter(-20, 25, "gaussian"), dsp.Emitter(35, 10 - 1.5 * (seed % 16), "gaussian")]
        yield _heard("A faint second", array, faint, seed, auto, 2, **ERRORS)
        worse = {"gain_error_db": 1, "phase_error_deg": 5}
        yield _heard("Large channel errors", array, [dsp.Emitter(-20, 3 * (seed % 16))], seed, auto, **worse)
    three = [dsp.Emitter(angle, -5, "gaussian") for angle in (-10, 8, 40)]
    yield _heard("Three", dsp.ULA(8), three, seed, auto, 3, 2000, noise=dsp.Noise("k"))
    yield _heard("Too many asked for", dsp.ULA(8), three[:1], seed, {"sources": 3}, 1, 2000)
    raised = [dsp.Emitter(30, 10, elevation_deg=40 * (seed % 2)), dsp.Emitter(-60, 0)]
    yield _heard("Two, one perhaps raised", EIGHT, raised, seed, auto, 2)


def _in_time(seed):
    for length in (SNAPSHOTS, LONG):
        for array in (LINE, CIRCLE):
            travel, auto = 3 * (seed % 16), {"sources": "auto"}
            moving = dsp.Emitter(-10, 20 * (seed % 2), sweep_deg=2 * travel, sweep_period=12 * length)
            case = _heard(f"Moving, {length}", array, [moving], seed, auto, length=length)
            yield case._replace(truths=(float(moving.angle_at(length / 2)),))
        keyed = dsp.Emitter(30, 25, "tone", 0.05 + seed % 4 / 6, pulse_snapshots=10 + 12 * (seed % 16))
        yield _heard(
            f"Keyed beside faint, {length}", CIRCLE, [dsp.Emitter(-40, -5), keyed], seed, auto, 2, length
        )
        on = length // 3
        turns = [
            dsp.Emitter(20 * k, 15, duty=1 / 3, pulse_snapshots=on, pulse_start=k * on) for k in range(3)
        ]
        yield _heard(f"Three in turn, {length}", dsp.ULA(8), turns, seed, auto, 3, length)
    yield _heard("Long, K noise", LINE, [dsp.Emitter(30, -20)], seed, length=LONG, noise=dsp.Noise("k"))
    yield _heard("Long, oversampled", LINE, [dsp.Emitter(30, -5)], seed, length=LONG, oversampling=8)


def _other_arrays(seed):
    yield _heard("Endfire", dsp.ULA(4, 0.4 + seed % 2 / 10), [dsp.Emitter(90 - seed % 16, 0)], seed)
    yield _heard("Two sensors", dsp.ULA(2), [dsp.Emitter(20, 0)], seed)
    yield _heard("Three sensors", dsp.UCA(3, 0.3), [dsp.Emitter(seed * 47, 10)], seed, **ERRORS)
    yield _heard("A sparse circle", dsp.UCA(5, 1.2), [dsp.Emitter(seed * 47, 10)], seed, **ERRORS)
    raised = [dsp.Emitter(45 + 90 * seed, 20, elevation_deg=20)]
    yield _heard("An ambiguous square", dsp.UCA(4, 0.38), raised, seed, phase_error_deg=5)
    yield _heard("Sixteen sensors", dsp.ULA(16), [dsp.Emitter(-15, -15)], seed, length=1000, **ERRORS)
    yield _heard("Very strong", CIRCLE, [dsp.Emitter(50, 30 + 5 * (seed % 16))], seed)
    yield _heard("Forty snapshots", LINE, [dsp.Emitter(30, 5)], seed, length=40)


def _faults(seed):
    case, time = _heard("", LINE, [dsp.Emitter(20, 10, "qpsk")], seed), np.arange(SNAPSHOTS)[:, None]
    step = seed % 16 + 1
    faults = {
        "A weak channel": case.x * [1, 1, 10 ** (-step / 10), 1],
        "A copied channel": case.x[:, [0, 1, 2, 1]] * [1, 1, 1, step * 1j],
        "One drifting channel": case.x * np.exp(1j * time * [0, 0, 0, 2e-4 * step]),
        "Separate oscillators": case.x * np.exp(1j * time * step * [0, 1e-3, -2.3e-3, 5e-3]),
        "Channels out of step": np.column_stack([np.roll(case.x[:, k], step * k) for k in range(4)]),
        "DC beside a source": case.x + 0.3 * step,
        "A repeated block": np.resize(case.x[: 100 * step], case.x.shape),
        "Phase errors": case.x * np.exp(0.04j * step * np.array([1, -1, -1, 1])),
    }
    for name, x in faults.items():
        yield case._replace(scene=name, x=x.astype(np.complex64))


def _antennas(folder):
    rng = np.random.default_rng(SEEDS[0])
    for path in sorted((folder / "antennas").glob("c*.npz")):
        file = np.load(path)
        response = file["response"][len(file["frequency_ratios"]) // 2, 0]
        array = dsp.UCA(len(file["positions"]), file["positions"][0, 0])
        for angle in range(4, 360, 44):
            signal, noise = (rng.standard_normal((1000, count, 2)) @ [1, 1j] for count in (1, array.sensors))
            x = (10 * signal * response[angle // 2] + noise).astype(np.complex64)
            yield Case(f"Coupled antennas, {path.stem}", x, array, (angle,), {})


def _recordings(folder):
    import soundfile

    for position, truth in {1: -11.8, 2: -5.2, 4: 13.1, 7: 26.8}.items():
        for x in np.split(np.load(folder / f"powder/position{position}.npy"), 6):
            yield Case("POWDER", x, dsp.ULA(4, 0.9396), (truth,), {})
    for name, truth in (("A02_X05", -166.8), ("A03_X03", -37.1)):
        samples, rate_hz = soundfile.read(folder / f"room/{name}.wav", dtype="float32")
        for centre_hz in range(400, 5001, 200):
            channel = dsp.Conditioner(6, sample_rate_hz=rate_hz, offset_hz=centre_hz, bandwidth_hz=200)
            array = dsp.UCA.from_metres(6, 0.045, centre_hz, 343)
            yield Case("Channels of speech", channel.process(samples[:, :6]), array, (truth,), {})
