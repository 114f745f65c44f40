"""Finding patches of tiles that share a signature."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

Single = NDArray[np.float32]

_FALSE_SEEDS = 3e-9  # For each box. A Kraken's band has 40 million a minute, and few seeds are confirmed.
_FALSE_VETOES = 1e-4
_LIKENESS = 0.08  # Of a signature's squared length. It is a turn of 7° on a KrakenSDR's usual circle.
_FAINT = 3.0  # Standard deviations a tile. A patch grows over what has half of this, which is about −10 dB.
_QUIET = 2.5  # Times the squared length that noise gives a signature.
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


def differs(
    left: Single, whole: Single, entries: int, frames: int, tiles: Single | float = 1.0
) -> NDArray[np.bool_]:
    """Whether a sum of so many tiles' signatures is another source's, given what a template leaves of it.

    Both are squared lengths. A strong source's signature varies less than noise does.
    """
    noise = np.minimum(2 * (1 - np.sqrt(whole / (frames * entries)) / np.maximum(tiles, 1)), 1.0)
    return left > _bounds(entries)[1] * tiles * noise + _LIKENESS * whole


def match(signatures: Single, total: Single, frames: int) -> tuple[Single, NDArray[np.bool_]]:
    """Each tile's signature along a total's, in standard deviations; and whether it is another source's."""
    along, whole = signatures @ (total / np.float32(np.sqrt(total @ total) + 1e-30)), squares(signatures)
    return along, differs(whole - np.maximum(along, 0) ** 2, whole, len(total), frames)


def remove_impulses(signatures: Single) -> None:
    """Take off what a slot's quiet tiles share over the whole band. It is what the blanker left."""
    lengths = squares(signatures)
    is_quiet = ((lengths > 0) & (lengths < _QUIET * signatures.shape[2])).astype(np.float32)
    shared = (is_quiet[:, None] @ signatures) / np.float32(signatures.shape[1])
    np.subtract(signatures, shared, out=signatures, where=lengths[..., None] > 0)


def seeds(signatures: Single, slots: slice) -> Iterator[tuple[slice, slice]]:
    """Small boxes about these slots that noise alone would not give, the clearest first.

    The boxes are one or three tiles each way, which finds any shape down to about −7 dB; and one long in
    time, for a faint carrier.
    """
    own, so_far = signatures[slots], slice(slots.stop - _CARRIER_SLOTS, slots.stop)
    lasting = (
        own + signatures[slots.start - 1 : slots.stop - 1] + signatures[slots.start + 1 : slots.stop + 1]
    )
    scores = np.zeros((4 * len(own) + 1, own.shape[1]), np.float32)
    kinds = scores[:-1].reshape(2, 2, *own.shape[:2])
    for long, sums in enumerate((own, lasting)):
        kinds[long, 0] = squares(sums) / (1 + 2 * long)
        kinds[long, 1, :, 1:-1] = squares(sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]) / (3 + 6 * long)
    kinds[0] *= np.float32(_BRIEF)
    scores[-1] = squares(signatures[so_far].sum(axis=0)) / _CARRIER_SLOTS
    bound = _bounds(signatures.shape[2])[0]
    # The long box only counts where no other does, since it would blur a short transmission's times.
    scores[-1] = np.minimum(scores[-1], bound * (1 + 1e-3))
    best, heights = scores.argmax(axis=0), scores.max(axis=0)
    found = np.flatnonzero(heights > bound)
    for at in found[np.argsort(-heights[found], kind="stable")].tolist():
        kind, slot = divmod(int(best[at]), len(own))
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
