"""What the tracker takes: one source's direction, with its errors split by how they behave."""

from typing import NamedTuple, Self

from dsp._angles import Z95, wrapped
from dsp._arrays.geometry import Interval
from dsp._results.result import Result

# The least variance of a method that gives none. The filters' noise levels then run from 0.03° to 3.8°.
_UNSTATED_VARIANCE = 0.03**2
_MIN_VARIANCE = 1e-3**2  # A simulation may have no noise at all.


class TrackMeasurement(NamedTuple):
    """Angles are in degrees."""

    angle: float
    """A compass bearing, where there is a heading."""
    least_variance: float
    """As if the snapshots were independent."""
    stated_variance: float | None
    """The result's MSE, which motion within the window inflates."""
    model_variance: float
    """What the total interval adds. No averaging takes this off."""
    power: float
    is_moving: bool
    """Whether `model_variance` is mostly the path that the source took."""
    may_be_fragment: bool
    """The estimator may split a moving source into fragments. This may be one, with the others not listed."""

    @classmethod
    def all_in(cls, result: Result) -> list[Self]:
        found = []
        for source in result.sources:
            stated, least = None, _UNSTATED_VARIANCE
            if source.mse_deg2 is not None:
                stated = max(source.mse_deg2, _MIN_VARIANCE)
                least = max(stated / (result.dependence or 1.0), _MIN_VARIANCE)
            measurement = cls(
                angle=source.aoa_deg if source.bearing_deg is None else source.bearing_deg,
                least_variance=least,
                stated_variance=stated,
                model_variance=max(_variance(source.ci95_total_deg) - _variance(source.ci95_deg), 0.0),
                power=10 ** ((source.snr_db or 0.0) / 10),
                is_moving="moving" in result.warning_codes,
                may_be_fragment="several_sources" in result.warning_codes,
            )
            found.append(measurement)
        return found

    @property
    def total_variance(self) -> float:
        return (self.stated_variance or self.least_variance) + self.model_variance


def joined(fragments: list[TrackMeasurement]) -> TrackMeasurement:
    """One source, at the centre of its fragments' power."""
    first, power = fragments[0], sum(each.power for each in fragments)
    if len(fragments) == 1:
        return first
    offset = sum(each.power * wrapped(each.angle - first.angle) for each in fragments) / power
    return first._replace(angle=first.angle + offset, power=power, is_moving=True, may_be_fragment=False)


def _variance(ci95: Interval | None) -> float:
    return ((ci95[1] - ci95[0]) / (2 * Z95)) ** 2 if ci95 else 0.0
