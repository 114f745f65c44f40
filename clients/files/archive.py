"""The members of a tar or zip file, read in place. A compressed one is inflated as it is read."""

import bz2
import functools
import gzip
import itertools
import lzma
import tarfile
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from clients.files.storage import ByteRange, damage

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_MAX_MEMBERS = 10_000  # Two for each channel at the limit, and room to spare.
_PIECE = 2**20


class _Inflater:
    """Going back means starting again, so each member has its own, opened when first it is read."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        self._opener = opener

    @functools.cached_property
    def file(self) -> Any:
        file = self._opener()
        weakref.finalize(self, file.close)
        return file


@dataclass(frozen=True)
class _Packed(ByteRange):
    inflater: _Inflater

    def read(self, offset: int, length: int) -> bytearray:
        start = self.part(offset, length).start
        with damage("compressed data"):
            self.inflater.file.seek(start)
            data = bytearray(self.inflater.file.read(length))
        if len(data) < length:
            raise ValueError("its compressed data is truncated")
        return data


def members(span: ByteRange) -> dict[str, ByteRange]:
    head = span.head(8)
    opener = next((each for magic, each in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    return _zip(span) if head.startswith(b"PK\3\4") else _tar(span, opener)


def _zip(span: ByteRange) -> dict[str, ByteRange]:
    with damage("archive"):
        archive = zipfile.ZipFile(span.path)  # Its members keep it open.
    _check_count(len(archive.infolist()))
    return {
        each.filename: _Packed(span.path, 0, each.file_size, _Inflater(functools.partial(archive.open, each)))
        for each in archive.infolist()
        if not each.is_dir()
    }


def _tar(span: ByteRange, opener: Callable[..., Any] | None) -> dict[str, ByteRange]:
    reopen: Callable[[], Any] = functools.partial(opener or open, span.path, "rb")
    with damage("archive"), reopen() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        listed = list(itertools.islice(archive, _MAX_MEMBERS + 1))
        end = archive.offset
        while opener and len(listed) <= _MAX_MEMBERS and file.read(_PIECE):  # The checksum comes last.
            pass
        size = file.tell() if opener else span.size
    _check_count(len(listed))

    def whole() -> ByteRange:
        return _Packed(span.path, 0, size, _Inflater(reopen)) if opener else span

    whole().part(end, tarfile.BLOCKSIZE)  # Without its end mark, a member may have been cut off whole.
    files = (each for each in listed if each.isfile() and not each.issparse())
    return {each.name: whole().part(each.offset_data, each.size) for each in files}


def _check_count(count: int) -> None:
    if count > _MAX_MEMBERS:
        raise ValueError(f"it holds more than the limit of {_MAX_MEMBERS} files")
