"""mtdoa locate"""

import json
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clients.cli import flags
from clients.cli.display import require_matplotlib
from clients.cli.notes import tell
from clients.cli.outputs import Kind, Outputs, figure
from service.printable import printable
from service.settings import units

if TYPE_CHECKING:
    from clients.files.bearings.reading import BearingFile
    from clients.files.bearings.table import Options
    from service.locating.bearing import Bearing
    from service.locating.fix import Fix

_RECORDINGS = (".sigmf", ".sigmf-meta", ".sigmf-data", ".npy", ".npz", ".mat", ".wav", ".flac", ".iqf")
_GEOJSON = Kind("map of fixes", rb'\{"type": "FeatureCollection", "name": "mtdoa fixes"')
_KML = Kind("map of fixes", rb"<\?xml.{,200}<Document><name>mtdoa fixes</name>")


class Mark(StrEnum):
    point = "point"
    comma = "comma"


@flags.with_outputs
def locate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Files of bearings, or - for standard input.")
    ],
    outputs: Outputs,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each fix.")] = False,
    plot: flags.Plot = None,
    geojson: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write GeoJSON.")] = None,
    kml: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write KML.")] = None,
    decimal: Annotated[
        Mark | None, typer.Option(metavar="MARK", help="A table's decimal mark: point or comma.")
    ] = None,
    std_deg: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="The error of bearings that state none: one standard deviation."),
    ] = None,
    declination_deg: Annotated[
        str | None,
        typer.Option(
            metavar="DEG", help="How far magnetic north lies east of true. It is added to every bearing."
        ),
    ] = None,
    group_by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN,...",
            help="Rows are of one transmitter if these cells are equal. none joins all rows.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADING", help="Name a column that is not recognised, as in bearing=Peilung."
        ),
    ] = None,
    utm_zone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of eastings and northings, as in 22N, if no column gives it."),
    ] = None,
) -> None:
    """Find where each transmitter is, from bearings taken in several places.

    A file is a table in CSV, JSON or .xlsx, the KrakenSDR's log, or what estimate, scan or the history wrote.
    A table needs a bearing, and either latitude and longitude or easting and northing. It may also give each
    bearing's error, frequency, station, date and time.
    """
    from clients.cli.locate_survey import Survey
    from clients.files.bearings.headings import role_named
    from clients.files.bearings.table import Options
    from service.locating import geo_formats

    if plot:
        require_matplotlib()
        from clients.cli import locate_plot
        from clients.cli.plot import file_name

        plot = outputs.claim(figure("plot of fixes", locate_plot.INCHES, locate_plot.DPI), file_name(plot))
    geojson, kml = geojson and outputs.claim(_GEOJSON, geojson), kml and outputs.claim(_KML, kml)
    if any("=" not in each for each in column or ()):
        raise ValueError("--column takes a role and a heading, as in --column bearing=Peilung")
    stated_deg = _degrees("--std-deg", std_deg, units.DEGREES, 1e-6, 180)
    joins_all = (group_by or "").strip().lower() == "none"
    options = Options(
        decimal=decimal and {Mark.point: ".", Mark.comma: ","}[decimal],
        named={role_named(role): name for role, name in (each.split("=", 1) for each in column or ())},
        group_by=[each.strip() for each in group_by.split(",")] if group_by and not joins_all else (),
        declination_deg=_degrees("--declination-deg", declination_deg, units.LONGITUDE, -180, 180),
        utm_zone=utm_zone,
    )
    table = _read(files, options)
    if table.is_flat and (geojson or kml):
        raise ValueError(
            "a map needs latitude and longitude, and these positions are in metres: set --utm-zone"
        )

    survey = Survey(table, stated_deg, options.group_by if group_by else None)
    if as_json:
        print("\n".join(json.dumps(survey.as_json(fix)) for fix in survey.fixes))
    else:
        print(
            "\n\n".join(
                _summary(geo_formats.title(fix), fix, survey.groups.get(fix.id)) for fix in survey.fixes
            )
        )
    tell(survey.notes())
    if geojson:
        geojson.write_text(geo_formats.geojson(survey.fixes, survey.as_json) + "\n", "utf-8")
    if kml:
        kml.write_text(geo_formats.kml(survey.fixes, survey.groups) + "\n", "utf-8")
    if plot:
        locate_plot.of_survey(survey).savefig(plot, dpi=locate_plot.DPI)


def _degrees(flag: str, text: str | None, unit: units.Unit, low: float, high: float) -> float | None:
    try:
        if text is not None and not low <= (value := units.parse(text, unit)) <= high:
            raise ValueError(f"it must be from {low:g} to {high:g}")
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    return None if text is None else value


def _read(files: list[Path], options: "Options") -> "BearingFile":
    """Return the files as one, with the oldest bearing first."""
    from clients.files.bearings.reading import MAX_BYTES, read_bearings

    tables = {}
    for path in dict.fromkeys(files):
        if path.suffix.lower() in _RECORDINGS:
            raise ValueError(
                f"{path} holds samples, not bearings. "
                "Make those first, with mtdoa estimate --window 0.5s --csv or mtdoa scan --csv"
            )
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        try:
            found = tables["stdin" if str(path) == "-" else str(path)] = read_bearings(data, options)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        tell(f"{path}: {note}" for note in found.notes)
    if len({each.is_flat for each in tables.values()}) > 1:
        raise ValueError(
            "some files give positions in metres and others in degrees: set --utm-zone, or give them one way"
        )
    return found._replace(
        bearings=sorted(
            _merged({name: each.bearings for name, each in tables.items()}), key=lambda each: each.time_s or 0
        ),
        zone=next((each.zone for each in tables.values() if each.zone), None),
        has_clear_dates=all(each.has_clear_dates for each in tables.values()),
    )


def _merged(tables: dict[str, list["Bearing"]]) -> Iterator["Bearing"]:
    """Every file numbers its tracks from 1, and may not name its station. Keep those of each file apart."""
    unnamed = ("file", "") if len(tables) > 1 else ("file",)
    stations: Counter[str] = Counter()
    earlier: set[tuple[object, ...]] = set()
    for name, bearings in tables.items():
        # Exports may overlap, and a bearing that is in two must count once.
        new = [each for each in bearings if _identity(each) not in earlier]
        earlier |= {_identity(each) for each in new if each.time_s is not None}
        stations.update({each.station for each in new}.difference(unnamed))
        for each in new:
            station = name if each.station in unnamed else each.station
            yield each._replace(station=station, track=None if each.track is None else f"{name}/{each.track}")
    if shared := ", ".join(sorted(name for name, count in stations.items() if count > 1)):
        tell([f"Several files name the station {shared:.200}. Each name is taken to be one station."])


def _identity(bearing: "Bearing") -> tuple[object, ...]:
    return bearing.time_s, bearing.position, bearing.bearing_deg, bearing.frequency_hz


def _summary(title: str, fix: "Fix", group: dict[str, str] | None) -> str:
    rows = [("position", "unknown")]
    if ellipse := fix.ellipse95:
        digits, values = 0 if ellipse.minor_m >= 10 else 2, dict(fix)
        places = [f"{fix.latitude_deg:.6f}, {fix.longitude_deg:.6f}"] if fix.latitude_deg is not None else []
        if "east_m" in values:
            places.append(f"{values['east_m']:.{digits}f} m east, {values['north_m']:.{digits}f} m north")
        along = f"±{ellipse.major_m:.{digits}f} m along {ellipse.orientation_deg:.0f}°"
        rows = [
            *zip(("position", "UTM"), places, strict=False),
            ("95% ellipse", f"{along}, ±{ellipse.minor_m:.{digits}f} m across"),
        ]
    rows[:0] = (
        [("group", printable(", ".join(f"{name} {cell}" for name, cell in group.items())))] if group else []
    )
    rows.append(("bearings", f"{fix.bearings_used} used, {fix.bearings_rejected} rejected"))
    rows += [("stations", printable(", ".join(fix.stations)))] if fix.stations else []
    rows += [("last heard", f"{fix.time:%Y-%m-%d %H:%M:%S} UTC")] if fix.time else []
    rows += [("warning", warning) for warning in fix.warnings]
    lines = (
        textwrap.fill(text, 80, initial_indent=f"  {name:<13}", subsequent_indent=" " * 15)
        for name, text in rows
    )
    return "\n".join([title, *lines])
