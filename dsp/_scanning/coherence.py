"""Whitened coherence: what the sensors share in a tile.

A tile's coherence is the entries of its covariance off the diagonal, over its power, once the band's noise is
whitened. In noise of any level they are independent with unit variance, so no noise floor is needed. A
transmitter adds a vector whose direction depends only on its wavefront, so the array's geometry is not needed
either. Arrays of tiles are (slot, bin, entry).
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from dsp._kernels.limits import LEAST_ENERGY
from dsp._scanning.grid import SLOT_FRAMES
from dsp._windows.summary import unpacked

Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]

_SUB_BANDS = 16  # Each has its own noise, since a passband treats diffuse noise unevenly.
_MEMORY_STEPS = 20  # About a second. Halved, a strong neighbour's skirt is learnt, and gives false rows.
_LOADING = 1e-3  # Of the mean power. It keeps a dead or copied channel from being amplified without bound.
_DROPOUT = 0.01  # Of the band's median power. A passband's edges are seldom lower.
_DYNAMIC_RANGE = 1e-6  # Of the strongest tile's power. The filter bank leaks a third of this.
_FLOOR_DECAY = 0.7  # At each step, so that the floor outlasts a dropout of half a second.
_MEDIAN_STRIDE = 7  # Bins. It only saves time.

_FALSE_MISMATCH = 1e-4  # The chance that a tile is refused by its own source.
_SAME_SOURCE = 0.08  # Of a coherence's power. Doubled, two that take turns 10° apart are merged.
_NOISE_SLOPE = 2.0  # How fast its noise falls with strength. Halved, brief turns are lost; doubled, merged.


def tile_powers(covariances: Floats) -> Floats:
    """The mean over a tile's cells and sensors, from its packed Σxxᴴ."""
    sensors = math.isqrt(covariances.shape[-1])
    return covariances @ (np.eye(sensors).ravel() / (sensors * SLOT_FRAMES)).astype(np.float32)


class NoiseCovariance:
    """The band's covariance where nothing is transmitting, at unit power. Each sub-band has its own."""

    def __init__(self, first_covariances: Floats, has_wide_wave: bool) -> None:
        """Nothing has been found in the first tiles yet, so most of their bins are assumed to be quiet.

        If those hold a wave, the noise under it cannot be seen, and starts as white.
        """
        by_bin = first_covariances.sum(axis=0)
        scaled = by_bin / (SLOT_FRAMES * tile_powers(by_bin)[:, None] + np.float32(LEAST_ENERGY))
        typical = np.median(scaled, axis=0).astype(np.float64)
        if has_wide_wave:
            typical = np.eye(math.isqrt(len(typical))).ravel()
        self._packed = np.tile(typical, (_SUB_BANDS, 1))
        self._maps = _whitening_maps(self._packed)
        self._floor = 0.0
        """The least power that a tile is divided by. Without noise, any trace would look like a source."""

    def coherences(self, covariances: Floats) -> Floats:
        white = (_by_sub_band(covariances) @ self._maps).reshape(*covariances.shape[:2], -1)
        off_diagonal, powers = white[..., :-1], white[..., -1:]
        self._floor = max(
            _DROPOUT * float(np.median(powers[:, ::_MEDIAN_STRIDE])),
            _DYNAMIC_RANGE * float(powers.max()),
            _FLOOR_DECAY * self._floor,
            LEAST_ENERGY,
        )
        return off_diagonal * (np.float32(SLOT_FRAMES**0.5) / np.maximum(powers, np.float32(self._floor)))

    def learn(self, covariances: Floats, is_quiet: Flags) -> None:
        """Move towards the quiet tiles, each sub-band by as much as it has of them."""
        powers = SLOT_FRAMES * tile_powers(covariances)
        counts = _by_sub_band(is_quiet & (powers > 0))
        weights = counts / (_by_sub_band(powers) + np.float32(LEAST_ENERGY))
        sums = (weights[:, :, None] @ _by_sub_band(covariances)).sum(axis=(0, 2))
        innovation = sums - counts.sum(axis=(0, 2))[:, None] * self._packed
        self._packed += innovation / (_MEMORY_STEPS * counts[:, 0].size)
        self._maps = _whitening_maps(self._packed)


def _by_sub_band(tiles: NDArray[Any]) -> NDArray[Any]:
    """From (slot, bin, …) to (slot, sub-band, bin, …)."""
    return tiles.reshape(len(tiles), _SUB_BANDS, -1, *tiles.shape[2:])


def _whitening_maps(packed_noise: NDArray[np.float64]) -> Floats:
    """With W = noise^−½, the maps from a packed C to W·C·Wᴴ off its diagonal, and to its mean power."""
    values, vectors = np.linalg.eigh(unpacked(packed_noise))
    sensors = values.shape[1]
    whitener = (vectors / np.sqrt(np.maximum(values, _LOADING))[:, None]) @ vectors.conj().swapaxes(1, 2)
    products = whitener[:, :, None, :, None] * whitener.conj()[:, None, :, None, :]
    maps = (products.real + products.imag.swapaxes(-1, -2)).reshape(-1, sensors**2, sensors**2)
    diagonal = np.eye(sensors, dtype=bool).ravel()
    rows = np.concatenate([maps[:, ~diagonal], maps[:, diagonal].mean(axis=1, keepdims=True)], axis=1)
    return np.ascontiguousarray(rows.swapaxes(1, 2), np.float32)


@functools.cache
def chi_squared_limit(degrees: int, chance: float) -> float:
    """The squared length that so many entries of noise exceed with this chance."""
    return float(chdtri(degrees, chance))


def squared_lengths(coherences: Floats) -> Floats:
    return np.einsum("...i,...i->...", coherences, coherences)


def is_another_source(explained: Any, total: Any, entries: int, tiles: Any = 1) -> Any:
    """Whether a template leaves more of a sum of so many tiles' coherences than its own source would.

    `total` is the sum's squared length, and `explained` the part of that along the template.
    """
    # A coherence is divided by the tile's power, so the stronger the source, the less noise is in it.
    strength = np.sqrt(total / (SLOT_FRAMES * entries)) / tiles
    noise = tiles * np.minimum(_NOISE_SLOPE * (1 - strength), 1)
    return (1 - _SAME_SOURCE) * total - explained > chi_squared_limit(entries - 1, _FALSE_MISMATCH) * noise


def match(coherences: Floats, template: Floats) -> tuple[Floats, Flags]:
    """Each tile's score along a template, in standard deviations; and whether it is another source's."""
    scores = coherences @ (template / np.float32(math.sqrt(template @ template) + LEAST_ENERGY))
    return scores, is_another_source(np.maximum(scores, 0) ** 2, squared_lengths(coherences), len(template))
