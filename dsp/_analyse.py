"""From a window's summary to its analysis: the sweep, the solution, its diagnosis and the result."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from dsp._arrays.geometry import Array, checked_array
from dsp._arrays.manifold import Manifold, manifold_for
from dsp._arrays.sky import sky_for
from dsp._estimators.decision import solve
from dsp._estimators.options import Options
from dsp._estimators.rivals import raised_sky
from dsp._estimators.solution import Solution
from dsp._estimators.sweep import Sweep
from dsp._results.analysis import Analysis
from dsp._results.narrow_band import diagnose
from dsp._results.report import report
from dsp._results.warnings import ELEVATED
from dsp._windows.summary import Summary

_step_named = cache(resolve_name)


def prepare(array: Array, keywords: dict[str, Any]) -> tuple[Array, Options]:
    """Check the arguments against each other."""
    array = checked_array(array)
    array._check_tuned()
    options = Options._for_array(array.sensors, keywords)
    if last_step := options._method.last_step:
        _step_named(last_step)  # Its kernels load now, and not while data flows.
    manifold_of(array, options)  # It refuses what this array cannot do.
    return array, options


def manifold_of(array: Array, options: Options) -> Manifold:
    return (sky_for if options.elevation else manifold_for)(array, options.sector_deg)


def analyse_summary(summary: Summary, manifold: Manifold, options: Options) -> Analysis:
    sweep, solution = solve(Sweep(summary, manifold), options)
    sky = None if options.elevation else raised_sky(sweep.manifold, solution)
    if sky and options._fixed_omega is None:
        # The elevation is fitted though no one asked for it, since it would pass for the array's error.
        raised = _analysis(*solve(Sweep(summary, sky), options), options)
        return raised if ELEVATED in raised.result.warning_codes else _analysis(sweep, solution, options)
    return _analysis(sweep, solution, options, is_raised=sky is not None)


def _analysis(sweep: Sweep, solution: Solution, options: Options, is_raised: bool = False) -> Analysis:
    if last_step := options._method.last_step:
        solution = _step_named(last_step)(sweep, solution, options)
    diagnosis = diagnose(solution, sweep.summary, sweep.manifold, options, is_raised)
    result = report(solution, diagnosis, sweep.manifold, options)
    return Analysis(result, solution, sweep.manifold, sweep.candidates.covariances[-1], sweep.plain_direction)
