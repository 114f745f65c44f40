"""How many sources one view of a window shows. They are added for as long as the data bears them out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.background import residual_scatters, without_background
from dsp._estimators.band import squint
from dsp._estimators.joint_search import add_source, climb
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.solution import Weighting
from dsp._estimators.subspace import Subspace
from dsp._kernels.background import UNEVEN
from dsp._kernels.views import ECHO_SHARE, FAINTEST
from dsp._kernels.weighting import evidence
from dsp._windows.summary import Summary

_NOISE_IMBALANCE = 0.3  # Channels with gain errors of ±1 dB differ by this share from their mean noise power.
_ROUNDING = 1e-5  # Of the power: ten times the error of float32 sums.
_CONVINCING = 0.8  # Of a wavefront's misfit. An echo that no one asked for must explain this much.
_FEWEST_FOR_TWO = 3
_PLAIN, _PLAIN_SNAPSHOTS = 8.0, 100  # Noise spreads its eigenvalues so far only over a handful of snapshots.
_BY_CHANCE = 10.0  # Times the mean sampling error, which leaves room for snapshots that are correlated.
_SQUINT_MARGIN = 3.0  # Times the power that a band's width misplaces, which is only roughly known.
# Of what the sources leave. Until it has settled, their wavefronts hide part of a background.
_AT_FIRST = 0.15
_SETTLING_ROUNDS, _SETTLED = 12, 1e-3  # Radians of phase. A source that is much like the background is slow.


class Sighting(NamedTuple):
    """The best plane wave under some weights."""

    weighting: Weighting
    """With its background still in it."""
    direction: NDArray[np.float64]
    evidence: float
    net: NDArray[np.complex128]
    """A first guess at the covariance without its background."""


class Count(NamedTuple):
    subspace: Subspace
    weighting: Weighting
    dependence: float
    detected: bool
    has_background: bool
    spread: float


def count_sources(
    summary: Summary,
    manifold: Manifold,
    first: Sighting,
    options: Options,
    asked: int,
    most: int = MAX_SOURCES,
) -> Count:
    """Up to `asked` sources need only stand out from the noise. More must also be no flaw of the array's."""
    raw, weights = first.weighting, first.weighting.of_sample(summary)
    smear = squint(summary, manifold, raw, first.direction, options.fractional_bandwidth).smear
    known, covariance = _settle(summary, manifold, Subspace(manifold, first.direction), raw, first.net)
    unasked = options.sources != "auto"
    fits = [(known, covariance, np.inf)]
    while len(fits) < min(most, manifold.sensors - 1):
        if len(fits) >= asked and _is_all(covariance, known):
            break
        if (more := add_source(manifold, covariance, known)) is None:
            break
        found = _evidence(summary, covariance, weights, known, more)
        if found <= manifold.threshold:
            break
        level = np.linalg.norm(raw.covariance - covariance) / np.linalg.norm(manifold.backgrounds[0])
        uneven = UNEVEN * manifold.sensors * float(level)
        if len(fits) >= asked and _could_be_a_flaw(covariance, known, more, uneven, smear, unasked):
            break
        known, covariance = _settle(summary, manifold, more, raw, covariance)
        fits.append((known, covariance, found))
    # A source that is left out makes the scores look dependent, so dependence is judged only now.
    while True:
        known, covariance, found = fits.pop()
        are_plane = not fits or _are_plane_waves(covariance, known, raw.effective)
        if unasked and len(fits) >= asked and not are_plane:
            continue
        order = np.argsort(known.powers(covariance))[[0, -1]] * manifold.coordinates
        scores = known.gradients(summary.sample)[order] * weights
        weakest, strongest = (summary.dependence(each).short_range for each in scores)
        is_plain = bool(fits) and are_plane and _are_plain(raw, known)
        if is_plain or found > manifold.threshold * weakest:
            return Count(
                known,
                raw._replace(covariance=covariance),
                summary.capped(strongest),
                detected=is_plain or first.evidence > manifold.threshold * strongest,
                has_background=bool((covariance != raw.covariance).any()),
                spread=0.0 if fits or most == 1 else _spread(covariance, known, manifold, smear),
            )


def _are_plain(weighting: Weighting, fitted: Subspace) -> bool:
    """Whether the sources tower over the noise, for long enough to be no impulses.

    They then need no allowance for dependence, which at such a power is mostly the array's own errors.
    """
    powers = np.linalg.eigvalsh(weighting.covariance)
    is_long = powers.sum() ** 2 > _PLAIN_SNAPSHOTS * weighting.scatter
    return bool(
        is_long and powers[fitted.spare_dimensions] > _PLAIN * powers[: fitted.spare_dimensions].mean()
    )


def _spread(covariance: NDArray[np.complex128], known: Subspace, manifold: Manifold, smear: float) -> float:
    """The RMS spread in azimuth of arrivals too close to be counted. They add rank along the wave's slope."""
    powers, vectors = np.linalg.eigh(covariance)
    noise, rates = powers[:-2].mean() if len(powers) > 2 else np.inf, manifold.waves(known.directions)[0, 2]
    slope = rates * vectors[:, -1]
    slope -= vectors[:, -1] * np.vdot(vectors[:, -1], slope)
    along, size = abs(np.vdot(vectors[:, -2], slope)) ** 2, np.vdot(slope, slope).real
    if powers[-2] <= (1 + _NOISE_IMBALANCE) * noise or along <= _CONVINCING * size:
        return 0.0
    share = (powers[-2] - noise) / (powers[-1] - noise)
    return float(np.sqrt(share / size)) if share > max(FAINTEST, _SQUINT_MARGIN * smear**2) else 0.0


def _settle(
    summary: Summary,
    manifold: Manifold,
    subspace: Subspace,
    raw: Weighting,
    covariance: NDArray[np.complex128],
) -> tuple[Subspace, NDArray[np.complex128]]:
    """Fit the directions and the background in turn."""
    scatter = residual_scatters(summary, subspace, raw.of_bins(summary)[None])
    whole = raw.covariance[None]
    for _ in range(_SETTLING_ROUNDS):
        before, directions = covariance, subspace.directions
        covariance = without_background(manifold, subspace, whole, scatter, before, _AT_FIRST)[0]
        if (covariance == before).all():
            break
        subspace = climb(manifold, covariance, directions)
        if abs(subspace.directions - directions).max() * manifold.phase_rate < _SETTLED:
            break
    if (covariance != whole).any() and (
        without_background(manifold, subspace, whole, scatter, covariance) == whole
    ).all():
        return climb(manifold, raw.covariance, subspace.directions), raw.covariance
    return subspace, covariance


def _is_all(covariance: NDArray[np.complex128], known: Subspace) -> bool:
    """Whether any further source could only be a flaw, so that there is no need to look for one."""
    powers = np.linalg.eigvalsh(covariance)
    quiet = powers[: known.spare_dimensions - 1].mean()
    adds_rank = (powers > (1 + _NOISE_IMBALANCE) * quiet).sum() > _rank(
        covariance, known, (1 + _NOISE_IMBALANCE) * quiet
    )
    misfit = known.left_over(covariance) - known.spare_dimensions * quiet
    return not adds_rank and misfit < ECHO_SHARE * (powers.sum() - len(powers) * quiet)


def _gain(covariance: NDArray[np.complex128], known: Subspace, more: Subspace) -> float:
    """The power that the new source explains, less what any one direction would take from noise."""
    left_over = known.left_over(covariance)
    return left_over - more.left_over(covariance) - left_over / known.spare_dimensions


def _evidence(
    summary: Summary,
    covariance: NDArray[np.complex128],
    weights: NDArray[np.float64],
    known: Subspace,
    more: Subspace,
) -> float:
    """The test for a first source, made in the dimensions that the known ones leave."""
    if (gain := _gain(covariance, known, more)) < _ROUNDING * covariance.trace().real:
        return 0.0
    left, counts = weights * known.residuals(summary.sample), summary.multiplicities()
    squares = left * left * counts
    return evidence(gain, float(squares.sum()), float(squares @ left), known.spare_dimensions)


def _could_be_a_flaw(
    covariance: NDArray[np.complex128],
    known: Subspace,
    more: Subspace,
    least_gain: float,
    smear: float,
    unasked: bool,
) -> bool:
    """Channel errors bend a wave, which then looks like a weak echo. Unlike a source, they add no rank."""
    p, gain = len(covariance), _gain(covariance, known, more)
    noise = more.left_over(covariance) / more.spare_dimensions
    signal, powers = covariance.trace().real - p * noise, covariance.diagonal().real
    imbalance = min(2 * abs(powers - powers.mean()).max(), _NOISE_IMBALANCE * noise)
    if gain < max(imbalance / 2, least_gain, _SQUINT_MARGIN * smear**2 * signal):
        return True
    floor = (1 + _NOISE_IMBALANCE) * noise
    if _rank(covariance, more, floor) > _rank(covariance, known, floor):
        return False
    least = np.linalg.eigvalsh(covariance)[: more.spare_dimensions].mean()
    misfit = known.left_over(covariance) - known.spare_dimensions * least
    explained = misfit - more.spare_dimensions * (noise - least)
    return gain < ECHO_SHARE * signal or (unasked and explained < _CONVINCING * misfit)


def _are_plane_waves(covariance: NDArray[np.complex128], fitted: Subspace, effective: float) -> bool:
    """Whether the waves span the covariance's signal subspace. Channels that differ in delay add rank too."""
    powers, vectors = np.linalg.eigh(covariance)
    noise = powers[: fitted.spare_dimensions].mean()
    if fitted.spare_dimensions == 1 and fitted.powers(covariance).min() < ECHO_SHARE * powers[-1] / len(
        powers
    ):
        return len(powers) == _FEWEST_FOR_TWO  # With one dimension to spare, nearly anything would fit.
    strong = powers > (1 + _NOISE_IMBALANCE) * noise
    strong[: fitted.spare_dimensions] = False
    outside = (abs(fitted.complement @ vectors[:, strong]) ** 2).sum(axis=0)
    sampling = fitted.spare_dimensions * noise * powers[strong] / (effective * (powers[strong] - noise) ** 2)
    return bool((outside < ECHO_SHARE + _BY_CHANCE * sampling).all())


def _rank(covariance: NDArray[np.complex128], subspace: Subspace, floor: float) -> int:
    basis = np.linalg.qr(subspace.steering)[0]
    return int((np.linalg.eigvalsh(basis.conj().T @ covariance @ basis) > floor).sum())
