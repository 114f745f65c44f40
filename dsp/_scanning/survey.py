"""From each step's cells to transmissions: finding them, and giving each one its own cells."""

import itertools
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array
from dsp._batch import estimate
from dsp._checks import NotEnoughData
from dsp._estimators.options import Options
from dsp._frontend.filter_bank import FilterBank, RawSamples
from dsp._kernels.filter_bank import gather, tile_covariances
from dsp._kernels.limits import LEAST_ENERGY
from dsp._results.analysis import Analysis
from dsp._results.warnings import OVERLOADED
from dsp._scanning.coherence import Floats, NoiseCovariance, tile_powers
from dsp._scanning.dc import DcRemover
from dsp._scanning.detection import Detection
from dsp._scanning.detector import DROPPED, MAX_DETECTIONS, Detector
from dsp._scanning.direction import DirectionFinder
from dsp._scanning.grid import HISTORY_SLOTS, SLOT_FRAMES, STEP_FRAMES, UNSETTLED_STEPS, SlotClock
from dsp._scanning.images import cancel_images
from dsp._scanning.impulses import IMPULSE_WINDOW, Impulses
from dsp._scanning.overload import Overload
from dsp._scanning.transmission import PowerSpectrum, Transmission
from dsp._turning.headings import Headings
from dsp._turning.window import LONGEST_GAP_S, CompassWindow
from dsp._windows.sliding import BinnedWindow

LONGEST_FADE_S = 0.4  # Doubled, two overs from one station become one.
_MAX_ENDED = 4096  # It bounds the memory if `collect` is never called.
_PLANE_ENOUGH = 0.7  # A fit. The splatter of a strong transmitter's keying has up to 0.65.
# An interval's whole width. Doubled, impulses beside a strong signal make six rows, not one.
_VAGUE_DEG = 30.0
_TYPICAL_BINS = 16  # Their cells in one step show a wave 15 dB under the noise.
_BRIEF_SLOTS = 4  # Impulses that a strong signal hides from the blanker chain up to so many.
_ENDLESS = 2**53  # A window of so many snapshots never fills.


class _Step(NamedTuple):
    first_slot: int
    cells: NDArray[np.complex64]
    covariances: Floats
    powers: Floats


class Survey:
    def __init__(
        self,
        array: Array,
        rate_hz: float,
        bank: FilterBank,
        real: bool,
        window_s: float | None,
        options: dict[str, Any],
        settings: Options,
    ) -> None:
        """`settings` are the `options`, checked. `bank` only describes the cells, and is not kept."""
        sensors, bins = array.sensors, bank.bins
        self._array, self._options, self._real, self._omega = array, options, real, settings._fixed_omega
        self._rate_hz, self._window_s, self._bins = rate_hz, window_s, bins
        self.headings = Headings(settings.heading_deg, LONGEST_GAP_S * rate_hz)
        self._first_bin, self._bin_hz = bins // 2 if real else 0, rate_hz / bins
        self._offsets_hz = bank.offsets_hz(rate_hz)[self._first_bin :]
        self.clock = SlotClock(bins * SLOT_FRAMES, (bank.length - bank.hop) / 2)
        self._dc = DcRemover(sensors, bins)
        self._noise: NoiseCovariance | None = None
        longest_fade = max(round(LONGEST_FADE_S * self._bin_hz / SLOT_FRAMES), 1)
        self._detector = Detector(len(self._offsets_hz), sensors * (sensors - 1), longest_fade)
        self._unsettled: deque[_Step] = deque()
        self._finders: dict[Detection, DirectionFinder] = {}
        self._shown: set[Detection] = set()  # Those that `collect` has given as active.
        self._ended: deque[Transmission] = deque(maxlen=_MAX_ENDED)
        self._ids, self._phases = itertools.count(1), np.random.default_rng(0)
        self._power_sum, self._power_steps = np.zeros(len(self._offsets_hz)), 0
        self._uncollected = 0
        self._overload, self._overloaded = Overload(), set[Detection]()
        self._impulses: Impulses | None = None

    @property
    def memory_bytes(self) -> int:
        """What it holds with a few dozen transmissions, which touch only a little of their windows."""
        windows = MAX_DETECTIONS * BinnedWindow.memory_bytes(self._array.sensors, 0) // 16
        return self._detector.memory_bytes + windows

    @property
    def missed(self) -> int:
        return self._detector.missed + self._uncollected

    def resume(self) -> None:
        """The next step follows a gap, and begins now."""
        next_slot = self._detector.slot
        edges = [slot for each in self._detector.detections for slot in (each.start, each.end - 1)]
        self.clock.resume(next_slot, needed=[*edges, *range(next_slot - HISTORY_SLOTS, next_slot)])

    def finish(self) -> None:
        if self._unsettled:
            silence = np.zeros((STEP_FRAMES, self._array.sensors, self._bins), np.complex64)
            for _ in range(UNSETTLED_STEPS + 1):
                self._step(silence, 0)
        for detection in self._detector.detections:
            self._end(detection)
        self._detector.detections.clear()
        self._end_impulses()
        self.clock.resume(self._detector.slot)

    def collect(self, active: bool) -> list[Transmission]:
        found = list(self._ended)
        self._ended.clear()
        if active:
            confirmed = [each for each in self._detector.detections if each.id is not None]
            self._shown.update(confirmed)
            found += [self._describe(each, active=True) for each in confirmed]
            found += self._impulses.listed(self.clock.now, active=True) if self._impulses else []
        return found

    def spectrum(self) -> PowerSpectrum | None:
        if not self._power_steps:
            return None
        power = self._power_sum / self._power_steps
        self._power_sum, self._power_steps = np.zeros_like(power), 0
        return PowerSpectrum(self._offsets_hz, 10 * np.log10(np.maximum(power, LEAST_ENERGY)))

    def take(self, cells: NDArray[np.complex64], slots: int, raw: RawSamples, has_dropout: bool) -> None:
        """Take a step's (frame, sensor, bin). So many of its slots are input, and the rest are zeros."""
        self._dc.remove(cells[: slots * SLOT_FRAMES], has_dropout)
        self._take_raw(raw, slots)
        self._step(cells, slots)

    def _step(self, cells: NDArray[np.complex64], slots: int) -> None:
        cells = np.ascontiguousarray(cells[:, :, self._first_bin :])
        covariances = tile_covariances(cells.view(np.float32), SLOT_FRAMES)
        powers = tile_powers(covariances)
        if not self._real and len(changed := cancel_images(cells, powers.mean(axis=0))):
            cleaned = np.ascontiguousarray(cells[:, :, changed]).view(np.float32)
            covariances[:, changed] = tile_covariances(cleaned, SLOT_FRAMES)
            powers = tile_powers(covariances)
        if slots:
            self._power_sum += powers[:slots].mean(axis=0)
            self._power_steps += 1

        self._noise = self._noise or NoiseCovariance(covariances, self._has_wide_wave(cells, powers))
        self._unsettled.append(_Step(self._detector.slot, cells, covariances, powers))
        owners = self._detector.step(self._noise.coherences(covariances), powers)
        if len(self._unsettled) > UNSETTLED_STEPS:
            settled = self._unsettled.popleft()
            self._give_out_cells(settled, owners)
            self._noise.learn(settled.covariances, self._are_quiet(owners))
            self._forget_headings(settled.first_slot)

        # One that has been merged into another needs an end only if its start was told.
        for merged in [each for each in self._finders if each not in self._detector.detections]:
            self._end(merged, is_told=merged in self._shown)
        for detection in self._detector.remove_ended():
            self._end(detection)

    def _has_wide_wave(self, cells: NDArray[np.complex64], powers: Floats) -> bool:
        """Whether the bins of typical power hold a plane wave. However wide it is, that is no noise."""
        order = np.argsort(powers.sum(axis=0))
        typical = order[np.linspace(0.3 * len(order), 0.6 * len(order), _TYPICAL_BINS).astype(int)]
        snapshots = cells[:, :, typical].transpose(0, 2, 1).reshape(-1, self._array.sensors)
        try:
            return estimate(snapshots, self._array, bursts="interference").detected
        except NotEnoughData:
            return False

    def _give_out_cells(self, step: _Step, owners: NDArray[np.int64]) -> None:
        """Each detection gets its own, and an id once the estimator finds a source in them."""
        # Each frame gets a random phase, or the estimator would take a carrier in a bin's middle for DC.
        phasors = np.exp(2j * np.pi * self._phases.random(len(step.cells))).astype(np.complex64)
        for detection in self._detector.detections:
            bins = self._detector.clear_bins(detection)
            is_own = owners[:, bins] == detection.label
            if not is_own.any():
                continue
            if products := self._overload.products:
                own, whole_band = (step.powers[:, bins] * is_own).sum(), step.powers[is_own.any(axis=1)].sum()
                if detection.id is None and own < products * whole_band:
                    continue
                self._overloaded.add(detection)
            if detection not in self._finders:
                self._finders[detection] = self._new_finder(self._window_cells(detection))
            cells = gather(step.cells.view(np.float32), bins.start, is_own, phasors.view(np.float32))
            first, last = (step.first_slot + np.flatnonzero(is_own.any(axis=1))[[0, -1]]).tolist()
            start, end = self.clock.start_of(first), self.clock.end_of(last)
            self._finders[detection].update(cells.view(np.complex64), start, end)
            if detection.id is None and self._has_source(detection):
                detection.id = next(self._ids)

    def _are_quiet(self, owners: NDArray[np.int64]) -> NDArray[np.bool_]:
        """A detection in which the estimator has found no source is noise after all."""
        is_quiet: NDArray[np.bool_] = owners != DROPPED
        for detection in self._detector.detections:
            if detection.id is not None or detection not in self._finders:
                is_quiet &= owners != detection.label
        return is_quiet

    def _forget_headings(self, first_slot: int) -> None:
        if self.headings.changed_at > -math.inf:
            finders = [*self._finders.values(), *([self._impulses.finder] if self._impulses else [])]
            starts = [each.window.start for each in finders]
            self.headings.forget(min([self.clock.start_of(first_slot), *starts]))

    def _window_cells(self, detection: Detection) -> int:
        if self._window_s is None:
            return _ENDLESS
        return round(max(self._window_s * self._bin_hz, STEP_FRAMES) * detection.width)

    def _new_finder(self, length: int) -> DirectionFinder:
        window = CompassWindow(BinnedWindow(self._array.sensors, length, self._omega), self.headings)
        return DirectionFinder(window, self._array, self._options, self._real)

    def _offset_hz(self, detection: Detection) -> float:
        return float(self._offsets_hz[0] + detection.centre * self._bin_hz)

    def _analyse(self, detection: Detection) -> Analysis | None:
        return self._finders[detection].analyse(self._offset_hz(detection), self.clock.now)

    def _has_source(self, detection: Detection) -> bool:
        """A brief one may be impulses or a dropout, so it needs a clear direction too."""
        if (analysis := self._analyse(detection)) is None:
            return False
        interval = analysis.result.ci95_total_deg
        is_clear = interval is not None and interval[1] - interval[0] <= _VAGUE_DEG
        is_clear &= analysis.result.fit > _PLANE_ENOUGH
        return is_clear or detection.end - detection.start > (1 if detection.width <= 2 else _BRIEF_SLOTS)

    def _end(self, detection: Detection, is_told: bool = True) -> None:
        if is_told and detection.id is not None:
            self._uncollected += len(self._ended) == _MAX_ENDED
            self._ended.append(self._describe(detection, active=False))
        self._finders.pop(detection, None)
        self._shown.discard(detection)
        self._overloaded.discard(detection)

    def _describe(self, detection: Detection, active: bool) -> Transmission:
        analysis = self._analyse(detection)
        assert detection.id is not None and analysis is not None
        return Transmission(
            id=detection.id,
            active=active,
            offset_hz=self._offset_hz(detection),
            bandwidth_hz=detection.width * self._bin_hz,
            start_s=self.clock.start_of(detection.start) / self._rate_hz,
            end_s=self.clock.end_of(detection.end - 1) / self._rate_hz,
            analysis=analysis.with_warnings([OVERLOADED] * (detection in self._overloaded)),
        )

    def _take_raw(self, raw: RawSamples, slots: int) -> None:
        first = self._detector.slot
        start, end = self.clock.start_of(first), self.clock.end_of(first + slots - 1)
        if raw.glances:
            self._overload.take(np.concatenate(raw.glances))
        if self._impulses and start - self._impulses.end > LONGEST_FADE_S * self._rate_hz:
            self._end_impulses()
        if raw.impulses:
            spell = self._impulses = self._impulses or Impulses(
                self._new_finder(IMPULSE_WINDOW), self._rate_hz, start
            )
            spell.update(np.concatenate(raw.impulses), start, end)
            if spell.id is None and spell.have_one_direction(self.clock.now):
                spell.id = next(self._ids)

    def _end_impulses(self) -> None:
        if self._impulses:
            self._ended.extend(self._impulses.listed(self.clock.now, active=False))
        self._impulses = None
