"""DC removal and impulse blanking, against a running median of the snapshots' energy."""

import math
from typing import NamedTuple

import numpy as np

from dsp._kernels.binning import GROUP, write_energies
from dsp._kernels.fill import RUN, SHORTEST_FILL, is_valid, void_fill
from dsp._kernels.jit import Real1, Single1, Single2, helper, kernel
from dsp._kernels.limits import LEAST_ENERGY
from dsp._kernels.simd import float_bits

_OCTAVE = 2**23  # In a float32's bits, which serve as its logarithm.


class Cleaning(NamedTuple):
    remove_dc: bool
    limit: float
    """An impulse has over this many times the running median energy."""
    longest: int
    """So many of an impulse's first snapshots are zeroed."""


class Steps(NamedTuple):
    """How fast the running median and the DC follow the input."""

    level: float
    """The share by which each snapshot moves the level, up or down."""
    settling: float
    """At the start that share is this over the snapshots seen."""
    dc: float
    """The weight of each snapshot in the DC."""


class Past(NamedTuple):
    """What `clean` remembers, beside its arrays."""

    level: int = 0
    """The running median of the energy, as its bits."""
    seen: int = 0
    averaged: int = 0
    """The snapshots in the DC estimate."""
    run: int = 0
    """The length of the impulse so far."""


@kernel
def measure(rows: Single2, held: int, history: Single1, finds_fill: bool) -> tuple[Single1, int]:
    """The energy of each snapshot that is ready to be cleaned, or 0 if it is invalid; and the runs of fill.

    With `finds_fill`, a repeat is not ready while it may yet prove to be fill. The first `held` snapshots
    are such repeats from the block before. A run's first snapshot always passes, or every block would wait.
    """
    energies, ready, runs = np.empty(len(rows) + GROUP, np.float32), len(rows), 0
    write_energies(rows, energies)
    if finds_fill:
        earlier, runs = void_fill(rows[held:], energies[held:], history, 1)
        energies[: min(earlier, held)] = 0
        ready -= max(int(history[RUN]) % SHORTEST_FILL - 1, 0)
    for n in range(ready):
        energies[n] = energies[n] if is_valid(energies[n]) else np.float32(0)
    return energies[:ready], runs


@helper
def _bits(value: float | np.float32) -> int:
    return np.int64(float_bits(np.float32(value)))  # type: ignore[return-value]


@helper
def _step_bits(share: float) -> int:
    return int(_OCTAVE * math.log2(1 + share))


@helper
def _follow_calm(energies: Single1, n: int, level: int, step: int, scale: np.float32) -> tuple[int, int]:
    """Only move the level, as far as the next impulse or invalid snapshot. Most samples take this loop."""
    while n < len(energies):
        energy = energies[np.uint64(n)]
        if energy == 0 or _bits(energy * scale) > level:
            break
        n, level = n + 1, level + (step if _bits(energy) > level else -step)
    return n, level


@helper
def _subtract_dc(rows: Single2, n: np.uint64, dc: Real1, last: Single2) -> np.float32:
    """Returns the energy that is left, or −1 if the snapshot repeats the last one.

    A repeat comes out as the last one did, so that fill is still fill to the window. `last` holds that
    snapshot as it came in, and the DC that was taken off it.
    """
    is_repeat = True
    for k in range(len(dc)):
        is_repeat &= rows[n, k] == last[0, k]
    energy = np.float32(0)
    for k in range(len(dc)):
        if not is_repeat:
            last[0, k], last[1, k] = rows[n, k], dc[k]
        rows[n, k] -= last[1, k]
        energy += rows[n, k] * rows[n, k]
    return np.float32(-1) if is_repeat else energy


@kernel
def clean(
    rows: Single2, energies: Single1, cleaning: Cleaning, steps: Steps, past: Past, dc: Real1, last: Single2
) -> tuple[Past, int, int]:
    """Take the DC off the snapshots that have `energies`, and zero the impulses and the invalid ones.

    No impulse moves the DC. Returns the new past, and the invalid and blanked counts.
    """
    remove_dc, limit, longest = cleaning
    level, seen, averaged, run = past
    scale, following, invalid, blanked = np.float32(1 / limit), 0, 0, 0
    settled, settled_step = steps.settling / steps.level, _step_bits(steps.level)
    while following < len(energies):
        if seen >= settled and not (run or remove_dc):
            stop, level = _follow_calm(energies, following, level, settled_step, scale)
            seen, following = seen + stop - following, stop
            if stop == len(energies):
                break
        n, following = np.uint64(following), following + 1
        if energies[n] == 0:
            rows[n], invalid = 0, invalid + 1
            continue
        energy = _subtract_dc(rows, n, dc, last) if remove_dc else energies[n]
        if energy >= 0:
            seen += 1
            if seen <= 2:  # The first energy still holds the DC.
                level = _bits(energy if energy > 0 else energies[n])
            step = settled_step if seen > settled else _step_bits(steps.settling / seen)
            run = run + 1 if _bits(energy * scale) > level else 0
            level = max(level + (step if _bits(energy) > level else -step), _bits(LEAST_ENERGY))
            if remove_dc and not run:
                averaged += 1
                share = max(1 / averaged, steps.dc)
                for k in range(len(dc)):
                    dc[k] += share * rows[n, k]
        if 0 < run <= longest:
            rows[n], blanked = 0, blanked + 1
    return Past(level, seen, averaged, run), invalid, blanked
