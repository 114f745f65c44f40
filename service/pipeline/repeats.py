"""Signs in the raw samples of a frozen front end. After a filter or DC removal, repeats are not exact."""

import zlib

import numpy as np

_COPIES = 3
_SHORTEST_PERIOD = 32  # Snapshots. A shorter one is a test tone's.
_MOST_PERIODS_TRIED = 64  # Coarse samples match by chance, and each try takes time.
_ROUNDING = 1e-5  # Of the signal's amplitude. What is fainter is not noise.


class Repeats:
    """Tells whether each block only repeats the one before. It keeps no block, and seldom reads one whole."""

    def __init__(self) -> None:
        self._glimpse: tuple[complex, ...] = ()
        self._checksum: int | None = None

    def holds_for(self, samples: np.ndarray) -> bool:
        if not len(samples):
            return self._checksum is not None
        glimpse = samples.item(0), samples.item(len(samples) // 2, 0), samples.item(-1)
        if glimpse != self._glimpse or not samples.any():  # Zeros are a dropout, and are counted as one.
            self._glimpse, self._checksum = glimpse, None
            return False
        # One snapshot throughout is the same in blocks of any length.
        content = samples[0] if _is_one_snapshot(samples) else samples
        before, self._checksum = self._checksum, zlib.crc32(np.ascontiguousarray(content).data)
        return before == self._checksum


def ends_frozen(samples: np.ndarray) -> bool:
    """Whether a stretch of a recording is one snapshot, or ends in copies of the same noise."""
    if len(samples) < _COPIES * _SHORTEST_PERIOD or not samples[-1].any():
        return False
    if _is_one_snapshot(samples):
        return True
    newest_first = samples[::-1]
    periods = np.arange(1, len(samples) // _COPIES + 1)
    for back in range(_SHORTEST_PERIOD):
        periods = periods[newest_first[periods + back, 0] == newest_first[back, 0]]
        if not len(periods):
            return False
    for period in periods[:_MOST_PERIODS_TRIED]:
        copies = newest_first[: _COPIES * period]
        if np.array_equal(copies[period:], copies[:-period]):
            return bool(period >= _SHORTEST_PERIOD) and _has_noise(copies[:period])
    return False


def _is_one_snapshot(samples: np.ndarray) -> bool:
    return samples.item(0) == samples.item(-1, 0) and bool((samples == samples[0]).all())


def _has_noise(samples: np.ndarray) -> bool:
    """One noiseless wave has rank 1, or 2 in real samples."""
    if not np.isfinite(samples).all():
        return False
    sizes = np.linalg.svd(samples, compute_uv=False)
    return bool((sizes[1 if samples.dtype.kind == "c" else 2 :] > _ROUNDING * sizes[0]).any())
