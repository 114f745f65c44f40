"""A stream's conditioning for one tuning of its front end, and what it has to say about the raw samples."""

from collections.abc import Iterator
from typing import Self

import numpy as np

import dsp
from service.block import Block
from service.pipeline.clipping import LARGEST_KEPT_BYTES, ClippingWatch
from service.pipeline.warning_codes import CALIBRATION_FREQUENCY, CLIPPING, HEAVY_BLANKING, CodedWarning
from service.settings import StreamSettings
from service.settings.boards import BOARDS
from service.settings.fields import BandHz
from service.wire import MAX_SENSORS, MIN_SENSORS

# Of the frequency. It turns a cable ten wavelengths longer than the rest by 4°.
_CALIBRATION_TOLERANCE = 1e-3
_HEAVY_BLANKING_SHARE = 0.2  # Impulses are rare. What is this common may well be the signal.
_SMALLEST_WAVELENGTHS = 0.005  # At half the rate. A smaller array means that the speed was not set.
NEEDS_CHANNEL = "real samples need a channel: set --offset-hz to its carrier, and --bandwidth-hz"


class Conditioning:
    def __init__(
        self, settings: StreamSettings, like: np.ndarray, *, rate: float | None, frequency: float | None
    ) -> None:
        """Raise ValueError if the settings do not suit samples `like` these, at this rate and frequency."""
        inputs, real = like.shape[1], like.dtype.kind != "c"
        rate, frequency = rate or settings.sample_rate_hz, frequency or settings.frequency_hz
        chosen = settings.channels_among(inputs)
        self.channels = list(chosen or range(inputs))
        if not MIN_SENSORS <= len(self.channels) <= MAX_SENSORS:
            raise ValueError(
                f"{len(self.channels)} sensors are outside the limit of {MIN_SENSORS} to {MAX_SENSORS}: "
                "choose them with --channels"
            )
        if real and settings.bandwidth_hz and not settings.offset_hz:
            raise ValueError(NEEDS_CHANNEL)
        self.band_hz = _band(settings, real, rate)
        """The band to estimate across, if any."""
        is_wide = settings.scan or self.band_hz is not None
        if settings.bandwidth_hz and not rate:
            raise ValueError(
                "bandwidth_hz needs a sample rate, and the input gives none: set --sample-rate-hz"
            )
        remove_dc = settings.remove_dc and not is_wide  # A transform leaves it out in any case.
        self.carrier_hz = settings.offset_hz if real else frequency and frequency + settings.offset_hz
        """The channel's centre, which sets the wavelength."""
        self._calibration = calibration = settings.calibration
        self._divisors = (
            calibration.divisors(self.channels, settings.conjugate, self.carrier_hz) if calibration else None
        )
        self._conditioner = dsp.Conditioner(
            inputs,
            channels=chosen,
            conjugate=settings.conjugate,
            remove_dc=remove_dc,
            sample_rate_hz=rate,
            offset_hz=settings.offset_hz,
            bandwidth_hz=settings.bandwidth_hz,
            blank_db=settings.blanking_db(),
            gains=self._divisors,
        )
        self._only_picks = real and is_wide  # The conditioner takes real samples only into a channel.
        if not self._only_picks:
            self._conditioner.process(like[:0])  # Refuses a channel that real samples cannot hold.
        self.is_real, self.input_rate_hz = real, rate
        self.filters = settings.bandwidth_hz is not None
        self.decimation = self._conditioner.decimation
        self.memory_bytes = self._conditioner.memory_bytes + LARGEST_KEPT_BYTES
        self.rate_hz = rate / self.decimation if rate else None
        """Of the snapshots that come out."""
        self.fractional_bandwidth = (
            abs(self.rate_hz / self.carrier_hz) if self.rate_hz and self.carrier_hz else 0.0
        )
        self._clipping = ClippingWatch()
        self._asked_at = self._blanked_when_asked = 0

    @classmethod
    def for_block(cls, settings: StreamSettings, block: Block) -> Self:
        return cls(settings, block.samples, rate=block.sample_rate_hz, frequency=block.frequency_hz)

    @property
    def invalid_snapshots(self) -> int:
        return self._conditioner.invalid_snapshots

    @property
    def blanked_snapshots(self) -> int:
        return self._conditioner.blanked_snapshots

    def calibrated(self, array: dsp.Array) -> dsp.Array:
        """Return the array as the snapshots show it."""
        if self._calibration is None:
            return array
        return self._calibration.applied_to(array, self.channels, self._divisors, self.carrier_hz)

    def process(self, block: Block) -> np.ndarray:
        self._clipping.take(block)
        if self._only_picks:
            return block.samples[:, self.channels]
        return self._conditioner.process(block.samples, block.shared)

    def reset(self) -> None:
        self._conditioner.reset()

    def warnings(self, window: int) -> Iterator[CodedWarning]:
        """Say what was wrong with the input behind the last `window` snapshots."""
        overdriven, now = self._clipping.clipped_within(window * self.decimation), self._clipping.seen
        if clipped := [str(each) for each in self.channels if each in overdriven]:
            yield CLIPPING, f"Input channel {', '.join(clipped)} is clipping. Lower the receiver's gain."
        blanked, seen = self.blanked_snapshots - self._blanked_when_asked, now - self._asked_at
        self._blanked_when_asked, self._asked_at = self.blanked_snapshots, now
        if blanked > _HEAVY_BLANKING_SHARE * seen:
            text = f"{blanked / seen:.0%} of the input was blanked as impulses. Set blank_db to keep them."
            yield HEAVY_BLANKING, text
        now_at, measured = self.carrier_hz, self._calibration.all if self._calibration else ()
        covered = [each.frequency_hz for each in measured if each.frequency_hz]
        made_at = min(max(now_at, min(covered)), max(covered)) if now_at and covered else None
        if made_at and now_at and abs(now_at / made_at - 1) > _CALIBRATION_TOLERANCE:
            text = (
                f"The calibration was made at a frequency of {_frequency(made_at)}, but the channel is at "
                f"{_frequency(now_at)}. Calibrate again at this frequency."
            )
            yield CALIBRATION_FREQUENCY, text


def _band(settings: StreamSettings, real: bool, rate: float | None) -> BandHz | None:
    """Return the band that is set or implied, or raise ValueError with what it lacks."""
    if not settings.band_hz and (not real or settings.scan or settings.bandwidth_hz):
        return None
    subject = "band_hz needs" if settings.band_hz else "real samples are taken across a band, which needs"
    instead = "" if settings.band_hz else ". Or select a channel with --offset-hz and --bandwidth-hz"
    if settings.calibration:
        raise ValueError(f"{subject} calibration unset, as that holds at one frequency{instead}")
    # Where either is unknown, take a large array and a fast sound card.
    size_m = settings.size_m()
    is_too_fast = real and (size_m or 1.0) * (rate or 192e3) / 2 < _SMALLEST_WAVELENGTHS * settings.speed
    lacks = {
        "the array's size in metres: set --spacing-m, --radius-m or --positions-m"
        + (f", or name a board with --array ({', '.join(BOARDS)})" if real else ""): not size_m,
        "a sample rate, and the input gives none: set --sample-rate-hz": not rate,
        f"a slower wave, since at {settings.speed:.9g} m/s the array is too small for any frequency that "
        "they hold: set --speed, which is 343 for sound in air and about 1500 in water": is_too_fast,
    }
    if any(lacks.values()):
        raise ValueError(
            f"{subject} {'. It also needs '.join(each for each in lacks if lacks[each])}{instead}"
        )
    return settings.band_hz or "auto"


def _frequency(hertz: float) -> str:
    return f"{hertz / 1e6:.6g} MHz" if hertz >= 1e6 else f"{hertz:.6g} Hz"
