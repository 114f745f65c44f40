"""SigMF recordings, collections and archives."""

import cmath
import functools
import glob
import hashlib
import math
import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from clients.files import archive
from clients.files.datatype import Datatype
from clients.files.hints import Hints
from clients.files.joining import end_to_end, mapped
from clients.files.recording import Original, Recording, Segment
from clients.files.sigmf_array import Member, as_array
from clients.files.sigmf_meta import VERSION, Capture, Collection, Meta, parse
from clients.files.sigmf_poses import runs, with_poses
from clients.files.storage import ByteRange
from clients.files.variables import chosen_names, listing

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"

_MAX_HASHED = 2**28  # Beyond this, checking the hash would hold up the first estimate for seconds.

_Find = Callable[[str], ByteRange | None]


def base_name(path: Path) -> str:
    return str(path.with_suffix("") if path.suffix.lower() in (META, DATA) else path)


def is_sigmf(path: Path) -> bool:
    """Tell a SigMF file's name, a compressed archive's, or a recording's stem."""
    if re.search(r"\.sigmf(-meta|-data|-collection|(\.tar)?(\.(gz|xz|bz2|zip))?)$", path.name, re.I):
        return True
    return not path.exists() and _in_any_case(Path(f"{path}{META}"), path).is_file()


def open_sigmf(paths: Sequence[Path], hints: Hints) -> Recording:
    """Open a collection, an archive, or recordings that are the channels of one array."""
    suffix, found = paths[0].suffix.lower(), []

    def on_disk(name: str) -> ByteRange | None:
        found.append(path := _in_any_case(Path(name), paths[0]))
        return ByteRange.of(path) if path.is_file() else None

    if len(paths) == 1 and suffix == COLLECTION:
        recording = _collection(
            ByteRange.of(paths[0]), on_disk, lambda name: str(paths[0].parent / name), hints
        )
    elif len(paths) == 1 and suffix not in (META, DATA) and paths[0].exists():
        return _archive(ByteRange.of(paths[0]), hints)
    else:
        recording = as_array([_member(base, on_disk, hints) for base in dict.fromkeys(map(base_name, paths))])
    return replace(recording, paths=tuple(found))


def _lower_suffix(name: str) -> str:
    stem, suffix = posixpath.splitext(name)
    return stem + suffix.lower()


def _in_any_case(path: Path, like: Path) -> Path:
    """Return the file with this suffix in any case, but in the case of `like` where there is a choice."""
    alike = path.with_name(path.stem + path.suffix.upper()) if like.suffix.isupper() else path
    if alike.exists():
        return alike
    beside = path.parent.glob(glob.escape(path.stem) + ".*")
    return min(
        (each for each in beside if _lower_suffix(each.name) == _lower_suffix(path.name)), default=path
    )


def _archive(span: ByteRange, hints: Hints) -> Recording:
    files = {
        _lower_suffix(posixpath.normpath(name)): member
        for name, member in archive.members(span).items()
        if not posixpath.basename(name).startswith("._")  # macOS adds these twins.
    }

    def find(name: str) -> ByteRange | None:
        return files.get(_lower_suffix(name))

    paths = [name.removesuffix(META) for name in files if name.endswith(META)]
    bases = {posixpath.basename(path): path for path in paths}
    if not bases:
        raise ValueError("it holds no recording: it is truncated, or not a SigMF archive")
    if len(bases) < len(paths):
        bases = {path: path for path in paths}
    collections = [file for name, file in files.items() if name.endswith(COLLECTION)]
    if len(collections) == 1 and not hints.variable:
        return _collection(
            collections[0], find, lambda name: bases.get(posixpath.basename(name), name), hints
        )
    if len(bases) > 1 and not hints.variable:
        raise ValueError(
            f"it holds {len(bases)} recordings and no collection: choose with --variable NAME, or several "
            f"channels as a,b or '*'. They are {listing(list(bases))}"
        )
    return as_array(
        [_member(bases[name], find, hints) for name in chosen_names(list(bases), hints.variable or "*")]
    )


def _collection(span: ByteRange, find: _Find, locate: Callable[[str], str], hints: Hints) -> Recording:
    collection, members, edited = parse(span, Collection), [], []
    for name, digest in collection.hashes().items():
        base = locate(re.sub(f"(?i){META}$", "", name))
        members.append(_member(base, find, hints))
        if digest and digest.lower() != _sha512(_required(base + META, find)):
            edited.append(name)
    array = as_array(members, collection.collection.geometry)
    notes = (
        [f"The metadata of {listing(edited)} has changed since the collection was made."] if edited else []
    )
    return replace(array, notes=(*array.notes, *notes), collection=span)


def _required(name: str, find: _Find) -> ByteRange:
    if (span := find(name)) is None:
        raise ValueError(f"{Path(name).name!a} is missing")
    return span


def _sha512(span: ByteRange) -> str:
    digest = hashlib.sha512()
    for offset in range(0, span.size, 2**20):
        digest.update(span.read(offset, min(2**20, span.size - offset)))
    return digest.hexdigest()


def _member(base: str, find: _Find, hints: Hints) -> Member:
    meta = parse(stored := _required(base + META, find), Meta)
    top, name = meta.top, ascii(Path(base).name)[1:-1]
    if top.version > VERSION:
        raise ValueError(f"it is a version {top.version} recording; this release reads version {VERSION}")
    sibling = top.dataset and base.removesuffix(Path(base).name) + Path(top.dataset).name
    data = _required(sibling or base + DATA, find)
    recording = replace(_samples(meta, stored, data, name, hints.pose is not False), name=name)
    if top.sha512 and data.size <= _MAX_HASHED and top.sha512.lower() != _sha512(data):
        raise ValueError(f"the data of {name} is truncated or damaged: it does not match its core:sha512")
    return Member(recording, meta)


def _samples(meta: Meta, meta_span: ByteRange, data: ByteRange, name: str, use_pose: bool) -> Recording:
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
    placed, posed = [], []
    for run in runs(captures):
        capture = captures[run.start]
        start, stop = starts[run.start], starts[run.stop] if run.stop < len(starts) else total
        headers += capture.header_bytes
        index = index if capture.global_index is None else capture.global_index
        count = max(min(stop, total) - start, 0)
        if count and use_pose and capture.pose_lost:
            notes.append("What was recorded after the GPS lost its pose is left out. --no-pose reads it all.")
        elif count and capture.calibration is None:
            part = datatype.interleaved(data.part(headers + start * step, count * step), top.channels)
            if capture.phase_offset and datatype.is_complex:
                turn = cmath.exp(-1j * math.radians(capture.phase_offset))
                part = mapped(part, functools.partial(np.multiply, turn))
            frequency = capture.frequency if (capture.frequency or 0) > 0 else None
            parts.append(part)
            segments.append(
                Segment(stored, index, capture.time_ns, capture.sample_rate, frequency, capture.clipped)
            )
            placed.append((stored, capture.start))
            posed += [(stored + starts[at] - start, captures[at]) for at in run if starts[at] < total]
            stored += count
        elif count:
            notes.append("Captures that are marked as calibration were left out.")
        index += count
    if not parts:
        raise ValueError(f"{name} holds no samples, or only calibration captures or ones with no pose")
    recording = replace(
        end_to_end(parts),
        sample_rate_hz=top.sample_rate or segments[0].sample_rate_hz,
        frequency_hz=segments[0].frequency_hz,
        segments=tuple(segments),
        originals=(Original(meta_span, data, bool(top.dataset), stored, tuple(placed)),),
        notes=tuple(dict.fromkeys(notes)),
    )
    return with_poses(recording, meta, posed) if use_pose else recording
