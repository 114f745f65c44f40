"""A fix as a user sees it, and the bearings that it rests on."""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from service.locating.bearing import Bearing


class Ellipse(BaseModel):
    major_m: float = Field(description="The longer semi-axis.")
    minor_m: float = Field(description="The shorter semi-axis.")
    orientation_deg: float = Field(description="The major axis's compass bearing, from 0 to 180.")


class Fix(BaseModel):
    """Where a transmitter is. The position and ellipse are null when the bearings cannot tell."""

    kind: Literal["fix"] = "fix"
    id: int = Field(description="The same in each update.")
    frequency_hz: float | None
    latitude_deg: float | None
    longitude_deg: float | None
    ellipse95: Ellipse | None = Field(description="It holds the transmitter 95 times in 100.")
    bearings_used: int = Field(description="Those that point at it. Overlapping windows count once.")
    bearings_rejected: int = Field(description="Those on its frequency that point at no fix.")
    stations: list[str] = Field(description="Those whose bearings are used.")
    time: datetime | None = Field(description="The end of the latest bearing used.")
    warnings: list[str]
    warning_codes: list[str] = Field(description="A stable code for each of `warnings`, in the same order.")
    first_time: datetime | None = Field(default=None, description="The end of the earliest bearing used.")
    range_m: float | None = Field(default=None, description="From the service's own latest position.")
    bearing_deg: float | None = Field(default=None, description="The compass bearing from there.")


class FlatFix(Fix):
    """A fix from positions in metres. It has a latitude and longitude only if they were UTM's."""

    east_m: float | None
    north_m: float | None


def with_newer_last(fields: dict[str, Any]) -> dict[str, Any]:
    """Keep the released order of a fix's fields, where a format adds some of its own."""
    return dict(
        sorted(fields.items(), key=lambda each: each[0] in ("first_time", "range_m", "bearing_deg", "group"))
    )


class FixBearing(NamedTuple):
    """A bearing, with the id of the fix that it was weighed for, and whether that fix uses it."""

    fix: int
    bearing: Bearing
    used: bool
