"""What is done to a front end's samples before they are snapshots of a narrowband, calibrated array."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._checks import whole, within
from dsp._frontend.sharing import Shared
from dsp._kernels.picking import pick

_DC_GATE_DB = 13.0  # With blanking off, impulses this far above the median still stay out of the DC.
_SHORTEST_BLANK = 8  # Snapshots. A receiver's own filter spreads an impulse over about so many.


class Conditioner:
    """In order: choose channels, conjugate, remove DC, blank impulses, select a channel, calibrate.

    channels: the input's columns to use, in the sensors' order.
    offset_hz, bandwidth_hz: the channel to mix down, filter and decimate. Real input needs one.
    blank_db: ahead of the filter, zero the snapshots this far above the running median; None for never.
    gains: each sensor's complex response, which is divided out.

    The output does not depend on how the input is cut into blocks.
    """

    def __init__(
        self,
        inputs: int,
        *,
        channels: Sequence[int] | None = None,
        conjugate: bool = False,
        remove_dc: bool = False,
        sample_rate_hz: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        blank_db: float | None = 13.0,
        gains: ArrayLike | None = None,
    ) -> None:
        self._inputs = whole("inputs", inputs, 1)
        self._channels = np.array(range(inputs) if channels is None else _checked_channels(channels, inputs))
        self.sensors, self._conjugate = len(self._channels), bool(conjugate)
        self._picks = channels is not None
        limit = 10 ** (within("blank_db", _DC_GATE_DB if blank_db is None else blank_db, 3, 200) / 10)
        self._corrections = None if gains is None else _corrections(gains, self.sensors)
        self._filter, self._cleaner, self._takes_real = None, None, False
        # The filter and the cleaner load only if they are used, since their kernels take long to compile.
        if bandwidth_hz is not None:
            from dsp._frontend.channel_filter import ChannelFilter

            if sample_rate_hz is None:
                raise ValueError("selecting a channel needs a sample_rate_hz")
            self._filter = ChannelFilter(self.sensors, sample_rate_hz, offset_hz, bandwidth_hz)
            # Otherwise the channel overlaps its own mirror image.
            self._takes_real = bandwidth_hz / 2 <= offset_hz <= (sample_rate_hz - bandwidth_hz) / 2
        elif offset_hz:
            raise ValueError("offset_hz needs a bandwidth_hz")
        self.decimation = self._filter.factor if self._filter else 1
        """Input snapshots for each one that comes out."""
        # A burst that outlasts the filter's smear is left to the weights: it may be the signal.
        longest = max(2 * self.decimation, _SHORTEST_BLANK) if self._filter and blank_db is not None else 0
        if self._filter or remove_dc:
            from dsp._frontend.cleaner import Cleaner, Cleaning

            cleaning = Cleaning(bool(remove_dc), limit, longest)
            self._cleaner = Cleaner(self._channels, self._conjugate, cleaning, self._filter is not None)
        self.memory_bytes = self._filter.memory_bytes if self._filter else 0
        self.invalid_snapshots = self.blanked_snapshots = 0
        """Running counts of what was zeroed ahead of the filter."""

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        if self._cleaner:
            self._cleaner.reset()
        if self._filter:
            self._filter.reset()

    def process(self, block: ArrayLike, shared: dict[Any, Any] | None = None) -> NDArray[np.complexfloating]:
        """The next (snapshots, sensors) from the next (samples, inputs).

        shared: for several channels of one input, a new dictionary for each block, given to every
            conditioner. What they have in common, such as blanking, is then done once between them.
        """
        x = np.asarray(block)
        if x.ndim != 2 or x.shape[1] != self._inputs or x.dtype.kind not in "iufc":
            raise ValueError(f"block must be numbers of shape (samples, {self._inputs}), not {x.shape}")
        if x.dtype.kind != "c" and not self._takes_real:
            raise ValueError(
                "real samples need a channel that lies between 0 Hz and half the sample rate: "
                "set offset_hz to its carrier, and bandwidth_hz"
            )
        if self._cleaner:
            x = self._filtered(*self._cleaner.process(x, shared), shared)
        else:
            if self._picks or not x.flags.c_contiguous:
                is_usual = x.dtype == np.complex64 and x.flags.aligned
                x = (
                    pick(x.view(np.int64), self._channels, 0).view(x.dtype)
                    if is_usual
                    else x.take(self._channels, axis=1)
                )
            x = x.conj() if self._conjugate else x
        if self._corrections is None:
            return x
        with np.errstate(over="ignore", invalid="ignore"):  # The estimator counts what is not finite.
            return x * self._corrections

    def _filtered(
        self, rows: NDArray[np.float32], invalid: int, blanked: int, shared: Shared
    ) -> NDArray[Any]:
        if not self._filter:
            return (rows if shared is None else rows.copy()).view(np.complex64)
        self.invalid_snapshots += invalid
        self.blanked_snapshots += blanked
        return self._filter.process(rows, shared).view(np.complex64)


def _checked_channels(channels: Sequence[int], inputs: int) -> list[int]:
    chosen = [whole("a channel", channel, 0) for channel in channels]
    if max(chosen, default=0) >= inputs:
        raise ValueError(f"channels names {max(chosen)}, but the input has only channels 0 to {inputs - 1}")
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"channels must name each channel once, not {chosen}")
    return chosen


def _corrections(gains: ArrayLike, sensors: int) -> NDArray[np.complex64]:
    values = np.asarray(gains, np.complex128)
    if values.shape != (sensors,) or not ((abs(values) > 0) & (abs(values) < math.inf)).all():
        raise ValueError(f"gains must be {sensors} finite numbers other than 0, one for each sensor")
    return (1 / values).astype(np.complex64)
