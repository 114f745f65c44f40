"""What the tracker takes: one source's direction, with its errors split by how they behave."""

from typing import NamedTuple, Self

from dsp._angles import Z95, wrapped
from dsp._arrays.geometry import Interval
from dsp._results.result import Result

_UNSTATED = 0.03**2  # The least variance of a method that gives none. The filters reach 128 times its root.
_FINEST = 1e-3**2  # A simulation may have no noise at all.


class TrackMeasurement(NamedTuple):
    angle: float
    """A compass bearing, where there is a heading."""
    least: float
    """Its variance if the snapshots were independent."""
    stated: float | None
    """Its variance, which motion within the window inflates."""
    shared: float
    """The square of what the total 95% half-width adds. No averaging takes this off."""
    power: float
    is_smeared: bool
    """Whether `shared` is mostly the path that the source took."""
    may_be_part: bool
    """Whether it may be one of the parts of a moving source, with the others not listed."""

    @classmethod
    def all_in(cls, result: Result) -> list[Self]:
        found, codes = [], result.warning_codes
        doubts = "moving" in codes, "several_sources" in codes
        for source in result.sources:
            stated = None if source.mse_deg2 is None else max(source.mse_deg2, _FINEST)
            least = _UNSTATED if stated is None else max(stated / (result.dependence or 1.0), _FINEST)
            shared = _reach(source.ci95_total_deg) ** 2 - _reach(source.ci95_deg) ** 2
            angle = source.aoa_deg if source.bearing_deg is None else source.bearing_deg
            power = 10 ** ((source.snr_db or 0.0) / 10)
            found.append(cls(angle, least, stated, max(shared, 0.0), power, *doubts))
        return found

    @property
    def total(self) -> float:
        """The variance that its total interval stands for."""
        return (self.stated or self.least) + self.shared / Z95**2


def joined(parts: list[TrackMeasurement]) -> TrackMeasurement:
    """One source, from the parts that its motion has split it into."""
    first, power = parts[0], sum(each.power for each in parts)
    if len(parts) == 1:
        return first
    offset = sum(each.power * wrapped(each.angle - first.angle) for each in parts) / power
    return first._replace(angle=first.angle + offset, power=power, is_smeared=True, may_be_part=False)


def _reach(interval: Interval | None) -> float:
    return (interval[1] - interval[0]) / 2 if interval else 0.0
