"""Faults of the receiver that would otherwise pass for a weak or odd signal."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._estimators.solution import Weighting
from dsp._kernels.channels import closest_coherences
from dsp._kernels.clipping import count_near_rail
from dsp._kernels.repeats import constant_share
from dsp._windows.summary import MIN_SNAPSHOTS, Snapshots, Summary, as_floats, as_snapshots

_DEAD_POWER = 0.01  # Of the median channel's.
_SAME = 1e-12  # Of a channel's power: the difference that rounding leaves between copies.
_COMPARED = 64  # Snapshots. Not even the coarsest samples agree on so many by chance.
_LOCKED, _NOISY = 1 - 1e-5, 0.999  # Coherences that would put one pair's SNR 20 dB over another's.
_UNRELATED, _RELATED = 0.04, 0.5  # Coherences that would put one sensor's SNR 10 dB under the others'.

_DC_SHARE = 0.3  # Of a source's power. A constant with less is not what that source is made of.
_DC_GLANCE = 100  # Snapshots of pure signal, in which chance gives a constant a share of about 2%.
_DC_PARTS, _DC_BY_CHANCE = 16, 15.0  # The parts' mean passes so many variances by chance once in 30,000.

_LOOKS = 512  # Snapshots that show a coherence to within 0.05.
_LASTING = 0.2  # Four times that.
# A signal on coherent channels has a phase as fixed as it is lasting, so this share is far off.
_DRIFTING = 0.3
_FAINT = 0.1  # A signal strong enough to flatten the envelope would be far steadier than this.
_FLAT_ENVELOPE = 0.6  # The lower quartile over the upper. In Gaussian noise it is 0.46.

_CLIPPED_SHARE = 0.005  # Of a channel's values. Gaussian samples are then clipped at 2.8 deviations.
_FEWEST_CLIPPED = 8
_FEWEST_LEVELS = 16  # A signal that takes fewer values sits at its largest without being clipped.


def channel_warnings(
    covariance: NDArray[np.complex128], x: Snapshots | None = None
) -> Iterator[tuple[str, str]]:
    """The snapshots `x` show an exact copy, which the rounding of the covariance may hide."""
    powers, closest = covariance.diagonal().real.tolist(), closest_coherences(covariance).tolist()
    median = sorted(powers)[len(powers) // 2]
    begin_alike = x is not None and len(set(x[0].tolist())) < len(powers)
    for sensor, (power, coherence) in enumerate(zip(powers, closest, strict=True)):
        may_be_copy = coherence > _LOCKED or begin_alike
        if power <= _DEAD_POWER * median:
            yield (
                "dead_sensor",
                f"Sensor {sensor} looks dead: it is 20 dB below the others. Check it and its cable.",
            )
        elif may_be_copy and (original := _original(covariance, x, sensor)) is not None:
            yield (
                "duplicate_sensor",
                f"Sensor {sensor} duplicates sensor {original}, noise and all. Check the mapping.",
            )
        elif coherence < _UNRELATED and max(closest) > _RELATED:
            yield (
                "incoherent_sensor",
                f"Sensor {sensor} is not coherent with the others. Check its cable and its clock.",
            )


def _original(covariance: NDArray[np.complex128], x: Snapshots | None, sensor: int) -> int | None:
    """The earlier channel that this one is a copy of. A multiple counts, unless there is no noise at all."""
    powers = covariance.diagonal().real
    coherences = abs(covariance) ** 2 / (np.outer(powers, powers) + 1e-300)
    is_copy = powers[sensor] + powers - 2 * covariance[sensor].real < _SAME * powers[sensor]
    is_copy |= (coherences[sensor] > _LOCKED) & (coherences.min() < _NOISY)
    if x is not None:
        is_copy |= (x[:_COMPARED] == x[:_COMPARED, [sensor]]).all(axis=0)
    return int(is_copy.argmax()) if is_copy[:sensor].any() else None


def has_dc(summary: Summary, weighting: Weighting, source_share: float) -> bool:
    """Whether a constant holds much of a source that has this share of the weighted power."""
    if weighting.rule is None or source_share <= 0 or summary.ordered < _DC_PARTS * MIN_SNAPSHOTS:
        return False
    glance = summary.floats[: int(min(_DC_GLANCE / source_share, summary.ordered))]
    weights = weighting.of_bins(summary)
    share = constant_share(glance, summary.codes, summary.places, weights)
    if share < _DC_SHARE * source_share / 2:
        return False
    # Only the whole sample can tell a constant from a signal whose phase turns slowly.
    count = summary.ordered // _DC_PARTS * _DC_PARTS
    u = weighting.of_sample(summary)[:count].reshape(_DC_PARTS, 1, -1)
    means = u @ summary.floats[:count].reshape(_DC_PARTS, u.shape[2], -1) * (_DC_PARTS / (u.sum() + 1e-300))
    mean = means.sum(axis=0) / _DC_PARTS
    deviations = means - mean
    constant = np.vdot(mean, mean)
    chance = np.vdot(deviations, deviations) / (_DC_PARTS * (_DC_PARTS - 1))
    power = (weights * summary.energies) @ summary.counts / (weights @ summary.counts + 1e-300)
    return bool(constant > max(_DC_BY_CHANCE * chance, _DC_SHARE * source_share * power))


def is_incoherent(summary: Summary) -> bool:
    """Whether the channels hold a signal, but no steady phase between them.

    Two things show a signal: an envelope steadier than any noise's, or a phase between channels that lasts
    from one snapshot to the next better than the channels' own phases explain.
    """
    if summary.ordered < _LOOKS // 2:
        return False
    looks = np.arange(0, summary.ordered - 1, max(summary.ordered // _LOOKS, 1))
    x = summary.sample[np.array([looks, looks + 1])]
    size = abs(x)
    phases = x / np.maximum(size, 1e-30)
    fixed = (abs((phases[0, :, 1:] * phases[0, :, :-1].conj()).mean(axis=0)) ** 2).mean()
    steps = phases[1] * phases[0].conj()
    own = steps.mean(axis=0)
    lasting = abs((steps[:, 1:] * steps[:, :-1].conj()).mean(axis=0) - own[1:] * own[:-1].conj()).mean()
    lower, upper = np.sort(size[0], axis=0)[[len(looks) // 4, 3 * len(looks) // 4]]
    constant_envelope = (lower > _FLAT_ENVELOPE * upper).mean() > 0.5
    return bool(
        (lasting > _LASTING and fixed < _DRIFTING * lasting) or (constant_envelope and fixed < _FAINT)
    )


def clipped_channels(block: ArrayLike) -> list[int]:
    """The columns of a block of raw samples whose values pile up at their largest."""
    x = np.asarray(block)
    parts = 2 if x.dtype.kind == "c" else 1
    floats = as_floats(as_snapshots("block", x, x.shape[1])) if parts == 2 else x.astype(np.float32, "C")
    # The rail is 1% wide, as two's complement has one more step below zero than above it. A clean tone
    # also lingers near its peak, but about as long just under it.
    return [
        channel
        for channel, (at_rail, near) in enumerate(count_near_rail(floats, parts).tolist())
        if at_rail >= max(_CLIPPED_SHARE * parts * len(x), _FEWEST_CLIPPED)
        and at_rail > 2 * (near - at_rail)
        and len(np.unique(abs(floats[:, parts * channel : parts * (channel + 1)]))) > _FEWEST_LEVELS
    ]
