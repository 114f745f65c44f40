"""How far a fit across a band may be off, and why.

    variance      Σ(F⁻¹·Σuα)² over groups of cells; α is the slope of |aᴴx|², and F the sum's curvature

Groups in time give the error from noise. Echoes bias each sub-band differently, so groups in frequency give
much of the model's error. The rest is what no scatter shows, or comes from sources that were taken for one.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp._angles import Z95
from dsp._kernels.wideband import sum_both_ways
from dsp._wideband.cells import Cells
from dsp._wideband.waves import Direction, Waves, beside, inverse

CLEAR = 5.0  # Standard errors that rule out chance.
_TIME_BLOCKS, _SUB_BANDS = 48, 12
_FEWEST_SUB_BANDS = 3
_SPREAD_SHARE = 0.5  # Of what a plane wave and a background leave unexplained.
_LEAST_SPREAD = 0.15  # Radians of phase. A bin's own width gives less.
_WITNESSES = 24  # Sub-bands. A faint talker may fill only two, and narrower ones share their echoes.
_LEAST_WANDER, _SURE_WANDER = 0.13, 0.35  # Radians of phase. Echoes seldom reach one, hardly ever the other.
_CLEAR_WANDER = 3.0  # Standard errors.
_SYLLABLE = 8  # Moments. Each so many add a standard error to the evidence that is asked for.
_OVERLAP = 2 * 19 / 9  # Each product is counted twice, and moments of three frames overlap.
_CROSSTALK = 0.25  # Radians of phase, over the square of the gap to the next source. From simulated rooms.
_RAISED_ECHOES = 0.25  # Of a sine, times the share of sound from all round. Those rooms seldom take more.
_RAISED_AMONG_SEVERAL = 0.45  # The cells that fit a source closely may then be one echo's.


def scatter(
    weights: NDArray[np.float32], terms: NDArray[np.float32], each: int
) -> tuple[NDArray[np.float64], ...]:
    """For each candidate: Newton's step, the variances that the two groupings give, and the curvature."""
    count, bins, frames = weights.shape
    by_bin, by_frame = (np.zeros((count, len(terms), size), np.float32) for size in (bins, frames))
    sum_both_ways(weights, terms, by_bin, by_frame)
    totals = by_bin.sum(axis=-1, dtype=float)
    turn = inverse(totals[:, each:].reshape(count, each, each))
    step = np.einsum("kij,kj->ki", turn, totals[:, :each])

    def variance(groups: NDArray[np.float64]) -> NDArray[np.float64]:
        slope, bend = groups[:, :each], groups[:, each:].reshape(count, each, each, -1)
        # A group that holds much of the curvature draws the estimate to itself, and hides its own error.
        shares = np.clip(np.einsum("kij,kjig->kig", turn, bend), 0, 0.9)
        pulls = turn @ (slope - np.einsum("kijg,kj->kig", bend, step))
        freedom = np.clip(shares.sum(axis=-1) ** 2 / ((shares**2).sum(axis=-1) + 1e-30) - 1, 2, None)
        return np.asarray((pulls**2 / (1 - shares)).sum(axis=-1) * (stdtrit(freedom, 0.975) / Z95) ** 2)

    blocks = min(_TIME_BLOCKS, frames)
    noise = variance(np.add.reduceat(by_frame, np.arange(blocks) * frames // blocks, -1, float))
    curvatures = np.maximum(by_bin[:, each], 0, dtype=float)
    members = _sub_bands(curvatures, _SUB_BANDS)
    are_enough = members.any(axis=-1).sum(axis=-1, keepdims=True) > _FEWEST_SUB_BANDS
    bands = variance(by_bin.astype(float) @ members.swapaxes(1, 2)) * are_enough
    return step, noise, bands, curvatures.sum(axis=-1) + 1e-30


def _sub_bands(curvatures: NDArray[np.float64], count: int) -> NDArray[np.float32]:
    """(…, sub-band, bin), 1 for its own bins. They share the curvature equally, wherever the signal lies."""
    totals = np.cumsum(curvatures, axis=-1)
    places = np.minimum(count * totals // (totals[..., -1:] + 1e-300), count - 1)
    return np.asarray(places[..., None, :] == np.arange(count)[:, None], np.float32)


def wander(
    weights: NDArray[np.float32], slopes: NDArray[np.float32], bends: NDArray[np.float32], waves: Waves
) -> tuple[float, bool]:
    """How far to each side the direction wanders, and whether that is surely several sources taking turns.

    Noise and echoes move each sub-band its own way, and a change of talker moves them all alike. So products
    between different sub-bands at one moment give the variance of the true direction.
    """
    slopes, bends = weights * slopes, weights * bends
    members = _sub_bands(np.maximum(bends.sum(axis=1), 0, dtype=float), _WITNESSES)
    groups = np.array([members @ slopes, members @ bends], float)
    pulls, says = groups[..., :-2] + groups[..., 1:-1] + groups[..., 2:]  # A moment is three frames.
    pulls -= says * (pulls.sum() / (says.sum() + 1e-300))
    products, others = pulls @ pulls.T, ~np.eye(_WITNESSES, dtype=bool)
    if (possible := (says @ says.T)[others].sum()) <= 0:
        return 0.0, False
    spread = math.sqrt(max(products[others].sum(), 0) / possible)
    touching = members[:, 1:] @ members[:, :-1].T  # Neighbouring bins share noise, so they prove nothing.
    apart = others & (touching + touching.T == 0)
    evidence = products[apart].sum() / math.sqrt(_OVERLAP * (pulls**2 @ pulls.T**2)[apart].sum() + 1e-300)
    # A few moments can neither prove it nor rule it out. Many can, and chance would far outgrow their error.
    sizes = (pulls**2).sum(axis=0)
    moments = sizes.sum() ** 2 / (sizes @ sizes + 1e-300)
    if evidence < min(moments / _SYLLABLE - 2, _CLEAR_WANDER) or spread * waves.phase_rate < _LEAST_WANDER:
        return 0.0, False
    return Z95 * spread, bool(evidence > _CLEAR_WANDER and spread * waves.phase_rate > _SURE_WANDER)


def extent(covariances: NDArray[np.complex128], waves: Waves, direction: Direction) -> float:
    """Directions spread by σ lower the coherence of two sensors by (σ·the rate of their phase)²/2."""
    wave, rates = waves.outer(direction), waves.rates(direction)[0]
    loss = -wave * (waves.ratios[:, None, None] * (rates[:, None] - rates)) ** 2 / 2
    powers = np.einsum("fii->f", covariances).real[:, None, None] / len(rates)
    known = np.concatenate([wave[:, None], waves.backgrounds], axis=1)
    shape, rest = beside(known, loss * powers, covariances)
    along = max(np.vdot(shape, rest).real, 0)
    variance = along / (np.vdot(shape, shape).real + 1e-9 * (powers**2).sum() + 1e-300)
    is_spread = variance * along > _SPREAD_SHARE * np.vdot(rest, rest).real
    return (
        Z95 * math.sqrt(variance) if is_spread and variance > (_LEAST_SPREAD / waves.phase_rate) ** 2 else 0.0
    )


def background_slope(
    covariances: NDArray[np.complex128], waves: Waves, direction: Direction
) -> NDArray[np.float64]:
    """What echoes or noise from all round add to the gradient. They draw a line towards its broadside."""
    wave, sky, p = waves.outer(direction), waves.backgrounds[:, 1], waves.manifold.sensors

    def outside(matrices: NDArray[np.inexact]) -> NDArray[np.float64]:
        return np.asarray((np.einsum("fii->f", matrices) - np.einsum("fij,fji->f", matrices, wave) / p).real)

    # The most that there can be is all the power outside the wave. One share of that is fitted to the band.
    most = sky * (outside(covariances) / (outside(sky) + 0.01 * p))[:, None, None]
    shape, rest = beside(wave[:, None], most, covariances)
    along, size = np.vdot(shape, rest).real, np.vdot(shape, shape).real + 1e-300
    is_clear = along > CLEAR * math.sqrt(2 * size * np.mean(abs(rest) ** 2))
    share = min(along / size, 1.0) if is_clear and not waves.manifold.azimuth.at_edge(direction[0]) else 0.0
    return share * waves.slopes(most.astype(np.complex128), direction)[0]


def wavefront_variance(
    covariances: NDArray[np.complex128], curvature: NDArray[np.float64], waves: Waves, direction: Direction
) -> NDArray[np.float64]:
    """What errors in the sensors' phases or places do, if as large as those that bend the wavefront.

    They turn every sub-band alike, so the scatter does not show them.
    """
    rates = waves.rates(direction)
    front = np.einsum("f,fij->i", waves.ratios, waves.aligned(covariances, direction)).imag
    freedom = rates.shape[1] - 1 - len(rates)
    return (
        4 * (front @ front) / freedom * ((inverse(curvature) @ rates) ** 2).sum(axis=1)
        if freedom > 0
        else 0 * direction
    )


def biases(
    cells: Cells, waves: Waves, weights: NDArray[np.float32], directions: list[Direction]
) -> NDArray[np.float64]:
    """How far each azimuth may be off in every sub-band alike, which no scatter shows."""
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
