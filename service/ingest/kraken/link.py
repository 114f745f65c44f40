"""A TCP connection to a front end, read in exact sizes, and what every protocol on it has in common."""

import socket
from collections import Counter
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Protocol

import numpy as np

from service.block import Block

SILENCE_S = 15.0  # A connection this quiet is taken for dead, and made again.
_CONNECT_S = 3.0  # Also the longest that a request to stop waits on connecting.
_POLL_S = 0.1  # How soon a read notices a request to stop.


class BadFrame(ValueError):
    """The bytes are not a frame of this protocol, so the connection cannot go on."""


class Link:
    def __init__(self, connection: socket.socket, stopping: Callable[[], bool] = lambda: False) -> None:
        self._connection = connection
        self._stopping = stopping
        connection.settimeout(_POLL_S)

    def read(self, size: int) -> memoryview:
        """Return exactly so many bytes, in a new buffer, or raise an OSError."""
        data, filled, heard_at = np.empty(size, np.uint8).data, 0, monotonic()
        while filled < size:
            if self._stopping():
                raise InterruptedError("stopped")
            try:
                count = self._connection.recv_into(data[filled:])
            except TimeoutError:
                if monotonic() - heard_at > SILENCE_S:
                    raise TimeoutError(f"no data for {SILENCE_S:g} s") from None
                continue
            if not count:
                raise ConnectionError("the connection was closed" + (" in mid-frame" if filled else ""))
            filled, heard_at = filled + count, monotonic()
        return data

    def write(self, data: bytes) -> None:
        self._connection.sendall(data)


class FrontEnd(Protocol):
    """One protocol's reader. It outlives its connections, so that the index shows what they missed."""

    counts: Counter[str]  # Frames that were not passed on, by cause.

    def blocks(self, link: Link) -> Iterator[Block]:
        """Yield a block for each usable frame, until `BadFrame` or an OSError."""


def follow(
    front_end: FrontEnd,
    address: tuple[str, int],
    *,
    stopping: Callable[[], bool],
    pause: Callable[[], None],
    say: Callable[[str], None],
) -> Iterator[Block]:
    """Yield the front end's blocks until `stopping`, connecting again after every failure."""
    last_cause = None
    while not stopping():
        try:
            with socket.create_connection(address, _CONNECT_S) as connection:
                for block in front_end.blocks(Link(connection, stopping)):
                    if last_cause:
                        say("Receiving again.")
                        last_cause = None
                    yield block
        except (OSError, BadFrame) as error:
            if stopping():
                return
            if isinstance(error, BadFrame):
                front_end.counts["malformed"] += 1
            if (cause := getattr(error, "strerror", None) or str(error)) != last_cause:
                say(f"No frames from {address[0]}:{address[1]}: {cause}. Trying again until it answers.")
                last_cause = cause
            pause()
