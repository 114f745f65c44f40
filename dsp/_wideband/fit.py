"""The MT-GQMLE of one source over its cells, and its errors.

    weights       u = 1/(1 + (‖x‖² + echo)/ω²), where each frequency's background has ‖x‖² = 1
    estimate      θ̂ = argmax Σ u·|aᴴ(θ, f)·x|²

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
from dsp._wideband import doubt
from dsp._wideband.cells import Cells
from dsp._wideband.waves import Direction, Waves, inverse

OMEGAS = np.array([0.3, 1.0, 3.0, 10.0, 30.0, math.inf])
_WIDEST_STEADY = 10.0  # Wider weights let a few loud cells decide, and those may be anyone's.
_SHARPEST = 0.05  # The least κ. Sharper weights rest on too few cells, and blunter ones push sources apart.
_SPARSE = 0.5  # A share of the bins.
_CHOOSY = 2  # A candidate with twice the least variance has a quarter of the say.
_ROUNDS = 3  # Of sharing out the cells and climbing. The votes start it close.


class Fit(NamedTuple):
    arrival: Arrival
    errors: list[float | None]
    """Each coordinate's 95% half-width from the model's error, if that can be measured."""
    extent: float
    """How far to each side it may reach, if it is several sources that were not told apart."""
    is_several: bool
    """Whether it surely is."""
    omega: float
    effective: float
    covariances: NDArray[np.complex128]
    """Σu·xxᴴ for each bin."""
    curve: OmegaCurve
    scatter: float
    """The variance that ω was chosen by."""

    @property
    def direction(self) -> Direction:
        return np.array(self.arrival.coordinates)


def fit_sources(
    cells: Cells, waves: Waves, starts: list[Direction], omega: float | None, bursts: str
) -> list[Fit]:
    usual = _weights(cells, np.array([omega or _WIDEST_STEADY]))[0]
    fits = _fit_each(cells, waves, starts, usual, omega, bursts)
    biases = doubt.biases(cells, waves, usual, [fit.direction for fit in fits])
    return [
        fit
        if fit.errors[0] is None
        else fit._replace(errors=[math.hypot(fit.errors[0], bias), *fit.errors[1:]])
        for fit, bias in zip(fits, biases, strict=True)
    ]


def _fit_each(
    cells: Cells,
    waves: Waves,
    starts: list[Direction],
    usual: NDArray[np.float32],
    omega: float | None,
    bursts: str,
) -> list[Fit]:
    if len(starts) == 1:
        covariances = cells.covariances(usual)
        pilot = waves.climb(covariances, starts[0])
        fits = [_fit(cells, waves, pilot, np.ones_like(usual), math.inf, omega, bursts)]
        # Where the source fills little of the band, the other bins add only noise.
        if 0 < (filled := _filled(waves.aligned(covariances, pilot), usual.shape[1])).mean() < _SPARSE:
            own = np.ones_like(usual) * filled[:, None]
            pilot = waves.climb(covariances * filled[:, None, None], pilot)
            fits.append(_fit(cells, waves, pilot, own, math.inf, omega, bursts))
        return [min(fits, key=lambda fit: fit.scatter)]
    for _ in range(_ROUNDS):
        shares, sharpness = _share_out(cells, waves, starts)
        starts = [
            waves.climb(cells.covariances(usual * own), at) for own, at in zip(shares, starts, strict=True)
        ]
    return [
        _fit(cells, waves, at, own, sharpness, omega, bursts) for own, at in zip(shares, starts, strict=True)
    ]


def _filled(aligned: NDArray[np.complex128], frames: int) -> NDArray[np.bool_]:
    """The bins whose beam is clearly above noise that is independent between sensors."""
    totals = np.einsum("fii->f", aligned).real
    return np.asarray(aligned.real.sum(axis=(1, 2)) > totals * (1 + doubt.CLEAR / math.sqrt(frames)))


def _weights(cells: Cells, omegas: NDArray[np.float64]) -> NDArray[np.float32]:
    scales = (np.clip(omegas, 1e-6, 1e18) ** -2).astype(np.float32)[:, None, None]
    weights = (cells.energies + cells.echoes) * scales
    weights += 1
    return np.reciprocal(weights, out=weights)


def _share_out(cells: Cells, waves: Waves, directions: list[Direction]) -> tuple[NDArray[np.float32], float]:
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
    waves: Waves,
    pilot: Direction,
    own: NDArray[np.float32],
    sharpness: float,
    omega: float | None,
    bursts: str,
) -> Fit:
    """Every candidate ω is judged one Newton step from the pilot."""
    omegas = OMEGAS if omega is None else np.array([omega])
    weights = _weights(cells, omegas)
    weights *= own
    terms = _derivatives(cells, waves, pilot)
    usual = weights[omegas.searchsorted(omega or _WIDEST_STEADY)]
    wander, is_several = doubt.wander(usual, terms[0], terms[len(pilot)], waves)
    if sharpness < math.inf:  # Weights that follow the estimate flatten its peak.
        slopes = terms[: len(pilot)]
        squares = np.concatenate(slopes[:, None] * slopes)
        terms[len(pilot) :] -= squares / (sharpness * waves.manifold.sensors * cells.energies + 1e-30)
    steps, noises, bands, curvatures = doubt.scatter(weights, terms, len(pilot))
    ranks = noises[:, 0] + bands[:, 0]
    if omega is None and bursts != "signal":
        ranks[omegas > _WIDEST_STEADY] = math.inf
    best = int(ranks.argmin())
    # Candidates that are nearly as good share the say, so that the estimate does not jump between them.
    says = ((ranks[best] + 1e-30) / (ranks + 1e-30)) ** _CHOOSY / curvatures
    covariances = cells.covariances(np.tensordot((says / says[best]).astype(np.float32), weights, 1))
    direction = waves.climb(covariances, pilot)
    curvature = waves.slopes(covariances, direction)[1]
    model = np.maximum(bands[best], doubt.wavefront_variance(covariances, curvature, waves, direction))
    pull = inverse(curvature) @ doubt.background_slope(covariances, waves, direction)
    direction, model = waves.manifold.confine((direction - pull)[None])[0], model + pull**2
    extent = doubt.extent(covariances, waves, direction + pull)
    errors: list[float | None] = (Z95 * np.sqrt(np.maximum(model - noises[best], 0))).tolist()
    if not bands[best].any() and waves.manifold.sensors <= len(direction) + 1:
        errors = [None] * len(direction)
    flat = weights.reshape(len(weights), -1)
    effective = flat.sum(axis=1).astype(float) ** 2 / np.array([float(u @ u) + 1e-300 for u in flat])
    arrivals = list(map(Arrival, direction.tolist(), noises[best].tolist()))
    return Fit(
        paired(arrivals, len(direction))[0],
        errors,
        max(extent, wander),
        is_several or extent > 0,
        omegas.item(best),
        effective.item(best),
        covariances,
        OmegaCurve(
            omegas,
            pilot[0] + steps[:, :1],
            noises[:, :1],
            effective,
            np.flatnonzero(ranks < math.inf).tolist(),
        ),
        ranks.item(best),
    )


def _derivatives(cells: Cells, waves: Waves, direction: Direction) -> NDArray[np.float32]:
    """Each cell's part of `Waves.slopes`: the gradient's terms, and then the curvature's."""
    rates, each = waves.rates(direction), len(direction)
    factors = np.vstack([np.ones(rates.shape[1]), rates, (rates[:, None] * rates).reshape(each**2, -1)])
    powers = np.repeat([0, 1, 2], [1, each, each**2])[:, None]
    shapes = factors * waves.ratios[:, None, None] ** powers * waves.steering(direction)[:, None]
    terms = np.empty((each + each**2, *cells.energies.shape), np.float32)
    fill_derivatives(
        shapes, cells.parts, each, np.empty((2, len(factors), terms.shape[2]), np.float32), terms
    )
    return terms
