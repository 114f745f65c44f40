"""A second thread for a scan that one core can hardly carry.

The survey then takes one step while the filter bank makes the next. That costs CPU, so it is not the rule.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from time import perf_counter
from typing import Any

_PERIOD_S = 0.5  # Of input, over which the load is measured.
_HEAVY = 0.6  # Of the input's time. Receiving and storing take about a third as much again.
_LIGHT = _HEAVY / 2  # Two cores at most halve the time, so one would then do.


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SecondCore:
    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None
        self._running: Future[None] | None = None
        self._busy_s = self._input_s = 0.0

    @contextlib.contextmanager
    def timing(self, input_s: float = 0.0) -> Iterator[None]:
        """Count the time within this as the caller's work on so much input."""
        started = perf_counter()
        yield
        self._busy_s += perf_counter() - started
        self._input_s += input_s
        if self._input_s >= _PERIOD_S:
            is_needed = self._busy_s > (_LIGHT if self._thread else _HEAVY) * self._input_s
            self._thread = (
                (self._thread or ThreadPoolExecutor(1, "scan")) if is_needed and _cores() > 1 else None
            )
            self._busy_s = self._input_s = 0.0

    def run(self, work: Callable[..., None], *arguments: Any) -> None:
        """Do it now, or start it on the other thread. The work before it must have been waited for."""
        if self._thread:
            self._running = self._thread.submit(work, *arguments)
        else:
            work(*arguments)

    def wait(self) -> None:
        """Return when the last work is done, or raise what it raised."""
        running, self._running = self._running, None
        if running:
            running.result()
