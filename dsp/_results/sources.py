"""An arrival as the user reads it: its angles and its two 95% intervals.

    ci95_deg          θ̂ ± the half-width from noise, which is `Arrival.half_width`
    ci95_total_deg    θ̂ ± √(noise² + model error² + extent² + (1.96·model_error_deg)²)

The first three terms are added in the manifold's coordinate, so a line's intervals are lopsided in degrees.
"""

import math
from typing import NamedTuple

from dsp._angles import Z95
from dsp._arrays.geometry import Interval
from dsp._arrays.manifold import Manifold
from dsp._arrays.sky import Sky
from dsp._estimators.options import Options
from dsp._estimators.solution import Arrival
from dsp._results.result import Source


class ErrorBudget(NamedTuple):
    """What the total interval adds to the noise's. Each is a 95% half-width."""

    model: list[float | None]
    """The array's own error in each coordinate, or None if the array cannot show it."""
    extent: float
    """How far to each side the source reaches, if it is not one point."""


class Found(NamedTuple):
    source: Source
    arrival: Arrival
    power: float
    """In any unit that a window's sources share."""
    aliases_deg: tuple[float, ...]
    lacks_model_error: bool
    """It has an interval, but the array cannot show its own error."""


def describe(
    arrival: Arrival,
    budget: ErrorBudget,
    power: float,
    snr_db: float | None,
    manifold: Manifold,
    options: Options,
) -> Found:
    """The source is put at the alias that is nearest to boresight."""
    azimuth, noise, stated_deg = manifold.azimuth, arrival.half_width, Z95 * options.model_error_deg
    calibration = Z95 * azimuth.array._calibration_std(
        azimuth.angle_deg(arrival.direction), azimuth.phase_rate
    )
    # What a calibration leaves is what bends the wavefront, so the two are one error.
    model = max((budget.model[0] or 0.0) * math.sqrt(arrival.inflation), calibration)
    total = math.hypot(noise, model, budget.extent)
    aliases: tuple[float, ...]
    direction, aliases = arrival.direction, ()
    up: tuple[float, Interval | None, Interval | None] | tuple[()] = ()
    if isinstance(manifold, Sky) and arrival.elevation:
        up = _elevation(manifold, arrival.elevation, budget.model[1] or 0.0, stated_deg)
    else:
        direction, aliases = azimuth.resolve(direction, max(noise, total / 2))
    angle, heading = azimuth.angle_deg(direction), options.heading_deg
    # Twice, since a tiny negative sum rounds to 360 the first time.
    bearing = None if heading is None else (heading + angle) % 360 % 360
    if arrival.variance is None:
        return Found(
            Source(angle, None, None, None, None, snr_db, bearing, *up), arrival, power, aliases, False
        )

    mse = azimuth.mse_deg2(direction, arrival.mse)
    noise_deg, total_deg = azimuth.interval_deg(direction, noise), azimuth.interval_deg(direction, total)
    if stated_deg:
        total_deg = azimuth.widened_deg(angle, total_deg, options.model_error_deg)
    source = Source(angle, mse, math.sqrt(mse), noise_deg, total_deg, snr_db, bearing, *up)
    return Found(source, arrival, power, aliases, lacks_model_error=budget.model[0] is None)


def _elevation(
    sky: Sky, arrival: Arrival, model_error: float, stated_deg: float
) -> tuple[float, Interval | None, Interval | None]:
    elevation = sky.elevation_deg(arrival.direction)
    if arrival.variance is None:
        return elevation, None, None
    # An estimate past the horizon is as uncertain as one on it.
    q = min(arrival.direction, 1.0) if sky.is_flat else arrival.direction
    total = sky.elevation_interval_deg(
        q, math.hypot(arrival.half_width, model_error * math.sqrt(arrival.inflation))
    )
    below, above = (math.hypot(end - elevation, stated_deg) for end in total)
    total = max(elevation - below, 0.0 if sky.is_flat else -90.0), min(elevation + above, 90.0)
    return elevation, sky.elevation_interval_deg(q, arrival.half_width), total
