"""The cost of scanning a KrakenSDR's whole band."""

import numpy as np
from scipy import fft

import dsp

from . import bands
from .timing import Row, best_times

BINS, BLOCK = 1024, 131_072


def scanner():
    x = bands.received([each for _, each in bands.busy_band(0)], 0)
    blocks = x[: len(x) // BLOCK * BLOCK].reshape(-1, BLOCK, x.shape[1])

    def ours():
        scanner = dsp.Scanner(bands.ARRAY, bands.RATE_HZ)
        for block in blocks:
            scanner.update(block)
        scanner.collect()

    def plain(transform):
        for block in blocks:
            cells = transform(block.reshape(-1, BINS, x.shape[1]), axis=1).transpose(1, 2, 0)
            cells @ cells.conj().transpose(0, 2, 1)

    own, numpy, scipy = best_times(ours, lambda: plain(np.fft.fft), lambda: plain(fft.fft))
    cores = own * bands.RATE_HZ / (len(blocks) * BLOCK)
    detail = f"{cores:.0%} of a core; {own / scipy:.1f}× with SciPy's transform"
    yield Row(
        "The time to scan a busy band",
        "NumPy's transform and each bin's covariance",
        "≤ 3×",
        f"{own / numpy:.2f}×",
        detail,
    )
