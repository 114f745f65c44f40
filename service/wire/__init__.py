"""Wire formats. Each input has a decoder, which turns a message's frames into blocks."""

from collections.abc import Sequence
from typing import Protocol

from service.block import Block
from service.errors import Rejected

MIN_SENSORS = 2
MAX_SENSORS = 64
MAX_MESSAGE_BYTES = 64 << 20
MAX_HEADER_BYTES = 4 << 10
MIN_RATE_HZ, MAX_RATE_HZ = 1e-3, 1e12
MAX_FREQUENCY_HZ = 1e16


class Decoder(Protocol):
    def decode(self, frames: Sequence[memoryview]) -> Sequence[Block]:
        """Return the message's blocks (none if it completes no snapshot), or raise `Rejected`."""

    def sender_left(self) -> None:
        """Forget whatever only the lost connection could have continued."""


def too_large(size: int, limit: int, stream: str) -> Rejected:
    return Rejected(f"the message has {size} bytes, over the limit max_message_bytes = {limit}", stream)
