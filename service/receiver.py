"""One ZeroMQ input socket."""

import math

import zmq

from service.errors import Rejected, SetupError
from service.settings import InputSettings, Limits

# PULL pushes back on its sender, so a short queue costs nothing; SUB drops what does not fit.
_QUEUE_MESSAGES = {"pull": 32, "sub": 256}
_MAX_FRAMES = 4  # More than any format has. The rest are discarded, and the decoder refuses the message.
_DONTWAIT = int(zmq.DONTWAIT)


class Receiver:
    def __init__(self, settings: InputSettings, limits: Limits) -> None:
        self._max_bytes = limits.max_message_bytes
        self._context = zmq.Context()
        socket = self._socket = self._context.socket(zmq.PULL if settings.socket == "pull" else zmq.SUB)
        socket.linger = 0
        socket.rcvhwm = settings.queue_messages or _QUEUE_MESSAGES[settings.socket]
        # libzmq drops an offender without a word, so leave room to refuse a near miss by name.
        socket.maxmsgsize = max(2 * limits.max_message_bytes, 2 * limits.max_header_bytes, 1 << 20)
        # Not ZeroMQ's heartbeats: with a full queue, they abort the process.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
        socket.ipv6 = "[" in settings.zmq
        if settings.socket == "sub":
            socket.subscribe(b"")
        try:
            if settings.connect:
                socket.connect(settings.zmq)
            else:  # libzmq binds to addresses, not to host names.
                socket.bind(settings.zmq.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            verb = "connect to" if settings.connect else "listen on"
            raise SetupError(
                f"cannot {verb} {settings.zmq} (--zmq): {zmq.strerror(error.errno or 0)}"
            ) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._recv = socket.recv

    def receive(self, timeout_s: float) -> list[memoryview] | None:
        """Return the next message's frames. With none waiting, return None once one is or the time is up."""
        try:
            frame = self._recv(_DONTWAIT, copy=False)
        except zmq.Again:
            self._socket.poll(math.ceil(timeout_s * 1000))
            return None
        frames = [frame.buffer]
        while frame.more:
            frame = self._recv(copy=False)
            if len(frames) < _MAX_FRAMES:
                frames.append(frame.buffer)
        if (size := len(frames[-1])) > self._max_bytes:
            raise Rejected(
                f"the message has {size} bytes, over the limit max_message_bytes = {self._max_bytes}",
                str(frames[0][:70], "latin-1"),
            )
        return frames

    def close(self) -> None:
        self._context.destroy()
