"""What the detector follows through time and frequency. It is a transmission once it has a direction."""

import math

import numpy as np

from dsp._scanning.coherence import Flags, Floats, is_another_source, match, squared_lengths
from dsp._scanning.regions import Region

_OCCUPIED = 0.99  # The share of the power within the bandwidth, as the ITU defines it.
_CLEAR_BIN = 4.0  # Standard deviations that count a bin into the band. Halved, bands grow into neighbours.
_MARGIN_BINS = 2  # Watched to each side of its band. Halved, the error under hard keying grows by 20%.
_CLEAR_TILE = 2.0  # Standard deviations, there. Doubled, hard keying's interval is four times as wide.
_FORGETTING = 0.8  # Of the template, at each step. At 0.9, a source that moves is split in two.
_SETS_TIMES = 1e-3  # Of its density. The edges of a fainter region are set by noise.
_FADE_LENGTHS = 3  # Times its length so far. Doubled, a tag's pulses run together.

# Page's test, in log-likelihood. Noise alone gets so far about once in ten thousand fades.
_HEARD = 9.0
_MOST_FROM_ONE_SLOT = 5.4  # One slot carries it on, but a return takes two, as a key click is only one.
_MOST_EXPECTED = 6.0  # Standard deviations a slot. Doubled, a transmission that fades is split.
_DEEPEST_FADE = 0.2  # Of its usual score. Doubled, likewise.

_NO_POWER = 1e-300  # Stands for 0 where a power is divided by, or its logarithm taken.


class Detection:
    """Times are slot numbers, and `end` is one past the last slot in which it was heard."""

    def __init__(
        self, label: int, region: Region, coherences: Floats, powers: Floats, first_slot: int
    ) -> None:
        """`region` lies in the tiles with these coherences and powers, which begin at `first_slot`."""
        box, bins = region.box, powers.shape[1]
        self.label = label
        self.start, self.end = first_slot + box.slots.start, first_slot + box.slots.stop
        self.id: int | None = None
        """Its transmission's. It gets one, and is confirmed, once the estimator finds a source in it."""
        self.template = region.coherence
        """The sum of its tiles' coherences, with less weight on the older ones."""
        self.template_tiles = float(region.members.sum())
        """How many tiles' noise the template holds."""
        self.band = slice(0, 0)
        """The bins that it occupies."""
        self.centre = 0.0
        """The mean bin of its power."""
        self.density = _NO_POWER
        """Its power in one tile of its strongest bin."""
        self._tile_counts, self._score_sums, self._power_sums = np.zeros((3, bins))
        self._log_likelihood = 0.0
        scores, _ = match(coherences[box], self.template)
        self._add_tiles(box.bins, scores, powers[box], region.members)

    @property
    def width(self) -> int:
        return self.band.stop - self.band.start

    def is_beside(self, other: "Detection") -> bool:
        """Whether the other's band reaches into the bins that it watches."""
        return (
            other.band.start < self.band.stop + _MARGIN_BINS
            and self.band.start - _MARGIN_BINS < other.band.stop
        )

    def could_resume(self, slot: int, longest_fade: int) -> bool:
        """Whether a silence up to this slot could be only a fade."""
        return slot - self.end <= min(_FADE_LENGTHS * (self.end - self.start), longest_fade)

    def has_been_heard_in(self, bins: slice) -> bool:
        """Whether most of these bins have held its tiles, as those of its sidebands have."""
        return bool((self._tile_counts[bins] > 0).mean() > 0.5)

    def absorb(self, other: "Detection") -> None:
        self.template = self.template + other.template
        self.template_tiles += other.template_tiles
        if other.density > _SETS_TIMES * self.density:
            self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self._tile_counts += other._tile_counts
        self._score_sums += other._score_sums
        self._power_sums += other._power_sums
        self._find_band()

    def follow(
        self, coherences: Floats, powers: Floats, first_slot: int, rivals: list["Detection"]
    ) -> tuple[slice, Flags]:
        """Look for it in some new slots. Returns the bins looked at, and which of their tiles it takes."""
        bins = slice(max(self.band.start - _MARGIN_BINS, 0), self.band.stop + _MARGIN_BINS)
        inner = slice(self.band.start - bins.start, self.band.stop - bins.start)
        tiles = coherences[:, bins]
        scores, is_other = match(tiles, self.template)
        # A tile may pass for either of two faint neighbours, and still be plainly more like one.
        for rival in rivals:
            shared = slice(*(max(each - bins.start, 0) for each in (rival.band.start, rival.band.stop)))
            is_other[:, shared] |= match(tiles[:, shared], rival.template)[0] > scores[:, shared]
        members = ~is_other & (scores != 0)  # A tile that is already taken is zero.

        # Together, a slot's tiles may show another source where none does alone.
        counts = np.maximum(members[:, inner].sum(axis=1), 1)
        slot_sums = (members[:, None, inner].astype(np.float32) @ tiles[:, inner])[:, 0]
        slot_scores = (scores * members)[:, inner].sum(axis=1)
        explained, total = np.maximum(slot_scores, 0) ** 2, squared_lengths(slot_sums)
        is_alike = ~is_another_source(explained, total, len(self.template), counts)

        is_heard = self._listen(is_alike * slot_scores / np.sqrt(counts), first_slot) & is_alike
        members &= is_heard[:, None]
        if members.any():
            self.template = np.float32(_FORGETTING) * self.template + slot_sums[is_heard].sum(axis=0)
            self.template_tiles = _FORGETTING**2 * self.template_tiles + float(members[:, inner].sum())
            self._add_tiles(bins, scores, powers[:, bins], members)

        # Outside its band it takes only what is clearly its own, and leaves the rest for a faint neighbour.
        is_clear = scores > _CLEAR_TILE
        is_clear[:, inner] = True
        return bins, members & is_clear

    def _listen(self, scores: Floats, first_slot: int) -> Flags:
        """In which slots it is on, by Page's test on their scores in standard deviations. This moves `end`.

        The log-likelihood ratio of on to off adds up over the slots, and starts again whenever it falls to 0.
        """
        usual = self._score_sums[self.band].sum() / self._tile_counts[self.band].sum() * math.sqrt(self.width)
        expected = max(min(usual, _MOST_EXPECTED), _DEEPEST_FADE * usual, 1.0)
        is_heard, since = np.zeros(len(scores), bool), 0
        for slot, score in enumerate(scores.tolist()):
            self._log_likelihood += min(expected * (score - expected / 2), _MOST_FROM_ONE_SLOT)
            if self._log_likelihood <= 0:
                self._log_likelihood, since = 0.0, slot + 1
            elif self._log_likelihood > _HEARD:
                is_heard[since : slot + 1] = True
                self._log_likelihood, self.end = _HEARD / 2, first_slot + slot + 1
        return is_heard

    def _add_tiles(self, bins: slice, scores: Floats, powers: Floats, members: Flags) -> None:
        own = scores * members
        self._tile_counts[bins] += members.sum(axis=0)
        self._score_sums[bins] += own.sum(axis=0)
        self._power_sums[bins] += (own * powers).sum(axis=0)  # A score is the source's share of the power.
        self._find_band()

    def _find_band(self) -> None:
        seen = self._tile_counts.nonzero()[0]
        scores = self._score_sums[seen] / np.sqrt(self._tile_counts[seen])
        power = np.maximum(self._power_sums[seen], _NO_POWER) * (scores >= min(_CLEAR_BIN, scores.max()))
        shares = power.cumsum() / power.sum()
        low, high = seen[shares.searchsorted([(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2])]
        self.band = slice(int(low), int(high) + 1)
        power = np.maximum(self._power_sums[self.band], _NO_POWER)
        self.centre = float(power @ np.arange(low, high + 1) / power.sum())
        self.density = max(float((power / np.maximum(self._tile_counts[self.band], 1)).max()), _NO_POWER)
