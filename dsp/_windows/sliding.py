"""The two ways to hold a sliding window: its raw snapshots, or binned sums of a fixed size."""

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import BINS, accumulate, classify, merge
from dsp._windows.summary import (
    PARTS,
    FixedSums,
    Snapshots,
    Summary,
    as_floats,
    new_state,
    require_enough,
    summarise,
)

_RUN = 1024  # Eight such runs give the MSE to a few percent.
_RESERVE_PER_BIN = 16  # Eight such reserves give one bin's share of the MSE to about 15%.
SHORT_WINDOW = PARTS * _RUN
"""Up to this length the binned form would keep every snapshot as its sample anyway."""


class RawWindow:
    """Exactly the newest `length` snapshots."""

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._ring = np.empty((length, sensors), np.complex64)
        self._omega, self._next, self.filled = omega, 0, 0
        self._state = new_state(sensors)

    @staticmethod
    def memory_bytes(sensors: int, length: int) -> int:
        return 8 * sensors * length

    def update(self, block: Snapshots) -> int:
        floats, length = as_floats(block), len(self._ring)
        newest = floats[-length:].view(np.complex64)
        fitting = min(len(newest), length - self._next)
        self._ring[self._next : self._next + fitting] = newest[:fitting]
        if fitting < len(newest):
            self._ring[: len(newest) - fitting] = newest[fitting:]
        self._next = (self._next + len(newest)) % length
        self.filled = min(self.filled + len(newest), length)
        return classify(floats, self._state, np.empty(len(floats), np.uint16))

    def summary(self) -> Summary:
        oldest_first = np.concatenate([self._ring[self._next : self.filled], self._ring[: self._next]])
        return summarise(oldest_first, self._omega)


class BinnedWindow:
    """The newest 7/8 to 8/8 of `length` snapshots, as a ring of parts.

    The oldest part is dropped whole. Nothing is ever subtracted, since one impulse would wreck the sums.
    Each part keeps a sample: a run of its first snapshots, for their correlation, and the first few of
    every bin after that, so that rare strong or weak snapshots are never missed.
    """

    def __init__(self, sensors: int, length: int, omega: float | None) -> None:
        self._omega, self._state = omega, new_state(sensors)
        self._sizes = [(length + part) // PARTS for part in range(PARTS)]
        self._counts = np.zeros((PARTS, BINS), np.int64)
        self._sums = np.empty((PARTS, BINS, sensors**2))
        self._sample = np.empty((PARTS, _RUN + BINS * _RESERVE_PER_BIN, 2 * sensors), np.float32)
        self._codes = np.empty(self._sample.shape[:2], np.uint16)
        self._seen, self._run_lengths, self._kept = [0] * PARTS, [0] * PARTS, [0] * PARTS
        self._fixed: list[FixedSums | None] = [None] * PARTS
        self._open(0)

    @staticmethod
    def memory_bytes(sensors: int, length: int) -> int:
        part = BINS * 8 * (sensors**2 + 1) + (_RUN + BINS * _RESERVE_PER_BIN) * (8 * sensors + 2)
        return PARTS * part

    @property
    def filled(self) -> int:
        return sum(self._seen)

    def update(self, block: Snapshots) -> int:
        floats = as_floats(block)
        codes = np.empty(len(floats), np.uint16)
        invalid = classify(floats, self._state, codes)
        start, count = 0, len(block)
        while start < count:
            if self._seen[self._part] == self._sizes[self._part]:
                self._open((self._part + 1) % PARTS)
            seen, size = self._seen[self._part], self._sizes[self._part]
            stop = start + (min(_RUN, size) if seen < _RUN else size) - seen
            if start == 0 and stop >= count:
                self._add(floats, codes)
            else:
                self._add(floats[start:stop], codes[start:stop])
            if self._omega is not None:
                self._add_fixed(block[start:stop][codes[start:stop] > 0], self._omega)
            start = stop
        return invalid

    def _open(self, part: int) -> None:
        self._part = part
        self._counts[part] = self._seen[part] = self._run_lengths[part] = self._kept[part] = 0
        self._fixed[part] = None
        self._open_arrays = self._counts[part], self._sums[part], self._sample[part], self._codes[part]

    def _add(self, floats: NDArray[np.float32], codes: NDArray[np.uint16]) -> None:
        part, (counts, sums, sample, sample_codes) = self._part, self._open_arrays
        kept, in_run = self._kept[part], self._seen[part] < _RUN
        keep = 0 if in_run else _RESERVE_PER_BIN
        added = accumulate(floats, codes, counts, sums, keep, sample[kept:], sample_codes[kept:])
        if in_run:
            valid = slice(None) if np.count_nonzero(codes) == len(codes) else codes > 0
            added = len(codes[valid])
            sample[kept : kept + added] = floats[valid]
            sample_codes[kept : kept + added] = codes[valid]
            self._run_lengths[part] = kept + added
        self._kept[part] += added
        self._seen[part] += len(codes)

    def _add_fixed(self, valid: Snapshots, omega: float) -> None:
        if len(valid):
            new, old = FixedSums.of(valid, omega), self._fixed[self._part]
            self._fixed[self._part] = new if old is None else FixedSums.total([old, new])

    def summary(self) -> Summary:
        places, counts, energies, sums = merge(self._counts, self._sums)
        valid = int(counts.sum())
        require_enough(valid, self.filled - valid)
        oldest_first = [(self._part + 1 + age) % PARTS for age in range(PARTS)]
        pieces = [(part, slice(self._run_lengths[part])) for part in oldest_first]
        pieces += [(part, slice(self._run_lengths[part], self._kept[part])) for part in oldest_first]
        floats = np.concatenate([self._sample[piece] for piece in pieces])
        fixed = [part for part in self._fixed if part]
        return Summary(
            snapshots=valid,
            invalid=self.filled - valid,
            counts=counts,
            energies=energies,
            sums=sums,
            places=places,
            sample=floats.view(np.complex64),
            floats=floats,
            codes=np.concatenate([self._codes[piece] for piece in pieces]),
            ordered=sum(self._run_lengths),
            fixed=FixedSums.total(fixed) if fixed else None,
            parts=(self._counts, self._sums),
            oldest_part=oldest_first[0],
        )
