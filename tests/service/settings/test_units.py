import numpy as np
import pytest

from service.errors import SetupError
from service.settings import StreamSettings, load_settings
from service.settings.loading import changed_settings


def read(name, value):
    settings = load_settings({"bandwidth_hz": 1, name: value}, environ={})
    return next(
        getattr(each, name) for each in (settings.defaults, settings.limits, settings) if name in dict(each)
    )


@pytest.mark.parametrize(
    ("name", "forms", "value"),
    [
        (
            "frequency_hz",
            "433.92M|433.92 MHz|433.92mhz|0.43392G|433920 kHz|433_920_000|4.3392e8Hz",
            433920000,
        ),
        ("offset_hz", "-12.5k|−12.5\xa0kHz", -12500),
        ("sample_rate_hz", "2.4M|2.4 MS/s|2.4Msps|2400 kHz", 2400000),
        ("spacing_m", "34.54cm|345.4 mm|.3454m", 0.3454),
        ("radius_m", "12in|1 ft", 0.3048),
        ("spacing", "0.4|0.4λ", 0.4),
        ("speed", "1500 m/s|1.5km/s", 1500),
        ("expire_after", "90|1.5 min|90000ms|0.025h|90000000 µs", 90),
        ("history_days", "0.5|12h|720 minutes", 0.5),
        ("blank_db", "12.5|12.5 dB", 12.5),
        ("heading_deg", "90°|90 deg|1.5707963267948966 rad", 90),
        ("latitude_deg", "-33.9|33.9 S|33.9°S", -33.9),
        ("longitude_deg", "12|12E|12° e", 12),
        ("max_memory_bytes", "1.5GiB|1536 MiB|1610612736", 1610612736),
        ("history_max_bytes", "500MB|0.5 gb|5e8", 500000000),
        ("sector_deg", "-30,45|-30°, 45°|-30 deg 45 deg|-30,45°", (-30, 45)),
        ("positions_m", "0,0,0;50cm,0,1m|0,0,0 0.5,0,1|[[0, 0, 0], [0.5, 0, 1]]", ((0, 0, 0), (0.5, 0, 1))),
        ("positions_m", "0,0;50cm,-1m|0 cm, 0 cm; 50 cm, -100 cm|0,0cm 500mm,-1m", ((0, 0), (0.5, -1))),
    ],
)
def test_each_form_gives_exactly_the_value(name, forms, value):
    assert {read(name, form) for form in forms.split("|")} == {value}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("frequency_hz", "433,920", "ambiguous.*433.92 MHz"),
        ("frequency_hz", "433,92 MHz", "ambiguous"),
        ("frequency_hz", "433.92m", "ambiguous"),
        ("frequency_hz", "433.920.000", "as in 433920000"),
        ("frequency_hz", "50cm", "wrong unit"),
        ("frequency_hz", "1e308G", "too large"),
        ("frequency_hz", True, "give a number"),
        ("spacing", "50cm", "ends in _m"),
        ("stale_after", "5m", "ambiguous.*2 min"),
        ("window", "5m", "0.5s"),
        ("max_memory_bytes", "2G", "ambiguous.*2GiB"),
        ("latitude_deg", "-33 S", "ambiguous"),
        ("latitude_deg", "33 W", "wrong unit"),
        ("positions_m", "0,0;10,50cm", "10 is ambiguous"),
        ("positions_m", [[0, 10], ["50cm", 0]], "10 is ambiguous"),
        ("positions_m", "0,0;0,1,1", "every sensor a height"),
        ("positions_m", "1,1;1,1", "same point"),
    ],
)
def test_a_doubtful_value_is_refused_with_the_right_form(name, value, cause):
    with pytest.raises(SetupError, match=cause):
        read(name, value)


def test_variables_files_and_changes_take_units(tmp_path):
    (tmp_path / "a.toml").write_text('positions_m = [[0, 0], ["50 cm", "1m"]]')
    stream = load_settings({}, tmp_path / "a.toml", {"MTDOA_FREQUENCY_HZ": "868M"}).defaults
    stream = changed_settings(stream, {"window": "2 min"})
    assert (stream.positions_m, stream.frequency_hz) == (((0, 0), (0.5, 1)), 868e6)
    assert stream.window_snapshots(100, 10**9) == 12_000


@pytest.mark.parametrize("size_m", [150, 5e-5])
def test_positions_in_metres_are_limited_only_in_wavelengths(size_m):
    settings = StreamSettings(positions_m=[(size_m, 0), (0, size_m), (-size_m, 0)], speed=size_m * 100)
    np.testing.assert_allclose(settings.build_array(3, 25).positions, [(0.25, 0), (0, 0.25), (-0.25, 0)])
    with pytest.raises(ValueError, match="wavelengths"):
        settings.build_array(3, 1e5)
