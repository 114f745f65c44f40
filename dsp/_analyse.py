"""From a window's summary to its analysis, by the method that the options name."""

from pkgutil import resolve_name
from typing import Any

from dsp._arrays.geometry import Array, check_array
from dsp._arrays.manifold import Manifold, manifold_for
from dsp._estimators.one_source import Sweep, fit_adaptive, fit_fixed
from dsp._estimators.options import Options
from dsp._estimators.several_sources import fit_several
from dsp._results.analysis import Analysis
from dsp._results.report import report
from dsp._windows.summary import Summary

_DEFAULTS = Options()


def prepare(array: Array, keywords: dict[str, Any]) -> tuple[Manifold, Options]:
    """Check the arguments against each other."""
    check_array(array)
    options = Options._from_keywords(keywords) if keywords else _DEFAULTS
    if options.sources != "auto" and options.sources >= array.sensors:
        raise ValueError(
            f"sources is {options.sources}, but {array.sensors} sensors resolve at most {array.sensors - 1}"
        )
    return manifold_for(array, options.sector_deg), options


def analyse_summary(summary: Summary, manifold: Manifold, options: Options) -> Analysis:
    sweep = Sweep(summary, manifold)
    solution = fit_adaptive(sweep, options.bursts)
    if options._fixed_omega is not None:
        solution = fit_fixed(sweep, solution.curve)
    if solution.detected and options.sources != 1:
        solution = fit_several(sweep, solution, options)
    if last_step := options._method.last_step:
        solution = resolve_name(last_step)(sweep, solution, options)
    covariances = solution.weighting.covariance.copy(), sweep.candidates.covariances[-1].copy()
    result = report(solution, summary, manifold, options)
    return Analysis(result, manifold, covariances, sweep.peaks.directions.item(-1), solution.curve)
