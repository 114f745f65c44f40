"""Estimation from one array of snapshots."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp._analyse import analyse_summary, manifold_of, prepare
from dsp._arrays.geometry import Array
from dsp._checks import NotEnoughData
from dsp._estimators.options import shows_options
from dsp._results.analysis import Analysis
from dsp._results.result import Result
from dsp._wideband.passband import BandHz, band_for
from dsp._wideband.window import analyse_samples, as_samples, band_options
from dsp._windows.summary import Snapshots, as_snapshots, summarise


@shows_options
def estimate(
    x: ArrayLike,
    array: Array,
    *,
    band_hz: BandHz | None = None,
    sample_rate_hz: float | None = None,
    **options: Any,
) -> Result:
    """The angle of arrival in `x`, complex and of shape (snapshots, sensors).

    The MT-GQMLE maximises aᴴ(θ)·C·a(θ), where C = Σu·xxᴴ/Σu and u = exp(−‖x‖²/ω²). Its empirical
    MSE is Σα²u²/(Σβu)², α and β being the first two θ-derivatives of |aᴴx|². Unless `omega` is
    given, ω is the candidate with the least MSE, under guards (Todros and Hero, sections 4.4 and 5.2).

    With `band_hz` and `sample_rate_hz` it estimates across that band, for an array made by `from_metres`.
    The samples may then be real. If they are complex, the array's frequency is their centre, and the band
    is offsets from it, or absolute where it cannot be offsets. "auto" chooses a band, and is
    the default for real samples with a `sample_rate_hz`.
    """
    return analyse(x, array, band_hz=band_hz, sample_rate_hz=sample_rate_hz, **options).result


@shows_options
def analyse(
    x: ArrayLike,
    array: Array,
    *,
    band_hz: BandHz | None = None,
    sample_rate_hz: float | None = None,
    **options: Any,
) -> Analysis:
    """As `estimate`, with the spatial spectrum and the MSE against ω."""
    if band_hz is None and sample_rate_hz is not None and np.isrealobj(x):
        band_hz = "auto"
    if band_hz is not None:
        settings = band_options(array, band_hz, sample_rate_hz, options)
        assert sample_rate_hz is not None
        samples = as_samples("x", x, array.sensors)
        band = band_for(array, band_hz, sample_rate_hz, np.isrealobj(samples))
        return analyse_samples(samples, array, band, settings)
    array, settings = prepare(array, options)
    snapshots = as_snapshots("x", x, array.sensors)
    if len(snapshots) == array.sensors and _is_hermitian(snapshots):
        raise NotEnoughData("x looks like a covariance matrix, but the weights need the snapshots themselves")
    return analyse_summary(
        summarise(snapshots, settings._fixed_omega), manifold_of(array, settings), settings
    )


def _is_hermitian(x: Snapshots) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(
            x.any() and abs(x - x.conj().T).max() <= 1e-5 * abs(x).max() < np.inf and np.ptp(x.real) > 0
        )
