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
    """`shared` is a collection's list of elements, for the members that have none of their own."""
    members = _in_channel_order(members)
    parts = [each.recording for each in members]
    recording = side_by_side(parts)
    captures = [each for _, meta in members for each in meta.captures]
    rotation_deg = _rotation_deg(captures)
    geometry, geometry_notes = _stated_geometry(members, shared, rotation_deg, captures)
    posed, pose_notes = _posed(recording, parts)
    return replace(
        recording,
        settings=geometry | posed.settings,
        marks=posed.marks,
        notes=(*recording.notes, *geometry_notes, *pose_notes),
        rotation_deg=rotation_deg,
        originals=tuple(each for part in parts for each in part.originals),
    )


def _in_channel_order(members: list[Member]) -> list[Member]:
    """They stay as they were given, unless each has a channel index of its own."""
    if len({each.meta.top.channel_index for each in members} - {None}) < len(members):
        return members
    return sorted(members, key=lambda each: each.meta.top.channel_index or 0)


def _rotation_deg(captures: list[Capture]) -> float:
    rotations = {each.rotation % 360 for each in captures if each.rotation is not None}
    if len(rotations) > 1:
        raise ValueError("its spatial:aperture_rotation changes, so the array has no one geometry")
    return max(rotations, default=0.0)


def _stated_geometry(
    members: list[Member], shared: list[Element] | None, rotation_deg: float, captures: list[Capture]
) -> tuple[dict[str, Any], list[str]]:
    """Return the settings that place the sensors, if every one is placed, and notes for the user."""
    lists = [_elements(meta, shared) for _, meta in members]
    if not any(lists):
        return {}, []
    points = _points(members, lists)
    if not len(points) == sum(part.sensors for part, _ in members) > 1:
        return {}, ["Its spatial geometry does not place every sensor, and is not used."]
    placed = _as_mounted(points, rotation_deg, captures)
    is_level = not np.ptp(placed[:, 2])
    settings = _geometry(placed[:, :2] if is_level else placed)
    if "spacing_m" in settings and not is_level:
        return settings, ["Its sensors lie on one sloping line, so the source is taken to be level."]
    return settings, []


def _elements(meta: Meta, shared: list[Element] | None) -> list[Element]:
    """The first list that places a sensor: a capture's, the recording's or the collection's."""
    lists = (*(each.geometry for each in meta.captures), meta.top.geometry, shared)
    return next((each for each in lists if each and any(one.point for one in each)), [])


def _points(members: list[Member], lists: list[list[Element]]) -> np.ndarray:
    """Return x, y and z of each sensor that is placed."""
    chosen: list[Element] = []
    for (part, meta), elements in zip(members, lists, strict=True):
        if len(elements) != part.sensors:  # The list covers the whole array.
            first = len(chosen) if meta.top.channel_index is None else meta.top.channel_index
            elements = elements[first : first + part.sensors]
        chosen += elements
    return np.array([(*each.point, 0)[:3] for each in chosen if each.point], float)


def _posed(whole: Recording, parts: list[Recording]) -> tuple[Recording, list[str]]:
    """Return a recording whose settings and marks are the array's pose, and notes for the user."""
    first, *others = posed = [part for part in parts if part.marks or part.settings] or [whole]
    if all((each.marks, each.settings) == (first.marks, first.settings) for each in others):
        return first, []
    agreed = replace(whole, marks=(), settings=_agreed([each.settings for each in posed]))
    return agreed, ["Its recordings differ in heading or position. Only what they agree on is used."]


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
