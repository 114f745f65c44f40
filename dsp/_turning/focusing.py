"""The analysis of a window during which the array turned.

The window is in legs, each at nearly one heading. A matrix maps each leg onto the present heading: it takes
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
from dsp._estimators.decision import first_look
from dsp._estimators.options import Options
from dsp._estimators.sweep import Sweep
from dsp._results.analysis import Analysis
from dsp._turning.compass import Compass
from dsp._turning.headings import Course, facing
from dsp._windows.legs import Legs

_GRID_PHASE_STEP = 0.1  # Radians. A parabola through such points finds a peak to about 0.01°.
_FEWEST_GRID_POINTS = 36
_CLEARLY = 2.0  # Standard deviations of a beam's power, by which one course must beat another.
_ABOVE_BACKGROUND = 8.0  # Likewise. What is left of noise from all round reaches about 4.
_SAME_TURN_DEG = 1.0  # The data cannot tell apart two courses that differ by less.
_MIRROR_DEG = 10.0  # Nearer than this, at a line's end, the total interval covers both.
_IN_FOCUS = 0.99  # |aᴴb|/p. A source this like a focus is mapped well by that one's wave and slope.
# What else the focusing keeps, each far behind the last: the waves' slopes, and waves from all round.
_SLOPES, _ALL_ROUND = 1e-2, 1e-5
_LEAST_SAY = 0.05  # Of the strongest source's, in the focusing.
_QUIETEST = 0.01  # Of the background's strongest eigenvalue. Weaker ones are mostly its fit's error.
_RIDGE = 1e-3  # Two waves that were all but alike are not pulled apart, which would raise the noise.

_MIRRORED = (
    "mirrored",
    "The turn shows that the source is on the other side of the line, so the angle is its mirror image. "
    "Set a sector on that side, or use a circle.",
)


def analyse_turning(legs: Legs, course: Course, manifold: Manifold, options: Options) -> Analysis:
    """`course` has a row for each leg, with its heading at a few times, and a last row for the present."""
    response, lengths = manifold.response, legs.sizes / legs.sizes.sum()
    peak = first_look(Sweep(legs.summary, manifold), options).peaks.first
    background = peak.weighting.covariance - peak.covariance
    covariances = legs.covariances(peak.weighting.of_bins(legs.summary)) - background * lengths[:, None, None]
    deviation = math.sqrt(peak.weighting.scatter) / response.sensors
    compass, headings, doubts = _choose_course(manifold, covariances, course, _CLEARLY * deviation)
    if background.any() and not peak.is_detected and compass.strongest.power < _ABOVE_BACKGROUND * deviation:
        return analyse_summary(legs.summary, manifold, facing(options, headings.item(-1), headings.std()))

    powers = compass.powers(compass.strongest.angle_deg)
    shares = np.maximum(powers, 1e-300) / np.maximum(powers, 1e-300).sum()
    # A signal that is not steady may have come at any time within a leg.
    uneven = np.linalg.norm((shares - lengths) * headings[:-1].std(axis=1))
    options = facing(options, headings.item(-1), math.hypot(uneven, shares @ doubts[:-1].mean(axis=1)))

    whitening, sources = (
        _whitening(background, peak.covariance),
        compass.sources(peak.weighting.effective),
    )
    focus = np.array([(each.angle_deg, 0.0, each.power) for each in sources])
    focused = legs.focused(_focusing(compass, focus, whitening))
    analysis = analyse_summary(focused, manifold, options)
    if not analysis.result.detected:
        return analysis
    # The estimator also finds elevations, and bursts that these weights hid.
    found = np.array([(*each, 0.0) for each in analysis._directions_deg()])
    likeness = abs(response.beams(*found.T[:2]).conj() @ response.beams(*focus.T[:2]).T) / response.sensors
    if (is_new := likeness.max(axis=1) < _IN_FOCUS).any():
        focus = np.vstack([focus[likeness.max(axis=0) >= _IN_FOCUS], found[is_new]])[: response.sensors - 1]
        return analyse_summary(legs.focused(_focusing(compass, focus, whitening)), manifold, options)
    own, angle = focus[likeness[0].argmax(), 0], found[0, 0]
    if (apart := abs(math.remainder(own - angle, 360))) > _MIRROR_DEG:
        is_mirrored = (compass.powers(own) - compass.powers(angle)).sum() > _CLEARLY * deviation
        return analysis.with_warnings([_MIRRORED] if is_mirrored else ())
    # The two estimates share their noise. So what parts them is mostly the focusing's own error.
    low, high = analysis.result.ci95_total_deg or (-180, 180)
    return (
        analyse_summary(focused, manifold, facing(options, options.heading_deg, apart))
        if 2 * Z95 * apart > high - low
        else analysis
    )


def _choose_course(
    manifold: Manifold, covariances: NDArray[np.complex128], course: Course, margin: float
) -> tuple[Compass, NDArray[np.float64], NDArray[np.float64]]:
    """The readings leave some things open, which the data decides where it clearly can."""
    steps = math.ceil(math.tau * manifold_for(manifold.array, (0, 360)).phase_rate / _GRID_PHASE_STEP)
    grid = np.linspace(0, 360, max(steps, _FEWEST_GRID_POINTS), endpoint=False)
    best, tried = None, list[NDArray[np.float64]]()
    for headings, doubts in course.possibilities():
        turns = headings.item(-1) - headings[:-1].mean(axis=1)
        if all(np.ptp(turns - each) > _SAME_TURN_DEG for each in tried):
            tried.append(turns)
            compass = Compass(manifold.response, covariances, turns, grid)
            if best is None or compass.strongest.power > best[0].strongest.power + margin:
                best = compass, headings, doubts
    assert best
    return best


def _whitening(background: NDArray[np.complex128], rest: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Noise from all round does not turn. Focusing leaves it as it is, if it is white at the time."""
    if not background.any():
        return np.eye(len(rest), dtype=np.complex128)
    powers, vectors = np.linalg.eigh(background + np.linalg.eigvalsh(rest)[0] * np.eye(len(rest)))
    return np.asarray(vectors * np.maximum(powers / abs(powers).max(), _QUIETEST) ** -0.5 @ vectors.T.conj())


def _focusing(
    compass: Compass, focus: NDArray[np.float64], whitening: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """Each leg's matrix, for sources that are given as rows of angle, elevation and power."""
    response, grid, (angles, elevations, powers) = compass.response, compass.grid_deg, focus.T
    seen = np.add.outer(np.append(compass.turns_deg, 0), angles)  # The last row is the present.
    slopes = response.beams(seen + 0.01, elevations) - response.beams(seen - 0.01, elevations)
    all_round = np.concatenate([compass.grid_waves, response.beams(grid)[None]])
    kept = np.concatenate([response.beams(seen, elevations), slopes, all_round], axis=1) @ whitening.T
    kept = (kept / (np.linalg.norm(kept, axis=-1, keepdims=True) + 1e-12)).transpose(0, 2, 1)
    says = np.maximum(powers / max(powers.max(), 1e-300), _LEAST_SAY)
    says = np.concatenate([says, _SLOPES * says, np.full(len(grid), _ALL_ROUND / len(grid))])
    back = kept[:-1].conj().transpose(0, 2, 1)
    left, _, right = np.linalg.svd((kept[-1] * says) @ back + 1e-12 * np.eye(response.sensors))
    matrices = left @ right
    # Several waves change their likeness as the array turns, which no unitary matrix can undo.
    then, now, back = kept[:-1, :, : len(focus)], kept[-1, :, : len(focus)], back[:, : len(focus)]
    mapped = matrices @ then
    misses = now * (now.conj() * mapped).sum(axis=1, keepdims=True) - mapped
    matrices += misses @ np.linalg.solve(back @ then + _RIDGE * np.eye(len(focus)), back)
    return np.asarray(np.linalg.inv(whitening) @ matrices @ whitening)
