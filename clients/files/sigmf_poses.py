"""A SigMF recording's headings and positions: settings where they stand still, and marks where they move."""

import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from clients.files.poses import PARTS, Mark
from clients.files.recording import Recording
from clients.files.sigmf_meta import Capture, Meta, position_of
from service.block import Position

_SAMPLING = operator.attrgetter("frequency", "sample_rate", "phase_offset", "calibration", "pose_lost")


def with_poses(recording: Recording, meta: Meta, placed: Sequence[tuple[int, Capture]]) -> Recording:
    """`placed` has each capture that is read, with the stored snapshots before it."""
    headings = {start: each.heading_deg for start, each in placed if each.heading_deg is not None}
    located = [(start, each) for start, each in placed if each.geolocation is not None]
    places = [(start, position_of(each.geolocation)) for start, each in located]
    if not places and meta.top.geolocation is not None:
        places = [(0, position_of(meta.top.geolocation))]
    positions = {start: position for start, position in places if position}
    notes = list(recording.notes)
    if len(positions) < len(places):
        notes.append("A core:geolocation that is not a longitude and a latitude is not used.")

    settings: dict[str, Any] = {}
    is_ours = placed[0][1].events is not None
    if _stands(headings, is_ours):
        settings["heading_deg"], headings = next(iter(headings.values())), {}
    if _stands(positions, is_ours):
        (settings["latitude_deg"], settings["longitude_deg"]), positions = next(iter(positions.values())), {}
    marks = tuple(_marks(placed, headings, positions))
    return replace(recording, settings=settings, marks=marks, notes=tuple(notes))


def _marks(
    placed: Sequence[tuple[int, Capture]], headings: dict[int, float], positions: dict[int, Position]
) -> Iterator[Mark]:
    held = Mark()
    for start, capture in placed:
        mark = Mark(start, headings[start] % 360 if start in headings else None, positions.get(start))
        # Ours repeat a pose that is only held, since captures inherit nothing.
        if capture.events is not None:
            if mark.heading_deg == held.heading_deg and "heading" not in capture.events:
                mark = mark._replace(heading_deg=None)
            if mark.position == held.position and "position" not in capture.events:
                mark = mark._replace(position=None)
        if mark.stated:
            yield mark
            held = mark.over(held)


def runs(captures: Sequence[Capture]) -> list[range]:
    """Join to each capture the following ones that only bring a new pose, of which there may be a million."""
    firsts = [at for at, each in enumerate(captures) if not (at and _continues(captures[at - 1], each))]
    return [range(*ends) for ends in itertools.pairwise([*firsts, len(captures)])]


def _continues(before: Capture, capture: Capture) -> bool:
    if not capture.events or not set(capture.events) <= set(PARTS) or capture.header_bytes:
        return False
    return _SAMPLING(before) == _SAMPLING(capture)


def _stands(values: dict[int, Any], is_ours: bool) -> bool:
    """In our own recordings, what is first stated late was unknown until then."""
    return len(set(values.values())) == 1 and (0 in values or not is_ours)
