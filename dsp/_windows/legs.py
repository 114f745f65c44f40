"""A window in legs, each of which can be multiplied by a matrix of its own."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._kernels.binning import merge
from dsp._windows.summary import FixedSums, Summary, as_floats, packed, summarise, unpacked


class RawLegs(NamedTuple):
    """Of a window whose sample is whole. Each leg is a slice of it."""

    summary: Summary
    slices: list[slice]

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.array([leg.stop - leg.start for leg in self.slices])

    def covariances(self, weights: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Each leg's Σu·xxᴴ, for a weight in each bin."""
        x = self.summary.sample.astype(np.complex128)
        weighted = x * weights[self.summary.bins, None]
        return np.array([weighted[leg].T @ x[leg].conj() for leg in self.slices])

    def focused(self, matrices: NDArray[np.complex128]) -> Summary:
        old = self.summary
        x = np.concatenate(
            [old.sample[leg] @ each.T for leg, each in zip(self.slices, matrices, strict=True)]
        )
        new = summarise(x.astype(np.complex64), old.fixed.omega if old.fixed else None)
        new.invalid, new.copies = new.invalid + old.invalid, old.copies
        return new


class BinnedLegs(NamedTuple):
    """Of a window of sums. Each leg is one of its parts."""

    summary: Summary
    owners: NDArray[np.intp]
    """The leg of each snapshot in the sample."""
    fixed: list[FixedSums | None]

    @property
    def sizes(self) -> NDArray[np.int64]:
        return self.summary.part_sizes

    def covariances(self, weights: NDArray[np.float64]) -> NDArray[np.complex128]:
        return self.summary.by_part(weights)

    def focused(self, matrices: NDArray[np.complex128]) -> Summary:
        old = self.summary
        assert old.parts
        counts, sums, sample = old.parts[0], np.empty_like(old.parts[1]), np.empty_like(old.sample)
        fixed = []
        for leg, (part, matrix, own) in enumerate(zip(old.order, matrices, self.fixed, strict=True)):
            codes = np.flatnonzero(counts[part])
            mapped = matrix @ unpacked(old.parts[1][part, codes]) @ matrix.conj().T
            sums[part, codes] = packed(mapped)
            rows = self.owners == leg
            sample[rows] = old.sample[rows] @ matrix.T.astype(np.complex64)
            if own:
                fixed.append(dataclasses.replace(own, covariance=matrix @ own.covariance @ matrix.conj().T))
        return dataclasses.replace(
            old,
            sums=merge(counts, sums).sums,
            sample=sample,
            floats=as_floats(sample),
            fixed=FixedSums.total(fixed) if fixed else None,
            parts=(counts, sums),
        )


Legs = RawLegs | BinnedLegs
