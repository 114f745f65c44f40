"""Sets a Kraken's frequency and gain through its control port, while its frames go on being read."""

import threading
from collections.abc import Callable
from time import monotonic

from service.ingest.kraken.link import LEAVE_S, cause_of, connect
from service.ingest.kraken.protocol import Frame, KrakenProtocol, Tuning

ASK_AGAIN_S = 5.0  # Each retune costs a calibration, so the frames get time to show the last one.
_DETOUR_HZ = 100_000  # Far more than any retune that goes unnoticed.
_MID_RANGE_HZ = 1e9  # A detour towards this stays within the tuners' range.


class Tuner:
    """The control port is opened only when there is something to set."""

    def __init__(
        self,
        protocol: KrakenProtocol,
        address: tuple[str, int],
        *,
        say: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self.tuning = Tuning()
        self.trouble: str | None = None
        self._protocol, self._address, self._say, self._warn = protocol, address, say, warn
        self._gain_set_db: float | None = None
        self._last_asked: tuple[Tuning, float] | None = None  # What was wanted, and when the asking ended.
        self._unseen_hz: int | None = None  # The radio was sent there, but no frame has shown it yet.
        self._asking: threading.Thread | None = None

    def tuning_for(self, frequency_hz: float | None, gain_db: float | None) -> Tuning:
        """Return what to put in `tuning`, which any thread may do, or raise ValueError."""
        low, high = self._protocol.frequencies_hz
        if frequency_hz is not None and not low <= frequency_hz <= high:
            raise ValueError(
                f"frequency_hz: the Kraken tunes from {low / 1e6:g} to {high / 1e6:g} MHz, "
                f"not to {frequency_hz:.12g} Hz: write it as in 433.92M"
            )
        return Tuning(None if frequency_hz is None else round(frequency_hz), gain_db)

    def forget(self) -> None:
        """After a new connection, the radio may have restarted."""
        self._gain_set_db = self._last_asked = self._unseen_hz = None

    def check(self, frame: Frame, stopping: Callable[[], bool]) -> None:
        """Ask for whatever this frame shows to be missing. Asking for more would spoil a calibration."""
        tuning, last = self.tuning, self._last_asked
        if stopping() or (self._asking and self._asking.is_alive()):
            return
        if self._unseen_hz is not None and not frame.is_off(self._unseen_hz):
            self._unseen_hz = last = self._last_asked = None
        missing = Tuning(
            tuning.frequency_hz if frame.is_off(tuning.frequency_hz) else None,
            None if tuning.gain_db in (self._gain_set_db, frame.gain_db) else tuning.gain_db,
        )
        if missing == Tuning():
            self.trouble = None
        elif not last or last[0] != tuning or monotonic() - last[1] > ASK_AGAIN_S:
            missing = missing._replace(frequency_hz=self._step_towards(missing.frequency_hz, frame))
            arguments = (tuning, missing, frame.channels, stopping)
            self._asking = threading.Thread(target=self._ask, args=arguments, name="tuner", daemon=True)
            self._asking.start()

    def finish(self) -> None:
        """Wait for a request that is under way."""
        if self._asking:
            self._asking.join(LEAVE_S)

    def _step_towards(self, wanted_hz: int | None, frame: Frame) -> int | None:
        """Go by way of another frequency, if the radio would not calibrate after so short a step."""
        if wanted_hz is None:
            return None
        reach_hz = self._protocol.unnoticed_hz + frame.precision_hz
        if not any(
            hz and 0 < abs(hz - wanted_hz) <= reach_hz for hz in (frame.frequency_hz, self._unseen_hz)
        ):
            return wanted_hz
        return wanted_hz + (_DETOUR_HZ if wanted_hz < _MID_RANGE_HZ else -_DETOUR_HZ)

    def _ask(self, tuning: Tuning, missing: Tuning, channels: int, stopping: Callable[[], bool]) -> None:
        if not self.trouble:
            if missing.frequency_hz is not None:
                why = "" if missing.frequency_hz == tuning.frequency_hz else " first, so that it calibrates"
                self._say(f"Setting the frequency to {missing.frequency_hz / 1e6:.12g} MHz{why}.")
            if missing.gain_db is not None:
                self._say(f"Setting the gain to {missing.gain_db:g} dB, the nearest that the tuners have.")
        try:
            with connect(self._address, stopping, self._complain) as control:
                self._protocol.tune(control, missing, channels)
            self._gain_set_db, self.trouble = tuning.gain_db, None
            self._unseen_hz = missing.frequency_hz or self._unseen_hz
        except (OSError, OverflowError, ValueError) as error:
            self._complain(cause_of(error))
        self._last_asked = tuning, monotonic()

    def _complain(self, cause: str) -> None:
        trouble = f"Cannot tune the Kraken through its port {self._address[1]}: {cause}."
        if trouble != self.trouble:
            self.trouble = trouble
            self._warn(trouble)
