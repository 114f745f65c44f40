"""From a window's summary to its analysis, by the method that the options name."""

from typing import Any

import numpy as np

from dsp._arrays.geometry import Array
from dsp._arrays.manifold import Manifold, manifold_for
from dsp._estimators.music import fit_music
from dsp._estimators.one_source import Scan, fit_adaptive, fit_fixed
from dsp._estimators.options import Options
from dsp._estimators.refined import refine
from dsp._estimators.several_sources import fit_several
from dsp._results.analysis import Analysis
from dsp._results.report import report
from dsp._windows.summary import Summary

NEEDS_RAW = frozenset({"mt-refined", "mt-music", "sgn-music", "tyler-music"})
"""The methods that work on every snapshot, so that sums cannot stand in for a window."""

_DEFAULTS = Options()


def prepare(array: Array, keywords: dict[str, Any]) -> tuple[Manifold, Options]:
    """Check the arguments against each other."""
    if not isinstance(array, Array):
        raise ValueError(f"array must be a dsp.ULA, dsp.UCA or dsp.PlanarArray, not {type(array).__name__}")
    options = Options._from_keywords(keywords) if keywords else _DEFAULTS
    if options.sources != "auto" and options.sources >= array.sensors:
        raise ValueError(
            f"sources is {options.sources}, but {array.sensors} sensors resolve at most {array.sensors - 1}"
        )
    return manifold_for(array, options.sector_deg), options


def analyse_summary(summary: Summary, manifold: Manifold, options: Options) -> Analysis:
    scan = Scan(summary, manifold)
    fit = fit_adaptive(scan, options.bursts)
    if options._fixed_omega is not None:
        fit = fit_fixed(scan, fit.curve)
    if fit.detected and options.sources != 1:
        fit = fit_several(scan, fit, options)
    if fit.detected and options.method == "mt-refined":
        fit = refine(scan, fit, options)
    if options.method.endswith("-music"):
        fit = fit_music(summary, manifold, fit, options)
    covariances = np.array([fit.weighting.covariance, scan.covariances[-1]])
    result = report(fit, summary, manifold, options)
    return Analysis(result, manifold, covariances, scan.positions.item(-1), fit.curve)
