import json
import threading
from xml.etree import ElementTree

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from benchmarks.fixes import holds
from service.locating.bearing import Bearing, bearings_in
from service.locating.fix import Ellipse
from service.locating.geo_formats import geojson, kml
from service.locating.locator import Locator

EARTH = Geodesic.WGS84
HOME = (48.0, 11.0)


def away(centre, azimuth_deg, metres):
    path = EARTH.Direct(*centre, azimuth_deg, metres)
    return path["lat2"], path["lon2"]


def ring(centre=HOME, metres=4000):
    return {name: away(centre, azimuth, metres) for name, azimuth in zip("abc", (10, 100, 230), strict=True)}


def heard(stations, target=HOME, time_s=0.0, std_deg=1.0, **more):
    return [
        Bearing(name, time_s, 1.0, place, EARTH.Inverse(*place, *target)["azi1"], std_deg, **more)
        for name, place in stations.items()
    ]


def miss_m(fix, target=HOME):
    return EARTH.Inverse(fix.latitude_deg, fix.longitude_deg, *target)["s12"]


def fixes_of(bearings):
    locator = Locator()
    locator.add(bearings)
    return locator.fixes()


@pytest.mark.parametrize("target", [HOME, (-16.5, 179.999), (89.99, 40.0), (-78.0, -179.9), (0.0, 0.0)])
@pytest.mark.parametrize("metres", [50, 20e3, 3000e3])
def test_exact_bearings_meet_at_the_transmitter_anywhere(target, metres):
    (fix,) = fixes_of(heard(ring(target, metres), target))
    assert miss_m(fix, target) < 1e-4 * metres
    assert (fix.bearings_used, fix.warning_codes, fix.stations) == (3, [], ["a", "b", "c"])


def test_a_far_ellipse_is_turned_to_north_at_the_fix():
    target = (75.0, 20.0)
    (fix,) = fixes_of(heard({str(at): away(target, at, 1500e3) for at in (50, 70)}, target, std_deg=0.2))
    assert fix.ellipse95.orientation_deg == pytest.approx(60, abs=0.1)
    along_m = 1500e3 * np.radians(0.2) / (2**0.5 * np.sin(np.radians(10)))
    assert fix.ellipse95.major_m == pytest.approx(2.5 * along_m, rel=0.06)


def test_lines_that_part_do_not_meet_round_the_earth():
    (fix,) = fixes_of([Bearing("a", 0, 1, (10, 0), 330, 1), Bearing("b", 0, 1, (10, 5), 30, 1)])
    assert (fix.latitude_deg, fix.ellipse95, fix.warning_codes) == (None, None, ["no_range"])


def test_each_frequency_has_a_fix_that_keeps_its_id():
    locator, stations, other = Locator(), ring(), away(HOME, 300, 1500)
    for time_s in (0, 1):
        for (name, place), offset_hz in zip(stations.items(), (-700, 0, 900), strict=True):
            locator.add(heard({name: place}, HOME, time_s, frequency_hz=446_006_250 + offset_hz))
            locator.add(heard({name: place}, other, time_s, frequency_hz=446_018_750 + offset_hz))
            locator.add(heard({name: place}, other, time_s))
        fixes = locator.fixes(time_s)
        assert [(fix.id, fix.frequency_hz) for fix in fixes] == [
            (1, 446_006_250),
            (2, 446_018_750),
            (3, None),
        ]
    assert max(map(miss_m, fixes, [HOME, other, other])) < 1


def test_overlapping_windows_count_once_but_two_stations_of_one_name_do_not():
    bearings = [each for step in range(90) for each in heard(ring(), time_s=step / 10)]
    assert fixes_of(bearings)[0].bearings_used == 3 * 10
    assert fixes_of([each._replace(station="x") for each in heard(ring())])[0].bearings_used == 3


def test_a_parked_station_does_not_push_out_the_others():
    locator, (parked, *others) = Locator(max_bearings=50), heard(ring())
    locator.add([*others, *(parked._replace(time_s=step) for step in range(500))])
    (fix,) = locator.fixes()
    assert fix.stations == ["a", "b", "c"]
    assert fix.bearings_used == 502 - locator.overflow.thinned_bearings <= 50
    assert {each.bearing.station for each in locator.bearings(6)} == {"a", "b", "c"}


def test_a_long_drive_is_kept_from_end_to_end():
    locator, start = Locator(max_bearings=200), away(HOME, 225, 2000)
    for step in range(3000):
        locator.add(heard({"car": away(start, 90, step)}, time_s=step))
    locator.fixes()
    kept = sorted(each.bearing.time_s for each in locator.bearings(200))
    assert np.diff([0, *kept, 3000]).max() < 100


def test_the_frequency_heard_longest_ago_makes_way():
    locator = Locator(max_fixes=2)
    for frequency_hz in (1e8, 2e8, 1e8, 3e8):
        locator.add(heard(ring(), frequency_hz=frequency_hz))
    assert [fix.frequency_hz for fix in locator.fixes()] == [1e8, 3e8]
    assert locator.overflow.dropped_frequencies == 1


def test_a_peer_with_many_frequencies_neither_evicts_nor_delays_the_others():
    locator, flood = Locator(max_fixes=40), {"far/a": away(HOME, 0, 900)}
    locator.add(heard(ring(), frequency_hz=1e8), now=0)
    for step in range(500):
        locator.add(heard(flood, frequency_hz=2e8 + 1e5 * step), now=0)
    counts = [[fix.frequency_hz == 1e8 for fix in locator.fixes(now)] for now in range(3)]
    assert [(sum(each), len(each)) for each in counts] == [(1, 17), (1, 33), (1, 40)]


def test_foxes_that_take_turns_keep_their_fixes_live():
    locator, foxes = Locator(), [away(HOME, 72 * at, 1200) for at in range(5)]
    for step in range(450):
        locator.add(heard(ring(), foxes[step // 45 % 5], step, track=step // 45), now=step)
        if step in (224, 449):
            fixes = locator.fixes(step)
            assert [fix.id for fix in fixes] == [1, 2, 3, 4, 5]
            assert max(min(miss_m(fix, fox) for fix in fixes) for fox in foxes) < 10
    assert [fix.time.timestamp() - fix.first_time.timestamp() for fix in fixes] == pytest.approx(
        [269] * 5, abs=1
    )


def test_a_fix_turns_stale_and_then_goes():
    locator = Locator(keep_s=300)
    locator.add(heard(ring(), time_s=1e9), now=5)
    assert [[fix.warning_codes for fix in locator.fixes(now)] for now in (6, 100, 400)] == [
        [[]],
        [["stale"]],
        [],
    ]


@pytest.mark.parametrize("alive", ["abc", "ab"])
def test_a_fix_follows_a_transmitter_that_moves_even_if_a_station_dies(alive):
    locator, stations, moved = Locator(), ring(), away(HOME, 300, 2000)
    for step in range(300):
        locator.add(heard(stations, HOME, step))
    for step in range(300, 400):
        locator.add(heard({name: stations[name] for name in alive}, moved, step))
    (fix,) = [each for each in locator.fixes(400) if "stale" not in each.warning_codes]
    assert miss_m(fix, moved) < 1
    assert fix.stations == list(alive)


def test_a_fix_keeps_up_with_a_walker():
    locator, stations = Locator(), ring()
    for step in range(500):
        locator.add(heard(stations, walker := away(HOME, 300, 1.5 * step), step))
    (fix,) = locator.fixes(500)
    path = EARTH.Inverse(fix.latitude_deg, fix.longitude_deg, *walker)
    assert path["s12"] < 50
    assert holds(fix.ellipse95, path["s12"] * np.exp(1j * np.radians(path["azi1"])))


def test_workers_may_add_while_fixes_are_fitted():
    locator = Locator()

    def work(first):
        for step in range(200):
            locator.add([first._replace(time_s=step)])

    threads = [threading.Thread(target=work, args=[each]) for each in heard(ring())]
    for thread in threads:
        thread.start()
        locator.fixes()
    for thread in threads:
        thread.join()
    assert [(fix.id, fix.bearings_used) for fix in locator.fixes()] == [(1, 600)]


EVENT = {
    "station": "a",
    "time": "2026-01-01T00:00:00Z",
    "latitude_deg": 1.0,
    "longitude_deg": 2.0,
    "sources": [{"bearing_deg": 30.0, "ci95_total_deg": [8.04, 11.96], "track": 4}, {"bearing_deg": 90.0}],
}


def test_an_event_gives_a_bearing_for_each_source():
    first, second = bearings_in(EVENT)
    assert first[:10] == ("a", 1767225600, None, (1, 2), 30, pytest.approx(1), None, None, 4, True)
    assert (second.bearing_deg, second.std_deg, second.is_strongest) == (90, None, False)
    for change in ({"detected": False}, {"state": "stale"}, {"latitude_deg": None}, {"sources": []}):
        assert bearings_in(EVENT | change) == []


@pytest.mark.parametrize(
    "change",
    [{"latitude_deg": 91}, {"longitude_deg": "x"}, {"time": 3}, {"sources": [1]}, {"duration_s": np.nan}],
)
def test_a_malformed_event_is_refused(change):
    with pytest.raises(ValueError, match=r"must be from|not an estimate"):
        bearings_in(EVENT | change)


@pytest.mark.parametrize(
    ("target", "parts"), [(HOME, 1), ((-16.5, 179.999), 2), ((89.999, 9), 1), ((-89.999, 9), 1)]
)
def test_geojson_rings_are_closed_anticlockwise_and_on_the_map(target, parts):
    (fix,) = fixes_of(heard(ring(target), target))
    fix.ellipse95 = Ellipse(major_m=900, minor_m=400, orientation_deg=70)
    point, ellipse = (each["geometry"] for each in json.loads(geojson([fix]))["features"])
    assert point["coordinates"] == pytest.approx(target[::-1], abs=0.1)
    rings = [each[0] for each in ellipse["coordinates"]] if parts > 1 else ellipse["coordinates"]
    assert len(rings) == parts
    area = 0
    for x, y in (np.array(each).T for each in rings):
        assert (x[0], y[0]) == (x[-1], y[-1]) and abs(x).max() <= 180
        height = np.sin(np.radians(y)) - np.sin(np.radians(y[0]))
        area -= np.trapezoid(height, np.radians(x)) * 6371e3**2
    assert area == pytest.approx(np.pi * 900 * 400, rel=0.03)


def test_maps_keep_a_name_as_text_and_a_fix_with_no_position():
    stations = dict(zip(["<b>&\x01", "b", "c"], ring().values(), strict=True))
    fixes = fixes_of(heard(stations) + heard({"a": HOME}, (49, 11), frequency_hz=1e8))
    marks = ElementTree.fromstring(kml(fixes)).findall(".//{*}Placemark")
    assert [len(each.findall(".//{*}coordinates")) for each in marks] == [2, 0]
    assert marks[0].findtext(".//{*}value") == "<b>&?, b, c"
    assert json.loads(geojson(fixes))["features"][2]["geometry"] is None


def test_overlapping_windows_count_once_across_the_date_line():
    target = (-16.5, 179.98)
    bearings = heard(ring(target), target)
    for time_s, longitude in ((0.0, 179.99999), (0.1, -179.99999)):
        bearings += heard({"boat": (-16.49, longitude)}, target, time_s)
    (fix,) = fixes_of(bearings)
    assert fix.bearings_used == 4
