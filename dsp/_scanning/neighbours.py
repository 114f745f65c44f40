"""What detections near one another have to do with each other."""

import math
from collections.abc import Iterable

import numpy as np

from dsp._kernels.limits import LEAST_ENERGY
from dsp._scanning.coherence import Floats, is_another_source
from dsp._scanning.detection import Detection

_TOUCHING_BINS = 1  # The filter bank lets a tone into the next bin.
_SKIRT_WIDTHS = 0.1  # A skirt has fallen by 6 dB at this share of the width,
_SKIRT_BINS = 0.5  # and so many bins more.
_SPURS = 1e-5  # Of its density. The blanker and the receiver scatter this much over the whole band.
_VALLEY_BINS = 8  # Enough to span the nulls in a skirt.
_ABOVE_VALLEY = 1.25  # Four standard errors for a 20 ms tag. Without it, 5 of 73 at 0 dB are lost, not 2.
# On the noise of a region, which was picked for standing out. Doubled, quick turns are lost.
_SELECTION_BIAS = 1.6
_RCOND = 1e-3  # It keeps two templates that are all but alike from explaining anything.
_KEYING = 0.3  # A step in log power from one slot to the next. A fade is slower.
_TOGETHER = 0.6  # The correlation of two envelopes' steps. Chance gives it once in a thousand.
_DB_PER_GUARD_BIN = 7  # With fewer guard bins, narrow FM 12.5 kHz away biases a bearing by 5σ.
_MOST_GUARD_BINS = 3  # Further out, the filter bank leaks nothing.


def touches(new: Detection, bins: slice, known: Detection) -> bool:
    """`bins` are those of the new one's region, which may be wider than the band that it occupies."""
    return min(_gap(bins, known.band), _gap(new.band, known.band)) <= _TOUCHING_BINS


def could_be_skirt(new: Detection, bins: slice, known: Detection, powers: Floats) -> bool:
    """Whether it is faint enough. Even hard keying's skirt falls as the square of the distance.

    `powers` are those of the new one's own slots.
    """
    distance = _gap(bins, known.band) / (_SKIRT_WIDTHS * known.width + _SKIRT_BINS)
    if new.start > known.end or new.density >= max((1 + distance) ** -2, _SPURS) * known.density:
        return False
    return new.density < _SPURS * known.density or not _stands_clear(new, known, powers)


def _stands_clear(new: Detection, known: Detection, powers: Floats) -> bool:
    """Whether it is a tone, with less power on the way to the known one. A skirt's lobes are wider."""
    if new.width > 1 + _TOUCHING_BINS or _gap(new.band, known.band) <= _VALLEY_BINS or not powers.size:
        return False
    first = new.band.stop + 1 if new.centre < known.centre else new.band.start - 1 - _VALLEY_BINS
    return bool(powers[:, new.band].mean() > _ABOVE_VALLEY * powers[:, first : first + _VALLEY_BINS].mean())


def are_keyed_together(new: Detection, known: Detection, powers: Floats) -> bool:
    """Whether they rise and fall as one. `powers` are the latest slots', and 0 where there was no input."""
    if known.has_been_heard_in(new.band):
        return True
    slots = powers[powers.any(axis=1)]
    own, other = (np.diff(np.log(slots[:, each.band].sum(axis=1) + LEAST_ENERGY)) for each in (new, known))
    is_keyed = len(other) > 2 and abs(other).max() > _KEYING
    return bool(is_keyed and own @ other > _TOGETHER * np.linalg.norm(own) * np.linalg.norm(other))


def likeness(new: Detection, known: Detection) -> float:
    return float(new.template @ known.template / np.linalg.norm(known.template))


def explain(known: list[Detection], new: Detection, variance_inflation: float = 1.0) -> bool:
    """Whether the new one's coherence is a sum of theirs, but for noise."""
    templates, total = np.array([each.template for each in known]).T, new.template
    left = total - templates @ np.maximum(np.linalg.lstsq(templates, total, rcond=_RCOND)[0], 0)
    tiles = variance_inflation * new.template_tiles
    return not is_another_source(total @ total - left @ left, total @ total, len(total), tiles)


def is_mixture(new: Detection, near: list[Detection], touching: list[Detection]) -> bool:
    """Where two transmissions meet, in frequency or in time, tiles have a coherence between theirs."""
    present = [each for each in near if new.start <= each.end]
    if new.end - new.start == 1 and any(each in touching for each in present):
        return True
    # With half as many templates as it has entries, nearly any coherence would be explained.
    return 0 < len(present) < len(new.template) / 2 and explain(present, new, _SELECTION_BIAS)


def clear_bins(own: Detection, others: Iterable[Detection]) -> slice:
    """Its band, less the edges that a neighbour's skirt would bias. Its middle always stays."""
    low, high, middle = own.band.start, own.band.stop, round(own.centre)
    for other in others:
        if other is own or _gap(other.band, own.band) > _MOST_GUARD_BINS:
            continue
        louder_db = 10 * (math.log10(other.density) - math.log10(own.density))
        guard = min(math.ceil(louder_db / _DB_PER_GUARD_BIN), _MOST_GUARD_BINS)
        if other.centre < middle:
            low = max(low, min(other.band.stop + guard, middle))
        else:
            high = min(high, max(other.band.start - guard, middle + 1))
    return slice(low, high)


def _gap(first: slice, second: slice) -> int:
    """The bins between two runs of them; 0 or less if there are none."""
    return max(first.start - second.stop, second.start - first.stop)
