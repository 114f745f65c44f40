"""SigMF recordings as the channels of one array, with what `spatial` says of where its sensors are."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from clients.files.joining import side_by_side
from clients.files.recording import Recording
from clients.files.sigmf_meta import Capture, Element, Meta

_DECIMALS = 9  # Of a metre: it clears what rounding leaves of a quarter or half turn.


class Member(NamedTuple):
    recording: Recording
    meta: Meta


def as_array(members: list[Member], shared: list[Element] | None = None) -> Recording:
    if len({each.meta.top.channel_index for each in members} - {None}) == len(members):
        members = sorted(members, key=lambda each: each.meta.top.channel_index or 0)
    recording = side_by_side([each.recording for each in members])
    points: list[list[float] | None] = []
    stated = False
    for part, meta in members:
        lists = (*(each.geometry for each in meta.captures), meta.top.geometry, shared)
        elements = next((each for each in lists if each and any(one.point for one in each)), [])
        stated = stated or bool(elements)
        if len(elements) != part.sensors:  # The list covers the whole array.
            first = len(points) if meta.top.channel_index is None else meta.top.channel_index
            elements = elements[first : first + part.sensors]
        points += [each.point for each in elements]
    known = [point for point in points if point]
    settings, notes = {}, list(recording.notes)
    captures = [each for _, meta in members for each in meta.captures]
    rotations = {each.rotation % 360 for each in captures if each.rotation is not None}
    if len(rotations) > 1:
        raise ValueError("its spatial:aperture_rotation changes, so the array has no one geometry")
    rotation = max(rotations, default=0.0)
    if len(known) == recording.sensors > 1:
        placed = _as_mounted(np.array([(*point, 0)[:3] for point in known], float), rotation, captures)
        settings = _geometry(placed if np.ptp(placed[:, 2]) else placed[:, :2])
        if "spacing_m" in settings and np.ptp(placed[:, 2]):
            notes.append("Its sensors lie on one sloping line, so the source is taken to be level.")
    elif stated:
        notes.append("Its spatial geometry does not place every sensor, and is not used.")
    posed = [part for part, _ in members if part.marks or part.settings] or [recording]
    if any((each.marks, each.settings) != (posed[0].marks, posed[0].settings) for each in posed):
        posed = [replace(recording, marks=(), settings=_agreed([each.settings for each in posed]))]
        notes.append("Its recordings differ in heading or position. Only what they agree on is used.")
    originals = tuple(each for part, _ in members for each in part.originals)
    return replace(
        recording,
        settings=settings | posed[0].settings,
        marks=posed[0].marks,
        notes=tuple(notes),
        rotation_deg=rotation,
        originals=originals,
    )


def _agreed(stated: list[dict[str, Any]]) -> dict[str, Any]:
    agreed: dict[str, Any] = {}
    for names in (("heading_deg",), ("latitude_deg", "longitude_deg")):
        values = {tuple(each[name] for name in names) for each in stated if names[0] in each}
        if len(values) == 1:
            agreed |= dict(zip(names, values.pop(), strict=True))
    return agreed


def _as_mounted(points: np.ndarray, rotation_deg: float, captures: list[Capture]) -> np.ndarray:
    """Turn the sensors about boresight, right-handed, and then tilt boresight up by its elevation."""
    elevations = {each.bearing.elevation for each in captures if each.bearing} - {None}
    tilt_deg = elevations.pop() if len(elevations) == 1 else None
    if not (rotation_deg or tilt_deg):
        return points
    roll, tilt = math.radians(rotation_deg), math.radians(tilt_deg or 0)
    x, y, z = points.T
    y, z = y * math.cos(roll) - z * math.sin(roll), y * math.sin(roll) + z * math.cos(roll)
    x, z = x * math.cos(tilt) - z * math.sin(tilt), x * math.sin(tilt) + z * math.cos(tilt)
    mounted: np.ndarray = np.column_stack([x, y, z]).round(_DECIMALS) + 0.0
    if not np.ptp(mounted[:, :2], axis=0).any():
        raise ValueError(
            "its spatial:aperture_rotation or elevation stands the array upright: it has no azimuth"
        )
    return mounted


def _geometry(points: np.ndarray) -> dict[str, Any]:
    """An even line across boresight is a ULA, even on a slope: a level wave's phases are the same."""
    step = (points[-1] - points[0]) / (len(points) - 1)
    step[0], spacing = 0, float(step[1])
    if spacing > 0 and np.allclose(np.diff(points, axis=0), step, rtol=0, atol=1e-4 * spacing):
        return {"spacing_m": spacing}
    return {"positions_m": tuple(map(tuple, points.tolist()))}
