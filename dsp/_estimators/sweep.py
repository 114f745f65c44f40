"""The window under every candidate width: its covariance, its best plane wave, and the evidence for that."""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import Manifold
from dsp._estimators.solution import Weighting
from dsp._kernels.background import separate
from dsp._kernels.views import View, find_views
from dsp._kernels.weighting import WIDE, weigh
from dsp._windows.summary import Summary

WIDEST_STEADY = -WIDE - 1
"""The candidate that keeps most snapshots, and no impulses."""

_BACKGROUND_ROUNDS = 12  # The peak and the background depend on each other. Two or three are usual.
_SETTLED = 1e-3  # Radians of phase.


class Sweep:
    def __init__(self, summary: Summary, manifold: Manifold) -> None:
        self.summary, self.manifold = summary, manifold
        self.candidates = weigh(summary.counts, summary.energies, summary.sums)
        self.covariances = raw = self.candidates.covariances
        """Each candidate's, with noise from all round taken off."""
        self.peaks = manifold.peaks(raw)
        self.plain_direction = self.peaks.directions.item(-manifold.coordinates)
        moments, shapes = self.candidates.moments, manifold.backgrounds
        self.evidences, net, self._has_background = separate(raw, raw, moments, self.peaks.waves, shapes)
        for _ in range(_BACKGROUND_ROUNDS if self._has_background else 0):
            before = self.peaks.directions
            self.covariances, self.peaks = net, manifold.peaks(net)
            self.evidences, net, _ = separate(raw, net, moments, self.peaks.waves, shapes)
            moved = abs(self.peaks.directions - before)[self.evidences > manifold.threshold]
            if moved.max(initial=0) * manifold.phase_rate < _SETTLED:
                break
        if self.has_background_at(WIDEST_STEADY) and self.evidences[WIDEST_STEADY] <= manifold.threshold:
            for k in np.flatnonzero(self.evidences[:WIDEST_STEADY] > manifold.threshold).tolist():
                self.evidences[k] = min(self.evidences[k], self._evidence_beside_bent_background(k))

    def _evidence_beside_bent_background(self, k: int) -> float:
        """Narrow weights turn Gaussian noise's Σ into (Σ⁻¹ + I/ω²)⁻¹, whose new shape can pass for a wave."""
        omegas, weights, _, moments, raw = self.candidates
        wide, identity = raw[WIDEST_STEADY], np.eye(raw.shape[1])
        background = (wide - self.covariances[WIDEST_STEADY]).real + identity * wide.diagonal().real.mean()
        powers, vectors = np.linalg.eigh(background / (weights[WIDEST_STEADY] @ self.summary.counts))
        bent = powers / (1 + abs(powers) * (omegas[k] ** -2 - omegas[WIDEST_STEADY] ** -2))
        shapes = np.array([(vectors * each / each.mean()) @ vectors.T for each in (powers, bent)])
        one = np.s_[k : k + 1]
        found = separate(raw[one], raw[one], moments[one], self.peaks.waves[one], shapes * (1 - identity))
        return found.evidences.item()

    def has_background_at(self, k: int) -> bool:
        return self._has_background and bool((self.covariances[k] != self.candidates.covariances[k]).any())

    def views(self, dependence: float) -> tuple[View, View]:
        """The steady view, and the wide one."""
        _, _, effective, moments, _ = self.candidates
        waves, threshold = self.peaks.waves, self.manifold.threshold
        return find_views(self.covariances, waves, moments, effective, self.evidences, threshold, dependence)

    def weighting(self, k: int, covariance: NDArray[np.complex128] | None = None) -> Weighting:
        omegas, weights, effective, moments, _ = self.candidates
        covariance = self.covariances[k] if covariance is None else covariance
        return Weighting(omegas.item(k), effective.item(k), covariance, moments.item(k, 0), weights[k])
