"""From samples to time-frequency cells. A cell is a snapshot with a time and a wavelength of its own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from dsp._checks import within
from dsp._kernels.fill import new_history
from dsp._kernels.filter_bank import blank_into, fold, trimmed_means, valid_energies

_PIECE_SNAPSHOTS = 32_768  # At a quarter of it Python adds up to 15% to a scan, and at twice it the cache 8%.
_DC_SNAPSHOTS = 4096  # They give the DC to 2% of the noise's amplitude.

_GLANCE_STRIDE, _MOST_IMPULSES = 61, 256  # Of a piece. They bound the work, and the stride is prime.

_STRETCH = 256  # Snapshots that share a level. Halved, a strong signal's start is blanked.
_SHORTEST_PULSE = 8  # Snapshots. So many strong ones at the end of a piece may be a pulse's start.
_TRIM = 3.0  # Times the level so far. Halved, that start gives twice the false rows.
_TRIM_ROUNDS = 2  # They leave out even 10% of impulses.
_LEAST_VARYING = 0.1  # Of the level. Beside a larger DC, noise moves the energy by more than its own.


def polyphase_window(bins: int) -> NDArray[np.float64]:
    """Four transforms long. Its channels meet at half power, and are 65 dB down from 1.3 bins away.

    So frames one transform apart lose no signal, and are close to independent.
    """
    time = (np.arange(4 * bins) + 0.5) / bins - 2
    return np.sinc(1.2 * time) * np.kaiser(len(time), 7.0)


class RawSamples(NamedTuple):
    """Some of the snapshots behind the latest frames, as they came."""

    glances: list[NDArray[np.complex64]]
    """A few valid ones from each piece."""
    impulses: list[NDArray[np.complex64]]
    """Some of those that were blanked, less the DC."""


class FilterBank:
    """A windowed Fourier transform of every sensor, which yields `frames` frames at a time.

    The output does not depend on how the input is cut into blocks. White noise keeps its power.

    window: its length is a multiple of `bins`.
    hop: the snapshots from one frame to the next.
    blank_db: blank the snapshots that are this far above those around them, since the transform would smear
        each over a whole frame. None for never.
    """

    def __init__(
        self,
        sensors: int,
        bins: int,
        window: ArrayLike,
        hop: int,
        frames: int,
        blank_db: float | None,
        keeps_raw: bool = False,
    ) -> None:
        self._keeps_raw = keeps_raw
        taps = np.asarray(window, np.float64)
        self.sensors, self.bins, self.hop, self.frames, self.length = sensors, bins, hop, frames, len(taps)
        # The turn by half a transform puts the bins in order of frequency, with 0 Hz at `bins // 2`.
        signs = 1 - 2 * (np.arange(len(taps)) % 2)
        self._window = np.repeat(signs * taps / np.linalg.norm(taps), 2).astype(np.float32)
        self._limit = math.inf if blank_db is None else 10 ** (within("blank_db", blank_db, 3, 200) / 10)
        self._piece = min(max(_PIECE_SNAPSHOTS // hop, 1), frames)  # In frames.
        capacity = (self._piece - 1) * hop + self.length
        self._waiting = np.empty((capacity, 2 * sensors), np.float32)
        self._planes = np.empty((sensors, 2 * capacity), np.float32)
        self.memory_bytes = 2 * self._planes.nbytes + 8 * frames * sensors * bins
        self._dc = np.zeros(2 * sensors, np.float32)
        self.invalid_snapshots = self.blanked_snapshots = 0
        self._raw = RawSamples([], [])
        self.reset()

    def offsets_hz(self, sample_rate_hz: float) -> NDArray[np.float64]:
        """Each bin's frequency. Real samples have theirs in the upper half."""
        return (np.arange(self.bins) - self.bins // 2) * sample_rate_hz / self.bins

    def take_raw(self) -> RawSamples:
        """Those since the last call, if it was made with `keeps_raw`."""
        raw, self._raw = self._raw, RawSamples([], [])
        return raw

    def reset(self) -> None:
        """Forget the samples that no frame has been made of, as after a gap."""
        self._held = self._waited = 0
        self._last_level = 0.0
        self._fill_history = new_history(self.sensors)
        self._begin()

    def _begin(self) -> None:
        self._made, self._batch = 0, np.empty((self.frames, self.sensors, self.bins), np.complex64)

    def process(self, block: ArrayLike) -> Iterator[NDArray[np.complex64]]:
        """The cells that this block completes, as (frame, sensor, bin). A bad block is refused at once."""
        x = np.asarray(block)
        if x.ndim != 2 or x.shape[1] != self.sensors or x.dtype.kind not in "iufc":
            raise ValueError(f"block must be numbers of shape (samples, {self.sensors}), not {x.shape}")
        return self._cells(x)

    def _cells(self, x: NDArray[np.number]) -> Iterator[NDArray[np.complex64]]:
        while len(x):
            frames = min(self._piece, self.frames - self._made)
            room = (frames - 1) * self.hop + self.length - self._held - self._waited
            piece, x = x[:room], x[room:]
            with np.errstate(over="ignore", invalid="ignore"):  # What overflows is counted as invalid.
                self._waiting.view(np.complex64)[self._waited : self._waited + len(piece)] = piece
            self._waited += len(piece)
            if len(piece) == room:
                self._transform(frames)
            if self._made == self.frames:
                cells = self._batch
                self._begin()
                yield cells

    def flush(self) -> NDArray[np.complex64]:
        """The whole frames that are left at the end of the input, if any. It then starts afresh."""
        self._transform(max((self._held + self._waited - self.length) // self.hop + 1, 0))
        cells = self._batch[: self._made]
        self.reset()
        return cells

    def _blank(self, x: NDArray[np.float32]) -> None:
        """Add snapshots to the planes, with the DC in place of bad ones. A zero would be an impulse."""
        energies = valid_energies(x, self._fill_history)
        if not self._made and (is_valid := energies[:_DC_SNAPSHOTS] > 0).any():
            self._dc = np.einsum("nm->m", x[:_DC_SNAPSHOTS].compress(is_valid, axis=0)) / int(is_valid.sum())
        # The channel filter's running median would serve too, but makes a scan at least 12% slower.
        levels = trimmed_means(energies, _STRETCH, _TRIM, _TRIM_ROUNDS)
        # A pulse's edge may be a small part of its stretch. To blank it would spread the pulse over the band.
        before, after = self._last_level, energies[-_SHORTEST_PULSE:].min(initial=np.inf) if len(x) else 0
        self._last_level, beside = levels[-1] if len(x) else 0, np.concatenate([[before], levels, [after]])
        levels = np.maximum(levels, np.maximum(beside[:-2], beside[2:]), dtype=np.float32)
        varying = np.maximum(levels - self._dc @ self._dc, _LEAST_VARYING * levels)
        with np.errstate(over="ignore", invalid="ignore"):  # The limit may be infinite.
            ceilings = levels + (self._limit - 1) * varying
        invalid, blanked = blank_into(x, energies, ceilings, _STRETCH, self._dc, self._planes, self._held)
        self.invalid_snapshots += invalid
        self.blanked_snapshots += blanked
        if self._keeps_raw:
            self._raw.glances.append(
                x.take(_GLANCE_STRIDE * energies[::_GLANCE_STRIDE].nonzero()[0], axis=0).view(np.complex64)
            )
        if self._keeps_raw and blanked:
            places = np.flatnonzero(energies > ceilings.repeat(_STRETCH)[: len(x)])[:_MOST_IMPULSES]
            self._raw.impulses.append((x.take(places, axis=0) - self._dc).view(np.complex64))

    def _transform(self, frames: int) -> None:
        self._blank(self._waiting[: self._waited])
        cells = self._batch[self._made : self._made + frames]
        fold(self._planes, self._window, 2 * self.hop, cells.view(np.float32))
        used, end = frames * self.hop, self._held + self._waited
        self._planes[:, : 2 * (end - used)] = self._planes[:, 2 * used : 2 * end]
        self._held, self._waited, self._made = end - used, 0, self._made + frames
        if not np.may_share_memory(transformed := fft.fft(cells, overwrite_x=True), cells):
            cells[:] = transformed
