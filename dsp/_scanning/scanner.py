"""Every transmission in a band, each with its own direction."""

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._analyse import prepare
from dsp._arrays.geometry import Array
from dsp._checks import finite, positive, whole
from dsp._frontend.filter_bank import FilterBank, polyphase_window
from dsp._kernels.filter_bank import gather, tile_covariances
from dsp._results.analysis import Analysis
from dsp._results.result import Result
from dsp._scanning.candidate import Emission
from dsp._scanning.coherence import Background
from dsp._scanning.detector import HISTORY, MAX_EMISSIONS, SETTLED_STEPS, STEP, Detector
from dsp._turning.headings import Headings
from dsp._turning.window import LONGEST_GAP_S, CompassWindow
from dsp._windows.sliding import BinnedWindow

MAX_SCAN_SENSORS = 16  # A tile's signature grows with their square.

_BIN_HZ = 2400.0  # Five bins to a 12.5 kHz channel.
_FEWEST_BINS, _MOST_BINS = 64, 16_384
_SLOT_FRAMES = 16  # 7 ms at that width. Even one tile then shows a source at 0 dB.
_LONGEST_FADE_S = 0.4
_DC_MEMORY_STEPS = 10
_WAVELENGTH_STEP = 2e-4  # Frequencies this close share an array, which turns a bearing by under 0.01°.
_MAX_ENDED = 4096
_VAGUE_DEG = 30.0  # An interval's whole width. Impulses and dropouts give no plane wave, and so wider ones.


@dataclass(frozen=True, slots=True)
class Transmission:
    """Times count from the first sample."""

    id: int
    active: bool
    offset_hz: float
    """Its centre, from the input's."""
    bandwidth_hz: float
    """The width that holds 99% of its power, in whole bins."""
    start_s: float
    end_s: float
    analysis: Analysis

    @property
    def result(self) -> Result:
        """From its own cells, at its own wavelength."""
        return self.analysis.result


class PowerSpectrum(NamedTuple):
    offsets_hz: NDArray[np.float64]
    power_db: NDArray[np.float64]
    """Per sensor. White noise of unit power reads 0 dB."""


class Scanner:
    """Finds the transmissions in a stream of samples, with no threshold to set.

    It takes the options of `estimate`, and these:

    array: if it was made with `from_metres`, each transmission is taken at its own wavelength. Its
        frequency is the input's centre; with `real` samples, any will do.
    window_s: a bearing rests on about so much of a transmission's latest time. None uses all of it.
    blank_db: zero the impulses that are this far above the samples around them. None for never.
    """

    def __init__(
        self,
        array: Array,
        sample_rate_hz: float,
        *,
        real: bool = False,
        window_s: float | None = None,
        blank_db: float | None = 13.0,
        **options: Any,
    ) -> None:
        # A chirp's or a voice's own cells are the strong few, so they must not be weighted out.
        if options.get("bursts", "auto") == "auto":
            options = options | {"bursts": "signal"}
        settings = prepare(array, options)[1]
        if settings.keeps_raw:
            raise ValueError(f"method {options['method']} keeps raw snapshots, and cannot scan: use mt-gqmle")
        sensors = whole("a scanned array's sensors", array.sensors, 2, MAX_SCAN_SENSORS)
        self._array, self._options, self._real = array, options, real
        self._omega = settings._fixed_omega
        self._rate_hz = positive("sample_rate_hz", sample_rate_hz)
        self._headings = Headings(settings.heading_deg, LONGEST_GAP_S * self._rate_hz)
        self._window_s = None if window_s is None else positive("window_s", window_s)
        bins = min(max(2 ** round(math.log2(self._rate_hz / _BIN_HZ)), _FEWEST_BINS), _MOST_BINS)
        self._bank = FilterBank(sensors, bins, polyphase_window(bins), bins, STEP * _SLOT_FRAMES, blank_db)
        self._first_bin = bins // 2 if real else 0
        self._offsets_hz = self._bank.offsets_hz(self._rate_hz)[self._first_bin :]
        self._slot_snapshots = bins * _SLOT_FRAMES
        self._background = Background(sensors, _SLOT_FRAMES)
        fade = max(round(_LONGEST_FADE_S * self._rate_hz / self._slot_snapshots), 1)
        self._detector = Detector(len(self._offsets_hz), sensors * (sensors - 1), _SLOT_FRAMES, fade)
        self._unsettled: deque[tuple[NDArray[np.complex64], NDArray[np.float32]]] = deque()
        self._ended: deque[Transmission] = deque(maxlen=_MAX_ENDED)
        self._ids, self._phases = itertools.count(1), np.random.default_rng(0)
        self._dc, self._steps = np.zeros((sensors, 3), np.complex64), 0
        self._power, self._power_steps = np.zeros(len(self._offsets_hz)), 0
        self._snapshots = self._invalid_before = 0
        self._origins = [(0, 0)]  # The slot and the snapshot at which each unbroken run began.

    @property
    def memory_bytes(self) -> int:
        """What it holds with a few dozen transmissions, which touch only a little of their windows."""
        windows = MAX_EMISSIONS * BinnedWindow.memory_bytes(self._array.sensors, 0) // 16
        return (SETTLED_STEPS + 1) * self._bank.memory_bytes + self._detector.memory_bytes + windows

    @property
    def invalid_snapshots(self) -> int:
        return self._bank.invalid_snapshots

    @property
    def blanked_snapshots(self) -> int:
        return self._bank.blanked_snapshots

    @property
    def missed(self) -> int:
        """How often something was passed over, since too many were under way or waiting to be collected."""
        return self._detector.missed

    def update(self, block: ArrayLike) -> None:
        """Take the next (samples, sensors)."""
        x = np.asarray(block)
        if (x.dtype.kind != "c") != self._real:
            raise ValueError(f"the block is {x.dtype}, but the scanner was made with real={self._real}")
        steps = self._bank.process(x)  # First, so that a block that it refuses takes no time.
        self._snapshots += len(x)
        for cells in steps:
            self._step(cells)

    def set_heading(self, heading_deg: float | None, ahead: int = 0) -> None:
        """Give the heading as of the next sample, or of the one `ahead` of that."""
        heading = None if heading_deg is None else finite("heading_deg", heading_deg)
        self._headings.add(self._snapshots + finite("ahead", ahead), heading)

    def skip(self, snapshots: int) -> None:
        """Note a gap in the input. A transmission that outlasts a short one keeps its id."""
        self._snapshots += whole("snapshots", snapshots, 0)
        self._drain(self._bank.flush())
        if snapshots > _LONGEST_FADE_S * self._rate_hz:
            self.finish()
        needed = [slot for each in self._detector.emissions for slot in (each.start, each.end - 1)]
        needed += range(self._detector.slot - HISTORY, self._detector.slot)
        self._origins = [self._origins[run] for run in sorted({self._run_of(slot) for slot in needed})]
        self._origins.append((self._detector.slot, self._snapshots))

    def finish(self) -> None:
        """End every transmission, as at the end of a file."""
        self._drain(self._bank.flush())
        nothing = np.zeros((STEP * _SLOT_FRAMES, self._array.sensors, self._bank.bins), np.complex64)
        for _ in range(SETTLED_STEPS + 1):
            self._step(nothing, heard=0)
        for emission in self._detector.emissions:
            self._end(emission)
        self._detector.emissions.clear()
        self._origins = [(self._detector.slot, self._snapshots)]

    def collect(self, active: bool = True) -> list[Transmission]:
        """Those that have ended since the last call. With `active`, also the others, freshly estimated."""
        found = list(self._ended)
        self._ended.clear()
        for emission in self._detector.emissions if active else ():
            if emission.id is not None:
                emission.was_shown = True
                found.append(self._describe(emission, active=True))
        return found

    def spectrum(self) -> PowerSpectrum | None:
        """The mean since the last call, or None if no step has been completed since."""
        if not self._power_steps:
            return None
        power, self._power, self._power_steps = self._power / self._power_steps, 0 * self._power, 0
        return PowerSpectrum(self._offsets_hz, 10 * np.log10(np.maximum(power, 1e-30)))

    def _drain(self, cells: NDArray[np.complex64]) -> None:
        if heard := len(cells) // _SLOT_FRAMES:
            padded = np.zeros((STEP * _SLOT_FRAMES, *cells.shape[1:]), np.complex64)
            padded[: heard * _SLOT_FRAMES] = cells[: heard * _SLOT_FRAMES]
            self._step(padded, heard)

    def _step(self, cells: NDArray[np.complex64], heard: int = STEP) -> None:
        """`heard` slots are real, and the rest are zeros."""
        if heard:
            self._remove_dc(cells[: heard * _SLOT_FRAMES])
        cells = np.ascontiguousarray(cells[:, :, self._first_bin :])
        tiles = tile_covariances(cells.view(np.float32), _SLOT_FRAMES)
        if not self._steps:
            return
        powers = self._background.powers(tiles)
        if heard:
            self._power, self._power_steps = self._power + powers[:heard].mean(axis=0), self._power_steps + 1
        detector = self._detector
        owners = detector.step(self._background.signatures(tiles), powers)
        self._unsettled.append((cells, tiles))
        if len(self._unsettled) > SETTLED_STEPS:
            self._settle(owners, *self._unsettled.popleft())
        for emission in detector.absorbed:
            if emission.was_shown:
                self._end(emission)
        detector.absorbed.clear()
        settled = detector.slot - SETTLED_STEPS * STEP
        for emission in list(detector.emissions):
            if emission.end <= settled and not detector.is_open(emission, settled):
                detector.emissions.remove(emission)
                self._end(emission)

    def _remove_dc(self, cells: NDArray[np.complex64]) -> None:
        """A receiver's DC is a constant in the middle bins, and looks like a source from straight ahead."""
        middle = cells[:, :, self._bank.bins // 2 - 1 : self._bank.bins // 2 + 2]
        self._steps += 1
        invalid, self._invalid_before = self.invalid_snapshots - self._invalid_before, self.invalid_snapshots
        if invalid > self._bank.bins:  # A dropout is filled with a constant, which is not quite the DC.
            middle[:] = 0
            return
        self._dc += (middle.mean(axis=0) - self._dc) / min(self._steps, _DC_MEMORY_STEPS)
        middle -= self._dc

    def _settle(
        self, owners: NDArray[np.int64], cells: NDArray[np.complex64], tiles: NDArray[np.float32]
    ) -> None:
        """Give each transmission its cells, and the background the rest."""
        is_quiet, sensors = owners >= 0, self._array.sensors
        oldest = self._detector.slot - (SETTLED_STEPS + 1) * STEP
        # Without this, a carrier at the very middle of a bin would be taken for DC.
        turns = (
            np.exp(2j * np.pi * self._phases.random((len(cells), 1))).astype(np.complex64).view(np.float32)
        )
        for emission in self._detector.emissions:
            bins = self._detector.clear_bins(emission)
            own = owners[:, bins] == emission.label
            if own.any():
                snapshots = gather(cells.view(np.float32), bins.start, own, turns).view(np.complex64)
                emission.window = emission.window or CompassWindow(
                    BinnedWindow(sensors, self._length(emission), self._omega), self._headings
                )
                first, last = (oldest + np.flatnonzero(own.any(axis=1))[[0, -1]]).tolist()
                start_s, end_s = self._seconds(first, first), self._seconds(last + 1, last)
                emission.window.update(snapshots, start_s * self._rate_hz, end_s * self._rate_hz)
                emission.has_news = True
                if emission.id is None and self._estimate(emission) and not _is_a_glitch(emission):
                    emission.id = next(self._ids)
            if emission.id is not None or emission.window is None:
                is_quiet &= owners != emission.label
        self._background.learn(tiles, is_quiet)
        if self._headings.changed_at > -math.inf:
            starts = [each.window.start for each in self._detector.emissions if each.window]
            self._headings.forget(min([self._seconds(oldest, oldest) * self._rate_hz, *starts]))

    def _length(self, emission: Emission) -> int:
        if self._window_s is None:
            return 2**53
        frames = max(self._window_s * self._rate_hz / self._bank.bins, STEP * _SLOT_FRAMES)
        return round(frames * emission.width)

    def _offset_hz(self, emission: Emission) -> float:
        return float(self._offsets_hz[0] + emission.centre * self._rate_hz / self._bank.bins)

    def _estimate(self, emission: Emission) -> bool:
        """Bring its analysis up to date, and say whether it has one. A fade leaves the last in place."""
        if emission.has_news and emission.window:
            emission.has_news, array = False, self._array
            try:
                if array.frequency_hz is not None:
                    frequency_hz = self._offset_hz(emission) + (0 if self._real else array.frequency_hz)
                    steps = round(math.log(max(frequency_hz / array.frequency_hz, 1e-9)) / _WAVELENGTH_STEP)
                    array = array.at(array.frequency_hz * math.exp(steps * _WAVELENGTH_STEP))
                analysis = emission.window.analyse(*prepare(array, self._options), self._snapshots)
            except ValueError:  # Too few cells, or a frequency at which the array has no size.
                return emission.analysis is not None
            emission.analysis = analysis if analysis.result.detected else emission.analysis
        return emission.analysis is not None

    def _end(self, emission: Emission) -> None:
        if emission.id is not None:
            self._detector.missed += len(self._ended) == _MAX_ENDED
            self._ended.append(self._describe(emission, active=False))

    def _describe(self, emission: Emission, active: bool) -> Transmission:
        self._estimate(emission)
        assert emission.id is not None and emission.analysis is not None
        return Transmission(
            id=emission.id,
            active=active,
            offset_hz=self._offset_hz(emission),
            bandwidth_hz=emission.width * self._rate_hz / self._bank.bins,
            start_s=self._seconds(emission.start, emission.start),
            end_s=self._seconds(emission.end, emission.end - 1),
            analysis=emission.analysis,
        )

    def _run_of(self, slot: int) -> int:
        return max(sum(first <= slot for first, _ in self._origins) - 1, 0)

    def _seconds(self, slot: int, within: int) -> float:
        """When a slot begins, in the run that holds the slot `within`. A frame is dated by its middle."""
        first, snapshot = self._origins[self._run_of(within)]
        delay = (self._bank.length - self._bank.hop) / 2
        return (
            min(max(snapshot + (slot - first) * self._slot_snapshots + delay, 0), self._snapshots)
            / self._rate_hz
        )


def _is_a_glitch(emission: Emission) -> bool:
    """Whether it lasted a single slot, and has no clear direction."""
    interval = emission.analysis and emission.analysis.result.ci95_total_deg
    return emission.end - emission.start == 1 and (not interval or interval[1] - interval[0] > _VAGUE_DEG)
