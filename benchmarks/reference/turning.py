"""The drives of the turning table, straight into a streaming estimator."""

import numpy as np

import dsp
from benchmarks.turning import DRIVES

from .outcome import of_result

SEEDS = range(1000, 1008)
_SECONDS = 2.6


def cases():
    return [(name, *_recorded(drive, seed)) for name, drive in DRIVES.items() for seed in SEEDS]


def _recorded(drive, seed):
    """The array, the rate, each block with the heading that is told before it, and the true bearing."""
    array, simulator, start, truth = drive.scene(seed)
    size, blocks = round(drive.block_s * drive.rate_hz), []
    for k in range(round((4 - _SECONDS) / drive.block_s), round(4 / drive.block_s)):
        headings = start + drive.heading_deg((k * size + np.arange(size)) / drive.rate_hz)
        blocks.append((None if k % drive.told_every else headings[0] % 360, simulator.read(size, headings)))
    return array, drive.rate_hz, blocks, truth


def outcomes(cases):
    found = []
    for name, array, rate_hz, blocks, truth in cases:
        stream = dsp.StreamingEstimator(array, rate_hz, sample_rate_hz=rate_hz)
        for k, (heading_deg, block) in enumerate(blocks):
            if heading_deg is not None:
                stream.set_heading(heading_deg)
            stream.update(block)
            if len(blocks) - k in (1, round(0.3 * len(blocks))):
                result = stream.estimate()
                found.append(of_result(name, result, (truth - result.bearing_deg + result.aoa_deg,)))
    return found
