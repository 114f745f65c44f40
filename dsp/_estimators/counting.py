"""How many sources one weighting of a window shows.

They are added one at a time. Each new one must be significant in the dimensions that the others leave and,
unless the user asked for so many, must be more than a flaw of the array. The count is the largest of those
models that holds up as a whole.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import SETTLED
from dsp._estimators import diffuse, flaws
from dsp._estimators.dependence import capped, dependence_of
from dsp._estimators.detection import InitialPeak
from dsp._estimators.flaws import Model
from dsp._estimators.joint_search import add_source, refined
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.significance import sampling_variance
from dsp._estimators.solution import Weighting
from dsp._estimators.squint import squint
from dsp._estimators.subspace import Subspace
from dsp._estimators.sweep import MOST_ROUNDS, Sweep
from dsp._kernels.diffuse import significance

_ROUNDING = 1e-5  # Of the power: ten times the error of float32 sums.
_SHARE_AT_FIRST = 0.15  # At first, wavefronts hide part of the diffuse noise. Doubled, it becomes a source.


class Count(NamedTuple):
    subspace: Subspace
    weighting: Weighting
    """With any diffuse noise taken off."""
    dependence: float
    detected: bool
    has_diffuse: bool
    spread: float
    """The RMS spread of a single source that is really several, too close to be counted."""
    half_path: float = 0.0
    """How far to each side a single source moved."""

    @property
    def sources(self) -> int:
        return len(self.subspace.directions)


def count_sources(sweep: Sweep, peak: InitialPeak, options: Options, asked: int) -> Count:
    """Up to `asked` sources need only stand out from the noise."""
    counter, may_be_more = _Counter(sweep, peak, options, asked), peak.suggests_more or options.sources != 1
    models = [counter.settled(Subspace(sweep.manifold, peak.direction), peak.covariance, peak.has_diffuse)]
    most = min(MAX_SOURCES, sweep.manifold.sensors - 1) if may_be_more else 1
    while len(models) < most and (model := counter.with_another(models[-1])):
        models.append(model)
    # A source that is left out makes the scores look dependent, so each model is judged only now.
    model = next((each for each in reversed(models[1:]) if counter.holds_up(each)), models[0])

    dependence = counter.dependence(model, np.argmax)
    is_detected = peak.significance > sweep.threshold * dependence
    return Count(
        model.subspace,
        peak.weighting._replace(covariance=model.covariance),
        capped(sweep.summary, dependence),
        detected=peak.is_detected and is_detected,
        has_diffuse=model.has_diffuse,
        spread=flaws.spread(model, counter.misplaced) if may_be_more and model.sources == 1 else 0.0,
    )


class _Counter:
    def __init__(self, sweep: Sweep, peak: InitialPeak, options: Options, asked: int) -> None:
        self._summary, self._manifold, self._threshold = sweep.summary, sweep.manifold, sweep.threshold
        self._raw, self._weights = peak.weighting, peak.weighting.of_sample(sweep.summary)
        self._asked, self._is_auto = asked, options.sources == "auto"
        band = squint(sweep.summary, sweep.manifold, self._raw, peak.direction, options.fractional_bandwidth)
        self.misplaced = band.decorrelation**2
        """The share of a source's power that the band's width moves out of its plane wave."""

    def with_another(self, known: Model) -> Model | None:
        """The model with one more source, if the data bears that out."""
        is_asked_for = known.sources < self._asked
        if not is_asked_for and flaws.leaves_only_flaws(known):
            return None
        if (more := add_source(self._manifold, known.covariance, known.powers, known.subspace)) is None:
            return None
        # What the new source explains, less what any one direction would take from noise.
        left_over = known.subspace.left_over(known.covariance)
        gain = left_over - more.left_over(known.covariance) - left_over / known.subspace.spare_dimensions
        if (found := self._significance(known, gain)) <= self._threshold:
            return None
        if not is_asked_for and (
            gain < self._left_by_diffuse(known)
            or flaws.could_be_a_flaw(known, more, gain, self.misplaced, must_convince=not self._is_auto)
        ):
            return None
        return self.settled(more, known.covariance, known.has_diffuse)._replace(significance=found)

    def holds_up(self, model: Model) -> bool:
        """Whether its last source is still significant, once the snapshots' dependence is allowed for."""
        is_unasked = not self._is_auto and model.sources > self._asked
        if is_unasked and not flaws.are_plane_waves(model, self._raw.effective):
            return False
        return model.significance > self._threshold * self.dependence(model, np.argmin)

    def dependence(self, model: Model, pick: Callable[[NDArray[np.float64]], np.intp]) -> float:
        """The short-range dependence of the source that `pick` chooses by their powers."""
        source = pick(model.subspace.powers(model.covariance))
        scores = model.subspace.gradients(self._summary)[source * self._manifold.coordinates]
        return dependence_of(self._summary, scores * self._weights).short_range

    def settled(self, start: Subspace, covariance: NDArray[np.complex128], has_diffuse: bool) -> Model:
        """Fit the directions and the diffuse noise in turn. `covariance` is the last fit's."""
        manifold, shapes, raw = self._manifold, self._manifold.diffuse_shapes, self._raw.covariance
        subspace, residuals = start, self._weights * start.residuals(self._summary)
        scatter = np.array([self._summary.scaled_up(residuals) @ residuals])
        for _ in range(MOST_ROUNDS):
            levels = diffuse.levels_beside(subspace, shapes, raw[None], scatter, covariance, _SHARE_AT_FIRST)
            if levels is None and not has_diffuse:
                break
            covariance, has_diffuse = diffuse.without(levels, shapes, raw[None])[0], levels is not None
            before, subspace = subspace.directions, refined(manifold, covariance, subspace.directions)
            if abs(subspace.directions - before).max() * manifold.phase_rate < SETTLED:
                break
        if has_diffuse and diffuse.levels_beside(subspace, shapes, raw[None], scatter, covariance) is None:
            covariance, has_diffuse, subspace = raw, False, refined(manifold, raw, subspace.directions)
        if subspace is not start:
            residuals = self._weights * subspace.residuals(self._summary)
        return Model(subspace, covariance, has_diffuse, *np.linalg.eigh(covariance), residuals)

    def _significance(self, known: Model, gain: float) -> float:
        """The test for a first source, made in the dimensions that the known ones leave."""
        left, spare = known.residuals, known.subspace.spare_dimensions
        counted = self._summary.scaled_up(left)
        if gain < _ROUNDING * known.powers.sum() or not (scatter := float(counted @ left)):
            return 0.0
        deviations = gain / math.sqrt(sampling_variance(scatter, spare) * (spare - 1) / spare)
        return significance(deviations, float(counted * left @ left) / scatter**1.5, spare)

    def _left_by_diffuse(self, known: Model) -> float:
        """The power of a wave that uneven diffuse noise could mimic."""
        if not known.has_diffuse:
            return 0.0
        taken_off, horizon = self._raw.covariance - known.covariance, self._manifold.diffuse_shapes[0]
        return diffuse.UNEVEN * len(horizon) * float(np.linalg.norm(taken_off) / np.linalg.norm(horizon))
