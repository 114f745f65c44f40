"""A sliding window that knows when each of its snapshots came, and so at which heading."""

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._analyse import analyse_summary
from dsp._arrays.manifold import Manifold
from dsp._estimators.options import Options
from dsp._results.analysis import Analysis
from dsp._turning.focusing import analyse_turning
from dsp._turning.headings import Headings, Series, facing
from dsp._windows.legs import Legs
from dsp._windows.sliding import MOST_LEGS, BinnedWindow, RawWindow
from dsp._windows.summary import PARTS, Snapshots

LONGEST_GAP_S = 2.5  # Between two readings of one turn. A GPS gives one a second, and may drop one.
_LEG_DEG = 3.0  # A pulse anywhere in such a leg is then placed within 0.9° RMS.
_NEVER = -math.inf
_STILL_DEG = 0.05  # A smaller turn is not worth focusing.
_SHORTLY = 0.15  # Of the window. A turn within less moves the mean direction by 1% of its angle.
_DRIFTING = 2.0  # Times the dependence that noise explains.
_WITHIN_A_LEG = np.array([1, 3, 5, 7]) / 8  # Where its heading is looked up.


class CompassWindow:
    """Times are those of `headings`, which several windows may share."""

    def __init__(self, held: RawWindow | BinnedWindow, headings: Headings) -> None:
        self.held, self._headings = held, headings
        self._times = Series()  # Against the count of snapshots, where the two do not simply run on together.
        self._count, self._end = 0, -1.0
        self._leg_deg = math.nan  # The heading at which the newest leg began.

    def update(self, block: Snapshots, start: float, end: float) -> int:
        """Take snapshots that are spread evenly between two times. Returns how many are invalid."""
        count = len(block)
        if start != self._end or end - start != count:
            self._times.forget(self._count - self.held.filled)
            if self._count:
                self._times.add(self._count, self._end)
            self._times.add(self._count, start)
            self._times.add(self._count + count, end)
        self._count, self._end = self._count + count, end
        held = self.held
        if self._headings.changed_at == _NEVER or not isinstance(held, BinnedWindow):
            return held.update(block)
        # Sums cannot be taken apart later, so a leg must end as soon as the array has turned.
        invalid, step = 0, (end - start) / count
        while (first := self._first_turned(start, step, len(block))) is not None:
            invalid += held.update(block[:first])
            held.cut()
            block, start = block[first:], start + first * step
            self._leg_deg = self._headings.expected(start) or 0.0
        return invalid + held.update(block)

    def _first_turned(self, start: float, step: float, count: int) -> int | None:
        """The first of so many snapshots whose heading is too far from the newest leg's, if any is."""

        def has_turned(n: int) -> bool:
            return not abs((self._headings.expected(start + n * step) or 0.0) - self._leg_deg) <= _LEG_DEG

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

    def analyse(self, manifold: Manifold, options: Options, now: float) -> Analysis:
        """The result's angles count from the heading at the newest snapshot."""
        analysis = self._analyse(manifold, options, now)
        if (since := self._headings.unconfirmed_since(now)) >= self._end:
            return analysis
        ahead, arrival = (self._end - since) / (self._end - self.start), analysis._arrivals[0]
        if ahead < _SHORTLY or arrival.dependence.whole < _DRIFTING * arrival.dependence.short_range:
            return analysis
        # The source drifts, which may be a turn that no reading has shown yet.
        spread_deg = (analysis.result.std_deg or 0.0) * math.sqrt(PARTS)
        return self._analyse(manifold, facing(options, None, spread_deg * max(2 * ahead - 1, 1)), now)

    def _analyse(self, manifold: Manifold, options: Options, now: float) -> Analysis:
        headings, held = self._headings, self.held
        if headings.changed_at == _NEVER or headings.changed_at <= self.start:
            return analyse_summary(held.summary(), manifold, facing(options, headings.expected(self._end)))
        oldest = self._count - held.filled
        legs: Legs
        if isinstance(held, RawWindow):
            told = headings.course(self._time(oldest + 0.5 + np.arange(held.filled)), now).likeliest
            turned = np.cumsum(abs(np.diff(told, prepend=told[:1])))
            steps = turned // max(_LEG_DEG / 3, turned.max(initial=0) / MOST_LEGS)
            legs, spans = held.legs(steps + np.arange(held.filled) * 2 * PARTS // max(held.filled, 1))
        else:
            legs, spans = held.legs()
        within = oldest + spans[:, :1] + np.diff(spans) * _WITHIN_A_LEG
        course = headings.course(
            self._time(np.vstack([within, np.full(within.shape[1], self._count - 0.5)])), now
        )
        if max(np.ptp(each) for each, _ in course.possibilities()) > _STILL_DEG:
            return analyse_turning(legs, course, manifold, options)
        # A heading that is newer than the whole window corrects it.
        heading = course.corrected if now == self._end else course.likeliest
        return analyse_summary(legs.summary, manifold, facing(options, heading.item(-1)))

    def signal_time(self, omega: float | None) -> float:
        """The time at which the signal's power is centred, under the weights of this width."""
        summary = self.held.summary()
        energies = summary.energies
        weights = 1 / energies if omega is None else np.exp((energies[0] - energies) / omega**2)
        powers = np.linalg.eigvalsh(summary.by_part(weights))
        sizes = summary.part_sizes if summary.parts else np.ones(len(powers))
        # Squared, so that the parts with noise alone count for next to nothing.
        heard = (powers[:, -1] - powers.mean(axis=1)) ** 2 / sizes + 1e-300
        share = heard @ (sizes.cumsum() - sizes / 2) / sizes.sum() / heard.sum()
        return float(self._time(self._count - (1 - share) * self.held.filled))

    def _time(self, counts: ArrayLike) -> NDArray[np.float64]:
        known = self._times
        return np.asarray(
            np.interp(np.asarray(counts), [*known.times, self._count], [*known.values, self._end])
        )
