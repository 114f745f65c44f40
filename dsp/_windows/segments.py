"""A window in segments, each of which can be multiplied by a matrix of its own."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import merge
from dsp._windows.summary import FixedSums, Summary, as_floats, packed, summarise, unpacked


class Segments(NamedTuple):
    """In a long window, each segment is one of its sub-windows."""

    summary: Summary
    spans: NDArray[np.intp]
    """Each one's start and end, counted from the oldest snapshot."""
    sizes: NDArray[np.int64]
    """Its valid snapshots."""
    owners: NDArray[np.intp]
    """The segment of each snapshot in the sample."""
    fixed: Sequence[FixedSums | None] = ()
    """Each sub-window's, where the sample is not whole."""

    def covariances(self, weights: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Each segment's Σu·xxᴴ, for a weight in each bin."""
        return self.summary.by_sub_window(weights, self.sizes.cumsum()[:-1])

    def focused(self, matrices: NDArray[np.complex128]) -> Summary:
        """The window's summary, once each segment has been multiplied by its matrix."""
        old, sample = self.summary, np.empty(self.summary.sample.shape, np.complex64)
        for segment, matrix in enumerate(matrices):
            rows = np.flatnonzero(self.owners == segment)
            sample[rows] = old.sample[rows] @ matrix.T.astype(old.sample.dtype)
        if old.sub_windows is None:
            new = summarise(sample, old.fixed.omega if old.fixed else None, old.invalid)
            new.copies = old.copies
            return new

        counts, old_sums = old.sub_windows
        sums, fixed = np.empty_like(old_sums), []
        for slot, matrix, own in zip(old.order, matrices, self.fixed, strict=True):
            codes = np.flatnonzero(counts[slot])
            sums[slot, codes] = packed(matrix @ unpacked(old_sums[slot, codes]) @ matrix.conj().T)
            if own:
                fixed.append(dataclasses.replace(own, covariance=matrix @ own.covariance @ matrix.conj().T))
        return dataclasses.replace(
            old,
            sums=merge(counts, sums).sums,
            sample=sample,
            floats=as_floats(sample),
            fixed=FixedSums.total(fixed) if fixed else None,
            sub_windows=(counts, sums),
        )
