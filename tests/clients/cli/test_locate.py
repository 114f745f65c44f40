import csv
import io
import json
import shutil
import subprocess

import pytest
import utm
from geographiclib.geodesic import Geodesic
from typer.testing import CliRunner

from benchmarks.fixes import holds
from clients.cli.app import app
from clients.files.bearings.reading import read_bearings
from service.locating.fix import Ellipse
from service.outputs.csv_export import CsvWriter

TABLE = """station,latitude_deg,longitude_deg,bearing_deg,std_deg,frequency_hz
Süd,-0.01,0.0,0.0,1.5,433920000
West,0.0,-0.01,90.0,1.5,433920000
East,0.0,0.01,270.0,1.5,433920000
"""


def locate(*arguments):
    return CliRunner().invoke(app, ["locate", *map(str, arguments)], catch_exceptions=False)


def test_it_prints_draws_and_writes_maps_and_may_do_so_again(tmp_path):
    (table := tmp_path / "b.csv").write_text(TABLE, "utf-8")
    names = {"--plot": "a.png", "--geojson": "a.geojson", "--kml": "a.kml"}
    outputs = [each for flag, name in names.items() for each in (flag, tmp_path / name)]
    assert "3 used, 0 rejected" in locate(table, *outputs).stdout
    fix = json.loads(locate(table, "--json", *outputs).stdout)
    assert (fix["latitude_deg"], fix["longitude_deg"]) == pytest.approx((0, 0), abs=1e-6)
    assert fix["stations"] == ["East", "Süd", "West"]
    assert len(json.loads((tmp_path / "a.geojson").read_text())["features"]) == 2
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="is an input"):
        locate(table, "--kml", table)


def test_each_feature_has_a_key_of_its_own_and_keeps_its_fixs_id(tmp_path):
    (table := tmp_path / "b.csv").write_text(TABLE, "utf-8")
    locate(table, "--geojson", path := tmp_path / "a.geojson")
    features = json.loads(path.read_text())["features"]
    assert [(each["id"], each["properties"]["id"]) for each in features] == [(1, 1), (2, 1)]


@pytest.mark.skipif(not shutil.which("ogr2ogr"), reason="GDAL is not installed")
@pytest.mark.parametrize("kind", ["geojson", "kml"])
def test_gdal_makes_a_geopackage_with_the_names_as_they_were(tmp_path, kind):
    (table := tmp_path / "b.csv").write_text(TABLE.replace("West", "<West> & co"), "utf-8")
    locate(table, f"--{kind}", path := tmp_path / f"a.{kind}")
    subprocess.run(["ogr2ogr", "-f", "GPKG", package := tmp_path / "a.gpkg", path], check=True)
    assert b"<West> & co" in package.read_bytes()


def test_metres_give_metres_and_no_map(tmp_path):
    (table := tmp_path / "b.csv").write_text("east_m,north_m,bearing_deg,time\n0,5,90,1\n30,-25,0,2\n")
    fix = json.loads(locate(table, "--json").stdout)
    assert (fix["east_m"], fix["north_m"]) == pytest.approx((30, 5))
    assert (fix["latitude_deg"], fix["time"], fix["warning_codes"]) == (
        None,
        None,
        ["unchecked", "assumed_error"],
    )
    with pytest.raises(ValueError, match="in metres"):
        locate(table, "--kml", tmp_path / "a.kml")


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("cp1252"),
        ("Sunday's hunt\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;;;\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("bearing_deg", "Bearing (°)").replace("-", "−").encode(),
        TABLE.replace("433920000", "433.92 MHz").replace("Süd,-0.01", "Süd,0.01° S").encode(),
        TABLE.replace("433920000", '"433,920,000"')
        .replace("\nWest", "\n" + TABLE.split()[0] + "\nWest")
        .encode(),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(saved):
    found = read_bearings(saved)
    assert found.bearings == read_bearings(TABLE.encode()).bearings
    assert bool(found.notes) == (b"S\xfcd" in saved)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("90.0", "9o"), "line 3, bearing_deg"),
        (TABLE.replace("90.0", "90,5"), "line 3: it has 7 cells"),
        (TABLE.replace("Süd,-0.01", "Süd,95"), "line 2: latitude_deg is 95"),
        (TABLE.replace("West", '"West'), "line 3.*quotes"),
        (TABLE.replace("std_deg", "bearing"), "two columns"),
        ("time,end_index,detected,aoa_deg,bearing_deg\n,5,True,3.5,10.5\n", "no positions"),
        ('{"aoa_deg": 3, "bearing_deg": 10}\n', "no positions"),
        ('{"aoa_deg": 3', "line 1"),
        ("a,b\n1,2\n", "bearing_deg"),
        ("", "empty"),
    ],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_bearings(text.encode())


def test_our_csv_and_json_give_the_same_bearings():
    sources = [
        {"aoa_deg": 5.0, "bearing_deg": 15.0, "ci95_total_deg": [3.0, 7.0], "track": None},
        {"aoa_deg": 50.0, "bearing_deg": 60.0, "ci95_total_deg": [45.0, 55.0], "track": None},
    ]
    estimate = sources[0] | {
        "time": "2026-01-01T00:00:00Z",
        "station": "=a",
        "detected": True,
        "std_deg": 0.1,
    }
    estimate |= {"latitude_deg": 1.5, "longitude_deg": -2.5, "duration_s": 1.0, "sources": sources}
    rows = [estimate, estimate | {"detected": False}]
    table = CsvWriter(text := io.StringIO())
    for row in rows:
        table.write(row)
    found = read_bearings(text.getvalue().encode())
    assert found == read_bearings("\n".join(map(json.dumps, rows)).encode())
    assert [each.std_deg for each in found.bearings] == pytest.approx([2 / 1.96, 5 / 1.96])
    assert "1 of its 2 rows" in found.notes[0]


def parked(path, east_m, bearing_deg, station="file"):
    """As `estimate` writes them: every file has the same times, station and track."""
    rows = (f"{station},{east_m},0,{bearing_deg},1,{10**9 + second},1,1\n" for second in range(5))
    path.write_text("station,east_m,north_m,bearing_deg,std_deg,time,duration_s,track\n" + "".join(rows))
    return path


@pytest.mark.parametrize("station", ["file", "", "kraken"])
def test_files_keep_their_stations_and_tracks_apart(tmp_path, station):
    files = [parked(tmp_path / "a.csv", 0, 45, station), parked(tmp_path / "b.csv", 0.9, 315, station)]
    result = locate(*files, "--json")
    fix = json.loads(result.stdout)
    assert (fix["east_m"], fix["north_m"], fix["bearings_used"]) == pytest.approx((0.45, 0.45, 10))
    assert fix["stations"] == (["kraken"] if station == "kraken" else list(map(str, files)))
    assert ("Several files name the station kraken" in result.stderr) == (station == "kraken")


def test_a_bearing_in_two_files_counts_once(tmp_path):
    files = [parked(tmp_path / "a.csv", 0, 45), parked(tmp_path / "b.csv", 100, 315)]
    assert locate(*files, parked(tmp_path / "copy.csv", 0, 45)).stdout == locate(*files).stdout


def test_a_recording_is_sent_to_estimate_first():
    with pytest.raises(ValueError, match=r"holds samples.*mtdoa estimate"):
        locate("drive.sigmf-meta")


def test_a_page_of_the_history_is_read():
    rows = [{"latitude_deg": 0.0, "longitude_deg": 0.01, "aoa_deg": 3, "bearing_deg": 315.0}]
    assert (
        read_bearings(json.dumps({"estimates": rows, "next": None}).encode()).bearings[0].bearing_deg == 315
    )


def test_groups_settle_which_rows_belong_together(tmp_path):
    hopping = "tag," + TABLE.replace("\n", "\n#1,", 3).replace("433920000", "868000000", 1)
    (table := tmp_path / "b.csv").write_text(hopping, "utf-8")
    assert len(locate(table, "--json").stdout.splitlines()) == 2
    for flag, group in (("none", {}), ("TAG", {"TAG": "#1"})):
        fix = json.loads(locate(table, "--json", "--group-by", flag).stdout)
        assert (fix["bearings_used"], fix["group"]) == (3, group)
    with pytest.raises(ValueError, match=r"no column is headed 'day'.*'tag', 'station'"):
        locate(table, "--group-by", "day")


def test_swapped_axes_get_a_hint(tmp_path):
    rows = "48.04,11.01,190.5\n47.995,11.055,277\n47.975,10.96,48\n"
    for headings, is_hinted in (("lat,lon", False), ("lon,lat", True)):
        (table := tmp_path / "b.csv").write_text(f"{headings},bearing\n{rows}")
        assert ("swapped" in locate(table).stderr) == is_hinted


def test_utm_gives_both_kinds_of_position_and_true_bearings(tmp_path):
    """The zone's meridian is 51° W. Here, 3° from it, the grid's north is 2.2° off true north."""
    target, rows = (48.35, -53.98), ["Easting,Northing,Azimuth"]
    for azimuth in (0, 100, 200):
        post = Geodesic.WGS84.Direct(*target, azimuth, 800)
        rows.append(
            "{},{},".format(*utm.from_latlon(post["lat2"], post["lon2"])) + str((post["azi2"] + 180) % 360)
        )
    (table := tmp_path / "b.csv").write_text("\n".join(rows))
    fix = json.loads(
        locate(table, "--json", "--utm-zone", "22N", "--std-deg", 1, "--kml", tmp_path / "a.kml").stdout
    )
    assert (fix["latitude_deg"], fix["longitude_deg"]) == pytest.approx(target, abs=1e-5)
    assert (fix["east_m"], fix["north_m"]) == pytest.approx(utm.from_latlon(*target)[:2], abs=0.5)
    assert list(fix)[11:15] == ["warning_codes", "east_m", "north_m", "first_time"] and not fix["warnings"]


@pytest.mark.parametrize(("flags", "least_held"), [(["--std-deg", 25], 22), ([], 15)])
def test_hidden_collars_lie_in_their_ellipses(real_data, flags, least_held):
    folder = real_data / "telemetry"
    lines = locate(
        folder / "bearings.csv", "--group-by", "Date,Frequency", "--json", *flags
    ).stdout.splitlines()
    fixes = {tuple(fix["group"].values()): fix for fix in map(json.loads, lines) if fix["ellipse95"]}
    held, silent = [], 0
    for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        if fix := fixes.get((row["Date"], row["Collar"])):
            miss = complex(float(row["Northing"]) - fix["north_m"], float(row["Easting"]) - fix["east_m"])
            held.append(holds(Ellipse(**fix["ellipse95"]), miss))
            silent += not held[-1] and not fix["warnings"]
    assert len(held) >= 25 and sum(held) >= least_held and silent <= 5
