"""What a running stream remembers of its transmissions."""

from collections import deque
from collections.abc import Sequence

from service.pipeline.measurement import Measurement

RECENT_TRANSMISSIONS = 200  # A few screens of them. Older ones are in the history.


class ScanLog:
    def __init__(self) -> None:
        self._active: dict[int, Measurement] = {}
        self._recent: deque[Measurement] = deque(maxlen=RECENT_TRANSMISSIONS)
        self._news: list[Measurement] = []  # The worker takes these in each pass.

    def add(self, updates: Sequence[Measurement]) -> None:
        for update in updates:
            assert update.transmission
            if update.transmission.active:
                self._active[update.transmission.id] = update
            else:
                self._active.pop(update.transmission.id, None)
                self._recent.append(update := update.ended())
            self._news.append(update)

    def listed(self) -> tuple[Measurement, ...]:
        """Return the recent ones in the order that they ended, and then the active ones."""
        return (*self._recent, *self._active.values())

    def take_news(self) -> tuple[Measurement, ...]:
        news, self._news = tuple(self._news), []
        return news
