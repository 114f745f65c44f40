"""Every transmission in a band, each with its own direction."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp._analyse import prepare
from dsp._arrays.geometry import Array, checked_array
from dsp._checks import finite, positive, whole
from dsp._frontend.filter_bank import FilterBank, polyphase_window
from dsp._scanning.grid import SLOT_FRAMES, STEP_FRAMES, STEP_SLOTS, UNSETTLED_STEPS, count_bins
from dsp._scanning.second_core import SecondCore
from dsp._scanning.survey import LONGEST_FADE_S, Survey
from dsp._scanning.transmission import PowerSpectrum, Transmission

MAX_SCAN_SENSORS = 16  # A stated limit: a tile's coherence grows with their square.


class Scanner:
    """Finds the transmissions in a stream of samples, with no threshold to set.

    It takes the options of `estimate`, and these:

    array: if it was made with `from_metres`, each transmission is taken at its own wavelength. Its
        frequency is the input's centre; with `real` samples, any will do.
    window_s: a bearing rests on about so much of a transmission's latest time. None uses all of it.
    blank_db: blank the impulses that are this far above the samples around them. None for never.
    """

    def __init__(
        self,
        array: Array,
        sample_rate_hz: float,
        *,
        real: bool = False,
        window_s: float | None = None,
        blank_db: float | None = 13.0,
        **options: Any,
    ) -> None:
        # A chirp's or a voice's own cells are the strong few, so they must not be weighted out.
        if options.get("bursts", "auto") == "auto":
            options = options | {"bursts": "signal"}
        if real and checked_array(array)._is_untuned:
            array = array.at(array.frequency_hz or 0)
        settings = prepare(array, options)[1]
        if settings.keeps_raw:
            raise ValueError(f"method {options['method']} keeps raw snapshots, and cannot scan: use mt-gqmle")
        sensors = whole("a scanned array's sensors", array.sensors, 2, MAX_SCAN_SENSORS)
        self._rate_hz, self._real = positive("sample_rate_hz", sample_rate_hz), real
        window_s = None if window_s is None else positive("window_s", window_s)
        bins = count_bins(self._rate_hz)
        self._bank = FilterBank(
            sensors, bins, polyphase_window(bins), bins, STEP_FRAMES, blank_db, keeps_raw=not real
        )
        self._survey = Survey(array, self._rate_hz, self._bank, real, window_s, options, settings)
        self._second_core = SecondCore()
        self._now = self._invalid_before = 0

    @property
    def memory_bytes(self) -> int:
        """What it holds with a few dozen transmissions."""
        return (UNSETTLED_STEPS + 1) * self._bank.memory_bytes + self._survey.memory_bytes

    @property
    def invalid_snapshots(self) -> int:
        return self._bank.invalid_snapshots

    @property
    def blanked_snapshots(self) -> int:
        return self._bank.blanked_snapshots

    @property
    def missed(self) -> int:
        """How often something was passed over, since too many were under way or waiting to be collected."""
        return self._settled().missed

    def update(self, block: ArrayLike) -> None:
        """Take the next (samples, sensors)."""
        x = np.asarray(block)
        if (x.dtype.kind != "c") != self._real:
            raise ValueError(f"the block is {x.dtype}, but the scanner was made with real={self._real}")
        steps = self._bank.process(x)  # First, so that a block that it refuses takes no time.
        self._now += len(x)
        with self._second_core.timing(len(x) / self._rate_hz):
            for cells in steps:
                self._hand_on(cells, STEP_SLOTS)

    def set_heading(self, heading_deg: float | None, ahead: int = 0) -> None:
        """Give the heading as of the next sample, or of the one `ahead` of that."""
        heading = None if heading_deg is None else finite("heading_deg", heading_deg)
        self._settled().headings.add(self._now + finite("ahead", ahead), heading)

    def skip(self, snapshots: int) -> None:
        """Note a gap in the input. A transmission that outlasts a short one keeps its id."""
        self._now += whole("snapshots", snapshots, 0)
        self._flush()
        if snapshots > LONGEST_FADE_S * self._rate_hz:
            self.finish()
        self._settled().resume()

    def finish(self) -> None:
        """End every transmission, as at the end of a file."""
        self._flush()
        self._settled().finish()

    def collect(self, active: bool = True) -> list[Transmission]:
        """Those that have ended since the last call. With `active`, also the others, freshly estimated."""
        with self._second_core.timing():
            return self._settled().collect(active)

    def spectrum(self) -> PowerSpectrum | None:
        """The mean since the last call, or None if no step has been completed since."""
        return self._settled().spectrum()

    def _flush(self) -> None:
        """Make a last step of the whole slots that the filter bank still holds."""
        cells = self._bank.flush()
        if slots := len(cells) // SLOT_FRAMES:
            padded = np.zeros((STEP_FRAMES, *cells.shape[1:]), np.complex64)
            padded[: slots * SLOT_FRAMES] = cells[: slots * SLOT_FRAMES]
            self._hand_on(padded, slots)

    def _hand_on(self, cells: NDArray[np.complex64], slots: int) -> None:
        has_dropout = self.invalid_snapshots - self._invalid_before > self._bank.hop
        self._invalid_before = self.invalid_snapshots
        self._second_core.run(self._settled().take, cells, slots, self._bank.take_raw(), has_dropout)

    def _settled(self) -> Survey:
        """The survey, once its last step is over. So no result depends on which core took that."""
        self._second_core.wait()
        self._survey.clock.now = self._now
        return self._survey
