"""The history's own clock: the seconds for which any service has had the file open.

Rows age by it, since the wall clock may step by years, and a step looks just like time spent switched off.
"""

import math
import sqlite3
import time

SAVED_EVERY_S = 10.0  # So that an idle service seldom writes. A stop loses this much, at most.


class RunningTime:
    """One service's view of it, which may be `SAVED_EVERY_S` behind another's."""

    def __init__(self) -> None:
        self._ahead_s = -math.inf  # Of the monotonic clock.

    def now_s(self, connection: sqlite3.Connection, save: bool = False) -> float:
        """Call it in a write transaction. All count on from the furthest, so a second counts once."""
        (saved_s,) = connection.execute("SELECT running_s FROM clock").fetchone()
        monotonic_s = time.monotonic()
        self._ahead_s = max(self._ahead_s, saved_s - monotonic_s)
        now_s = monotonic_s + self._ahead_s
        if save or now_s - saved_s >= SAVED_EVERY_S:
            connection.execute("UPDATE clock SET running_s = ?", (now_s,))
        return now_s
