"""Fixes for maps: a point and an ellipse for each, as GeoJSON and as KML."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree as Xml

from service.locating.fix import Fix, with_newer_last
from service.locating.geodesy import outline, reached
from service.settings.units import frequency_text

GEOJSON_TYPE, KML_TYPE = "application/geo+json", "application/vnd.google-earth.kml+xml"

_NOT_IN_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")

_Ring = list[tuple[float, float]]  # Longitude, then latitude.


def geojson(
    fixes: Iterable[Fix], fields: Callable[[Fix], dict[str, Any]] = lambda fix: fix.model_dump(mode="json")
) -> str:
    """A fix with no position is one feature with no geometry."""
    features: list[dict[str, Any]] = []

    def add(fix: Fix, part: str, geometry: dict[str, Any] | None) -> None:
        properties = with_newer_last(fields(fix) | {"part": part})
        # Without a number of its own, GDAL takes the fix's id for the feature's key, and that repeats.
        number = len(features) + 1
        features.append({"type": "Feature", "geometry": geometry, "properties": properties, "id": number})

    for fix in fixes:
        if not (rings := _rings(fix)):
            add(fix, "position", None)
            continue
        add(fix, "position", {"type": "Point", "coordinates": [fix.longitude_deg, fix.latitude_deg]})
        if len(rings) == 1:
            add(fix, "ellipse95", {"type": "Polygon", "coordinates": rings})
        else:
            add(fix, "ellipse95", {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]})
    return json.dumps({"type": "FeatureCollection", "name": "mtdoa fixes", "features": features})


def kml(fixes: Iterable[Fix], groups: Mapping[int, Mapping[str, str]] = {}) -> str:
    """`groups` has the cells that a table's fixes were grouped by."""
    root = Xml.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _nested(root, "Document")
    _nested(document, "name", "mtdoa fixes")
    style = Xml.SubElement(document, "Style", id="fix")
    _nested(style, "LineStyle/color", "ff005ed5")
    _nested(style, "PolyStyle/color", "40005ed5")
    for fix in fixes:
        mark = _nested(document, "Placemark")
        _nested(mark, "name", title(fix))
        # Viewers read a description as HTML, so the stations' names go in the data below.
        _nested(mark, "description", " ".join([f"From {fix.bearings_used} bearings.", *fix.warnings]))
        if fix.time:
            _nested(mark, "TimeStamp/when", fix.time.isoformat())
        _nested(mark, "styleUrl", "#fix")
        data = _nested(mark, "ExtendedData")
        values = {"stations": ", ".join(fix.stations), **dict(fix.ellipse95 or ())}
        for name, value in (*values.items(), *groups.get(fix.id, {}).items()):
            _nested(Xml.SubElement(data, "Data", name=_NOT_IN_XML.sub("?", name)), "value", str(value))
        if rings := _rings(fix):
            shapes = _nested(mark, "MultiGeometry")
            _nested(shapes, "Point/coordinates", f"{fix.longitude_deg},{fix.latitude_deg}")
            for ring in rings:
                corners = " ".join(f"{x},{y}" for x, y in ring)
                _nested(shapes, "Polygon/outerBoundaryIs/LinearRing/coordinates", corners)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + Xml.tostring(root, "unicode")


def title(fix: Fix) -> str:
    return f"Fix {fix.id}" + (f", {frequency_text(fix.frequency_hz, 0)}" if fix.frequency_hz else "")


def _nested(parent: Xml.Element, path: str, text: str | None = None) -> Xml.Element:
    for tag in path.split("/"):
        parent = Xml.SubElement(parent, tag)
    parent.text = text and _NOT_IN_XML.sub("?", text)
    return parent


def _rings(fix: Fix) -> list[_Ring]:
    """Return the ellipse, anticlockwise, and cut in two where it crosses the date line."""
    if fix.latitude_deg is None or fix.longitude_deg is None or fix.ellipse95 is None:
        return []
    ring: _Ring = []
    for point in outline(**dict(fix.ellipse95)):
        latitude, longitude = reached((fix.latitude_deg, fix.longitude_deg), point)[0]
        ring.append((longitude + (360 * round((ring[-1][0] - longitude) / 360) if ring else 0), latitude))
    if abs(turn := ring[-1][0] - ring[0][0]) > 180:
        # It goes round a pole. Three laps, closed along the map's edge, leave one whole lap once cut.
        ring = [(x + lap * turn, y) for lap in (-1, 0, 1) for x, y in ring[:-1]]
        pole = math.copysign(90, turn)
        return [_cut([*ring, (ring[-1][0], pole), (ring[0][0], pole), ring[0]])]
    parts = (_cut([(x + shift, y) for x, y in ring]) for shift in (0, -360, 360))
    return [part for part in parts if len(part) > 3]


def _cut(ring: _Ring) -> _Ring:
    """Return the part of a closed ring that is on the map."""
    for side in (1, -1):
        part: _Ring = []
        for (x, y), (next_x, next_y) in pairwise(ring):
            if side * x < 180:
                part.append((x, y))
            if (side * x < 180) != (side * next_x < 180):
                part.append((side * 180.0, y + (next_y - y) * (side * 180 - x) / (next_x - x)))
        ring = part + part[:1]
    return ring
