"""Finding patches of tiles that share a signature."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from dsp._kernels.coherence import box_scores, is_another, match_tiles

Single = NDArray[np.float32]

_FALSE_SEEDS = 3e-9  # For each box. A Kraken's band has 40 million a minute, and few seeds are confirmed.
_FALSE_VETOES = 1e-4
_FAINT = 3.0  # Standard deviations a tile. A patch grows over what has half of this, which is about −10 dB.
_BRIEF = 0.8  # A single slot counts for less, since a few impulses in it can give it a signature.
_CARRIER_SLOTS = 24  # A sixth of a second, which finds a carrier 4 dB fainter than three slots do.


class Patch(NamedTuple):
    slots: slice
    bins: slice
    total: Single
    """The sum of its tiles' signatures."""
    members: NDArray[np.bool_]


@functools.cache
def _bounds(entries: int) -> tuple[float, float]:
    return float(chdtri(entries, _FALSE_SEEDS)), float(chdtri(max(entries - 1, 1), _FALSE_VETOES))


def squares(signatures: Single) -> Single:
    return np.einsum("...i,...i->...", signatures, signatures)


def differs(left: float, whole: float, entries: int, frames: int, tiles: float) -> bool:
    """Whether a sum of so many tiles' signatures is another source's. See `is_another`."""
    return is_another(left, whole, float(tiles), _bounds(entries)[1], float(frames * entries))


def match(signatures: Single, total: Single, frames: int) -> tuple[Single, NDArray[np.bool_]]:
    """Each tile's signature along a total's, in standard deviations; and whether it is another source's."""
    box, entries = np.ascontiguousarray(signatures), len(total)
    return match_tiles(box, total, _bounds(entries)[1], float(frames * entries))


def seeds(signatures: Single, slots: slice) -> Iterator[tuple[slice, slice]]:
    """Small boxes about these slots that noise alone would not give, the clearest first.

    The boxes are one or three tiles each way, which finds any shape down to about −7 dB; and one long in
    time, for a faint carrier.
    """
    count, so_far = slots.stop - slots.start, slice(slots.stop - _CARRIER_SLOTS, slots.stop)
    scores = np.empty((4 * count + 1, signatures.shape[1]), np.float32)
    box_scores(signatures[slots.start - 1 : slots.stop + 1], scores[:-1].reshape(4, count, -1))
    scores[: 2 * count] *= np.float32(_BRIEF)
    scores[-1] = squares(signatures[so_far].sum(axis=0)) / _CARRIER_SLOTS
    bound = _bounds(signatures.shape[2])[0]
    # The long box only counts where no other does, since it would blur a short transmission's times.
    scores[-1] = np.minimum(scores[-1], bound * (1 + 1e-3))
    heights = scores.max(axis=0)
    found = np.flatnonzero(heights > bound)
    for at in found[np.argsort(-heights[found], kind="stable")].tolist():
        kind, slot = divmod(int(scores[:, at].argmax()), count)
        long, wide, slot = kind // 2, kind % 2, slots.start + slot
        if kind == 4:
            yield so_far, slice(at, at + 1)
        else:
            yield slice(slot - long, slot + long + 1), slice(at - wide, at + wide + 1)


def grow(signatures: Single, slots: slice, bins: slice, frames: int) -> Patch | None:
    """The box about a seed that fits its signature best; None if the seed's tiles have since been taken."""
    box = signatures[slots, bins]
    total, tiles = box.sum(axis=(0, 1)), box.shape[0] * box.shape[1]
    if not total @ total > _bounds(len(total))[0] * tiles:
        return None
    # A faint seed's neighbours are likely to be fainter still.
    level = min(_FAINT, float(np.sqrt(total @ total)) / tiles / 2)
    for _ in range(2):
        bins = _best_run(_gains(signatures[slots], total, level, frames).sum(axis=0), bins)
        slots = _best_run(_gains(signatures[:, bins], total, level, frames).sum(axis=1), slots)
        box = signatures[slots, bins]
        members = ~match(box, total, frames)[1] & box.any(axis=2)
        if not members.any():  # The seed straddles two sources, so start again from its strongest tile.
            slot, at = np.unravel_index(squares(box).argmax(), members.shape)
            members[slot, at] = True
        total = box[members].sum(axis=0)
    return Patch(slots, bins, total, members)


def _gains(signatures: Single, total: Single, level: float, frames: int) -> Single:
    """Each tile's evidence for the source. It is capped, so that a strong tile cannot bridge a long gap."""
    along, is_other = match(signatures, total, frames)
    return np.where(is_other, -_FAINT, np.minimum(along - level / 2, _FAINT))


def _best_run(gains: Single, seed: slice) -> slice:
    """The run with the most gain, of those that reach the seed's best entry and cross no deep valley."""
    middle = seed.start + int(gains[seed].argmax())
    return slice(
        middle - _reach(gains[:middle][::-1], gains[middle]),
        middle + 1 + _reach(gains[middle + 1 :], gains[middle]),
    )


def _reach(gains: Single, depth: float) -> int:
    sums = np.cumsum(np.append(np.float32(0), gains))
    fallen = np.flatnonzero(np.maximum.accumulate(sums) - sums > max(depth, _FAINT))
    return int(sums[: fallen[0] if len(fallen) else None].argmax())
