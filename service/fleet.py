"""All the workers, seen as one."""

from collections.abc import Sequence
from typing import Protocol

from service.errors import SetupError
from service.reports import Change, StreamReport, WorkerReport


class Member(Protocol):
    """A worker, in this process or another."""

    def start(self) -> None: ...
    def report(self) -> WorkerReport: ...
    def change(self, change: Change) -> None: ...
    def stop(self) -> None: ...


class Fleet:
    def __init__(self, workers: Sequence[Member]) -> None:
        self._workers = workers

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
        streams = [stream for worker in self._workers for stream in worker.report().streams]
        streams.sort(key=lambda stream: (stream.name, stream.received_at))
        return {stream.name: stream for stream in streams}

    def change(self, change: Change) -> None:
        """Apply a change to the stream that `streams` shows, and wait until the reports show it.

        Raise `KeyError` for an unknown name, `ValueError` for a refusal and `TimeoutError` for a busy worker.
        """
        heard = [
            (stream.received_at, number)
            for number, worker in enumerate(self._workers)
            for stream in worker.report().streams
            if stream.name == change.stream
        ]
        if not heard:
            raise KeyError(change.stream)
        self._workers[max(heard)[1]].change(change)

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()
