"""The widths ω that are tried, and the window under each.

    u = exp(−‖x‖²/ω²),    ω² = median‖x‖² · 3 · 2^(−15…7), and ∞

The weight is the Gaussian MT-function of Todros and Hero's section 5.2. Up to three medians, a width gives
rare strong snapshots no weight, and so is *burst-rejecting*. The wider ones are *burst-admitting*.
"""

import bisect

from dsp._kernels.weighting import weigh
from dsp._windows.summary import Summary

MIN_EFFECTIVE = 30  # An MSE from 30 snapshots is good to about a quarter. From fewer, it can be near zero.

_REJECTING_WIDTHS = 16  # K noise at −25 dB uses the narrowest.
_ADMITTING_WIDTHS = 8  # The widest but for ∞ admits bursts of 25 dB.
REJECTING_MEDIANS = 3.0  # A typical snapshot then has u = 0.7, and one 13 dB above it 0.001.


class Candidates:
    """The narrowest first, less those that keep too few snapshots. `Weighted` says what the arrays hold."""

    def __init__(self, summary: Summary) -> None:
        self._half = summary.snapshots / 2
        widest, count = (
            REJECTING_MEDIANS * 2 ** (_ADMITTING_WIDTHS - 1),
            _REJECTING_WIDTHS + _ADMITTING_WIDTHS,
        )
        bins = summary.counts, summary.energies, summary.sums
        weighted = weigh(*bins, widest, count, min(MIN_EFFECTIVE, self._half))
        if (
            len(weighted.omegas) <= _ADMITTING_WIDTHS
        ):  # Even the tiniest window needs one that rejects bursts.
            weighted = weigh(*bins, widest, _ADMITTING_WIDTHS + 1, 0.0)
        self.omegas, self.weights, self.effective, self.scatters, self.skews, self.covariances = weighted
        self.widest_rejecting = len(self.omegas) - _ADMITTING_WIDTHS - 1
        """The candidate that keeps most snapshots, and no impulses."""

    def trusted(self, dependence: float) -> tuple[range, range]:
        """The burst-rejecting candidates that keep enough independent snapshots, and the others that do.

        Half of the window is always enough.
        """
        first = bisect.bisect_left(self.effective.tolist(), min(MIN_EFFECTIVE * dependence, self._half))
        border = max(first, self.widest_rejecting + 1)
        return range(first, border), range(border, len(self.omegas))
