"""The analysis of a window during which the array turned.

The window is in segments, each at nearly one heading. A matrix maps each onto the present heading: it takes
the wave that a source gave then to the wave that it gives now. That is the focusing of wideband array
processing, with headings in place of frequencies. The matrix is unitary, or nearly so, and so it changes
neither a snapshot's weight nor the noise. Every estimator then runs on the window as on any other.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._analyse import analyse_summary
from dsp._angles import Z95
from dsp._arrays.manifold import Manifold, manifold_for
from dsp._arrays.sky import with_dipoles
from dsp._estimators.decision import first_look
from dsp._estimators.options import Options
from dsp._estimators.sweep import Sweep
from dsp._results.analysis import Analysis
from dsp._turning.compass import BEND, Compass
from dsp._turning.headings import STILL_DEG, Hypotheses, facing
from dsp._windows.segments import Segments

Focus = NDArray[np.float64]
"""The sources to focus on, as rows of angle, elevation and power."""

_GRID_PHASE_STEP = 0.1  # Radians. Doubled, the interval beside a second source doubles too.
_CLEARLY = 2.0  # Standard deviations of a beam's power. Halved, the error in a corner grows by 8%.
_ABOVE_DIFFUSE = 8.0  # Likewise. What is left of diffuse noise reaches about 4.
_MIRROR_DEG = 10.0  # Nearer than this, at a line's end, the total interval covers both.
_IN_FOCUS = 0.99  # |aᴴb|/p. A source this like a focus is mapped well by that one's wave and slope.
# What the focusing keeps, in an order of priority: the strongest wave, at 1; any other; the waves' slopes;
# and waves from all round. Only their order matters.
_LEAST_WEIGHT, _SLOPES, _ALL_ROUND = 0.05, 1e-2, 1e-5
_QUIETEST = 0.01  # Of the diffuse noise's strongest eigenvalue. It keeps the whitening finite.
_RIDGE = 1e-3  # Two waves that were all but alike are not pulled apart, which would raise the noise.

_MIRRORED = (
    "mirrored",
    "The turn shows that the source is on the other side of the line, so the angle is its mirror image. "
    "Set a sector on that side, or use a circle.",
)


def analyse_turning(
    segments: Segments, hypotheses: Hypotheses, manifold: Manifold, options: Options
) -> Analysis:
    """`hypotheses` have a row for each segment, with its heading at a few times, and one for the present."""
    summary, lengths = segments.summary, segments.sizes / segments.sizes.sum()
    sweep = Sweep(summary, manifold)
    peak, steady = (
        first_look(sweep, options).peaks.first,
        sweep.covariances[sweep.candidates.widest_rejecting],
    )
    diffuse = peak.weighting.covariance - peak.covariance
    covariances = segments.covariances(peak.weighting.of_bins(summary)) - diffuse * lengths[:, None, None]
    beam_std = math.sqrt(peak.weighting.scatter) / manifold.sensors
    compass, headings, stds = _choose_headings(manifold, covariances, hypotheses, _CLEARLY * beam_std)
    manifold, compass = _choose_coupling(manifold, compass, covariances, options, _CLEARLY * beam_std)
    options = facing(options, headings.item(-1))
    if diffuse.any() and not peak.is_detected and compass.strongest.power < _ABOVE_DIFFUSE * beam_std:
        return analyse_summary(summary, manifold, options)._widened(headings.std())  # Nothing to focus on.

    def focused_on(sources: Focus) -> Analysis:
        matrices = _focusing(compass, sources, _whitening(diffuse, peak.covariance, steady))
        return analyse_summary(segments.focused(matrices), manifold, options)

    heading_std = _heading_std(compass, headings[:-1], stds[:-1], lengths)
    focus = np.array([(each.angle_deg, 0, each.power) for each in compass.sources(peak.weighting.effective)])
    analysis = focused_on(focus)._widened(heading_std)
    if not analysis.result.detected:
        return analysis
    # The estimator also finds elevations, and bursts that these weights hid.
    found = np.array([(*each, 0.0) for each in analysis._directions_deg()])
    beams = manifold.response.beams
    likeness = abs(beams(*found.T[:2]).conj() @ beams(*focus.T[:2]).T) / manifold.sensors
    compass_deg, is_new = focus[likeness[0].argmax(), 0], likeness.max(axis=1) < _IN_FOCUS
    if is_new.any():
        focus = np.vstack([focus[likeness.max(axis=0) >= _IN_FOCUS], found[is_new]])
        analysis = focused_on(focus[: manifold.sensors - 1])._widened(heading_std)
    return analysis if is_new[0] else _checked(analysis, compass, compass_deg, _CLEARLY * beam_std)


def _heading_std(
    compass: Compass, headings: NDArray[np.float64], stds: NDArray[np.float64], lengths: NDArray[np.float64]
) -> float:
    """The error of the heading at which the signal came. An unsteady one may lie anywhere in a segment."""
    powers = np.maximum(compass.powers(compass.strongest.angle_deg), 1e-300)
    shares = powers / powers.sum()
    return math.hypot(np.linalg.norm((shares - lengths) * headings.std(axis=1)), shares @ stds.mean(axis=1))


def _checked(analysis: Analysis, compass: Compass, compass_deg: float, margin: float) -> Analysis:
    """Hold the focused estimate against the angle that the compass frame gave the same source."""
    angle = analysis.result.aoa_deg
    if (apart := abs(math.remainder(compass_deg - angle, 360))) > _MIRROR_DEG:
        is_mirrored = (compass.powers(compass_deg) - compass.powers(angle)).sum() > margin
        return analysis.with_warnings([_MIRRORED] if is_mirrored else ())
    # The two share their noise. So what parts them is mostly the focusing's own error.
    low, high = analysis.result.ci95_total_deg or (-180, 180)
    return analysis._widened(apart) if 2 * Z95 * apart > high - low else analysis


def _choose_headings(
    manifold: Manifold, covariances: NDArray[np.complex128], hypotheses: Hypotheses, margin: float
) -> tuple[Compass, NDArray[np.float64], NDArray[np.float64]]:
    """The readings leave some things open, which the data decides where it clearly can."""
    phase_rate = max(manifold_for(manifold.array, (0, 360)).phase_rate, 1.0)
    grid = np.linspace(0, 360, math.ceil(math.tau * phase_rate / _GRID_PHASE_STEP), endpoint=False)
    best, tried = None, list[NDArray[np.float64]]()
    for headings, stds in hypotheses.possibilities():
        turns = headings.item(-1) - headings[:-1].mean(axis=1)
        if all(np.ptp(turns - each) > STILL_DEG for each in tried):
            tried.append(turns)
            compass = Compass(manifold.response, covariances, turns, grid)
            if best is None or compass.strongest.power > best[0].strongest.power + margin:
                best = compass, headings, stds
    assert best
    return best


def _choose_coupling(
    manifold: Manifold, compass: Compass, covariances: NDArray[np.complex128], options: Options, margin: float
) -> tuple[Manifold, Compass]:
    """Coupling bends a wave differently at each heading, so focusing must know of it."""
    if manifold.response.knows_coupling or not options._is_corrected:
        return manifold, compass
    coupled = with_dipoles(manifold)
    other = Compass(coupled.response, covariances, compass.turns_deg, compass.grid_deg)
    is_better = other.strongest.power > (1 + BEND) * compass.strongest.power + margin
    return (coupled, other) if is_better else (manifold, compass)


def _whitening(
    diffuse: NDArray[np.complex128], rest: NDArray[np.complex128], steady: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """Noise does not turn with the array. Focusing leaves it as it is, if it is white at the time.

    `steady` is the covariance without bursts. It shows each channel's noise, unless a source covers that.
    """
    if not diffuse.any():
        powers = steady.diagonal().real
        noise_share = max(np.linalg.eigvalsh(steady)[0], 0) / powers.mean()
        return np.diag(np.maximum(powers / powers.mean(), _QUIETEST) ** (-noise_share / 2)).astype(
            np.complex128
        )
    powers, vectors = np.linalg.eigh(diffuse + np.linalg.eigvalsh(rest)[0] * np.eye(len(rest)))
    return np.asarray(vectors * np.maximum(powers / abs(powers).max(), _QUIETEST) ** -0.5 @ vectors.T.conj())


def _focusing(compass: Compass, focus: Focus, whitening: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Each segment's matrix."""
    response, grid, (angles, elevations, powers) = compass.response, compass.grid_deg, focus.T
    seen = np.add.outer(np.append(compass.turns_deg, 0), angles)  # The last row is the present.
    slopes = response.slopes(seen, elevations)
    all_round = np.concatenate([compass.grid_waves, response.beams(grid)[None]])
    kept = np.concatenate([response.beams(seen, elevations), slopes, all_round], axis=1) @ whitening.T
    kept = (kept / (np.linalg.norm(kept, axis=-1, keepdims=True) + 1e-12)).transpose(0, 2, 1)
    weights = np.maximum(powers / max(powers.max(), 1e-300), _LEAST_WEIGHT)
    weights = np.concatenate([weights, _SLOPES * weights, np.full(len(grid), _ALL_ROUND / len(grid))])
    back = kept[:-1].conj().transpose(0, 2, 1)
    left, _, right = np.linalg.svd((kept[-1] * weights) @ back + 1e-12 * np.eye(response.sensors))
    matrices = left @ right
    # Several waves change their likeness as the array turns, which no unitary matrix can undo.
    then, now, back = kept[:-1, :, : len(focus)], kept[-1, :, : len(focus)], back[:, : len(focus)]
    mapped = matrices @ then
    misses = now * (now.conj() * mapped).sum(axis=1, keepdims=True) - mapped
    matrices += misses @ np.linalg.solve(back @ then + _RIDGE * np.eye(len(focus)), back)
    return np.asarray(np.linalg.inv(whitening) @ matrices @ whitening)
