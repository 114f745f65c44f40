"""What an estimator returns."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from dsp._arrays.geometry import Interval


@dataclass(frozen=True, slots=True, repr=False)
class Source:
    """One arrival. The error fields are None for a method that has no MSE."""

    aoa_deg: float
    mse_deg2: float | None
    std_deg: float | None
    ci95_deg: Interval | None
    # Two sources are equal if the four above are. The rest mean what a `Result`'s do.
    ci95_total_deg: Interval | None = field(default=None, compare=False)
    snr_db: float | None = field(default=None, compare=False)
    bearing_deg: float | None = field(default=None, compare=False)
    elevation_deg: float | None = field(default=None, compare=False)
    elevation_ci95_deg: Interval | None = field(default=None, compare=False)
    elevation_ci95_total_deg: Interval | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Source: {_in_words(self)}>"

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types, with None for anything infinite."""
        return _json_safe(self)


@dataclass(frozen=True, slots=True, repr=False)
class Result:
    """An estimate. The first four fields describe the first source, or the best guess at one.

    An interval always has low ≤ `aoa_deg` ≤ high, so on a planar array it may pass ±180°.
    """

    aoa_deg: float
    mse_deg2: float | None
    """The paper's empirical MSE, times `dependence`."""
    std_deg: float | None
    ci95_deg: Interval | None
    dependence: float | None
    """At least 1: how much correlation between snapshots inflates the MSE."""
    ci95_total_deg: Interval | None
    """The interval with the array's model error added."""
    omega: float | None
    """The width, in the input's units. Infinity means no weighting; None, a method without a width."""
    snapshots: int
    effective_snapshots: float
    """(Σu)²/Σu², for the weights u."""
    invalid_snapshots: int
    """Snapshots that were all zero, constant fill or not finite, which were left out."""
    detected: bool
    fit: float
    """From 0 to 1: the share of the spatial structure that the fitted plane waves explain."""
    snr_db: float | None
    """Per sensor, against the noise that is left once impulses are weighted out. None if there is none."""
    sources: tuple[Source, ...]
    aliases_deg: tuple[float, ...]
    """Other angles that the array cannot tell from `aoa_deg`."""
    bearing_deg: float | None
    """Heading plus angle, in [0°, 360°); None without a heading."""
    method: str
    warnings: tuple[str, ...]
    """Sentences that name a cause and say what to do. Their wording may change."""
    warning_codes: tuple[str, ...] = ()
    """A stable code for each of `warnings`, in the same order."""
    elevation_deg: float | None = None
    """Above the x-y plane. It and its intervals are None unless the option `elevation` is set."""
    elevation_ci95_deg: Interval | None = None
    elevation_ci95_total_deg: Interval | None = None

    def __repr__(self) -> str:
        return f"<Result: {self._in_words()}>"

    def _in_words(self) -> str:
        parts = [_in_words(self) if self.detected else f"no source (a guess is {self.aoa_deg:+.0f}°)"]
        if others := self.sources[1:]:
            parts.append("also " + ", ".join(f"{each.aoa_deg:+.1f}°" for each in others))
        if self.warning_codes:
            parts.append("warnings: " + ", ".join(self.warning_codes))
        return "; ".join(parts)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types, with None for anything infinite."""
        return _json_safe(self)


def _in_words(found: Source | Result) -> str:
    total = found.ci95_total_deg
    parts = (
        f"{found.aoa_deg:+.2f}°" + (f" ± {(total[1] - total[0]) / 2:.2f}° (95%, total)" if total else ""),
        found.bearing_deg is not None and f"bearing {found.bearing_deg:.1f}°",
        found.elevation_deg is not None and f"elevation {found.elevation_deg:.0f}°",
        found.snr_db is not None and f"SNR {found.snr_db:z.0f} dB",
    )
    return ", ".join(part for part in parts if part)


def _json_safe(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple):
        return [_json_safe(item) for item in value]
    if isinstance(value, Result | Source):
        return {name: _json_safe(getattr(value, name)) for name in _FIELDS[type(value)]}
    return value


_FIELDS = {kind: [each.name for each in fields(kind)] for kind in (Result, Source)}
