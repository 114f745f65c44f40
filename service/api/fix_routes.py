"""The routes of the fixes: current, stored, and with all that a plan of them shows."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from statistics import NormalDist
from time import monotonic
from typing import Annotated, Any, Literal, Self

import numpy as np
from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, Field

from service.api.paging import Next, Paging, download, json_page, read_page
from service.locating.fix import Fix, FixBearing
from service.locating.geo_formats import GEOJSON_TYPE, KML_TYPE, geojson, kml
from service.locating.geodesy import reached
from service.locating.solving import Solved
from service.outputs.dispatch import Outputs
from service.outputs.events import NO_STREAM
from service.outputs.stations import Station

Format = Literal["json", "geojson", "kml"]

_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {GEOJSON_TYPE: {}, KML_TYPE: {}}}}
_Z_95 = NormalDist().inv_cdf(0.975)


class Line(BaseModel):
    """A bearing, from where it was taken."""

    station: str
    fix: int = Field(description="The fix that it was weighed for.")
    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    ci95_deg: float | None = Field(description="Half the width of its total 95% interval.")
    used: bool
    time: datetime | None

    @classmethod
    def of(cls, weighed: FixBearing) -> Self:
        bearing = weighed.bearing
        return cls(
            station=bearing.station,
            fix=weighed.fix,
            latitude_deg=bearing.position[0],
            longitude_deg=bearing.position[1],
            bearing_deg=bearing.bearing_deg,
            ci95_deg=bearing.std_deg and _Z_95 * bearing.std_deg,
            used=weighed.used,
            time=None if bearing.time_s is None else datetime.fromtimestamp(bearing.time_s, UTC),
        )


class Heat(BaseModel):
    """A fix's posterior, on a grid."""

    fix: int
    corners: list[tuple[float, float]] = Field(
        description="The position of the first cell, the first row's last, and the last row's first."
    )
    levels: list[list[int]] = Field(
        description="Each cell's credible level, in percent: 95 is the 95% region's edge."
    )

    @classmethod
    def of(cls, fix: int, solved: Solved | None) -> Self | None:
        if solved is None or solved.centre is None or (heat := solved.location.heat_map()) is None:
            return None
        cells = heat.north_m + 1j * heat.east_m
        corners = [reached(solved.centre, cells[at])[0] for at in ((0, 0), (0, -1), (-1, 0))]
        return cls(fix=fix, corners=corners, levels=np.round(100 * heat.levels()).astype(int).tolist())


class Plan(BaseModel):
    stations: list[Station]
    bearings: list[Line] = Field(description="An even sample of those behind each fix.")
    fixes: list[Fix]
    limits_reached: list[str] = Field(description="The settings that now cut these lists short.")


class FixPage(BaseModel):
    fixes: list[Fix]
    next: Next


@dataclass
class _Query(Paging):
    format: Format = "json"


def fix_routes(outputs: Outputs) -> APIRouter:
    router, fixer = APIRouter(prefix="/v1"), outputs.fixer

    @router.get("/fixes", response_model=list[Fix], responses=_RESPONSES)
    def current_fixes(format: Format = "json") -> list[Fix] | Response:
        """Where each transmitter is, from this service's bearings and its peers'."""
        fixes, _ = fixer.latest
        return fixes if format == "json" else _for_maps(fixes, format)

    @router.get("/fixes/history", response_model=FixPage, responses=_RESPONSES)
    def stored_fixes(query: Annotated[_Query, Depends()]) -> Response:
        """The stored fixes, oldest first. For GeoJSON and KML, the header `X-Next-Cursor` holds `next`."""
        max_rows = outputs.settings.limits.max_history_rows
        rows, following = read_page(outputs.history, max_rows, "fix", NO_STREAM, query)
        if query.format == "json":
            return json_page("fix", rows, following)
        return _for_maps(map(Fix.model_validate_json, rows), query.format, following)

    @router.get("/fixes/{id}/heat")
    def heat_map(id: int) -> Heat | None:
        """Where a current fix's transmitter may be. It is null if the fix has gone, or tells nothing."""
        return Heat.of(id, fixer.solved.get(id))

    @router.get("/plan")
    def plan() -> Plan:
        """The stations with their paths, the fixes, and the bearings that those rest on."""
        fixes, bearings = fixer.latest
        return Plan(
            stations=fixer.stations.listed(monotonic()),
            bearings=[Line.of(each) for each in bearings],
            fixes=fixes,
            limits_reached=fixer.limits_reached(),
        )

    return router


def _for_maps(fixes: Iterable[Fix], format: str, following: str | None = None) -> Response:
    text, media_type = (geojson(fixes), GEOJSON_TYPE) if format == "geojson" else (kml(fixes), KML_TYPE)
    return download(text, media_type, f"fixes.{format}", following)
