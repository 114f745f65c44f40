"""One input: a Kraken, a sound card, or a ZeroMQ socket with the decoder that its settings choose."""

import logging
from collections.abc import Callable, Sequence

from service.block import Block
from service.errors import SetupError
from service.ingest.audio import AudioInput
from service.ingest.kraken.input import KrakenInput
from service.ingest.receiver import Receiver
from service.settings import InputSettings, Limits, Settings, StreamSettings
from service.wire.decoder import Decoder
from service.wire.gnuradio import GnuRadioDecoder
from service.wire.native import NativeDecoder

log = logging.getLogger(__name__)


class Input:
    """A ZeroMQ input. Use it from one thread at a time, and close it."""

    is_stalled = False
    """Whether to close it now would harm the front end. No ZeroMQ sender minds."""

    def __init__(self, settings: InputSettings, limits: Limits) -> None:
        """Open the socket, or raise `SetupError`."""
        decoder = self._decoder = _decoder(settings, limits)
        self._receiver = Receiver(settings, limits, on_disconnect=decoder.sender_left)
        self._receive, self._decode = self._receiver.receive, decoder.decode
        self.address, self.queue_messages = self._receiver.address, self._receiver.queue_messages
        self.has_message = self._receiver.has_message

    def check(self, stream: StreamSettings) -> None:
        """Raise ValueError if `configure` would. Here, any settings will do."""

    def configure(self, stream: StreamSettings) -> None:
        """Take what the input needs from the settings of the stream that it feeds."""
        if isinstance(self._decoder, GnuRadioDecoder):
            self._decoder.assumed_rate_hz = stream.sample_rate_hz

    def read(self, timeout_s: float) -> Sequence[Block]:
        """Return the next message's blocks, or raise `Rejected`. It may return none before the time is up."""
        frames = self._receive(timeout_s)
        return self._decode(frames) if frames else ()

    def refused_clients(self) -> int:
        """Return how many connections CURVE's allow-list has turned away."""
        return self._receiver.gate.refused if self._receiver.gate else 0

    def close(self) -> None:
        self._receiver.close()


AnyInput = Input | KrakenInput | AudioInput


def open_input(source: InputSettings, settings: Settings, say: Callable[[str], None] = log.info) -> AnyInput:
    """Return the input, or raise `SetupError`. `say` is told how a radio is being tuned."""
    if source.kraken:
        return KrakenInput(source, settings.for_input(source), settings.limits, say)
    if source.audio:
        return AudioInput(source, settings.for_input(source))
    opened = Input(source, settings.limits)
    opened.configure(settings.for_input(source))
    return opened


def _decoder(settings: InputSettings, limits: Limits) -> Decoder:
    if settings.format == "native":
        return NativeDecoder(
            max_sensors=limits.max_sensors,
            max_header_bytes=limits.max_header_bytes,
            max_message_bytes=limits.max_message_bytes,
        )
    if settings.sensors is None:
        raise SetupError("GNU Radio's messages do not say how many channels they hold: set --sensors")
    if settings.sensors > limits.max_sensors:
        raise SetupError(f"sensors = {settings.sensors} is over the limit max_sensors = {limits.max_sensors}")
    return GnuRadioDecoder(
        str(settings.stream_name),
        settings.sensors,
        interleaved=settings.gr_form == "interleaved",
        key=settings.gr_key,
        max_message_bytes=limits.max_message_bytes,
    )
