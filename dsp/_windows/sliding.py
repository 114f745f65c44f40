"""The two ways to hold a sliding window: its raw snapshots, or binned sums of a fixed size."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import BINS, classify, merge, new_state
from dsp._windows.ring import Ring
from dsp._windows.segments import Segments
from dsp._windows.sub_window import RUN, SAMPLE_ROOM, SubWindow
from dsp._windows.summary import (
    SUB_WINDOWS,
    FixedSums,
    Snapshots,
    Summary,
    as_floats,
    require_enough,
    summarise,
    valid_places,
)

MOST_SEGMENTS = 48  # They hold a turn of 144°. A window grows shorter if it needs more.
SHORT_WINDOW = SUB_WINDOWS * RUN
"""Up to this length the binned form would keep every snapshot as its sample anyway."""


class RawWindow:
    """Exactly the newest `length` snapshots."""

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._ring, self._sensors, self._omega = Ring(length, sensors, np.complex64), sensors, omega
        self.reset()

    def reset(self) -> None:
        self._ring.clear()
        self._state = new_state(self._sensors)

    @staticmethod
    def memory_bytes(sensors: int, length: int) -> int:
        return 8 * sensors * length

    @property
    def filled(self) -> int:
        return self._ring.filled

    def update(self, block: Snapshots) -> int:
        """Fill is stored as zeros, since the window's start may later cut it too short to be recognised."""
        floats, codes = as_floats(block), np.empty(len(block), np.uint16)
        invalid, earlier, _ = classify(floats, self._state, codes)
        if earlier:
            self._ring.zero_newest(earlier)
        self._ring.append((np.where(codes[:, None], floats, 0) if invalid else floats).view(np.complex64))
        return invalid + earlier

    def summary(self) -> Summary:
        return summarise(self._ring.oldest_first(), self._omega)

    def segments(self, labels: NDArray[np.float64]) -> Segments:
        """The runs of snapshots with one label."""
        x = self._ring.oldest_first()
        summary, valid = summarise(x, self._omega), valid_places(x)
        ends = np.array([0, *(np.flatnonzero(np.diff(labels[valid])) + 1), len(valid)])
        spans, sizes = np.column_stack([valid[ends[:-1]], valid[ends[1:] - 1] + 1]), np.diff(ends)
        return Segments(summary, spans, sizes, np.arange(len(sizes)).repeat(sizes))


class BinnedWindow:
    """The newest 7/8 to 8/8 of `length` snapshots, as a ring of sub-windows. `cut` ends one early.

    The oldest is dropped whole. To subtract it from running sums would let one impulse wreck them.
    """

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._sensors, self._length = sensors, length
        self._omega = None if omega == math.inf else omega  # The bins already add up to the unweighted sums.
        self.reset()

    def reset(self) -> None:
        sensors, length, self._state = self._sensors, self._length, new_state(self._sensors)
        self._sizes = itertools.cycle([(length + k) // SUB_WINDOWS for k in range(SUB_WINDOWS)])
        self._counts, self._sums = (
            np.zeros((SUB_WINDOWS, BINS), np.int64),
            np.empty((SUB_WINDOWS, BINS, sensors**2)),
        )
        self._sub_windows: list[SubWindow] = []  # Oldest first. The last is being filled.
        self._spare: list[SubWindow] = []
        self._codes = np.empty(0, np.uint16)
        self._open()

    @staticmethod
    def memory_bytes(sensors: int, length: int) -> int:
        return SUB_WINDOWS * (BINS * 8 * (sensors**2 + 1) + SAMPLE_ROOM * (8 * sensors + 2))

    @property
    def filled(self) -> int:
        return sum(each.seen for each in self._sub_windows)

    def update(self, block: Snapshots) -> int:
        if len(codes := self._codes) != len(block):
            codes = self._codes = np.empty(len(block), np.uint16)
        invalid, earlier, code = classify(as_floats(block), self._state, codes)
        if earlier:
            self._take_back(earlier, block[0], code)
        while len(codes) > (room := self._size - self._sub_windows[-1].seen):
            if room:
                self._sub_windows[-1].add(block[:room], codes[:room], *self._open_bins)
            block, codes = block[room:], codes[room:]
            self._open()
        self._sub_windows[-1].add(block, codes, *self._open_bins)
        return invalid + earlier

    def cut(self) -> None:
        if not self._sub_windows[-1].seen:
            return
        if (more := MOST_SEGMENTS - len(self._counts)) > 0:
            sums = np.empty((MOST_SEGMENTS, *self._sums.shape[1:]))
            sums[np.nonzero(self._counts)] = self._sums[np.nonzero(self._counts)]  # The rest stays untouched.
            self._counts, self._sums = np.pad(self._counts, ((0, more), (0, 0))), sums
        self._open()

    def _open(self) -> None:
        self._size = next(self._sizes)
        while len(self._sub_windows) == len(self._counts) or self.filled + self._size > self._length:
            self._spare.append(old := self._sub_windows.pop(0))
            self._counts[old.slot] = 0
            old.clear()
        new = (
            self._spare.pop()
            if self._spare
            else SubWindow(len(self._sub_windows), self._sensors, self._omega)
        )
        self._sub_windows.append(new)
        self._open_bins = self._counts[new.slot], self._sums[new.slot]

    def _take_back(self, count: int, fill: Snapshots, code: int) -> None:
        """The newest snapshots have proved to be fill."""
        for each in reversed(self._sub_windows):
            if own := min(count, each.seen):
                each.take_back(own, fill, code, self._counts[each.slot], self._sums[each.slot])
            count -= own

    def summary(self) -> Summary:
        places, counts, energies, sums = merge(self._counts, self._sums)
        valid, filled = int(counts.sum()), self.filled
        require_enough(valid, filled - valid)
        used = [each for each in self._sub_windows if each.kept]
        pieces = [each.run() for each in used] + [each.reserve() for each in used]
        floats, codes = map(np.concatenate, zip(*pieces, strict=True))
        fixed = [own for each in used if (own := each.fixed_sums())]
        return Summary(
            snapshots=valid,
            invalid=filled - valid,
            counts=counts,
            energies=energies,
            sums=sums,
            places=places,
            sample=floats.view(np.complex64),
            floats=floats,
            codes=codes,
            ordered=sum(each.run_length for each in used),
            fixed=FixedSums.total(fixed) if fixed else None,
            sub_windows=(self._counts, self._sums),
            order=[each.slot for each in used],
        )

    def segments(self) -> Segments:
        """The sub-windows that have snapshots."""
        ends = np.cumsum([0, *(each.seen for each in self._sub_windows)])
        spans = np.array([ends[k : k + 2] for k, each in enumerate(self._sub_windows) if each.kept])
        used, summary = [each for each in self._sub_windows if each.kept], self.summary()
        sampled = [each.run_length for each in used] + [each.kept - each.run_length for each in used]
        owners = np.tile(np.arange(len(used)), 2).repeat(sampled)
        return Segments(
            summary, spans, summary.sub_window_sizes, owners, [each.fixed_sums() for each in used]
        )
