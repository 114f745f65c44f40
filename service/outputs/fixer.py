"""Keeps the fixes up to date, on a thread of its own, from this service's bearings and its peers'."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec

from service.block import Position
from service.errors import describe
from service.ids import IDS
from service.locating.bearing import Bearing, bearings_in, bearings_of
from service.locating.fix import Fix, FixBearing
from service.locating.geodesy import bearing_deg, distance_m
from service.locating.locator import Locator
from service.locating.solving import Solved
from service.outputs.events import NO_STREAM
from service.outputs.fix_log import FixLog
from service.outputs.stations import Stations
from service.pipeline.measurement import Measurement
from service.runtime.reports import StreamReport
from service.schema import Message, microseconds
from service.settings import Settings

LIMITS = ("max_fixes", "max_bearings", "max_stations", "max_path_points")

_PERIOD_S = 1.0
_REST = 3.0  # Times as long as a slow refit took, so that the workers keep most of the interpreter.
_LONGEST_REST_S = 5.0
_LATE_S = 15.0  # With no refit for this long, the health says so.
_FULL_FOR_S = 60.0  # A limit shows as reached for this long after it was last hit.
_QUEUE_REFITS = 256  # Minutes of them, and the outputs' thread takes them ten times a second.
_CLOSE_TIMEOUT_S = 1.0

log = logging.getLogger(__name__)


class _Whence(msgspec.Struct):
    """What a peer's event says of its station, with or without a source."""

    station: Annotated[str, msgspec.Meta(min_length=1, max_length=64)]
    latitude_deg: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None
    longitude_deg: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None
    heading_deg: float | None


class Fixer:
    def __init__(self, settings: Settings) -> None:
        limits = settings.limits
        self._locator = Locator(settings.fix_keep, limits.max_fixes, limits.max_bearings, ids=IDS)
        self.stations = Stations(settings, self._note_full)
        self.latest: tuple[list[Fix], list[FixBearing]] = [], []  # Replaced whole.
        self.solved: dict[int, Solved] = {}
        self._failure: str | None = None
        self._refitted_at: float | None = None
        self._here: Position | None = None
        self.bearings_taken = 0
        self._log, self._overflow = FixLog(), replace(self._locator.overflow)
        self._full_at: dict[str, float] = {}
        self._messages: deque[tuple[list[Message], list[Message]]] = deque(maxlen=_QUEUE_REFITS)
        self._counting, self._woken, self._closing = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="fixes", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        if (
            self._failure is None
            and self._refitted_at
            and (age_s := time.monotonic() - self._refitted_at) > _LATE_S
        ):
            return f"The fixes are {age_s:.0f} s out of date, since fitting them is slow: lower max_fixes."
        return self._failure

    def take_reports(self, fresh: Sequence[StreamReport]) -> None:
        """Take what is new in this service's own streams. Workers' threads call this; it never raises."""
        for report in fresh:
            try:
                for transmission in report.news:
                    self._take_own(transmission, has_bearings=True)
                if report.measurement:  # A scan's estimate repeats one of its transmissions.
                    self._take_own(report.measurement, has_bearings=not report.settings.scan)
            except Exception:
                log.exception("a bearing of stream %s cannot be used for a fix", report.name)

    def take_event(self, peer: str, event: dict[str, Any]) -> bool:
        """Return whether a peer's event has a position and a heading. A bad one raises ValueError."""
        whence, bearings = msgspec.convert(event, _Whence), bearings_in(event)
        if whence.latitude_deg is None or whence.longitude_deg is None:
            return False
        name, arrived_s = f"{peer}/{whence.station}", time.time()
        self.stations.place(
            name, (whence.latitude_deg, whence.longitude_deg), whence.heading_deg, time.monotonic()
        )
        if bearings:
            time_s = self.stations.on_our_clock(name, bearings[0].time_s or arrived_s, arrived_s)
            self._add([each._replace(station=name, time_s=time_s) for each in bearings])
        return whence.heading_deg is not None

    def take_messages(self) -> tuple[list[Message], list[Message]]:
        """Return the updates since the last call: those to send, and those to store."""
        refits = [self._messages.popleft() for _ in range(len(self._messages))]
        return [each for sent, _ in refits for each in sent], [each for _, rows in refits for each in rows]

    def limits_reached(self) -> list[str]:
        since = time.monotonic() - _FULL_FOR_S
        return [name for name in LIMITS if self._full_at.get(name, since) > since]

    def close(self) -> None:
        self._closing.set()
        self._woken.set()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _take_own(self, measurement: Measurement, has_bearings: bool) -> None:
        station = measurement.station
        if position := station.position:
            self._here = position
            self.stations.place(station.name, position, station.heading_deg, time.monotonic())
        if has_bearings and measurement.origin and (bearings := bearings_of(measurement)):
            self._add(bearings)

    def _add(self, bearings: list[Bearing]) -> None:
        self._locator.add(bearings, time.monotonic())
        with self._counting:
            self.bearings_taken += len(bearings)
        self._woken.set()

    def _run(self) -> None:
        self._woken.wait()  # A service that takes no bearing spends nothing here.
        is_last, self._refitted_at = False, time.monotonic()
        while True:
            started = time.monotonic()
            try:
                self._refit(started)
                self._failure, self._refitted_at = None, started
            except Exception as error:
                self._failure = f"The fixes are out of date, since fitting them failed: {describe(error)}."
                log.exception("fitting the fixes failed")
            if is_last:
                return self._messages.append(([], _as_messages(self._log.due([], started))))
            is_last = self._closing.wait(
                max(_PERIOD_S, min(_REST * (time.monotonic() - started), _LONGEST_REST_S))
            )

    def _refit(self, now: float) -> None:
        before = {fix.id: fix for fix in self.latest[0]}
        fixes = [_seen_from(self._here, fix) for fix in self._locator.fixes(now)]
        self.solved, self.latest = self._locator.solved(), (fixes, self._locator.bearings())
        changed = [fix for fix in fixes if fix != before.get(fix.id)]
        self._messages.append((_as_messages(changed), _as_messages(self._log.due(fixes, now))))
        was, self._overflow = self._overflow, replace(self._locator.overflow)
        if self._overflow.hidden_fixes or self._overflow.dropped_frequencies > was.dropped_frequencies:
            self._note_full("max_fixes")
        if self._overflow.thinned_bearings > was.thinned_bearings:
            self._note_full("max_bearings")

    def _note_full(self, limit: str) -> None:
        if limit not in self._full_at:
            log.warning("the limit %s is reached, so older entries make way", limit)
        self._full_at[limit] = time.monotonic()


def _seen_from(here: Position | None, fix: Fix) -> Fix:
    if here is None or fix.latitude_deg is None or fix.longitude_deg is None:
        return fix
    there = fix.latitude_deg, fix.longitude_deg
    return fix.model_copy(
        update={"range_m": distance_m(here, there), "bearing_deg": bearing_deg(here, there)}
    )


def _as_messages(fixes: Sequence[Fix]) -> list[Message]:
    return [
        Message(NO_STREAM, microseconds(fix.time or datetime.now(UTC)), fix.model_dump_json().encode(), "fix")
        for fix in fixes
    ]
