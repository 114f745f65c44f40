"""The calibration file: each channel's gain and phase, with the frequency and time at which they held."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from service.settings.causes import TOO_DEEP, cause, is_too_deep
from service.settings.text import decode_text, user_path

VERSION = 1
_MAX_BYTES = 1 << 20  # Far above any real file. It stops a wrong path from filling the memory.


class ChannelGain(BaseModel):
    """What the channel does to the signal, and so what is divided out."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    channel: int = Field(ge=0)
    gain_db: float = Field(ge=-120, le=120)
    phase_deg: float
    phase_std_deg: float | None = None


class Calibration(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: Literal[1]
    time: datetime | None = None
    frequency_hz: float | None = Field(default=None, gt=0)
    aoa_deg: float | None = None
    conjugate: bool = False
    channels: tuple[ChannelGain, ...] = Field(min_length=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({each.channel for each in self.channels}) < len(self.channels):
            raise ValueError("it lists a channel twice")
        return self

    def gains(self, channels: list[int], conjugate: bool) -> np.ndarray:
        """Return the complex responses of these input channels, in this order."""
        known = {each.channel: each for each in self.channels}
        if missing := [channel for channel in channels if channel not in known]:
            raise ValueError(f"the calibration has channels {list(known)}, and not channel {missing[0]}")
        if conjugate != self.conjugate:
            was = "with" if self.conjugate else "without"
            raise ValueError(f"the calibration was made {was} conjugate, and holds only that way")
        chosen = [known[channel] for channel in channels]
        return np.array(
            [10 ** (each.gain_db / 20) * np.exp(1j * np.radians(each.phase_deg)) for each in chosen]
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
    if str(values["version"]) not in (str(VERSION), str(float(VERSION))):
        raise ValueError(
            f"{source} has version {values['version']!a:.20}; this release reads version {VERSION}"
        )
    try:
        return Calibration.model_validate(values | {"version": VERSION})
    except ValidationError as error:
        raise ValueError(f"{source}: {cause(error.errors()[0])}") from None
