"""Mixing one channel down to zero, filtering and decimating it, with state kept across blocks."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp._checks import finite, positive
from dsp._frontend.sharing import Shared, once
from dsp._kernels.decimating import SHAPES, decimate, fold_spans

MAX_NARROWING = 50_000  # The filter then has 630,000 taps.
_STOPBAND_DB = 80  # More than the range of a 12-bit receiver.
_PASS, _STOP, _OUTPUT_RATE = 0.35, 0.75, 1.25  # In bandwidths. What aliases stays outside the channel.
_LEAST_COSINE = 1e-8  # It is divided by. This is below float32's precision, and far from an overflow.


def decimation(sample_rate_hz: float, bandwidth_hz: float) -> int:
    narrowing = positive("sample_rate_hz", sample_rate_hz) / positive("bandwidth_hz", bandwidth_hz)
    if not 1 <= narrowing <= MAX_NARROWING:
        raise ValueError(
            f"bandwidth_hz must be from {sample_rate_hz / MAX_NARROWING:g} to the sample rate, "
            f"{sample_rate_hz:g}, not {bandwidth_hz:g}"
        )
    return max(int(narrowing / _OUTPUT_RATE), 1)


def low_pass(bandwidth: float) -> NDArray[np.float32]:
    """Kaiser's window design, for a bandwidth in cycles a sample."""
    length = math.ceil((_STOPBAND_DB - 7.95) / (14.36 * (_STOP - _PASS) * bandwidth)) | 1
    cutoff = min((_PASS + _STOP) / 2 * bandwidth, 0.5)
    taps = np.sinc(2 * cutoff * (np.arange(length) - length // 2))
    taps *= np.kaiser(length, 0.1102 * (_STOPBAND_DB - 8.7))
    return (taps / taps.sum()).astype(np.float32)


class ChannelFilter:
    """Nothing comes out until the taps are full: a part-filled filter would let the neighbours in."""

    def __init__(self, sensors: int, sample_rate_hz: float, offset_hz: float, bandwidth_hz: float) -> None:
        self.factor = decimation(sample_rate_hz, bandwidth_hz)
        sample_rate_hz, bandwidth_hz = float(sample_rate_hz), float(bandwidth_hz)
        if abs(offset_hz := finite("offset_hz", offset_hz)) > sample_rate_hz / 2:
            raise ValueError(
                f"offset_hz is {offset_hz:g}, outside the input's band of ±{sample_rate_hz / 2:g} Hz: "
                "it counts from the centre frequency"
            )
        taps, span, cycles = low_pass(bandwidth_hz / sample_rate_hz), self.factor, -offset_hz / sample_rate_hz
        self._lead = -len(taps) % span  # Zeros ahead of the taps make them a whole number of spans.
        spans = np.pad(taps.astype(np.float64), (self._lead, 0)).reshape(-1, span)
        shapes, weights = _in_shapes(spans)
        middle = (span - 1) / 2
        phases = 2 * np.pi * cycles * (np.arange(shapes.shape[1]) - middle)
        cos = np.cos(phases)
        cos[abs(cos) < _LEAST_COSINE] = _LEAST_COSINE
        self._table = np.column_stack([np.sin(phases) / cos, *(cos * shapes)]).astype(np.float32, "C")
        middles = span * np.arange(len(spans))[:, None] + middle - self._lead
        turned = weights * np.exp(2j * np.pi * cycles * middles) * np.repeat([1, -1j], SHAPES // 2)
        self._weights = np.stack([turned.real, turned.imag], axis=1).astype(np.float32, "C")
        self._turn = cycles * span % 1
        self._held = np.empty((SHAPES, len(spans) - 1, 2 * sensors), np.float32)
        self.memory_bytes = self._table.nbytes + self._held.nbytes + 8 * sensors * span
        self.reset()

    def reset(self) -> None:
        self._position = self._lead
        self._begun = [np.zeros((self._lead, self._held.shape[2]), np.float32)]  # The unfinished span.
        self._held.fill(0)

    def process(self, x: NDArray[np.float32], shared: Shared) -> NDArray[np.float32]:
        """The snapshots that come of the next ones, which are rows of floats."""
        before, into = divmod(self._position, self.factor)
        self._position += len(x)
        if not (spans := (into + len(x)) // self.factor):
            self._begun += [x] if len(x) else []
            return x[:0]
        _, folded, begun = once(shared, (id(x), self.factor, into), lambda: self._fold(x, self.factor - into))
        self._begun = [begun]
        return decimate(folded, spans, before, self._turn, self._table, self._weights, self._held)

    def _fold(self, x: NDArray[np.float32], missing: int) -> tuple[NDArray[np.float32], ...]:
        """Return x, so that its id stays its own; the whole spans, folded; and what is left over."""
        first, rest = np.concatenate([*self._begun, x[:missing]]), x[missing:]
        return x, fold_spans(first, rest), rest[len(rest) - len(rest) % self.factor :].copy()


def _in_shapes(spans: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first halves of the best even shapes and odd ones, and their weights in each span."""
    length = spans.shape[1]
    shapes, weights = np.zeros((SHAPES, (length + 1) // 2)), np.zeros((len(spans), SHAPES))
    for first, sign in ((0, 1), (SHAPES // 2, -1)):
        part = (spans + sign * spans[:, ::-1])[:, : shapes.shape[1]] / 2
        best = np.linalg.svd(part, full_matrices=False)[2][: SHAPES // 2]
        shapes[first : first + len(best)], weights[:, first : first + len(best)] = best, part @ best.T
    shapes[:, length // 2 :] /= 2  # A middle sample is folded onto itself.
    return shapes, weights
