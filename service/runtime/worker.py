"""One input's thread: it receives, decodes, updates its streams and estimates, all in line."""

import dataclasses
import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from time import monotonic

import zmq

import dsp
from service.block import Block
from service.errors import Rejected, describe
from service.ingest.audio import AudioInput
from service.ingest.gathering import Gathering
from service.ingest.input import AnyInput, open_input
from service.pipeline.measurement import Measurement
from service.runtime import allocator
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream, next_multiple
from service.runtime.navigation import Navigation
from service.runtime.reports import Change, StreamReport, WorkerReport
from service.runtime.roster import Roster
from service.settings import InputSettings, Settings, StreamSettings

Offer = Callable[[Sequence[StreamReport]], None]

_REPORT_PERIOD_S = 0.1  # Counters are refreshed, and changes made, at least this often.
_LOG_PERIOD_S = 10.0  # Between lines about rejected messages, which may come in thousands.
_THREAD_TIMEOUT_S = 5.0  # For the thread to make a change or to end; longer than leaving a Kraken.

log = logging.getLogger(__name__)


class Worker:
    """It shares nothing but its reports, and gives `offer` those with a new measurement or `news`."""

    def __init__(
        self,
        source: InputSettings,
        settings: Settings,
        budget: Budget,
        offer: Offer,
        changed: Mapping[str, StreamSettings] | None = None,
    ) -> None:
        self._source, self._settings, self._offer = source, settings, offer
        self._roster = Roster(settings, budget, source, changed)
        self._navigation = Navigation()
        self._changes: deque[tuple[Change, Future[None]]] = deque()
        self._rejected = 0
        self._last_error: str | None = None
        self._quiet_until = 0.0
        self._stopping = False
        self._thread: threading.Thread | None = None
        self._report = WorkerReport(source.zmq)

    def start(self) -> None:
        """Open the socket, or raise `SetupError`. The phase turns `running` once kernels are ready."""
        opened = open_input(self._source, self._settings)
        self._report = WorkerReport(opened.address, is_kraken=bool(self._source.kraken))
        self._thread = threading.Thread(target=self._run, args=(opened,), name=opened.address, daemon=True)
        self._thread.start()

    def report(self) -> WorkerReport:
        """Return the latest report, without waiting."""
        return self._report

    def change(self, change: Change) -> None:
        """Have the thread make a change between two blocks, and wait for it."""
        outcome: Future[None] = Future()
        self._changes.append((dataclasses.replace(change, sent_at=monotonic()), outcome))
        if not wait([outcome], _THREAD_TIMEOUT_S).done and outcome.cancel():
            raise TimeoutError("the stream's worker is busy or stopped, so nothing was changed")
        outcome.result()

    def stop(self) -> None:
        """End the thread. One that is compiling kernels cannot be interrupted, and ends after that."""
        self._stopping = True
        if self._thread is not None and self._report.phase != "starting":
            self._thread.join(_THREAD_TIMEOUT_S)

    def _run(self, opened: AnyInput) -> None:
        try:
            streams = self._settings.defaults, *self._settings.streams.values()
            dsp.warm_up(name for each in streams for name in each.kernel_extras())
            allocator.settle_after_start()
            self._roster.start(monotonic())
            read = opened.read if isinstance(opened, AudioInput) else Gathering(opened).read
            while not self._stopping:
                self._ingest(read, until=self._publish(opened))
        except Exception as error:
            log.exception("the input %s has stopped", opened.address)
            self._last_error = describe(error)
        finally:
            self._navigation.close()
            self._offer_last()
            opened.close()
            self._report = dataclasses.replace(self._report, phase="stopped", last_error=self._last_error)

    def _ingest(self, read: Callable[[float], Sequence[Block]], until: float) -> None:
        """The hot loop: no locks, validation models or reports belong here."""
        deliver = self._roster.deliver
        while (now := monotonic()) < until and not self._stopping:
            try:
                for block in read(until - now):
                    if refusal := deliver(block, monotonic()):
                        self._count(refusal, now)
            except Rejected as error:
                self._roster.blame(error)
                self._count(error, now)
            except zmq.ZMQError:
                raise
            except Exception as error:  # A decoder's own fault costs one message, not the input.
                self._count(Rejected(describe(error)), now)

    def _publish(self, opened: AnyInput) -> float:
        """Make the changes and estimates that are due and a new report, and return when to do so again."""
        started = monotonic()
        made = self._make_changes(opened)
        self._roster.expire(started)
        streams = list(self._roster.streams.values())
        for heard in self._navigation.update(streams, started):
            if heard.bad_reports:
                self._count(Rejected(heard.last_error), started, heard.bad_reports)
        fresh = [stream.measure_if_due(started) for stream in streams]
        news = [stream.take_news(started) for stream in streams]
        reports = tuple(stream.report(started) for stream in streams)
        self._report = dataclasses.replace(
            self._report,
            phase="running",
            streams=reports,
            rejected_messages=self._rejected,
            refused_clients=opened.refused_clients(),
            last_error=self._last_error,
        )
        for outcome in made:
            outcome.set_result(None)
        offers = [_offered(*each) for each in zip(reports, fresh, news, strict=True) if each[1] or each[2]]
        if offers := offers + _last_offers(self._roster.take_departed()):
            self._offer(offers)
        due = min([next_multiple(started, _REPORT_PERIOD_S), *(stream.due_at for stream in streams)])
        # However slow the estimates are, input gets at least half of the time.
        return max(due, 2 * monotonic() - started)

    def _offer_last(self) -> None:
        if offers := _last_offers([*self._roster.take_departed(), *self._roster.streams.values()]):
            self._offer(offers)

    def _make_changes(self, opened: AnyInput) -> list[Future[None]]:
        made = []
        while self._changes:
            change, outcome = self._changes.popleft()
            if outcome.set_running_or_notify_cancel():
                try:
                    self._roster.apply(change, opened.check)
                    opened.configure(self._roster.for_input())
                    made.append(outcome)
                except Exception as error:
                    outcome.set_exception(error)
        return made

    def _count(self, error: Rejected, now: float, count: int = 1) -> None:
        self._rejected += count
        self._last_error = f"stream {error.stream!a}: {error}" if error.stream else str(error)
        if now >= self._quiet_until:
            self._quiet_until = now + _LOG_PERIOD_S
            log.warning("rejected a message (%d so far): %s", self._rejected, self._last_error)


def _offered(report: StreamReport, is_fresh: bool, news: tuple[Measurement, ...]) -> StreamReport:
    """Return the report with only what is new in it."""
    if is_fresh and not report.transmissions:
        return report
    measurement = report.measurement if is_fresh else None
    return dataclasses.replace(report, measurement=measurement, news=news, transmissions=(), band=None)


def _last_offers(streams: Sequence[LiveStream]) -> list[StreamReport]:
    now, offers = monotonic(), []
    for stream in streams:
        stream.end_transmissions()
        if news := stream.take_news(now):
            offers.append(_offered(stream.report(now), False, news))
    return offers
