"""A TCP connection to a Kraken, read in exact sizes and left without cutting the server short."""

import contextlib
import math
import socket
from collections.abc import Callable, Iterator
from time import monotonic

import numpy as np

SILENCE_S = 15.0  # Worth a warning. It is no reason to close: Heimdall can stall for over 20 s, and go on.
DEAD_S = 60.0  # A host that acknowledges nothing for so long is gone. One that has restarted says so sooner.
_PROBE_S = 5  # Between TCP's keepalive probes.
LEAVE_S = 4.0  # For an answer that is owed at a stop. A 40 MiB frame takes 3.6 s at 100 Mbit/s.
_OVERDUE_S = 1.0  # Over twice the time between Heimdall's usual frames.
CONNECT_S = 3.0  # Also the longest that a request to stop waits on connecting.
_POLL_S = 0.1  # How soon a read notices a request to stop.
_DISCARD_BYTES = 1 << 16


class BadFrame(ValueError):
    """The bytes are not a frame of this protocol, so the connection cannot go on."""


class Link:
    def __init__(
        self,
        connection: socket.socket,
        stopping: Callable[[], bool] = lambda: False,
        on_silence: Callable[[str], None] = lambda cause: None,
    ) -> None:
        self.stopping, self._on_silence = stopping, on_silence
        self.owed = False  # The server has been asked, and may still be answering. The reader clears it.
        self._connection = connection
        self._leave_by, self._heard_at = math.inf, monotonic()
        connection.settimeout(_POLL_S)

    @property
    def is_stalled(self) -> bool:
        """Whether an answer is overdue. To leave now would kill Heimdall when it goes on."""
        return self.owed and monotonic() - self._heard_at > _OVERDUE_S

    def read(self, size: int) -> memoryview:
        """Return exactly so many bytes, in a new buffer, or raise an OSError."""
        data, filled, has_warned = np.empty(size, np.uint8).data, 0, False
        self._heard_at = monotonic()
        while filled < size:
            if self.stopping():
                if not self.owed:
                    raise InterruptedError("stopped")
                if self._is_too_late():
                    raise TimeoutError(
                        f"left after {LEAVE_S:g} s with no whole answer, so it may need a restart"
                    )
            try:
                count = self._connection.recv_into(data[filled:])
            except TimeoutError as error:
                if error.errno:  # TCP's own verdict, not the end of a poll.
                    raise
                if monotonic() - self._heard_at > SILENCE_S and not has_warned:
                    self._on_silence(f"it has been silent for {SILENCE_S:g} s. Still waiting")
                    has_warned = True
                continue
            if not count:
                raise ConnectionError("the connection was closed" + (" in mid-frame" if filled else ""))
            filled, self._heard_at, has_warned = filled + count, monotonic(), False
        return data

    def write(self, data: bytes) -> None:
        self._connection.sendall(data)

    def ask(self, request: bytes) -> None:
        """Send a request whose answer is read to its end, even after a request to stop."""
        self.owed = True
        self.write(request)

    @contextlib.contextmanager
    def leaving_with(self, farewell: bytes) -> Iterator[None]:
        """Whatever happens, close only between answers: Heimdall dies on writing to a closed socket."""
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                if self.owed:
                    self._hear_out()
                else:
                    self.write(farewell)

    def _hear_out(self) -> None:
        """Discard an answer of unknown length. The server closes when it finds that no request follows."""
        self._connection.shutdown(socket.SHUT_WR)
        while not self._is_too_late():
            with contextlib.suppress(TimeoutError):
                if not self._connection.recv(_DISCARD_BYTES):
                    return

    def _is_too_late(self) -> bool:
        """The time to leave runs from the first call."""
        self._leave_by = min(self._leave_by, monotonic() + LEAVE_S)
        return monotonic() > self._leave_by


@contextlib.contextmanager
def connect(
    address: tuple[str, int],
    stopping: Callable[[], bool],
    on_silence: Callable[[str], None] = lambda cause: None,
) -> Iterator[Link]:
    with socket.create_connection(address, CONNECT_S) as connection:
        _keep_alive(connection)
        yield Link(connection, stopping, on_silence)


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    options = {
        "TCP_KEEPIDLE": _PROBE_S,
        "TCP_KEEPALIVE": _PROBE_S,  # The same, on macOS.
        "TCP_KEEPINTVL": _PROBE_S,
        "TCP_KEEPCNT": math.ceil(DEAD_S / _PROBE_S),
        "TCP_USER_TIMEOUT": round(1000 * DEAD_S),  # No probes are sent while a request is unacknowledged.
    }
    for name, value in options.items():
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
