"""DC removal and impulse blanking, which the channels of one input can share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._frontend.sharing import Shared, once
from dsp._kernels.cleaning import Cleaning, Past, Steps, clean, measure
from dsp._kernels.fill import new_history
from dsp._kernels.picking import pick

_LEVEL_STEP = 1 / 128  # The level follows a rise of 30 dB in 900 snapshots. Doubled, errors then grow by 20%.
_SETTLING = 4.0  # At the start, the step is this over the snapshots seen, so it soon finds the median.
_DC_STEP = 1 / 8192  # The estimate's own noise is then 42 dB below the input's.
_SETTLED_SNAPSHOTS = 2**15  # After so many, the level and the DC no longer tell when a cleaner began.

Cleaned = tuple[NDArray[np.float32], int, int]
"""The snapshots as rows of floats, and how many were invalid and how many blanked."""


class _State(NamedTuple):
    """Other cleaners may share it, so it is copied before it is changed."""

    past: Past
    dc: NDArray[np.float64]
    last: NDArray[np.float32]
    fill_history: NDArray[np.float32]
    held: NDArray[np.float32]


class Cleaner:
    def __init__(
        self, channels: NDArray[np.int64], conjugate: bool, cleaning: Cleaning, finds_fill: bool
    ) -> None:
        """A filter would disguise fill. With `finds_fill` it is zeroed, but for its first snapshot."""
        self._channels, self._conjugate = channels, conjugate
        self._cleaning, self._finds_fill = cleaning, finds_fill
        self._kind = (*channels.tolist(), conjugate, *cleaning, finds_fill)
        self.reset()

    def reset(self) -> None:
        sensors = len(self._channels)
        last, held = np.zeros((2, 2 * sensors), np.float32), np.empty((0, 2 * sensors), np.float32)
        self._state = _State(Past(), np.zeros(2 * sensors), last, new_history(sensors), held)

    def process(self, x: NDArray[Any], shared: Shared) -> Cleaned:
        """A cleaner that finds the work of one like it in `shared` takes that, and the state that it left."""
        key = self._kind, min(self._state.past.seen, _SETTLED_SNAPSHOTS), len(self._state.held)
        self._state, cleaned = once(shared, key, lambda: self._clean(x))
        return cleaned

    def _clean(self, x: NDArray[Any]) -> tuple[_State, Cleaned]:
        if x.dtype != np.complex64 or not x.flags.aligned:
            with np.errstate(over="ignore", invalid="ignore"):  # What overflows is counted as invalid.
                x = x.astype(np.complex64)
        past, dc, last, history, held = self._state
        dc, last, history = dc.copy(), last.copy(), history.copy()
        rows = pick(x.view(np.int64), self._channels, len(held)).view(np.float32)
        if self._conjugate:
            np.conjugate(new := rows[len(held) :].view(np.complex64), out=new)
        rows[: len(held)] = held
        energies, runs = measure(rows, len(held), history, self._finds_fill)
        steps = Steps(_LEVEL_STEP, _SETTLING, _DC_STEP)
        past, invalid, blanked = clean(rows, energies, self._cleaning, steps, past, dc, last)
        ready = len(energies)
        return _State(past, dc, last, history, rows[ready:].copy()), (rows[:ready], invalid + runs, blanked)
