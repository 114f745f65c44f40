"""The options that `estimate`, `analyse` and `StreamingEstimator` share."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, Literal, Self, TypeVar

import numpy as np

from dsp._checks import finite, one_of, positive, whole, within
from dsp._estimators.methods import TABLE, Method

METHODS = tuple(TABLE)
BURSTS = ("auto", "interference", "signal")
MAX_SOURCES = 8  # The time of a joint fit grows with their square.


@dataclass(frozen=True, slots=True)
class Options:
    """How to estimate.

    method: one of `METHODS`.
    omega: a fixed width in the input's units, or None to choose it from the data. Across a band,
        its unit is the noise floor at each frequency.
    sources: the most sources to fit, or "auto" to count them.
    bursts: whether rare strong snapshots are "interference" or "signal". "auto" reports a steady
        source if there is one, and otherwise the bursts.
    sector_deg: search only clockwise from the first angle to the second.
    heading_deg: the compass direction of boresight, which gives `bearing_deg`.
    model_error_deg: a known standard deviation of the array's own error, for `ci95_total_deg`.
    elevation: estimate each source's elevation too.
    fractional_bandwidth: the snapshots' rate over their carrier's frequency, if known. With it, a band that
        is too wide for one wavelength is named as such.
    """

    method: str = "mt-gqmle"
    omega: float | None = None
    sources: int | Literal["auto"] = 1
    bursts: str = "auto"
    sector_deg: tuple[float, float] | None = None
    heading_deg: float | None = None
    model_error_deg: float = 0.0
    elevation: bool = False
    fractional_bandwidth: float = 0.0

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        one_of("bursts", self.bursts, BURSTS)
        # NumPy's numbers become Python's, so that they compare, hash and print as those do.
        store = partial(object.__setattr__, self)
        if self.sources != "auto":
            store("sources", whole('sources (or "auto")', self.sources, 1, MAX_SOURCES))
        if self.omega is not None:
            store("omega", self._checked_omega())
        if self.sector_deg is not None:
            store("sector_deg", _as_sector(self.sector_deg))
        if self.heading_deg is not None:
            store("heading_deg", finite("heading_deg", self.heading_deg))
        store("model_error_deg", within("model_error_deg", self.model_error_deg, 0, 180))
        if not isinstance(self.elevation, bool | np.bool_):
            raise ValueError(f"elevation must be True or False, not {self.elevation!r}")
        store("elevation", bool(self.elevation))
        store("fractional_bandwidth", within("fractional_bandwidth", self.fractional_bandwidth, 0, math.inf))

    def _checked_omega(self) -> float:
        if isinstance(self.omega, Real) and self.omega == math.inf:
            return math.inf
        omega = within("omega", positive("omega", self.omega), 1e-100, 1e100)
        if not self._method.has_width:
            raise ValueError(f"method {self.method} has no width: leave omega unset, or use mt-gqmle")
        return omega

    @classmethod
    def _from_keywords(cls, keywords: dict[str, Any]) -> Self:
        if unknown := keywords.keys() - _NAMES:
            raise ValueError(f"unknown option {min(unknown)!r}: the options are {', '.join(_NAMES)}")
        return cls(**keywords)

    @classmethod
    def _for_array(cls, sensors: int, keywords: dict[str, Any]) -> "Options":
        options = cls._from_keywords(keywords) if keywords else _DEFAULTS
        if options.sources != "auto" and options.sources >= sensors:
            raise ValueError(
                f"sources is {options.sources}, but {sensors} sensors resolve at most {sensors - 1}"
            )
        return options

    @property
    def keeps_raw(self) -> bool:
        """Whether the method needs every snapshot. It can then neither scan nor span a band."""
        # A last step works on every snapshot, so sums cannot stand in for its window.
        return self._method.last_step is not None

    @property
    def _method(self) -> Method:
        return TABLE[self.method]

    @property
    def _asked_sources(self) -> int:
        """How many the user has said that there are."""
        return 1 if self.sources == "auto" else self.sources

    @property
    def _most_listed(self) -> int:
        return 2 * MAX_SOURCES if self.sources == "auto" else self.sources  # Each weighting may find its own.

    @property
    def _is_corrected(self) -> bool:
        """Whether the model of the wavefront's error may move the angle, and not only widen its interval."""
        return self._method.has_mse and self._fixed_omega is None

    @property
    def _fixed_omega(self) -> float | None:
        return self.omega if self._method.weighted else math.inf


_NAMES = tuple(field.name for field in fields(Options))
_DEFAULTS = Options()


_Function = TypeVar("_Function", bound=Callable[..., Any])


def shows_options(function: _Function) -> _Function:
    """List the options in the signature and the docstring of a function that takes them as `**options`."""
    *own, rest = (signature := inspect.signature(function)).parameters.values()
    options = [
        each.replace(kind=each.KEYWORD_ONLY) for each in inspect.signature(Options).parameters.values()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *options, rest])  # type: ignore[attr-defined]
    described = (inspect.getdoc(Options) or "").partition("\n\n")[2]
    function.__doc__ = f"{inspect.getdoc(function)}\n\nThe options:\n\n{described}"
    return function


def _as_sector(sector: Any) -> tuple[float, float]:
    try:
        start, end = sector
    except (TypeError, ValueError):
        raise ValueError(f"sector_deg must be two angles, (from, to), not {sector!r}") from None
    start, end = within("sector_deg", start, -360, 360), within("sector_deg", end, -360, 360)
    if start == end:
        raise ValueError(f"sector_deg must have a width, not run from {start:g} to {end:g}")
    return start, end
