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

if TYPE_CHECKING:
    from service.locating.bearing import Bearing
    from service.locating.fix import Fix

_MAX_FIXES = 1000
_MAX_BEARINGS = 4000  # Of one frequency. More would add little but time.
_FIRST_YEAR = 1980  # An earlier time counts from something other than 1970, and only gives the order.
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
) -> None:
    """Find where each transmitter is, from bearings taken in several places.

    A file is the CSV or JSON of estimate or scan, the history's CSV, or any table with the column bearing_deg
    and either latitude_deg and longitude_deg, or east_m and north_m. The columns std_deg, frequency_hz,
    station and time are optional.
    """
    from service.locating import geo_formats
    from service.locating.locator import Locator

    if plot:
        require_matplotlib()
        from clients.cli import locate_plot
        from clients.cli.plot import file_name

        plot = outputs.claim(figure("plot of fixes", locate_plot.INCHES, locate_plot.DPI), file_name(plot))
    geojson, kml = geojson and outputs.claim(_GEOJSON, geojson), kml and outputs.claim(_KML, kml)
    bearings, is_flat = _read(files, decimal and {Mark.point: ".", Mark.comma: ","}[decimal])
    if is_flat and (geojson or kml):
        raise ValueError("a map needs latitude_deg and longitude_deg, and these positions are in metres")

    locator = Locator(max_fixes=_MAX_FIXES, max_bearings=_MAX_BEARINGS, is_flat=is_flat)
    locator.add(bearings)
    fixes = [
        fix.model_copy(update={"time": None}) if fix.time and fix.time.year < _FIRST_YEAR else fix
        for fix in locator.fixes()
    ]
    if as_json:
        print("\n".join(json.dumps(fix.model_dump(mode="json")) for fix in fixes))
    else:
        print("\n\n".join(_summary(geo_formats.title(fix), fix) for fix in fixes))
    if count := locator.overflow.thinned_bearings:
        tell([f"{count} bearings are left out: the oldest, of the places with the most."])
    if locator.overflow.dropped_frequencies or locator.overflow.hidden_fixes:
        tell([f"Only the {_MAX_FIXES} transmitters that were heard last are given."])
    for path, text in ((geojson, geo_formats.geojson), (kml, geo_formats.kml)):
        if path:
            path.write_text(text(fixes) + "\n", "utf-8")
    if plot:
        locate_plot.draw(plot, fixes, locator.bearings(locate_plot.LINES), is_flat)


def _read(files: list[Path], decimal: str | None) -> tuple[list["Bearing"], bool]:
    """Return the bearings, oldest first, and whether their positions are in metres."""
    from clients.files.bearings import MAX_BYTES, read_bearings

    tables, kinds = {}, set()
    for path in dict.fromkeys(files):
        if path.suffix.lower() in _RECORDINGS:
            raise ValueError(
                f"{path} holds samples, not bearings. "
                "Make those first, with mtdoa estimate --window 0.5s --csv or mtdoa scan --csv"
            )
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith((b'{"estimates":', b'{"transmissions":')):
            raise ValueError(f"{path} is a page of the history in JSON: ask for it with format=csv")
        try:
            found = read_bearings(data, decimal)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        tell(f"{path}: {note}" for note in found.notes)
        tables["stdin" if str(path) == "-" else str(path)] = found.bearings
        kinds.add(found.is_flat)
    if len(kinds) > 1:
        raise ValueError("some files give positions in metres and others in degrees: give them all one way")
    return sorted(_merged(tables), key=lambda each: each.time_s or 0), kinds.pop()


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


def _summary(title: str, fix: "Fix") -> str:
    rows = [("position", "unknown")]
    if ellipse := fix.ellipse95:
        digits, values = 0 if ellipse.minor_m >= 10 else 2, dict(fix)
        if fix.latitude_deg is None:
            place = f"{values['east_m']:.{digits}f} m east, {values['north_m']:.{digits}f} m north"
        else:
            place = f"{fix.latitude_deg:.6f}, {fix.longitude_deg:.6f}"
        along = f"±{ellipse.major_m:.{digits}f} m along {ellipse.orientation_deg:.0f}°"
        rows = [("position", place), ("95% ellipse", f"{along}, ±{ellipse.minor_m:.{digits}f} m across")]
    rows.append(("bearings", f"{fix.bearings_used} used, {fix.bearings_rejected} rejected"))
    rows += [("stations", printable(", ".join(fix.stations)))] if fix.stations else []
    rows += [("last heard", f"{fix.time:%Y-%m-%d %H:%M:%S} UTC")] if fix.time else []
    rows += [("warning", warning) for warning in fix.warnings]
    lines = (
        textwrap.fill(text, 80, initial_indent=f"  {name:<13}", subsequent_indent=" " * 15)
        for name, text in rows
    )
    return "\n".join([title, *lines])
