"""Finding regions of tiles that share a coherence: a small seed that stands out is grown to fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsp._kernels.coherence import SEED_SHAPES, box_scores
from dsp._scanning.coherence import Flags, Floats, chi_squared_limit, match, squared_lengths

_FALSE_SEEDS = 3e-9  # For each box. A Kraken's band has 40 million a minute, and few seeds are confirmed.
_ONE_SLOT_WEIGHT = 0.8  # A few impulses can give one slot a coherence. At 0.6 or 0.9, they take an angle.
_CARRIER_SLOTS = 24  # A sixth of a second. Halved, one of two faint carriers is lost.
_FAINT = 3.0  # Standard deviations a tile. A region grows over half of this. Halved, it takes in impulses.
_GROWTH_ROUNDS = 2  # With one, 2 of 6 brief turns are lost.


class Box(NamedTuple):
    """It indexes an array of tiles."""

    slots: slice
    bins: slice


class Region(NamedTuple):
    box: Box
    members: Flags
    """Which tiles of the box belong to it."""
    coherence: Floats
    """The sum of theirs."""


def seeds(coherences: Floats, slots: slice) -> Iterator[Box]:
    """The boxes about these slots that noise alone would not give: one for a bin, the clearest first."""
    limit = chi_squared_limit(coherences.shape[2], _FALSE_SEEDS)
    scores = box_scores(coherences[slots.start - 1 : slots.stop + 1])
    scores[[length == 1 for length, _ in SEED_SHAPES]] *= np.float32(_ONE_SLOT_WEIGHT)
    best = scores.max(axis=(0, 1))
    clear = np.flatnonzero(best > limit)
    # A long box finds a fainter carrier. It comes last, since it would blur a short transmission's times.
    long = slice(slots.stop - _CARRIER_SLOTS, slots.stop)
    long_scores = squared_lengths(coherences[long].sum(axis=0)) / _CARRIER_SLOTS
    for at in clear[np.argsort(-best[clear], kind="stable")].tolist():
        shape, slot = divmod(int(scores[:, :, at].argmax()), scores.shape[1])
        length, width = SEED_SHAPES[shape]
        yield Box(_about(slots.start + slot, length), _about(at, width))
    for at in np.flatnonzero((long_scores > limit) & (best <= limit)).tolist():
        yield Box(long, _about(at, 1))


def _about(middle: int, size: int) -> slice:
    return slice(middle - size // 2, middle + size // 2 + 1)


def grow(coherences: Floats, seed: Box) -> Region | None:
    """The box about a seed that fits its coherence best; None if the seed's tiles have since been taken."""
    tiles = coherences[seed]
    total, count = tiles.sum(axis=(0, 1)), tiles.shape[0] * tiles.shape[1]
    if not total @ total > chi_squared_limit(len(total), _FALSE_SEEDS) * count:
        return None
    # A faint seed was picked for standing out, so its neighbours are expected to score only half as much.
    expected = min(_FAINT, float(np.sqrt(total @ total)) / count / 2)
    slots, bins = seed
    for _ in range(_GROWTH_ROUNDS):
        bins = _best_run(_gains(coherences[slots], total, expected).sum(axis=0), bins)
        slots = _best_run(_gains(coherences[:, bins], total, expected).sum(axis=1), slots)
        tiles = coherences[slots, bins]
        _, is_other = match(tiles, total)
        members = ~is_other & tiles.any(axis=2)
        if not members.any():  # The seed straddles two sources, so start again from its strongest tile.
            members.flat[squared_lengths(tiles).argmax()] = True
        total = tiles[members].sum(axis=0)
    return Region(Box(slots, bins), members, total)


def _gains(coherences: Floats, template: Floats, expected: float) -> Floats:
    """How much nearer each tile scores to `expected` than to 0. The cap stops one bridging a gap."""
    scores, is_other = match(coherences, template)
    return np.where(is_other, -_FAINT, np.minimum(scores - expected / 2, _FAINT))


def _best_run(gains: Floats, seed: slice) -> slice:
    """The run with the most gain, of those that reach the seed's best entry and cross no deep valley."""
    middle = seed.start + int(gains[seed].argmax())
    deepest = max(gains[middle], _FAINT)
    before, after = gains[:middle][::-1], gains[middle + 1 :]
    return slice(middle - _reach(before, deepest), middle + 1 + _reach(after, deepest))


def _reach(gains: Floats, deepest: float) -> int:
    """How many gains give the greatest sum, before the sum first falls by more than `deepest`."""
    total = best = 0.0
    reach = 0
    for count, gain in enumerate(gains, 1):
        total += float(gain)
        if total > best:
            best, reach = total, count
        elif best - total > deepest:
            break
    return reach
