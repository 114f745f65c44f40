"""What a Kraken's two protocols have in common."""

from collections import Counter
from collections.abc import Generator
from typing import NamedTuple, Protocol

from service.block import Block
from service.ingest.kraken.link import Link

_WHILE_CALIBRATING = ("calibration", "without data", "unsynchronised", "retuning")


class Tuning(NamedTuple):
    """What is asked of the radio. None leaves it as it is."""

    frequency_hz: int | None = None
    gain_db: float | None = None


class Frame(NamedTuple):
    """Even one that cannot give a bearing shows how the radio is tuned."""

    content: Block | str  # Its samples, or why they cannot give a bearing.
    channels: int
    frequency_hz: float | None  # None if the channels do not share one.
    arrived_at: float  # The `time.monotonic` of its header. The rest may take most of a frame's time.
    precision_hz: float = 0.0  # How far the true frequency may be from the stated one.
    gain_db: float | None = None  # Only where the header can be trusted for it.
    follows_loss: bool = False  # The radio has dropped frames, since they were not taken in time.

    @property
    def is_calibrating(self) -> bool:
        return isinstance(self.content, str) and self.content in _WHILE_CALIBRATING

    def is_off(self, frequency_hz: float | None) -> bool:
        if frequency_hz is None or self.frequency_hz is None:
            return False
        return abs(self.frequency_hz - frequency_hz) > self.precision_hz


class KrakenProtocol(Protocol):
    """It outlives its connections, so that the index shows what they missed."""

    port: int  # The usual one for data. Control is always on the next.
    frequencies_hz: tuple[float, float]  # The lowest and highest that may be asked for.
    unnoticed_hz: float  # A retune by no more than this starts no calibration.
    counts: Counter[str]  # Frames that were not passed on, by cause.

    def frames(self, link: Link) -> Generator[Frame, None, None]:
        """Yield each current frame, until a stop, `BadFrame` or an OSError. Close it before the link."""

    def tune(self, control: Link, tuning: Tuning, channels: int) -> None:
        """Ask for a tuning, or raise ValueError or an OSError. It runs beside `frames`, on another thread."""
