"""The loops over a band's cells. Only a band imports them, so nothing else pays for compiling them.

Cells are (bin, part, frame): the sensors' real parts, then their imaginary ones.
"""

import math

import numpy as np

from dsp._kernels.jit import (
    Complex3,
    Count1,
    Real1,
    Real3,
    Samples,
    Single1,
    Single2,
    Single3,
    helper,
    kernel,
)


@kernel
def sum_changes(x: Samples, step: int, out: Real1) -> None:
    """The sum of the squared differences between snapshots over each step, or 0 if that is not finite."""
    values, floats = x.reshape(-1), x.shape[1]
    for k in range(len(out)):
        first, total = k * step * floats, np.float32(0)
        for n in range(step * floats):
            change = values[np.uint64(first + floats + n)] - values[np.uint64(first + n)]
            total += change * change
        out[k] = total if total < np.inf else 0.0


@kernel
def gather(spectra: Single2, bins: Count1, floats: int, first: int, rows: Single2, parts: Single3) -> None:
    """Window these bins of (bin, frame and float), and write them as the cells from frame `first`.

    With a float for each sensor, two real ones shared each transform, and the mirrored bins tell them apart.
    `rows` is room for two bins.
    """
    length, size = spectra.shape
    p, half = parts.shape[1] // 2, np.float32(0.5)
    scale = np.float32(math.sqrt(2 / (3 * length)) * floats / (2 * p))
    for f in range(len(bins)):
        for side in range(2 * p // floats):
            k = bins[f] * (1 - 2 * side) % length
            below, above = (k - 1) % length, (k + 1) % length
            for n in range(size):  # A Hann window mixes each bin with its neighbours.
                rows[side, n] = scale * (spectra[k, n] - half * (spectra[below, n] + spectra[above, n]))
        for m in range(floats // 2):
            for t in range(size // floats):
                at, n = np.uint64(first + t), t * floats + 2 * m
                re, im = rows[0, np.uint64(n)], rows[0, np.uint64(n + 1)]
                if floats > p:
                    parts[f, m, at], parts[f, p + m, at] = re, im
                else:
                    other_re, other_im = rows[1, np.uint64(n)], rows[1, np.uint64(n + 1)]
                    parts[f, 2 * m, at], parts[f, p + 2 * m, at] = re + other_re, im - other_im
                    parts[f, 2 * m + 1, at], parts[f, p + 2 * m + 1, at] = im + other_im, other_re - re


@kernel
def sum_products(parts: Single3, weights: Single2, out: Complex3) -> None:
    """Σu·xxᴴ for each bin."""
    p = out.shape[1]
    for f in range(len(parts)):
        for i in range(p):
            for j in range(i + 1):
                re, im = np.float32(0), np.float32(0)
                for t in range(parts.shape[2]):
                    a, b, c, d = parts[f, i, t], parts[f, p + i, t], parts[f, j, t], parts[f, p + j, t]
                    re += weights[f, t] * (a * c + b * d)
                    im += weights[f, t] * (b * c - a * d)
                out[f, i, j], out[f, j, i] = complex(re, im), complex(re, -im if j < i else 0.0)


@kernel
def add_past(energies: Single2, shares: Single1, out: Single2) -> None:
    """Add to each cell these shares of the frames before it, the nearest first."""
    for f in range(len(out)):
        for lag in range(len(shares)):
            share = shares[lag]
            for t in range(out.shape[1] - lag - 1):
                out[f, np.uint64(t + lag + 1)] += share * energies[f, t]


@helper
def _fill_beams(waves: Complex3, parts: Single3, f: int, out: Single3) -> None:
    """aᴴx for one bin of (bin, wave, sensor), as (real or imaginary, wave, frame)."""
    _, count, p = waves.shape
    for k in range(count):
        for t in range(parts.shape[2]):
            out[0, k, t] = out[1, k, t] = 0
        for m in range(p):
            a, b = np.float32(waves[f, k, m].real), np.float32(waves[f, k, m].imag)
            for t in range(parts.shape[2]):
                re, im = parts[f, m, t], parts[f, p + m, t]
                out[0, k, t] += a * re + b * im
                out[1, k, t] += a * im - b * re


@kernel
def fill_powers(waves: Complex3, parts: Single3, beams: Single3, out: Single3) -> None:
    """|aᴴx|², as (bin, wave, frame). `beams` is room for one bin's."""
    for f in range(len(out)):
        _fill_beams(waves, parts, f, beams)
        for k in range(out.shape[1]):
            for t in range(out.shape[2]):
                out[f, k, t] = beams[0, k, t] * beams[0, k, t] + beams[1, k, t] * beams[1, k, t]


@kernel
def add_votes(fits: Single2, weights: Single1, width: float, tally: Single1) -> None:
    """Add Σ weight·exp((fit − 1)/width) over (cell, direction), with exp(z) taken as (1 + z/64)⁶⁴."""
    one, scale = np.float32(1), np.float32(1 / (64 * width))
    for n in range(len(fits)):
        weight = weights[n]
        if not weight:
            continue
        for g in range(len(tally)):
            vote = max(one + (fits[n, g] - one) * scale, np.float32(0.6))  # Less would underflow, slowly.
            for _ in range(6):
                vote *= vote
            tally[g] += weight * vote


@kernel
def fill_derivatives(waves: Complex3, parts: Single3, each: int, beams: Single3, out: Single3) -> None:
    """The gradient of |aᴴx|² and minus its second derivatives, as (term, bin, frame).

    The waves are a, then a times each coordinate's rates of phase, then a times each product of two.
    """
    two = np.float32(2)
    for f in range(len(parts)):
        _fill_beams(waves, parts, f, beams)
        re, im = beams[0], beams[1]
        for i in range(each):
            for t in range(out.shape[2]):
                out[i, f, t] = two * (im[1 + i, t] * re[0, t] - re[1 + i, t] * im[0, t])
            for j in range(each):
                k = each * (1 + i) + j
                for t in range(out.shape[2]):
                    curved = re[1 + k, t] * re[0, t] + im[1 + k, t] * im[0, t]
                    out[k, f, t] = two * (curved - re[1 + i, t] * re[1 + j, t] - im[1 + i, t] * im[1 + j, t])


@kernel
def sum_both_ways(weights: Single3, terms: Single3, by_bin: Single3, by_frame: Single3) -> None:
    """Add each weighting of each term, both (·, bin, frame), to (weighting, term, bin or frame)."""
    for f in range(terms.shape[1]):
        for k in range(len(weights)):
            for q in range(len(terms)):
                total = np.float32(0)
                for t in range(terms.shape[2]):
                    product = weights[k, f, t] * terms[q, f, t]
                    total += product
                    by_frame[k, q, t] += product
                by_bin[k, q, f] += total


@kernel
def fill_waves(phases: Real1, ratios: Real1, out: Complex3) -> None:
    """aaᴴ for each bin, where a = exp(j·ratio·phases)."""
    for f in range(len(ratios)):
        for i in range(len(phases)):
            turn = ratios[f] * (phases[i] - phases[0])
            out[f, i, 0] = complex(np.cos(turn), np.sin(turn))
            for j in range(i + 1):
                value = out[f, i, 0] * out[f, j, 0].conjugate()
                out[f, j, i], out[f, i, j] = value.conjugate(), value


@kernel
def orthogonalise(rows: Real3, known: int, mask: Real1) -> None:
    """Mask (row, bin, entry), and take from each row its best fit by the first `known` that precede it."""
    count, bins, size = rows.shape
    for f in range(bins):
        for i in range(count):
            for n in range(size):
                rows[i, f, n] *= mask[n]
        for i in range(known):
            for j in range(i + 1, count):
                along, norm = 0.0, 1e-10  # A shape of no size fits nothing.
                for n in range(size):
                    along += rows[i, f, n] * rows[j, f, n]
                    norm += rows[i, f, n] * rows[i, f, n]
                for n in range(size):
                    rows[j, f, n] -= along / norm * rows[i, f, n]
