"""What every wire format's decoder has in common."""

from collections.abc import Sequence
from typing import Protocol

from service.block import Block
from service.errors import Rejected


class Decoder(Protocol):
    def decode(self, frames: Sequence[memoryview]) -> Sequence[Block]:
        """Return the message's blocks (none if it completes no snapshot), or raise `Rejected`."""

    def sender_left(self) -> None:
        """Forget whatever only the lost connection could have continued."""


def too_large(size: int, limit: int, stream: str) -> Rejected:
    return Rejected(f"the message has {size} bytes, over the limit max_message_bytes = {limit}", stream)
