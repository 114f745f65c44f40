"""What the user is told on standard error, and how a recording and the settings are reconciled."""

import math
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

from clients.files import Recording
from service.printable import printable
from service.settings import StreamSettings

_SAME = 1e-6  # Of a frequency or rate. A header's float32 is no better.
_SIZES = ("spacing", "radius", "positions")
_IN_AIR = "The file is taken to be sound in air, at 343 m/s. For water, set --speed 1500."
_NO_ARRAY = (
    "No array is given, so it is taken to be a line of sensors half a wavelength apart. "
    "Describe yours with --spacing-m, --radius-m or --positions-m."
)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"mtdoa: note: {note}")


class WarningTally:
    """A table has room only for a warning's code, so each is explained once, at the end."""

    def __init__(self) -> None:
        self.codes: Counter[str] = Counter()
        self._texts: dict[str, str] = {}

    def add(self, result: dict[str, Any]) -> None:
        self.codes.update(set(result["warning_codes"]))
        self._texts = dict(zip(result["warning_codes"], result["warnings"], strict=True)) | self._texts

    def notes(self, what: str) -> list[str]:
        return [
            f"{code}, in {count} of the {what}. The first: {self._texts[code]}"
            for code, count in self.codes.items()
        ]


def tell_overruled(recording: Recording, settings: StreamSettings) -> None:
    """Say where the recording states another frequency or rate than the settings do."""
    for name, what in (("frequency_hz", "frequency"), ("sample_rate_hz", "sample rate")):
        given = getattr(settings, name)
        for stated in (getattr(each, name) or getattr(recording, name) for each in recording.segments):
            if given and stated and not math.isclose(given, stated, rel_tol=_SAME):
                tell([f"The file's {what}, {stated:.12g} Hz, is used in place of your {given:.12g} Hz."])
                break


def settings_for(recording: Recording, settings: StreamSettings) -> StreamSettings:
    """Add what the recording says of its array. Raise ValueError if its rotation cannot be allowed for."""
    tell_overruled(recording, settings)
    filled = settings.filled_from(recording.settings)
    sizes = [getattr(filled, size + unit) for size in _SIZES for unit in ("", "_m")]
    is_wide_sound = recording.is_sound and not filled.bandwidth_hz  # That has no wavelength to go by.
    if filled.array == "ula" and not any(sizes) and not is_wide_sound:
        tell([_NO_ARRAY])
    if recording.is_sound and (in_air := filled.for_sound()) != filled:
        filled = in_air
        tell([_IN_AIR] * filled.is_in_metres())
    if recording.rotation_deg:
        turned = f"spatial:aperture_rotation is {recording.rotation_deg:g}°"
        if settings.array == "planar":
            tell([f"Its {turned}. Your positions are taken to be those of the array as it was mounted."])
        elif (filled.spacing_m, filled.positions_m) == (settings.spacing_m, settings.positions_m):
            raise ValueError(
                f"{recording.name}: its {turned}, which turns only the file's own geometry: use that, "
                "or give the sensors as they were mounted with --positions or --positions-m"
            )
    return filled
