"""Robust direction-of-arrival estimation: arrays in, results out.

The estimators load on first use, so that importing this package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._checks import NotEnoughData
from ._geometry import UCA, ULA, Array, PlanarArray
from ._options import METHODS, Options
from ._result import Result, Source
from ._simulator import NOISES, SIGNALS, Emitter, Noise, Simulator

if TYPE_CHECKING:
    from . import general, regression, theory
    from ._analysis import Analysis, OmegaPoint, Spectrum
    from ._batch import analyse, estimate
    from ._calibration import Gains, calibrate
    from ._channel_faults import clipped_channels
    from ._conditioner import Conditioner
    from ._streaming import StreamingEstimator, max_window
    from ._warm_up import warm_up

_LAZY = {
    "Analysis": "_analysis",
    "Conditioner": "_conditioner",
    "Gains": "_calibration",
    "OmegaPoint": "_analysis",
    "Spectrum": "_analysis",
    "StreamingEstimator": "_streaming",
    "analyse": "_batch",
    "calibrate": "_calibration",
    "clipped_channels": "_channel_faults",
    "estimate": "_batch",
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
    "Conditioner",
    "Emitter",
    "Gains",
    "Noise",
    "NotEnoughData",
    "OmegaPoint",
    "Options",
    "PlanarArray",
    "Result",
    "Simulator",
    "Source",
    "Spectrum",
    "StreamingEstimator",
    "analyse",
    "calibrate",
    "clipped_channels",
    "estimate",
    "general",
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
