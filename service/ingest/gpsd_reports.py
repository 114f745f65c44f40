"""What gpsd's reports say of a vehicle's position and heading, and when they no longer say it."""

import math
from typing import Annotated

import msgspec

from service.block import Position
from service.ingest.gpsd_compass import CompassCheck
from service.locating.geodesy import short_distance_m
from service.pipeline.heading_doubt import Z95
from service.pipeline.platform import Pose
from service.pipeline.warning_codes import HEADING_DISAGREES, HEADING_HELD, NO_FIX, NO_HEADING, CodedWarning

MIN_SPEED_M_S = 2.0  # A receiver's velocity is good to about 0.1 m/s, which is then 3° of course.
FRESH_S = 2.5  # Most receivers report once a second, so one report may be missed.
MAX_CRAWL_M = 50.0  # Room to have turned right round, yet more than a standing receiver wanders.
MAX_DRIFT_DEG = 30.0  # A boat or an aircraft may point so far from its course. The compass is then right.

_UNKNOWN_MODE, _NO_FIX_MODE = 0, 1
_DEAD_RECKONING = 5  # A status. Most receivers then only carry on in a straight line.
_COMPASS_ALARMS = ("C", "L", "P", "V")

_HELD = (
    HEADING_HELD,
    "The GPS gives no course while the vehicle stands or crawls, so the last heading is held. "
    "The bearing is wrong if the array has turned since.",
)
_NONE = (
    NO_HEADING,
    f"There is no heading, and so no compass bearing, until the vehicle moves at {MIN_SPEED_M_S:g} m/s.",
)

_Angle = Annotated[float, msgspec.Meta(ge=-360, le=360)]


class _Kind(msgspec.Struct):
    name: str = msgspec.field(name="class")


class _Tpv(msgspec.Struct):
    mode: Annotated[int, msgspec.Meta(ge=0, le=3)]
    device: str = ""
    status: int = 0
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    track: _Angle | None = None
    speed: Annotated[float, msgspec.Meta(ge=0)] | None = None


class _Att(msgspec.Struct):
    heading: _Angle | None = None
    mag_st: str = ""


class Navigator:
    """It has no clock. A pose gives only what was just measured or is being held, so each can be dated."""

    def __init__(self, name: str) -> None:
        self._name, self._cause = name, "has given no fix yet"
        self._position: Position | None = None
        self._heading: float | None = None
        self._headed_from: Position | None = None  # Where the heading was last measured.
        self._device = ""  # Of several receivers, the one that is followed.
        self._fix_at = self._course_at = self._compass_at = -math.inf
        self._had_heading = False
        self._compass = CompassCheck()

    def take(self, line: bytes, now: float) -> Pose | None:
        """Return None for a report with no news. Raise ValueError for a bad one, which changes nothing."""
        try:
            kind = msgspec.json.decode(line, type=_Kind).name
            if kind == "TPV":
                return self._take_tpv(msgspec.json.decode(line, type=_Tpv), now)
            if kind == "ATT":
                return self._take_att(msgspec.json.decode(line, type=_Att), now)
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(str(error)) from None
        return None

    def expire(self, now: float) -> Pose | None:
        """Withdraw what has not been confirmed of late."""
        if self._position and now - self._fix_at > FRESH_S:
            return self._lose_fix(f"has given no fix for {FRESH_S:g} s", now)
        if not self._position and self._heading is not None and not self._has_compass(now):
            return self._lose_fix(self._cause, now)
        return None

    def disconnect(self, cause: str, now: float) -> Pose:
        self._compass_at = -math.inf
        return self._lose_fix(f"cannot be read ({cause})", now)

    def whole(self, now: float) -> Pose:
        """Return all that is known, for one who has heard none of the earlier poses."""
        return self._pose(now, self._heading, self._position)

    def _take_tpv(self, report: _Tpv, now: float) -> Pose | None:
        if report.mode == _UNKNOWN_MODE or (self._position and report.device != self._device):
            return None
        if report.mode == _NO_FIX_MODE or report.status == _DEAD_RECKONING:
            return self._lose_fix("has no fix", now)
        if report.lat is None or report.lon is None:
            return None
        self._position, self._device, self._fix_at = (report.lat, report.lon), report.device, now
        if report.speed is not None and report.speed < MIN_SPEED_M_S:
            self._compass.halt()
        elif report.speed is not None and report.track is not None:
            self._compass.compare(report.track, report.speed, now)
        heading = None if self._has_compass(now) else self._steer(report, self._position, now)
        return self._pose(now, heading, self._position)

    def _steer(self, report: _Tpv, position: Position, now: float) -> float | None:
        """gpsd may spread one fix over several reports, so one with no course need not mean a halt."""
        if report.speed is not None and report.speed < MIN_SPEED_M_S:
            self._course_at = -math.inf
        elif report.speed is not None and report.track is not None:
            self._course_at = now
            return self._head(report.track)
        if now - self._course_at <= FRESH_S:
            return None
        if self._headed_from is None or short_distance_m(self._headed_from, position) > MAX_CRAWL_M:
            self._heading = None
        return self._heading

    def _take_att(self, report: _Att, now: float) -> Pose | None:
        if report.heading is None or report.mag_st in _COMPASS_ALARMS:
            return None
        self._compass_at = now
        self._compass.read(report.heading, now)
        if not self._compass.is_trusted:
            return None
        return self._pose(now, self._head(report.heading), None)

    def _head(self, heading_deg: float) -> float:
        self._heading, self._headed_from, self._had_heading = heading_deg % 360, self._position, True
        return self._heading

    def _has_compass(self, now: float) -> bool:
        return self._compass.is_trusted and now - self._compass_at <= FRESH_S

    def _is_disputed(self, now: float) -> bool:
        return self._compass.disagreement_deg is not None and now - self._compass_at <= FRESH_S

    def _lose_fix(self, cause: str, now: float) -> Pose:
        """The vehicle may turn unseen, so only a compass can still give its heading."""
        self._position, self._cause, self._course_at = None, cause, -math.inf
        if not self._has_compass(now):
            self._heading = None
        return self._pose(now, None, None)

    def _pose(self, now: float, heading_deg: float | None, position: Position | None) -> Pose:
        is_heading_lost = self._had_heading and self._heading is None
        may_drift = self._is_disputed(now) and self._compass.off_deg <= MAX_DRIFT_DEG
        doubt_deg = self._compass.off_deg / Z95 if may_drift else 0.0
        return Pose(heading_deg, position, not self._position, self._warning(now), is_heading_lost, doubt_deg)

    def _warning(self, now: float) -> CodedWarning | None:
        if not self._position:
            return NO_FIX, f"{self._name} {self._cause}, so the position and the course are unknown."
        if self._heading is None:
            return _NONE
        if not self._has_compass(now) and now - self._course_at > FRESH_S:
            return _HELD
        if self._is_disputed(now):
            return HEADING_DISAGREES, (
                f"The compass was {self._compass.disagreement_deg:.0f}° from the GPS course, so the course "
                "is used. The compass may be magnetic, stuck or askew, or the vehicle may be drifting."
            )
        return None
