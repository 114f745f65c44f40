"""One input: a socket, and the decoder that its settings choose."""

from collections.abc import Sequence

from service.block import Block
from service.errors import SetupError
from service.ingest.receiver import Receiver
from service.settings import InputSettings, Limits
from service.wire.decoder import Decoder
from service.wire.gnuradio import GnuRadioDecoder
from service.wire.native import NativeDecoder


class Input:
    """Use it from one thread at a time, and close it."""

    def __init__(self, settings: InputSettings, limits: Limits) -> None:
        """Open the socket, or raise `SetupError`."""
        decoder = _decoder(settings, limits)
        self._receiver = Receiver(settings, limits, on_disconnect=decoder.sender_left)
        self._receive, self._decode = self._receiver.receive, decoder.decode
        self.address = self._receiver.address

    def read(self, timeout_s: float) -> Sequence[Block]:
        """Return the next message's blocks, or raise `Rejected`. It may return none before the time is up."""
        frames = self._receive(timeout_s)
        return self._decode(frames) if frames else ()

    def refused_clients(self) -> int:
        """Return how many connections CURVE's allow-list has turned away."""
        return self._receiver.gate.refused if self._receiver.gate else 0

    def close(self) -> None:
        self._receiver.close()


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
        settings.stream or "gnuradio",
        settings.sensors,
        interleaved=settings.gr_form == "interleaved",
        key=settings.gr_key,
        max_message_bytes=limits.max_message_bytes,
    )
