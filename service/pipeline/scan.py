"""The stage that makes a measurement of each transmission in the band."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

import dsp
from service.block import Block
from service.pipeline.conditioning import Conditioning
from service.pipeline.measurement import Measurement, TransmissionInfo
from service.settings import StreamSettings

_LONG_GAP_S = 1.0  # Longer than any fade that the scanner bridges.


class BandSpectrum(NamedTuple):
    """A power spectrum, averaged since the one before."""

    frequency_hz: float | None  # What the offsets count from.
    first_offset_hz: float
    step_hz: float
    power_db: np.ndarray
    end_s: float
    end_ns: int | None


class Scan:
    """One tuning's scanner. Each `now` is an empty measurement at the input's end."""

    def __init__(
        self, settings: StreamSettings, conditioning: Conditioning, ids: Iterator[int], start_s: float
    ) -> None:
        """`start_s` is the stream's clock at the first sample that this will get."""
        if not (rate_hz := conditioning.input_rate_hz):
            raise ValueError("scan needs a sample rate, and the input gives none: set --sample-rate-hz")
        real = conditioning.is_real
        if real and not settings.is_in_metres():
            raise ValueError(
                "scan needs the array's size in metres for real samples, whose band has no one wavelength: "
                "set --spacing-m, --radius-m or --positions-m"
            )
        if real and settings.calibration:
            raise ValueError("scan cannot apply a calibration to real samples: leave calibration unset")
        tuned_hz = rate_hz / 4 if real else conditioning.carrier_hz
        array = settings.in_metres(tuned_hz).build_array(len(conditioning.channels), tuned_hz)
        self.length = self.span = settings.window_snapshots(rate_hz, math.inf)
        self._scanner = dsp.Scanner(
            conditioning.calibrated(array),
            rate_hz,
            real=real,
            window_s=self.length / rate_hz,
            blank_db=settings.blanking_db(),
            **settings.options(),
        )
        self.memory_bytes = conditioning.memory_bytes + self._scanner.memory_bytes
        self.long_gap = round(_LONG_GAP_S * rate_hz)
        self.band: BandSpectrum | None = None
        self._conditioning, self._rate_hz, self._ids, self._start_s = conditioning, rate_hz, ids, start_s
        self._centre_hz = 0.0 if real else tuned_hz
        self._active: dict[int, Measurement] = {}  # By the scanner's own id.
        self._snapshots = self._gap = self._repeated = self._found = 0

    @property
    def now_s(self) -> float:
        return self._start_s + self._snapshots / self._rate_hz

    def counts(self) -> dict[str, int]:
        return {
            "invalid_snapshots": self._scanner.invalid_snapshots + self._repeated,
            "blanked_snapshots": self._scanner.blanked_snapshots,
            "transmissions": self._found,
            "missed_transmissions": self._scanner.missed,
        }

    def update(self, block: Block, is_repeat: bool) -> None:
        if is_repeat:  # Repeated noise is a comb of lines, and each would pass for a transmitter.
            self._repeated += len(block.samples)
            return self.skip(len(block.samples))
        if self._gap:
            self._scanner.skip(self._gap)
        self._snapshots, self._gap = self._snapshots + len(block.samples), 0
        self._scanner.update(self._conditioning.process(block))

    def set_heading(self, heading_deg: float | None, ahead: int) -> None:
        self._scanner.set_heading(heading_deg, self._gap + ahead)

    def skip(self, snapshots: int) -> None:
        """Gaps in a row reach the scanner as one, so that it can tell how long that was."""
        self._snapshots += snapshots
        self._gap += snapshots

    def reset(self) -> None:
        """End every transmission. `collect` then gives them."""
        self._scanner.finish()

    def collect(self, now: Measurement, active: bool) -> list[Measurement]:
        """Return those that have ended since the last call and, with `active`, the others too."""
        return [self._take(each, now) for each in self._scanner.collect(active)]

    def abandon(self) -> list[Measurement]:
        """End the transmissions as they were last seen, without the scanner."""
        ended, self._active = [each.ended() for each in self._active.values()], {}
        return ended

    def measure(self, now: Measurement) -> Measurement:
        """Renew `band`, and return the strongest of the active transmissions that were last collected."""
        if spectrum := self._scanner.spectrum():
            first_hz, second_hz = spectrum.offsets_hz[:2].tolist()
            step_hz = second_hz - first_hz
            self.band = BandSpectrum(
                self._centre_hz, first_hz, step_hz, spectrum.power_db, self.now_s, now.end_ns
            )
        if not self._active:
            problem = next(self._conditioning.warnings(self.length), None)
            return replace(now, state="no_signal" if self.band else "warming_up", problem=problem)
        strongest = max(self._active.values(), key=_strength)
        return replace(strongest, end_index=now.end_index, end_ns=now.end_ns, transmission=None)

    def _take(self, found: dsp.Transmission, now: Measurement) -> Measurement:
        known = self._active.pop(found.id, None)
        self._found += known is None
        start, end = (self._snapshots - round(each * self._rate_hz) for each in (found.start_s, found.end_s))
        of_input = self._conditioning.warnings(min(start, end + self.length))
        warnings = [each for each in of_input if each[0] not in found.result.warning_codes]
        measurement = replace(
            now,
            state="ok",
            start_index=now.end_index - start,
            end_index=now.end_index - end,
            end_ns=now.end_ns and now.end_ns - round(end / self._rate_hz * 1e9),
            duration_s=found.end_s - found.start_s,
            frequency_hz=None if self._centre_hz is None else self._centre_hz + found.offset_hz,
            analysis=found.analysis.with_warnings(warnings),
            transmission=TransmissionInfo(
                id=known.transmission.id if known and known.transmission else next(self._ids),
                active=found.active,
                offset_hz=found.offset_hz,
                bandwidth_hz=found.bandwidth_hz,
                start_s=self._start_s + found.start_s,
                end_s=self._start_s + found.end_s,
            ),
        )
        if found.active:
            self._active[found.id] = measurement
        return measurement


def _strength(measurement: Measurement) -> float:
    """With no noise to measure, there is no SNR."""
    snr_db = measurement.result.snr_db if measurement.result else None
    return math.inf if snr_db is None else snr_db
