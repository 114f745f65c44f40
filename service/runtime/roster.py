"""The streams of one input: how they start, take blocks, change and end."""

import logging
from collections.abc import Callable, Mapping
from time import monotonic

from msgspec.structs import replace

from dsp._warm_up import ask_for, is_compiling
from service.block import Block, check_stream_name
from service.errors import Compiling, Rejected, SetupError
from service.runtime.budget import Budget
from service.runtime.live_stream import LiveStream
from service.runtime.reports import Change
from service.settings import InputSettings, Settings, StreamSettings
from service.settings.loading import changed_settings
from service.settings.stream import TUNING

_COMPILING = "the kernels that this stream needs are still being compiled, as happens after a first start"

log = logging.getLogger(__name__)


class Roster:
    def __init__(
        self,
        settings: Settings,
        budget: Budget,
        source: InputSettings | None = None,
        changed: Mapping[str, StreamSettings] | None = None,
    ) -> None:
        """`changed` has the streams that were changed or added before this worker was restarted."""
        self.streams: dict[str, LiveStream] = {}
        self._settings, self._budget, self._source = settings, budget, source or InputSettings()
        self._routes: dict[str, list[LiveStream]] = {}  # By the name that blocks are sent under.
        self._changed = dict(changed or {})  # Someone set these up, so like those with a table they stay.
        self._departed: list[LiveStream] = []

    def start(self, now: float) -> None:
        """A device's streams exist before it is heard, so that it can be set up, and its faults read."""
        if self._source.device:  # A refusal comes again with its first block, and is counted then.
            self._add_route(str(self._source.stream_name), now)

    def deliver(self, block: Block, now: float) -> Rejected | None:
        """Give a block to each of its streams, whatever the others make of it. Return a refusal, if any."""
        refusal, streams = None, self._routes.get(block.stream)
        if streams is None:
            refusal, streams = self._add_route(block.stream, now)
        if len(streams) > 1:
            block = replace(block, shared={})
        for stream in streams:
            try:
                if is_compiling() and not ask_for(
                    stream.settings.kernel_extras(block.samples.dtype.kind != "c")
                ):
                    raise Rejected(f"{_COMPILING}: it will begin by itself", stream.name)
                stream.push(block, now if stream is streams[0] else monotonic())
            except Rejected as error:
                stream.count_rejection(str(error))
                refusal = error
        if block.shared:
            block.shared.clear()  # A stream may keep the block, but not the copies of it.
        return refusal

    def blame(self, error: Rejected) -> None:
        """Count a message that was refused before it reached its streams."""
        for stream in self._routes.get(error.stream or "", ()):
            stream.count_rejection(str(error))

    def for_input(self) -> StreamSettings:
        """Return the settings that the input goes by, as they now stand."""
        tables = self._settings.streams
        live = {name: stream.settings for name, stream in self.streams.items()}
        return self._settings.model_copy(update={"streams": tables | live}).for_input(self._source)

    def apply(self, change: Change, check: Callable[[StreamSettings], None]) -> None:
        """`check` raises ValueError for settings that the input cannot follow."""
        name = change.stream
        if change.action == "reset":
            self.streams[name].reset()
        elif change.action == "remove":
            if self._changed.pop(name, None) is None or name in self.streams:
                self._remove(self.streams[name], "was removed")
        else:
            if change.action == "add":
                settings = self._add_beside(self.streams[change.beside or ""], change, check)
            else:
                settings = self._checked(self.streams[name].settings, change, check)
                self.streams[name].reconfigure(settings, change.sent_at)
            if self._source.kraken:
                self._share_tuning(settings)
            self._changed[name] = settings
            log.info("stream %s has new settings: %s", name, ", ".join(change.settings))

    def expire(self, now: float) -> None:
        """Let go of the strays that are silent, and of the memory that a stream with a table has claimed."""
        for stream in list(self.streams.values()):
            is_wanted = stream.name in self._changed or stream.name in self._settings.streams
            if stream.is_idle(now) and not is_wanted:
                self._remove(stream, "has expired")
            elif self._budget.take_recall(stream):
                stream.free_memory()

    def take_departed(self) -> list[LiveStream]:
        """Return the streams removed since the last call, which may have last transmissions to give."""
        departed, self._departed = self._departed, []
        return departed

    def _checked(
        self, old: StreamSettings, change: Change, check: Callable[[StreamSettings], None]
    ) -> StreamSettings:
        settings = changed_settings(old, change.settings)
        if not self._source.kraken and settings.gain_db not in (old.gain_db, None):
            raise SetupError("gain_db: only a Kraken that the service reads itself (--kraken) has a gain")
        check(settings)
        if not ask_for(settings.kernel_extras()):
            raise Compiling(f"{_COMPILING}, so nothing was changed: try again")
        return settings

    def _add_beside(
        self, other: LiveStream, change: Change, check: Callable[[StreamSettings], None]
    ) -> StreamSettings:
        """Start a stream on another's blocks. It counts as a stray, so it takes no other's memory."""
        name, feed = check_stream_name(change.stream), other.settings.from_stream or other.name
        tables = self._settings.streams | self._changed
        if name in (*self.streams, *tables, *(each.from_stream for each in tables.values())):
            raise SetupError(f"the name {name} is in use")
        settings = self._checked(other.settings_for_channel().updated({"from_stream": feed}), change, check)
        stream = LiveStream(name, settings, self._budget, monotonic())
        try:
            stream.prepare_beside(other)
        except Exception:
            self._budget.release(stream)
            raise
        self.streams[name] = stream
        self._routes.pop(feed, None)
        return settings

    def _share_tuning(self, settings: StreamSettings) -> None:
        """The tuning is the radio's. So it goes to all of its streams, and outlives them."""
        tuning = {name: getattr(settings, name) for name in TUNING}
        self._settings = self._settings.with_takers_changed(str(self._source.stream_name), tuning)
        for stream in self.streams.values():
            stream.reconfigure(stream.settings.updated(tuning))

    def _add_route(self, sent_as: str, now: float) -> tuple[Rejected | None, list[LiveStream]]:
        """Start the streams that take a name. One with no room is tried again, and holds up no other."""
        settings, refusal = self._settings, None
        known = settings.streams | self._changed
        names = settings.takers(sent_as)
        names += [name for name, each in known.items() if each.from_stream == sent_as and name not in names]
        if (feed := known.get(sent_as, settings.defaults).from_stream) is not None:
            cause = f"this name is for a channel of {feed} (from_stream): send under another"
            return Rejected(cause, sent_as), []
        for name in names:
            if name not in self.streams:
                try:
                    self.streams[name] = LiveStream(
                        name,
                        known.get(name, settings.defaults),
                        self._budget,
                        now,
                        is_stray=name not in settings.streams,
                    )
                    log.info("new stream %s", name)
                except Rejected as error:
                    refusal = error
        route = [self.streams[name] for name in names if name in self.streams]
        if refusal is None:
            self._routes[sent_as] = route
        return refusal, route

    def _remove(self, stream: LiveStream, why: str) -> None:
        self._departed.append(self.streams.pop(stream.name))
        self._routes.pop(stream.settings.from_stream or stream.name, None)
        self._budget.release(stream)
        log.info("stream %s %s", stream.name, why)
