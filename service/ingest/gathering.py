"""Taking a steady input's messages several at a time.

A thread that wakes for each message finds its code gone from the cache, and pays for that every time.
"""

from time import monotonic, sleep

from service.block import Block
from service.ingest.input import Input
from service.ingest.kraken.input import KrakenInput

_LONGEST_NAP_S = 0.09  # Most of the usual interval. A block may be dated so much after its arrival.
_SHORTEST_NAP_S = 0.004  # Messages that come faster keep the cache warm by themselves.
_MOST_MESSAGES, _MOST_BYTES = 16, 16 << 20  # Taken at a time.
_RATE_PERIOD_S = 0.25


class Gathering:
    def __init__(self, opened: Input | KrakenInput) -> None:
        self._input = opened
        self._expected = min(opened.queue_messages, 2 * _MOST_MESSAGES) // 2  # Messages in one nap.
        self._count, self._counted_from, self._gap_s = 0, monotonic(), 0.0
        self._error: Exception | None = None

    def read(self, timeout_s: float) -> list[Block]:
        """As `Input.read`. The last messages before the time is up come singly, to be dated well."""
        if error := self._error:
            self._error = None
            raise error
        if (elapsed_s := monotonic() - self._counted_from) > _RATE_PERIOD_S:
            self._gap_s = elapsed_s / self._count if self._count else 0.0
            self._count, self._counted_from = 0, self._counted_from + elapsed_s
        nap_s = min(self._expected * self._gap_s, _LONGEST_NAP_S, timeout_s - 2 * self._gap_s)
        if nap_s > max(2 * self._gap_s, _SHORTEST_NAP_S) and not self._input.has_message():
            sleep(nap_s)
            blocks = self._waiting()
        else:
            blocks = list(self._input.read(timeout_s))
        self._count += len(blocks)
        return blocks

    def _waiting(self) -> list[Block]:
        blocks: list[Block] = []
        size = 0
        try:
            while len(blocks) < _MOST_MESSAGES and size < _MOST_BYTES and (more := self._input.read(0)):
                blocks += more
                size += sum(block.samples.nbytes for block in more)
        except Exception as error:  # The good messages ahead of it go first.
            self._error = error
        return blocks
