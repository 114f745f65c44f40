"""Wire formats. Each input has a decoder, which turns a message's frames into a block."""

from collections.abc import Sequence
from typing import Protocol

from service.block import Block

MIN_SENSORS = 2
MAX_SENSORS = 64
MAX_MESSAGE_BYTES = 64 << 20
MAX_HEADER_BYTES = 4 << 10


class Decoder(Protocol):
    def decode(self, frames: Sequence[memoryview]) -> Block | None:
        """Return the message's block (None if it completes no snapshot), or raise `Rejected`."""
