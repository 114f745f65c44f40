"""What one transmitter's bearings say: a position and an ellipse, or why there is none."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsp._fixes.heat_map import HeatMap, heat_map
from dsp._fixes.lines import Lines
from dsp._fixes.pooling import pooled
from dsp._fixes.posterior import Ellipse, Posterior

ASSUMED_STD_DEG = 6.0  # Where none is stated, the search starts from this.
# The scatter vouches for the error only among so many places, and if it is small. Two real beacons with 21
# places and errors of 8° and 18° lie outside their ellipses.
_PLACES_SHOWING_ERROR, _ROUGH_DEG = 10, 5.0
# Times the stated errors, from which it is worth a warning. At 4, thrice those stated get none.
_UNDERSTATED_SCALE = 2.0
_MOST_APART = 0.2  # Of the posterior, in other places than the likeliest.
_CLOSE_TOGETHER = 0.05  # Of the range. Crossings within it are one fix, as if the errors were 1°.
_LONGEST = 30.0  # Times the stations' spread: the semi-axis of an ellipse that is longer than its range.
_NEEDLE = 0.1  # Of an ellipse's length, or of the stations' spread along the bearings: the width of a line.
_DRAWN_SPREADS = 10.0  # How far from the stations a posterior with no range is drawn.

_SIDE = "Take some from farther to one side."
_NO_RANGE = {
    "parallel": f"The bearings give no range: for their errors, they are too nearly parallel. {_SIDE}",
    "in_line": f"The bearings give no range: they were taken along the line to the transmitter. {_SIDE}",
    "part": "The bearings give no range: they spread apart, and cross only behind the stations. "
    "Check that none is reversed, and that they are clockwise from north.",
    "chance": "The bearings give no position: they point all ways, and no more of them meet than would by "
    "chance. Check the headings, and that they are of one transmitter.",
}
WARNINGS = {
    "one_spot": "The bearings were all taken from one spot, so they give no range. Take some from another.",
    "ambiguous": "The bearings cross in several places, and nothing tells which is right. "
    "Take some from another place.",
    "unchecked": "Only two places give this fix, so a false bearing would not show. Take some from a third.",
    "assumed_error": "No error is stated, and bearings that are few or rough may agree far better "
    "than they are right. The ellipse allows for that, but partly rests on a guess. Give std_deg.",
    "errors_understated": "The bearings disagree by far more than their stated errors, so the ellipse is "
    "widened. Check each station's heading, and look for echoes or a transmitter that moves.",
    "shared_frequency": "Another fix has this frequency. One may be a strong reflector, or where the "
    "transmitter was before.",
    "several_outings": "It joins bearings taken hours apart, which are too rough to show whether the "
    "transmitter moved. If it may have, group the bearings by date.",
}


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Location:
    """A transmitter. Without an ellipse it has no position: the point is only where the search ended."""

    east_m: float
    north_m: float
    ellipse95: tuple[float, float, float] | None
    """The two semi-axes in metres, and the major one's compass bearing, from 0° to 180°."""
    used: np.ndarray
    """Which bearings point at it."""
    warning_codes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    """A sentence for each code."""
    _posterior: Posterior | None = None
    _lines: Lines | None = None

    def __repr__(self) -> str:
        place = "no position"
        if self.ellipse95:
            major, minor, turn = self.ellipse95
            east, north, major, minor = (
                round(each, 0 if minor >= 10 else 2) for each in (self.east_m, self.north_m, major, minor)
            )
            size = f"±{major:g} m along {turn:.0f}° by ±{minor:g} m"
            place = f"{east:z.9g} m east, {north:z.9g} m north, 95% within {size}"
        codes = f"; warnings: {', '.join(self.warning_codes)}" if self.warning_codes else ""
        return f"<Location: {place}, from {self.used.sum()} of {len(self.used)} bearings{codes}>"

    def to_dict(self) -> dict[str, Any]:
        """Its fields as JSON types. The position and the ellipse are None if it has none."""
        place = (self.east_m, self.north_m, *self.ellipse95) if self.ellipse95 else (None,) * 5
        said = {"warnings": list(self.warnings), "warning_codes": list(self.warning_codes)}
        names = "east_m", "north_m", "major_m", "minor_m", "orientation_deg"
        return dict(zip(names, place, strict=True)) | {"bearings_used": int(self.used.sum())} | said

    def heat_map(self) -> HeatMap | None:
        """Return the chance that the transmitter is in each cell of a grid, if the bearings tell anything."""
        if (posterior := self._posterior) is None:
            return None
        reach_m = _DRAWN_SPREADS * posterior.prior.spread
        if self.ellipse95:
            reach_m = (
                abs(complex(self.north_m, self.east_m) - posterior.prior.centre) + 1.5 * self.ellipse95[0]
            )
        return heat_map(posterior, reach_m)


def location(lines: Lines, start: complex, scale: float, is_stated: bool) -> Location:
    """Locate the one transmitter of these lines, which cross near `start` with errors of about `scale`."""
    if lines.place.max() == 0:
        used = abs(lines.residuals(start)) < 3 * scale * lines.std
        return Location(start.imag, start.real, None, used, ("one_spot",), (WARNINGS["one_spot"],))
    means = pooled(lines, start, scale)
    posterior = Posterior(means, start, scale, is_stated)
    if posterior.is_chance:
        cause = _NO_RANGE["part" if _part(means.lines) else "chance"]
        return Location(start.imag, start.real, None, np.zeros(len(lines.std), bool), ("no_range",), (cause,))

    best, ellipse = posterior.hypotheses[0], posterior.ellipse()
    right, used = best.likelihood.lines, np.r_[best.right, False][means.cluster]
    is_split = posterior.mass_apart() > _MOST_APART
    if is_split and ellipse.axes()[0] > _CLOSE_TOGETHER * abs(ellipse.centre - means.lines.origin).mean():
        return Location(
            start.imag, start.real, None, used, ("ambiguous",), (WARNINGS["ambiguous"],), posterior
        )
    if not _has_range(ellipse, right):
        cause = _NO_RANGE["in_line" if _are_in_line(right) else "parallel"]
        return Location(start.imag, start.real, None, used, ("no_range",), (cause,), posterior)
    error_deg = best.likelihood.scale * math.degrees(np.median(right.std))
    applies = {
        "unchecked": len(right.std) == 2 and not is_split,
        "assumed_error": not is_stated and (len(right.std) < _PLACES_SHOWING_ERROR or error_deg > _ROUGH_DEG),
        "errors_understated": is_stated and (is_split or best.likelihood.scale > _UNDERSTATED_SCALE),
    }
    codes = tuple(code for code in applies if applies[code])
    sentences = tuple(WARNINGS[code] for code in codes)
    return Location(
        ellipse.centre.imag, ellipse.centre.real, ellipse.axes(), used, codes, sentences, posterior
    )


def agree(some: list[Location], others: list[Location], limit: float) -> bool:
    """Tell whether two have the same position, to within `limit` times their ellipses."""

    def matrix(location: Location) -> np.ndarray:
        major, minor, orientation_deg = location.ellipse95 or (0, 0, 0)
        cos, sin = math.cos(math.radians(orientation_deg)), math.sin(math.radians(orientation_deg))
        axes = np.array([[major * cos, -minor * sin], [major * sin, minor * cos]])
        return axes @ axes.T

    def are_near(one: Location, other: Location) -> bool:
        step = np.array([one.north_m - other.north_m, one.east_m - other.east_m])
        return bool(step @ np.linalg.solve(matrix(one) + matrix(other), step) < limit**2)

    return any(are_near(one, other) for one in some for other in others if other.ellipse95)


def with_warning(location: Location, code: str) -> Location:
    codes, sentences = (*location.warning_codes, code), (*location.warnings, WARNINGS[code])
    return replace(location, warning_codes=codes, warnings=sentences)


def _has_range(ellipse: Ellipse, lines: Lines) -> bool:
    """It has none if it runs to the horizon, or is only a stretch of the line that the stations stand on."""
    (major, minor, _), centre = ellipse.axes(), lines.origin.mean()
    range_m = abs(ellipse.centre - centre)
    is_line = (
        minor < _NEEDLE * major and major > abs(ellipse.centre - lines.origin).min() and _are_in_line(lines)
    )
    return major < max(range_m, _LONGEST * lines.origin.std()) and not is_line


def _are_in_line(lines: Lines) -> bool:
    along = np.exp(0.5j * np.angle(np.exp(2j * lines.bearing).sum()))
    offsets = (lines.origin - lines.origin.mean()) / along
    return bool(offsets.imag.std() < _NEEDLE * offsets.real.std())


def _part(lines: Lines) -> bool:
    """Tell whether most pairs of lines cross behind both their stations."""
    one, other = np.nonzero(np.less.outer(lines.place, lines.place))
    return bool((np.array(lines.ranges_to_crossings(one, other)) < 0).all(0).mean() > 0.5)
