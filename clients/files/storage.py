"""Bytes on disk, read in pieces. Plain reads keep memory flat, where a mapping would grow with the file."""

import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

_PIECE = 2**20
_INPUT_PIECE = 2**16  # A resting cursor holds up to this much unused input.
_MAX_CURSORS = 300


class Storage(Protocol):
    def read(self, offset: int, length: int) -> bytearray:
        """Return exactly these bytes, or raise ValueError."""


def truncated(size: int, expected: int) -> ValueError:
    return ValueError(f"it is truncated: it has {size} of {expected} bytes")


@contextmanager
def damage(what: str) -> Iterator[None]:
    """Libraries spread a bad file's failures over most of Python's exception types."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"its {what} is truncated or damaged: {ascii(str(error))[1:-1]:.200}") from None


@dataclass(frozen=True)
class ByteRange:
    """A file, or a part of one."""

    path: Path
    start: int
    size: int

    @classmethod
    def of(cls, path: Path) -> "ByteRange":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("it is a folder, pipe or device, not a file (standard input is named -)")
        return cls(path, 0, status.st_size)

    def part(self, offset: int, size: int) -> "ByteRange":
        if min(offset, size) < 0:
            raise ValueError("it is damaged: it gives a negative size or position")
        if offset + size > self.size:
            raise truncated(self.start + self.size, self.start + offset + size)
        return replace(self, start=self.start + offset, size=size)

    def head(self, length: int) -> bytes:
        return bytes(self.read(0, min(length, self.size)))

    def read(self, offset: int, length: int) -> bytearray:
        start = self.part(offset, length).start
        data = bytearray(length)
        with self.path.open("rb") as file:
            file.seek(start)
            if file.readinto(data) < length:
                raise ValueError("it was truncated while it was being read")
        return data


@dataclass
class _Cursor:
    inflater: Any
    position: int = 0
    consumed: int = 0
    crc: int = 0


class Inflated:
    """A compressed span. Each read resumes from where an earlier one stopped, so that a matrix stored
    channel by channel is inflated twice in all, and not once for every block."""

    def __init__(self, span: ByteRange, zip_crc: int | None = None) -> None:
        self._span, self._zip_crc = span, zip_crc
        self._origin = _Cursor(zlib.decompressobj(zlib.MAX_WBITS if zip_crc is None else -zlib.MAX_WBITS))
        self._cursors: dict[int, _Cursor] = {}

    def read(self, offset: int, length: int) -> bytearray:
        cursor = self._cursors.pop(offset, None)
        if cursor is None:
            before = (each for each in self._cursors.values() if each.position < offset)
            cursor = max(before, key=lambda each: each.position, default=self._origin)
            cursor = replace(cursor, inflater=cursor.inflater.copy())
        while cursor.position < offset:
            self._take(cursor, min(offset - cursor.position, _PIECE))
        data = self._take(cursor, length)
        # The checksum is at the very end, behind up to 8 bytes of padding that nobody asks for.
        self._inflate(replace(cursor, inflater=cursor.inflater.copy()), 9)
        self._cursors[cursor.position] = cursor
        if len(self._cursors) > _MAX_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        return data

    def _take(self, cursor: _Cursor, length: int) -> bytearray:
        if len(data := self._inflate(cursor, length)) < length:
            raise ValueError("its compressed data is truncated")
        return data

    def _inflate(self, cursor: _Cursor, most: int) -> bytearray:
        data = bytearray()
        while len(data) < most and not cursor.inflater.eof:
            wanted = min(most - len(data) + 512, _INPUT_PIECE, self._span.size - cursor.consumed)
            try:
                piece = cursor.inflater.decompress(self._span.read(cursor.consumed, wanted), most - len(data))
            except zlib.error:
                raise ValueError("its compressed data is damaged") from None
            cursor.consumed += wanted - len(cursor.inflater.unconsumed_tail)
            data += piece
            if not (piece or wanted):
                break
        cursor.position += len(data)
        if self._zip_crc is not None:
            cursor.crc = zlib.crc32(data, cursor.crc)
            if cursor.inflater.eof and cursor.crc != self._zip_crc:
                raise ValueError("its compressed data is damaged")
        return data
