"""Recordings made from others: side by side as channels, one after another, or with I and Q paired."""

import bisect
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from clients.files.recording import Recording


def natural_order(name: str) -> list[str]:
    """A sort key that puts ch2 before ch10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """Join recordings of the same moment as the channels of one."""
    first, shortest = parts[0], min(parts, key=lambda part: part.snapshots)
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if _timeline(part) != _timeline(first):
            raise ValueError(
                f"{first.name} and {part.name} differ in rate, frequency or gaps, "
                "so they are not channels of one array"
            )
    notes = [note for part in parts for note in part.notes]
    if (longest := max(part.snapshots for part in parts)) > shortest.snapshots:
        notes.append(
            f"{shortest.name} may be truncated: it has {shortest.snapshots} samples where another channel "
            f"has {longest}. Every channel is read that far."
        )

    def read(start: int, count: int) -> np.ndarray:
        pieces = [part.read(start, count) for part in parts]
        if len({np.iscomplexobj(piece) for piece in pieces}) > 1:
            raise ValueError("some of the channels are real and some are complex")
        return np.concatenate(pieces, axis=1)

    sensors = sum(part.sensors for part in parts)
    return replace(
        first, snapshots=shortest.snapshots, sensors=sensors, read=read, notes=tuple(dict.fromkeys(notes))
    )


def _timeline(recording: Recording) -> object:
    origin = recording.segments[0].stream_index
    states = itertools.groupby(
        recording.segments, lambda each: (each.stream_index - each.start - origin, each.frequency_hz)
    )
    return recording.sample_rate_hz, [(next(run).start, state) for state, run in states]


def end_to_end(parts: Sequence[Recording]) -> Recording:
    """Join recordings in time. The caller marks any gaps between them."""
    if len(counts := {part.sensors for part in parts}) > 1:
        raise ValueError(f"parts with {min(counts)} and {max(counts)} channels cannot be joined in time")
    starts = [0, *itertools.accumulate(part.snapshots for part in parts)]

    def read(start: int, count: int) -> np.ndarray:
        pieces, stop = [], start + count
        while start < stop:
            which = bisect.bisect_right(starts, start) - 1
            end = min(stop, starts[which + 1])
            pieces.append(parts[which].read(start - starts[which], end - start))
            start = end
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Recording(starts[-1], parts[0].sensors, read, time_is_last=parts[0].time_is_last, notes=notes)


def mapped(recording: Recording, change: Callable[[np.ndarray], np.ndarray]) -> Recording:
    return replace(recording, read=lambda start, count: change(recording.read(start, count)))
