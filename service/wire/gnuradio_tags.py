"""The header that GNU Radio's ZeroMQ sinks put before the samples when Pass Tags is on.

It has no length field, so the only way to the samples is through every tag's serialised values (PMTs).
"""

import struct
from typing import Any, NamedTuple

SIGNATURE = b"\xf0\x5f\x01"  # The magic number, and version 1.
MAX_VALUES = 50_000  # In one header. It bounds the time that a message can take.
_MAX_DEPTH = 32  # Values are read by recursion.

_START = struct.Struct("<3xQQ")
_OFFSET = struct.Struct("<Q")
_BYTE, _LENGTH, _COUNT, _UNIFORM = map(struct.Struct, (">B", ">H", ">I", ">BIB"))
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_CONSTANTS, _SYMBOL, _COMPLEX, _UNIFORM_VECTOR = (0x00, 0x01, 0x06), 0x02, 0x05, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    item: int
    key: Any
    value: Any  # Bytes for a symbol, a number, a tuple of values, or None for the types that we never use.


class Header(NamedTuple):
    first_item: int
    tags: list[Tag]
    size: int


def parse_header(frame: memoryview) -> Header:
    """Return the header at the start of a frame, or raise ValueError."""
    reader = _Reader(frame)
    first_item, count = reader.unpack(_START)
    tags = []
    for _ in range(count):
        (item,) = reader.unpack(_OFFSET)
        tags.append(Tag(item, reader.value(), reader.value()))
        reader.value()  # The tag's source.
    return Header(first_item, tags, reader.position)


class _Reader:
    def __init__(self, frame: memoryview) -> None:
        self.position = 0
        self._frame = frame
        self._values = 0

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self._take(layout.size))

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > _MAX_DEPTH:
            raise ValueError(f"the limit is {MAX_VALUES} values, nested {_MAX_DEPTH} deep")
        (kind,) = self.unpack(_BYTE)
        if kind in _PAIRS:
            # Lists and dictionaries are chains of pairs: their length is not depth.
            while kind in _PAIRS:
                self.value(depth + 1)
                (kind,) = self.unpack(_BYTE)
            self._body(kind, depth)
            return None
        return self._body(kind, depth)

    def _body(self, kind: int, depth: int) -> Any:
        if kind == _SYMBOL:
            return bytes(self._take(*self.unpack(_LENGTH)))
        if layout := _NUMBERS.get(kind):
            return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]
        if kind in _SEQUENCES:
            return tuple(self.value(depth + 1) for _ in range(*self.unpack(_COUNT)))
        if kind == _COMPLEX:
            self._take(16)
        elif kind == _UNIFORM_VECTOR:
            subtype, count, padding = self.unpack(_UNIFORM)
            if subtype >= len(_ELEMENT_BYTES):
                raise ValueError(f"the PMT vector type {subtype:#04x} is unknown")
            self._take(padding + count * _ELEMENT_BYTES[subtype])
        elif kind not in _CONSTANTS:
            raise ValueError(f"the PMT type {kind:#04x} is unknown")
        return None

    def _take(self, size: int) -> memoryview:
        start, self.position = self.position, self.position + size
        if self.position > len(self._frame):
            raise ValueError("it is cut short")
        return self._frame[start : self.position]
