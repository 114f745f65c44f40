"""Which word on the array's heading and position stands: the blocks', gpsd's or the settings'."""

import numpy as np
import pytest

from service.block import Block
from service.pipeline.platform import Pose
from service.pipeline.stream import Stream
from service.settings import StreamSettings

POSE = {"heading_deg": 40.0, "latitude_deg": 3.0, "longitude_deg": 4.0}


@pytest.fixture
def push(kernels, plane_wave):
    """Each block is a second long, if the rate is 1,000. It returns the measurement after the last."""

    def push(stream, count=1, **pose):
        for _ in range(count):
            stream.push(Block("a", plane_wave(20, 1000, seed=stream.snapshots), stream.snapshots, **pose))
        return stream.measure()

    return push


@pytest.mark.parametrize("rate_hz", [1000, None])
def test_gpsd_takes_over_from_blocks_that_have_stopped_giving_a_pose(push, rate_hz):
    stream = Stream("a", StreamSettings(stale_after=3, sample_rate_hz=rate_hz))
    stream.pace_hz = 1000
    for pose, count, expected in ((POSE, 1, (40, 3)), ({}, 1, (40, 3)), ({}, 2, (90, 5))):
        push(stream, count, **pose)
        stream.tell(Pose(90.0, (5.0, 6.0)))
        assert (stream.station.heading_deg, stream.station.latitude_deg) == expected


def test_a_lone_change_of_position_corrects_it_and_a_run_of_them_is_a_drive(push):
    stream = Stream("a", StreamSettings(stale_after=2, sample_rate_hz=1000, latitude_deg=1, longitude_deg=0))
    for seconds, latitude, taken_at in ((1, 50, 50), (1, 51, 50.5), (3, 60, 60)):
        push(stream, seconds)
        stream.reconfigure(stream.settings.updated({"latitude_deg": latitude}))
        assert stream.measure().origin == pytest.approx((taken_at, 0), abs=0.1)


@pytest.mark.parametrize(("own", "bearing"), [({}, 60), ({"heading_deg": 100}, 120)])
def test_a_stream_beside_another_has_the_pose_that_was_sent_once(push, own, bearing):
    push(first := Stream("a", StreamSettings()), **POSE)
    second = Stream("b", first.settings.updated(own))
    second.prepare_beside(first)
    measurement = push(second)
    assert (measurement.result.bearing_deg, measurement.origin) == (pytest.approx(bearing, abs=0.3), (3, 4))


@pytest.mark.parametrize(("turn_deg_s", "std_deg"), [(0, 0), (30, 0), (-60, 0), (0, 5)])
def test_what_is_unknown_of_a_told_heading_is_in_the_total_interval(push, turn_deg_s, std_deg):
    stream = Stream("a", StreamSettings(sample_rate_hz=100_000, window=1000))
    for step in range(50):
        stream.push(Block("a", np.ones((1000, 4), complex), stream.snapshots))
        stream.tell(Pose(turn_deg_s * (step - 45) / 100 % 360, heading_std_deg=std_deg))
    result = push(stream).result
    expected = 1.96 * np.hypot(0.1 * turn_deg_s, std_deg)
    assert np.ptp(result.ci95_total_deg) / 2 == pytest.approx(expected, abs=0.3)
    assert result.sources[0].ci95_total_deg == result.ci95_total_deg and np.ptp(result.ci95_deg) < 0.6
