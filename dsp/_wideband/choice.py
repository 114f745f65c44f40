"""Which of a window's cells to estimate from, given its clicks and bursts, and the sources that they show."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array
from dsp._arrays.manifold import OTHER_LOBE
from dsp._checks import NotEnoughData
from dsp._estimators.options import MAX_SOURCES, Options
from dsp._wideband.cells import Cells, cells_of
from dsp._wideband.clicks import find_clicks, without_clicks
from dsp._wideband.passband import FEWEST_FRAMES, Passband
from dsp._wideband.search import BeamTest, like_bursts, own_bursts, voted
from dsp._wideband.waves import BandWaves, Direction, waves_for

_WORTH_CUTTING = 3  # Clicks. Fewer do not repay a second transform. Doubled, their error grows by 40%.
_REPEATED = 5  # Bursts. Fewer may be a talker's own. Doubled, clicks that echo can take a talker's place.


class Sound(NamedTuple):
    """A window of samples, with its clicks and all of its cells."""

    samples: NDArray[Any]
    band: Passband
    clicks: NDArray[np.intp]
    whole: Cells

    @classmethod
    def of(cls, samples: NDArray[Any], band: Passband) -> "Sound":
        clicks = find_clicks(samples, band)
        return cls(samples, band, clicks, cells_of(samples, band, clicks))

    def waves(self, array: Array, sector_deg: tuple[float, float] | None) -> BandWaves:
        frequencies_hz = tuple(self.whole.frequencies_hz.tolist())
        return waves_for(array, array.frequency_hz, self.band, frequencies_hz, sector_deg)


class Choice(NamedTuple):
    """The cells to estimate from, and what they show."""

    cells: Cells
    directions: list[Direction]
    detected: bool
    burst: Direction | None = None
    """Where the bursts that were left out come from."""


def choose(sound: Sound, waves: BandWaves, options: Options) -> Choice:
    choice = _between_clicks(sound, waves, options)
    return choice or _choose_cells(sound.whole, waves, options, options.bursts)


def _between_clicks(sound: Sound, waves: BandWaves, options: Options) -> Choice | None:
    """The choice with the clicks cut out, if that leaves a source, and they are not its own."""
    samples, band, clicks, whole = sound
    if not len(clicks) or options.bursts == "signal" or options._fixed_omega == math.inf:
        return None
    if (np.diff(clicks) > band.frame_length(len(samples))).sum() + 1 < _WORTH_CUTTING:
        return None
    if whole.bursts_linger():  # Their first echoes would stay, so their frames must go.
        return None
    try:
        calm = cells_of(without_clicks(samples, clicks, band), band, clicks[:0])
    except NotEnoughData:
        return None
    calm = calm._replace(copies=whole.copies, invalid=whole.invalid)
    cells, directions, detected, _ = _choose_cells(calm, waves, options, "interference")
    burst = BeamTest(whole.during(whole.is_burst), waves).burst()
    if not detected or (burst is not None and waves.separation(burst, directions[0]) < OTHER_LOBE):
        return None
    return Choice(cells, directions, detected, burst)


def _choose_cells(whole: Cells, waves: BandWaves, options: Options, bursts: str) -> Choice:
    """The choice among whole frames, as `bursts` asks."""
    is_burst = whole.is_burst
    if not is_burst.any() or options._fixed_omega == math.inf:
        return Choice(whole, *_find(whole, waves))
    burst = BeamTest(whole.during(is_burst), waves).burst()
    if burst is not None and np.diff(is_burst).sum() >= 2 * _REPEATED:
        is_burst = is_burst | like_bursts(whole, waves, burst)
    steady = whole.during(~is_burst) if (~is_burst).sum() >= FEWEST_FRAMES else whole
    directions, detected = _find(steady, waves)
    if burst is not None and (bursts == "signal" or (bursts == "auto" and not detected)):
        # A lone click is too short for an error bar, so the frames around it stay.
        cells = whole.during(is_burst) if is_burst.sum() >= FEWEST_FRAMES else whole
        return Choice(cells, _find(cells, waves)[0], detected=True)
    if detected and steady is not whole:
        is_own = own_bursts(whole._replace(is_burst=is_burst), waves, directions[0])
        if is_own.any():  # They become frames like any other, so it matters little which were marked.
            steady = whole.with_bursts(whole.is_burst & ~is_own).during(~is_burst | is_own)
    return Choice(steady, directions, detected, burst)


def _find(cells: Cells, waves: BandWaves) -> tuple[list[Direction], bool]:
    """The sources' rough directions, or the best guess at one, and whether any was detected."""
    test = BeamTest(cells, waves)
    peaks = voted(cells, waves, min(MAX_SOURCES, waves.manifold.sensors - 1))
    if kept := test.confirmed(peaks):
        return kept, True
    strongest = test.strongest()
    return [strongest], test.detects(strongest)
