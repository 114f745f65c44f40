"""Fill: a run of equal snapshots, from a filled gap or a frozen receiver. It is no data.

A run is judged at its `SHORTEST_FILL`-th snapshot, by nothing that comes later. So blocks may end anywhere.
"""

import numpy as np

from dsp._kernels.jit import Samples, Single1, helper, kernel
from dsp._kernels.limits import LEAST_ENERGY, MOST_ENERGY

SHORTEST_FILL = 16  # Coarse samples repeat fewer times in a row.
RUN, HAS_NOISE, LAST = range(3)
"""What carries over between blocks: the last run's length, whether noise was seen, and the last snapshot."""

_EXACT = 1e-3  # Of a sensor's power. It allows for a simulation that is rounded to 16 bits.


def new_history(sensors: int) -> Single1:
    return np.zeros(LAST + 2 * sensors, np.float32)


@helper
def is_valid(energy: np.float32) -> np.bool:
    return (energy > np.float32(LEAST_ENERGY)) & (energy < np.float32(MOST_ENERGY))


@helper
def _run_end(x: Samples, like: Single1, start: int, step: int) -> int:
    """From `start` in steps of `step`, the first snapshot that differs from `like`."""
    while 0 <= start < len(x):
        for k in range(len(like)):
            if x[start, k] != like[k]:
                return start
        start += step
    return start


@kernel
def first_noisy(x: Samples) -> int:
    """The first snapshot whose sensors differ in magnitude, as they do not in one noiseless plane wave."""
    for n in range(len(x)):
        first = x[n, 0] ** 2 + x[n, 1] ** 2
        for k in range(2, x.shape[1], 2):
            if abs(x[n, k] ** 2 + x[n, k + 1] ** 2 - first) > _EXACT * first:
                return n
    return len(x)


@helper
def _is_fill(snapshot: Single1, has_noise: bool) -> bool:
    """A noiseless simulation may repeat itself, but not with one number in every I and Q."""
    is_one_number = True
    for value in snapshot:
        is_one_number &= value == snapshot[0]
    return has_noise or is_one_number


@helper
def void_fill(x: Samples, energies: Single1, history: Single1, spared: int) -> tuple[int, int]:
    """Set the energies of fill to 0, but for the first `spared` of each run.

    Returns how many snapshots before x have now proved to be fill, and how many runs have.
    """
    count, run, last, earlier, runs = len(x), int(history[RUN]), history[LAST:], 0, 0
    noisy_from = 0 if history[HAS_NOISE] else first_noisy(x)
    history[HAS_NOISE] = history[HAS_NOISE] or noisy_from < count

    continued = _run_end(x, last, 0, 1)
    if continued and run + continued >= SHORTEST_FILL and _is_fill(last, noisy_from == 0):
        earlier = run % SHORTEST_FILL
        runs += 1 if earlier and is_valid(energies[0]) else 0
        energies[:continued] = 0
    if continued == count:
        history[RUN] = min(run + count, SHORTEST_FILL)
        return earlier, runs

    probe, stride = continued, SHORTEST_FILL // 2  # No fill can lie between two such probes.
    while probe + stride < count:
        if energies[np.uint64(probe)] == energies[np.uint64(probe + stride)]:
            for k in range(len(last)):
                last[k] = x[probe, k]
            start, stop = _run_end(x, last, probe, -1) + 1, _run_end(x, last, probe, 1)
            if stop - start >= SHORTEST_FILL and _is_fill(last, noisy_from <= start):
                runs += 1 if is_valid(energies[start]) else 0
                energies[start + spared : stop] = 0
            probe = max(probe + stride, stop)
        else:
            probe += stride
    for k in range(len(last)):
        last[k] = x[count - 1, k]
    history[RUN] = min(count - 1 - _run_end(x, last, count - 1, -1), SHORTEST_FILL)
    return earlier, runs
