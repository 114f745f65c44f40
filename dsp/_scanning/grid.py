"""How a scan divides time and frequency, and when each slot was.

A cell is one bin of one frame of the filter bank: a snapshot with a time and a wavelength of its own. A slot
is a few frames, and a tile is one bin over one slot. A step is the few slots that are worked on together.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

SLOT_FRAMES = 16  # 7 ms at the usual bin width. Even one tile then shows a source at 0 dB.
STEP_SLOTS = 8
STEP_FRAMES = STEP_SLOTS * SLOT_FRAMES
UNSETTLED_STEPS = 2  # A tile's owner may change for so many steps after its own.
HISTORY_SLOTS = (UNSETTLED_STEPS + 2) * STEP_SLOTS  # One step more than has owners still to be given out.

_BIN_HZ = 2400.0  # Five bins to a 12.5 kHz channel.
_FEWEST_BINS, _MOST_BINS = 64, 16_384


def count_bins(sample_rate_hz: float) -> int:
    return int(min(max(2 ** round(math.log2(sample_rate_hz / _BIN_HZ)), _FEWEST_BINS), _MOST_BINS))


class _Run(NamedTuple):
    """Where a run of input with no gap in it began."""

    slot: int
    snapshot: int


class SlotClock:
    """Dates slots in snapshots of the input. Slots are numbered straight on through a gap."""

    def __init__(self, slot_snapshots: int, delay: float) -> None:
        """`delay` is from a frame's first snapshot to the hop in its middle, by which it is dated."""
        self._slot_snapshots, self._delay = slot_snapshots, delay
        self._runs = [_Run(0, 0)]
        self.now = 0
        """The snapshots so far, with the lost ones."""

    def resume(self, slot: int, needed: Iterable[int] = ()) -> None:
        """Begin a run with this slot, now. Of the earlier slots, only the `needed` can still be dated."""
        self._runs = [*sorted({self._run_of(each) for each in needed}), _Run(slot, self.now)]

    def start_of(self, slot: int) -> float:
        return self._date(slot, self._run_of(slot))

    def end_of(self, slot: int) -> float:
        return self._date(slot + 1, self._run_of(slot))

    def _run_of(self, slot: int) -> _Run:
        return next((run for run in reversed(self._runs) if run.slot <= slot), self._runs[0])

    def _date(self, slot: int, run: _Run) -> float:
        return min(max(run.snapshot + (slot - run.slot) * self._slot_snapshots + self._delay, 0), self.now)
