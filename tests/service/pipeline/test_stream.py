import numpy as np
import pytest

from service.block import Block
from service.errors import Rejected
from service.pipeline.measurement import Station
from service.pipeline.stream import Stream
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream
from service.settings import Limits, StreamSettings


@pytest.fixture
def started(plane_wave):
    """A stream that holds 2000 snapshots from 30°."""

    def start(**settings):
        stream = Stream("a", StreamSettings(window=8000, **settings))
        stream.push(Block("a", plane_wave(30), 1000, 10**18, 1000.0, 1e9))
        return stream

    return start


def test_a_late_join_is_no_loss_and_short_gaps_are_counted_exactly(started, plane_wave):
    stream = started()
    stream.push(Block("a", plane_wave(30, seed=1), 3123))
    estimate = stream.measure()
    assert (stream.counters().lost_snapshots, stream.counters().snapshots) == (123, 4000)
    assert (estimate.end_index, estimate.result.snapshots) == (5123, 4000)
    assert estimate.end_ns == 10**18 + 4123 * 10**6


def test_a_measurement_says_what_it_applies_to(started):
    place = {"latitude_deg": 51.5, "longitude_deg": -0.1, "heading_deg": 90}
    measurement = started(offset_hz=100, bandwidth_hz=200, **place).measure()
    assert (measurement.stream, measurement.station) == ("a", Station(name="a", **place))
    assert (measurement.frequency_hz, measurement.end_index) == (1e9 + 100, 3000)
    assert measurement.start_index == pytest.approx(1000, abs=100)  # The filter's delay.
    assert measurement.start_ns == 10**18 + (measurement.start_index - 1000) * 10**6


def test_the_time_is_the_windows_end_when_the_rate_is_only_a_setting(plane_wave):
    stream = Stream("a", StreamSettings(sample_rate_hz=1000))
    stream.push(Block("a", plane_wave(30), 0, 10**18))
    assert stream.measure().end_ns == 10**18 + 2 * 10**9
    stream.push(Block("a", plane_wave(30), 2000))
    assert stream.measure().end_ns == 10**18 + 4 * 10**9


def test_a_measurement_leaves_unknown_what_the_input_does_not_say(plane_wave):
    stream = Stream("a", StreamSettings(window=500))
    stream.push(Block("a", plane_wave(30), 0))
    measurement = stream.measure()
    assert (measurement.start_index, measurement.end_index) == (1500, 2000)
    assert (measurement.start_ns, measurement.end_ns, measurement.frequency_hz) == (None, None, None)


@pytest.mark.parametrize(
    ("index", "sensors", "tuning", "counted"),
    [
        (0, 4, {}, (1, 0, 0)),
        (3000, 6, {}, (1, 0, 0)),
        (3000, 4, {"frequency_hz": 2e9}, (0, 1, 0)),
        (3005, 4, {"sample_rate_hz": 2000.0}, (0, 1, 5)),
        (11000, 4, {}, (0, 0, 8000)),
    ],
)
def test_a_break_starts_a_new_window(started, plane_wave, index, sensors, tuning, counted):
    stream = started()
    stream.push(Block("a", plane_wave(-20, 500, sensors), index, **tuning))
    result, counters = stream.measure().result, stream.counters()
    assert (result.snapshots, result.aoa_deg) == (500, pytest.approx(-20, abs=0.3))
    assert (counters.restarts, counters.retunes, counters.lost_snapshots) == counted


def test_a_jittering_rate_is_no_retune_and_keeps_the_filter_running(plane_wave):
    def run(rates):
        stream = Stream("a", StreamSettings(bandwidth_hz=200, window=8000))
        for count, rate in enumerate(rates):
            stream.push(Block("a", plane_wave(30, seed=count), 2000 * count + 5 * (count > 2), None, rate))
        return stream.measure().result, stream.counters()

    assert run([1000.0, 1000.02, 999.97, 1000.01]) == run([1000.0] * 4)
    assert run([1000.0, 1000.06, 1000.12])[1].retunes == 1


def test_a_refused_block_fails_a_stream_only_when_no_good_ones_come(plane_wave):
    stream = LiveStream("a", StreamSettings(stale_after=2), Budget(Limits()), now=0)

    def failing_after_refusal(now):
        with pytest.raises(Rejected, match="real samples"):
            stream.push(Block("a", plane_wave(0).real, 0), now)
        return stream.report(now).failing

    assert failing_after_refusal(0)
    stream.push(Block("a", plane_wave(0), 0), 1)
    assert [failing_after_refusal(now) for now in (1.1, 2.9, 3.1)] == [False, False, True]


def test_a_spacing_in_metres_follows_a_retune(started, plane_wave):
    stream = started(spacing_m=0.15, speed=3e8)
    assert stream.measure().result.aoa_deg == pytest.approx(30, abs=0.2)
    stream.push(Block("a", plane_wave(30, spacing=0.25), 3000, frequency_hz=5e8))
    assert stream.measure().result.aoa_deg == pytest.approx(30, abs=0.3)


def test_a_block_that_does_not_fit_the_settings_changes_nothing(started, plane_wave):
    stream = started(spacing_m=0.15)
    before = stream.measure().result, stream.counters()
    with pytest.raises(Rejected, match="needs a frequency"):
        stream.push(Block("a", plane_wave(0), 0))
    assert (stream.measure().result, stream.counters()) == before


def test_a_dead_input_warms_up_and_then_has_no_signal():
    stream = Stream("a", StreamSettings(window=1000))
    stream.push(Block("a", np.zeros((100, 4), np.complex64), 0))
    assert stream.measure().state == "warming_up"
    stream.push(Block("a", np.full((900, 4), np.nan, np.complex64), 100))
    assert stream.measure().state == "no_signal"
    assert stream.measure().problem[0] == "not_enough_data"
    assert stream.counters().invalid_snapshots == 1000
