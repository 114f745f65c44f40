"""The calibration file: how the array hears, at one frequency or several, and when that was measured."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

import dsp
from service.settings.causes import TOO_DEEP, cause, is_too_deep
from service.settings.text import decode_text, user_path

VERSION: Final = 2
MAX_FREQUENCIES = 64

_MAX_BYTES = 1 << 24  # Far above any real file. It stops a wrong path from filling the memory.
_EVEN_NOISE_DB = 0.5  # The estimator allows for channels whose noise differs by less.
_SAME_SHAPE = 0.02  # Of the array's size.

_Bounded = Annotated[float, Field(ge=-1e6, le=1e6)]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class ChannelGain(_Frozen):
    """What the channel does to the signal."""

    channel: int = Field(ge=0)
    gain_db: float = Field(ge=-120, le=120)
    phase_deg: float
    phase_std_deg: float | None = None
    noise_db: float | None = Field(default=None, ge=-120, le=120)


class Measured(_Frozen):
    """The response at one frequency."""

    time: datetime | None = None
    frequency_hz: float | None = Field(default=None, gt=0)
    aoa_deg: float | None = None
    conjugate: bool = False
    channels: tuple[ChannelGain, ...] = Field(min_length=2)
    coupling: tuple[tuple[tuple[_Bounded, _Bounded], ...], ...] | None = None
    angles_deg: tuple[float, ...] = ()
    error_deg: float = Field(default=0.0, ge=0, le=180)
    positions: tuple[tuple[_Bounded, ...], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.channels)
        if len({each.channel for each in self.channels}) < count:
            raise ValueError("it lists a channel twice")
        if self.coupling is not None:
            if {len(self.coupling), *map(len, self.coupling)} != {count}:
                raise ValueError(
                    f"its coupling must have {count} rows of {count} pairs, as it has so many channels"
                )
            if not np.any(self.coupling, axis=(1, 2)).all() or not self.angles_deg:
                raise ValueError("its coupling needs angles_deg, and no row of zeros")
        if self.positions and (
            len(self.positions) != count or set(map(len, self.positions)) not in ({2}, {3})
        ):
            raise ValueError(f"its positions must be {count} pairs or triples, as it has so many channels")
        return self

    def rows(self, channels: list[int], conjugate: bool) -> list[int]:
        """Return where these input channels stand, or raise ValueError if it does not hold for them."""
        known = [each.channel for each in self.channels]
        if missing := [channel for channel in channels if channel not in known]:
            raise ValueError(f"the calibration has channels {known}, and not channel {missing[0]}")
        if self.coupling is not None and len(channels) < len(known):
            raise ValueError(
                f"the calibration holds the coupling among channels {known}, so it needs them all"
            )
        if conjugate != self.conjugate:
            was = "with" if self.conjugate else "without"
            raise ValueError(f"the calibration was made {was} conjugate, and holds only that way")
        return [known.index(channel) for channel in channels]

    def gains(self, channels: list[int], conjugate: bool) -> np.ndarray:
        """Return the complex gains of these input channels, in this order."""
        chosen = [self.channels[row] for row in self.rows(channels, conjugate)]
        return np.array(
            [10 ** (each.gain_db / 20) * np.exp(1j * np.radians(each.phase_deg)) for each in chosen]
        )

    def response(self, channels: list[int], divided: np.ndarray | None) -> dsp.MeasuredResponse:
        """Return how these channels hear, once their samples have been `divided`."""
        rows, gains = self.rows(channels, self.conjugate), self.gains(channels, self.conjugate)
        return dsp.MeasuredResponse(
            gains if divided is None else np.where(gains == divided, 1, gains / divided),
            None if self.coupling is None else (np.array(self.coupling) @ [1, 1j])[rows],
            self.angles_deg or (() if self.aoa_deg is None else (self.aoa_deg,)),
            self.error_deg,
            self.frequency_hz,
        )

    def check_shape(self, array: dsp.Array, frequency_hz: float | None) -> None:
        """Raise ValueError if its coupling was measured on another array. Gains hold for any."""
        if self.coupling is None or not self.positions:
            return
        own, given = (
            np.linalg.norm(each[:, None] - each, axis=-1)
            for each in (np.array(self.positions), array.positions)
        )
        scales = 1.0, (frequency_hz / self.frequency_hz if frequency_hz and self.frequency_hz else 1.0)
        if all(abs(given - scale * own).max() > _SAME_SHAPE * given.max() for scale in scales):
            raise ValueError(
                "the calibration was made for an array of another shape or size: describe the array as it "
                "was described to mtdoa calibrate"
            )


class _Versioned(_Frozen):
    version: Literal[1, 2]


class Calibration(Measured, _Versioned):
    other_frequencies: tuple[Measured, ...] = Field(default=(), max_length=MAX_FREQUENCIES - 1)

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        frequencies = {each.frequency_hz for each in self.all} - {None}
        if self.other_frequencies and len(frequencies) < len(self.all):
            raise ValueError("with several frequencies, each needs a frequency_hz of its own")
        if self.version == 1 and (self.other_frequencies or self.coupling):
            raise ValueError("version 1 holds neither coupling nor other_frequencies")
        return self

    @property
    def all(self) -> tuple[Measured, ...]:
        return self, *self.other_frequencies

    def nearest(self, frequency_hz: float | None) -> Measured:
        return min(
            self.all, key=lambda each: abs((each.frequency_hz or 0) - frequency_hz) if frequency_hz else 0
        )

    def divisors(self, channels: list[int], conjugate: bool, frequency_hz: float | None) -> np.ndarray | None:
        """Return what the samples are divided by: version 1's gains, or else whatever evens out the noise."""
        for each in self.all:
            each.rows(channels, conjugate)
        if self.version == 1:
            return self.gains(channels, conjugate)
        nearest = self.nearest(frequency_hz)
        noise_db = np.array(
            [nearest.channels[row].noise_db or 0.0 for row in nearest.rows(channels, conjugate)]
        )
        return 10 ** (noise_db / 20) if abs(noise_db).max() > _EVEN_NOISE_DB else None

    def applied_to(
        self, array: dsp.Array, channels: list[int], divided: np.ndarray | None, frequency_hz: float | None
    ) -> dsp.Array:
        if self.other_frequencies and not frequency_hz:
            raise ValueError(
                "the calibration is for several frequencies, and the input gives none: set --frequency-hz"
            )
        self.nearest(frequency_hz).check_shape(array, frequency_hz)
        return dsp.CalibratedArray(
            array, [each.response(channels, divided) for each in self.all], frequency_hz
        )


def read_calibration(source: Any) -> Any:
    """Turn a path into a `Calibration`, or raise ValueError with the cause. Other values pass through."""
    if not isinstance(source, str | Path):
        return source
    try:
        with user_path(source).open("rb") as file:
            data = file.read(_MAX_BYTES)
    except OSError as error:
        raise ValueError(f"cannot read {source}: {error.strerror}") from None
    try:
        values = json.loads(decode_text(data).replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is not valid JSON: {error}") from None
    if is_too_deep(values):
        raise ValueError(f"{source} {TOO_DEEP}")
    if not isinstance(values, dict) or "version" not in values:
        raise ValueError(f"{source} is not a file from mtdoa calibrate: it has no version")
    known = {str(kind(version)): version for version in range(1, VERSION + 1) for kind in (int, float)}
    if (version := known.get(str(values["version"]))) is None:
        raise ValueError(
            f"{source} has version {values['version']!a:.20}; this release reads versions 1 and 2"
        )
    try:
        return Calibration.model_validate(values | {"version": version})
    except ValidationError as error:
        raise ValueError(f"{source}: {cause(error.errors()[0])}") from None
