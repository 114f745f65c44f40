"""The unit of input that sockets, files and bridges all yield."""

import re

import msgspec
import numpy as np

_STREAM_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


class Block(msgspec.Struct, frozen=True, gc=False):
    """Consecutive snapshots of one stream."""

    stream: str
    samples: np.ndarray  # Complex, or real for sound and IF; (snapshots, sensors), any strides.
    index: int  # The stream's snapshots before this block.
    time_ns: int | None = None  # Unix time of the first snapshot.
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    clipped: tuple[int, ...] = ()  # The channels that the front end says were overdriven.


def check_stream_name(name: str) -> str:
    """Return the name, or raise ValueError if a stream cannot have it."""
    if not _STREAM_NAME.fullmatch(name):
        raise ValueError(
            f"the stream name {name[:70]!a} is not 1 to 64 letters, digits, '_', '.' or '-', "
            "starting with a letter or digit"
        )
    return name
