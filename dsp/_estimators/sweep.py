"""The window under every candidate width: its covariance, its beam's peak, and that peak's significance."""

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import SETTLED, Manifold
from dsp._estimators import diffuse
from dsp._estimators.candidates import Candidates
from dsp._estimators.significance import threshold
from dsp._estimators.solution import Weighting
from dsp._windows.summary import Summary

MOST_ROUNDS = 12  # Of fitting the directions and the diffuse noise in turn. Two or three are usual.


class Sweep:
    def __init__(self, summary: Summary, manifold: Manifold) -> None:
        self.summary, self.manifold, self.threshold = summary, manifold, threshold(manifold.looks)
        self.candidates = candidates = Candidates(summary)
        self.covariances = candidates.covariances
        """Each candidate's, with any diffuse noise taken off."""
        self.peaks = manifold.peaks(self.covariances)
        self.plain_direction = self.peaks.directions.item(-manifold.coordinates)
        self._levels: NDArray[np.float64] | None = None
        self.significances, levels = self._separated()
        if levels is not None:
            self._take_off_diffuse(levels)

    def has_diffuse_at(self, k: int) -> bool:
        return self._levels is not None and bool(self._levels[k].any())

    def weighting(self, k: int, covariance: NDArray[np.complex128] | None = None) -> Weighting:
        own, covariance = self.candidates, self.covariances[k] if covariance is None else covariance
        return Weighting(
            own.omegas.item(k), own.effective.item(k), covariance, own.scatters.item(k), own.weights[k]
        )

    def _separated(self) -> diffuse.Separated:
        own, shapes = self.candidates, self.manifold.diffuse_shapes
        return diffuse.separate(
            own.covariances, own.scatters, own.skews, shapes, self.peaks.steering, self.covariances
        )

    def _take_off_diffuse(self, levels: NDArray[np.float64] | None) -> None:
        """The peaks and the levels depend on each other, so they are fitted in turn."""
        manifold = self.manifold
        for _ in range(MOST_ROUNDS):
            self._levels, before = levels, self.peaks.directions
            self.covariances = diffuse.without(levels, manifold.diffuse_shapes, self.candidates.covariances)
            self.peaks = manifold.peaks(self.covariances)
            self.significances, levels = self._separated()
            moved = abs(self.peaks.directions - before)[np.greater(self.significances, self.threshold)]
            if moved.max(initial=0) * manifold.phase_rate < SETTLED:
                break
        widest, significances = self.candidates.widest_rejecting, self.significances
        if self.has_diffuse_at(widest) and significances[widest] <= self.threshold:
            for k in range(widest):
                if significances[k] > self.threshold:
                    significances[k] = min(significances[k], self._beside_reshaped_noise(k))

    def _beside_reshaped_noise(self, k: int) -> float:
        """Narrow weights turn Gaussian noise's Σ into (Σ⁻¹ + I/ω²)⁻¹, whose new shape can pass for a wave.

        This is the peak's significance beside both shapes.
        """
        own, identity, widest = (
            self.candidates,
            np.eye(self.manifold.sensors),
            self.candidates.widest_rejecting,
        )
        raw = own.covariances
        noise = raw[widest] - self.covariances[widest] + identity * raw[widest].diagonal().real.mean()
        powers, vectors = np.linalg.eigh(noise / (own.weights[widest] @ self.summary.counts))
        reshaped = powers / (1 + abs(powers) * (own.omegas[k] ** -2 - own.omegas[widest] ** -2))
        shapes = np.array([(vectors * each / each.mean()) @ vectors.T.conj() for each in (powers, reshaped)])
        found = diffuse.separate(raw, own.scatters, own.skews, shapes - identity, self.peaks.steering, raw)
        return found.significances[k]
