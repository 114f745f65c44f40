"""What the estimators need to know about a window of snapshots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp._checks import NotEnoughData
from dsp._kernels.binning import BINS, accumulate, classify, merge, new_state
from dsp._kernels.fill import SHORTEST_FILL, first_noisy
from dsp._kernels.forms import products
from dsp._kernels.repeats import count_copies
from dsp._kernels.weighting import median_energy

MIN_SNAPSHOTS = 4  # Fewer leave nothing to measure a variance from.
SUB_WINDOWS = 8  # A long window is at least 7/8 full, and has seven degrees of freedom to see a drift with.
_SINGLE, _FLOAT = np.dtype(np.complex64), np.dtype(np.float32)
_PARALLEL = 1e-9  # Of the energy: a thousand times what rounding to float32 leaves.
_NOTHING_KEPT = np.empty((0, 0), np.float32), np.empty(0, np.uint16)
Snapshots = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True, slots=True)
class FixedSums:
    """Float64 sums for one fixed ω, with the weights u = exp(−(‖x‖² − floor)/ω²).

    The floor, the least energy, cancels in every formula and keeps the weights from underflowing.
    """

    omega: float
    floor: float
    covariance: NDArray[np.complex128]
    """Σu·xxᴴ"""
    total_weight: float
    """Σu"""
    squares: float
    """Σu²"""
    scatter: float
    """Σ(u‖x‖²)²"""
    cubes: float
    """Σ(u‖x‖²)³"""

    @property
    def skew(self) -> float:
        return float(self.cubes / self.scatter**1.5)

    @classmethod
    def of(cls, x: Snapshots, omega: float) -> "FixedSums":
        exact = x.astype(np.complex128, copy=False)
        energy = energies(exact)
        floor = float(energy.min())
        u = np.exp((floor - energy) / omega**2)
        kept = u * energy
        sums = u.sum(), u @ u, kept @ kept, (kept * kept) @ kept
        return cls(omega, floor, (exact.T * u) @ exact.conj(), *map(float, sums))

    @classmethod
    def total(cls, parts: Sequence["FixedSums"]) -> "FixedSums":
        omega, floor = parts[0].omega, min(part.floor for part in parts)
        scales = np.array([math.exp((floor - part.floor) / omega**2) for part in parts])
        covariance = np.tensordot(scales, [part.covariance for part in parts], 1)
        sums = [(part.total_weight, part.squares, part.scatter, part.cubes) for part in parts]
        return cls(omega, floor, covariance, *(scales[:, None] ** [1, 2, 2, 3] * sums).sum(axis=0).tolist())

    def weights(self, energy: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(np.minimum(self.floor - energy, 0) / self.omega**2)


@dataclass
class Summary:
    """Exact second-order sums by energy bin, and raw snapshots for the statistics that need more.

    The sample holds only valid snapshots, and some from every bin. For a short window it is all of them.
    """

    snapshots: int
    invalid: int
    counts: NDArray[np.float64]
    energies: NDArray[np.float64]
    sums: NDArray[np.float64]
    places: NDArray[np.uint16]
    """Each bin code's place in the three arrays above."""
    sample: Snapshots
    floats: NDArray[np.float32]
    """The sample as the kernels take it."""
    codes: NDArray[np.uint16]
    ordered: int
    """So many of the sample's first snapshots are in runs, in order of time."""
    fixed: FixedSums | None
    sub_windows: tuple[NDArray[np.int64], NDArray[np.float64]] | None = None
    """The counts and sums by (sub-window, bin code), where the sample is not whole."""
    order: Sequence[int] = ()
    """The sub-windows that have snapshots, oldest first."""
    copies: int = 1
    """How many times over the window holds the same noise."""

    def __post_init__(self) -> None:
        # A long window's sample is in separate runs, and any two of them may be the ones that overlap.
        copies = count_copies(self.floats[: self.ordered], 2 * SUB_WINDOWS if self.sub_windows else 1)
        if copies > 1 and not _is_noiseless(self.sample[: self.ordered][-SHORTEST_FILL:]):
            self.copies = 1 + (copies - 1) * self.snapshots // self.ordered

    @property
    def is_constant(self) -> bool:
        """Whether it is one snapshot, over and over."""
        return self.floats.item(0) == self.floats.item(-1, 0) and bool((self.floats == self.floats[0]).all())

    @property
    def median_energy(self) -> float:
        return median_energy(self.counts, self.energies)

    @property
    def sub_window_sizes(self) -> NDArray[np.int64]:
        """The valid snapshots in each of `sub_windows`, oldest first."""
        assert self.sub_windows
        return np.asarray(self.sub_windows[0].sum(axis=1).take(self.order))

    def by_sub_window(
        self, weights: NDArray[np.float64], cuts: NDArray[np.int64] | int = SUB_WINDOWS
    ) -> NDArray[np.complex128]:
        """Σu·xxᴴ over each sub-window, oldest first, for a weight in each bin.

        A whole sample has none of its own, and is split at `cuts`, or into so many.
        """
        if self.sub_windows is None:
            runs = np.array_split(self.planes * np.sqrt(weights).take(self.bins), cuts, axis=1)
            real = np.array([run @ run.T for run in runs])
            return np.asarray(
                real[:, ::2, ::2] + real[:, 1::2, 1::2] + 1j * (real[:, 1::2, ::2] - real[:, ::2, 1::2])
            )
        counts, sums = self.sub_windows
        occupied = [(slot, counts[slot].nonzero()[0]) for slot in self.order]
        return unpacked(
            np.array([weights[self.places[codes]] @ sums[slot, codes] for slot, codes in occupied])
        )

    @cached_property
    def bins(self) -> NDArray[np.intp]:
        """The place of each snapshot of the sample in `counts`."""
        return self.places.astype(np.intp).take(self.codes)

    @cached_property
    def planes(self) -> NDArray[np.float64]:
        """The sample in float64, with a row for each sensor's re and then its im."""
        return np.ascontiguousarray(self.sample.view(self.sample.real.dtype).T, np.float64)

    @cached_property
    def sample_energies(self) -> NDArray[np.float64]:
        return np.asarray(np.einsum("mn,mn->n", self.planes, self.planes))

    def energies_outside(
        self, adjoint: NDArray[np.complex128], inverse: NDArray[np.complex128]
    ) -> NDArray[np.float64]:
        """Each snapshot's energy outside the span of some columns A, given Aᴴ and A⁺."""
        (inside,) = products(
            self.planes, np.ascontiguousarray(adjoint)[None], np.ascontiguousarray(inverse)[None]
        )
        return np.abs(np.subtract(self.sample_energies, inside, inside), inside)  # Rounding may pass 0.

    def beam_powers(self, beams: NDArray[np.complex128]) -> NDArray[np.float64]:
        """(beam, snapshot): |aᴴx|², for each row a."""
        rows = np.ascontiguousarray(beams.conj()[:, None])
        return products(self.planes, rows, rows)

    @cached_property
    def stands_for(self) -> NDArray[np.float64] | float:
        """How many snapshots each of the sample's stands for, in each bin."""
        return (
            1.0
            if self.sub_windows is None
            else self.counts / np.bincount(self.bins, minlength=len(self.counts))
        )

    def scaled_up(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The sample's values, each times the number of snapshots that it stands for."""
        return values if self.sub_windows is None else values * np.take(self.stands_for, self.bins)

    def by_bin(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each bin's sum over the window, of a value that is known on the sample."""
        return np.asarray(np.bincount(self.bins, self.scaled_up(values), len(self.counts)), np.float64)


def packed(matrices: NDArray[np.complexfloating[Any, Any]]) -> NDArray[np.float64]:
    """Each Hermitian matrix as one real row, Re + Im, which is how the bins keep their sums."""
    return np.asarray(matrices.real + matrices.imag, np.float64).reshape(*matrices.shape[:-2], -1)


def unpacked(sums: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The Hermitian matrix of each row of packed sums."""
    square = sums.reshape(len(sums), math.isqrt(sums.shape[1]), -1)
    return np.asarray((square * (1 + 1j) + square.transpose(0, 2, 1) * (1 - 1j)) / 2, np.complex128)


def energies(x: Snapshots) -> NDArray[np.float64]:
    return np.square(x.view(x.real.dtype), dtype=np.float64) @ np.ones(2 * x.shape[1])


def as_snapshots(name: str, x: object, sensors: int) -> Snapshots:
    """A C-contiguous complex array of shape (snapshots, sensors), copied only if need be."""
    if type(x) is np.ndarray and x.dtype is _SINGLE and x.shape[1:] == (sensors,):
        flags = x.flags
        if flags.c_contiguous and flags.aligned:
            return x
    block = np.asarray(x)
    if block.dtype.kind != "c":
        raise ValueError(
            f"{name} must hold complex (I/Q) samples, not {block.dtype}: "
            "for real signals, select a channel first"
        )
    if block.ndim != 2 or block.shape[1] != sensors:
        hint = "; transpose it" if block.ndim == 2 and block.shape[0] == sensors else ""
        raise ValueError(
            f"{name} must have the shape (snapshots, {sensors} sensors), not {block.shape}{hint}"
        )
    if isinstance(x, np.ma.MaskedArray):
        block = x.filled(0)
    block = np.ascontiguousarray(block, np.complex64 if block.itemsize == 8 else np.complex128)
    return block if block.flags.aligned else block.copy()


def as_floats(x: Snapshots) -> NDArray[np.float32]:
    if x.itemsize > 8:
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is counted as invalid.
            x = x.astype(np.complex64)
    return x.view(_FLOAT)


def require_enough(valid: int, invalid: int) -> None:
    if valid < MIN_SNAPSHOTS:
        cause = (
            f": {invalid} more are all zero, frozen at one value, not finite, or outside 1e-15 to 1e15"
            if invalid
            else ""
        )
        raise NotEnoughData(
            f"an estimate needs {MIN_SNAPSHOTS} usable snapshots, and there are {valid}{cause}"
        )


def _is_noiseless(x: Snapshots) -> bool:
    """Whether all the snapshots are multiples of the first."""
    exact = x.astype(np.complex128)
    energy = energies(exact)
    return bool((abs(exact @ exact[0].conj()) ** 2 >= (1 - _PARALLEL) * energy * energy[0]).all())


def _codes(floats: NDArray[np.float32]) -> tuple[NDArray[np.uint16], int]:
    """Each snapshot's bin, and how many are invalid, in a window that is all at hand."""
    codes, has_noise = np.empty(len(floats), np.uint16), first_noisy(floats) < len(floats)
    return codes, classify(floats, new_state(floats.shape[1] // 2, has_noise), codes)[0]


def valid_places(x: Snapshots) -> NDArray[np.intp]:
    """Where the snapshots are that `summarise` keeps."""
    codes, invalid = _codes(as_floats(x))
    places = np.flatnonzero(codes)
    return places[valid_places(x[places])] if invalid else places


def summarise(x: Snapshots, omega: float | None, invalid: int = 0) -> Summary:
    """The summary of a window that is all at hand. `invalid` snapshots have been left out already."""
    floats, sensors = as_floats(x), x.shape[1]
    codes, more = _codes(floats)
    require_enough(len(x) - more, invalid + more)
    if more:  # Afresh, so that the gaps change neither the bins nor the rounding.
        return summarise(x.take(np.flatnonzero(codes), axis=0), omega, invalid + more)
    all_counts, all_sums = np.zeros((1, BINS), np.int64), np.empty((1, BINS, sensors**2))
    accumulate(floats, codes, all_counts[0], all_sums[0], 0, *_NOTHING_KEPT)
    places, counts, bin_energies, sums = merge(all_counts, all_sums)
    fixed = None if omega is None else FixedSums.of(x, omega)
    return Summary(len(x), invalid, counts, bin_energies, sums, places, x, floats, codes, len(x), fixed)
