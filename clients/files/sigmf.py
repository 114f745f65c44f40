"""SigMF recordings, collections and archives."""

import cmath
import functools
import hashlib
import math
import posixpath
import tarfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clients.files.datatype import Datatype
from clients.files.hints import Hints
from clients.files.joining import end_to_end, mapped, side_by_side
from clients.files.matrix import chosen_names, listing
from clients.files.recording import Recording, Segment
from clients.files.sigmf_meta import VERSION, Capture, Collection, Element, Meta, parse
from clients.files.storage import Span

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"

_MAX_HASHED = 2**28  # Beyond this, checking the hash would hold up the first estimate for seconds.

_Find = Callable[[str], Span | None]


class _Member(NamedTuple):
    recording: Recording
    meta: Meta


def base_name(path: Path) -> str:
    return str(path.with_suffix("") if path.suffix.lower() in (META, DATA) else path)


def open_sigmf(paths: Sequence[Path], hints: Hints) -> Recording:
    """Open a collection, an archive, or recordings that are the channels of one array."""
    suffix = paths[0].suffix.lower()
    if len(paths) == 1 and suffix == COLLECTION:
        return _collection(Span.of(paths[0]), _on_disk, lambda name: str(paths[0].parent / name))
    if len(paths) == 1 and suffix not in (META, DATA) and paths[0].exists():
        return _archive(Span.of(paths[0]), hints)
    return _array([_member(base, _on_disk) for base in dict.fromkeys(map(base_name, paths))])


def _on_disk(name: str) -> Span | None:
    return Span.of(Path(name)) if Path(name).is_file() else None


def _archive(span: Span, hints: Hints) -> Recording:
    try:
        with tarfile.open(span.path, "r:") as archive:
            members = [each for each in archive if each.isfile() and not each.issparse()]
            end = archive.offset
    except (tarfile.TarError, ValueError, OverflowError):
        raise ValueError(
            "it is truncated, damaged, or not a plain tar: unpack a compressed archive"
        ) from None
    span.part(end, tarfile.BLOCKSIZE)  # Without its end mark, a member may have been cut off whole.
    files = {
        posixpath.normpath(each.name): span.part(each.offset_data, each.size)
        for each in members
        if not posixpath.basename(each.name).startswith("._")  # macOS adds these twins.
    }
    paths = [name.removesuffix(META) for name in files if name.endswith(META)]
    bases = {posixpath.basename(path): path for path in paths}
    if not bases:
        raise ValueError("it holds no recording: it is truncated, or not a SigMF archive")
    if len(bases) < len(paths):
        bases = {path: path for path in paths}
    collections = [file for name, file in files.items() if name.endswith(COLLECTION)]
    if len(collections) == 1 and not hints.variable:
        return _collection(collections[0], files.get, lambda name: bases.get(posixpath.basename(name), name))
    if len(bases) > 1 and not hints.variable:
        raise ValueError(
            f"it holds {len(bases)} recordings and no collection: choose with --variable NAME, or several "
            f"channels as a,b or '*'. They are {listing(list(bases))}"
        )
    return _array(
        [_member(bases[name], files.get) for name in chosen_names(list(bases), hints.variable or "*")]
    )


def _collection(span: Span, find: _Find, locate: Callable[[str], str]) -> Recording:
    collection, members, edited = parse(span, Collection), [], []
    for name, digest in collection.hashes().items():
        base = locate(name.removesuffix(META))
        members.append(_member(base, find))
        if digest and digest.lower() != _sha512(_required(base + META, find)):
            edited.append(name)
    array = _array(members, collection.collection.geometry)
    notes = (
        [f"The metadata of {listing(edited)} has changed since the collection was made."] if edited else []
    )
    return replace(array, notes=(*array.notes, *notes))


def _required(name: str, find: _Find) -> Span:
    if (span := find(name)) is None:
        raise ValueError(f"{Path(name).name!a} is missing")
    return span


def _sha512(span: Span) -> str:
    digest = hashlib.sha512()
    for offset in range(0, span.size, 2**20):
        digest.update(span.read(offset, min(2**20, span.size - offset)))
    return digest.hexdigest()


def _member(base: str, find: _Find) -> _Member:
    meta = parse(_required(base + META, find), Meta)
    top, name = meta.top, ascii(Path(base).name)[1:-1]
    if top.version > VERSION:
        raise ValueError(f"it is a version {top.version} recording; this release reads version {VERSION}")
    sibling = top.dataset and base.removesuffix(Path(base).name) + Path(top.dataset).name
    data = _required(sibling or base + DATA, find)
    recording = replace(_samples(meta, data, name), name=name)
    if top.sha512 and data.size <= _MAX_HASHED and top.sha512.lower() != _sha512(data):
        raise ValueError(f"the data of {name} is truncated or damaged: it does not match its core:sha512")
    return _Member(recording, meta)


def _samples(meta: Meta, data: Span, name: str) -> Recording:
    top, datatype = meta.top, Datatype.named(meta.top.datatype)
    step = datatype.size * top.channels
    captures = sorted(meta.captures, key=lambda each: each.start) or [Capture()]
    origin = top.offset if captures[0].start >= top.offset else 0
    if captures[0].start > origin:
        captures.insert(0, Capture(origin, frequency=captures[0].frequency))
    total, extra = divmod(data.size - top.trailing_bytes - sum(each.header_bytes for each in captures), step)
    starts, notes = [each.start - origin for each in captures], []
    if not top.complete:
        notes.append(f"{name} was cut off or is still being recorded. Its {total} whole snapshots are read.")
    elif extra or starts[-1] > total:
        where = f"{extra} bytes into a snapshot" if extra else "before its last capture"
        raise ValueError(f"the data of {name} is truncated: it ends {where}")
    elif any(each.start + each.count - origin > total for each in meta.annotations):
        notes.append(f"{name} may be truncated: an annotation lies beyond its {total} snapshots.")

    parts, segments, headers, stored, index = [], [], 0, 0, 0
    for capture, start, stop in zip(captures, starts, [*starts[1:], total], strict=True):
        headers += capture.header_bytes
        index = index if capture.global_index is None else capture.global_index
        count = max(min(stop, total) - start, 0)
        if count and capture.calibration is None:
            part = datatype.interleaved(data.part(headers + start * step, count * step), top.channels)
            if capture.phase_offset and datatype.is_complex:
                turn = cmath.exp(-1j * math.radians(capture.phase_offset))
                part = mapped(part, functools.partial(np.multiply, turn))
            frequency = capture.frequency if (capture.frequency or 0) > 0 else None
            parts.append(part)
            segments.append(
                Segment(stored, index, capture.time_ns, capture.sample_rate, frequency, capture.clipped)
            )
            stored += count
        elif count:
            notes.append("Captures that are marked as calibration were left out.")
        index += count
    if not parts:
        raise ValueError(f"{name} holds no samples, or only calibration captures")
    return replace(
        end_to_end(parts),
        sample_rate_hz=top.sample_rate or segments[0].sample_rate_hz,
        frequency_hz=segments[0].frequency_hz,
        segments=tuple(segments),
        notes=tuple(dict.fromkeys(notes)),
    )


def _array(members: list[_Member], shared: list[Element] | None = None) -> Recording:
    """Join recordings as channels, with what `spatial` says of where their sensors are."""
    if len({each.meta.top.channel_index for each in members} - {None}) == len(members):
        members = sorted(members, key=lambda each: each.meta.top.channel_index or 0)
    recording = side_by_side([each.recording for each in members])
    points: list[list[float] | None] = []
    stated = False
    for part, meta in members:
        own = next((each.geometry for each in meta.captures if each.geometry), None)
        elements = own or meta.top.geometry or shared or []
        stated = stated or bool(elements)
        if len(elements) != part.sensors:  # The list covers the whole array.
            first = len(points) if meta.top.channel_index is None else meta.top.channel_index
            elements = elements[first : first + part.sensors]
        points += [each.point for each in elements]
    known = [point for point in points if point]
    settings, notes = {}, list(recording.notes)
    if len(known) == recording.sensors > 1:
        settings = _geometry(np.array([point[:2] for point in known]))
        if len({(*point, 0)[2] for point in known}) > 1:
            notes.append(
                "The sensors' heights differ and are ignored: the source is taken to be level with them."
            )
    elif stated:
        notes.append("Its spatial geometry does not place every sensor, and is not used.")
    headings = [each.heading_deg for _, meta in members for each in meta.captures]
    if len(headings := [each for each in dict.fromkeys(headings) if each is not None]) == 1:
        settings["heading_deg"] = headings[0]
    elif headings:
        notes.append("Its heading changes between captures, and is not used.")
    return replace(recording, settings=settings, notes=tuple(notes))


def _geometry(points: np.ndarray) -> dict[str, Any]:
    spacing = float(points[-1, 1] - points[0, 1]) / (len(points) - 1)
    if spacing > 0 and np.allclose(np.diff(points, axis=0), [0, spacing], rtol=0, atol=1e-4 * spacing):
        return {"spacing_m": spacing}
    return {"positions_m": tuple(map(tuple, points.tolist()))}
