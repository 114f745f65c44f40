import json

import numpy as np
import pytest

import dsp
from service.block import Block
from service.errors import Rejected, SetupError
from service.pipeline.stream import Stream
from service.settings import StreamSettings, load_settings

# A file as version 1 writes it. It must open in every later release.
VERSION_1 = {
    "version": 1,
    "time": "2026-03-01T12:00:00Z",
    "frequency_hz": 433920000.0,
    "aoa_deg": 0.0,
    "conjugate": False,
    "channels": [
        {"channel": channel, "gain_db": gain_db, "phase_deg": phase_deg, "phase_std_deg": 0.1}
        for channel, (gain_db, phase_deg) in enumerate([(0, 0), (6.0206, 90), (0, -90), (-6.0206, 180)])
    ],
}
GAINS = np.array([1, 2j, -1j, -0.5])


def result_of(samples, settings, **header):
    stream = Stream("a", StreamSettings(**settings))
    stream.push(Block("s", samples, 0, **header))
    return stream.measure().result


@pytest.fixture
def calibration(tmp_path):
    (tmp_path / "cal.json").write_text(json.dumps(VERSION_1))
    return tmp_path / "cal.json"


def test_order_and_conjugation_each_mirror_the_angle(plane_wave):
    x = plane_wave(20)
    assert result_of(x, {"channels": "3-0"}).aoa_deg == pytest.approx(-20, abs=0.1)
    assert result_of(x, {"conjugate": True}).aoa_deg == pytest.approx(-20, abs=0.1)
    assert result_of(x, {"channels": "0, 2", "spacing": 1.0}).aoa_deg == pytest.approx(20, abs=0.1)


def test_the_wavelength_follows_the_channel(plane_wave):
    x = plane_wave(40, 20_000, spacing=0.5)
    tone = (
        abs(x) * np.exp(1j * np.angle(x / x[:, :1])) * np.exp(2j * np.pi * 0.25 * np.arange(len(x)))[:, None]
    )
    settings = {"spacing_m": 0.1, "speed": 1500, "offset_hz": 2500, "bandwidth_hz": 500}
    result = result_of(tone, settings, sample_rate_hz=10_000, frequency_hz=5000)
    assert result.aoa_deg == pytest.approx(40, abs=0.1)
    assert 7 / 8 * 625 <= result.snapshots <= 625


def test_counters_count_the_input_across_a_retune(plane_wave):
    x, stream = plane_wave(20), Stream("a", StreamSettings(bandwidth_hz=100, sample_rate_hz=1000))
    x[100:400], x[1000] = 0, 1000
    for index, frequency in ((0, 1e6), (2500, 1e6), (4500, 2e6)):
        stream.push(Block("s", x, index, frequency_hz=frequency))
    counters = stream.counters()
    assert (counters.invalid_snapshots, counters.blanked_snapshots, counters.lost_snapshots) == (900, 3, 500)


@pytest.mark.parametrize(
    ("settings", "real", "cause"),
    [
        ({}, True, "--offset-hz"),
        ({"bandwidth_hz": 10}, False, "--sample-rate-hz"),
        ({"channels": [0, 9]}, False, "only channels 0 to 3"),
        ({"bandwidth_hz": 100, "offset_hz": 490, "sample_rate_hz": 1000}, True, "half the sample rate"),
    ],
)
def test_settings_that_do_not_suit_the_input(plane_wave, settings, real, cause):
    with pytest.raises(Rejected, match=cause):
        result_of(plane_wave(0).real if real else plane_wave(0), settings)


def test_clipping_is_said_for_as_long_as_it_is_in_the_window(plane_wave):
    x, stream = plane_wave(20), Stream("a", StreamSettings(window=3000))
    overdriven = np.clip(x.view("f4") * np.repeat([1, 1, 3, 1], 2), -2, 2).view(complex)
    said = []
    for number, (samples, flagged) in enumerate([(overdriven, (0,)), (x, ()), (x, ())]):
        stream.push(Block("s", samples, 2000 * number, clipped=flagged))
        said.append("channel 0, 2 is clipping" in " ".join(stream.measure().result.warnings))
    assert said == [True, True, False]


def test_heavy_blanking_is_named(plane_wave):
    x = plane_wave(20, 20_000)
    x[::4] *= 100
    result = result_of(x, {"bandwidth_hz": 100}, sample_rate_hz=1000)
    assert result.warning_codes[0] == "heavy_blanking" and "was blanked" in result.warnings[0]


def test_a_calibration_serves_any_order_and_warns_at_another_frequency(plane_wave, calibration):
    x = plane_wave(20) * GAINS
    same = result_of(x, {"calibration": calibration}, frequency_hz=433.95e6)
    other = result_of(x, {"calibration": calibration, "channels": "3,2,1"}, frequency_hz=868e6)
    assert (same.aoa_deg, other.aoa_deg) == pytest.approx((20, -20), abs=0.1)
    assert not same.warnings
    assert other.warning_codes[0] == "calibration_frequency"
    assert "433.92 MHz, but the channel is at 868 MHz" in other.warnings[0]
    with pytest.raises(Rejected, match="made without conjugate"):
        result_of(x, {"calibration": calibration, "conjugate": True})
    with pytest.raises(Rejected, match="not channel 4"):
        result_of(plane_wave(20, sensors=5), {"calibration": calibration})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_calibration_saved_by_an_editor(calibration, encoding):
    calibration.write_text(json.dumps(VERSION_1, indent=1), encoding, newline="\r\n")
    assert StreamSettings(calibration=calibration).calibration.gains([0, 1, 2, 3], False) == pytest.approx(
        GAINS
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON"),
        ("[]", "no version"),
        ('{"version": 3}', "reads versions 1 and 2"),
        (json.dumps(VERSION_1).replace("180", "NaN"), "finite"),
    ],
)
def test_a_bad_calibration_is_named(calibration, text, cause):
    calibration.write_text(text)
    with pytest.raises(SetupError, match=cause):
        load_settings({"calibration": str(calibration)})


def test_a_recordings_geometry_yields_to_the_users_and_follows_the_chosen_channels():
    stated = {"spacing_m": 0.1, "heading_deg": 5.0}
    assert StreamSettings(spacing=0.5).filled_from(stated).build_array(4, 1e9) == dsp.ULA(4)
    assert StreamSettings(heading_deg=0).filled_from(stated).heading_deg == 0
    assert StreamSettings(channels="0,2,4").filled_from(stated).spacing_m == 0.2
    assert StreamSettings(channels="2,0").filled_from(stated).positions_m == ((0, 0.2), (0, 0))


@pytest.mark.parametrize("settings", [{"remove_dc": True}, {"bandwidth_hz": 500}], ids=str)
@pytest.mark.parametrize("size", [7, 333])
def test_how_the_input_is_cut_changes_no_measurement(plane_wave, settings, size):
    x = plane_wave(20, 12_000, noise=0.5)
    x[:, 2] = np.clip(x[:, 2:3].copy().view("f4"), -1.3, 1.3).view("c8")[:, 0]
    x[10_000:10_100] = 0.004 + 0.004j
    whole, cut = (Stream("s", StreamSettings(window=9000, sample_rate_hz=1000, **settings)) for _ in range(2))
    whole.push(Block("s", x, 0))
    for start in range(0, len(x), size):
        cut.push(Block("s", x[start : start + size], start))
    first, second = whole.measure().result, cut.measure().result
    assert (second.aoa_deg, second.std_deg) == pytest.approx((first.aoa_deg, first.std_deg), rel=1e-3)
    assert second.warnings == first.warnings and "clipping" in second.warning_codes
    assert cut.counters().invalid_snapshots == whole.counters().invalid_snapshots == 100
