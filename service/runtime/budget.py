"""The limits that all streams in a process share."""

import threading
from collections.abc import Iterable

from service.errors import Rejected
from service.settings import Limits


class Budget:
    """A stream's size is unknown until it is heard. So memory is lent to strays, and taken back at need."""

    def __init__(self, limits: Limits, reserved: Iterable[str] = ()) -> None:
        """A place is kept for each `reserved` name, so that stray names cannot shut it out."""
        self._limits, self._reserved = limits, frozenset(reserved)
        self._names: dict[object, str] = {}
        self._bytes: dict[object, int] = {}
        self._strays: set[object] = set()
        self._recalled: set[object] = set()
        self._lock = threading.Lock()

    def admit(self, owner: object, name: str, *, is_stray: bool) -> None:
        """Give a new stream a place, or raise `Rejected`. A stray has no table in the settings."""
        with self._lock:
            kept = 0 if name in self._reserved else len(self._reserved.difference(self._names.values()))
            if len(self._names) + kept >= (limit := self._limits.max_streams):
                note = f", with {kept} kept for streams in the settings file" if kept else ""
                raise Rejected(f"a new stream would pass the limit max_streams = {limit}{note}", name)
            self._names[owner] = name
            if is_stray:
                self._strays.add(owner)

    def claim(self, owner: object, memory_bytes: int) -> None:
        """Set a stream's share of memory, or raise `Rejected` and leave every share as it was."""
        limit = self._limits.max_memory_bytes
        with self._lock:
            lent = [] if owner in self._strays else [each for each in self._bytes if each in self._strays]
            others = sum(size for each, size in self._bytes.items() if each not in (owner, *lent))
            if others + memory_bytes > limit:
                raise Rejected(
                    f"the stream needs {memory_bytes} bytes and others hold {others}, which would pass the "
                    f"limit max_memory_bytes = {limit}"
                )
            self._bytes[owner] = memory_bytes
            self._recalled.discard(owner)
            lent.sort(key=self._bytes.__getitem__)  # The largest go first, so that few do.
            while sum(self._bytes.values()) > limit:
                del self._bytes[stray := lent.pop()]
                self._recalled.add(stray)

    def take_recall(self, owner: object) -> bool:
        """Return True, once, if a stream's share has gone to another, and it must free its memory."""
        with self._lock:
            recalled = owner in self._recalled
            self._recalled.discard(owner)
        return recalled

    def release(self, owner: object) -> None:
        with self._lock:
            self._names.pop(owner, None)
            self._bytes.pop(owner, None)
            self._strays.discard(owner)
            self._recalled.discard(owner)
