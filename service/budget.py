"""The limits that all streams in a process share."""

import threading

from service.errors import Rejected
from service.settings import Limits


class Budget:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._bytes: dict[object, int] = {}
        self._lock = threading.Lock()

    def claim(self, owner: object, memory_bytes: int = 0) -> None:
        """Set a stream's share, or raise `Rejected` and leave it as it was."""
        limits = self._limits
        with self._lock:
            if owner not in self._bytes and len(self._bytes) >= limits.max_streams:
                raise Rejected(f"a new stream would pass the limit max_streams = {limits.max_streams}")
            others = sum(self._bytes.values()) - self._bytes.get(owner, 0)
            if others + memory_bytes > limits.max_memory_bytes:
                raise Rejected(
                    f"the stream needs {memory_bytes} bytes and others hold {others}, which would pass the "
                    f"limit max_memory_bytes = {limits.max_memory_bytes}"
                )
            self._bytes[owner] = memory_bytes

    def release(self, owner: object) -> None:
        with self._lock:
            self._bytes.pop(owner, None)
