"""Notices when a stream's state changes, which silence does without any estimate."""

import logging
from collections.abc import Mapping

from service.runtime.reports import State, StreamReport

log = logging.getLogger(__name__)


class StateWatch:
    def __init__(self) -> None:
        self._seen: dict[str, tuple[State, float | None]] = {}

    def newly_stale(self, streams: Mapping[str, StreamReport], now: float) -> list[StreamReport]:
        """Log each change since the last call, and return the streams that have gone stale."""
        before, stale = self._seen, []
        # A frozen stream's blocks keep coming, and are no news.
        self._seen = {
            name: (stream.state(now), None if stream.frozen else stream.received_at)
            for name, stream in streams.items()
        }
        for name, (state, received_at) in self._seen.items():
            was, was_received_at = before.get(name, ("warming_up", None))
            if state != was:
                level = logging.WARNING if state == "stale" else logging.INFO
                log.log(level, "stream %s: %s -> %s", name, was, state, extra={"stream": name})
            if state == "stale" and (was, was_received_at) != (state, received_at):
                stale.append(streams[name])
        return stale
