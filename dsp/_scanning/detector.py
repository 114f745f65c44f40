"""Which tiles belong to which transmission.

Each step brings a few slots. The known transmissions take their own tiles first. Patches among the rest then
either join one of them, are explained by their neighbours, or start a new one.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.coherence import remove_impulses
from dsp._scanning.candidate import Emission
from dsp._scanning.regions import Patch, Single, differs, grow, seeds

STEP = 8
"""Slots that are taken at a time."""
SETTLED_STEPS = 2
"""After so many more steps, a tile's owner no longer changes."""
HISTORY = 4 * STEP
"""Slots that a new transmission can reach back over."""
MAX_EMISSIONS = 128

_NO_ONES = -1  # The label of skirts and mixtures, which are neither a transmission nor background.
_LOOKAHEAD = 4  # Slots. A seed is judged with what follows it, so that a changeover starts no mixture.
_PASSES = 3  # A pass finds one patch in each bin, and a step seldom holds more than this in turn.
_SKIRT_SCALE = (0.1, 0.5)
"""So many widths and so many bins from its edge, a transmission's skirt is at least 6 dB down.

Beyond that it falls at least as the square of the distance, as hard keying's does.
"""
_SPURS = 1e-5  # Of its density. The blanker and the receiver scatter this much of it over the whole band.
_DB_PER_GUARD, _MOST_GUARD = 7, 3  # In bins. With fewer, narrow FM 12.5 kHz away biased a bearing by 5σ.
_PICKED = 1.6  # A patch was picked for standing out, so its noise may be this much over the usual bound.
# A silence of so many times the transmission's length is no fade: a tag's pulses are apart.
_FADE_LENGTHS = 3


class Detector:
    def __init__(self, bins: int, entries: int, frames: int, longest_fade: int) -> None:
        self._frames, self._longest_fade, self._labels = frames, longest_fade, itertools.count(1)
        self._signatures = np.zeros((HISTORY, bins, entries), np.float32)
        """Of the tiles that nothing has taken."""
        self._powers = np.zeros((HISTORY, bins), np.float32)
        self._owners = np.zeros((HISTORY, bins), np.int64)
        self.memory_bytes = 2 * self._signatures.nbytes
        self.emissions: list[Emission] = []
        self.absorbed: list[Emission] = []
        self.slot = 0
        """The number of the next slot to come."""
        self.missed = 0
        """Patches that were passed over, since `MAX_EMISSIONS` were being followed."""

    def step(self, signatures: Single, powers: Single) -> NDArray[np.int64]:
        """Take `STEP` slots, and return the owners' labels for the step that has now settled."""
        for held, new in ((self._signatures, signatures), (self._powers, powers), (self._owners, 0)):
            for first in range(0, HISTORY - STEP, STEP):
                held[first : first + STEP] = held[first + STEP : first + 2 * STEP]
            held[-STEP:] = new
        self.slot += STEP
        for emission in sorted(self.emissions, key=lambda each: -each.density):
            if self.is_open(emission, self.slot - STEP):
                bins, own = emission.follow(self._signatures[-STEP:], self._powers[-STEP:], self.slot - STEP)
                self._take(np.s_[-STEP:], bins, own, emission.label)
        remove_impulses(self._signatures[-STEP:])
        for _ in range(_PASSES):
            found = 0
            for slots, bins in seeds(
                self._signatures, slice(HISTORY - STEP - _LOOKAHEAD, HISTORY - _LOOKAHEAD)
            ):
                if patch := grow(self._signatures, slots, bins, self._frames):
                    self._place(patch)
                    found += 1
            if not found:
                break
        self._review()
        return self._owners[-(SETTLED_STEPS + 1) * STEP : -SETTLED_STEPS * STEP]

    def is_open(self, emission: Emission, slot: int) -> bool:
        """Whether it could still come back from a fade at this slot."""
        length = emission.end - emission.start
        return slot - emission.end <= min(_FADE_LENGTHS * length, self._longest_fade)

    def clear_bins(self, emission: Emission) -> slice:
        """Its band, less the edges that a neighbour's skirt would bias. Its middle always stays."""
        low, high = emission.band.start, emission.band.stop
        for other in self.emissions:
            is_on = other.end > self.slot - HISTORY
            if other is emission or not is_on or _gap(other.band, emission.band) > _MOST_GUARD:
                continue
            louder_db = 10 * (math.log10(other.density) - math.log10(emission.density))
            guard, middle = min(math.ceil(louder_db / _DB_PER_GUARD), _MOST_GUARD), round(emission.centre)
            if other.centre < middle:
                low = max(low, min(other.band.stop + guard, middle))
            else:
                high = min(high, max(other.band.start - guard, middle + 1))
        return slice(low, high)

    def _take(self, slots: slice, bins: slice, members: NDArray[np.bool_], label: int) -> None:
        self._signatures[slots, bins][members] = 0
        self._owners[slots, bins][members] = label

    def _place(self, patch: Patch) -> None:
        first_slot = self.slot - HISTORY
        new = Emission(
            next(self._labels), self._owners.shape[1], self._frames, first_slot + patch.slots.start
        )
        new.add(patch, self._signatures, self._powers, first_slot)
        label = self._account_for(new, patch.bins)
        if label is None and len(self.emissions) < MAX_EMISSIONS:
            self.emissions.append(new)
            label = new.label
        elif label is None:
            self.missed += 1
            label = _NO_ONES
        self._take(patch.slots, patch.bins, patch.members, label)

    def _review(self) -> None:
        """A skirt or a mixture may have been found before the transmissions that explain it."""
        for young in sorted(
            (each for each in self.emissions if each.id is None), key=lambda each: each.density
        ):
            if young in self.emissions and (label := self._account_for(young, young.band)) is not None:
                self._owners[self._owners == young.label] = label
                self.emissions.remove(young)

    def _account_for(self, new: Emission, bins: slice) -> int | None:
        """The label of the transmission that it is more of, which absorbs it. None if it is really new."""
        others = [
            each
            for each in self.emissions
            if each is not new and self.is_open(each, new.start) and new.end >= each.start - 1
        ]
        touching = [each for each in others if min(_gap(bins, each.band), _gap(new.band, each.band)) <= 1]
        near = touching + [
            each for each in others if each not in touching and _could_be_skirt(new, bins, each)
        ]
        if alike := [each for each in near if self._explains([each], new)]:
            if (best := max(alike, key=new.likeness)) not in touching:
                return _NO_ONES
            # A faint patch may be like two neighbours that are not like each other.
            same = [each for each in alike if each in touching and self._explains([best], each)]
            return self._merge(same, new).label
        # Where two transmissions meet, in frequency or in time, tiles have a signature between theirs.
        present = [each for each in near if new.start <= each.end]
        if any(each in touching for each in present) and new.end - new.start == 1:
            return _NO_ONES
        is_mixture = 0 < len(present) < len(new.signature) / 2 and self._explains(present, new, _PICKED)
        return _NO_ONES if is_mixture else None

    def _explains(self, emissions: list[Emission], new: Emission, doubt: float = 1.0) -> bool:
        templates, total = np.array([each.signature for each in emissions]).T, new.signature
        left = total - templates @ np.maximum(np.linalg.lstsq(templates, total, rcond=1e-3)[0], 0)
        return not differs(
            float(left @ left), float(total @ total), len(left), self._frames, doubt * new.signature_tiles
        )

    def _merge(self, known: list[Emission], new: Emission) -> Emission:
        kept = min(known, key=lambda each: (each.id is None, each.start))
        for other in (new, *(each for each in known if each is not kept)):
            kept.absorb(other)
            if other is not new:
                self._owners[self._owners == other.label] = kept.label
                self.emissions.remove(other)
                self.absorbed.append(other)
        return kept


def _could_be_skirt(new: Emission, bins: slice, known: Emission) -> bool:
    widths, more = _SKIRT_SCALE
    share = max((1 + _gap(bins, known.band) / (widths * known.width + more)) ** -2, _SPURS)
    return new.start <= known.end and new.density < share * known.density


def _gap(first: slice, second: slice) -> int:
    """The bins between two runs of them; 0 or less if they touch."""
    return max(first.start - second.stop, second.start - first.stop)
