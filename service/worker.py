"""One input's thread: it receives, decodes, updates its streams and estimates, all in line."""

import dataclasses
import logging
import threading
from time import monotonic

import dsp
from service.block import Block
from service.errors import Rejected, describe
from service.input import Input
from service.live_stream import LiveStream, next_multiple
from service.reports import WorkerReport
from service.settings import InputSettings, Settings

_REPORT_PERIOD_S = 0.1
_LOG_PERIOD_S = 10.0
_STOP_TIMEOUT_S = 5.0

log = logging.getLogger(__name__)


class Worker:
    """Built from settings alone, and seen only through `start`, `report` and `stop`."""

    def __init__(self, source: InputSettings, settings: Settings) -> None:
        self._source = source
        self._settings = settings
        self._streams: dict[str, LiveStream] = {}
        self._routes: dict[str, list[LiveStream]] = {}  # By the name that blocks are sent under.
        self._rejected = 0
        self._last_error: str | None = None
        self._quiet_until = 0.0
        self._stopping = False
        self._thread: threading.Thread | None = None
        self._report = WorkerReport(source.zmq)

    def start(self) -> None:
        """Open the socket, or raise `SetupError`. The phase turns `running` once kernels are ready."""
        opened = Input(self._source, self._settings.limits)
        self._report = WorkerReport(opened.address)
        self._thread = threading.Thread(target=self._run, args=(opened,), name=opened.address, daemon=True)
        self._thread.start()

    def report(self) -> WorkerReport:
        """Return the latest report, without waiting."""
        return self._report

    def stop(self) -> None:
        """End the thread. One that is compiling kernels cannot be interrupted, and ends after that."""
        self._stopping = True
        if self._thread is not None and self._report.phase != "starting":
            self._thread.join(_STOP_TIMEOUT_S)

    def _run(self, opened: Input) -> None:
        try:
            dsp.warm_up()
            while not self._stopping:
                self._ingest(opened, until=self._publish())
        except Exception as error:
            log.exception("the input %s has stopped", opened.address)
            self._last_error = describe(error)
        finally:
            opened.close()
            self._report = dataclasses.replace(self._report, phase="stopped", last_error=self._last_error)

    def _ingest(self, opened: Input, until: float) -> None:
        """The hot loop: no locks, validation models or reports belong here."""
        read, routes = opened.read, self._routes
        while (now := monotonic()) < until:
            try:
                for block in read(until - now):
                    self._deliver(block, routes.get(block.stream) or self._add_route(block, now), now)
            except Rejected as error:
                self._reject(error, now)

    def _deliver(self, block: Block, streams: list[LiveStream], now: float) -> None:
        """Give a block to each stream, whatever the others make of it."""
        refusal = None
        for stream in streams:
            try:
                stream.push(block, now if stream is streams[0] else monotonic())
            except Rejected as error:
                stream.count_rejection(str(error))
                refusal = error
        if refusal:
            self._count(refusal, now)

    def _publish(self) -> float:
        """Make the estimates that are due and a new report, and return when to do so again."""
        started = monotonic()
        streams = self._streams.values()
        for stream in streams:
            stream.estimate_if_due(started)
        self._report = WorkerReport(
            address=self._report.address,
            phase="running",
            streams=tuple(stream.report(started) for stream in streams),
            rejected_messages=self._rejected,
            last_error=self._last_error,
        )
        due = min([next_multiple(started, _REPORT_PERIOD_S), *(stream.due_at for stream in streams)])
        # However slow the estimates are, input gets at least half of the time.
        return max(due, 2 * monotonic() - started)

    def _add_route(self, block: Block, now: float) -> list[LiveStream]:
        settings, sent_as = self._settings, block.stream
        if not (names := settings.takers(sent_as)):
            feed = settings.for_stream(sent_as).from_stream
            raise Rejected(f"this name is for a channel of {feed} (from_stream): send under another", sent_as)
        if len(self._streams) + len(names) > (limit := settings.limits.max_streams):
            raise Rejected(f"a new stream would pass the limit max_streams = {limit}", sent_as)
        for name in names:
            log.info("new stream %s, with %d sensors", name, block.samples.shape[1])
            self._streams[name] = LiveStream(name, settings.for_stream(name), now)
        route = self._routes[sent_as] = [self._streams[name] for name in names]
        return route

    def _reject(self, error: Rejected, now: float) -> None:
        """Count a message that reached no stream."""
        for stream in self._routes.get(error.stream or "", ()):
            stream.count_rejection(str(error))
        self._count(error, now)

    def _count(self, error: Rejected, now: float) -> None:
        self._rejected += 1
        self._last_error = f"stream {error.stream!a}: {error}" if error.stream else str(error)
        if now >= self._quiet_until:
            self._quiet_until = now + _LOG_PERIOD_S
            log.warning("rejected a message (%d so far): %s", self._rejected, self._last_error)
