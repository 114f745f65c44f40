"""KrakenSDR's .iqf files: one Heimdall frame each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clients.files.hints import Hints
from clients.files.joining import end_to_end
from clients.files.matrix import open_matrix, stored_matrix
from clients.files.recording import Recording, Segment
from clients.files.storage import Span
from service.ingest.kraken.heimdall import LAYOUT, SYNC_WORD, Header
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ


class Frame(NamedTuple):
    header: Header
    payload: Span


def read_frame(span: Span) -> Frame:
    header = Header(*LAYOUT.unpack(span.read(0, LAYOUT.size)))
    if header.sync_word != SYNC_WORD:
        raise ValueError("it is not a Kraken frame: its header lacks the sync word")
    if not header.fault() and (
        header.bit_depth != 32
        or not header.channels
        or header.rate_hz > MAX_RATE_HZ
        or header.frequency_hz > MAX_FREQUENCY_HZ
    ):
        raise ValueError(
            f"it is damaged, or not complex64: it has {header.channels} channels of {header.bit_depth} bits, "
            f"at {header.rate_hz} samples a second and {header.frequency_hz} Hz"
        )
    return Frame(header, span.part(LAYOUT.size, header.payload_bytes))  # The recorder pads the file.


def join_frames(frames: Sequence[Frame]) -> Recording:
    """Put the usable frames in the order in which they were taken, with gaps for the others."""
    faults = Counter(fault for frame in frames if (fault := frame.header.fault()))
    left_out = ", ".join(f"{count} {fault}" for fault, count in faults.items())
    usable = sorted(
        (frame for frame in frames if not frame.header.fault()),
        key=lambda frame: (frame.header.end_time_ms, frame.header.counter),
    )
    if not usable:
        raise ValueError(f"no frame can give a bearing: {left_out}")
    parts, segments, stored, index = [], [], 0, 0
    counter = usable[0].header.counter - 1
    for header, payload in usable:
        index += max(header.counter - counter - 1, 0) * header.length
        rate = header.rate_hz
        time_ns = header.end_time_ms * 10**6 - header.length * 10**9 // rate if rate else 0
        segments.append(
            Segment(
                stored,
                index,
                time_ns if 0 < time_ns < 2**63 else None,
                rate or None,
                header.frequency_hz or None,
                tuple(m for m in range(min(header.channels, 32)) if header.overdrive_bits >> m & 1),
            )
        )
        matrix = stored_matrix(payload, 0, (header.channels, header.length), np.dtype("<c8"))
        parts.append(open_matrix(matrix, Hints.model_validate({"sensor_axis": 0})))
        stored, index, counter = stored + header.length, index + header.length, header.counter
    return replace(
        end_to_end(parts),
        sample_rate_hz=segments[0].sample_rate_hz,
        frequency_hz=segments[0].frequency_hz,
        segments=tuple(segments),
        notes=(f"Frames that cannot give a bearing were left out: {left_out}.",) if faults else (),
    )
