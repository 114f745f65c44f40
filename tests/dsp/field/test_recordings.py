"""Real recordings with known angles: POWDER-RENEW's radio, and one talker on two microphone arrays."""

import numpy as np
import pytest
import soundfile

import dsp

SQUARE = 0.02285 * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
RING = dsp.UCA(6, 0.045).positions


def test_the_intervals_of_powders_single_rows_hold_and_are_narrow(real_data, holds):
    held, half_widths = 0, []
    for position, truth in {1: -11.8, 4: 13.1, 7: 26.8}.items():
        for x in np.split(np.load(real_data / f"powder/position{position}.npy"), 6):
            result = dsp.estimate(x, dsp.ULA(4, 0.9396))
            held += holds(result, truth)
            half_widths.append(np.ptp(result.ci95_total_deg) / 2)
    assert held >= 17
    assert np.median(half_widths) < 4.9


@pytest.mark.parametrize(
    ("name", "positions_m", "truth"),
    [
        ("respeaker/one-talker", SQUARE, 180),
        ("room/A02_X05", RING, -166.8),
        ("room/A03_X03", RING, -37.1),
        ("room/A03_X06", RING, 163.3),
    ],
)
def test_no_channel_of_speech_is_far_wrong_in_silence(real_data, off, name, positions_m, truth):
    samples, rate = soundfile.read(real_data / f"{name}.wav", dtype="float32")
    samples, errors = samples[:, : len(positions_m)].astype(np.complex64), []
    for centre in range(400, 5001, 200):
        channel = dsp.Conditioner(len(positions_m), sample_rate_hz=rate, offset_hz=centre, bandwidth_hz=200)
        result = dsp.estimate(channel.process(samples), dsp.PlanarArray.from_metres(positions_m, centre, 343))
        errors.append(off([result.aoa_deg, *result.aliases_deg], truth).min())
        assert errors[-1] <= 30 or result.warnings, centre
    assert np.median(errors) < 20
