"""A fix as a user sees it, and the bearings that it rests on."""

from datetime import datetime
from typing import Literal, NamedTuple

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


class FlatFix(Fix):
    """A fix from positions in metres. It has no latitude or longitude."""

    east_m: float | None
    north_m: float | None


class FixBearing(NamedTuple):
    """A bearing, with the id of the fix that it was weighed for, and whether that fix uses it."""

    fix: int
    bearing: Bearing
    used: bool
