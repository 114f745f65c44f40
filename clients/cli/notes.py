"""What the user is told about a recording, and how it and the settings are reconciled."""

import math
import sys
from collections.abc import Iterable

from clients.cli.display import plain
from clients.files import Recording
from service.settings import StreamSettings

_SAME = 1e-6  # Of a frequency or rate. A header's float32 is no better.


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"mtdoa: note: {plain(note)}", file=sys.stderr)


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
