"""Which tiles belong to which detection.

In each step, the known detections take their own tiles first. Each region among the rest then joins one of
them, or is dropped as a skirt or a mixture of its neighbours, or starts a new one.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.coherence import subtract_shared
from dsp._scanning.coherence import Flags, Floats
from dsp._scanning.detection import Detection
from dsp._scanning.grid import HISTORY_SLOTS, STEP_SLOTS, UNSETTLED_STEPS
from dsp._scanning.neighbours import (
    are_keyed_together,
    clear_bins,
    could_be_skirt,
    explain,
    is_mixture,
    likeness,
    touches,
)
from dsp._scanning.regions import Box, Region, grow, seeds

MAX_DETECTIONS = 128  # A stated limit, which bounds the time and the memory.
NOISE, DROPPED = 0, -1  # The owners of tiles that are no detection's. Those of the rest are its label.

_LOOKAHEAD_SLOTS = 4  # A seed is judged with what follows it. Doubled, quick turns are merged.
_PASSES = 3  # Each finds one region in a bin, and a step holds up to three in turn.
_QUIET = 2.5  # Times a noise tile's mean square. Halved, impulses stay, and take a faint source's angle.


class Detector:
    def __init__(self, bins: int, entries: int, longest_fade: int) -> None:
        """`entries` is the length of a coherence, and `longest_fade` is in slots."""
        self._longest_fade, self._labels = longest_fade, itertools.count(1)
        self._coherences = np.zeros((HISTORY_SLOTS, bins, entries), np.float32)
        """Zero for the tiles that have been taken."""
        self._powers = np.zeros((HISTORY_SLOTS, bins), np.float32)
        self._owners = np.full((HISTORY_SLOTS, bins), NOISE)
        self.memory_bytes = 2 * self._coherences.nbytes
        self.detections: list[Detection] = []
        self.slot = 0
        """The number of the next slot to come."""
        self.missed = 0
        """Regions that were passed over, since `MAX_DETECTIONS` were being followed."""

    def step(self, coherences: Floats, powers: Floats) -> NDArray[np.int64]:
        """Take a step's tiles, and return the owners of those in the step that has now settled."""
        for held, new in ((self._coherences, coherences), (self._powers, powers), (self._owners, NOISE)):
            for first in range(0, HISTORY_SLOTS - STEP_SLOTS, STEP_SLOTS):  # One move would need a copy.
                held[first : first + STEP_SLOTS] = held[first + STEP_SLOTS : first + 2 * STEP_SLOTS]
            held[-STEP_SLOTS:] = new
        self.slot += STEP_SLOTS
        self._follow_known()
        # What the quiet tiles of a slot share over the whole band is what the blanker left of impulses.
        subtract_shared(self._coherences[-STEP_SLOTS:], _QUIET * coherences.shape[2])
        self._find_new()
        self._review_unconfirmed()
        return self._owners[-(UNSETTLED_STEPS + 1) * STEP_SLOTS :][:STEP_SLOTS]

    def remove_ended(self) -> list[Detection]:
        """Stop following those whose tiles have all settled, and whose silence is no fade."""
        settled = self.slot - UNSETTLED_STEPS * STEP_SLOTS
        ended = [each for each in self.detections if not each.could_resume(settled, self._longest_fade)]
        self.detections = [each for each in self.detections if each not in ended]
        return ended

    def clear_bins(self, detection: Detection) -> slice:
        """The bins of its band that no recent neighbour would bias."""
        recent = (each for each in self.detections if each.end > self.slot - HISTORY_SLOTS)
        return clear_bins(detection, recent)

    def _follow_known(self) -> None:
        """The strongest takes its tiles first."""
        newest, first_slot = np.s_[-STEP_SLOTS:], self.slot - STEP_SLOTS
        waiting = sorted(self.detections, key=lambda each: each.density)
        while waiting:
            if (detection := waiting.pop()).could_resume(first_slot, self._longest_fade):
                rivals = [each for each in waiting if detection.is_beside(each) and each.end >= first_slot]
                bins, members = detection.follow(
                    self._coherences[newest], self._powers[newest], first_slot, rivals
                )
                self._take(Box(newest, bins), members, detection.label)

    def _find_new(self) -> None:
        """A pass finds one region in each bin, and a step may hold several in turn."""
        stop = HISTORY_SLOTS - _LOOKAHEAD_SLOTS
        for _ in range(_PASSES):
            has_found = False
            for seed in seeds(self._coherences, slice(stop - STEP_SLOTS, stop)):
                if region := grow(self._coherences, seed):
                    self._take(region.box, region.members, self._owner_of(region))
                    has_found = True
            if not has_found:
                break

    def _review_unconfirmed(self) -> None:
        """A skirt or a mixture may have been found before the detections that explain it."""
        unconfirmed = [each for each in self.detections if each.id is None]
        for young in sorted(unconfirmed, key=lambda each: each.density):
            if young in self.detections and (owner := self._account_for(young, young.band)) is not None:
                self._hand_over(young, owner)

    def _owner_of(self, region: Region) -> int:
        new = Detection(next(self._labels), region, self._coherences, self._powers, self.slot - HISTORY_SLOTS)
        if (owner := self._account_for(new, region.box.bins)) is not None:
            return owner
        if len(self.detections) >= MAX_DETECTIONS:
            self.missed += 1
            return DROPPED
        self.detections.append(new)
        return new.label

    def _account_for(self, new: Detection, bins: slice) -> int | None:
        """The label of the detection that has absorbed it; or `DROPPED`; or None if it is really new."""
        others = [each for each in self.detections if each is not new and self._meet_in_time(new, each)]
        touching = [each for each in others if touches(new, bins, each)]
        first_slot = self.slot - HISTORY_SLOTS
        powers = self._powers[max(new.start - first_slot, 0) : max(new.end - first_slot, 0)]
        near = touching + [
            each for each in others if each not in touching and could_be_skirt(new, bins, each, powers)
        ]
        joined = touching + [
            each
            for each in others
            if each not in touching and explain([each], new) and are_keyed_together(new, each, self._powers)
        ]
        alike = [each for each in dict.fromkeys(near + joined) if explain([each], new)]
        if not alike:
            return DROPPED if is_mixture(new, near, touching) else None
        best = max(alike, key=lambda each: likeness(new, each))
        if not (joined := [each for each in alike if each in joined and explain([best], each)]):
            return DROPPED  # It is that one's skirt.
        # A faint region may be like two neighbours that are not like each other.
        return self._merge(joined, new)

    def _meet_in_time(self, new: Detection, known: Detection) -> bool:
        return known.could_resume(new.start, self._longest_fade) and new.end >= known.start - 1

    def _merge(self, known: list[Detection], new: Detection) -> int:
        """The oldest absorbs the rest, or the oldest that is confirmed. Returns its label."""
        kept = min(known, key=lambda each: (each.id is None, each.start))
        kept.absorb(new)
        for other in known:
            if other is not kept:
                kept.absorb(other)
                self._hand_over(other, kept.label)
        return kept.label

    def _take(self, box: Box, members: Flags, owner: int) -> None:
        self._coherences[box][members] = 0
        self._owners[box][members] = owner

    def _hand_over(self, detection: Detection, owner: int) -> None:
        self._owners[self._owners == detection.label] = owner
        self.detections.remove(detection)
