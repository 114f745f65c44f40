"""What is set for the whole service: its inputs, its limits and its address."""

import re
from typing import Literal

from pydantic import Field, field_validator

from service import wire
from service.settings.fields import Section, setting
from service.settings.stream import StreamSettings

DEFAULT_ZMQ = "tcp://127.0.0.1:5555"
DEFAULT_HTTP = "127.0.0.1:8000"


class InputSettings(Section):
    zmq: str = setting(DEFAULT_ZMQ, "ADDRESS", "The input's ZeroMQ address.")
    socket: Literal["pull", "sub"] = setting("pull", "TYPE", "pull slows a fast sender; sub lets it drop.")
    connect: bool = setting(False, "", "Connect to the sender, instead of binding.")
    queue_messages: int | None = setting(
        None, "N", "Messages queued for each sender; 32 on pull and 256 on sub if unset.", ge=1, le=10**6
    )

    @field_validator("zmq")
    @classmethod
    def _check_address(cls, address: str) -> str:
        # libzmq would take port 99999 modulo 65536 and say nothing.
        match = re.fullmatch(r"ipc://.+|tcp://.+:(?:\*|(\d+))", address)
        if not match or int(match[1] or 0) > 65535:
            raise ValueError(f"give tcp://HOST:PORT or ipc://PATH, not {address!a}")
        return address


class Limits(Section):
    max_sensors: int = setting(
        wire.MAX_SENSORS, "N", "Sensors in a stream.", ge=wire.MIN_SENSORS, le=wire.MAX_SENSORS
    )
    max_message_bytes: int = setting(wire.MAX_MESSAGE_BYTES, "BYTES", "A message's samples.", ge=1, le=2**40)
    max_header_bytes: int = setting(wire.MAX_HEADER_BYTES, "BYTES", "A message's header.", ge=64, le=2**20)
    max_streams: int = setting(64, "N", "Streams on an input.", ge=1)


class Settings(Section):
    http: str = setting(DEFAULT_HTTP, "HOST:PORT", "The HTTP address; port 0 takes a free one.")
    inputs: tuple[InputSettings, ...] = Field((InputSettings(),), min_length=1)
    limits: Limits = Limits()
    defaults: StreamSettings = StreamSettings()
    streams: dict[str, StreamSettings] = Field(default_factory=dict)

    @field_validator("http")
    @classmethod
    def _check_address(cls, address: str) -> str:
        match = re.fullmatch(r"(?:http://)?(?:([^/]*):)?(\d+)/?", address)
        if not match or int(match[2]) > 65535:
            raise ValueError(f"give HOST:PORT, with a port up to 65535, not {address!a}")
        return f"{match[1] or '127.0.0.1'}:{match[2]}"

    def for_stream(self, name: str) -> StreamSettings:
        return self.streams.get(name, self.defaults)
