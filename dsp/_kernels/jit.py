"""The compile options and argument types that all kernels share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from dsp._kernels.cache import compile_cached

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Every fast-math flag but `nnan` and `ninf`, which would remove the checks for invalid values.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}

# All are C-contiguous; the digit is the number of axes.
Samples = Annotated[NDArray[np.float32], types.Array(types.float32, 2, "C", readonly=True)]
Single1 = Annotated[NDArray[np.float32], types.float32[::1]]
Single2 = Annotated[NDArray[np.float32], types.float32[:, ::1]]
Single3 = Annotated[NDArray[np.float32], types.float32[:, :, ::1]]
Real1 = Annotated[NDArray[np.float64], types.float64[::1]]
Real2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Real3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Complex1 = Annotated[NDArray[np.complex128], types.complex128[::1]]
Complex2 = Annotated[NDArray[np.complex128], types.complex128[:, ::1]]
Complex3 = Annotated[NDArray[np.complex128], types.complex128[:, :, ::1]]
Complex4 = Annotated[NDArray[np.complex128], types.complex128[:, :, :, ::1]]
Index1 = Annotated[NDArray[np.uint16], types.uint16[::1]]
Count1 = Annotated[NDArray[np.int64], types.int64[::1]]
Count2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Flags2 = Annotated[NDArray[np.bool_], types.boolean[:, ::1]]

# Complex64 samples with any strides. Viewed as integers, each moves in one instruction.
Pairs = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "A", readonly=True)]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):  # A NamedTuple, which groups arguments.
        return types.BaseTuple.from_types(list(map(_numba_type, hint.__annotations__.values())), hint)
    return _SCALARS.get(hint) or hint.__metadata__[0]


def kernel(function: _Function) -> _Function:
    """Compile now, for the annotated types only, so that no later call can stall on the compiler."""
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    jit = functools.partial(numba.njit, function, **_OPTIONS)
    dispatcher = compile_cached(jit, tuple(map(_numba_type, hints)))
    dispatcher.disable_compile()
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """A function that only kernels call. It is compiled into them."""
    return cast(_Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))
