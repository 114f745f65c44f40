"""The service's log: to standard error, with repeats held back."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from service.printable import printable

BURST = 10  # Enough lines to show a fault, and too few to fill a disk.
PERIOD_S = 60.0

_MAX_KINDS = 1024  # Senders choose the streams' names, so the tallies need a bound.


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    handler.setFormatter(_Printable("%(asctime)s %(levelname)s %(message)s"))
    others = max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()])
    logging.basicConfig(handlers=[handler], level=others)
    logging.getLogger("service").setLevel(level.upper())


class _Printable(logging.Formatter):
    """Messages quote senders and peers. Each keeps to one line, and only a traceback may follow it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record).rstrip())

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record), keep="\n")


@dataclass
class _Tally:
    since: float
    passed: int = 0
    held: int = 0


class RateLimit(logging.Filter):
    """Passes `BURST` lines of a kind in each period. The next to pass says how many did not.

    A kind is a place in the code, a level and the record's `stream`, if it has one.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock, self._lock = clock, threading.Lock()
        self._tallies: dict[tuple[object, ...], _Tally] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind, now = (
            (record.pathname, record.lineno, record.levelno, getattr(record, "stream", "")),
            self._clock(),
        )
        with self._lock:
            tally = self._tallies.setdefault(kind, _Tally(now))
            if len(self._tallies) > _MAX_KINDS:
                del self._tallies[next(iter(self._tallies))]
            if now - tally.since >= PERIOD_S:
                tally.since, tally.passed = now, 0
            if tally.passed >= BURST:
                tally.held += 1
                return False
            held, tally.held, tally.passed = tally.held, 0, tally.passed + 1
        if held:
            record.msg, record.args = f"{record.getMessage()} ({held} like this were not logged)", ()
        return True
