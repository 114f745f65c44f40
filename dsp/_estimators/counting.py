"""How many sources one weighting of a window shows.

They are added one at a time. Each new one must be significant in the dimensions that the others leave and,
unless the user asked for so many, must be real: it adds rank, or the model of the wavefront's error finds an
echo far likelier than the array's flaws. The count is the largest that holds up as a whole.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import SETTLED
from dsp._estimators import diffuse, rank, wavefronts
from dsp._estimators.correction import may_hide_an_echo, posterior_near
from dsp._estimators.dependence import capped, dependence_of
from dsp._estimators.detection import InitialPeak
from dsp._estimators.joint_search import add_source, refined
from dsp._estimators.model_error import UNEXPLAINED, Posterior, explain
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._estimators.rank import Counted
from dsp._estimators.significance import sampling_variance
from dsp._estimators.solution import Weighting
from dsp._estimators.squint import squint
from dsp._estimators.subspace import Subspace
from dsp._estimators.sweep import MOST_ROUNDS, Sweep
from dsp._kernels.diffuse import significance

_REAL_ECHO = 0.95  # Its chance. At 0.9, channel errors of ±1 dB and ±5° pass for one in 2% of windows.
_FAINTEST_ECHO = 0.01  # Of the signal's power. An echo during a calibration leaves fainter ones in it.
_LEVELLED = 4.0  # Times a further signal's power. A bend of a tenth of this does not draw it.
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
    rank: int
    half_path: float = 0.0
    """How far to each side a single source moved."""

    @property
    def sources(self) -> int:
        return len(self.subspace.directions)


def count_sources(sweep: Sweep, peak: InitialPeak, options: Options, asked: int) -> Count:
    """Up to `asked` sources need only stand out from the noise."""
    counter = _Counter(sweep, peak, options, asked)
    models = [counter.settled(Subspace(sweep.manifold, peak.direction), peak.covariance, peak.has_diffuse)]
    most = min(MAX_SOURCES, sweep.manifold.sensors - 1)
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
        spread=rank.spread(model, counter.smear) if counter.suggests_more and model.sources == 1 else 0.0,
        rank=model.rank,
    )


class _Counter:
    def __init__(self, sweep: Sweep, peak: InitialPeak, options: Options, asked: int) -> None:
        self._summary, self._manifold, self._threshold = sweep.summary, sweep.manifold, sweep.threshold
        self._raw, self._weights = peak.weighting, peak.weighting.of_sample(sweep.summary)
        self._asked, self._is_auto = asked, options.sources == "auto"
        self.suggests_more = peak.suggests_more or options.sources != 1
        """If not, any further signal is too faint to matter to the one that is wanted."""
        band = squint(sweep.summary, sweep.manifold, self._raw, peak.direction, options.fractional_bandwidth)
        self._known_fronts: dict[Subspace, wavefronts.Wavefronts] = {}
        self._dependences: dict[tuple[Subspace, np.intp], float] = {}
        self.smear = band.decorrelation**2
        """The share of a source's power that the band's width moves out of its plane wave."""

    def with_another(self, known: Counted) -> Counted | None:
        """The same with one more source, if the data bears that out."""
        is_asked_for = known.sources < self._asked
        may_add_rank = self.suggests_more and self._is_a_signal(known, known.powers)
        if not (is_asked_for or may_add_rank or self._may_hide_an_echo(known)):
            return None
        if (more := self._added(known, may_add_rank)) is None:
            return None
        # What the new source explains, less what any one direction would take from noise.
        left_over = known.subspace.left_over(known.covariance)
        gain = left_over - more.left_over(known.covariance) - left_over / known.subspace.spare_dimensions
        found = self._significance(known, gain)
        if found <= self._threshold or (not is_asked_for and gain < self._left_by_diffuse(known)):
            return None

        adds_rank = may_add_rank and self._is_a_signal(known, more.modes(known.covariance)[0][::-1])
        if not (is_asked_for or adds_rank):
            posterior = self._with_echo(known, more, gain)
            if posterior and posterior.phase_error > UNEXPLAINED:
                found = (
                    0.0  # It is only a step towards a count with more echoes, and will not hold up itself.
                )
            elif not posterior or posterior.echo_chance < _REAL_ECHO:
                return None
        settled = self.settled(more, known.covariance, known.has_diffuse)
        return settled._replace(rank=known.rank + adds_rank, significance=found)

    def holds_up(self, model: Counted) -> bool:
        """Whether its last source is still significant, once the snapshots' dependence is allowed for."""
        is_unasked = not self._is_auto and model.sources > self._asked
        if is_unasked and not rank.are_plane_waves(model, self._raw.effective):
            return False
        return model.significance > self._threshold * self.dependence(model, np.argmin)

    def _added(self, known: Counted, adds_rank: bool) -> Subspace | None:
        """A further signal is sought with the stronger ones turned down, or their bends would draw it."""
        noise = known.noise(known.rank + 1)
        most = noise + _LEVELLED * (known.powers[-known.rank - 1] - noise)
        if not adds_rank or known.powers[-1] < most:
            return add_source(self._manifold, known.covariance, known.powers, known.subspace)
        powers = np.minimum(known.powers, most)
        start = add_source(
            self._manifold, known.vectors * powers @ known.vectors.T.conj(), powers, known.subspace
        )
        more = start and refined(self._manifold, known.covariance, start.directions)
        return start if more and more.is_merged else more

    def _is_a_signal(self, known: Counted, eigenvalues: NDArray[np.float64]) -> bool:
        """Whether the next of these rising eigenvalues, after the known signals', is more than noise."""
        excess, spare = (
            rank.excess(known, eigenvalues.item(-known.rank - 1), self.smear),
            known.subspace.spare_dimensions,
        )
        return self._significance(known, excess * (spare - 1) / spare) > self._threshold

    def _fronts(self, known: Counted) -> wavefronts.Wavefronts:
        if known.subspace not in self._known_fronts:
            weighting = self._raw._replace(covariance=known.covariance)
            dependence = capped(self._summary, self.dependence(known, np.argmax))
            self._known_fronts[known.subspace] = wavefronts.of_several(
                self._summary, weighting, known.subspace, known.rank, dependence, self.smear
            )
        return self._known_fronts[known.subspace]

    def _may_hide_an_echo(self, known: Counted) -> bool:
        fronts, directions = self._fronts(known), known.subspace.directions
        return fronts.is_bent and may_hide_an_echo(fronts, posterior_near(fronts, self._manifold, directions))

    def _with_echo(self, known: Counted, more: Subspace, gain: float) -> Posterior | None:
        """The posterior that can take the weakest of `more` for an echo, if that is worth counting."""
        if gain < _FAINTEST_ECHO * (known.powers - known.noise(known.rank)).sum():
            return None
        fronts, weakest = self._fronts(known), more.powers(known.covariance).argmin()
        others = np.delete(more.directions, weakest, axis=0)
        return explain(fronts, self._manifold, others, more.directions[weakest]) if fronts.is_bent else None

    def dependence(self, model: Counted, pick: Callable[[NDArray[np.float64]], np.intp]) -> float:
        """The short-range dependence of the source that `pick` chooses by their powers."""
        source = pick(model.subspace.powers(model.covariance)) if model.sources > 1 else np.intp(0)
        if (key := (model.subspace, source)) not in self._dependences:
            scores = model.subspace.gradients(self._summary)[source * self._manifold.coordinates]
            self._dependences[key] = dependence_of(self._summary, scores * self._weights).short_range
        return self._dependences[key]

    def settled(self, start: Subspace, covariance: NDArray[np.complex128], has_diffuse: bool) -> Counted:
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
        return Counted(subspace, covariance, has_diffuse, *np.linalg.eigh(covariance), residuals)

    def _significance(self, known: Counted, gain: float) -> float:
        """The test for a first source, made in the dimensions that the known ones leave."""
        left, spare = known.residuals, known.subspace.spare_dimensions
        counted = self._summary.scaled_up(left)
        if gain < _ROUNDING * known.powers.sum() or not (scatter := float(counted @ left)):
            return 0.0
        deviations = gain / math.sqrt(sampling_variance(scatter, spare) * (spare - 1) / spare)
        return significance(deviations, float(counted * left @ left) / scatter**1.5, spare)

    def _left_by_diffuse(self, known: Counted) -> float:
        """The power of a wave that uneven diffuse noise could mimic."""
        if not known.has_diffuse:
            return 0.0
        taken_off, horizon = self._raw.covariance - known.covariance, self._manifold.diffuse_shapes[0]
        return diffuse.UNEVEN * len(horizon) * float(np.linalg.norm(taken_off) / np.linalg.norm(horizon))
