"""Sound that no vote can part: a talker beside a fan, two loudspeakers, and talkers in a short window."""

import numpy as np
import pytest
import soundfile

import dsp
from service.block import Block
from service.pipeline.stream import Stream
from service.settings import StreamSettings

RATE_HZ, SPEED = 16_000, 343
SQUARE_M = 0.02285 * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
SQUARE = dsp.PlanarArray.from_metres(SQUARE_M, 1000, SPEED)


def arriving(sound, angle_deg, array=SQUARE, rate_hz=RATE_HZ):
    leads_s = (
        array.positions[:, :2]
        @ [np.cos(np.radians(angle_deg)), -np.sin(np.radians(angle_deg))]
        / array.frequency_hz
    )
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(len(sound), 1 / rate_hz), leads_s))
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * turns, len(sound), axis=0)


def syllables(rng, count=3 * RATE_HZ):
    """Noise that comes and goes four times a second, at unit power."""
    return 2 * rng.standard_normal(count) * np.clip(np.sin(8 * np.pi * np.arange(count) / RATE_HZ), 0, 1)


def listen(x, array=SQUARE, **options):
    x = x + 0.03 * x.std() * np.random.default_rng(9).standard_normal(x.shape)
    return dsp.estimate(x, array, **{"band_hz": "auto", "sample_rate_hz": RATE_HZ} | options)


def angles(result):
    return [source.aoa_deg for source in result.sources]


def test_what_comes_and_goes_is_listed_first_and_the_steady_sound_is_named():
    rng = np.random.default_rng(0)
    x = arriving(0.5 * syllables(rng), 70) + arriving(fan := rng.standard_normal(3 * RATE_HZ), -100)
    one, listed = listen(x), listen(x, sources="auto")
    assert (angles(one), angles(listed)) == (pytest.approx([70], abs=2), pytest.approx([70, -100], abs=5))
    assert one.warning_codes == listed.warning_codes == ("steady_source",)
    alone = listen(arriving(fan, -100), sources="auto")
    assert (angles(alone), alone.warnings) == (pytest.approx([-100], abs=1), ())


@pytest.mark.parametrize("is_steady", [True, False])
def test_a_sector_leaves_out_a_louder_source_and_does_not_give_its_edge(is_steady):
    rng = np.random.default_rng(1)
    louder = rng.standard_normal(3 * RATE_HZ) if is_steady else np.roll(syllables(rng), RATE_HZ // 8)
    result = listen(arriving(0.5 * syllables(rng), 170) + arriving(louder, -60), sector_deg=(60, -100))
    assert (angles(result), result.warnings) == (pytest.approx([170], abs=2), ())


@pytest.mark.parametrize("angle", [-110, -20, 60, 115])
def test_a_real_talker_5_db_under_a_fan(real_data, off, angle):
    talker = soundfile.read(real_data / "respeaker/one-talker.wav")[0][:, :4]
    fan = arriving(np.random.default_rng(2).standard_normal(len(talker)), angle)
    assert off(listen(talker + 1.78 * talker.std() * fan).aoa_deg, 180) < 3


@pytest.mark.parametrize("pair", [(-8, -60), (-30, 30)], ids=str)
def test_two_loudspeakers_that_play_the_same_sound(holds, pair):
    ring, sound = dsp.UCA.from_metres(8, 0.1, 1000, SPEED), np.random.default_rng(3).standard_normal(RATE_HZ)
    result = listen(
        sum(arriving(sound, each, ring) for each in pair), ring, band_hz=(320, 3800), sources="auto"
    )
    assert sorted(angles(result)) == pytest.approx(sorted(pair), abs=1)
    assert all(any(holds(source, each) for each in pair) for source in result.sources)


def test_two_real_talkers_of_equal_level_on_24_microphones(real_data):
    places = (real_data / "pyramic/two-speakers-positions.txt").read_text().split(";")
    array = dsp.PlanarArray.from_metres(np.array([each.split(",") for each in places], float), 1000, SPEED)
    x = soundfile.read(real_data / "pyramic/two-speakers.wav")[0]
    result = dsp.estimate(x, array, band_hz=(320, 3800), sample_rate_hz=RATE_HZ, sources="auto")
    assert sorted(angles(result)) == pytest.approx([-60, -8], abs=3)


@pytest.mark.parametrize(("name", "truths"), [("two", [135, 180]), ("three", [90, 135, 180])])
def test_each_real_talker_keeps_one_track_in_half_second_windows(real_data, name, truths):
    x = soundfile.read(real_data / f"respeaker/{name}-talkers.wav", dtype="float32")[0][:, :4]
    settings = StreamSettings(positions_m=SQUARE_M.tolist(), speed=SPEED, window="0.5s", sources="auto")
    stream = Stream("room", settings)
    for start in range(0, len(x), 2000):
        stream.push(Block("room", x[start : start + 2000], start, sample_rate_hz=RATE_HZ))
        stream.measure()
    assert sorted(track.aoa_deg % 360 for track in stream.tracks()) == pytest.approx(truths, abs=8)


def test_a_remembered_talker_who_has_stopped_is_not_listed():
    rng, count = np.random.default_rng(4), 5 * RATE_HZ
    second = np.roll(syllables(rng, count), RATE_HZ // 8) * (np.arange(count) < 3 * RATE_HZ)
    x = arriving(syllables(rng, count), 20) + arriving(second, 80) + 0.05 * rng.standard_normal((count, 4))
    stream, counts = (
        dsp.StreamingEstimator(SQUARE, RATE_HZ // 2, band_hz="auto", sample_rate_hz=RATE_HZ, sources="auto"),
        [],
    )
    for block in np.split(x, 10):
        stream.update(block)
        counts.append(len(stream.estimate().sources))
    assert counts[2:] == [2] * 4 + [1] * 4


def test_clicks_above_the_automatic_band_are_found_and_the_band_is_named():
    array, rate_hz, rng = dsp.UCA.from_metres(5, 0.3, 1e4, 1500), 96_000, np.random.default_rng(5)
    time = np.arange(2 * rate_hz) / rate_hz % 0.4 - 0.2
    clicks = 30 * np.exp(-((time / 8e-5) ** 2)) * np.cos(2 * np.pi * 12e3 * time)
    x = arriving(clicks, -130, array, rate_hz) + rng.standard_normal((len(time), 5))
    result = dsp.estimate(x, array, band_hz="auto", sample_rate_hz=rate_hz)
    assert (angles(result), result.warning_codes) == (pytest.approx([-130], abs=1), ("above_band",))


def test_two_microphones_cannot_measure_their_own_error():
    pair = dsp.ULA.from_metres(2, 0.1, 1000, SPEED)
    x = arriving(syllables(np.random.default_rng(6)), 30, pair)
    assert listen(x, pair).warning_codes == ("unknown_model_error",)
    assert listen(x, pair, model_error_deg=1).warning_codes == ()
