"""The MT-GQMLE of one source over its cells, and its errors.

    weights       u = 1/(1 + ‖x‖²/ω²), where each frequency's median ‖x‖² is 1
    estimate      θ̂ = argmax Σ u·|aᴴ(θ, f)·x|²
    variance      Σ(F⁻¹·Σuα)² over groups of cells; α is the slope of |aᴴx|², and F the sum's curvature

Groups in time give the error from noise. Echoes bias each sub-band differently, so groups in frequency give
much of the model's error. ω is the candidate with the least of the two together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp._arrays.manifold import Z95
from dsp._estimators.solution import Arrival, OmegaCurve, paired
from dsp._wideband.cells import Cells
from dsp._wideband.waves import Direction, Waves, inverse

OMEGAS = np.array([0.3, 1.0, 3.0, 10.0, 30.0, math.inf])
_WIDEST_STEADY = 3.0  # Wider weights let a few loud cells decide, and those may be anyone's.
_TIME_BLOCKS, _SUB_BANDS = 48, 12
_FEWEST_SUB_BANDS = 3


class Fit(NamedTuple):
    arrival: Arrival
    errors: list[float | None]
    """Each coordinate's 95% half-width from the model's error, if that can be measured."""
    omega: float
    effective: float
    covariances: NDArray[np.complex128]
    """Σu·xxᴴ for each bin."""
    curve: OmegaCurve

    @property
    def direction(self) -> Direction:
        return np.array(self.arrival.coordinates)


def fit_source(
    cells: Cells, waves: Waves, own: NDArray[np.bool_], start: Direction, omega: float | None, bursts: str
) -> Fit:
    """`own` marks the source's cells."""
    omegas = OMEGAS if omega is None else np.array([omega])
    widths = np.clip(omegas, 1e-9, 1e18).astype(np.float32)[:, None, None] ** 2
    weights = own / (1 + cells.energies / widths)
    pilot = waves.climb(cells.covariances(weights[min(1, len(weights) - 1)]), start)
    slopes, bends = _derivatives(cells, waves, pilot)
    trials = [_scatter(u, slopes, bends) for u in weights]
    variances = np.array([trial.noise[0] for trial in trials])
    ranks = variances + [trial.bands[0] for trial in trials]
    if omega is None and bursts != "signal":
        ranks[omegas > _WIDEST_STEADY] = math.inf
    best = int(ranks.argmin())
    covariances = cells.covariances(weights[best])
    direction = waves.climb(covariances, pilot)
    final = _scatter(weights[best], *_derivatives(cells, waves, direction))
    model = np.maximum(final.bands, _wavefront_variance(covariances, waves, direction))
    errors: list[float | None] = (Z95 * np.sqrt(np.maximum(model - final.noise, 0))).tolist()
    if not final.bands.any() and waves.manifold.sensors <= len(direction) + 1:
        errors = [None] * len(direction)
    flat = weights.reshape(len(weights), -1)
    effective = flat.sum(axis=1, dtype=float) ** 2 / (np.einsum("kn,kn->k", flat, flat, dtype=float) + 1e-300)
    steps = np.array([[pilot[0] + trial.step[0]] for trial in trials])
    arrivals = list(map(Arrival, direction.tolist(), final.noise.tolist()))
    return Fit(
        paired(arrivals, len(direction))[0],
        errors,
        omegas.item(best),
        effective.item(best),
        covariances,
        OmegaCurve(omegas, steps, variances[:, None], effective, ranks),
    )


class _Scatter(NamedTuple):
    """For each coordinate: Newton's step, and the variances that the two groupings give."""

    step: NDArray[np.float64]
    noise: NDArray[np.float64]
    bands: NDArray[np.float64]


def _derivatives(
    cells: Cells, waves: Waves, direction: Direction
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each cell's part of `Waves.slopes`, with the coordinates first."""
    rates, each = waves.rates(direction), len(direction)
    factors = np.vstack([np.ones(rates.shape[1]), rates, (rates[:, None] * rates).reshape(each**2, -1)])
    powers = np.repeat([0, 1, 2], [1, each, each**2])[:, None]
    beams = factors * waves.ratios[:, None, None] ** powers * waves.steering(direction).conj()[:, None]
    sums = (beams.astype(np.complex64) @ cells.x.transpose(0, 2, 1)).transpose(1, 0, 2)
    beam, first, second = sums[0].conj(), sums[1 : 1 + each], sums[1 + each :]
    bends = (second * beam).real.reshape(each, *first.shape) - (first[:, None] * first.conj()).real
    return 2 * (first * beam).imag, 2 * bends


def _scatter(u: NDArray[np.float32], slopes: NDArray[np.float32], bends: NDArray[np.float32]) -> _Scatter:
    slopes, bends = slopes * u, bends * u
    by_bin = slopes.sum(axis=-1).astype(float), bends.sum(axis=-1).astype(float)
    by_frame = slopes.sum(axis=-2).astype(float), bends.sum(axis=-2).astype(float)
    turn = inverse(by_bin[1].sum(axis=-1))
    step, frames = turn @ by_bin[0].sum(axis=-1), u.shape[1]

    def variance(
        slope: NDArray[np.float64], bend: NDArray[np.float64], starts: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        slope, bend = np.add.reduceat(slope, starts, axis=-1), np.add.reduceat(bend, starts, axis=-1)
        # A group that holds much of the curvature draws the estimate to itself, and hides its own error.
        shares = np.clip(np.einsum("ij,jig->ig", turn, bend), 0, 0.9)
        pulls = turn @ (slope - np.einsum("ijg,j->ig", bend, step))
        freedom = np.clip(shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + 1e-30) - 1, 2, None)
        return np.asarray((pulls**2 / (1 - shares)).sum(axis=1) * (stdtrit(freedom, 0.975) / Z95) ** 2)

    blocks = min(_TIME_BLOCKS, frames)
    noise = variance(*by_frame, np.arange(blocks) * frames // blocks)
    # The sub-bands share the curvature equally, wherever in the band the signal lies.
    total = np.cumsum(np.maximum(by_bin[1][0, 0], 0))
    starts = np.unique(np.searchsorted(total, total[-1] * np.arange(_SUB_BANDS) / _SUB_BANDS))
    return _Scatter(step, noise, variance(*by_bin, starts) if len(starts) > _FEWEST_SUB_BANDS else 0 * noise)


def _wavefront_variance(
    covariances: NDArray[np.complex128], waves: Waves, direction: Direction
) -> NDArray[np.float64]:
    """What errors in the sensors' phases or places do, if as large as those that bend the wavefront.

    They turn every sub-band alike, so the scatter does not show them.
    """
    rates = waves.rates(direction)
    front = np.einsum("f,fij->i", waves.ratios, waves.aligned(covariances, direction)).imag
    curvature = waves.slopes(covariances, direction)[1].sum(axis=0)
    freedom = rates.shape[1] - 1 - len(rates)
    return (
        4 * (front @ front) / freedom * ((inverse(curvature) @ rates) ** 2).sum(axis=1)
        if freedom > 0
        else 0 * direction
    )
