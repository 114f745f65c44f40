from functools import partial

import numpy as np
import pytest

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
    ],
)
def test_the_ellipse_holds_and_is_not_much_wider_than_it_must_be(scene, trials):
    found = bench.figures(scene, trials)
    assert found.given > 0.95 and found.held >= 0.85 and found.major_m < 3 * found.error_m


def test_two_lines_at_right_angles_give_the_circle_of_theory():
    (found,) = located([-1000, -1000j])
    assert found.ellipse95[:2] == pytest.approx([2.45 * 1000 * np.radians(2)] * 2, rel=0.05)
    assert found.warning_codes == ("unchecked",)


def test_a_bearing_weighs_by_its_error():
    (found,) = located([-1000, 1000, -1000j], errors_deg=[1, 1, 0], std_deg=[1, 3, 1])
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
    ("origins", "target", "turn", "wild", "code"),
    [
        ([5] * 30, 1000, 0, 0.3, "one_spot"),
        (ROAD, 1e9j, 0, 0.3, "no_range"),
        (THREE, 0, 180, 0, "no_range"),
        (np.linspace(-5000, -1500, 120), 0, 0, 0.3, "no_range"),
        ([-3000, -2000, 1000], 0, 0, 0, "no_range"),
        (ROAD, 0, 0, 1, "no_range"),
    ],
    ids=["one spot", "parallel", "behind", "straight at it", "in line", "all wild"],
)
def test_it_says_when_there_is_no_range(origins, target, turn, wild, code, seed):
    (found,) = located(origins, target, turn + noise(seed, len(origins), wild))
    assert (found.ellipse95, found.warning_codes) == (None, (code,))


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
    assert abs(miss) < within and np.hypot(miss.real / major, miss.imag / minor) < 1


@pytest.mark.parametrize("values", [([], [], []), (0, 0, np.nan), (0, 0, 0, 0)])
def test_bad_input_is_refused(values):
    with pytest.raises(ValueError, match="finite"):
        locate(*values)
