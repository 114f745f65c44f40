"""Each transmitter is listed once, and nothing else, whatever it or the receiver spreads over the band."""

from itertools import pairwise

import numpy as np
import pytest

import dsp
from benchmarks import awkward
from benchmarks.awkward import ARRAY, RATE_HZ, Band


def scanned(x, rate_hz=RATE_HZ):
    scanner = dsp.Scanner(ARRAY, rate_hz)
    scanner.update(x)
    scanner.finish()
    return scanner.collect()


@pytest.mark.parametrize("kind", awkward.KINDS)
def test_each_kind_on_dipoles(kind):
    rows, strays = awkward.trial(kind, seed=0, coupling=1)
    assert (set(rows), strays) == ({1}, [])


def test_sparks_are_named_as_impulses_and_those_from_all_round_are_not_listed():
    awkward.KINDS["Sparks from one side"](band := Band(1, 0))
    (sparks,) = (each for each in scanned(band.x) if each.bandwidth_hz == RATE_HZ)
    assert sparks.result.warning_codes == ("impulses",)
    assert sparks.result.aoa_deg == pytest.approx(band.sent[0].aoa_deg, abs=3)
    storm = dsp.BandSimulator(
        ARRAY, RATE_HZ, [dsp.Transmitter(1e5, 40, 20)], dsp.Noise("impulsive", impulse_rate=0.01), 0
    )
    assert [round(each.offset_hz, -4) for each in scanned(storm.read(400_000))] == [1e5]


def test_what_an_overloaded_receiver_still_lists_says_so():
    awkward.KINDS["An overloaded receiver"](band := Band(1, 0))
    assert [each.result.warning_codes.count("clipping") for each in scanned(band.x)] == [1, 1, 1]


def test_two_carriers_from_one_mast_stay_two_unless_they_are_keyed_as_one():
    def rows(second_start_s):
        sent = [
            dsp.Transmitter(-60e3, 40, 20, start_s=0.1),
            dsp.Transmitter(50e3, 40, 15, start_s=second_start_s),
        ]
        return len(scanned(dsp.BandSimulator(ARRAY, 200e3, sent, seed=0).read(120_000), 200e3))

    assert (rows(0), rows(0.3), rows(0.1)) == (2, 2, 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_tag_well_clear_of_a_strong_signal_is_not_its_skirt(seed):
    sent = [
        dsp.Transmitter(100e3, 40, 42, 11e3, "fm"),
        dsp.Transmitter(150e3, 45, 3, 2.5e3, "carrier", 0.3, 0.32),
    ]
    x = dsp.BandSimulator(ARRAY, RATE_HZ, sent, seed=seed).read(round(0.5 * RATE_HZ))
    found = sorted(scanned(x), key=lambda each: each.offset_hz)
    assert [each.offset_hz for each in found] == pytest.approx([100e3, 150e3], abs=2e3)


def test_a_narrow_signal_is_found_inside_one_that_fills_the_band():
    band = Band(2, 0)
    band.add(band.hiss(RATE_HZ), 0, RATE_HZ, 10)
    band.add(band.hiss(12e3), 200e3, 12e3, 25)
    *sides, narrow = sorted(scanned(band.x), key=lambda each: -each.bandwidth_hz)
    assert narrow.result.aoa_deg == pytest.approx(band.sent[1].aoa_deg, abs=3)
    assert [each.result.aoa_deg for each in sides] == pytest.approx([band.sent[0].aoa_deg] * 2, abs=3)


@pytest.mark.parametrize(("name", "peak_db"), [("pwm", 30), ("pwm", 10), ("ook_overshoot", 3)])
def test_a_real_remote_control_has_no_row_beside_another(real_data, name, peak_db):
    signal = np.fromfile(real_data / "remotes" / f"{name}.cs8", "i1", 1_200_000).astype("f4").view("c8")
    stretches = signal[: len(signal) // 200 * 200].reshape(-1, 200)
    powers = np.mean(abs(stretches) ** 2, axis=1)
    signal = (signal - stretches[powers.argmin()].mean()) * (10 ** (peak_db / 10) / powers.max()) ** 0.5
    x = dsp.Simulator(ARRAY, [], seed=1).read(len(signal) + 300_000)
    x[200_000:-100_000] += np.outer(signal * np.exp(-0.9j * np.arange(len(signal))), ARRAY.steering(-70))
    found = sorted(scanned(x, 1e6), key=lambda each: each.start_s)
    assert [each.result.aoa_deg for each in found] == pytest.approx([-70] * max(len(found), 1), abs=2)
    assert all(before.end_s <= after.start_s + 0.01 for before, after in pairwise(found))
