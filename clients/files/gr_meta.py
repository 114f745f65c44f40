"""What GNU Radio's File Meta Sink writes: runs of samples, each behind a header."""

import struct
from dataclasses import replace
from typing import Any, NamedTuple

from clients.files.datatype import Datatype
from clients.files.hints import Hints
from clients.files.joining import end_to_end
from clients.files.recording import Recording, Segment
from clients.files.storage import ByteRange
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ, MIN_RATE_HZ

HEADER_BYTES = 149  # Of the fixed part. Tags such as rx_freq follow it.

_MAX_HEADER_BYTES = 2**20
_MAX_HEADERS = 200_000  # By default one comes every million snapshots.
_TYPES = {0: "i8", 1: "i16_le", 2: "i32_le", 3: "i32_le", 5: "f32_le", 6: "f64_le"}
_UNIX_SECONDS = range(10**9, 9 * 10**9)  # A radio's clock counts from power-up, unless it was set.


class _Header(NamedTuple):
    length: int
    data_bytes: int
    item: tuple[int, int, bool]  # Its size, its type and whether it is complex.
    rate_hz: float | None
    frequency_hz: float | None
    time_ns: int


def is_header(head: bytes) -> bool:
    return head[1:3] == b"\x07\x02" and b"\x02\0\x04strt" in head


def open_gr_meta(span: ByteRange, hints: Hints) -> Recording:
    runs = _runs(span)
    size, code, is_complex = item = runs[0][0].item
    if code not in _TYPES or any(header.item != item for header, _ in runs):
        raise ValueError(f"its GNU Radio sample type, {code}, is unknown or changes")
    datatype = Datatype.named("rc"[is_complex] + _TYPES[code])
    if size <= 0 or size % datatype.size or any(data.size % size for _, data in runs):
        raise ValueError(f"it is truncated, or its GNU Radio header is wrong about its items of {size} bytes")
    items = end_to_end([datatype.interleaved(data, size // datatype.size) for _, data in runs])
    # Channels that were interleaved, and not made a vector, are items in turn.
    turns = hints.sensors if hints.sensors and items.sensors == 1 else 1
    segments = _segments([(header, data.size // size) for header, data in runs], turns)
    return replace(
        items,
        snapshots=items.snapshots // turns,
        sensors=items.sensors * turns,
        read=lambda start, count: items.read(start * turns, count * turns).reshape(count, -1),
        sample_rate_hz=segments[0].sample_rate_hz,
        frequency_hz=segments[0].frequency_hz,
        segments=tuple(segments),
    )


def _runs(span: ByteRange) -> list[tuple[_Header, ByteRange]]:
    runs: list[tuple[_Header, ByteRange]] = []
    offset = 0
    while offset < span.size:
        if len(runs) == _MAX_HEADERS:
            raise ValueError(f"it has more than the limit of {_MAX_HEADERS} GNU Radio headers")
        header = _header(span, offset)
        rest = span.part(offset + header.length, span.size - offset - header.length)
        size = header.data_bytes
        if not size and not is_header(rest.head(HEADER_BYTES)):  # A sink that is killed never fills it in.
            size = rest.size - rest.size % max(header.item[0], 1)
            return [*runs, (header, rest.part(0, size))]
        runs.append((header, rest.part(0, size)))
        offset += header.length + size
    return runs


def _header(span: ByteRange, offset: int) -> _Header:
    """A header is a serialised dictionary, whose keys come in any order but always have the same types."""
    fixed = span.read(offset, HEADER_BYTES)

    def field(key: bytes, layout: str, data: bytearray = fixed) -> Any:
        return struct.unpack_from(layout, data, data.index(b"\x02\0%c%b" % (len(key), key)) + 3 + len(key))

    try:
        (length,), (data_bytes,) = field(b"strt", ">xQ"), field(b"bytes", ">xQ")
        item = field(b"size", ">xi")[0], field(b"type", ">xi")[0], field(b"cplx", "B") == (0,)
        (rate,), (seconds, fraction) = field(b"rx_rate", ">xd"), field(b"rx_time", ">6xQxd")
        time_ns = seconds * 10**9 + round(fraction * 1e9)
        if not HEADER_BYTES <= length <= _MAX_HEADER_BYTES:
            raise ValueError
    except (ValueError, OverflowError, struct.error):
        raise ValueError(f"it is damaged: there is no GNU Radio header at byte {offset}") from None
    extra = span.read(offset + HEADER_BYTES, length - HEADER_BYTES) + bytes(8)
    frequency = field(b"rx_freq", ">xd", extra)[0] if b"\x02\0\x07rx_freq\x04" in extra else 0
    rate = rate if rate != 1 and MIN_RATE_HZ <= rate <= MAX_RATE_HZ else None  # 1 is the sink's default.
    frequency = frequency if 0 < frequency <= MAX_FREQUENCY_HZ else None
    return _Header(length, data_bytes, item, rate, frequency, time_ns)


def _segments(runs: list[tuple[_Header, int]], turns: int) -> list[Segment]:
    """Begin a segment at each retune, and wherever the radio's clock shows that samples were lost."""
    segments: list[Segment] = []
    items, lost, now_ns = 0, 0, runs[0][0].time_ns
    for at, (header, count) in enumerate(runs):
        begins = at == 0
        if at:
            before, passed = runs[at - 1]
            begins = (header.rate_hz, header.frequency_hz) != (before.rate_hz, before.frequency_hz)
            if rate := before.rate_hz:
                now_ns += round(passed / turns / rate * 1e9)
                # The sink repeats the last time, or counts it on. Any other time came from the radio.
                step = (header.time_ns - before.time_ns) * rate / 1e9
                if step and abs(step - passed) > max(0.5, 2e-9 * rate):
                    lost += max(round((header.time_ns - now_ns) * rate / 1e9), 0)
                    begins, now_ns = True, header.time_ns
        if begins and (count or not segments):
            start, time_ns = items // turns, now_ns if now_ns // 10**9 in _UNIX_SECONDS else None
            segments.append(Segment(start, start + lost, time_ns, header.rate_hz, header.frequency_hz))
        items += count
    return segments
