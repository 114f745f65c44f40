"""What moves every sub-band alike, so that no scatter shows it."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._wideband.cells import Cells
from dsp._wideband.waves import BandWaves, Direction, inverse, projected_out

CLEAR = 5.0  # Standard errors that rule out chance. Halved, a tone's error grows by 75%.
# These three were set on simulated rooms. Halved, each narrows the intervals that it serves by 15 to 30%.
_CROSSTALK = 0.25  # Radians of phase, over the square of the gap to the next source.
_RAISED_ECHOES = 0.25  # Of a sine, times the share of diffuse sound.
_RAISED_AMONG_SEVERAL = 0.45  # The cells that fit a source closely may then be one echo's.


def diffuse_slope(
    covariances: NDArray[np.complex128], waves: BandWaves, direction: Direction
) -> NDArray[np.float64]:
    """What echoes or noise from all round add to the gradient. They draw a line towards its broadside."""
    wave, sky, p = waves.outer(direction), waves.diffuse[:, 1], waves.manifold.sensors

    def outside(matrices: NDArray[np.inexact]) -> NDArray[np.float64]:
        return np.asarray((np.einsum("fii->f", matrices) - np.einsum("fij,fji->f", matrices, wave) / p).real)

    # The most that there can be is all the power outside the wave. One share of that is fitted to the band.
    most = sky * (outside(covariances) / (outside(sky) + 0.01 * p))[:, None, None]
    shape, rest = projected_out(wave[:, None], most, covariances)
    along, size = np.vdot(shape, rest).real, np.vdot(shape, shape).real + 1e-300
    is_clear = along > CLEAR * math.sqrt(2 * size * np.mean(abs(rest) ** 2))
    share = min(along / size, 1.0) if is_clear and not waves.manifold.azimuth.at_edge(direction[0]) else 0.0
    return share * waves.slopes(most.astype(np.complex128), direction)[0]


def wavefront_variance(
    covariances: NDArray[np.complex128],
    curvature: NDArray[np.float64],
    waves: BandWaves,
    direction: Direction,
) -> NDArray[np.float64]:
    """What errors in the sensors' phases or places do, if as large as those that bend the wavefront."""
    rates = waves.rates(direction)
    front = np.einsum("f,fij->i", waves.ratios, waves.aligned(covariances, direction)).imag
    freedom = rates.shape[1] - 1 - len(rates)
    return (
        4 * (front @ front) / freedom * ((inverse(curvature) @ rates) ** 2).sum(axis=1)
        if freedom > 0
        else 0 * direction
    )


def room_biases(
    cells: Cells, waves: BandWaves, weights: NDArray[np.float32], directions: list[Direction]
) -> NDArray[np.float64]:
    """How far the other sources, and on a line the floor and ceiling, may move each azimuth."""
    gaps = [
        min((waves.separation(one, other) for other in directions if other is not one), default=math.inf)
        for one in directions
    ]
    crosstalk = _CROSSTALK / np.maximum(gaps, 1.0) ** 2 / waves.phase_rate
    if not waves.manifold.is_line:
        return crosstalk
    # A line takes echoes from the floor and ceiling for a smaller sine.
    powers, count = waves.unmix(cells.covariances(weights), directions)[0], len(directions)
    share = min(max(powers[count:].sum(), 0) / (abs(powers.sum()) + 1e-300), 1)
    most = _RAISED_ECHOES if count == 1 else _RAISED_AMONG_SEVERAL
    return np.asarray(np.hypot(crosstalk, most * share * np.concatenate(directions)))
