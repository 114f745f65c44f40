"""From a sweep to the sources in a window.

Most windows hold one plane wave, and the one-source fit is then the whole answer. Where there may be more,
the sources are counted and fitted together, however few the user wants listed: an arrival that is left out
of the fit would bias the others.
"""

from typing import NamedTuple

import numpy as np

from dsp._estimators import diffuse
from dsp._estimators.correction import corrected, coupled_manifold, likely_manifold, may_hide_an_echo
from dsp._estimators.counting import Count, count_sources
from dsp._estimators.dependence import capped, dependence_of
from dsp._estimators.detection import InitialPeaks, initial_peaks
from dsp._estimators.fixed import fit_fixed, fixed_peak
from dsp._estimators.joint_fit import fit_jointly
from dsp._estimators.one_source import Scores, fit_one
from dsp._estimators.options import Options
from dsp._estimators.solution import Solution
from dsp._estimators.subspace import Subspace
from dsp._estimators.sweep import Sweep
from dsp._estimators.timing import bursts_last, half_path

_SPREADS = 2.0  # Standard deviations of a spread source that its total interval covers.


class FirstLook(NamedTuple):
    peaks: InitialPeaks
    scores: Scores | None
    """For the one-source fit. That is several times as fast as the joint one, but has no elevation."""
    dependence: float


def first_look(sweep: Sweep, options: Options) -> FirstLook:
    """The noise's dependence is measured under weights too even for a few snapshots to hide it."""
    summary, widest = sweep.summary, sweep.candidates.widest_rejecting
    if sweep.manifold.coordinates == 1:
        scores = Scores(sweep, sweep.significances.index(max(sweep.significances)))
        _, dependence = scores.dependence(widest, scores.direction)
    else:
        scores, alpha = None, Subspace(sweep.manifold, sweep.peaks.directions[widest]).gradients(summary)[0]
        _, dependence = dependence_of(summary, alpha * sweep.weighting(widest).of_sample(summary))
    return FirstLook(initial_peaks(sweep, capped(summary, dependence), options.bursts), scores, dependence)


def solve(sweep: Sweep, options: Options) -> tuple[Sweep, Solution]:
    """The solution, and the sweep that it rests on. That is another, if the antennas turn out to couple."""
    peaks, scores, dependence = first_look(sweep, options)
    may_be_several = peaks.first.suggests_more or peaks.second.suggests_more or options._asked_sources > 1
    if may_be_several and options._is_corrected:
        peak = peaks.second if peaks.second.suggests_more > peaks.first.suggests_more else peaks.first
        if coupled := coupled_manifold(sweep, peak, capped(sweep.summary, dependence)):
            return solve(Sweep(sweep.summary, coupled), options)
    single = fit_one(sweep, scores, dependence, options.bursts) if scores else None
    if options._fixed_omega is not None:
        return sweep, _finished(sweep, _decide_for_fixed_omega(sweep, peaks, single, options))

    if single and not may_be_several:
        may_be_several = _suspects_echo(single := corrected(sweep, single))
        likely = likely_manifold(sweep.manifold, single) if may_be_several else sweep.manifold
        if likely is not sweep.manifold and options._is_corrected:
            return solve(Sweep(sweep.summary, likely), options)
    if single and single.burst_direction is None and _one_will_do(sweep, peaks, may_be_several, options):
        return sweep, _finished(sweep, single)
    return sweep, _finished(sweep, _decide(sweep, peaks, single, options))


def _finished(sweep: Sweep, solution: Solution) -> Solution:
    return diffuse.inflated(corrected(sweep, solution), sweep.manifold)


def _decide(sweep: Sweep, peaks: InitialPeaks, single: Solution | None, options: Options) -> Solution:
    main = count_sources(sweep, peaks.first, options, asked=1)
    others = _other_sources(sweep, peaks, main, options)
    if main.sources < (asked := options._asked_sources - (others is not None)):
        main = count_sources(sweep, peaks.first, options, asked)
    if options._asked_sources == 1 and (moved := half_path(sweep, main)):
        main = main._replace(subspace=Subspace(sweep.manifold, peaks.first.direction), half_path=moved)

    solution = (
        single if single and _stands(single, main, others) else _joint(sweep, peaks, main, others, options)
    )
    if main.half_path:
        return solution._replace(others=others, extent=main.half_path, is_moving=True)
    return solution._replace(others=others, extent=_SPREADS * main.spread, is_spread=main.spread > 0)


def _one_will_do(sweep: Sweep, peaks: InitialPeaks, may_be_several: bool, options: Options) -> bool:
    """Whether one source is wanted and nothing suggests more, or there is none to count."""
    first, second, _ = peaks
    if options.sources == 1:
        has_rival = options.bursts == "signal" and second.is_detected
        is_elsewhere = has_rival and not sweep.manifold.is_same_source(first.direction, second.direction)
        return not (may_be_several or is_elsewhere)
    return not (first.is_detected or second.is_detected)


def _suspects_echo(single: Solution) -> bool:
    fronts, posterior = single.fronts, single.posterior
    return bool(single.detected and fronts and posterior and may_hide_an_echo(fronts, posterior))


def _stands(single: Solution, main: Count, others: Solution | None) -> bool:
    """Whether the one-source fit has allowed for all that the count found."""
    is_one_point = main.sources == 1 and (single.detected if main.half_path else not main.spread)
    has_rejected_others = others is None or single.burst_direction is not None
    return is_one_point and has_rejected_others and single.has_diffuse >= main.has_diffuse


def _joint(
    sweep: Sweep, peaks: InitialPeaks, main: Count, others: Solution | None, options: Options
) -> Solution:
    burst = _burst_direction(sweep, peaks, main)
    drops_bursts = options.bursts == "interference" or others is not None or burst is not None
    bursts = "signal" if not peaks.rejects_first else "interference" if drops_bursts else "auto"
    # Other weights would favour one end of a source that is not a point.
    solution = fit_jointly(sweep, main, bursts, keep_weights=bool(main.half_path or main.spread))
    return solution._replace(burst_direction=burst)


def _other_sources(sweep: Sweep, peaks: InitialPeaks, known: Count, options: Options) -> Solution | None:
    """The second weighting's sources, if any of them is new. Bursts count only if they last."""
    _, second, rejects_first = peaks
    if options.bursts == "interference" or not second.is_detected:
        return None
    if rejects_first and not bursts_last(sweep.summary, second.weighting):
        return None
    count = count_sources(sweep, second, options, asked=1)
    if not count.detected or all(_is_known(sweep, each, known) for each in count.subspace.directions):
        return None
    others = fit_jointly(sweep, count, "signal" if rejects_first else "interference", keep_weights=False)
    return _finished(sweep, others)


def _burst_direction(sweep: Sweep, peaks: InitialPeaks, known: Count) -> float | None:
    """Where the rejected bursts come from, if that is somewhere new."""
    first, second, rejects_first = peaks
    is_elsewhere = not sweep.manifold.is_same_source(first.direction, second.direction)
    is_new = is_elsewhere and not _is_known(sweep, second.direction, known)
    return second.direction.item(0) if rejects_first and second.is_detected and is_new else None


def _is_known(sweep: Sweep, direction: np.ndarray, known: Count) -> bool:
    return any(sweep.manifold.is_same_source(direction, each) for each in known.subspace.directions)


def _decide_for_fixed_omega(
    sweep: Sweep, peaks: InitialPeaks, single: Solution | None, options: Options
) -> Solution:
    """One source is the paper's estimate whatever else is there. The rest only bring a warning."""
    peak = fixed_peak(sweep, suggests_more=peaks.first.suggests_more or peaks.second.suggests_more)
    alone = single and corrected(sweep, fit_fixed(sweep, peak, single.curve))
    may_be_several = peak.is_detected and (options.sources != 1 or peak.suggests_more)
    if alone and not (may_be_several or _suspects_echo(alone)):
        return alone
    count = count_sources(sweep, peak, options, options._asked_sources)
    joint = fit_jointly(sweep, count, options.bursts, keep_weights=True)
    if count.sources > 1 and options.sources != 1:
        return joint
    solution = alone or fit_fixed(sweep, peak, joint.curve)
    if count.sources == 1:
        return solution
    others = _finished(sweep, joint)
    return solution._replace(detected=solution.detected or joint.detected, others=others)
