"""Dating a radio's samples from when its frames arrive."""

import numpy as np
import pytest

from service.block import Block
from service.ingest.kraken.protocol import Frame
from service.ingest.kraken.sample_clock import SampleClock


def timings(delays_s, lossy=False):
    """Frames of half a second, whose first sample was taken at 100 s."""
    clock, found = SampleClock(), []
    for number, delay_s in enumerate(delays_s):
        block = Block("k", np.empty((500, 2), complex), 500 * number, sample_rate_hz=1000)
        frame = Frame(block, 2, None, 100.5 + number / 2 + delay_s, follows_loss=lossy)
        found.append(clock.timing(frame, block))
    return found


def test_a_frame_that_was_held_up_keeps_its_time_and_is_doubted():
    found = timings([0, 0.01, 0.9, 0.4, 0])
    assert [each.origin_at for each in found] == pytest.approx([100] * 5)
    assert found[2].doubt_s > 0.45 and found[4].doubt_s == pytest.approx(0.125)


def test_a_loss_that_nobody_counted_is_doubted_until_it_is_forgotten():
    found = timings([0] + [0.7] * 8)
    assert all(abs(each.origin_at - 100.7) < 2 * each.doubt_s for each in found[1:])
    assert found[-1].origin_at == pytest.approx(100.7)


def test_frames_that_all_wait_in_the_radio_are_doubted():
    assert all(each.origin_at - 100 < each.doubt_s for each in timings([1] * 9, lossy=True))


def test_frames_are_doubted_while_a_backlog_clears():
    found = timings([0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0, 0])
    assert all(each.origin_at - 100 < 2 * each.doubt_s for each in found)
    assert found[-1].doubt_s == pytest.approx(0.125)
