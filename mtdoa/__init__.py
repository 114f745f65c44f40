"""Direction of arrival that survives heavy-tailed noise, with an error bar.

    recording = mtdoa.read("take.sigmf-meta")
    result = mtdoa.estimate(recording.samples, mtdoa.UCA(5, radius=0.35))

This module has everything that `dsp` has, and `read`, `scan`, `plot`, `Sender` and `Client`.
"""

import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

for _package in ("dsp", "service", "clients"):
    _found = (_spec := find_spec(_package)) and _spec.origin
    if _found and Path(_found).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        raise ImportError(
            f"{_found} hides mtdoa's own package {_package}, which has the same name: "
            "rename yours, and restart Python"
        )

import dsp  # noqa: E402

if TYPE_CHECKING:
    from clients.notebook import plot, read, scan  # noqa: F401
    from clients.rest import Client  # noqa: F401
    from clients.sender import Sender  # noqa: F401
    from dsp import *  # noqa: F403

__version__ = version("mtdoa")

_OWN = {"Client": "rest", "Sender": "sender", "plot": "notebook", "read": "notebook", "scan": "notebook"}
_NEED_NO_KERNELS = {*_OWN, "Location", "general", "locate", "regression", "theory", "warm_up"} - {"scan"}
_COMPILING = "mtdoa: compiling for this processor. That takes up to a minute, and happens only once."

__all__ = [*dsp.__all__, *_OWN]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'mtdoa' has no attribute {name!r}")
        if name not in _NEED_NO_KERNELS and name not in vars(dsp):
            from dsp._warm_up import is_cached

            if not is_cached():
                print(_COMPILING, file=sys.stderr, flush=True)
                dsp.warm_up()
        value = globals()[name] = getattr(
            import_module(f"clients.{_OWN[name]}") if name in _OWN else dsp, name
        )
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
