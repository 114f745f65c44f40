"""What every file format is opened as."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from service.block import Block
from service.wire import MAX_SENSORS, MIN_SENSORS


class Layout(StrEnum):
    """What each row of a stored matrix is."""

    SNAPSHOT = "snapshot"
    CHANNEL = "channel"


@dataclass(frozen=True)
class Recording:
    snapshots: int
    sensors: int
    read: Callable[[int, int], np.ndarray]  # (start, count) to complex (count, sensors).
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    def __post_init__(self) -> None:
        if self.snapshots == 0 or self.sensors == 0:
            raise ValueError("it holds no samples")
        if not MIN_SENSORS <= self.sensors <= MAX_SENSORS:
            raise ValueError(
                f"it has {self.sensors} sensors, outside the limit of {MIN_SENSORS} to {MAX_SENSORS}"
            )

    def blocks(self, stream: str, size: int, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Yield snapshots `start` to `stop` in blocks of at most `size`."""
        stop = self.snapshots if stop is None else stop
        for index in range(start, stop, size):
            samples = self.read(index, min(size, stop - index))
            yield Block(stream, samples, index, None, self.sample_rate_hz, self.frequency_hz)


def infer_layout(rows: int, columns: int) -> Layout:
    """Take the shorter axis for the sensors: no estimate works with fewer snapshots than sensors."""
    if rows == columns and MIN_SENSORS <= rows <= MAX_SENSORS:
        raise ValueError(
            f"a {rows} by {columns} matrix could lie either way: set --layout snapshot or channel"
        )
    return Layout.SNAPSHOT if rows >= columns else Layout.CHANNEL
