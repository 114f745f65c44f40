"""All the workers, seen as one."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from time import monotonic, sleep
from typing import Protocol

from service.errors import Compiling, SetupError
from service.runtime.reports import Change, StreamReport, WorkerReport
from service.settings import StreamSettings

_KERNELS_TIMEOUT_S = 60.0  # About ten times what the slowest of the extras takes to compile.
_RETRY_S = 0.1  # A worker makes changes about this often.


class Member(Protocol):
    """A worker, in this process or another."""

    def start(self) -> None: ...
    def report(self) -> WorkerReport: ...
    def change(self, change: Change) -> None: ...
    def stop(self) -> None: ...


class Fleet:
    def __init__(self, workers: Sequence[Member]) -> None:
        self._workers = workers
        self._homes: dict[str, list[Member]] = {}
        self._awaited: dict[str, StreamSettings] = {}
        self._listening_at: float | None = None
        self._adding = threading.Lock()  # Or two workers could each add the same name.

    def expect(self, streams: Mapping[str, StreamSettings]) -> None:
        """Name the streams whose silence is a fault, even if they are never heard."""
        self._awaited = dict(streams)

    def start(self) -> None:
        """Start them all, or raise `SetupError` and leave none running."""
        try:
            for worker in self._workers:
                worker.start()
        except SetupError:
            self.stop()
            raise

    def reports(self) -> list[WorkerReport]:
        return [worker.report() for worker in self._workers]

    def streams(self) -> dict[str, StreamReport]:
        """Return each stream by name. Of two with one name, it is the one last heard from."""
        streams: dict[str, StreamReport] = {}
        homes: dict[str, list[Member]] = {}
        for worker in self._workers:
            for stream in worker.report().streams:
                homes.setdefault(stream.name, []).append(worker)
                if stream.received_at >= streams.setdefault(stream.name, stream).received_at:
                    streams[stream.name] = stream
        self._homes = homes
        for name in streams:
            self._awaited.pop(name, None)
        if self._listening_at is None and all(report.phase != "starting" for report in self.reports()):
            self._listening_at = monotonic()
        return {name: streams[name] for name in sorted(streams)}

    def unheard(self) -> list[StreamReport]:
        """Return the expected streams that have never arrived. They go stale as any silent stream does."""
        self.streams()
        since = self._listening_at or monotonic()
        return [StreamReport.unheard(*each, since) for each in self._awaited.copy().items()]

    def stream(self, name: str) -> StreamReport | None:
        """Return one stream. It asks only the workers that had it when `streams` last looked, if any did."""
        found = _latest(name, self._homes.get(name, ())) or _latest(name, self._workers)
        return found[0] if found else None

    def change(self, change: Change) -> None:
        """Add a stream, or change the one that `streams` shows, and wait until the reports show it.

        Raise `KeyError` for an unknown name, `ValueError` for a refusal and `TimeoutError` for a busy worker.
        """
        make = self._add if change.action == "add" else self._alter
        # A worker never waits for kernels, since its input would. It refuses, and the caller waits here.
        deadline = monotonic() + _KERNELS_TIMEOUT_S
        while monotonic() < deadline:
            with contextlib.suppress(Compiling):
                return make(change)
            sleep(_RETRY_S)
        return make(change)

    def _alter(self, change: Change) -> None:
        if not (found := _latest(change.stream, self._workers)):
            raise KeyError(change.stream)
        self._awaited.pop(change.stream, None)
        found[1].change(change)

    def _add(self, change: Change) -> None:
        """Add a stream on the input of `change.beside`."""
        with self._adding:
            if not (found := _latest(change.beside or "", self._workers)):
                raise KeyError(change.beside)
            if _latest(change.stream, self._workers):
                raise SetupError(f"the name {change.stream} is in use")
            found[1].change(change)

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()


def _latest(name: str, workers: Sequence[Member]) -> tuple[StreamReport, Member] | None:
    heard = [(each, worker) for worker in workers for each in worker.report().streams if each.name == name]
    return max(reversed(heard), key=lambda pair: pair[0].received_at, default=None)
