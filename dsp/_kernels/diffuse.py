"""The least-squares fit of diffuse noise beside some wavefronts. `dsp/_estimators/diffuse.py` has the model.

Only the entries off a covariance's diagonal count, so each receiver's own noise may differ. As Hermitian
matrices they are rows of real numbers here, with the Frobenius product as their dot product.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Complex3, Real1, Real2, helper, kernel
from dsp._kernels.small import short_loops

_NOTHING_NEW = 1e-18  # Of a row's squared norm. With less outside the others, it adds no dimension.
_CLEARLY = 1 + 1e-6  # On a half-wave line the sky's shape is zero, and rounding alone would give it a level.


class DiffuseFit(NamedTuple):
    """For each covariance. All but the levels and powers are squared norms."""

    levels: Real2
    """The powers of the two kinds of diffuse noise, beside the wavefronts."""
    explained: Real1
    """What those explain that the wavefronts do not."""
    residual: Real1
    """What neither explains."""
    levels_alone: Real2
    """The powers, if there were no wavefront."""
    explained_alone: Real1
    added: Real1
    """How much more is explained with the wavefronts than without."""
    wave_power: Real1
    """For a single wavefront v, the s in s·vvᴴ."""
    beam_noise: Real1
    """For a single wavefront, what the diffuse noise adds to vᴴCv."""


@helper
def _dot(rows: Real2, i: int, j: int) -> float:
    short_loops()
    total = 0.0
    for n in range(rows.shape[1]):
        total += rows[i, n] * rows[j, n]
    return total


@helper
def _write_matrix(matrix: Complex2, rows: Real2, row: int) -> None:
    short_loops()
    n = 0
    for i in range(len(matrix)):
        for j in range(i):
            rows[row, n], rows[row, n + 1] = (
                math.sqrt(2) * matrix[i, j].real,
                math.sqrt(2) * matrix[i, j].imag,
            )
            n += 2


@helper
def _write_waves(fronts: Complex2, rows: Real2) -> None:
    """The first rows get a basis for the covariances that these wavefronts can give, coherent or not."""
    short_loops()
    count, p = fronts.shape
    for row in range(count * count):
        a, b, n = row // count, row % count, 0
        factor = math.sqrt(0.5) * (1j if a > b else 1 + 0j)
        for i in range(p):
            for j in range(i):
                value = factor * fronts[a, i] * fronts[b, j].conjugate()
                value += factor.conjugate() * fronts[b, i] * fronts[a, j].conjugate()
                rows[row, n], rows[row, n + 1] = value.real, value.imag
                n += 2


@helper
def _project_out(rows: Real2, count: int) -> None:
    """Take the span of the first `count` rows out of the others, by Gram and Schmidt's method."""
    short_loops()
    largest = 0.0
    for k in range(count):
        square = _dot(rows, k, k)
        largest = max(largest, square)
        if square > _NOTHING_NEW * largest:
            for later in range(k + 1, len(rows)):
                along = _dot(rows, k, later) / square
                for n in range(rows.shape[1]):
                    rows[later, n] -= along * rows[k, n]


@helper
def _fit_levels(rows: Real2, most: float) -> tuple[float, float, float]:
    """Fit the last row, C, by the two before it, J and S. Returns their levels, and the squares explained.

    No level is below 0, and their sum is at most `most`. The best is inside that triangle or on a side.
    """
    short_loops()
    j, s, c = len(rows) - 3, len(rows) - 2, len(rows) - 1
    jj, js, ss, cj, cs = (
        _dot(rows, j, j),
        _dot(rows, j, s),
        _dot(rows, s, s),
        _dot(rows, c, j),
        _dot(rows, c, s),
    )
    determinant = jj * ss - js * js
    if determinant > 1e-9 * jj * ss:
        first, second = (cj * ss - cs * js) / determinant, (cs * jj - cj * js) / determinant
        if first >= 0 and second >= 0 and first + second <= most:
            return first, second, first * cj + second * cs
    along_bound = min(max((cj - cs + most * (ss - js)) / (jj - 2 * js + ss + 1e-12), 0.0), most)
    best = (0.0, 0.0, 0.0)
    for first, second in (
        (min(max(cj / (jj + 1e-12), 0.0), most), 0.0),
        (0.0, min(max(cs / (ss + 1e-12), 0.0), most)),
        (along_bound, most - along_bound),
    ):
        explained = first * (2 * cj - first * jj - 2 * second * js) + second * (2 * cs - second * ss)
        if explained > best[2] * _CLEARLY:
            best = (first, second, explained)
    return best


@kernel
def fit_diffuse(covariances: Complex3, fronts: Complex3, shapes: Complex3, most: Real1) -> DiffuseFit:
    """`fronts` is (covariance, wavefront, sensor), and `most` bounds the diffuse power in each."""
    short_loops()
    count, waves, p = fronts.shape
    levels, levels_alone = np.empty((count, 2)), np.empty((count, 2))
    explained, residual, explained_alone = np.empty(count), np.empty(count), np.empty(count)
    added, wave_power, beam_noise = np.empty(count), np.empty(count), np.empty(count)
    j, s, c = waves * waves, waves * waves + 1, waves * waves + 2
    rows = np.empty((c + 1, p * (p - 1)))
    first = int(np.int64(0))  # A literal 0 would compile `_dot` again.
    for k in range(count):
        _write_waves(fronts[k], rows)
        _write_matrix(shapes[0], rows, j)
        _write_matrix(shapes[1], rows, s)
        _write_matrix(covariances[k], rows, c)
        vv, vj, vs, vc = (
            _dot(rows, first, first),
            _dot(rows, first, j),
            _dot(rows, first, s),
            _dot(rows, first, c),
        )
        whole = _dot(rows, c, c)
        levels_alone[k, 0], levels_alone[k, 1], explained_alone[k] = _fit_levels(rows, most[k])
        _project_out(rows, j)
        levels[k, 0], levels[k, 1], explained[k] = _fit_levels(rows, most[k])
        residual[k] = _dot(rows, c, c) - explained[k]
        added[k] = max(whole - residual[k] - explained_alone[k], 0.0)
        beam_noise[k] = levels[k, 0] * vj + levels[k, 1] * vs
        wave_power[k] = (vc - beam_noise[k]) / (vv + 1e-300)
    return DiffuseFit(
        levels, explained, residual, levels_alone, explained_alone, added, wave_power, beam_noise
    )


@kernel
def significance(deviations: float, skew: float, dimensions: int) -> float:
    """−log of the chance that noise alone puts a beam so many standard deviations above the mean power.

    In any spherical noise a snapshot's direction is uniform whatever its energy, so a beam takes a
    Beta(1, p − 1) share of that energy. That fixes the beam's skewness, given the `skew` of the weighted
    energies. The tail is that of a gamma law with the same skewness, by Chernoff's bound.
    """
    p = dimensions
    scaled = deviations * skew * (p - 2) * math.sqrt((p + 1) / (p - 1)) / (p + 2)
    return deviations**2 * (0.5 if scaled < 1e-4 else (scaled - math.log1p(scaled)) / scaled**2)


@kernel
def weigh_waves(
    covariances: Complex3, scatters: Real1, skews: Real1, steering: Complex2, shapes: Complex3
) -> tuple[Real1, float, float]:
    """The significance of what each covariance's wave adds to diffuse noise, and two signs of such noise.

    The first is the most that it explains beside any wave, in sampling variances. The second is the most
    that it explains alone, over what the wave then adds.
    """
    short_loops()
    count, p = steering.shape
    powers, significances, most_beside, most_alone = np.zeros(count), np.empty(count), 0.0, 0.0
    for k in range(count):
        for m in range(p):
            powers[k] += covariances[k, m, m].real / p
    fit = fit_diffuse(covariances, steering.reshape(count, 1, p), shapes, powers)
    for k in range(count):
        variance, wave_power = scatters[k] / (p * (p + 1)), fit.wave_power[k]
        loudness = max(1 + fit.beam_noise[k] / (p * powers[k]), 1.0)  # Diffuse noise makes its beam noisier.
        deviations = math.sqrt(fit.added[k] / variance) / loudness if wave_power > 0 else 0.0
        significances[k] = significance(deviations, skews[k], p)
        noise_share = max(1 - max(wave_power, 0.0) / powers[k], 1e-300)
        most_beside = max(most_beside, fit.explained[k] / (variance * noise_share))
        most_alone = max(most_alone, fit.explained_alone[k] / (fit.added[k] + variance))
    return significances, most_beside, most_alone


@kernel
def project_out(fronts: Complex2, matrices: Complex3) -> Real2:
    """A row for each matrix: what waves with these fronts leave of it."""
    short_loops()
    theirs, p = len(fronts) * len(fronts), fronts.shape[1]
    rows = np.empty((theirs + len(matrices), p * (p - 1)))
    _write_waves(fronts, rows)
    for k in range(len(matrices)):
        _write_matrix(matrices[k], rows, theirs + k)
    _project_out(rows, theirs)
    return rows[theirs:]
