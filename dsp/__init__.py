"""Robust direction-of-arrival estimation: arrays in, results out.

The estimators load on first use, so that importing this package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsp._arrays.calibrated import CalibratedArray, MeasuredResponse
from dsp._arrays.geometry import UCA, ULA, Array, PlanarArray
from dsp._checks import NotEnoughData
from dsp._estimators.options import METHODS, Options
from dsp._results.result import Result, Source
from dsp._simulation.band import BandSimulator, Transmitter
from dsp._simulation.scene import NOISES, SIGNALS, Echo, Emitter, Noise
from dsp._simulation.simulator import Simulator

if TYPE_CHECKING:
    from dsp import general, regression, theory
    from dsp._batch import analyse, estimate
    from dsp._calibration.capture import Gains, calibrate
    from dsp._calibration.fit import FitReport, FittedArray, fit_response
    from dsp._fixes.locate import locate
    from dsp._fixes.location import Location
    from dsp._frontend.conditioner import Conditioner
    from dsp._results.analysis import Analysis, OmegaPoint, Spectrum
    from dsp._results.channel_faults import clipped_channels
    from dsp._scanning.scanner import Scanner
    from dsp._scanning.transmission import PowerSpectrum, Transmission
    from dsp._streaming import StreamingEstimator, max_window
    from dsp._tracks.track import Span, Track
    from dsp._tracks.tracker import Tracker
    from dsp._warm_up import warm_up

_LAZY = {
    "Analysis": "_results.analysis",
    "Conditioner": "_frontend.conditioner",
    "FitReport": "_calibration.fit",
    "FittedArray": "_calibration.fit",
    "Gains": "_calibration.capture",
    "Location": "_fixes.location",
    "OmegaPoint": "_results.analysis",
    "PowerSpectrum": "_scanning.transmission",
    "Scanner": "_scanning.scanner",
    "Span": "_tracks.track",
    "Spectrum": "_results.analysis",
    "StreamingEstimator": "_streaming",
    "Track": "_tracks.track",
    "Tracker": "_tracks.tracker",
    "Transmission": "_scanning.transmission",
    "analyse": "_batch",
    "calibrate": "_calibration.capture",
    "fit_response": "_calibration.fit",
    "clipped_channels": "_results.channel_faults",
    "estimate": "_batch",
    "locate": "_fixes.locate",
    "max_window": "_streaming",
    "warm_up": "_warm_up",
}
_MODULES = ("general", "regression", "theory")

__all__ = [
    "METHODS",
    "NOISES",
    "SIGNALS",
    "UCA",
    "ULA",
    "Analysis",
    "Array",
    "BandSimulator",
    "CalibratedArray",
    "Conditioner",
    "Echo",
    "Emitter",
    "FitReport",
    "FittedArray",
    "Gains",
    "Location",
    "MeasuredResponse",
    "Noise",
    "NotEnoughData",
    "OmegaPoint",
    "Options",
    "PlanarArray",
    "PowerSpectrum",
    "Result",
    "Scanner",
    "Simulator",
    "Source",
    "Span",
    "Spectrum",
    "StreamingEstimator",
    "Track",
    "Tracker",
    "Transmission",
    "Transmitter",
    "analyse",
    "calibrate",
    "clipped_channels",
    "estimate",
    "fit_response",
    "general",
    "locate",
    "max_window",
    "regression",
    "theory",
    "warm_up",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f".{_LAZY[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return __all__
