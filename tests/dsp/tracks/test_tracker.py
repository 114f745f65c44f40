"""The tracker, on results that are written by hand."""

import numpy as np
import pytest

import dsp

BLANK = dsp.Result(0, None, None, None, 1.0, None, None, 1000, 1000, 0, True, 1, 10, (), (), None, "", ())


def result(*angles, std=0.5, model=0.0):
    noise, total = 1.96 * std, np.hypot(1.96 * std, model)
    sources = [
        dsp.Source(a, std**2, std, (a - noise, a + noise), (a - total, a + total), 10.0)
        for a in ((each + 180) % 360 - 180 for each in angles)
    ]
    return dsp.Result(**{name: getattr(BLANK, name) for name in BLANK.__slots__} | {"sources": sources})


def feed(tracker, heard, seconds, window_s=1.0, step_s=0.1, **errors):
    """`heard(start, end)` gives a window's angles. Return the ids of each window."""
    ends = np.arange(window_s, seconds, step_s).tolist()
    return [
        tracker.add_window(result(*heard(end - window_s, end), **errors), dsp.Span(end - window_s, end))
        for end in ends
    ]


def bursts(angle, starts, length_s=0.02):
    return lambda start, end: [angle] * any(start < each + length_s and each < end for each in starts)


@pytest.mark.parametrize("window_s, step_s", [(1, 0.1), (0.1, 0.1), (1, 1)])
def test_one_burst_starts_no_track_even_across_two_windows(window_s, step_s):
    feed(tracker := dsp.Tracker(), bursts(30, [2.99]), 6, window_s, step_s)
    assert not tracker.tracks and not tracker.ended


def test_strays_from_different_sides_start_no_track():
    strays = [bursts(angle, [2 + 2 * k]) for k, angle in enumerate([10, 40, -20, 75, 25])]
    feed(tracker := dsp.Tracker(), lambda *span: [angle for each in strays for angle in each(*span)], 12)
    assert not tracker.tracks


@pytest.mark.parametrize("window_s, step_s", [(1, 0.1), (0.1, 0.1), (1, 1)])
def test_two_tags_that_take_turns_keep_a_track_each_until_they_stop(window_s, step_s):
    a, b = bursts(30, np.arange(1.05, 12, 2)), bursts(70, np.arange(2.05, 12, 2))
    ids = feed(tracker := dsp.Tracker(4), lambda *span: a(*span) + b(*span), 13, window_s, step_s)
    assert {each for found in ids for each in found} == {None, 1, 2}
    assert [track.at(13).angle for track in tracker.tracks] == pytest.approx([30, 70], abs=0.1)
    tracker.expire(17)
    assert not tracker.tracks and len(tracker.ended) == 2


def test_a_keyed_source_that_moves_keeps_its_track_and_its_interval_holds():
    def heard(start, end):  # On for 3 s in each 7. A window gives the mean of the time that it was on.
        on = [time for time in np.linspace(start, end, 21) if time % 7 < 3]
        return [4 * np.mean(on)] if on else []

    tracker = dsp.Tracker()
    feed(tracker, heard, 27.5, std=0.1)
    (track,) = tracker.tracks
    course = track.state(27.5)
    assert track.id == 1 and abs(course.angle - 4 * 27.5) < course.half_width < 8


def test_a_track_passes_behind_the_array():
    ids = feed(tracker := dsp.Tracker(), lambda start, end: [140 + 5 * (start + end)], 8)
    course = tracker.tracks[0].at(8)
    assert set(ids[20:]) == {(1,)}
    assert (course.angle % 360, course.rate) == pytest.approx((220, 10), abs=0.1)


def test_overlapping_windows_narrow_the_interval_no_more_than_separate_ones():
    widths = []
    for step_s in (1, 0.05):
        feed(tracker := dsp.Tracker(), lambda *_: [10], 6.01, step_s=step_s)
        widths.append(tracker.tracks[0].state(6).half_width)
    assert widths[1] == pytest.approx(widths[0], rel=0.01)


def test_noise_averages_away_and_the_arrays_error_does_not():
    rng = np.random.default_rng(0)
    feed(tracker := dsp.Tracker(), lambda *_: [rng.normal(10, 1)], 20, 0.1, std=1, model=3)
    assert 3 < tracker.tracks[0].state(20).half_width < 3.2


def test_one_outlier_neither_moves_a_track_nor_starts_one():
    ids = feed(tracker := dsp.Tracker(), lambda start, _: [50 if round(start) == 8 else 10], 12, 1, 1)
    assert ids[7:] == [(1,), (None,), (1,), (1,)]
    assert [track.at(11).angle for track in tracker.tracks] == pytest.approx([10], abs=0.01)


def test_the_fragments_of_a_source_that_moves_fast_make_one_track():
    ids = feed(tracker := dsp.Tracker(), lambda a, b: [5 * (a + b) - 2.7, 5 * (a + b) + 2.7], 8)
    (track,) = tracker.tracks
    assert ids[-1] == (track.id, track.id) and track.at(8).angle == pytest.approx(80, abs=0.3)


def test_transmissions_join_by_frequency_and_by_angle():
    tracker, kinds = dsp.Tracker(), [(100e6, 30), (100.025e6, 30), (100e6, 80)]
    ids = [
        tracker.add_transmission(result(angle), dsp.Span(time, time + 0.02, hertz + 300 * time, 5e3), False)
        for time in range(3)
        for hertz, angle in kinds
    ]
    assert ids == [(None,)] * 3 + [(1,), (2,), (3,)] * 2
    assert tracker.add_transmission(result(0), dsp.Span(3, 5, 101e6, 5e3), is_sure=True) == (4,)


def test_a_full_tracker_keeps_its_tracks_and_counts_what_it_missed():
    tracker = dsp.Tracker(max_tracks=2)
    ids = feed(tracker, lambda start, _: [0, 60, 120][: 2 + (start > 3)], 8)
    assert ids[-1] == (1, 2, None) and len(tracker.tracks) == 2 and tracker.missed


@pytest.mark.parametrize("seed", range(3))
def test_any_jumble_of_sources_leaves_the_tracks_finite_and_bounded(seed):
    rng, tracker, end_s = np.random.default_rng(seed), dsp.Tracker(5, max_tracks=4), 0.0
    for _ in range(200):
        end_s += rng.choice([0, 0.001, 0.1, 2], p=[0.1, 0.1, 0.7, 0.1])
        angles = rng.choice([0, 20 * end_s, -9 * end_s, rng.uniform(0, 360)], rng.integers(5))
        found = result(*angles + rng.normal(0, rng.choice([0, 2]), len(angles)), std=rng.choice([0, 0.1, 50]))
        span = dsp.Span(end_s - rng.choice([0.001, 0.1, 1]), end_s)
        ids = tracker.add_window(found, span) if seed else tracker.add_transmission(found, span, True)
        assert len(ids) == len(angles) and max(len(tracker.tracks), len(tracker.ended)) <= 4
        assert np.isfinite([track.state(end_s) for track in tracker.tracks]).all()
    assert tracker.tracks or tracker.ended
