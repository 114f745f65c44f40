from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import fixes as bench
from dsp._fixes.locate import locate

ROAD = np.linspace(-2000, 2000, 120) - 1200j
THREE = np.array([3000, 4000j, -2500 - 2000j])
OTHER = 900 + 1500j


def located(origins, targets=0, errors_deg=0, std_deg=2.0, **more):
    """Points are north + i·east."""
    origins = np.asarray(origins, complex)
    return locate(
        origins.imag, origins.real, np.degrees(np.angle(targets - origins)) + errors_deg, std_deg, **more
    )


def noise(seed, count, wild=0.0):
    random = np.random.default_rng(seed)
    return np.where(random.random(count) < wild, random.uniform(-180, 180, count), random.normal(0, 2, count))


def point(location):
    return complex(location.north_m, location.east_m)


def test_a_drive_with_wild_bearings_is_nearly_as_good_as_one_without():
    found = bench.figures(bench.drive, 40)
    assert found.given == 1 and found.error_m < 1.3 * found.told_m and found.held >= 0.9


@pytest.mark.parametrize(
    ("scene", "trials"),
    [
        (bench.parked, 60),
        (partial(bench.parked, each=40, noise=1.0, bias=3**0.5), 30),
        (partial(bench.drive, count=40, stated=1.0), 30),
        (partial(bench.drive, count=40, stated=None), 30),
        (bench.echoing_drive, 15),
        (partial(bench.on_foot, count=5, stated=10.0), 40),
        (partial(bench.on_foot, count=200, stated=30.0), 20),
    ],
)
def test_the_ellipse_holds_and_is_not_much_wider_than_it_must_be(scene, trials):
    found = bench.figures(scene, trials)
    assert found.given > 0.95 and found.held >= 0.85 and found.major_m < 3 * found.error_m


def test_a_drives_first_seconds_give_no_position_or_one_that_holds():
    found = bench.figures(bench.setting_off, 120)
    assert found.given > 0.3 and found.held >= 0.88


def test_three_rough_bearings_from_all_round_give_a_position():
    (found,) = located(300 * np.exp(2j * np.pi * np.arange(3) / 3), std_deg=20)
    assert abs(point(found)) < 5 and found.warning_codes == ()
    assert found.ellipse95[0] == pytest.approx(2.45 * 300 * np.radians(20) / 1.5**0.5, rel=0.15)


@pytest.mark.parametrize(("origins", "std_deg"), [(THREE, 2), ([-300 - 900j, 300 - 900j, -1000j], 8)])
def test_the_posterior_is_that_of_a_plain_sum_over_the_plane(origins, std_deg):
    (found,) = located(origins, std_deg=std_deg, station=[0, 1, 2])
    (best, *_), (major, minor, turn_deg) = found._posterior.hypotheses, found.ellipse95
    steps = np.sinh(np.linspace(-7, 7, 500))
    grid = np.add.outer(major * steps, 1j * minor * steps).ravel() / 10
    points = point(found) + grid * np.exp(1j * np.radians(turn_deg))
    mass = np.exp(best.likelihood.log(points) + found._posterior.prior.log(points))
    mass *= np.outer(*[np.gradient(steps)] * 2).ravel()
    inside = np.hypot(grid.real / major, grid.imag / minor) < 1
    assert mass[inside].sum() / mass.sum() == pytest.approx(0.95, abs=0.012)


def test_the_heat_map_shows_each_crossing_of_a_split_fix():
    (found,) = located(THREE, errors_deg=[0, 0, 30])
    heat = found.heat_map()
    likely = heat.levels() < 0.9
    assert ndimage.label(likely, np.ones((3, 3)))[1] >= 2 and heat.chance.sum() == pytest.approx(1, abs=0.05)
    assert abs(heat.north_m + 1j * heat.east_m)[likely].min() < 150


def test_two_lines_at_right_angles_give_the_circle_of_theory():
    (found,) = located([-1000, -1000j])
    assert found.ellipse95[:2] == pytest.approx([2.45 * 1000 * np.radians(2)] * 2, rel=0.05)
    assert found.warning_codes == ("unchecked",)


def test_a_bearing_weighs_by_its_error():
    (found,) = located([-1000, 1000, -1000j], errors_deg=[1, 1, 0], std_deg=[1, 3, 1], station=[0, 1, 2])
    assert found.east_m == pytest.approx(1000 * np.radians(1) * (1 - 1 / 9) / (1 + 1 / 9), rel=0.01)


def test_a_parked_stations_thousandth_bearing_adds_nothing():
    sizes = [located(np.tile(THREE, n), errors_deg=noise(0, 3 * n))[0].ellipse95[0] for n in (1, 100, 1000)]
    assert sizes[2] > 0.7 * sizes[1] and sizes[2] > sizes[0] / 7


def test_a_parked_station_does_not_outvote_a_drive():
    origins = np.r_[ROAD[::4], 3000 + noise(1, 1000) + 1j * noise(2, 1000)]
    (found,) = located(origins, errors_deg=noise(0, 1030) + 25 * (np.arange(1030) >= 30))
    assert abs(point(found)) < 60 and not found.used[30:].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("origins", "target", "turn", "wild", "cause"),
    [
        ([5] * 30, 1000, 0, 0.3, "one spot"),
        (ROAD, 1e9j, 0, 0.3, "parallel"),
        (THREE, 0, 180, 0, "behind"),
        (np.linspace(-5000, -1500, 120), 0, 0, 0.3, "along the line"),
        ([-3000, -2000, 1000], 0, 0, 0, "along the line"),
        (ROAD, 0, 0, 1, "by chance"),
    ],
    ids=["one spot", "parallel", "behind", "straight at it", "in line", "all wild"],
)
def test_it_says_why_there_is_no_range(origins, target, turn, wild, cause, seed):
    (found,) = located(origins, target, turn + noise(seed, len(origins), wild))
    assert (found.ellipse95, found.warning_codes) == (None, ("one_spot" if "spot" in cause else "no_range",))
    assert cause in found.warnings[0]


def test_crossings_that_lie_close_together_are_one_fix_whatever_is_stated():
    (found,) = located(THREE, errors_deg=[0, 0, 0.5], std_deg=0.05)
    assert abs(point(found)) < found.ellipse95[0] < 100 and found.warning_codes == ("errors_understated",)


def test_one_wild_station_of_three_gives_no_confident_point():
    (crossing,) = located(THREE, errors_deg=[0, 0, 30])
    assert (crossing.ellipse95, crossing.warning_codes) == (None, ("ambiguous",))
    (parting,) = located(THREE, errors_deg=[0, 0, 180])
    assert abs(point(parting)) < 1 and parting.warning_codes == ("unchecked",)


@pytest.mark.parametrize("origins", [ROAD, np.tile(THREE, 40)], ids=["drive", "parked"])
def test_two_transmitters_give_two_fixes_and_an_echo_gives_none(origins):
    turns, errors = np.arange(120) // 3 % 10, noise(0, 120)

    def points(share, **more):
        found = located(origins, np.where(turns < share, OTHER, 0), errors, **more)
        return sorted(map(point, found), key=abs)

    assert points(5) == pytest.approx([0, OTHER], abs=120)
    assert points(3) == pytest.approx([0], abs=120)
    assert points(3, track=(turns < 3) * 1) == pytest.approx([0, OTHER], abs=120)
    assert points(5, strongest=turns >= 5) == pytest.approx([0], abs=120)


def test_two_stations_cannot_pair_two_transmitters():
    (found,) = located(np.tile(THREE[:2], 40), np.tile([0, 0, -1500 - 900j, -1500 - 900j], 20), noise(0, 80))
    assert found.warning_codes == ("ambiguous",)


@pytest.mark.parametrize(
    ("name", "truth", "within"),
    [("lenth", 1.97 + 7.21j, 0.05), ("beacon-a", 12 - 12j, 2.5), ("beacon-b", 0, 2.5)],
)
def test_real_bearings(real_data, name, truth, within):
    (found,) = locate(*np.loadtxt(real_data / "bearings" / f"{name}.csv", delimiter=",", skiprows=1).T)
    major, minor, orientation = found.ellipse95
    miss = (point(found) - truth) * np.exp(-1j * np.radians(orientation))
    assert abs(miss) < within
    assert np.hypot(miss.real / major, miss.imag / minor) < 1 or "assumed_error" in found.warning_codes


@pytest.mark.parametrize("values", [([], [], []), (0, 0, np.nan), (0, 0, 0, 0)])
def test_bad_input_is_refused(values):
    with pytest.raises(ValueError, match="finite"):
        locate(*values)
