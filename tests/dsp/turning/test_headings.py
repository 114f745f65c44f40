import numpy as np
import pytest

from dsp._turning.headings import Headings, Series


def told(*readings, longest_gap=25):
    headings = Headings(None, longest_gap)
    for time, heading in readings:
        headings.add(time, heading)
    return headings


@pytest.mark.parametrize(
    ("readings", "now", "expected"),
    [
        ([(0, 350), (10, 0), (20, 10)], 28, {5: 355, 15: 365, 28: 378}),  # Through north, and on.
        ([(0, 350), (10, 0), (20, 10)], 40, {40: 370}),  # The next reading is overdue.
        ([(0, 0), (10, 0), (20, 90)], 25, {25: 90}),  # A jump is not continued.
        ([(0, 0), (10, 3), (20, -2)], 25, {25: -2}),  # Nor is a jitter.
        ([(0, 0), (10, 1), (20, 21)], 25, {25: 21.5}),
        ([(0, 0), (100, 10), (200, 20)], 220, {50: 0, 199: 10, 220: 20}),  # These are too far apart.
    ],
)
def test_the_heading_between_and_after_readings(readings, now, expected):
    headings = told(*readings)
    course = headings.hypotheses(np.array(list(expected), float), now)
    assert course.likeliest == pytest.approx(list(expected.values()))
    assert [headings.expected(time) for time in expected] == pytest.approx(list(expected.values()))


def test_a_series_stays_bounded_and_keeps_its_span():
    series = Series()
    for time in range(50_000):
        series.add(time, 2 * time)
    assert len(series.times) <= 4096
    assert np.interp([0, 777, 49_999], series.times, series.values) == pytest.approx([0, 1554, 99_998])
