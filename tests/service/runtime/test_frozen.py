"""What counts as frozen, on a clock that the test moves."""

import numpy as np
import pytest

from service.block import Block
from service.outputs.states import StateWatch
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream
from service.schema import Aoa
from service.settings import Settings, StreamSettings


def play(blocks, step_s=0.5):
    """Yield the report after each block."""
    live, index = LiveStream("a", StreamSettings(window=1000), Budget(Settings().limits), 0), 0
    for count, samples in enumerate(blocks, 1):
        live.push(Block("a", samples, index), now := count * step_s)
        live.measure_if_due(now)
        index += len(samples)
        yield live.report(now), now


def last(blocks, step_s=0.5):
    return Aoa.of(*list(play(blocks, step_s))[-1])


def test_a_noiseless_constant_is_frozen_and_gives_its_angle(plane_wave):
    estimate = last([np.tile(plane_wave(20, 1, noise=0), (500, 1))] * 10)
    assert (estimate.state, estimate.warning_codes.count("frozen")) == ("stale", 1)
    assert estimate.aoa_deg == pytest.approx(20, abs=0.01)


def test_zeros_are_no_signal():
    assert last([np.zeros((500, 4), np.complex64)] * 10).state == "no_signal"


def test_fill_keeps_the_last_angle_unless_its_source_had_gone(plane_wave):
    source, fill = [plane_wave(20)], [np.full((2000, 4), 1 + 1j, np.complex64)] * 10
    kept, gone = last(source + fill), last(source + [0 * fill[0]] * 10 + fill)
    assert kept.aoa_deg == pytest.approx(20, abs=0.3) and kept.end_index == 2000
    assert gone.aoa_deg is None
    assert all(each.state == "stale" and "frozen" in each.warning_codes for each in (kept, gone))


def test_blocks_that_differ_in_one_value_or_come_after_silence_are_not_frozen(plane_wave):
    blocks = [plane_wave(20) for _ in range(10)]
    assert last(blocks, step_s=3).state == "ok"
    for count, block in enumerate(blocks):
        block[7, 1] = count
    assert last(blocks).state == "ok"


def test_a_freeze_is_announced_once(plane_wave):
    watch = StateWatch()
    assert sum(len(watch.newly_stale({"a": report}, now)) for report, now in play([plane_wave(20)] * 12)) == 1
