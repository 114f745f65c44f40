import threading

import numpy as np
import pytest
from scipy import signal

import dsp
from dsp import Transmitter
from dsp._scanning import second_core

RATE, CENTRE = 600e3, 433.92e6
ARRAY = dsp.UCA.from_metres(5, 0.24, CENTRE)
IMPULSES = dsp.Noise("impulsive", impulse_rate=0.002, impulse_db=25)


def band(transmitters, seconds=0.8, noise=IMPULSES, seed=0, array=ARRAY):
    return dsp.BandSimulator(array, RATE, transmitters, noise, seed).read(round(seconds * RATE))


def scan(x, array=ARRAY, rate=RATE, block=50_000, **options):
    scanner = dsp.Scanner(array, rate, **options)
    for start in range(0, len(x), block):
        scanner.update(x[start : start + block])
    scanner.finish()
    return sorted(scanner.collect(), key=lambda each: (round(each.offset_hz / 5e3), each.start_s))


def assert_found(found, sent, seconds=0.8):
    assert len(found) == len(sent)
    for each, truth in zip(found, sent, strict=True):
        assert each.offset_hz == pytest.approx(truth.offset_hz, abs=1200 + truth.bandwidth_hz / 20)
        assert each.bandwidth_hz == pytest.approx(truth.bandwidth_hz, abs=5e3 + truth.bandwidth_hz / 4)
        slack = 0.02 if truth.snr_db >= 10 else 0.05
        assert (each.start_s, each.end_s) == pytest.approx(
            (truth.start_s, min(truth.end_s, seconds)), abs=slack
        )
        assert abs(each.result.aoa_deg - truth.aoa_deg) < np.ptp(each.result.ci95_total_deg) < 15
        assert not each.active


def test_each_kind_is_found_once():
    sent = [
        Transmitter(-200e3, 20, 10, 125e3, "chirp", 0.1, 0.3),
        Transmitter(-90e3, -100, 0, 2.5e3, "carrier"),
        Transmitter(-50e3, 60, 0, 2.5e3, "carrier", 0.4, 0.42),
        Transmitter(30e3, 150, 20, start_s=0.2, end_s=0.6),
        Transmitter(170e3, -30, 0, 180e3),
    ]
    found = scan(band(sent))
    assert_found(found, sent)
    assert found[3].result.snr_db == pytest.approx(20, abs=2.5)


@pytest.mark.parametrize("pause", [0, 0.05])
def test_two_in_turn_on_one_frequency(pause):
    sent = [Transmitter(50e3, 40, 30, end_s=0.4), Transmitter(50e3, 65, 10, start_s=0.4 + pause)]
    assert_found(scan(band(sent)), sent)


@pytest.mark.parametrize("louder_db", [0, 40])
def test_neighbours(louder_db):
    sent = [Transmitter(50e3, 40, 5 + louder_db), Transmitter(62.5e3, 100, 5)]
    found = scan(band(sent))
    assert_found(found, sent)
    assert found[1].result.warning_codes == ()


def test_each_pulse_of_a_tag_is_one_transmission():
    found = scan(band([Transmitter(80e3, 10, 15, 2.5e3, "carrier", 0.1, 0.12, period_s=0.25)]))
    assert [each.start_s for each in found] == pytest.approx([0.1, 0.35, 0.6], abs=0.01)


def test_the_skirts_of_hard_keying_are_not_transmissions():
    x, rng = band([Transmitter(-150e3, -60, 5)]), np.random.default_rng(1)
    symbols = np.repeat(rng.choice([1, 1j, -1, -1j], 2400), 100)
    wave = symbols * np.exp(2j * np.pi * 100e3 / RATE * np.arange(len(symbols)))
    x[120_000:360_000] += 10 * np.outer(wave, ARRAY.steering(75)).astype(np.complex64)  # 40 dB in 6 kHz.
    found = scan(x)
    assert [each.result.aoa_deg for each in found] == pytest.approx([-60, 75], abs=1)


def test_it_keeps_its_id_through_fades():
    x = band([Transmitter(50e3, 40, 20)], 1.5, dsp.Noise())
    noise = band([], 1.5, dsp.Noise())
    fade = np.cos(2 * np.pi * 1.5 * np.arange(len(x)) / RATE).clip(0).astype(np.float32)
    x, scanner, ids = noise + (x - noise) * fade[:, None], dsp.Scanner(ARRAY, RATE), set()
    for block in np.array_split(x, 15):
        scanner.update(block)
        ids |= {(each.id, each.active) for each in scanner.collect()}
    assert ids == {(1, True)}


@pytest.mark.parametrize("outside_db", [None, 10])
def test_a_real_receivers_empty_band(outside_db):
    noise = dsp.Noise("impulsive", impulse_rate=0.01, impulse_db=30, outside_db=outside_db)
    x = signal.lfilter([1, 0.6j], 1, band([], 1.5, noise), axis=0) * [1, 1.3, 0.8, 1, 1.1] + (2 + 3j)
    assert scan(np.round(4 * x).astype(np.complex64)) == []


def test_a_source_in_outside_noise():
    sent = [Transmitter(-70e3, 130, 15, start_s=0.3, end_s=0.6)]
    assert_found(scan(band(sent, noise=dsp.Noise(outside_db=5))), sent)


def test_each_is_taken_at_its_own_wavelength():
    array = dsp.ULA.from_metres(4, 60, 2e6)
    sent = [Transmitter(-250e3, 40, 20), Transmitter(250e3, -50, 20)]
    assert_found(scan(band(sent, array=array), array), sent)


def test_real_samples():
    array, rate, rng = dsp.UCA.from_metres(6, 0.045, 1000, 343), 16_000, np.random.default_rng(0)
    time, x = np.arange(3 * rate) / rate, rng.normal(size=(3 * rate, 6))
    for frequency, angle in ((1100, 30), (2900, -120)):
        x += np.outer(np.exp(2j * np.pi * frequency * time), array.at(frequency).steering(angle)).real
    found = sorted(scan(x, array, rate, real=True), key=lambda each: each.offset_hz)
    assert [each.offset_hz for each in found] == pytest.approx([1100, 2900], abs=125)
    assert [each.result.aoa_deg for each in found] == pytest.approx([30, -120], abs=2)


def test_the_blocks_sizes_do_not_matter():
    x = band([Transmitter(50e3, 40, 10, start_s=0.1)], 0.4)
    first, second = (scan(x, block=block)[0] for block in (997, len(x)))
    assert (first.result, first.start_s, first.end_s) == (second.result, second.start_s, second.end_s)


@pytest.mark.skipif(second_core._cores() < 2, reason="it needs two cores")
def test_a_second_core_changes_no_result(monkeypatch):
    x = band(
        [Transmitter(50e3, 40, 10, start_s=0.1), Transmitter(-90e3, -70, 5, start_s=0.7, end_s=1.2)], 1.5
    )

    def scanned(heavy):
        monkeypatch.setattr(second_core, "_HEAVY", heavy)
        monkeypatch.setattr(second_core, "_LIGHT", heavy)
        scanner, found, before = dsp.Scanner(ARRAY, RATE), [], set(threading.enumerate())
        for number, block in enumerate(x.reshape(-1, 10_000, 5)):
            scanner.update(block)
            if number % 20 == 0:
                scanner.set_heading(number / 20)
                found += scanner.collect()
            if number == 70:
                scanner.skip(1000)
        scanner.finish()
        return [each.to_dict() for each in found + scanner.collect()], set(threading.enumerate()) - before

    (alone, no_threads), (shared, threads) = scanned(np.inf), scanned(0)
    assert len(alone) > 4 and shared == alone
    assert (len(no_threads), len(threads)) == (0, 1)


@pytest.mark.parametrize(("gap_s", "count"), [(0.01, 1), (5, 2)])
def test_a_gap_moves_the_clock_on(gap_s, count):
    x, scanner = band([Transmitter(50e3, 40)], 0.6), dsp.Scanner(ARRAY, RATE)
    scanner.update(x[:180_000])
    scanner.skip(round(gap_s * RATE))
    scanner.update(x[180_000:])
    scanner.finish()
    found = scanner.collect()
    assert len(found) == count
    assert found[-1].end_s == pytest.approx(0.6 + gap_s, abs=0.02)


def test_bad_samples_are_counted_and_harm_nothing_else():
    sent = [Transmitter(50e3, 40, 10)]
    x, scanner = band(sent), dsp.Scanner(ARRAY, RATE)
    x[1000:1100, 2], x[200_000:220_000], x[300_000] = np.nan, 0, 1e38
    scanner.update(x)
    scanner.finish()
    assert_found(scanner.collect(), sent)
    assert scanner.invalid_snapshots == 20_101


@pytest.mark.parametrize("is_frozen", [False, True])
def test_fill_is_counted_and_is_no_transmission(is_frozen):
    sent = [Transmitter(50e3, 40, 10)]
    x, scanner = band(sent) + np.complex64(0.6 + 0.4j), dsp.Scanner(ARRAY, RATE)
    x[200_000:220_000] = x[200_000] if is_frozen else 0.1 + 0.1j
    scanner.update(x)
    scanner.finish()
    assert_found(scanner.collect(), sent)
    assert scanner.invalid_snapshots == 20_000


def test_a_noiseless_simulation():
    x = band([Transmitter(50e3, 40, 150, start_s=0.2, end_s=0.6)], noise=dsp.Noise()) / np.float32(1e6)
    (found,) = scan(x)
    assert found.result.aoa_deg == pytest.approx(40, abs=0.05)


def test_the_spectrum_of_unit_noise_is_0_db():
    scanner = dsp.Scanner(ARRAY, RATE)
    scanner.update(band([Transmitter(-100e3, 0, 30, 2.5e3, "carrier")], noise=dsp.Noise()))
    offsets, power = scanner.spectrum()
    assert np.median(power) == pytest.approx(0, abs=0.1)
    assert offsets[power.argmax()] == pytest.approx(-100e3, abs=1200)
    assert scanner.spectrum() is None


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dsp.Scanner(dsp.ULA(17), RATE), "sensors"),
        (lambda: dsp.Scanner(ARRAY, 0), "sample_rate_hz"),
        (lambda: dsp.Scanner(ARRAY, RATE, method="tyler-music"), "cannot scan"),
        (lambda: dsp.Scanner(ARRAY, RATE).update(np.ones((9, 5))), "real=False"),
        (lambda: dsp.Scanner(ARRAY, RATE).update(np.ones((9, 4), complex)), "shape"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_window_follows_a_source_that_moves():
    steps = [Transmitter(50e3, 40 + k, 20, 2.5e3, "carrier", k / 10, (k + 1) / 10) for k in range(8)]
    (found,) = scan(band(steps), window_s=0.1)
    assert found.result.aoa_deg == pytest.approx(47, abs=1)
