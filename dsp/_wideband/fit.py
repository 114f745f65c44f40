"""The MT-GQMLE of one source over its cells, and its errors.

    weights       u = 1/(1 + (‖x‖² + echo)/ω²), where each frequency's noise floor has ‖x‖² = 1
    estimate      θ̂ = argmax Σ u·|aᴴ(θ, f)·x|²
    noise         the scatter in time
    model error   the scatter in frequency or the wavefront's error, whichever is more, and the biases

ω is the candidate with the least scatter, in time and between sub-bands together.

Among several sources, each has the cells that fit it best. Their weights are multiplied by f²·exp(−m/κ), with
the misfit m = 1 − |aᴴx|²/(p‖x‖²), since low or mixed cells would draw the sources together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._angles import Z95
from dsp._estimators.solution import Arrival, OmegaCurve, paired
from dsp._kernels.wideband import fill_derivatives
from dsp._wideband import biases
from dsp._wideband.cells import Cells
from dsp._wideband.scatter import scatter
from dsp._wideband.spread import Spread, spread_at_once, spread_in_time
from dsp._wideband.waves import BandWaves, Direction, inverse

OMEGAS = np.array([0.3, 1.0, 3.0, 10.0, 30.0, math.inf])
_WIDEST_STEADY = 10.0  # Doubled, loud cells decide, and a talker's interval among clicks doubles.
_SHARPEST = 0.05  # The least κ. Halved, two talkers' intervals widen by half; doubled, three's error does.
_SPARSE = 0.5  # Of the bins. With no such limit, a talker's error among clicks doubles.
_ROUNDS = 3  # Of sharing out the cells and refining. Halved or doubled, three talkers' error moves by 20%.


class SourceFit(NamedTuple):
    arrival: Arrival
    errors: list[float | None]
    """Each coordinate's 95% half-width from the model's error, if that can be measured."""
    spread: Spread
    omega: float
    effective: float
    covariances: NDArray[np.complex128]
    """Σu·xxᴴ for each bin."""
    curve: OmegaCurve
    mse: float
    """The sum of the two scatters, by which ω was chosen."""

    @property
    def direction(self) -> Direction:
        return np.array(self.arrival.coordinates)


def fit_sources(
    cells: Cells, waves: BandWaves, starts: list[Direction], omega: float | None, bursts: str
) -> list[SourceFit]:
    usual = _weights(cells, np.array([omega or _WIDEST_STEADY]))[0]
    return with_room_biases(_fit_each(cells, waves, starts, usual, omega, bursts), cells, waves, usual)


def with_room_biases(
    fits: list[SourceFit], cells: Cells, waves: BandWaves, weights: NDArray[np.float32]
) -> list[SourceFit]:
    moved = biases.room_biases(cells, waves, weights, [fit.direction for fit in fits])
    return [
        fit
        if fit.errors[0] is None
        else fit._replace(errors=[math.hypot(fit.errors[0], bias), *fit.errors[1:]])
        for fit, bias in zip(fits, moved, strict=True)
    ]


def _fit_each(
    cells: Cells,
    waves: BandWaves,
    starts: list[Direction],
    usual: NDArray[np.float32],
    omega: float | None,
    bursts: str,
) -> list[SourceFit]:
    if len(starts) == 1:
        covariances = cells.covariances(usual)
        pilot = waves.refine(covariances, starts[0])
        fits = [_fit(cells, waves, pilot, np.ones_like(usual), math.inf, omega, bursts)]
        # Where the source fills little of the band, the other bins add only noise.
        if 0 < (filled := _filled(waves.aligned(covariances, pilot), usual.shape[1])).mean() < _SPARSE:
            own = np.ones_like(usual) * filled[:, None]
            pilot = waves.refine(covariances * filled[:, None, None], pilot)
            fits.append(_fit(cells, waves, pilot, own, math.inf, omega, bursts))
        return [min(fits, key=lambda fit: fit.mse)]
    for _ in range(_ROUNDS):
        shares, sharpness = _share_out(cells, waves, starts)
        starts = [
            waves.refine(cells.covariances(usual * own), at) for own, at in zip(shares, starts, strict=True)
        ]
    return [
        _fit(cells, waves, at, own, sharpness, omega, bursts) for own, at in zip(shares, starts, strict=True)
    ]


def _filled(aligned: NDArray[np.complex128], frames: int) -> NDArray[np.bool_]:
    """The bins whose beam is clearly above noise that is independent between sensors."""
    totals = np.einsum("fii->f", aligned).real
    return np.asarray(aligned.real.sum(axis=(1, 2)) > totals * (1 + biases.CLEAR / math.sqrt(frames)))


def _weights(cells: Cells, omegas: NDArray[np.float64]) -> NDArray[np.float32]:
    scales = (np.clip(omegas, 1e-6, 1e18) ** -2).astype(np.float32)[:, None, None]
    weights = (cells.energies + cells.echoes) * scales
    weights += 1
    return np.reciprocal(weights, out=weights)


def _share_out(
    cells: Cells, waves: BandWaves, directions: list[Direction]
) -> tuple[NDArray[np.float32], float]:
    """Each source's factor for each cell, and κ, which grows with the misfit that noise leaves."""
    beams = cells.powers(np.stack([waves.steering(each) for each in directions], axis=1)).swapaxes(0, 1)
    best = beams.max(axis=0)
    misfits = 1 - best / (waves.manifold.sensors * cells.energies + 1e-30)
    sharpness = max(_SHARPEST, float(np.quantile(misfits, 0.02)))
    return (beams == best) * (
        np.exp(-misfits / sharpness) * waves.ratios[:, None].astype(np.float32) ** 2
    ), sharpness


def _fit(
    cells: Cells,
    waves: BandWaves,
    pilot: Direction,
    own: NDArray[np.float32],
    sharpness: float,
    omega: float | None,
    bursts: str,
) -> SourceFit:
    """Every candidate ω is judged one Newton step from the pilot."""
    omegas = OMEGAS if omega is None else np.array([omega])
    weights = _weights(cells, omegas)
    weights *= own
    terms = _derivatives(cells, waves, pilot)
    usual = weights[omegas.searchsorted(omega or _WIDEST_STEADY)]
    in_time = spread_in_time(usual, terms[0], terms[len(pilot)], waves)
    if sharpness < math.inf:  # Weights that follow the estimate flatten its peak.
        slopes = terms[: len(pilot)]
        squares = np.concatenate(slopes[:, None] * slopes)
        terms[len(pilot) :] -= squares / (sharpness * waves.manifold.sensors * cells.energies + 1e-30)
    scatters = scatter(weights, terms, len(pilot))
    mses = scatters.in_time[:, 0] + scatters.in_frequency[:, 0]
    if omega is None and bursts != "signal":
        mses[omegas > _WIDEST_STEADY] = math.inf
    best = int(mses.argmin())
    # Candidates that are nearly as good are blended in, so that the estimate does not jump between them.
    blend = ((mses[best] + 1e-30) / (mses + 1e-30)) ** 2 / scatters.curvatures
    covariances = cells.covariances(np.tensordot((blend / blend[best]).astype(np.float32), weights, 1))

    peak, noise = waves.refine(covariances, pilot), scatters.in_time[best]
    direction, errors = _corrected(covariances, waves, peak, noise, scatters.in_frequency[best])
    at_once = spread_at_once(covariances, waves, peak)
    flat = weights.reshape(len(weights), -1)
    effective = flat.sum(axis=1).astype(float) ** 2 / np.array([float(u @ u) + 1e-300 for u in flat])
    eligible = np.flatnonzero(mses < math.inf).tolist()
    return SourceFit(
        paired(list(map(Arrival, direction.tolist(), noise.tolist())), len(direction))[0],
        errors,
        Spread(max(in_time.half_width, at_once.half_width), in_time.is_sure or at_once.is_sure),
        omegas.item(best),
        effective.item(best),
        covariances,
        OmegaCurve(omegas, pilot[0] + scatters.steps[:, :1], scatters.in_time[:, :1], effective, eligible),
        mses.item(best),
    )


def _corrected(
    covariances: NDArray[np.complex128],
    waves: BandWaves,
    peak: Direction,
    noise: NDArray[np.float64],
    in_frequency: NDArray[np.float64],
) -> tuple[Direction, list[float | None]]:
    """The peak less the bias from diffuse sound, and the half-widths from the model's error."""
    curvature = waves.slopes(covariances, peak)[1]
    bias = inverse(curvature) @ biases.diffuse_slope(covariances, waves, peak)
    direction = waves.manifold.confine((peak - bias)[None])[0]
    if not in_frequency.any() and waves.manifold.sensors <= len(peak) + 1:
        return direction, [None] * len(peak)
    model = np.maximum(in_frequency, biases.wavefront_variance(covariances, curvature, waves, peak)) + bias**2
    return direction, (Z95 * np.sqrt(np.maximum(model - noise, 0))).tolist()


def _derivatives(cells: Cells, waves: BandWaves, direction: Direction) -> NDArray[np.float32]:
    """Each cell's part of `BandWaves.slopes`: the gradient's terms, and then the curvature's."""
    rates, each = waves.rates(direction), len(direction)
    factors = np.vstack([np.ones(rates.shape[1]), rates, (rates[:, None] * rates).reshape(each**2, -1)])
    powers = np.repeat([0, 1, 2], [1, each, each**2])[:, None]
    shapes = factors * waves.ratios[:, None, None] ** powers * waves.steering(direction)[:, None]
    terms = np.empty((each + each**2, *cells.energies.shape), np.float32)
    fill_derivatives(
        shapes, cells.parts, each, np.empty((2, len(factors), terms.shape[2]), np.float32), terms
    )
    return terms
