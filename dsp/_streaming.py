"""Estimation over a sliding window."""

import math
from typing import Any

from numpy.typing import ArrayLike

from dsp._analyse import prepare
from dsp._arrays.geometry import Array, checked_array
from dsp._checks import finite, positive, whole
from dsp._estimators.options import Options
from dsp._results.analysis import Analysis
from dsp._results.result import Result
from dsp._turning.band import UnfocusedWindow
from dsp._turning.headings import Headings
from dsp._turning.window import LONGEST_GAP_S, CompassWindow
from dsp._wideband.window import MAX_VALUES, BandWindow, as_samples, band_options
from dsp._windows.sliding import SHORT_WINDOW, BinnedWindow, RawWindow
from dsp._windows.summary import MIN_SNAPSHOTS, as_snapshots

_MAX_RAW_SAMPLES = 2**20  # An estimate from so many takes a good part of a second.
_MAX_WINDOW = 2**53  # Counts are held as floats.
_UNKNOWN_RATE_HZ = 10_000  # It only says how far apart two readings of one turn may be.


def max_window(
    array: Array, *, band_hz: Any = None, sample_rate_hz: float | None = None, **options: Any
) -> int:
    """The longest window that `StreamingEstimator` accepts with these options."""
    if band_hz is not None:
        band_options(array, band_hz, sample_rate_hz, options)
        return MAX_VALUES // array.sensors
    _, settings = prepare(array, options)
    if not settings.keeps_raw:
        return _MAX_WINDOW
    return max(_MAX_RAW_SAMPLES // array.sensors, SHORT_WINDOW)


class StreamingEstimator:
    """The estimate over the newest `window` snapshots. It takes the options of `estimate`.

    A window of up to 8,192 snapshots is exact. A longer one slides in steps of an eighth, and its
    memory and the time of an estimate do not grow with it. One thread at a time may use an instance.

    With `band_hz`, the window counts samples, real or complex. It keeps them all, up to `max_window`.
    """

    def __init__(
        self,
        array: Array,
        window: int = 5000,
        *,
        band_hz: Any = None,
        sample_rate_hz: float | None = None,
        **options: Any,
    ) -> None:
        self.window = whole("window", window, MIN_SNAPSHOTS, _MAX_WINDOW)
        rate_hz = (
            max(self.window, _UNKNOWN_RATE_HZ)
            if sample_rate_hz is None
            else positive("sample_rate_hz", sample_rate_hz)
        )
        limit = max_window(array, band_hz=band_hz, sample_rate_hz=sample_rate_hz, **options)
        self._array, self._options, self._now = checked_array(array), Options._from_keywords(options), 0
        if self.window > limit:
            cause, remedy = "band_hz keeps raw samples", "shorten it"
            if band_hz is None:
                cause, remedy = (
                    f"method {self._options.method} keeps raw snapshots",
                    f"{remedy}, or use mt-gqmle",
                )
            raise ValueError(
                f"{cause}, which limits the window to {limit} with {array.sensors} sensors, "
                f"not {window}: {remedy}"
            )
        self._headings = Headings(self._options.heading_deg, LONGEST_GAP_S * rate_hz)
        self._band = None if band_hz is None else BandWindow(array, self.window, band_hz, rate_hz)
        self._window = UnfocusedWindow(self._band, self._headings) if self._band else self._narrow_window()

    def _narrow_window(self) -> CompassWindow:
        kind = RawWindow if self.window <= SHORT_WINDOW or self._options.keeps_raw else BinnedWindow
        return CompassWindow(
            kind(self._array.sensors, self.window, self._options._fixed_omega), self._headings
        )

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The band in use, as offsets for complex samples. The first block, even an empty one, settles it."""
        return self._band.band.edges_hz if self._band and self._band.band else None

    @property
    def filled(self) -> int:
        """The snapshots now in the window, invalid ones included."""
        return self._window.held.filled

    @property
    def memory_bytes(self) -> int:
        """The most that a still array's window can hold. Usual input touches a fraction, even in a turn."""
        return self._window.held.memory_bytes(self._array.sensors, self.window)

    def reset(self) -> None:
        """Empty the window."""
        self._window.reset()

    def update(self, block: ArrayLike) -> int:
        """Add a (snapshots, sensors) block. Returns how many all-zero or non-finite ones were left out."""
        x = (as_samples if self._band else as_snapshots)("block", block, self._array.sensors)
        invalid = self._window.update(x, self._now, self._now + len(x))
        self._now += len(x)
        return invalid

    def skip(self, snapshots: int) -> None:
        """Note a gap in the input, during which the array may have turned."""
        self._now += whole("snapshots", snapshots, 0)

    def set_heading(self, heading_deg: float | None, ahead: int = 0) -> None:
        """Give the heading at the next snapshot, or at the one `ahead` of that. None says that it is unknown.

        The heading is interpolated between those given, and the window is combined in the compass frame.
        """
        heading = None if heading_deg is None else finite("heading_deg", heading_deg)
        self._headings.add(self._now + finite("ahead", ahead), heading)

    def analyse(self) -> Analysis:
        """The estimate with its spectrum and MSE against ω."""
        analysis = self._window.analyse(self._array, self._options, self._now)
        if self._headings.changed_at > -math.inf:
            self._headings.forget(self._window.start)
        return analysis

    def signal_age(self, result: Result) -> float:
        """How many snapshots ago the middle of the signal came. A keyed one may fill only one end."""
        return self._now - self._window.signal_time(result.omega)

    def estimate(self) -> Result:
        """Raises `NotEnoughData` until the window holds a few usable snapshots."""
        return self.analyse().result
