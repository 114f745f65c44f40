"""From a window's summary to its analysis, by the method that the options name."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from dsp._arrays.geometry import Array, checked_array
from dsp._arrays.manifold import Manifold, manifold_for
from dsp._arrays.sky import sky_for
from dsp._estimators.options import Options
from dsp._estimators.scene import Scene
from dsp._estimators.solution import Solution
from dsp._estimators.sweep import Sweep
from dsp._results.analysis import Analysis
from dsp._results.report import report
from dsp._results.warnings import ELEVATED
from dsp._windows.summary import Summary

_step_named = cache(resolve_name)


def prepare(array: Array, keywords: dict[str, Any]) -> tuple[Manifold, Options]:
    """Check the arguments against each other."""
    array = checked_array(array)
    options = Options._for_array(array.sensors, keywords)
    if last_step := options._method.last_step:
        _step_named(last_step)  # Its kernels load now, and not while data flows.
    return (sky_for if options.elevation else manifold_for)(array, options.sector_deg), options


def analyse_summary(summary: Summary, manifold: Manifold, options: Options) -> Analysis:
    sweep = Sweep(summary, manifold)
    scene = Scene(sweep, options)
    solution = scene.solve()
    looks_raised = not options.elevation and scene.looks_raised(solution)
    if looks_raised and options._fixed_omega is None:
        # The elevation is fitted though no one asked for it, since it would pass for the array's error.
        sky = Sweep(summary, sky_for(manifold.array, manifold.sector_deg))
        raised = _analyse(sky, Scene(sky, options).solve(), options, looks_raised=False)
        if ELEVATED in raised.result.warning_codes:
            return raised
        looks_raised = False
    return _analyse(sweep, solution, options, looks_raised)


def _analyse(sweep: Sweep, solution: Solution, options: Options, looks_raised: bool) -> Analysis:
    if last_step := options._method.last_step:
        solution = _step_named(last_step)(sweep, solution, options)
    return Analysis(report(solution, sweep.summary, sweep.manifold, options, looks_raised), sweep, solution)
