"""The arithmetic of `dsp._estimators.model_error`: what each flaw of an array does to the wavefronts.

The data is what the wavefronts have outside the fitted waves. It is written in an orthonormal basis of that
space, in units of the noise, as real numbers: the re and im of each basis vector, for each wavefront.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.jit import Complex2, Complex3, Count1, Real1, Real2, Real3, helper, kernel
from dsp._kernels.mixture import Mixture, condition, normalise, summarise
from dsp._kernels.newton import Projection, project
from dsp._kernels.response import Model
from dsp._kernels.small import inner, short_loops


class Guesses(NamedTuple):
    """The array at each strength of coupling, which the first axis of the complex arrays runs over."""

    matrices: Complex3
    more_coupling: Complex3
    """Its adjoint turns a wavefront into what a unit more of the coupling adds to it."""
    masts: Complex2
    starts: Count1
    """Each guess's first row of `sizes` and `priors`, and lastly their length."""
    sizes: Real2
    """In each row, the variances of the phases, of the gains, and of each part of the coupling."""
    priors: Real1


class Scales(NamedTuple):
    turn: float
    """The standard deviation of a direction's error."""
    echo: float
    """That of each part of an echo's amplitude."""
    echo_odds: float
    """Those of one echo of one source, against no echo at all."""
    shared: float
    """The share of a channel's error that all wavefronts have."""
    least_noise: float
    hedge: float
    """The share of the turn that is left uncorrected, where there is no echo."""


class Weighed(NamedTuple):
    turns: Real3
    """The directions' shifts, and below them the 95% half-widths about those."""
    evidence: float
    without_echo: float
    """The chance of that."""
    first_guess: float
    """Its chance."""
    phase_variance: float


@helper
def _basis(complement: Complex2, size: int) -> Complex2:
    """Orthonormal columns that span a projector's range, by Cholesky's method with pivots."""
    short_loops()
    p = len(complement)
    basis, left = np.zeros((p, size), np.complex128), np.empty(p)
    for m in range(p):
        left[m] = complement[m, m].real
    for b in range(size):
        pivot = 0
        for m in range(p):
            pivot = m if left[m] > left[pivot] else pivot
        scale = 1 / math.sqrt(max(left[pivot], 1e-12))
        for m in range(p):
            entry = complement[m, pivot]
            for earlier in range(b):
                entry -= basis[m, earlier] * basis[pivot, earlier].conjugate()
            basis[m, b] = entry = scale * entry
            left[m] -= entry.real**2 + entry.imag**2
    return basis


@helper
def _put(columns: Real2, wavefront: int, column: int, factor: complex, seen: Complex2, k: int) -> None:
    """Write `factor` times column `k` of `seen` as one wavefront's part of a column."""
    short_loops()
    for b in range(len(seen)):
        row, value = 2 * (wavefront * len(seen) + b), factor * seen[b, k]
        columns[row, column], columns[row + 1, column] = value.real, value.imag


@helper
def _effects(
    waves: Projection,
    fronts: Complex2,
    doubts: Real1,
    more_coupling: Complex2,
    mast: Complex2,
    echoes: Complex2,
    each: int,
    scales: Scales,
) -> tuple[Real3, Real2]:
    """The shapes and the columns that `condition` takes. `fronts`, `mast` and `echoes` are columns."""
    short_loops()
    (p, rank), count = fronts.shape, len(waves.inverse_gram)
    basis, amplitudes = _basis(waves.complement, p - count), inner(waves.duals, fronts)
    data, slopes, others = inner(basis, fronts), inner(basis, waves.outside), inner(basis, echoes)
    coupled, from_mast = inner(basis, inner(more_coupling, fronts)), inner(basis, mast)
    start, extras, part = 1 + count * each, 1 + count * echoes.shape[1], 2 * (p - count)
    columns, causes = np.zeros((rank * part, start + 2 * extras)), np.empty((rank * part, 2 * p + 4))
    channel = np.empty((p - count, p), np.complex128)
    for w in range(rank):
        square, total = 0.0, 0j
        for m in range(p):
            fitted = 0j
            for k in range(count):
                fitted += waves.steering[m, k] * amplitudes[k, w]
            square += fitted.real**2 + fitted.imag**2
            for b in range(p - count):
                channel[b, m] = basis[m, b].conjugate() * fitted
        length = math.sqrt(square) + 1e-12
        unit = complex(1 / (length * math.sqrt(doubts[w] / length**2 / 2 + scales.least_noise**2)))
        _put(columns, w, 0, unit, data, w)
        for k in range(count):
            amplitude = unit * amplitudes[k, w]
            total += amplitude
            for i in range(k * each, (k + 1) * each):
                _put(columns, w, 1 + i, scales.turn * amplitude, slopes, i)
            for g in range(echoes.shape[1]):
                column = start + 1 + k * echoes.shape[1] + g
                _put(columns, w, column, scales.echo * amplitude, others, g)
                _put(columns, w, column + extras, 1j * scales.echo * amplitude, others, g)
        for half in range(2):  # A complex unknown is two real ones, and a phase is an imaginary gain.
            phase = 1 + 0j if half else 1j
            for m in range(p):
                _put(causes, w, half * p + m, phase * unit, channel, m)
            _put(causes, w, 2 * p + half, phase * unit, coupled, w)
            _put(causes, w, 2 * p + 2 + half, phase * total, from_mast, 0)
    shapes = np.zeros((3, len(causes), len(causes)))
    for i in range(len(causes)):
        for j in range(i + 1):
            share = 1.0 if i // part == j // part else scales.shared
            for m in range(p):
                shapes[0, i, j] += share * causes[i, m] * causes[j, m]
                shapes[1, i, j] += share * causes[i, p + m] * causes[j, p + m]
            for m in range(2 * p, 2 * p + 4):
                shapes[2, i, j] += causes[i, m] * causes[j, m]
    return shapes, columns


@kernel
def weigh_flaws(
    model: Model,
    guesses: Guesses,
    echoes: Complex3,
    directions: Real2,
    fronts: Complex2,
    doubts: Real1,
    scales: Scales,
) -> Weighed:
    """`echoes` is (guess, sensor, direction). `fronts` are rows, with the variances `doubts`."""
    short_loops()
    (count, each), (rank, p), rows = directions.shape, fronts.shape, len(guesses.priors)
    mixture = Mixture(
        np.empty((rows, 1 + count * echoes.shape[2])),
        np.empty((rows, 1 + count * echoes.shape[2])),
        np.empty((count * each, rows, 1 + count * echoes.shape[2])),
        np.empty((count * each, rows, 1 + count * echoes.shape[2])),
    )
    heard, mast = np.empty((p, rank), np.complex128), np.empty((p, 1), np.complex128)
    for k in range(len(echoes)):
        for m in range(p):
            mast[m, 0] = guesses.masts[k, m]
            for w in range(rank):
                heard[m, w] = fronts[w, m]
        waves = project(Model(model.axes, guesses.matrices[k], model.is_ideal, model.coordinates), directions)
        shapes, columns = _effects(
            waves, heard, doubts, guesses.more_coupling[k], mast, echoes[k], each, scales
        )
        condition(shapes, guesses.sizes, columns, guesses.starts[k], guesses.starts[k + 1], mixture)
    evidence = normalise(mixture, guesses.priors, scales.echo_odds)
    without_echo = first_guess = phase_variance = 0.0
    for n in range(rows):
        weight = 0.0
        for g in range(mixture.weights.shape[1]):
            weight += mixture.weights[n, g]
        without_echo += mixture.weights[n, 0]
        first_guess += weight * (n < guesses.starts[1])
        phase_variance += weight * guesses.sizes[n, 0]
    turns = np.empty((2, count, each))
    for i in range(count * each):
        shift, width = summarise(mixture, i, 1 - scales.hedge * without_echo)
        turns[0, i // each, i % each], turns[1, i // each, i % each] = (
            scales.turn * shift,
            scales.turn * width,
        )
    return Weighed(turns, evidence, without_echo, first_guess, phase_variance)
