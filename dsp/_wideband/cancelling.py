"""A source beside other sound that shares its cells, so that no vote can part them.

The other sound has the covariance N at each frequency. Whitening cells and waves by N cancels it:

    θ̂ = argmax Σ u·|aᴴN⁻¹x|² / aᴴN⁻¹a

For steady sound, such as a device's own fan or motors, N is that of the quieter frames, whatever its shape.
For two sources that never fall silent apart, such as two loudspeakers, it is the other one's wave.
"""

import numpy as np
from numpy.typing import NDArray

from dsp._angles import Z95
from dsp._arrays.manifold import LONGEST_STEP, OTHER_LOBE, SAME_SOURCE
from dsp._estimators.solution import Arrival, OmegaCurve, paired
from dsp._wideband.cells import Cells
from dsp._wideband.fit import SourceFit, with_room_biases
from dsp._wideband.passband import FEWEST_FRAMES
from dsp._wideband.scatter import scatter
from dsp._wideband.search import BeamTest
from dsp._wideband.spread import Spread
from dsp._wideband.waves import BandWaves, Direction

_QUIET = 0.4  # Of the frames. Speech leaves about so many nearly empty.
_QUIETEST = 0.15  # Steady sound is heard even in these. At 0.4, so are real talkers who overlap.
_STEADY = 0.5  # A beam's power in the quiet frames, over its mean. At 0.3, a talker in a room may pass.
_LOADING = 0.003  # Of N's mean power. Without it, whitening amplifies a real array's flaws.
_CLEAR = 3.0  # Times the steady sound. A whitened cell this strong has half the weight.
_RISES = 1.6  # The loudest tenth of the frames, over the quiet ones. Steady sound alone gives under 1.3.
_FITS = 0.2  # How much of the way from noise to one wave the clear cells must be. Echoes bring it to 0.24.
_LEFT = 0.03  # Of a cancelled wave's amplitude. It keeps a wave from that direction finite.
_TURNS = 6  # Of fitting each of a pair beside the other.
_ONE_WAVE = 0.6  # As `_FITS`, for what one of a pair leaves. A room's echoes reach 0.4.
_STEP, _STEPS = 0.02, 8  # Radians of phase for the derivatives, and Newton's steps.


def is_steady(cells: Cells, waves: BandWaves, direction: Direction) -> bool:
    """Whether the sound from there hardly ever falls silent."""
    powers = cells.powers(waves.steering(direction)[:, None])[:, 0]
    beam = np.sort(powers.T.copy())[:, len(powers) // 2]  # Each frame's median; `np.median` is slower.
    is_quiet, is_quietest = (beam <= level for level in np.quantile(beam, [_QUIET, _QUIETEST]))
    if is_quietest.sum() < FEWEST_FRAMES or beam[is_quiet].mean() < _STEADY * beam.mean():
        return False
    return BeamTest(cells.during(is_quietest), waves).detects(direction)


def fit_beside(cells: Cells, waves: BandWaves) -> SourceFit | None:
    """The strongest source that is not steady, if there is one."""
    (white, whitening, noise), p = _whitened(cells), waves.manifold.sensors
    levels = np.sort(white.energies.mean(axis=0))
    if levels[len(levels) * 9 // 10] < _RISES * levels[: round(_QUIET * len(levels))].mean():
        return None
    # The weights favour the cells that stand above the steady sound, and the start of each sound.
    clarity = white.energies**2 / (white.energies**2 + _CLEAR**2 + white.echoes)
    weights = (clarity**2 / (white.energies + 1e-30)).astype(np.float32)
    covariances = white.covariances(weights)
    fit = _fit(white, weights, whitening, waves, _highest(covariances, whitening, waves))
    if _share(covariances, _unit_waves(whitening, waves, fit.direction), p) < _FITS:
        return None
    values, vectors = np.linalg.eigh(cells.covariances(weights) - noise * weights.sum(axis=1)[:, None, None])
    fit = fit._replace(covariances=vectors * np.maximum(values, 0)[:, None] @ vectors.conj().swapaxes(1, 2))
    (fit,) = with_room_biases([fit], cells, waves, weights)
    # Cancelling uses up a dimension, so echoes move the angle further. Without this, four sensors hold 78%.
    dilution = (p - 1) / max(p - 2, 0.5)
    return fit._replace(arrival=fit.arrival._replace(inflation=dilution**2))


def fit_pair(cells: Cells, waves: BandWaves) -> list[SourceFit] | None:
    """Two sources, each fitted with the other cancelled, if one wave explains what the other leaves."""
    p, weights = (
        waves.manifold.sensors,
        (cells.energies / (_CLEAR**2 + cells.energies) ** 2).astype(np.float32),
    )
    covariances, peak = cells.covariances(weights), BeamTest(cells, waves).strongest()
    # The beam's peak may lie between the two, and cancelling that would leave neither.
    aside = peak + np.eye(len(peak))[0] * OTHER_LOBE / waves.phase_rate
    tries = [_in_turn(cells, weights, covariances, waves, start) for start in (peak, aside)]
    share, fits = max(tries, key=lambda each: each[0])
    if share < _ONE_WAVE or waves.separation(fits[0].direction, fits[1].direction) < OTHER_LOBE:
        return None
    # Each one's own wave and an even share of what neither explains, for its SNR and its fit.
    steering = np.stack([waves.steering(fit.direction) for fit in fits], axis=2)
    inverse = np.linalg.pinv(steering, rcond=_LEFT)
    powers = np.einsum("fki,fij,fkj->kf", inverse, covariances, inverse.conj()).real[..., None, None]
    outside = np.eye(p) - steering @ inverse
    rest = outside @ covariances @ outside
    fits = [
        fit._replace(covariances=own * waves.outer(fit.direction) + rest)
        for fit, own in zip(fits, powers, strict=True)
    ]
    order = np.argsort(-np.median(powers[..., 0, 0], axis=1))
    return with_room_biases([fits[k] for k in order], cells, waves, weights)


def _in_turn(
    cells: Cells,
    weights: NDArray[np.float32],
    covariances: NDArray[np.complex128],
    waves: BandWaves,
    other: Direction,
) -> tuple[float, list[SourceFit]]:
    """Cancel each of a pair and fit the other. With them comes how nearly what one leaves is the other."""
    p, fits, share = waves.manifold.sensors, list[SourceFit](), 0.0
    for _ in range(_TURNS):
        whitening = np.eye(p) - (1 - _LEFT) / p * waves.outer(other)
        left = whitening @ covariances @ whitening
        fit = _fit(_multiplied(cells, whitening), weights, whitening, waves, _highest(left, whitening, waves))
        if waves.separation(fit.direction, other) < SAME_SOURCE:
            return 0.0, []
        fits, other = [*fits[-1:], fit], fit.direction
        share = _share(left, _unit_waves(whitening, waves, other), p - 1)
    return share, fits


def _share(covariances: NDArray[np.complex128], wave: NDArray[np.complex128], dimensions: int) -> float:
    """How nearly they are this unit wave alone: 0 for white noise in so many dimensions, and 1 at most."""
    along = np.einsum("fi,fij,fj->", wave.conj(), covariances, wave) / np.einsum("fii->", covariances)
    return float(dimensions * along.real - 1) / (dimensions - 1)


def _fit(
    white: Cells,
    weights: NDArray[np.float32],
    whitening: NDArray[np.complex128],
    waves: BandWaves,
    direction: Direction,
) -> SourceFit:
    """From this start. The caller gives it its covariances."""
    for _ in range(_STEPS):
        terms = _derivatives(white, whitening, waves, direction)
        scatters = scatter(weights[None], terms, len(direction))
        step = scatters.steps[0] / max(np.linalg.norm(scatters.steps) * waves.phase_rate / LONGEST_STEP, 1.0)
        direction = waves.manifold.confine((direction + step)[None])[0]
        if np.linalg.norm(step) * waves.phase_rate < _STEP:
            break
    (in_time,), (in_frequency,) = scatters.in_time, scatters.in_frequency
    effective = float(weights.sum(dtype=float) ** 2 / np.square(weights, dtype=float).sum())
    return SourceFit(
        paired(list(map(Arrival, direction.tolist(), in_time.tolist())), len(direction))[0],
        (Z95 * np.sqrt(np.maximum(in_frequency - in_time, 0))).tolist(),
        Spread(),
        _CLEAR**0.5,
        effective,
        whitening,
        OmegaCurve(np.sqrt([_CLEAR]), direction[None, :1], in_time[None, :1], np.array([effective]), [0]),
        float(in_time[0] + in_frequency[0]),
    )


def _whitened(cells: Cells) -> tuple[Cells, NDArray[np.complex128], NDArray[np.complex128]]:
    """The cells, in which the steady sound has ‖x‖² = 1; the matrices that make them so; and N.

    The quiet frames are chosen again once it is cancelled, since a fainter source shows only then.
    """
    white, p = cells, cells.parts.shape[1] // 2
    for _ in range(3):
        levels = np.log(white.energies + 1e-30).mean(axis=0)
        is_quiet = np.broadcast_to(levels <= np.quantile(levels, _QUIET), cells.energies.shape)
        noise = cells.covariances((is_quiet / is_quiet[0].sum()).astype(np.float32))
        values, vectors = np.linalg.eigh(noise)
        scales = (p * (abs(values) + _LOADING * values.mean(axis=1, keepdims=True) + 1e-30)) ** -0.5
        whitening = vectors * scales[:, None] @ vectors.conj().swapaxes(1, 2)
        white = _multiplied(cells, whitening)
    return white.with_bursts(cells.is_burst), whitening, noise


def _multiplied(cells: Cells, matrices: NDArray[np.complex128]) -> Cells:
    as_real = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    parts = as_real.astype(np.float32) @ cells.parts
    return cells._replace(parts=parts, energies=np.einsum("fmt,fmt->ft", parts, parts))


def _unit_waves(
    whitening: NDArray[np.complex128], waves: BandWaves, direction: Direction
) -> NDArray[np.complex128]:
    white = (whitening @ waves.steering(direction)[..., None])[..., 0]
    return np.asarray(white / np.linalg.norm(white, axis=1, keepdims=True))


def _highest(
    covariances: NDArray[np.complex128], whitening: NDArray[np.complex128], waves: BandWaves
) -> Direction:
    """The grid's best direction. Each bin's strongest wavefront stands for its covariance."""
    values, vectors = np.linalg.eigh(covariances)
    fronts = (whitening @ vectors[..., -1:]).swapaxes(1, 2)
    fits = waves.grid_beams(fronts)[:, 0] / waves.grid_beams(whitening.swapaxes(1, 2)).sum(axis=1)
    return np.asarray(waves.grid[((values[:, -1] - values.mean(axis=1)) @ fits).argmax()])


def _derivatives(
    white: Cells, whitening: NDArray[np.complex128], waves: BandWaves, direction: Direction
) -> NDArray[np.float32]:
    """Each cell's gradient and curvature, as `scatter` takes them. The curvature is that at a perfect fit."""
    step, wave = _STEP / waves.phase_rate, _unit_waves(whitening, waves, direction)
    sides = np.array(
        [
            [_unit_waves(whitening, waves, direction + side * each) for side in (step, -step)]
            for each in np.eye(len(direction))
        ]
    )
    powers = white.powers(np.concatenate([[wave], *sides]).swapaxes(0, 1)).swapaxes(0, 1)
    slopes = (sides[:, 0] - sides[:, 1]) / (2 * step)
    slopes -= wave * (wave.conj() * slopes).sum(axis=-1, keepdims=True)
    shapes = 2 * np.einsum("ifm,jfm->ijf", slopes.conj(), slopes).real.reshape(-1, len(wave), 1)
    excess = powers[0] - (white.energies - powers[0]) / (wave.shape[1] - 1)
    return np.concatenate([(powers[1::2] - powers[2::2]) / (2 * step), shapes * excess]).astype(np.float32)
