"""Whether a heading from gpsd can be believed. It may be magnetic, mounted askew, or a constant 0."""

import math
from collections import deque

_AGREES_DEG = 4.0  # A good compass's error, with a car's slip.
_VELOCITY_ERROR_M_S = 0.2  # Twice a receiver's usual error. It blurs the course most at a crawl.
_LAG_S = 2.0  # The longest that either may trail the other in a turn.
_DISAGREES_S, _AGREES_S = 2.5, 10.0  # For a verdict to change. One bad fix must not do that.
_REVERSING_S, _REVERSING_M_S, _REVERSING_DEG = 30.0, 7.0, 135.0  # At most, at most, and at least.
_MOST_READINGS = 512


class CompassCheck:
    """Compares the compass with the course of a moving vehicle."""

    def __init__(self) -> None:
        self.disagreement_deg: float | None = None  # As it was when the compass lost its trust.
        self.off_deg = 0.0  # From the last course.
        self._readings: deque[tuple[float, float]] = deque(maxlen=_MOST_READINGS)
        self._is_blank, self._has_varied = True, False
        self._contrary_since: float | None = None
        self._reversing_since: float | None = None

    @property
    def is_trusted(self) -> bool:
        """Some receivers with no heading say 0."""
        return self.disagreement_deg is None and not self._is_blank

    def read(self, heading_deg: float, now: float) -> None:
        self._is_blank &= heading_deg == 0
        self._has_varied |= bool(self._readings) and heading_deg != self._readings[-1][1]
        self._readings.append((now, heading_deg))

    def halt(self) -> None:
        """There is no course to compare with."""
        self._contrary_since = self._reversing_since = None

    def compare(self, course_deg: float, speed_m_s: float, now: float) -> None:
        recent = [heading for at, heading in self._readings if now - at <= _LAG_S]
        if not recent:
            return self.halt()
        self.off_deg = off = _apart(recent[-1], course_deg)
        if self._is_reversing(off, speed_m_s, now):
            self._contrary_since = None
            return
        allowed = _AGREES_DEG + math.degrees(_VELOCITY_ERROR_M_S / speed_m_s)
        if self.disagreement_deg is None:
            swing = max(_apart(each, recent[-1]) for each in recent)
            is_contrary, needed_s = off > allowed + swing, _DISAGREES_S
        else:  # A stuck compass is right whenever the vehicle happens to go that way.
            is_contrary, needed_s = off <= allowed and self._has_varied, _AGREES_S
        if not is_contrary:
            self._contrary_since = None
        elif self._contrary_since is None:
            self._contrary_since = now
        elif now - self._contrary_since >= needed_s:
            self.disagreement_deg = off if self.disagreement_deg is None else None
            self._contrary_since, self._has_varied = None, False

    def _is_reversing(self, off_deg: float, speed_m_s: float, now: float) -> bool:
        if off_deg < _REVERSING_DEG or speed_m_s > _REVERSING_M_S:
            self._reversing_since = None
            return False
        if self._reversing_since is None:
            self._reversing_since = now
        return now - self._reversing_since <= _REVERSING_S


def _apart(one_deg: float, other_deg: float) -> float:
    return abs(math.remainder(one_deg - other_deg, 360))
