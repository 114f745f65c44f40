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
from clients.files.storage import ByteRange
from service.ingest.kraken.heimdall_frame import LAYOUT, SYNC_WORD, Header, Timeline
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ


class Frame(NamedTuple):
    header: Header
    payload: ByteRange


def read_frame(span: ByteRange) -> Frame:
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
    if faults.total() == len(frames):
        raise ValueError(f"no frame can give a bearing: {left_out}")
    parts, segments, stored, timeline = [], [], 0, Timeline()
    run_start = end = 0
    for header, payload in sorted(frames, key=lambda frame: (frame.header.end_time_ms, frame.header.counter)):
        if timeline.follow(header) is None:  # The firmware has restarted, but a recording's index carries on.
            run_start = end
        if header.fault():
            continue
        index = run_start + timeline.place(header)
        rate_hz, frequency_hz = header.rate_hz or None, header.frequency_hz or None
        segments.append(Segment(stored, index, header.start_ns, rate_hz, frequency_hz, header.clipped))
        matrix = stored_matrix(payload, 0, (header.channels, header.length), np.dtype("<c8"))
        parts.append(open_matrix(matrix, Hints.model_validate({"sensor_axis": 0})))
        stored, end = stored + header.length, index + header.length
    return replace(
        end_to_end(parts),
        sample_rate_hz=segments[0].sample_rate_hz,
        frequency_hz=segments[0].frequency_hz,
        segments=tuple(segments),
        notes=(f"Frames that cannot give a bearing were left out: {left_out}.",) if faults else (),
    )
