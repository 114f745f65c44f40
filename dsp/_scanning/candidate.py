"""One transmission while it is being followed: where it lies, what it looks like, and its cells."""

import numpy as np
from numpy.typing import NDArray

from dsp._results.analysis import Analysis
from dsp._scanning.regions import Patch, Single, differs, match, squares
from dsp._turning.window import CompassWindow

_OCCUPIED = 0.99  # The share of the power within the bandwidth, as the ITU defines it.
_CLEAR = 4.0  # Standard deviations that a bin needs to count towards the bandwidth.
_MARGIN = 2  # Bins to each side of it that are watched for the transmission to spread into.
_HEARD = 9.0  # In log-likelihood: noise alone gets so far about once in ten thousand fades.
_MOST_EXPECTED = 6.0  # Standard deviations a slot. Expecting more would lose a strong signal in a fade.
_DEEPEST = 0.2  # Of its usual score. A wide band adds up the little that the blanker leaves of impulses.
_ONE_SLOT = 0.6  # Of `_HEARD`. One slot carries it on, but a return takes two, as a key click is only one.
_SETS_TIMES = 1e-3  # Of its density. The edges of a fainter patch are set by noise.
_FORGETTING = 0.8  # Of the signature, at each step, so that it follows a source that moves.


class Emission:
    """Times are slot numbers. `end` is one past the last slot in which it was heard."""

    def __init__(self, label: int, bins: int, frames: int, start: int) -> None:
        self.label, self.start, self.end = label, start, start
        self.signature: Single = np.zeros(1, np.float32)
        self.signature_tiles = 0.0
        """How many tiles' noise the signature holds."""
        self.band = slice(0, 0)
        self.centre = 0.0
        """The mean bin of its power."""
        self.density = 1e-300
        """Its power in one tile of its strongest bin."""
        self.power = np.zeros(bins)
        """Its own, summed over time, in each bin."""
        self._along, self._tiles, self._frames, self._evidence = np.zeros(bins), np.zeros(bins), frames, 0.0
        self.id: int | None = None
        """It gets one when the estimator finds a source in its cells."""
        self.window: CompassWindow | None = None
        self.analysis: Analysis | None = None
        self.has_news = self.was_shown = False

    def add(self, patch: Patch, signatures: Single, powers: Single, first_slot: int) -> None:
        self.signature, self.signature_tiles = patch.total, float(patch.members.sum())
        along = match(signatures[patch.slots, patch.bins], self.signature, self._frames)[0]
        self._count(patch.bins, along, powers[patch.slots, patch.bins], patch.members)
        self.start = min(self.start, first_slot + patch.slots.start)
        self.end = max(self.end, first_slot + patch.slots.stop)

    def absorb(self, other: "Emission") -> None:
        self.signature = self.signature + other.signature
        self.signature_tiles += other.signature_tiles
        if other.density > _SETS_TIMES * self.density:
            self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.power, self._along, self._tiles = (
            self.power + other.power,
            self._along + other._along,
            self._tiles + other._tiles,
        )
        self._find_band()

    def likeness(self, other: "Emission") -> float:
        return float(self.signature @ other.signature / np.linalg.norm(other.signature))

    def follow(self, signatures: Single, powers: Single, first_slot: int) -> tuple[slice, NDArray[np.bool_]]:
        """Look for it in some new slots. Returns the bins looked at, and which tiles are its own."""
        bins = slice(max(self.band.start - _MARGIN, 0), self.band.stop + _MARGIN)
        box, inner = signatures[:, bins], slice(self.band.start - bins.start, self.band.stop - bins.start)
        along, is_other = match(box, self.signature, self._frames)
        members = ~is_other & (along != 0)
        counts = members[:, inner].sum(axis=1)
        sums = (members[:, None, inner].astype(np.float32) @ box[:, inner])[:, 0]
        found, whole = (along * members)[:, inner].sum(axis=1), squares(sums)
        lefts = (whole - np.maximum(found, 0) ** 2).tolist()
        slots = zip(lefts, whole.tolist(), counts.tolist(), strict=True)
        is_other = np.array(
            [differs(left, size, sums.shape[1], self._frames, tiles) for left, size, tiles in slots]
        )
        usual = self._along[self.band].sum() / self._tiles[self.band].sum() * self.width**0.5
        expected = max(min(usual, _MOST_EXPECTED), _DEEPEST * usual, 1.0)
        scores = np.where(is_other, 0, found / np.sqrt(np.maximum(counts, 1)))
        is_heard = np.zeros(len(box), bool)
        since = 0
        # Page's test: evidence adds up over the slots, and starts again whenever it falls to nothing.
        for slot, score in enumerate(scores.tolist()):
            self._evidence += min(expected * (score - expected / 2), _ONE_SLOT * _HEARD)
            if self._evidence <= 0:
                self._evidence, since = 0.0, slot + 1
            elif self._evidence > _HEARD:
                self._evidence, is_heard[since : slot + 1], self.end = _HEARD / 2, True, first_slot + slot + 1
        members &= (is_heard & ~is_other)[:, None]
        if members.any():
            self.signature = np.float32(_FORGETTING) * self.signature + sums[is_heard & ~is_other].sum(axis=0)
            self.signature_tiles = _FORGETTING**2 * self.signature_tiles + float(members[:, inner].sum())
            self._count(bins, along, powers[:, bins], members)
        # Beside its band it takes only what is clearly its own, and leaves the rest for a faint neighbour.
        is_sure = along > _CLEAR / 2
        is_sure[:, inner] = True
        return bins, members & is_sure

    def _count(self, bins: slice, along: Single, powers: Single, members: NDArray[np.bool_]) -> None:
        own = along * members
        self.power[bins] += (own * powers).sum(axis=0)
        self._along[bins] += own.sum(axis=0)
        self._tiles[bins] += members.sum(axis=0)
        self._find_band()

    def _find_band(self) -> None:
        seen = self._tiles.nonzero()[0]
        clearness = self._along[seen] / np.sqrt(self._tiles[seen])
        power = np.maximum(self.power[seen], 1e-300) * (clearness >= min(_CLEAR, clearness.max()))
        shares = power.cumsum() / power.sum()
        low, high = seen[shares.searchsorted([(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2])]
        self.band = band = slice(int(low), int(high) + 1)
        power = np.maximum(self.power[band], 1e-300)
        self.centre = float(power @ np.arange(low, high + 1) / power.sum())
        self.density = max(float((power / np.maximum(self._tiles[band], 1)).max()), 1e-300)

    @property
    def width(self) -> int:
        return self.band.stop - self.band.start
