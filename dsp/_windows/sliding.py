"""The two ways to hold a sliding window: its raw snapshots, or binned sums of a fixed size."""

import itertools

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import BINS, classify, merge, new_state
from dsp._windows.legs import BinnedLegs, RawLegs
from dsp._windows.part import RUN, SAMPLE_ROOM, Part
from dsp._windows.ring import Ring
from dsp._windows.summary import (
    PARTS,
    FixedSums,
    Snapshots,
    Summary,
    as_floats,
    require_enough,
    summarise,
    valid_places,
)

MOST_LEGS = 48  # Parts of a window that is cut. It grows shorter if it needs more.
SHORT_WINDOW = PARTS * RUN
"""Up to this length the binned form would keep every snapshot as its sample anyway."""


class RawWindow:
    """Exactly the newest `length` snapshots."""

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._ring, self._omega, self._state = Ring(length, sensors, np.complex64), omega, new_state(sensors)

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

    def legs(self, labels: NDArray[np.float64]) -> tuple[RawLegs, NDArray[np.intp]]:
        """The runs of snapshots with one label, and the span of each, counted from the oldest snapshot."""
        x = self._ring.oldest_first()
        summary, valid = summarise(x, self._omega), valid_places(x)
        ends = [0, *(np.flatnonzero(np.diff(labels[valid])) + 1).tolist(), len(valid)]
        slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        return RawLegs(summary, slices), np.array(
            [(valid[leg.start], valid[leg.stop - 1] + 1) for leg in slices]
        )


class BinnedWindow:
    """The newest 7/8 to 8/8 of `length` snapshots, as a ring of parts. `cut` ends a part early.

    The oldest part is dropped whole. To subtract it from running sums would let one impulse wreck them.
    """

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._sensors, self._length, self._omega, self._state = sensors, length, omega, new_state(sensors)
        self._sizes = itertools.cycle([(length + part) // PARTS for part in range(PARTS)])
        self._counts, self._sums = np.zeros((PARTS, BINS), np.int64), np.empty((PARTS, BINS, sensors**2))
        self._parts: list[Part] = []  # Oldest first. The last is being filled.
        self._spare: list[Part] = []
        self._codes = np.empty(0, np.uint16)
        self._open()

    @staticmethod
    def memory_bytes(sensors: int, length: int) -> int:
        return PARTS * (BINS * 8 * (sensors**2 + 1) + SAMPLE_ROOM * (8 * sensors + 2))

    @property
    def filled(self) -> int:
        return sum(part.seen for part in self._parts)

    def update(self, block: Snapshots) -> int:
        if len(codes := self._codes) != len(block):
            codes = self._codes = np.empty(len(block), np.uint16)
        invalid, earlier, code = classify(as_floats(block), self._state, codes)
        if earlier:
            self._take_back(earlier, block[0], code)
        while len(codes) > (room := self._size - self._parts[-1].seen):
            if room:
                self._parts[-1].add(block[:room], codes[:room], *self._open_bins)
            block, codes = block[room:], codes[room:]
            self._open()
        self._parts[-1].add(block, codes, *self._open_bins)
        return invalid + earlier

    def cut(self) -> None:
        if not self._parts[-1].seen:
            return
        if (more := MOST_LEGS - len(self._counts)) > 0:
            sums = np.empty((MOST_LEGS, *self._sums.shape[1:]))
            sums[np.nonzero(self._counts)] = self._sums[np.nonzero(self._counts)]  # The rest stays untouched.
            self._counts, self._sums = np.pad(self._counts, ((0, more), (0, 0))), sums
        self._open()

    def _open(self) -> None:
        self._size = next(self._sizes)
        while len(self._parts) == len(self._counts) or self.filled + self._size > self._length:
            self._spare.append(old := self._parts.pop(0))
            self._counts[old.slot] = 0
            old.clear()
        part = self._spare.pop() if self._spare else Part(len(self._parts), self._sensors, self._omega)
        self._parts.append(part)
        self._open_bins = self._counts[part.slot], self._sums[part.slot]

    def _take_back(self, count: int, fill: Snapshots, code: int) -> None:
        """The newest snapshots have proved to be fill."""
        for part in reversed(self._parts):
            if own := min(count, part.seen):
                part.take_back(own, fill, code, self._counts[part.slot], self._sums[part.slot])
            count -= own

    def summary(self) -> Summary:
        places, counts, energies, sums = merge(self._counts, self._sums)
        valid, filled = int(counts.sum()), self.filled
        require_enough(valid, filled - valid)
        parts = [part for part in self._parts if part.kept]
        pieces = [part.run() for part in parts] + [part.reserve() for part in parts]
        floats, codes = map(np.concatenate, zip(*pieces, strict=True))
        fixed = [own for part in parts if (own := part.fixed_sums())]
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
            ordered=sum(part.run_length for part in parts),
            fixed=FixedSums.total(fixed) if fixed else None,
            parts=(self._counts, self._sums),
            order=[part.slot for part in parts],
        )

    def legs(self) -> tuple[BinnedLegs, NDArray[np.intp]]:
        """The parts, and the span of each, counted from the oldest snapshot."""
        ends = np.cumsum([0, *(part.seen for part in self._parts)])
        spans = np.array([ends[k : k + 2] for k, part in enumerate(self._parts) if part.kept])
        parts = [part for part in self._parts if part.kept]
        sizes = [part.run_length for part in parts] + [part.kept - part.run_length for part in parts]
        owners = np.tile(np.arange(len(parts)), 2).repeat(sizes)
        return BinnedLegs(self.summary(), owners, [part.fixed_sums() for part in parts]), spans
