"""Real-time pacing for sources that could run faster."""

import time

_MAX_LAG_S = 1.0  # A shorter stall is made up for, so that the mean rate holds.


class Pacer:
    """Releases each block when a receiver at this rate would have finished it. With no rate, at once."""

    def __init__(self, sample_rate_hz: float | None) -> None:
        self._rate = sample_rate_hz
        self._due = time.monotonic()

    def wait(self, snapshots: int) -> None:
        if self._rate:
            now = time.monotonic()
            # After a stall, carry on from the present instead of racing to catch up.
            self._due = max(self._due, now - _MAX_LAG_S) + snapshots / self._rate
            time.sleep(max(self._due - now, 0))
