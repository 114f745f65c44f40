"""How long a command lives, and how it is stopped."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from service.server import Server

_POLL_S = 0.05  # How soon a request to stop is noticed.
_SLOW_START_S = 3.0  # A start that takes longer is probably compiling, and says so.
_ECHO_S = 0.25  # `timeout` signals the process and then its group, so one request can arrive twice.


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Within this, Ctrl-C comes out as `KeyboardInterrupt`, whatever a library makes of it on the way."""
    before, report, pressed = signal.getsignal(signal.SIGINT), sys.unraisablehook, False

    def interrupt(_number: int, _frame: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def press_again(lost: sys.UnraisableHookArgs) -> None:
        """Python would print and drop one that lands in a destructor, or in a callback from LLVM."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_POLL_S, signal.raise_signal, [signal.SIGINT]).start()
        elif not pressed:  # After it, a half-made object's destructor may fail.
            report(lost)

    sys.unraisablehook = press_again
    if before is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception as error:
        if pressed and not isinstance(error, ValueError | OSError):  # Such as a broken-off import.
            raise KeyboardInterrupt from None
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, before)


class Lifetime:
    """Turns the first SIGINT or SIGTERM into a request to stop. A later one ends the process.

    SIGHUP asks too, unless it is ignored. It never ends the process, since one hang-up can send several.
    """

    def __init__(self) -> None:
        self.over = False
        self._asked_at = math.inf
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._end)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._hang_up)

    def ticks(self, period_s: float, seconds: float | None = None) -> Iterator[float]:
        """Yield the elapsed time every period, until a signal comes or the seconds are up."""
        started, due = time.monotonic(), 0.0
        while not self.over and (elapsed := time.monotonic() - started) < (seconds or math.inf):
            if elapsed >= due:
                due = elapsed + period_s
                yield elapsed
            else:
                time.sleep(min(due - elapsed, _POLL_S))

    def wait_until_ready(self, server: Server) -> bool:
        """Return False if a signal came first."""
        explained = False
        for elapsed in self.ticks(_POLL_S):
            if server.ready():
                return True
            if elapsed > _SLOW_START_S and not explained:
                explained = True
                print(
                    "Still starting. A first start compiles kernels; later ones load them.", file=sys.stderr
                )
        return False

    def _hang_up(self, _number: int, _frame: object) -> None:
        self.over = True

    def _end(self, number: int, _frame: object) -> None:
        now = time.monotonic()
        self.over, self._asked_at = True, min(self._asked_at, now)
        if now - self._asked_at > _ECHO_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


@contextlib.contextmanager
def signals_end_the_input() -> Iterator[None]:
    """Ctrl-C is how a live pipe ends, so it gives the results so far. A second one interrupts."""

    def end(*_: object) -> None:
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)  # A read that is waiting starts again, and finds the end.
        signal.signal(signal.SIGINT, before[signal.SIGINT])

    before = {each: signal.signal(each, end) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
