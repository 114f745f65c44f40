"""The limits that all streams in a process share."""

import threading
from collections.abc import Iterable

from service.errors import Rejected
from service.settings import Limits


class Budget:
    def __init__(self, limits: Limits, reserved: Iterable[str] = ()) -> None:
        """A place is kept for each `reserved` name, so that stray names cannot shut it out."""
        self._limits, self._reserved = limits, frozenset(reserved)
        self._names: dict[object, str] = {}
        self._bytes: dict[object, int] = {}
        self._lock = threading.Lock()

    def admit(self, owner: object, name: str) -> None:
        """Give a new stream a place, or raise `Rejected`."""
        with self._lock:
            kept = 0 if name in self._reserved else len(self._reserved.difference(self._names.values()))
            if len(self._names) + kept >= (limit := self._limits.max_streams):
                note = f", with {kept} kept for streams in the settings file" if kept else ""
                raise Rejected(f"a new stream would pass the limit max_streams = {limit}{note}", name)
            self._names[owner] = name

    def claim(self, owner: object, memory_bytes: int) -> None:
        """Set a stream's share of memory, or raise `Rejected` and leave it as it was."""
        limits = self._limits
        with self._lock:
            others = sum(self._bytes.values()) - self._bytes.get(owner, 0)
            if others + memory_bytes > limits.max_memory_bytes:
                raise Rejected(
                    f"the stream needs {memory_bytes} bytes and others hold {others}, which would pass the "
                    f"limit max_memory_bytes = {limits.max_memory_bytes}"
                )
            self._bytes[owner] = memory_bytes

    def release(self, owner: object) -> None:
        with self._lock:
            self._names.pop(owner, None)
            self._bytes.pop(owner, None)
