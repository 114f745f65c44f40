"""Real values as I and Q: where the two lie, and whether the samples bear that out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clients.files.datatype import combined
from clients.files.joining import mapped
from clients.files.recording import Recording

IN_PHASE, QUADRATURE = (
    re.compile(rf"(?<![a-z])({names})(?![a-z])", re.I)
    for names in ("in[ _-]?phase|i|re|real", "quadrature|q|im|imag|imaginary")
)

_LAYOUTS = {
    "pairs": "as neighbouring channels",
    "halves": "as every I, then every Q",
    "time": "as alternate values of each channel",
}
_JUDGED_SNAPSHOTS = 4096  # Enough to compare two layouts to a few per cent.
_SEARCHED_VALUES = 2**21  # For the loudest stretch, since a source may start late. It takes milliseconds.
_FEWEST_JUDGED = 64
_MAX_JUDGED_CHANNELS = 128  # With more, so few snapshots decide nothing.
# A layout wins by this much in log-determinant, and by this many times what chance gives.
_MARGIN, _CHANCE_MARGIN = 0.05, 2
_RIVAL_SHARE = 0.8  # Of the misfit of pairs. Slow noise and impulses give every layout much the same.
_LOADING = 1e-4  # Of the mean power, so that samples with no noise are not judged on their last bits.
# Channels' powers that span this much as pairs, and only this share of it otherwise, are paired wrongly.
_UNEVEN_DB, _EVEN_SHARE = 2.0, 0.25
_ONE_PHASE = 0.2  # Of a channel's power, in the mean of its squares. Chance gives 0.02 in a full stretch.


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]] | None:
    """Return the places of each sensor's I and Q, if the names say that of every place."""
    in_phase, quadrature = (
        [(mark.sub("", name).lower(), at) for at, name in enumerate(names) if mark.search(name)]
        for mark in (IN_PHASE, QUADRATURE)
    )
    if not (in_phase and quadrature):
        return None
    places = sorted(at for _, at in in_phase + quadrature)
    if len(in_phase) != len(quadrature) or places != list(range(len(names))):
        raise ValueError(
            f"of its {len(names)} columns or variables, {len(in_phase)} are headed as I and "
            f"{len(quadrature)} as Q: keep only pairs, or set --no-iq"
        )
    if {label for label, _ in in_phase} == {label for label, _ in quadrature}:
        in_phase, quadrature = sorted(in_phase), sorted(quadrature)
    return sorted((i, q) for (_, i), (_, q) in zip(in_phase, quadrature, strict=True))


def paired(recording: Recording, layout: str | None) -> Recording:
    """Read real values as complex. With no layout they are pairs, with a note if the samples disagree.

    It is never a refusal, because some true pairs look just like another layout.
    """
    # Where a file states its rate or its gaps, a snapshot is a moment, and cannot be half of one.
    untimed = recording.sample_rate_hz is None and len(recording.segments) == 1
    if layout == "time":
        if not untimed or (recording.snapshots % 2 and not recording.piped):
            raise ValueError("I and Q cannot alternate in time: it states its rate, or has an odd length")
        return replace(
            recording,
            snapshots=recording.snapshots // 2,
            marks=tuple(each._replace(start=each.start // 2) for each in recording.marks),
            read=lambda start, count: _as_complex(recording.read(2 * start, 2 * count), "time"),
        )
    if recording.sensors % 2:
        advice = ": if those alternate in each channel, set --iq-layout time" if untimed else ""
        raise ValueError(f"its {recording.sensors} real channels are not pairs of I and Q{advice}")
    notes = recording.notes
    if layout is None and 2 < recording.sensors <= _MAX_JUDGED_CHANNELS:
        notes += _doubts(recording, ["halves", "time"] if untimed else ["halves"])
    pairs = mapped(recording, lambda values: _as_complex(values, layout or "pairs"))
    return replace(pairs, sensors=recording.sensors // 2, notes=notes)


def doubt(cause: str, layout: str | None) -> str:
    """Return the note for values that are read as pairs, and may lie in this other layout."""
    remedy = f"set --iq-layout {layout}" if layout else "convert them to I and Q"
    return (
        f"I and Q are read {_LAYOUTS['pairs']}, but {cause}. If so, every angle is wrong: {remedy}. "
        "If not, --iq-layout pairs drops this note."
    )


def _as_complex(values: np.ndarray, layout: str) -> np.ndarray:
    if layout == "pairs":
        return np.ascontiguousarray(values).view(np.complex64)
    if layout == "halves":
        return combined(*np.hsplit(values, 2))
    return combined(values[:-1:2], values[1::2])


def _doubts(recording: Recording, rivals: list[str]) -> tuple[str, ...]:
    """Snapshots go in twos, so that each layout has the same values."""
    twos = _loudest_twos(recording)
    if 2 * len(twos) < _FEWEST_JUDGED:
        return ()
    if _is_polar(twos):
        return (doubt("the channels look like magnitude and phase", None),)
    rival, is_time_as_good = _least_mirrored(twos - np.median(twos, (0, 1)), rivals)
    if rival := rival or _most_even(twos, rivals):
        return (doubt(f"they seem to lie {_LAYOUTS[rival]}", rival),)
    if recording.time_is_last and is_time_as_good:  # As usual there as pairs are.
        return (doubt(f"they could lie {_LAYOUTS['time']}", "time"),)
    return ()


def _loudest_twos(recording: Recording) -> np.ndarray:
    """Return a stretch of the values, of shape (twos, 2, channels). A pipe cannot go back for it."""
    searched = _JUDGED_SNAPSHOTS if recording.piped else _SEARCHED_VALUES // recording.sensors
    values = recording.read(0, min(recording.snapshots, searched))
    twos = values[: len(values) // 2 * 2].reshape(-1, 2, recording.sensors).astype(float)
    twos = twos[np.isfinite(twos).all((1, 2)) & twos.any((1, 2))]
    stretches = np.array_split(twos, max(2 * len(twos) // _JUDGED_SNAPSHOTS, 1))
    return max(stretches, key=lambda each: np.median(np.square(each).sum((1, 2))) if len(each) else 0)


def _is_polar(twos: np.ndarray) -> bool:
    """A steady carrier's I may be positive too. But its Q does not fill a turn, and its channels are even."""
    magnitudes, phases = twos[..., ::2], twos[..., 1::2]
    if (magnitudes < 0).any():
        return False
    for turn in (2 * np.pi, 360):
        if abs(phases).max() <= turn and np.ptp(phases, axis=(0, 1)).min() > turn / 2:
            return True
    return _is_evener(_span_db(magnitudes.reshape(len(twos), -1)), _span_db(_in_layout(twos, "pairs")))


def _least_mirrored(twos: np.ndarray, rivals: list[str]) -> tuple[str | None, bool]:
    """Return the layout that clearly beats pairs, if any, and whether `time` does as well as pairs.

    Rightly paired, a source is one complex vector. Wrongly paired, it also has a mirror image, which raises
    the covariance's determinant.
    """
    twos = _unit(twos)
    stacked = {each: _in_layout(twos, each) for each in ("pairs", *rivals)}
    covariances = {name: each.T.conj().astype(complex) @ each for name, each in stacked.items()}
    reals = twos.reshape(len(twos), -1)
    least = _log_determinant(2 * reals.T @ reals) / 2  # What a layout with no mirror image would give.
    misfit = {name: _log_determinant(each) - least for name, each in covariances.items()}
    margin = _MARGIN + _CHANCE_MARGIN * twos.shape[2] ** 2 / len(twos)
    # BPSK in pairs passes for a source that alternates in time, but for one with no phase between channels.
    if "time" in rivals and _log_determinant(covariances["time"].real) - least <= misfit["time"] + margin:
        rivals = [each for each in rivals if each != "time"]
    rival = min(rivals, key=lambda each: misfit[each])
    own = misfit["pairs"]
    tie = np.clip(own, margin / 2, margin)  # Pairs that fit well need a smaller lead.
    wins = misfit[rival] < min(own - margin, _RIVAL_SHARE * own)
    return rival if wins else None, "time" in rivals and misfit["time"] < own + tie


def _most_even(twos: np.ndarray, rivals: list[str]) -> str | None:
    """A signal with one phase, such as a carrier or BPSK at zero frequency, has no mirror image to show.
    But sensors hear it equally well, and wrongly paired ones do not."""
    twos = _unit(twos)
    pairs = _in_layout(twos, "pairs")
    if abs(np.square(pairs).mean(0)).sum() < _ONE_PHASE * np.square(abs(pairs)).mean(0).sum():
        return None  # Any other pairing would even out unequal gains.
    spans = {each: _span_db(_in_layout(twos, each)) for each in ("pairs", *rivals)}
    rival = min(rivals, key=lambda each: spans[each])
    return rival if _is_evener(spans[rival], spans["pairs"]) else None


def _is_evener(rival_db: float, pairs_db: float) -> bool:
    return pairs_db > _UNEVEN_DB and rival_db < _EVEN_SHARE * pairs_db


def _span_db(samples: np.ndarray) -> float:
    """Return how far the strongest column is above the weakest."""
    powers = np.square(abs(samples)).mean(0)
    return float(np.ptp(10 * np.log10(powers + _LOADING * powers.mean())))


def _in_layout(twos: np.ndarray, layout: str) -> np.ndarray:
    """Return a row of complex values for every two snapshots."""
    return _as_complex(twos.reshape(-1, twos.shape[2]).astype(np.float32), layout).reshape(len(twos), -1)


def _unit(twos: np.ndarray) -> np.ndarray:
    """Give every two snapshots the same energy, so that no impulse decides."""
    return np.asarray(twos / (np.linalg.norm(twos, axis=(1, 2), keepdims=True) + 1e-300))


def _log_determinant(covariance: np.ndarray) -> float:
    powers = np.linalg.eigvalsh(covariance)
    return float(np.log(powers + _LOADING * powers.mean()).sum())
