"""One sub-window of a long window: its binned sums, and a sample of its snapshots."""

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import BINS, accumulate
from dsp._kernels.fill import SHORTEST_FILL
from dsp._windows.summary import FixedSums, Snapshots, as_floats, packed

RUN = 1024  # Eight such runs give the MSE to a few percent.
_RESERVE_PER_BIN = 16  # Eight such reserves give one bin's share of the MSE to about 15%.
SAMPLE_ROOM = RUN + BINS * _RESERVE_PER_BIN


class SubWindow:
    """The sample is a run of its first snapshots, for their correlation, and then the first few of every bin,
    so that rare strong or weak snapshots are never missed.
    """

    def __init__(self, slot: int, sensors: int, omega: float | None) -> None:
        """`slot` is its row in the window's arrays of counts and sums."""
        self.slot, self._omega = slot, omega
        self._sample = np.empty((SAMPLE_ROOM, 2 * sensors), np.float32)
        self._codes = np.empty(SAMPLE_ROOM, np.uint16)
        self.clear()

    def clear(self) -> None:
        self.seen = self.run_length = 0
        self._keep(0)
        self._fixed: FixedSums | None = None
        self._unsummed: Snapshots = self._sample[:0].view(np.complex64)

    def add(
        self,
        block: Snapshots,
        codes: NDArray[np.uint16],
        counts: NDArray[np.int64],
        sums: NDArray[np.float64],
    ) -> None:
        """Take snapshots, with their bins' codes, into the sub-window's own `counts` and `sums`."""
        if self.seen < RUN < self.seen + len(codes):
            first = RUN - self.seen
            self.add(block[:first], codes[:first], counts, sums)
            block, codes = block[first:], codes[first:]
        floats, in_run = as_floats(block), self.seen < RUN
        added = accumulate(floats, codes, counts, sums, 0 if in_run else _RESERVE_PER_BIN, *self._room)
        if in_run:
            valid = slice(None) if codes.all() else codes > 0
            added = len(codes[valid])
            self._room[0][:added], self._room[1][:added] = floats[valid], codes[valid]
            self.run_length += added
        if added:
            self._keep(self.kept + added)
        self.seen += len(codes)
        if self._omega is not None:
            # These sums cannot be undone, so the snapshots that may yet prove to be fill wait.
            waiting = np.concatenate([self._unsummed, block[codes > 0]])
            self._unsummed = waiting[:-SHORTEST_FILL]
            self._fixed, self._unsummed = self.fixed_sums(), waiting[-SHORTEST_FILL:].copy()

    def take_back(
        self, count: int, fill: Snapshots, code: int, counts: NDArray[np.int64], sums: NDArray[np.float64]
    ) -> None:
        """Undo the adding of the last `count` snapshots, which were all `fill`.

        They are as strong as the rest of their bin, so to subtract them costs no precision.
        """
        after_run = min(count, max(self.seen - RUN, 0))
        reserved = min(max(_RESERVE_PER_BIN - (counts.item(code) - after_run), 0), after_run)
        self.run_length -= count - after_run
        self._keep(self.kept - (count - after_run) - reserved)
        counts[code] -= count
        exact = fill.astype(np.complex128)
        sums[code] -= count * packed(np.outer(exact, exact.conj()))
        self._unsummed = self._unsummed[: max(len(self._unsummed) - count, 0)]

    def run(self) -> tuple[NDArray[np.float32], NDArray[np.uint16]]:
        """Those snapshots of the sample, and their codes."""
        return self._sample[: self.run_length], self._codes[: self.run_length]

    def reserve(self) -> tuple[NDArray[np.float32], NDArray[np.uint16]]:
        """The rest of the sample."""
        return self._sample[self.run_length : self.kept], self._codes[self.run_length : self.kept]

    def fixed_sums(self) -> FixedSums | None:
        if self._omega is None or not len(self._unsummed):
            return self._fixed
        latest = FixedSums.of(self._unsummed, self._omega)
        return latest if self._fixed is None else FixedSums.total([self._fixed, latest])

    def _keep(self, kept: int) -> None:
        self.kept, self._room = kept, (self._sample[kept:], self._codes[kept:])
