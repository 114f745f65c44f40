"""A posterior as a picture."""

from typing import NamedTuple

import numpy as np

from dsp._fixes.posterior import Posterior, quantile

_CELLS = 64  # Along each side.
_LEFT_OUT = 0.005  # Of the mass, past each side.


class HeatMap(NamedTuple):
    """A grid of cells, turned to lie along the fix. Each array has one value for each cell."""

    east_m: np.ndarray
    north_m: np.ndarray
    chance: np.ndarray
    """That the transmitter is in it."""

    def levels(self) -> np.ndarray:
        """Return each cell's credible level: those under 0.95 are the least area that holds 95%."""
        order = np.argsort(-self.chance, axis=None)
        levels = np.empty(self.chance.size)
        levels[order] = np.cumsum(self.chance.flat[order]) - self.chance.flat[order] / 2
        return levels.reshape(self.chance.shape) / self.chance.sum()


def heat_map(posterior: Posterior, reach_m: float) -> HeatMap | None:
    """Draw the part within `reach_m` of the stations' centre, if there is any."""
    points, mass = posterior.weighted_points()
    mass = mass * (abs(points - posterior.prior.centre) < reach_m)
    if not mass.any():
        return None
    centre = mass @ points / mass.sum()
    along = np.exp(0.5j * np.angle(mass @ (points - centre) ** 2))
    turned, sides = (points - centre) / along, []
    for part in (turned.real, turned.imag):
        low, high = quantile(part, mass, np.array([_LEFT_OUT, 1 - _LEFT_OUT]))
        sides.append(low + (high - low) * np.linspace(-0.1, 1.1, _CELLS))
    cells = (centre + along * np.add.outer(sides[0], 1j * sides[1])).ravel()
    chance, start = np.zeros(len(cells)), 0
    for each in posterior.hypotheses:
        # Each keeps its whole mass, even if it is narrower than a cell.
        own, start = mass[start : start + len(each.points)].sum(), start + len(each.points)
        log = each.likelihood.log(cells) + posterior.prior.log(cells)
        density = np.exp(log - log.max())
        chance += density * (own / density.sum() if own > _LEFT_OUT * mass.sum() else 0)
    return HeatMap(*(each.reshape(_CELLS, _CELLS) for each in (cells.imag, cells.real, chance)))
