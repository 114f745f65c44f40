"""A scan in the pipeline, with no sockets."""

import numpy as np
import pytest

import dsp
from service.block import Block
from service.pipeline.recorded import RecordedScan
from service.pipeline.stream import Stream
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream
from service.settings import Limits, Settings, StreamSettings

RATE, BLOCK = 200_000, 20_000
CENTRE = 1e6  # So low that a bearing at the centre's wavelength would be degrees out.
ARRAY = dsp.ULA.from_metres(4, 130, CENTRE)
SETTINGS = StreamSettings(scan=True, spacing_m=130)
STEADY = dsp.Transmitter(70e3, 50)
KEYED = dsp.Transmitter(-60e3, -40, start_s=0.3, end_s=0.6)


def blocks(count, *transmitters, first=0, frequency_hz=CENTRE):
    band = dsp.BandSimulator(ARRAY, RATE, transmitters, seed=1)
    for index in range(first * BLOCK, (first + count) * BLOCK, BLOCK):
        yield Block("a", band.read(BLOCK), index, 10**18 + index * 10**9 // RATE, RATE, frequency_hz)


def scanned(source, settings=SETTINGS):
    return list(RecordedScan(settings).transmissions(source))


@pytest.mark.parametrize("size", [{"spacing_m": 130}, {"spacing": ARRAY.spacing}])
def test_each_transmission_comes_once_at_its_own_wavelength(size):
    keyed, steady = scanned(blocks(15, STEADY, KEYED), StreamSettings(heading_deg=100, **size))
    assert [each.result.bearing_deg for each in (keyed, steady)] == pytest.approx([60, 150], abs=0.5)
    assert [each.frequency_hz for each in (keyed, steady)] == pytest.approx([940e3, 1070e3], abs=2e3)
    assert (keyed.transmission.start_s, keyed.transmission.end_s) == pytest.approx((0.3, 0.6), abs=0.02)
    assert (keyed.start_ns - 10**18, keyed.end_ns - 10**18) == pytest.approx((3e8, 6e8), abs=2e7)
    assert (keyed.start_index, keyed.end_index) == pytest.approx((60e3, 120e3), abs=4e3)


def test_the_clock_runs_through_gaps_and_retunes_and_only_a_short_gap_is_bridged():
    source = [*blocks(5, STEADY), *blocks(5, STEADY, first=6), *blocks(5, STEADY, first=40)]
    found = scanned([*source, *blocks(5, STEADY, first=46, frequency_hz=1.001e6)])
    times = np.array([(each.transmission.start_s, each.transmission.end_s) for each in found])
    assert times == pytest.approx(np.array([(0, 1.1), (4, 4.5), (4.6, 5.1)]), abs=0.03)
    assert [each.transmission.id for each in found] == [1, 2, 3]
    assert [(each.end_ns - 10**18) / 1e9 for each in found] == pytest.approx(times[:, 1])


def test_a_short_window_holds_a_narrow_carrier():
    carrier = dsp.Transmitter(50e3, 20, bandwidth_hz=2e3, modulation="carrier")
    (found,) = scanned(blocks(10, carrier), SETTINGS.updated({"window": "0.1s"}))
    assert found.result.aoa_deg == pytest.approx(20, abs=0.5)


def test_real_samples_are_scanned_in_the_chosen_channels():
    time = np.arange(16_000)[:, None] / 16_000
    delays = 0.05 * np.arange(4) * np.sin(np.radians(30)) / 343
    sound = np.cos(2 * np.pi * 2100 * (time - delays)) + np.random.default_rng(0).normal(0, 0.3, (16_000, 4))
    block = Block("a", sound[:, ::-1].astype(np.float32), 0, sample_rate_hz=16_000)
    (tone,) = scanned([block], StreamSettings(spacing_m=0.05, speed=343, channels="3-0"))
    assert tone.result.aoa_deg == pytest.approx(30, abs=1.5)
    assert tone.frequency_hz == pytest.approx(2100, abs=125)
    with pytest.raises(ValueError, match="size in metres"):
        scanned([block], StreamSettings())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bandwidth_hz": 1e4}, "whole band.* unset bandwidth_hz"),
        ({"offset_hz": 1e4}, "whole band.* unset offset_hz"),
        ({"method": "sgn-music"}, "method sgn-music .* cannot scan"),
    ],
)
def test_what_contradicts_a_scan_is_refused_by_name(changes, cause):
    with pytest.raises(ValueError, match=cause):
        SETTINGS.updated(changes)


def test_a_scan_needs_a_rate_and_room():
    block = Block("a", np.ones((100, 4), np.complex64), 0)
    with pytest.raises(ValueError, match="scan needs a sample rate"):
        Stream("a", SETTINGS).push(block)
    stream = LiveStream("a", SETTINGS, Budget(Limits(max_memory_bytes=2**21)), now=0)
    with pytest.raises(ValueError, match="max_memory_bytes"):
        stream.push(next(blocks(1)), now=0)


def test_a_command_that_cannot_scan_takes_the_other_settings():
    settings = Settings(defaults=SETTINGS, streams={"a": SETTINGS}).without_scanning()
    assert settings.defaults == settings.for_stream("a") == SETTINGS.updated({"scan": False})


def test_a_frozen_input_ends_its_transmissions_and_is_not_scanned():
    stream = LiveStream("a", SETTINGS, Budget(Limits()), now=0)
    for block in blocks(6, STEADY):
        stream.push(block, now=0)
    for step in range(1, 30):
        stream.push(Block("a", block.samples, block.index + step * BLOCK), now=step / 10)
    stream.measure_if_due(3)
    assert [each.is_active for each in stream.take_news(3)] == [True, False]
    report = stream.report(3)
    assert (report.state(3), report.counters.transmissions) == ("stale", 1)
    assert report.transmissions[0].transmission.end_s < 0.85
