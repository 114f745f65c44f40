"""A copy of a recording as SigMF, with an annotation for each transmission."""

import bisect
import functools
import hashlib
import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

from clients.files.recording import Original, Recording
from clients.files.sigmf import COLLECTION, DATA, META, base_name
from clients.files.sigmf_meta import parse
from clients.files.sigmf_writer import SPATIAL, SigmfWriter, file_names
from clients.files.storage import ByteRange
from service.block import Block

_COPIED_BYTES = 2**20

_Json = dict[str, Any]


class Annotation(NamedTuple):
    start: int  # This and `stop` count the recording's snapshots.
    stop: int
    low_hz: float  # The edges are absolute where that is known, and else offsets.
    high_hz: float
    label: str
    comment: str
    bearing: dict[str, float]  # A `bearing` object of the spatial extension.


def annotated_names(recording: Recording, path: Path) -> list[Path]:
    """Return the files of the copy: any collection, and then the metadata and data of each recording."""
    base = base_name(file_names(path)[0]).removesuffix(COLLECTION)
    originals = recording.originals
    if not originals:
        return [Path(base + META), Path(base + DATA)]
    names = [Path(base + COLLECTION)] if len(originals) > 1 else []
    for number, original in enumerate(originals):
        own = f"{base}-{number}" if len(originals) > 1 else base
        # Data with headers of its own may not bear SigMF's suffix.
        names += [Path(own + META), Path(own + (".dat" if original.is_foreign else DATA))]
    return names


class AnnotatedCopy:
    """SigMF is copied byte for byte, with its metadata. Other formats are converted as they are read."""

    def __init__(self, recording: Recording, path: Path) -> None:
        self._recording, self._names = recording, annotated_names(recording, path)
        self._writer = None if recording.originals else SigmfWriter(self._names[0], live=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._close_writer()

    def write(self, block: Block) -> None:
        if self._writer:
            self._writer.write(block)

    def finish(
        self, annotations: Sequence[Annotation], frequency_hz: float | None, heading_deg: float | None
    ) -> None:
        """The frequency and the heading go to the captures that state none."""
        self._close_writer()
        originals = self._recording.originals
        names = self._names[len(self._names) % 2 :]
        if originals:
            metas = [
                _copy(each, data, self._names[0] if len(originals) > 1 else None)
                for each, data in zip(originals, names[1::2], strict=True)
            ]
        else:
            metas = [parse(ByteRange.of(names[0]), _Json)]
        channels = [meta["global"].get("core:num_channels", 1) for meta in metas]
        shared = parse(span, _Json)["collection"] if (span := self._recording.collection) else {}
        geometry = shared.get("spatial:element_geometry") or [{"unknown": True}] * sum(map(int, channels))
        for number, (meta, path) in enumerate(zip(metas, names[::2], strict=True)):
            top = meta["global"]
            _declare_spatial(top)
            top.setdefault("spatial:num_elements", sum(map(int, channels)))
            top.setdefault("spatial:channel_index", sum(map(int, channels[:number])))
            _complete_captures(meta, frequency_hz, heading_deg, geometry if len(metas) == 1 else None)
            added = [self._entry(each, originals[number] if originals else None) for each in annotations]
            meta["annotations"] = sorted(
                [*meta.get("annotations", ()), *added],
                key=lambda each: float(each.get("core:sample_start", 0)),
            )
            _save(meta, path)
        if len(metas) > 1:
            _declare_spatial(shared)
            shared.setdefault("core:version", "1.2.0")
            shared["spatial:element_geometry"] = geometry
            shared["core:streams"] = [
                {"name": each.stem, "hash": hashlib.sha512(each.read_bytes()).hexdigest()}
                for each in names[::2]
            ]
            _save({"collection": shared}, self._names[0])

    def _close_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.__exit__(None)

    def _entry(self, annotation: Annotation, original: Original | None) -> _Json:
        start, last = annotation.start, max(annotation.stop - 1, annotation.start)
        if original:
            # Where I and Q alternate in time, a snapshot takes two of the file's samples.
            step = min(each.snapshots for each in self._recording.originals) // self._recording.snapshots
            start, last = (_sample_index(original, each) for each in (step * start, step * last + step - 1))
        return {
            "core:sample_start": start,
            "core:sample_count": last + 1 - start,
            "core:freq_lower_edge": annotation.low_hz,
            "core:freq_upper_edge": annotation.high_hz,
            "core:label": annotation.label,
            "core:generator": _generator(),
            **({"core:comment": annotation.comment} if annotation.comment else {}),
            **({"spatial:signal_bearing": annotation.bearing} if annotation.bearing else {}),
        }


@functools.cache
def _generator() -> str:
    return f"mtdoa {version('mtdoa')}"


def _sample_index(original: Original, snapshot: int) -> int:
    following = bisect.bisect_right(original.starts, snapshot, key=lambda each: each[0])
    first, sample_start = original.starts[following - 1]
    return sample_start + snapshot - first


def _copy(original: Original, data: Path, collection: Path | None) -> _Json:
    """Copy the data, and return the metadata with the copy's names."""
    with data.open("xb") as file:
        for offset in range(0, original.data.size, _COPIED_BYTES):
            file.write(original.data.read(offset, min(_COPIED_BYTES, original.data.size - offset)))
    meta = parse(original.meta, _Json)
    top = meta["global"]
    top.pop("core:collection", None)
    if collection:
        top["core:collection"] = collection.stem
    if original.is_foreign:
        top["core:dataset"] = data.name
    return meta


def _declare_spatial(top: _Json) -> None:
    declared = top.get("core:extensions")
    declared = declared if isinstance(declared, list) else []
    if not any(isinstance(each, dict) and each.get("name") == "spatial" for each in declared):
        top["core:extensions"] = [*declared, SPATIAL]


def _complete_captures(
    meta: _Json, frequency_hz: float | None, heading_deg: float | None, geometry: list[_Json] | None
) -> None:
    """The extension asks for a geometry in each capture of a recording that is in no collection."""
    meta["captures"] = meta.get("captures") or [{"core:sample_start": meta["global"].get("core:offset", 0)}]
    stated = (each.get("spatial:element_geometry") for each in (*meta["captures"], meta["global"]))
    geometry = geometry and next(filter(None, stated), geometry)
    for capture in meta["captures"]:
        if frequency_hz and not capture.get("core:frequency"):
            capture["core:frequency"] = frequency_hz
        if heading_deg is not None and "spatial:aperture_bearing" not in capture:
            capture.setdefault("spatial:aperture_azimuth", heading_deg)
        if geometry:
            capture.setdefault("spatial:element_geometry", geometry)


def _save(content: _Json, path: Path) -> None:
    with path.open("w") as file:
        json.dump(content, file, indent=2)
