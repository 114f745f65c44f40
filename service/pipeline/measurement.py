"""The measurement: what the pipeline makes, and all that an output needs to know about a direction."""

from __future__ import annotations

import dataclasses
from typing import Literal, Self

import msgspec

import dsp
from service.block import Position, as_position
from service.pipeline.heading_doubt import widened
from service.pipeline.warning_codes import FROZEN, CodedWarning
from service.settings import StreamSettings

Finding = Literal["warming_up", "ok", "no_signal"]

FROZEN_WARNING = (
    FROZEN,
    "The input is frozen: its samples only repeat. If they are not simulated, restart the front end.",
)


class Station(msgspec.Struct, frozen=True, kw_only=True):
    """Where the array stands, and the compass bearing of its boresight. None is unknown."""

    name: str
    latitude_deg: float | None
    longitude_deg: float | None
    heading_deg: float | None

    @classmethod
    def of(cls, stream: str, settings: StreamSettings) -> Self:
        return cls(
            name=settings.station or stream,
            latitude_deg=settings.latitude_deg,
            longitude_deg=settings.longitude_deg,
            heading_deg=settings.heading_deg,
        )

    @property
    def position(self) -> Position | None:
        return as_position(self.latitude_deg, self.longitude_deg)


class TransmissionInfo(msgspec.Struct, frozen=True, kw_only=True):
    """Which transmission a scan measured. Times count from the stream's first sample, lost ones included."""

    id: int
    active: bool
    offset_hz: float
    bandwidth_hz: float
    start_s: float
    end_s: float


class Measurement(msgspec.Struct, frozen=True, kw_only=True):
    """A window's or a transmission's direction, and the data, frequency and station that it applies to.

    It is a direction only in the state `ok`. In the others, `result` is a best guess, or None.
    """

    stream: str
    station: Station
    state: Finding
    start_index: int
    """Counted back from the end, so it is late by any snapshots that were lost within the window."""
    end_index: int
    """One past the newest snapshot used. Both indices count the input's snapshots."""
    end_ns: int | None
    """Unix time, where it is known."""
    duration_s: float | None
    """From start to end, where the sample rate is known."""
    frequency_hz: float | None
    """The channel's centre, where the input's own frequency is known."""
    analysis: dsp.Analysis | None
    """The result, with the spectra and the MSE against ω that lie behind it."""
    problem: CodedWarning | None = None
    """Why there is no analysis."""
    frozen: bool | None = None
    """Whether the front end is frozen, where that is known better than one window can tell."""
    transmission: TransmissionInfo | None = None
    kept_result: dsp.Result | None = None
    """What is left of the analysis once `ended` has let it go."""
    origin: Position | None = None
    """Where the bearing was taken from: the position at the signal's middle. `station` is as of its end."""
    tracks: tuple[int | None, ...] = ()
    """For each of the result's sources, the id of its track, if it has one yet."""
    heading_std_deg: float = 0.0
    """The heading's error, which the analysis could not know of. `result` has it in its total intervals."""

    @property
    def is_active(self) -> bool:
        return self.transmission is not None and self.transmission.active

    @property
    def result(self) -> dsp.Result | None:
        if self.analysis is None:
            return self.kept_result
        result = self.analysis.result
        if self.heading_std_deg:
            result = widened(result, self.heading_std_deg)
        if self.frozen in (None, FROZEN in result.warning_codes):
            return result
        said = [each for each in zip(result.warning_codes, result.warnings, strict=True) if each[0] != FROZEN]
        said = [FROZEN_WARNING, *said] if self.frozen else said
        return dataclasses.replace(
            result, warning_codes=tuple(code for code, _ in said), warnings=tuple(text for _, text in said)
        )

    def as_frozen(self) -> Measurement:
        return msgspec.structs.replace(self, frozen=True, problem=None if self.analysis else FROZEN_WARNING)

    def ended(self) -> Measurement:
        """Return a transmission's as over. It is then light enough to keep by the hundred."""
        over = self.transmission and msgspec.structs.replace(self.transmission, active=False)
        return msgspec.structs.replace(self, transmission=over, analysis=None, kept_result=self.result)

    @property
    def start_ns(self) -> int | None:
        if self.end_ns is None or self.duration_s is None:
            return None
        return self.end_ns - round(self.duration_s * 1e9)
