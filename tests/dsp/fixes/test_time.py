"""Which bearings belong together: turns and outings."""

import numpy as np
import pytest

import dsp
from benchmarks import fixes as bench

POSTS = np.array([-600j, -50, 30 + 600j])
DAY_S = 86_400


def located(origins, targets, time_s, std_deg, **more):
    bearings = np.degrees(np.angle(targets - origins)) + np.random.default_rng(0).normal(
        0, std_deg, len(origins)
    )
    return dsp.locate(origins.imag, origins.real, bearings, std_deg, time_s=time_s, **more)


def misses(found, targets):
    points = np.array([complex(each.north_m, each.east_m) for each in found if each.ellipse95])
    return abs(np.subtract.outer(targets, points)).min(1)


@pytest.mark.parametrize("name", bench.FOX_HUNTS)
def test_five_foxes_that_take_turns_get_five_fixes(name):
    found, false, held = bench.fox_figures(range(4), **bench.FOX_HUNTS[name])
    assert found >= 0.9 and false == 0 and held >= 0.8


def outings(places, std_deg=2, **more):
    day, post = np.divmod(np.arange(3 * len(places)), 3)
    return located(POSTS[post], np.array(places)[day], DAY_S * day + 600 * post, std_deg, **more)


def test_outings_are_one_fix_only_if_they_agree():
    den, away = 700 + 100j, 500 - 300j
    found = outings([den, away, den, den])
    assert sorted(each.used.sum() for each in found) == [3, 9] and misses(found, [den, away]).max() < 80
    assert not any(each.warning_codes for each in found)
    assert len(outings([den, away, den, den], one_transmitter=True)) == 1


@pytest.mark.parametrize("days", [5, 200])
def test_a_transmitter_that_stays_has_one_fix(days):
    (found,) = outings([700 + 100j] * days)
    assert found.used.sum() >= 3 * days - 3 and found.warning_codes == ()


def test_rough_outings_on_different_days_stay_apart():
    assert len(outings([400 + 100j] * 3, std_deg=15)) == 3


def test_one_day_away_among_many_shows():
    found = outings([700 + 100j] * 40 + [500 - 300j] + [700 + 100j] * 20)
    assert len(found) == 2 and misses(found, [500 - 300j]) < 80


def test_a_bearing_a_day_gives_a_fix_that_says_what_it_assumes():
    (found,) = located(POSTS, 700 + 100j, DAY_S * np.arange(3), 2)
    assert misses([found], [700 + 100j]) < 80 and found.warning_codes == ("several_outings",)
