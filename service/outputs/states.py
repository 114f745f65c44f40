"""Notices when a stream's state changes, which silence does without any estimate, and logs what is heard."""

import logging
from collections.abc import Mapping, Sequence

from service.runtime.reports import State, StreamReport
from service.settings.units import frequency_text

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
            is_keying = streams[name].settings.scan and {state, was} == {"ok", "no_signal"}
            if state != was and not is_keying:
                level = logging.WARNING if state == "stale" else logging.INFO
                log.log(level, "stream %s: %s -> %s", name, was, state, extra={"stream": name})
            if state == "stale" and (was, was_received_at) != (state, received_at):
                stale.append(streams[name])
        return stale


def log_ended(fresh: Sequence[StreamReport]) -> None:
    """Write a line for each transmission that is over."""
    for each in (update for report in fresh for update in report.news):
        if (found := each.transmission) and not found.active and (result := each.result):
            log.info(
                "stream %s: heard %s, %.3g kHz wide, for %.2f s, from %+.1f°",
                each.stream,
                frequency_text(each.frequency_hz, found.offset_hz),
                found.bandwidth_hz / 1e3,
                found.end_s - found.start_s,
                result.aoa_deg,
                extra={"stream": each.stream},
            )
