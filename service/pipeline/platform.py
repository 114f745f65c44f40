"""Where a stream's array is and which way it points, as its blocks, its settings and gpsd last said."""

import bisect
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from service.block import Block, Position
from service.pipeline.heading_doubt import Turns
from service.pipeline.measurement import Measurement, Station
from service.pipeline.warning_codes import CodedWarning
from service.settings import StreamSettings

_NEVER = -math.inf
_PATH_POINTS = 1024  # Only the last window's are needed, and those of transmissions that are fading out.
_PATH_STEP_S = 0.1  # A vehicle's path is straight over so long.
_GPS_DELAY_STD_S = 0.1  # Assumed: a fix's sentences take so long at 9,600 baud.


class Pose(NamedTuple):
    """News of the platform. Where a field is None, the last value holds."""

    heading_deg: float | None = None
    position: Position | None = None
    is_lost: bool = False  # The position is no longer known.
    warning: CodedWarning | None = None  # Measurements carry it until the next pose.
    is_heading_lost: bool = False  # The last heading no longer holds: the platform may have turned unseen.
    heading_std_deg: float = 0.0  # Until the next pose.

    def yielding_to_blocks(self, has_heading: bool, has_position: bool) -> "Pose":
        """What the blocks themselves say comes first. Return the news of the rest."""
        pose = self
        if has_heading:
            pose = pose._replace(heading_deg=None, is_heading_lost=False, heading_std_deg=0.0)
        if has_position:
            pose = pose._replace(position=None, is_lost=False)
        return pose


class Moment(NamedTuple):
    """When news of the platform came. All count snapshots."""

    end_index: int
    ahead: int  # From the input's end to the news.
    snapshots: int  # All so far, through restarts.
    patience: float  # So many pass in `stale_after`.


class Path:
    """The positions that a stream has been at, by the index of its snapshots."""

    def __init__(self) -> None:
        self._points: deque[tuple[int, Position | None]] = deque(maxlen=_PATH_POINTS)

    @property
    def latest(self) -> int:
        return self._points[-1][0]

    @property
    def position(self) -> Position | None:
        """The newest."""
        return self._points[-1][1]

    def restart(self, position: Position | None) -> None:
        self._points.clear()
        self._points.append((0, position))

    def add(self, index: int, position: Position | None, spacing: int) -> None:
        """Keep the newest, and one in each `spacing` snapshots before it."""
        points = self._points
        # The first position after an unknown one stays, since the path is known from there on.
        is_known = len(points) > 1 and position and points[-1][1] and points[-2][1]
        if is_known and points[-1][0] - points[-2][0] < spacing:
            points.pop()
        points.append((max(index, points[-1][0]), position))

    def at(self, index: int) -> Position | None:
        following = bisect.bisect_right(self._points, index, key=lambda point: point[0])
        start, before = self._points[max(following - 1, 0)]
        if not 0 < following < len(self._points):
            return before
        end, after = self._points[following]
        if before is None or after is None:
            return None
        share, east = (index - start) / (end - start), (after[1] - before[1] + 180) % 360 - 180
        longitude = before[1] + share * east
        return before[0] + share * (after[0] - before[0]), longitude - 360 * round(longitude / 360)


class Platform:
    def __init__(self, stream: str, settings: StreamSettings) -> None:
        self._stream, self._settings, self.station = stream, settings, Station.of(stream, settings)
        self._path, self._spacing = Path(), 0
        self._path.restart(settings.position)
        self._warning: CodedWarning | None = None
        self._turns, self._rate_hz = Turns(), 0.0  # Of the headings that were told, and so dated by us.
        self._time_std_s = self._heading_std_deg = 0.0
        self._on_turn: Callable[[float | None, int], None] = lambda heading_deg, ahead: None
        self._headed_at = self._placed_at = _NEVER  # The count of snapshots when the blocks last gave each.

    def feed(self, on_turn: Callable[[float | None, int], None], rate_hz: float | None) -> None:
        """Give each heading, from the present one on, to a stage."""
        self._on_turn, self._spacing = on_turn, round(_PATH_STEP_S * (rate_hz or 0))
        self._rate_hz = rate_hz or 0.0
        on_turn(self.station.heading_deg, 0)

    def restart(self) -> None:
        """The index starts again."""
        self._path.restart(self._path.position)
        self._turns = Turns()

    def take(self, block: Block, snapshots: int) -> None:
        if block.heading_deg is not None:
            self._headed_at = snapshots
            self._turn(block.heading_deg, 0)
        if position := block.position:
            self._placed_at = snapshots
            self._move(position, block.index)

    def inherit(self, other: "Platform") -> None:
        """A setting that differs from the other's is newer than the blocks' word, and stands."""
        own, theirs = self._settings, other._settings
        if other._headed_at > _NEVER and own.heading_deg == theirs.heading_deg:
            self._headed_at = 0
            self._turn(other.station.heading_deg, 0)
        if other._placed_at > _NEVER and own.position == theirs.position:
            self._placed_at = 0
            self._move(other._path.position, 0)

    def tell(self, pose: Pose, moment: Moment, time_std_s: float) -> None:
        """What the blocks have said of late comes first. `time_std_s` is that of the snapshots' own time."""
        has_heading = moment.snapshots - self._headed_at < moment.patience
        has_position = moment.snapshots - self._placed_at < moment.patience
        pose, index = pose.yielding_to_blocks(has_heading, has_position), moment.end_index + moment.ahead
        if pose.heading_deg is not None or pose.is_heading_lost:
            self._turn(pose.heading_deg, moment.ahead)
        if has_heading or pose.is_heading_lost:
            self._turns = Turns()
        elif pose.heading_deg is not None:
            self._turns.add(index, pose.heading_deg, self._rate_hz)
        self._time_std_s = math.hypot(time_std_s, _GPS_DELAY_STD_S)
        self._heading_std_deg = pose.heading_std_deg
        if pose.position or pose.is_lost:
            self._move(pose.position, index)
        # Unless the position is lost, a warning is about the heading alone.
        self._warning = pose.warning if pose.is_lost or not has_heading else None

    def reconfigure(self, settings: StreamSettings, moment: Moment) -> None:
        old, self._settings = self._settings, settings
        if leaves_gpsd := bool(old.gpsd) and old.gpsd_address != settings.gpsd_address:
            self._warning, self._turns, self._heading_std_deg = None, Turns(), 0.0
        if leaves_gpsd or old.heading_deg != settings.heading_deg:
            self._turn(settings.heading_deg, moment.ahead)
        stated = Station.of(self._stream, settings)
        if (
            leaves_gpsd
            or old.latitude_deg != settings.latitude_deg
            or old.longitude_deg != settings.longitude_deg
        ):
            # A lone change puts a wrong position right. The array never travelled from there.
            if not self._path.latest or moment.end_index - self._path.latest > moment.patience:
                self._path.restart(settings.position)
            self._move(settings.position, moment.end_index + moment.ahead)
            self.station = replace(stated, heading_deg=self.station.heading_deg)
        self.station = replace(self.station, name=stated.name)

    def has_moved(self, start: int, end: int) -> bool:
        return self._path.at(start) != self._path.at(end)

    def placed(self, measurement: Measurement, middle: int, length: int) -> Measurement:
        """Add where it was taken from, the heading that its angles count from, and what gpsd has to say."""
        if (analysis := measurement.analysis) is None:
            return measurement
        station, result = measurement.station, analysis.result
        if result.bearing_deg is not None:
            station = replace(station, heading_deg=round(result.bearing_deg - result.aoa_deg, 9) % 360)
        analysis = analysis.with_warnings([self._warning] if self._warning else ())
        return replace(
            measurement,
            station=station,
            origin=self._path.at(middle),
            analysis=analysis,
            heading_std_deg=math.hypot(
                self._heading_std_deg, self._time_std_s * self._rate_deg_s(measurement, length)
            ),
        )

    def _rate_deg_s(self, measurement: Measurement, length: int) -> float:
        """Over the last `length` snapshots of the signal, which in a scan may end before the input does."""
        if not measurement.duration_s or not self._rate_hz:
            return 0.0
        end = measurement.start_index + round(measurement.duration_s * self._rate_hz)
        return self._turns.rate_deg_s(max(measurement.start_index, end - length), end, self._rate_hz)

    def _turn(self, heading_deg: float | None, ahead: int) -> None:
        self.station = replace(self.station, heading_deg=heading_deg)
        self._on_turn(heading_deg, ahead)

    def _move(self, position: Position | None, index: int) -> None:
        latitude, longitude = position or (None, None)
        self.station = replace(self.station, latitude_deg=latitude, longitude_deg=longitude)
        self._path.add(index, position, self._spacing)
