"""Which of an input's channels have clipped, and when."""

from collections import deque
from typing import Any

import numpy as np

import dsp
from service.block import Block

# To look at every sample would slow the input. So the newest snapshots are inspected when a measurement
# is made, and at the end of each period.
_INSPECTED_SNAPSHOTS = 1024
_PERIOD_SNAPSHOTS = 2**18
LARGEST_KEPT_BYTES = 2**20  # Of a larger block only a copy of its end is kept.


class ClippingWatch:
    def __init__(self) -> None:
        self.seen = 0
        """Snapshots so far."""
        self._clipped_at: dict[int, int] = {}
        self._newest: deque[np.ndarray] = deque()  # The fewest blocks that hold the snapshots to inspect.
        self._kept = 0
        self._shared: dict[Any, Any] | None = None  # Among the streams that took the last block.

    def take(self, block: Block) -> None:
        rest, self._shared = block.samples, block.shared
        while len(rest) >= (due := _PERIOD_SNAPSHOTS - self.seen % _PERIOD_SNAPSHOTS):
            self._keep(rest[:due])
            rest = rest[due:]
            self._inspect(len(rest))
        if len(rest):
            self._keep(rest)
        for channel in block.clipped:
            self._clipped_at[channel] = self.seen

    def clipped_within(self, snapshots: int) -> set[int]:
        """Return the channels that have clipped in so many of the newest snapshots."""
        if self._newest:
            self._inspect(0)
        return {channel for channel, at in self._clipped_at.items() if at > self.seen - snapshots}

    def _keep(self, samples: np.ndarray) -> None:
        self.seen += len(samples)
        if samples.nbytes > LARGEST_KEPT_BYTES:
            samples = samples[-_INSPECTED_SNAPSHOTS:].copy()
        self._newest.append(samples)
        self._kept += len(samples)
        while self._kept - len(self._newest[0]) >= _INSPECTED_SNAPSHOTS:
            self._kept -= len(self._newest.popleft())

    def _inspect(self, before_end: int) -> None:
        """The kept snapshots end so far before the last block does."""
        ends = [each[-_INSPECTED_SNAPSHOTS:] for each in self._newest]
        newest = np.concatenate(ends)[-_INSPECTED_SNAPSHOTS:]
        self._newest, self._kept = deque([newest]), len(newest)
        shared, key = {} if self._shared is None else self._shared, ("clipping", before_end, len(newest))
        if key not in shared:
            shared[key] = dsp.clipped_channels(newest)
        for channel in shared[key]:
            self._clipped_at[channel] = self.seen
