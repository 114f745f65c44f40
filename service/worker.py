"""One input's thread: it receives, decodes, updates its streams and estimates, all in line."""

import dataclasses
import logging
import threading
from time import monotonic

import dsp
from service.block import Block
from service.errors import Rejected, describe
from service.live_stream import LiveStream, next_multiple
from service.receiver import Receiver
from service.reports import WorkerReport
from service.settings import InputSettings, Settings
from service.wire import Decoder
from service.wire.native import NativeDecoder

_REPORT_PERIOD_S = 0.1
_LOG_PERIOD_S = 10.0
_STOP_TIMEOUT_S = 5.0

log = logging.getLogger(__name__)


class Worker:
    """Built from settings alone, and seen only through `start`, `report` and `stop`."""

    def __init__(self, source: InputSettings, settings: Settings) -> None:
        self._source = source
        self._settings = settings
        self._decoder: Decoder = NativeDecoder(settings.limits.max_sensors, settings.limits.max_header_bytes)
        self._streams: dict[str, LiveStream] = {}
        self._rejected = 0
        self._last_error: str | None = None
        self._quiet_until = 0.0
        self._stopping = False
        self._thread: threading.Thread | None = None
        self._report = WorkerReport(source.zmq)

    def start(self) -> None:
        """Open the socket, or raise `SetupError`. The phase turns `running` once kernels are ready."""
        receiver = Receiver(self._source, self._settings.limits)
        self._report = WorkerReport(receiver.address)
        self._thread = threading.Thread(
            target=self._run, args=(receiver,), name=receiver.address, daemon=True
        )
        self._thread.start()

    def report(self) -> WorkerReport:
        """Return the latest report, without waiting."""
        return self._report

    def stop(self) -> None:
        """End the thread. One that is compiling kernels cannot be interrupted, and ends after that."""
        self._stopping = True
        if self._thread is not None and self._report.phase != "starting":
            self._thread.join(_STOP_TIMEOUT_S)

    def _run(self, receiver: Receiver) -> None:
        try:
            dsp.warm_up()
            while not self._stopping:
                self._ingest(receiver, until=self._publish())
        except Exception as error:
            log.exception("the input %s has stopped", receiver.address)
            self._last_error = describe(error)
        finally:
            receiver.close()
            self._report = dataclasses.replace(self._report, phase="stopped", last_error=self._last_error)

    def _ingest(self, receiver: Receiver, until: float) -> None:
        """The hot loop: no locks, validation models or reports belong here."""
        receive, decode, streams = receiver.receive, self._decoder.decode, self._streams
        while (now := monotonic()) < until:
            try:
                if (frames := receive(until - now)) and (block := decode(frames)) is not None:
                    (streams.get(block.stream) or self._add_stream(block, now)).push(block, now)
            except Rejected as error:
                self._reject(error, now)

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

    def _add_stream(self, block: Block, now: float) -> LiveStream:
        name, limit = block.stream, self._settings.limits.max_streams
        if len(self._streams) >= limit:
            raise Rejected(f"a new stream would pass the limit max_streams = {limit}", name)
        log.info("new stream %s, with %d sensors", name, block.samples.shape[1])
        stream = self._streams[name] = LiveStream(name, self._settings.for_stream(name), now)
        return stream

    def _reject(self, error: Rejected, now: float) -> None:
        self._rejected += 1
        self._last_error = f"stream {error.stream!a}: {error}" if error.stream else str(error)
        if stream := self._streams.get(error.stream or ""):
            stream.count_rejection(str(error))
        if now >= self._quiet_until:
            self._quiet_until = now + _LOG_PERIOD_S
            log.warning("rejected a message (%d so far): %s", self._rejected, self._last_error)
