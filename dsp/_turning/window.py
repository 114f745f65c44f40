"""A sliding window that knows when each of its snapshots came, and so at which heading."""

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._analyse import analyse_summary, manifold_of
from dsp._arrays.geometry import Array
from dsp._arrays.manifold import Manifold
from dsp._estimators.options import Options
from dsp._results.analysis import Analysis
from dsp._turning.focusing import analyse_turning
from dsp._turning.headings import STILL_DEG, Headings, Series, facing
from dsp._windows.segments import Segments
from dsp._windows.sliding import MOST_SEGMENTS, BinnedWindow, RawWindow
from dsp._windows.summary import SUB_WINDOWS, Snapshots

LONGEST_GAP_S = 2.5  # Between two readings of one turn. A GPS gives one a second, and may drop one.
_SEGMENT_DEG = 3.0  # A pulse in such a segment is placed within 0.9° RMS. Its interval is in proportion.
_SHORTLY = 0.15  # Of the window. A turn within less moves the mean direction by 1% of its angle.
_DRIFTING = 2.0  # Times the dependence that noise explains. Halved, a steady turn's interval can double.
_WITHIN_A_SEGMENT = np.array([1, 3, 5, 7]) / 8  # Where its heading is looked up.


class CompassWindow:
    """Times are those of `headings`, which several windows may share."""

    def __init__(self, held: RawWindow | BinnedWindow, headings: Headings) -> None:
        self.held, self._headings = held, headings
        self._forget_times()

    def reset(self) -> None:
        self.held.reset()
        self._forget_times()

    def _forget_times(self) -> None:
        self._times = Series()  # Against the count of snapshots, where the two do not simply run on together.
        self._count, self._end = 0, -1.0
        self._segment_deg = math.nan  # The heading at which the newest segment began.

    def update(self, block: Snapshots, start: float, end: float) -> int:
        """Take snapshots that are spread evenly between two times. Returns how many are invalid."""
        if not (count := len(block)):
            return 0
        if start != self._end or end - start != count:
            self._times.forget(self._count - self.held.filled)
            if self._count:
                self._times.add(self._count, self._end)
            self._times.add(self._count, start)
            self._times.add(self._count + count, end)
        self._count, self._end = self._count + count, end
        held = self.held
        if self._headings.changed_at == -math.inf or not isinstance(held, BinnedWindow):
            return held.update(block)
        # Sums cannot be taken apart later, so a segment must end as soon as the array has turned.
        invalid, step = 0, (end - start) / count
        while (first := self._first_turned(start, step, len(block))) is not None:
            invalid += held.update(block[:first])
            held.cut()
            block, start = block[first:], start + first * step
            self._segment_deg = self._headings.expected(start) or 0.0
        return invalid + held.update(block)

    def _first_turned(self, start: float, step: float, count: int) -> int | None:
        """The first of so many snapshots whose heading is too far from the newest segment's, if any is."""

        def has_turned(n: int) -> bool:
            return (
                not abs((self._headings.expected(start + n * step) or 0.0) - self._segment_deg)
                <= _SEGMENT_DEG
            )

        # Between its corners the heading is a straight line, so it is furthest out beside one of them.
        corners = [int((time - start) / step) for time in self._headings.corners(start, start + count * step)]
        for n in (0, *(corner + side for corner in corners for side in (-1, 0, 1)), count - 1):
            if 0 <= n < count and has_turned(n):
                return bisect.bisect_left(range(n), True, key=has_turned)
        return None

    @property
    def start(self) -> float:
        """The time of the oldest snapshot."""
        return float(self._time(self._count - self.held.filled))

    def analyse(self, array: Array, options: Options, now: float) -> Analysis:
        """The result's angles count from the heading at the newest snapshot."""
        analysis = self._analyse(manifold_of(array, options), options, now)
        if (since := self._headings.unconfirmed_since(now)) >= self._end:
            return analysis
        ahead, dependence = (self._end - since) / (self._end - self.start), analysis._arrivals[0].dependence
        if ahead < _SHORTLY or dependence.whole < _DRIFTING * dependence.short_range:
            return analysis
        # The source drifts, which may be a turn that no reading has shown yet.
        spread_deg = (analysis.result.std_deg or 0.0) * math.sqrt(SUB_WINDOWS)
        return analysis._widened(spread_deg * max(2 * ahead - 1, 1))

    def _analyse(self, manifold: Manifold, options: Options, now: float) -> Analysis:
        headings, held = self._headings, self.held
        if headings.changed_at == -math.inf or headings.changed_at <= self.start:
            return analyse_summary(held.summary(), manifold, facing(options, headings.expected(self._end)))
        segments = self._segments(now)
        within = segments.spans[:, :1] + np.diff(segments.spans) * _WITHIN_A_SEGMENT
        within = np.vstack([within, np.full(within.shape[1], held.filled - 0.5)])
        hypotheses = headings.hypotheses(self._time(self._count - held.filled + within), now)
        if max(np.ptp(each) for each, _ in hypotheses.possibilities()) > STILL_DEG:
            return analyse_turning(segments, hypotheses, manifold, options)
        # A heading that is newer than the whole window corrects it.
        heading = hypotheses.corrected if now == self._end else hypotheses.likeliest
        return analyse_summary(segments.summary, manifold, facing(options, heading.item(-1)))

    def _segments(self, now: float) -> Segments:
        """Sums were cut as they came. Snapshots are cut now, and finer, by turn and by time."""
        if isinstance(held := self.held, BinnedWindow):
            return held.segments()
        places = np.arange(held.filled)
        told = self._headings.hypotheses(self._time(self._count - held.filled + 0.5 + places), now).likeliest
        turned = np.cumsum(abs(np.diff(told, prepend=told[:1])))
        steps = turned // max(_SEGMENT_DEG / 3, turned.max(initial=0) / MOST_SEGMENTS)
        return held.segments(steps + places * 2 * SUB_WINDOWS // max(held.filled, 1))

    def signal_time(self, omega: float | None) -> float:
        """The time at which the signal's power is centred, under the weights of this width."""
        summary = self.held.summary()
        energies = summary.energies
        weights = 1 / energies if omega is None else np.exp((energies[0] - energies) / omega**2)
        powers = np.linalg.eigvalsh(summary.by_sub_window(weights))
        sizes = summary.sub_window_sizes if summary.sub_windows else np.ones(len(powers))
        # Squared, so that the sub-windows with noise alone count for next to nothing.
        heard = (powers[:, -1] - powers.mean(axis=1)) ** 2 / sizes + 1e-300
        share = heard @ (sizes.cumsum() - sizes / 2) / sizes.sum() / heard.sum()
        return float(self._time(self._count - (1 - share) * self.held.filled))

    def _time(self, counts: ArrayLike) -> NDArray[np.float64]:
        known = self._times
        return np.asarray(
            np.interp(np.asarray(counts), [*known.times, self._count], [*known.values, self._end])
        )
