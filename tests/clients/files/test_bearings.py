"""Tables of bearings, as people keep them."""

import io
import json
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from clients.files.bearings.reading import read_bearings
from clients.files.bearings.table import Options

WHEN = datetime(2026, 5, 13, 14, 5, 30, tzinfo=UTC).timestamp()
SOUTH_WEST = -33.51, -70.255


def read(text, **options):
    found = read_bearings(text if isinstance(text, bytes) else text.encode(), Options(**options))
    return found.bearings[0], " ".join(found.notes)


@pytest.mark.parametrize(
    "text",
    [
        "Lat (deg),Long,True Bearing (degrees)\n-33.51,-70.255,90",
        "lat,N/S,lon,E/W,az\n33.51,S,70.255,W,90",
        "a,lat,b,lng,az\nSouth,33.51,West,70.255,90",
        "lat,lon,wind,lat_ref,lon_ref,az\n33.51,70.255,calm,S,W,90°T",
        "lat,lon,bearing\n°S,°W,mils\n33.51,70.255,1600",
        "Latitude °S,Longitude (West),Azimuth\n33.51,70.255,90º",
        "lat,lon,az\n33°30'36\"S,70°15′18.0″ W,90",
        "lat;lon;az\nS33 30,600;W070 15,300;90,0",
        "lat,lon,az\n-33:30:36,-70:15:18,90",
        "lat_deg,lat_min,NS,lon_deg,lon_min,EW,az\n33,30.6,S,70,15.3,W,90",
        "lat,lon,az\n0,0,5\n-33.51,-70.255,90",
        "lat,lon,Magnetic Bearing,Bearing\n-33.51,-70.255,80,90",
        "Bearing,,\nlat,lon,bearing\n-33.51,-70.255,90",
        json.dumps([{"Lat": -33.51, "Long": -70.255, "Azimuth": 90}], indent=2),
        "1778681130000, 350, 4.2, -40, 146520000, UCA, 100, car, -33.51, -70.255, 7, 100, Compass"
        + ", 1" * 364,
    ],
)
def test_a_place_and_a_bearing_however_they_are_written(text):
    bearing, _ = read(text)
    assert (*bearing.position, bearing.bearing_deg) == pytest.approx((*SOUTH_WEST, 90))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Date,Time", "2026-05-13,14:05:30"),
        ("Date,Time", "2026-05-13,140530"),
        ("Date,Time", "13.05.2026,16:05:30+02:00"),
        ("date,time (UTC)", "5/13/26,2:05:30 PM"),
        ("Date,Time", "13-May-2026,14:05:30"),
        ("Date,Time", "46155,0.58715278"),
        ("timestamp", "13/05/2026 14:05:30"),
        ("time", "1778681130000"),
    ],
)
def test_a_time_however_it_is_written(headings, cells):
    assert read(f"east,north,az,{headings}\n0,0,5,{cells}")[0].time_s == pytest.approx(WHEN, abs=0.01)


def test_dates_that_could_be_two_days_still_tell_the_days_apart():
    found = read_bearings(b"east,north,az,date\n0,0,5,01/02/2026\n0,0,5,01/03/2026")
    assert not found.has_clear_dates and "either could be the month" in found.notes[0]
    assert found.bearings[1].time_s - found.bearings[0].time_s >= 86_400


@pytest.mark.parametrize(
    ("heading", "cell", "hertz", "is_noted"),
    [
        ("Frequency (MHz)", "146.52", 146.52e6, False),
        ("kHz", "7050", 7.05e6, False),
        ("Freq", "146.52", 146.52e6, True),
        ("Freq", "146520", 146.52e6, True),
        ("Freq", "146520000", 146.52e6, False),
        ("frequency_hz", "440", 440, False),
    ],
)
def test_a_frequency_has_its_unit(heading, cell, hertz, is_noted):
    bearing, notes = read(f"east,north,az,{heading}\n0,0,5,{cell}")
    assert (bearing.frequency_hz, "taken to be" in notes) == (hertz, is_noted)


@pytest.mark.parametrize("name", ["#1", "Mast № 2½", "'t Hoekje", "ｱﾝﾃﾅ"])
def test_a_name_stays_as_typed(name):
    bearing, notes = read(f"station,east,north,az\n#old,1,2,3\n# 2 of us\n{name},0,0,5")
    assert bearing.station == name and notes.startswith("Line 2 begins with #") and "Line 3" not in notes


@pytest.mark.parametrize(
    ("zone", "given", "latitude_deg"),
    [
        ("22", None, 48.35),
        ("22U", None, 48.35),
        ("22S", None, -41.89),
        ("22", "22S", -41.89),
        ("", "EPSG:32622", 48.35),
    ],
)
def test_a_zone_has_its_hemisphere(zone, given, latitude_deg):
    bearing, _ = read(f"UTM_Zone,Easting,Northing,az\n{zone},279214,5359444,5", utm_zone=given)
    assert bearing.position[0] == pytest.approx(latitude_deg, abs=0.01)


def test_a_last_row_of_averages_is_no_bearing():
    assert len(read_bearings(b"site,east,north,az\nhill,0,0,5\nAverage,0,0,5").bearings) == 1


def test_columns_can_be_named_and_bearings_turned_to_true_north():
    named = {"bearing_deg": "Peilung (mag)", "east_m": "Rechts km"}
    bearing, _ = read("Rechts km,north,Peilung (mag)\n2,0,355", named=named, declination_deg=12)
    assert (*bearing.position, bearing.bearing_deg) == (0, 2000, 7)


def test_a_workbook_is_read_from_the_sheet_that_has_bearings():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the bearings"])
    sheet = book.create_sheet("Field")
    for row in (
        ["Survey"],
        [],
        ["Date", "Time", "Lat", "Long", "Azimuth"],
        [date(2026, 5, 13), time(14, 5, 30), *SOUTH_WEST, 90],
    ):
        sheet.append(row)
    book.save(saved := io.BytesIO())
    bearing, _ = read(saved.getvalue())
    assert (bearing.position, bearing.bearing_deg, bearing.time_s) == (SOUTH_WEST, 90, WHEN)
    with pytest.raises(ValueError, match="cannot be read as an"):
        read(saved.getvalue()[:500])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Breite,Länge,Peilung\n1,2,3", "--column bearing=.*'Breite', 'Länge', 'Peilung'"),
        ("Breite,Länge,az\n1,2,3", "no positions.*'Breite', 'Länge', 'az'"),
        ("lat,lon,az,bearing\n1,2,3,4", "two columns could be bearing_deg"),
        ("lat,lon,Bearing (mag)\n1,2,3", "--declination-deg"),
        ("lat,lon,az\n-122.4,37.8,3", "swapped"),
        ("lat,lon °W,az\n1,-2,3", "line 2, longitude_deg.*ambiguous"),
        ("lat,lon,az\n48°75',2,3", "not degrees, minutes"),
        ("zone,easting,northing,az\n11S,400000,3800000,3", "11south or 11north"),
        ("zone,easting,northing,az\n22N,5359444,279214,3", "swapped"),
    ],
)
def test_what_is_unclear_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
