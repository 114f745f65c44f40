"""The MT-GQMLE of one source over its cells, and its errors.

    weights       u = 1/(1 + (‖x‖² + echo)/ω²), where each frequency's background has ‖x‖² = 1
    estimate      θ̂ = argmax Σ u·|aᴴ(θ, f)·x|²
    variance      Σ(F⁻¹·Σuα)² over groups of cells; α is the slope of |aᴴx|², and F the sum's curvature

Groups in time give the error from noise. Echoes bias each sub-band differently, so groups in frequency give
much of the model's error. ω is the candidate with the least of the two together.

Among several sources, each has the cells that fit it best. Their weights are multiplied by f²·exp(−m/κ), with
the misfit m = 1 − |aᴴx|²/(p‖x‖²), since low or mixed cells would draw the sources together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dsp._arrays.manifold import Z95
from dsp._estimators.solution import Arrival, OmegaCurve, paired
from dsp._wideband.cells import Cells
from dsp._wideband.waves import Direction, Waves, beside, inverse

OMEGAS = np.array([0.3, 1.0, 3.0, 10.0, 30.0, math.inf])
_WIDEST_STEADY = 10.0  # Wider weights let a few loud cells decide, and those may be anyone's.
_SHARPEST = 0.05  # The least κ. Sharper weights rest on too few cells, and blunter ones push sources apart.
_CLEAR, _SPARSE = 5.0, 0.5  # Standard errors that rule out chance, and a share of the bins.
_SPREAD_SHARE = 0.5  # Of what a plane wave and a background leave unexplained.
_LEAST_SPREAD = 0.15  # Radians of phase. A bin's own width gives less.
_CHOOSY = 2  # A candidate with twice the least variance has a quarter of the say.
_ROUNDS = 3  # Of sharing out the cells and climbing. The votes start it close.
_TIME_BLOCKS, _SUB_BANDS = 48, 12
_FEWEST_SUB_BANDS = 3
_CROSSTALK = 0.3  # Of the span of the sources' sines, from the same rooms as the next.
_RAISED_ECHOES = 0.25  # Of a sine, times the share of sound from all round. Simulated rooms seldom take more.


class Fit(NamedTuple):
    arrival: Arrival
    errors: list[float | None]
    """Each coordinate's 95% half-width from the model's error, if that can be measured."""
    extent: float
    """How far to each side it reaches, if it is several sources too close to tell apart."""
    omega: float
    effective: float
    covariances: NDArray[np.complex128]
    """Σu·xxᴴ for each bin."""
    curve: OmegaCurve

    @property
    def direction(self) -> Direction:
        return np.array(self.arrival.coordinates)


def fit_sources(
    cells: Cells, waves: Waves, starts: list[Direction], omega: float | None, bursts: str
) -> list[Fit]:
    usual = _weights(cells, np.array([omega or _WIDEST_STEADY]))[0]
    fits = _fit_each(cells, waves, starts, usual, omega, bursts)
    if len(starts[0]) > 1 or len(waves.manifold.axes) > 1:
        return fits
    # A line takes echoes from the floor and ceiling for a smaller sine, in every sub-band alike.
    powers = waves.unmix(cells.covariances(usual), [fit.direction for fit in fits])[0]
    shrinkage = _RAISED_ECHOES * min(max(powers[len(fits) :].sum(), 0) / (abs(powers.sum()) + 1e-300), 1)
    # Each source's echoes also fall among the others' cells, and draw them together.
    sines = np.array([fit.direction[0] for fit in fits])
    biases = shrinkage * np.hypot(sines, _CROSSTALK * np.ptp(sines))
    return [
        fit if fit.errors[0] is None else fit._replace(errors=[math.hypot(fit.errors[0], bias)])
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
        return [min(fits, key=lambda fit: fit.curve.ranks.min())]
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
    return np.asarray(aligned.real.sum(axis=(1, 2)) > totals * (1 + _CLEAR / math.sqrt(frames)))


def _weights(cells: Cells, omegas: NDArray[np.float64]) -> NDArray[np.float32]:
    widths = np.clip(omegas, 1e-6, 1e18).astype(np.float32)[:, None, None] ** 2
    return np.asarray(1 / (1 + (cells.energies + cells.echoes) / widths))


def _share_out(cells: Cells, waves: Waves, directions: list[Direction]) -> tuple[NDArray[np.float32], float]:
    """Each source's factor for each cell, and κ, which grows with the misfit that noise leaves."""
    beams = (cells.beams(np.stack([waves.steering(each) for each in directions], axis=1)) ** 2).sum(axis=0)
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
    weights = own * _weights(cells, omegas)
    slopes, bends = _derivatives(cells, waves, pilot)
    if sharpness < math.inf:  # Weights that follow the estimate flatten its peak.
        bends -= slopes[:, None] * slopes / (sharpness * waves.manifold.sensors * cells.energies + 1e-30)
    trials = [_scatter(u, slopes, bends) for u in weights]
    variances = np.array([trial.noise[0] for trial in trials])
    ranks = variances + [trial.bands[0] for trial in trials]
    if omega is None and bursts != "signal":
        ranks[omegas > _WIDEST_STEADY] = math.inf
    best = int(ranks.argmin())
    # Candidates that are nearly as good share the say, so that the estimate does not jump between them.
    says = ((ranks[best] + 1e-30) / (ranks + 1e-30)) ** _CHOOSY / [trial.curvature for trial in trials]
    covariances = cells.covariances(np.tensordot((says / says[best]).astype(np.float32), weights, 1))
    direction = waves.climb(covariances, pilot)
    final = trials[best]
    model = np.maximum(final.bands, _wavefront_variance(covariances, waves, direction))
    pull = _background_pull(covariances, waves, direction)
    direction, model = waves.manifold.confine((direction - pull)[None])[0], model + pull**2
    extent = _extent(covariances, waves, direction + pull)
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
        extent,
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
    curvature: float


def _derivatives(
    cells: Cells, waves: Waves, direction: Direction
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each cell's part of `Waves.slopes`, with the coordinates first."""
    rates, each = waves.rates(direction), len(direction)
    factors = np.vstack([np.ones(rates.shape[1]), rates, (rates[:, None] * rates).reshape(each**2, -1)])
    powers = np.repeat([0, 1, 2], [1, each, each**2])[:, None]
    sums = cells.beams(factors * waves.ratios[:, None, None] ** powers * waves.steering(direction)[:, None])
    beam, first, second = 2 * sums[:, 0], sums[:, 1 : 1 + each], sums[:, 1 + each :]
    bends = np.einsum("ckft,cft->kft", second, beam).reshape(each, *first.shape[1:])
    bends -= np.einsum("cift,cjft->ijft", 2 * first, first)
    return first[1] * beam[0] - first[0] * beam[1], bends


def _scatter(u: NDArray[np.float32], slopes: NDArray[np.float32], bends: NDArray[np.float32]) -> _Scatter:
    by_bin = [np.einsum("...ft,ft->...f", each, u).astype(float) for each in (slopes, bends)]
    by_frame = [np.einsum("...ft,ft->...t", each, u).astype(float) for each in (slopes, bends)]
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
    noise = variance(by_frame[0], by_frame[1], np.arange(blocks) * frames // blocks)
    # The sub-bands share the curvature equally, wherever in the band the signal lies.
    total = np.cumsum(np.maximum(by_bin[1][0, 0], 0))
    starts = np.array(
        sorted(set(np.searchsorted(total, total[-1] * np.arange(_SUB_BANDS) / _SUB_BANDS).tolist()))
    )
    bands = variance(by_bin[0], by_bin[1], starts) if len(starts) > _FEWEST_SUB_BANDS else 0 * noise
    return _Scatter(step, noise, bands, total[-1] + 1e-30)


def _extent(covariances: NDArray[np.complex128], waves: Waves, direction: Direction) -> float:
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


def _background_pull(
    covariances: NDArray[np.complex128], waves: Waves, direction: Direction
) -> NDArray[np.float64]:
    """How far echoes or noise from all round turn the estimate. They draw a line's towards its broadside."""
    wave, sky, p = waves.outer(direction), waves.backgrounds[:, 1], waves.manifold.sensors

    def outside(matrices: NDArray[np.inexact]) -> NDArray[np.float64]:
        return np.asarray((np.einsum("fii->f", matrices) - np.einsum("fij,fji->f", matrices, wave) / p).real)

    # The most that there can be is all the power outside the wave. One share of that is fitted to the band.
    most = sky * (outside(covariances) / (outside(sky) + 0.01 * p))[:, None, None]
    shape, rest = beside(wave[:, None], most, covariances)
    along, size = np.vdot(shape, rest).real, np.vdot(shape, shape).real + 1e-300
    is_clear = along > _CLEAR * math.sqrt(2 * size * np.mean(abs(rest) ** 2))
    share = min(along / size, 1.0) if is_clear and not waves.manifold.azimuth.at_edge(direction[0]) else 0.0
    curvature = waves.slopes(covariances, direction)[1].sum(axis=0)
    return np.asarray(
        share * inverse(curvature) @ waves.slopes(most.astype(np.complex128), direction)[0].sum(axis=0)
    )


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
